"""Series whose parts differ, and folders that hold more than a record."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw

from .waves import TIMES, X, assert_is_wave, opened, wave

pytestmark = pytest.mark.usefixtures("in_a_folder")


def save(path, **arrays):
    with h5py.File(path, "a") as file:
        file.update(arrays)


def in_files(arrays_at):
    for n, t in enumerate(TIMES):
        save(f"step_{n}.h5", **arrays_at(n, t))
    return "."


def in_groups(arrays_at, form="step_{n}/{name}"):
    for n, t in enumerate(TIMES):
        save("run.h5", **{form.format(n=n, name=k): v for k, v in arrays_at(n, t).items()})
    return "run.h5"


in_parts = pytest.mark.parametrize("write", [in_files, in_groups])


@in_parts
@pytest.mark.parametrize("lacking", [0, 4, 11])
def test_a_part_that_lacks_a_field_is_left_out_with_a_warning(write, lacking):
    path = write(
        lambda n, t: {"t": t, "x": X, "a": wave(t)} | ({"b": wave(t)} if n != lacking else {})
    )
    data, said = opened(path, variables=["a", "b"])
    assert_is_wave(data.a, np.delete(TIMES, lacking))
    assert_is_wave(data.b, np.delete(TIMES, lacking))
    assert "1 of the 12 snapshots lack b" in said
    assert_is_wave(opened(path, variables="a")[0].a, TIMES)


@in_parts
def test_a_field_that_only_inner_parts_hold_is_found_without_times(write):
    path = write(
        lambda n, t: {"x": X, "a": wave(t)} | ({"b": wave(t - 0.25)} if n % 4 == 2 else {})
    )
    assert_is_wave(opened(path, variables="b", dt=0.5)[0].b, TIMES[::4])


@in_parts
def test_a_grid_that_moves_only_in_the_middle_is_refused(write):
    with pytest.raises(fw.InputError, match=r"coordinate x in .*step_5.* is not that"):
        opened(write(lambda n, t: {"t": t, "x": X + 0.1 * (n == 5), "c": wave(t)}))


def test_series_of_bare_arrays_are_paired_by_their_numbers():
    np.save("x.npy", X)
    np.save("t.npy", TIMES)
    for n, t in enumerate(TIMES):
        for name in "ab" if n else "a":
            np.save(f"{name}_{5 * n}.npy", wave(t))
    data, said = opened(".")
    assert_is_wave(data.a, TIMES[1:])
    assert_is_wave(data.b, TIMES[1:])
    assert "lack b" in said


def save_netcdf(path, times, **counts):
    """`counts` are how many records of each variable were written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", None)
        file.createDimension("x", X.size)
        file.createVariable("x", "f8", "x")[:] = X
        for name, count in counts.items():
            dims, values = (
                (("time",), times) if name == "time" else (("time", "x"), wave(times[:, None]))
            )
            file.createVariable(name, "f8", dims)[:count] = values[:count]


@pytest.mark.parametrize("timed, written", [(11, 12), (9, 12), (12, 11)])
def test_a_netcdf_record_ends_with_the_shorter_of_its_times_and_its_field(timed, written):
    save_netcdf("run.nc", TIMES**1.2, time=timed, c=written)
    data, said = opened("run.nc")
    assert_is_wave(data.c, TIMES[: min(timed, written)] ** 1.2)
    assert ("have no time" in said) == (timed < written) and "too many" not in said


@pytest.mark.parametrize("short", ["time", "a", "b"])
@pytest.mark.parametrize("part", [0, 1])
def test_the_unfinished_end_of_a_part_is_left_out_with_a_warning(short, part):
    for n in 0, 1:
        counts = {"time": 6, "a": 6, "b": 6} | ({short: 5} if n == part else {})
        save_netcdf(f"run_{n}.nc", TIMES[6 * n : 6 * n + 6], **counts)
    data, said = opened(".")
    assert_is_wave(data.b, np.delete(TIMES, 6 * part + 5))
    assert f"run_{part}.nc looks half-written" in said


@pytest.mark.parametrize("name", ["T", "data"])
@pytest.mark.parametrize("form", ["series/{name}/{n}", "{name}_{n}"])
def test_an_array_for_each_step_keeps_its_name(name, form):
    path = in_groups(lambda n, t: {name: wave(t), "t": t}, form)
    save(path, **{f"parameters/{name}": 1.0})
    assert_is_wave(opened(path, variables=name, dx=X[1])[0][name], TIMES)


@pytest.mark.parametrize("is_virtual", [False, True])
def test_linked_files_are_sought_beside_the_target_of_a_symbolic_link(is_virtual):
    Path("store").mkdir()
    save("store/values.h5", c=wave(TIMES[:, None]))
    save("store/run.h5", t=TIMES, x=X)
    with h5py.File("store/run.h5", "a") as file:
        if is_virtual:
            layout = h5py.VirtualLayout((12, 16), "f8")
            layout[:] = h5py.VirtualSource("values.h5", "c", (12, 16))
            file.create_virtual_dataset("c", layout)
        else:
            file["c"] = h5py.ExternalLink("values.h5", "c")
    Path("link.h5").symlink_to("store/run.h5")
    assert_is_wave(opened("link.h5")[0].c, TIMES)


STRAYS = {
    "spectra": lambda: [save(f"spectra{n}D.h5", **{f"E{n}": np.ones((7, 9))}) for n in (1, 2)],
    "checkpoint": lambda: save("checkpoint_7.h5", c=np.ones(20), t=0.3),
    "many checkpoints": lambda: [np.save(f"chk_{n}.npy", X) for n in range(20)],
    "mesh": lambda: save("mesh.h5", cells=np.arange(15)),
    "log": lambda: Path("log.txt").write_text("step 1 done\n"),
}


