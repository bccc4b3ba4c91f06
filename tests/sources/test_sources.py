import json
import pickle

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import fastwsindy as fw
from benchmarks import problems
from fastwsindy.sources.formats.detection import open_file

from ..support import KS_STEPS, PUBLIC, assert_equation, command, needs_public_files, simulated
from .forms import FORMS, STEPS, T, U, X, Y, bare_zarr, dataset, netcdf, npy, xarray_zarr

# Every column keeps a weight, so that any misreading shows.
DENSE = {
    "method": "paper",
    "lhs": "u_tt",
    "half_width": 6,
    "degree": 6,
    "memory": 9,
    "threshold": 0.0,
    "library": ["u", "u_x", "u_y", "u_xx", "u_yy", "u^3"],
}


def coefficients(data, **options):
    return fw.identify(data, **DENSE | options).history.coefficient.values


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_one_answer(form, tmp_path):
    data, options = FORMS[form](tmp_path)
    rtol = 1e-4 if "float32 coordinates" in form else 1e-10
    assert np.allclose(coefficients(data, **options), coefficients(U, **STEPS), rtol=rtol, atol=0)


@pytest.mark.parametrize("version", [2, 3])
def test_large_zstd_volumes_are_decoded_in_part(tmp_path, monkeypatch, version):
    monkeypatch.setattr("fastwsindy.sources.formats.zarr_chunks._WORTH_STREAMING", 0)
    u, path = np.random.default_rng(0).random((7, 9, 8, 6)), tmp_path / "a.zarr"
    u[6] = 0  # so that its chunk is not written
    zarr.create_array(path, data=u, chunks=(3, 9, 8, 6), zarr_format=version)
    variable = open_file(path).variables["u"]
    assert not variable.compressed
    for times, planes in np.s_[0:1, 0:4], np.s_[0:1, 4:9], np.s_[1:7:2, 1:9:3], np.s_[4:5, 2:3]:
        box = times, planes, slice(2, 7), slice(None, None, 2)
        assert np.array_equal(variable.read(box), u[box])
    cut_short(path / ("0.0.0.0" if version == 2 else "c/0/0/0/0"))
    with pytest.raises(EOFError):
        variable.fetch((slice(2, 3), *[slice(None)] * 3))


def test_integers_do_not_overflow():
    whole = (64 * U).astype("i2")
    assert np.array_equal(coefficients(whole, **STEPS), coefficients(64 * U, **STEPS))


def test_strided_selection_scales_the_steps(tmp_path):
    path, select = (
        bare_zarr(tmp_path, chunks=(5, 7, 9))[0],
        {"t": slice(1, None, 2), "y": slice(0, 36, 2)},
    )
    expected = coefficients(U[1::2, :, ::2], dx=(0.25, 0.2), dt=1.0)
    assert np.array_equal(coefficients(path, select=select, **STEPS), expected)


@pytest.mark.parametrize("version", [2, 3, "NetCDF"])
def test_fill_values_are_missing_data(tmp_path, version):
    holed, encoding = U.copy(), {"u": {"_FillValue": -999.0}}
    holed[:, 1, 1] = np.nan
    if version == "NetCDF":
        path, _ = netcdf(tmp_path, dataset(holed), encoding=encoding)
    else:
        path, _ = xarray_zarr(tmp_path, dataset(holed), version, encoding=encoding)
    result = fw.identify(path, **DENSE)
    assert result.dropped == 4
    assert np.allclose(result.history.coefficient, coefficients(holed, **STEPS), rtol=1e-10)


def test_components_and_static_fields():
    options = DENSE | {"library": ["u_xx", "u_yy", "u^3", "v", "(u*v)_x"]}
    v = np.broadcast_to(U[0, ::-1], U.shape)
    expected = fw.identify({"u": U, "v": v}, **options, **STEPS).equations["u_tt"]
    labelled = dataset().assign(v=dataset().u.copy(data=v)).to_dataarray("part")
    static = dataset().assign(v=(("y", "x"), v[0].T))
    for data, more in (
        (np.stack([U, v], -1), STEPS),
        (labelled, {}),
        (static, {"variables": ["v", "u"]}),
    ):
        assert fw.identify(data, **options, **more).equations["u_tt"] == pytest.approx(expected)


