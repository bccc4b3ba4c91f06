"""Files as people save them give the true equation, or a message that names the cause."""

import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw

from ..support import PUBLIC, assert_equation, needs_public_files
from .saved_files import DOUBTFUL, IN_A_LINE, SOUND, T, X, labelled, line, plane
from .support import assert_true_equation

STEPS = {"dx": 0.1, "dt": 0.02}


@pytest.mark.parametrize("case", SOUND)
def test_sound_files(run, case):
    record, said = run(*SOUND[case]())
    assert record and not record["warnings"], said
    assert_true_equation(record)
    assert record["time"] > 1


@pytest.mark.parametrize("case", DOUBTFUL)
def test_doubtful_files(run, case):
    write, cause, is_right = DOUBTFUL[case]
    record, said = run(*write())
    assert re.search(f"fastwsindy: (warning|error): .*{cause}", said)
    if is_right:
        assert_true_equation(record)


@needs_public_files
def test_the_public_transport_file(run):
    record, _ = run(PUBLIC / "transport.mat")
    assert_equation(record["equations"]["u_t"], {"u_x": -1, "u_xx": 0.05}, 1e-2)


def test_what_is_assumed_is_said():
    assert "assumed" not in fw.identify(labelled(plane())).source
    source = fw.identify(plane(), dx=(0.1, 0.05), dt=0.02).source
    assert "time (axis 0, assumed)" in source and "x (assumed): 64 points" in source
    told = fw.identify(plane(), dx=(0.1, 0.05), dt=0.02, time_axis=0, axes=["x", "y"])
    assert "assumed" not in told.source


def test_axes_rename_labelled_dimensions_and_keep_their_steps():
    found = fw.identify(labelled(plane()), axes=["y", "x"], select={"x": slice(60)})
    swapped = {"u_y": -0.8, "u_yy": 0.05, "u_x": 0.3, "u_xx": 0.02}
    assert_equation(found.equations["u_t"], swapped, 1e-3)
    assert found.settings["shape"] == [60, 48]


def test_dimensions_with_other_names_take_dx_and_dy():
    data = xr.Dataset({"u": (("t", "i", "j"), plane())}, attrs=STEPS | {"dy": 0.05})
    with pytest.warns(fw.IdentificationWarning, match="--axes y,x"):
        assert fw.identify(data).settings["dx"] == [0.1, 0.05]
    assert fw.identify(data, axes=["x", "y"]).settings["dx"] == [0.1, 0.05]


@pytest.mark.parametrize("opened", [False, True])
def test_hourly_times_in_single_precision_days(tmp_path, opened):
    days = (9000 + np.arange(120) / 24).astype("f4")
    data = labelled(line(), days)
    data.time.attrs["units"] = "days since 2000-01-01"
    data.to_netcdf(path := tmp_path / "a.nc")
    result = fw.identify(xr.load_dataset(path) if opened else path)
    assert result.settings["dt"] == pytest.approx(3600, rel=1e-3)


@pytest.mark.parametrize(
    ("unit", "dt"), [("decades", 0.02), ("steps", 0.02), ("months", 0.02), ("Hours", 72.0)]
)
def test_an_unknown_unit_of_time_is_kept(unit, dt):
    data = labelled(line())
    data.time.attrs["units"] = f"{unit} since 2000-01-01"
    result = fw.identify(data)
    assert result.settings["dt"] == pytest.approx(dt)
    assert ("seconds" if dt > 1 else unit) in result.source


def test_a_small_imaginary_part_with_a_shape_is_a_field():
    result = fw.identify(
        line() + 1e-4j * line(seed=1), library=["ure_x", "uim_x", "ure_xx", "uim_xx"], **STEPS
    )
    assert_equation(result.equations["uim_t"], {"uim_x": -0.8, "uim_xx": 0.05}, 1e-3)


def test_a_field_that_fades_to_zero_and_a_forcing_that_ends_are_not_half_written(tmp_path):
    fading = np.round(3000 * np.exp(-5 * T[:, None]) * line()).astype("i2")
    assert not fading[-5:].any()
    with h5py.File(tmp_path / "a.h5", "w") as f:
        f.update(u=fading, c=line(seed=1) * (T < 1)[:, None], t=T, x=X)
    result = fw.identify(tmp_path / "a.h5", variables=["u", "c"], lhs="u_t")
    assert "120 snapshots" in result.source


def test_a_stream_whose_interval_doubles_warns_once():
    model, times = fw.OnlineWSINDy(**STEPS), np.r_[T[:60], T[60] + 0.04 * np.arange(30)]
    with pytest.warns(fw.IdentificationWarning, match="gave no estimate") as caught:
        for u, time in zip(line(times), times, strict=True):
            model.update(u, time=time)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "options",
    [
        lambda: {"library": {"u_x": -1.0}},
        lambda: {"library": fw.Library(force={"u_xx": 0.5})},
        lambda: {"library": fw.Library(drop={"u_xx": False})},
        lambda: {"periodic": {"x": False}},
        lambda: {"lhs": {"u_t": 0}},
        lambda: {"variables": {"u": "T"}},
    ],
)
def test_a_dict_is_not_taken_for_its_keys(options):
    with pytest.raises(fw.InputError, match="dict"):
        fw.identify(line(), **STEPS, **options())


@pytest.mark.parametrize(("version", "swmr"), [("earliest", 0), ("latest", 0), ("latest", 1)])
def test_a_file_that_a_writer_holds_open(tmp_path, version, swmr):
    with h5py.File(path := tmp_path / "a.h5", "w", libver=version) as f:
        f.update(u=line(), t=T, x=X)
    script = f"import h5py; f = h5py.File({str(path)!r}, 'a', libver={version!r})\n"
    script += "f.swmr_mode = True\n" * swmr + "print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as writer:
        writer.stdout.readline()
        assert_equation(fw.identify(path).equations["u_t"], IN_A_LINE, 1e-3)
        writer.communicate(b"\n")


def test_following_one_file_does_not_lock_out_its_writer(tmp_path):
    """The writer, another process, opens the file whenever the follower has an estimate."""
    path, left = tmp_path / "a.h5", [(60, 90), (90, 120)]
    np.save(tmp_path / "all.npy", line())
    with h5py.File(path, "w") as f:
        f.create_dataset("u", data=line()[:60], maxshape=(None, 64), compression="gzip")

    def write(_):
        if left:
            start, stop = left.pop(0)
            script = "import h5py, numpy\nwith h5py.File('a.h5', 'a') as f:\n"
            script += f" f['u'].resize({stop}, 0)\n"
            script += f" f['u'][{start}:] = numpy.load('all.npy')[{start}:{stop}]"
            subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)

    options = STEPS | {"follow": True, "idle_timeout": 0.5, "out": tmp_path / "run", "memory": 9}
    result = fw.identify(path, callback=write, **options)
    assert result.history.sizes["time"] == 112
    assert_equation(result.equations["u_t"], IN_A_LINE, 1e-3)
