"""What HDF5, NetCDF and zarr allow, and their own libraries read."""

import ctypes
import os
import resource
import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

import fastwsindy as fw
from fastwsindy.sources.formats import flat_files, zarr_chunks
from fastwsindy.sources.formats.detection import open_file

from ..support import ROOT, command
from .saved_files import IN_A_LINE, T, X, Y, labelled, line, plane
from .support import read


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def netcdf(kind="NETCDF4", times=T, **fields):
    file = netCDF4.Dataset("a.nc", "w", format=kind)
    for name, values in ("time", times), ("x", X):
        file.createDimension(name, None if name == "time" else len(values))
        file.createVariable(name, "f8", (name,))[: len(values)] = values
    for name, values in fields.items():
        file.createVariable(name, "f8", ("time", "x"))[: len(values)] = values
    return file


@pytest.mark.parametrize("lengths", [(120, 119), (119, 120), (120, 110)])
def test_a_record_ends_with_its_shortest_field(lengths):
    u, v, count = line(), line(seed=1), min(lengths)
    netcdf(u=u[: lengths[0]], v=v[: lengths[1]]).close()
    found = read("a.nc")
    assert np.array_equal(found.u, u[:count]) and np.array_equal(found.v, v[:count])
    assert np.allclose(found.t, T[:count])


@pytest.mark.parametrize("key", ["mode", "dimensions", "variables", "data", "fp"])
def test_an_attribute_of_netcdf3_may_have_any_name(key):
    with netcdf("NETCDF3_64BIT_OFFSET", u=line()) as file:
        file.setncattr(key, "ours")
        file["u"].setncattr(key, "ours")
    assert np.array_equal(read("a.nc").u, line()) and open_file(Path("a.nc")).attrs[key] == "ours"


def virtual(path, folder="."):
    """Of two halves along x."""
    layout = h5py.VirtualLayout(line().shape, "f8")
    for rank, part in enumerate(np.split(line(), 2, axis=1)):
        layout[:, 32 * rank : 32 * rank + 32] = h5py.VirtualSource(f"r{rank}.h5", "u", part.shape)
        with h5py.File(Path(folder, f"r{rank}.h5"), "w") as file:
            file["u"] = part
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("u", layout)
        file.update(t=T, x=X)


def test_a_virtual_dataset_that_lacks_a_source_is_refused():
    virtual("all.h5")
    assert np.array_equal(read("all.h5").u, line())
    with h5py.File("r1.h5", "r+") as file:
        file.move("u", "v")
    with pytest.raises(fw.InputError, match=r"from u in .*r1\.h5, which does not exist"):
        read("all.h5")
    os.remove("r1.h5")
    with pytest.raises(fw.InputError, match=r"from r1\.h5, which does not exist"):
        read("all.h5")


@pytest.mark.parametrize("folder", ["run", "store"])
def test_its_sources_may_lie_beside_a_link_or_beside_the_file(folder):
    os.mkdir("run")
    os.mkdir("store")
    virtual("store/all.h5", folder)
    os.symlink("../store/all.h5", "run/all.h5")
    assert np.array_equal(read("run/all.h5").u, line())


def test_a_filter_that_its_source_needs_is_named():
    with netCDF4.Dataset("part.nc", "w") as file:
        dims = [file.createDimension(*own) for own in (("t", T.size), ("x", X.size))]
        file.createVariable("u", "f8", dims, compression="zstd")[:] = line()
    layout = h5py.VirtualLayout(line().shape, "f8")
    layout[:] = h5py.VirtualSource("part.nc", "u", line().shape)
    with h5py.File("all.h5", "w") as file:
        file.create_virtual_dataset("u", layout)
        file.update(t=T, x=X)
    env = {key: value for key, value in os.environ.items() if key != "HDF5_PLUGIN_PATH"}
    done = command("identify", "all.h5", env=env)
    assert "pip install hdf5plugin" in done.stderr or "u_t = -0.800 u_x" in done.stdout