def test_names_come_from_the_source_and_what_was_read_is_said():
    dates = np.datetime64("2020") + np.arange(24).astype("timedelta64[h]")
    data = dataset(t=dates).rename({"u": "sea level", "x": "lat", "y": "lon"})
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(data, **DENSE | {"lhs": None, "library": ["sea_level_lonlon"]})
    assert list(result.equations["sea_level_t"]) == ["sea_level_lonlon"]
    for part in "'sea level'", "24 snapshots, step 3600 seconds", "lat: 30 points, step 0.25":
        assert part in result.source


def test_a_gap_in_the_time_coordinate_restarts_the_window():
    u = simulated("ks", 400)
    times = KS_STEPS["dt"] * np.arange(400)
    whole = xr.DataArray(u, {"t": times, "x": KS_STEPS["dx"] * np.arange(256)})
    result = fw.identify(whole.drop_isel(t=range(200, 230)), memory=9)
    assert result.history.sizes["time"] == 370 - 2 * 8
    assert result.time == pytest.approx(times[-5])
    assert result.history.windows[-1].item() == 370 - 2 * 8


@pytest.mark.parametrize("name", ["u_{:.2f}.npy", "u_{:.3e}.npy", "run2-{:+07.2f}_v1.npy"])
def test_file_names_with_signs_and_exponents_are_in_numerical_order(tmp_path, name):
    for time, u in zip((T - 5) / 2, U, strict=True):
        np.save(tmp_path / name.format(time), u)
    assert np.array_equal(coefficients(tmp_path, **STEPS), coefficients(U, **STEPS))


def test_a_gap_in_the_file_numbers_is_a_gap_in_time(tmp_path):
    for i in set(range(24)) - {11, 12}:
        np.save(tmp_path / f"step-{100 * i}.npy", U[i])
    assert fw.identify(tmp_path, **DENSE, **STEPS).history.time.values.tolist() == [
        2,
        2.5,
        3,
        8.5,
        9,
        9.5,
    ]


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    return path


def truncated(form):
    return lambda folder: (cut_short(FORMS[form](folder)[0]), STEPS)


def truncated_chunk(form):
    def make(folder):
        path, options = FORMS[form](folder)
        cut_short(next(p for p in sorted(path.rglob("0*")) if p.is_file()))
        return path, options

    return make


def half_written(folder, **options):
    array = zarr.create_array(
        folder / "a.zarr", shape=U.shape, dtype="f8", chunks=(1, 30, 36), **options
    )
    array[:15] = U[:15]
    return folder / "a.zarr", STEPS


def half_written_hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("u", U.shape, "f8", chunks=(1, 30, 36))[:15] = U[:15]
    return folder / "a.h5", STEPS


def lost_chunk(folder):
    path, options = bare_zarr(folder, chunks=(1, 15, 18))
    (path / "c/11/1/0").unlink()
    return path, options


def written(name, content):
    def make(folder):
        (folder / name).write_bytes(content)
        return folder / name, STEPS

    return make


def archive(**arrays):
    def make(folder):
        np.savez(folder / "a.npz", **arrays)
        return folder / "a.npz", {}

    return make


def odd_file_out(folder):
    pattern, options = FORMS["series"](folder)
    np.save(folder / "step_7.npy", U[0, :20])
    return pattern, options