@pytest.mark.parametrize("stray", STRAYS)
def test_by_products_in_a_folder_are_passed_over(stray):
    in_files(lambda n, t: {"t": t, "x": X, "c": wave(t)})
    STRAYS[stray]()
    data, said = opened(".")
    assert_is_wave(data.c, TIMES)
    assert list(data) == ["c"] and not said


@pytest.mark.parametrize("arrays", [{"c": X}, {"c": np.ones(20), "t": 0.3}, {}])
def test_another_file_that_does_not_fit_is_left_out_with_a_warning(arrays):
    in_files(lambda n, t: {"t": t, "x": X, "c": wave(t)})
    save("mean.h5", **arrays) if arrays else Path("mean.h5").write_bytes(b"\0\1")
    data, said = opened(".")
    assert_is_wave(data.c, TIMES)
    assert "mean.h5 and any files named like it were left out" in said


def test_a_file_of_another_name_that_continues_the_record_is_a_part_of_it():
    in_files(lambda n, t: {"t": t, "x": X, "c": wave(t)})
    Path("step_11.h5").rename("restart.h5")
    assert_is_wave(opened(".")[0].c, TIMES)


def test_a_runs_store_and_a_checkpoint_are_not_data():
    np.savez("run.npz", t=TIMES, x=X, c=wave(TIMES[:, None]))
    fw.OnlineWSINDy(dx=0.1, dt=0.1).save("state.npz")
    xr.Dataset({"weights": (("a", "b"), np.ones((9, 9)))}, attrs={"fastwsindy_format": 1}).to_zarr(
        "result.zarr", zarr_format=2
    )
    data, said = opened(".")
    assert_is_wave(data.c, TIMES)
    assert not said


def test_mpichs_ranks_find_each_other_through_a_port():
    pytest.importorskip("mpi4py")
    launcher = shutil.which(
        "mpiexec.hydra", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    )
    if not launcher:
        pytest.skip("needs MPICH")
    script = "from fastwsindy.runtime.launcher import mpi_world; print(mpi_world().size)"
    command = [launcher, "-pmi-port", "-n", "2", sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert "".join(done.stdout.split()) == "22"


def test_two_series_of_the_same_arrays_are_not_mixed():
    for n, t in enumerate(TIMES):
        save(f"out{n}.h5", t=t, x=X, c=wave(t))
        save(f"out_p{n}.h5", t=t, x=X, c=wave(t) ** 2)
    with pytest.raises(fw.InputError, match=r"two series.*'out\[0-9\]\*\.h5'"):
        opened(".")
    assert_is_wave(opened("out[0-9]*.h5")[0].c, TIMES)


def test_a_step_whose_link_is_broken_brings_a_warning():
    in_files(lambda n, t: {"t": t, "x": X, "y": X[:6], "c": np.outer(wave(t), np.ones(6))})
    save("run.h5", **{f"step_{n}": h5py.ExternalLink(f"step_{n}.h5", "/") for n in range(12)})
    Path("step_11.h5").unlink()
    data, said = opened("run.h5")
    assert_is_wave(data.c[..., 0], TIMES[:11])
    assert "lead nowhere, as that to step_11.h5" in said


def test_arrays_saved_one_after_another_are_not_read_as_the_first():
    with open("run.npy", "wb") as file:
        for t in TIMES:
            np.save(file, np.outer(wave(t), X))
    with pytest.raises(fw.InputError, match="several arrays, saved one after another"):
        opened("run.npy", dx=1, dt=1)


def test_an_unnamed_array_does_not_replace_u():
    np.savez("run.npz", np.ones(3), u=wave(TIMES[:, None]), t=TIMES, x=X)
    np.savez("other.npz", t=TIMES, x=X, u=wave(TIMES[:, None]), arr_0=np.ones(3))
    assert_is_wave(opened("run.npz")[0].u, TIMES)
    assert_is_wave(opened("other.npz")[0].u, TIMES)


def test_pyclaws_array_must_fit_its_grid():
    save("claw0000.hdf", **{"patch1/q": np.ones((1, 20))})
    with h5py.File("claw0000.hdf", "a") as file:
        grid = {"x.lower": 0.0, "x.delta": 0.1, "x.num_cells": 16}
        file["patch1"].attrs.update(grid, t=0.0, dimensions=["x"])
    with pytest.raises(fw.InputError, match="20 points along x, but its grid has 16"):
        opened("claw0000.hdf")


def test_dedaluss_coefficients_beside_its_fields_are_named():
    values = wave(TIMES[:, None])
    save("run.h5", **{"scales/sim_time": TIMES, "tasks/c": values, "tasks/modes": values})
    with h5py.File("run.h5", "a") as file:
        file["tasks/modes"].attrs["grid_space"] = [False]
    data, _ = opened("run.h5", dx=X[1])
    assert_is_wave(data.c, TIMES)
    assert "modes left out as spectral coefficients" in data.source
    with pytest.raises(fw.InputError, match="layout='g'"):
        opened("run.h5", dx=X[1], variables="modes")


def test_a_series_is_the_record_though_its_name_could_be_a_by_products():
    np.save("energy.npy", TIMES)
    for n, t in enumerate(TIMES):
        save(f"grid_{n}.h5", t=t, x=X, c=wave(t))
        save(f"log_density_{n}.h5", t=t, x=X, s=wave(t))
    data, _ = opened(".", variables=["c", "s"])
    assert_is_wave(data.c, TIMES)
    assert_is_wave(data.s, TIMES)