@pytest.mark.parametrize("calendar, year", [("360_day", 360), ("noleap", 365)])
def test_parts_may_span_centuries(calendar, year):
    for i, u in enumerate(np.split(line(), 4)):
        part = labelled(u, t=10.0 * year * np.arange(30))
        part.time.attrs.update(units=f"days since {1000 + 300 * i}-01-01", calendar=calendar)
        part.to_netcdf(f"p{i}.nc")
    assert np.allclose(read("p*.nc").t, 10 * year * 86400.0 * np.arange(120))


def test_dates_in_nanoseconds_may_span_centuries():
    dates = np.datetime64("1700-01-01", "s") + np.timedelta64(1461, "D") * np.arange(120)
    found = read(labelled(line(), t=dates.astype("M8[ns]")))
    assert np.allclose(found.t, 1461 * 86400.0 * np.arange(120))


@pytest.mark.parametrize("way", ["scale", "hard", "soft", "NETCDF4", "NETCDF3_CLASSIC"])
def test_two_axes_may_share_a_coordinate(way):
    u = plane(T[:20], x=Y)
    if way.startswith("NETCDF"):
        with netCDF4.Dataset("a", "w", format=way) as file:
            for name, values in ("time", T[:20]), ("x", Y):
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", (name,))[:] = values
            file.createVariable("u", "f8", ("time", "x", "x"))[:] = u
    else:
        with h5py.File("a", "w") as file:
            file.update(u=u, t=T[:20], x=Y)
            for dim, name in zip(file["u"].dims, "txx" * (way == "scale"), strict=False):
                file[name].make_scale()
                dim.attach_scale(file[name])
            if way != "scale":
                file["y"] = file["x"] if way == "hard" else h5py.SoftLink("/x")
    found = read("a")
    assert found.u.dims == ("t", "x", "y") and np.array_equal(found.u, u)
    assert np.allclose(found.x, Y) and np.allclose(found.y, Y)


def test_chunks_that_were_never_written_with_time_last():
    u = line().T
    with h5py.File("a.h5", "w", libver="latest") as file:
        options = {"maxshape": (X.size, None), "compression": "gzip", "fillvalue": np.nan}
        file.create_dataset("u", u.shape, "f8", chunks=(8, 8), **options)[8:] = u[8:]
        file.update(t=T, x=X)
    u[:8] = np.nan
    assert np.array_equal(read("a.h5").u, u.T, equal_nan=True)


@pytest.mark.parametrize("setting", ["raw edges", "no fill value"])
def test_what_only_hdf5s_own_interface_can_set(setting):
    hdf5, properties = ctypes.CDLL(h5py.h5p.__file__), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_chunk((16, 24))
    properties.set_deflate(4)
    own, double = map(ctypes.c_int64, (properties.id, h5py.h5t.NATIVE_DOUBLE.id))
    if setting == "raw edges":
        assert hdf5.H5Pset_chunk_opts(own, 2) >= 0
    else:
        assert hdf5.H5Pset_fill_value(own, double, None) >= 0
    with h5py.File("a.h5", "w", libver="latest") as file:
        space = h5py.h5s.create_simple(line().shape)
        h5py.h5d.create(file.id, b"u", h5py.h5t.NATIVE_DOUBLE, space, properties)
        file["u"][:] = line()
        file.update(t=T, x=X)
    assert np.array_equal(read("a.h5").u, line())


def test_the_checksum_of_a_last_chunk_that_is_not_full(monkeypatch):
    monkeypatch.setattr(zarr_chunks, "_WORTH_STREAMING", 0)
    u = np.random.default_rng(0).normal(size=(3, 32, 32, 32))
    codec = zarr.codecs.ZstdCodec(level=1, checksum=True)
    zarr.create_array("a.zarr", data=u, chunks=(2, *u.shape[1:]), compressors=codec)
    assert np.array_equal(read("a.zarr", time_axis=0, dx=1, dt=1).u, u)
    stored = bytearray((chunk := Path("a.zarr/c/1/0/0/0")).read_bytes())
    stored[-1] ^= 0x10
    chunk.write_bytes(stored)
    with pytest.raises(fw.InputError, match="corrupt"):
        read("a.zarr", time_axis=0, dx=1, dt=1)