REFUSALS = {
    "missing path": (lambda f: (f / "nothing.zarr", STEPS), "nothing.zarr does not exist"),
    "empty folder": (lambda f: (f, STEPS), "holds no data files"),
    "no dx": (lambda f: (U, {"dt": 1}), "step along x.*--dx"),
    "no dt": (lambda f: (U, {"dx": 1}), "--dt"),
    "negative dx": (lambda f: (U, {"dx": -1, "dt": 1}), "dx.*positive"),
    "dt as a duration": (lambda f: (U, {"dx": 1, "dt": np.timedelta64(5, "s")}), "dt.*number"),
    "too many dx": (lambda f: (U, {"dx": [1, 1, 1], "dt": 1}), "3 values"),
    "too few snapshots": (lambda f: (U[:5], STEPS), "too few snapshots: there are 5"),
    "no snapshots": (lambda f: ([], STEPS), "too few snapshots"),
    "all missing": (lambda f: (U * np.nan, STEPS), "missing data"),
    "infinity": (
        lambda f: (np.where(T[:, None, None] == 2, np.inf, U), STEPS),
        "snapshot 4.*infinite",
    ),
    "no space": (lambda f: (T, STEPS), "no numeric array with a time axis and a spatial"),
    "four axes": (lambda f: (np.zeros((6,) * 5), {"dx": 1, "dt": 1}), "4 spatial axes"),
    "a number": (lambda f: (3, STEPS), "cannot read int"),
    "which variable": (archive(a=U, b=U), "'a'.*'b'.*--var"),
    "unknown variable": (lambda f: (dataset(), {"variables": "w"}), "no numeric array 'w'.*'u'"),
    "square": (archive(u=U[:, :24, 0], t=T, x=X[:24]), "--time-axis 0 or --time-axis 1"),
    "unnamed time": (
        lambda f: (dataset().rename(t="a", x="b"), {}),
        "--time-axis a or --time-axis b",
    ),
    "wrong time axis": (lambda f: (U, STEPS | {"time_axis": 5}), "axes are 0, 1, 2"),
    "unordered space": (lambda f: (dataset(y=np.cos(Y)), {}), "y gives no step.*--dx"),
    "one time for all": (lambda f: (dataset(t=0 * T), {}), "repeated.*--dt"),
    "empty selection": (lambda f: (dataset(), {"select": {"x": slice(50, 60)}}), "within 0:30"),
    "unknown selection": (lambda f: (dataset(), {"select": {"q": slice(5)}}), "axes are t, x, y"),
    "pickle": (written("a.dat", pickle.dumps(U)), "pickled"),
    "pickled npy": (lambda f: npy(f, np.array([{}, None])), "pickled"),
    "pickled npz": (archive(u=np.array([{}, None])), "pickled"),
    "noise": (written("a.csv", bytes(range(99))), "unknown format"),
    "empty file": (written("a.nc", b""), "is empty"),
    "half-written": (half_written, "snapshots 15 to 23.*--select t=0:15"),
    "half-written, NaN": (lambda f: half_written(f, fill_value=np.nan), "snapshots 15 to 23"),
    "half-written shards": (lambda f: half_written(f, shards=(4, 30, 36)), "snapshots 15 to 23"),
    "half-written HDF5": (half_written_hdf5, "snapshots 15 to 23"),
    "lost chunk": (lost_chunk, "chunk of snapshot 11.*never written"),
    "odd file": (odd_file_out, "step_7.npy does not match"),
    **{
        f"truncated {form}": (truncated(form), "truncated or corrupt")
        for form in (
            "npy",
            "npz",
            "hdf5",
            "NetCDF 3",
            "NetCDF 3, records",
            "NetCDF 4",
            "matlab_cells",
        )
    },
    **{
        f"truncated {form}": (truncated_chunk(form), "truncated or corrupt")
        for form in ("zarr 2", "zarr 3", "zarr 3, raw", "zarr 3, blosc", "zarr sharded")
    },
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals(case, tmp_path):
    make, message = REFUSALS[case]
    data, options = make(tmp_path)
    with pytest.raises(fw.InputError, match=message):
        fw.identify(data, **DENSE | options)


def test_chunks_that_are_always_blank_are_data_with_a_warning(tmp_path):
    u = U * (X < 4)[:, None]
    with pytest.warns(fw.IdentificationWarning) as caught:
        found = coefficients(bare_zarr(tmp_path, u, chunks=(1, 10, 36))[0], **STEPS)
        assert np.array_equal(found, coefficients(u, **STEPS))
    assert sum("only the fill value" in str(w.message) for w in caught) == 1


PUBLIC_FILES = {
    "burgers": ([], 1e-4),
    "kuramoto_sivishinky": ([], 1e-4),
    "wsindy_ks": ([], 1e-4),
    "wsindy_burgers_shock": (["--time-axis", "1"], 5e-2),
    "nls": ([], 1e-3),
    "harmonic_osc": (["--term", "x^2*ure", "--term", "x^2*uim"], 1e-3),
}


@needs_public_files
@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_public_files_through_the_command(name):
    (flags, tolerance), truth = PUBLIC_FILES[name], problems.PUBLIC[name][1]
    done = command("identify", PUBLIC / f"{name}.mat", "--json", *flags)
    text = done.stdout
    for stored_name in "usol", "U_exact", "uu":
        text = text.replace(stored_name, "u")
    assert "warning" not in done.stderr
    for lhs, terms in truth.items():
        assert_equation(json.loads(text)["equations"][lhs], terms, tolerance)