WRITER = """
import sys, h5py
from tests.sources.saved_files import T, X, line
file = h5py.File("a.h5", "w", libver="latest")
u = file.create_dataset("u", (0, 64), "f8", maxshape=(None, 64), chunks=(1, 64))
t = file.create_dataset("t", (0,), "f8", maxshape=(None,))
file["x"], file.swmr_mode = X, True
for i, pair in enumerate(zip(line(), T)):
    for dataset, value in zip((u, t), pair):
        dataset.resize(i + 1, 0)
        dataset[i] = value
        dataset.flush()
    if i == 30:
        print(flush=True)
sys.stdin.read()
"""


def test_following_a_writer_in_swmr_mode():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", WRITER], env=env, **pipes) as writer:
        writer.stdout.readline()
        result = fw.identify("a.h5", follow=True, idle_timeout=2)
    assert result.equations["u_t"] == pytest.approx(IN_A_LINE, rel=2e-3)


def test_a_range_masks_marks_but_not_values_that_were_changed_in_place():
    u = 280 + 3 * line()
    u[:, :40] = -999  # most of the values, but one of the distinct ones
    data = labelled(u)
    data.u.attrs["valid_range"] = [150.0, 350.0]
    data.to_netcdf("a.nc")
    data = xr.load_dataset("a.nc")
    assert np.array_equal(np.isnan(read(data).u), u == -999)
    data["u"] -= 273.15
    assert np.allclose(read(data).u[:, 40:], u[:, 40:] - 273.15)


def test_more_runs_than_files_may_be_open():
    for run in range(60):
        with h5py.File(f"r{run:02}.h5", "w") as file:
            file.update(u=line(T[:30], seed=run), t=T[:30], x=X)

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))

    done = command("identify", "--runs", "r*.h5", preexec_fn=limit)
    assert "60 runs with 1800 snapshots" in done.stderr and "-0.800 u_x" in done.stdout


def test_a_file_that_is_cut_short_during_a_run():
    np.save("u.npy", line())
    fetch = open_file(Path("u.npy")).variables["u"].fetch
    early = fetch((slice(100, 120), slice(None)))
    os.truncate("u.npy", 4096)
    assert np.array_equal(early, line()[100:])
    with pytest.raises(EOFError):
        fetch((slice(100, 120), slice(None)))


@pytest.mark.parametrize("seed", range(40))
def test_any_box_of_a_flat_file_against_numpy(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(flat_files, "_MOST_SPANNED", int(rng.integers(20, 2000)))
    monkeypatch.setattr(flat_files, "_WORTH_SKIPPING", int(rng.integers(0, 2000)))
    shape = rng.integers(1, 9, rng.integers(0, 5))
    u = np.array(
        100 * rng.standard_normal(shape), rng.choice(["<f8", ">f4", "<i2"]), order="CF"[seed % 2]
    )
    np.save("u.npy", u)
    fetch = open_file(Path("u.npy")).variables["u"].fetch
    for _ in range(10):
        ends = (sorted(rng.integers(0, n + 1, 2)) if rng.random() < 0.6 else (0, n) for n in shape)
        index = tuple(slice(*own, rng.choice([1, 1, 2, 3])) for own in ends)
        assert np.array_equal(fetch(index), u[index])


def test_a_header_of_many_comments_is_judged_at_once():
    comments = "".join(f"<!-- parameter {i} = 1.0 -->\n" for i in range(100))
    Path("run.xmf").write_text(f'<?xml version="1.0" ?>\n{comments}<Xdmf><Domain/></Xdmf>\n')
    assert "only points to data" in command("identify", "run.xmf").stderr
