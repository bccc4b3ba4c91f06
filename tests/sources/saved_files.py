"""One exact solution, saved as solvers and instruments save it, in the working folder.

Each writer returns the arguments for `fastwsindy identify`.
"""

import json
import warnings
import zlib
from pathlib import Path

import h5py
import netCDF4
import numcodecs
import numpy as np
import scipy.io
import xarray as xr
import zarr

T, X, Y = 0.02 * np.arange(120), 0.1 * np.arange(64), 0.05 * np.arange(48)
IN_A_LINE = {"u_x": -0.8, "u_xx": 0.05}
IN_A_PLANE = IN_A_LINE | {"u_y": 0.3, "u_yy": 0.02}


def plane(t=T, x=X, y=Y, seed=0):
    rng, u = np.random.default_rng(seed), 0
    t, x, y = np.meshgrid(t, x, y, indexing="ij", sparse=True)
    for i, j in np.ndindex(5, 5):
        k, m = 2 * np.pi * (i + 1) / 6.4, 2 * np.pi * (j - 2) / 2.4
        wave = np.cos(k * (x - 0.8 * t) + m * (y + 0.3 * t) + rng.uniform(0, 7))
        u = u + rng.normal() / 4 * np.exp(-(0.05 * k * k + 0.02 * m * m) * t) * wave
    return u


def line(t=T, x=X, seed=0):
    rng, t = np.random.default_rng(seed), np.asarray(t)[:, None]
    ks = 2 * np.pi * np.arange(1, 7) / 6.4
    return sum(
        np.exp(-0.05 * k * k * t) * np.cos(k * (x - 0.8 * t) + rng.uniform(0, 7)) for k in ks
    )


def labelled(u, t=T, x=X, y=Y):
    names = ("time", "x", "y")[: u.ndim]
    return xr.Dataset({"u": (names, u)}, dict(zip(names, (t, x, y), strict=False)))


def _masked_edge(path, kind, dtype, data=None, **attributes):
    u = np.ma.array(line())
    u[:, :10] = np.ma.masked if data is None else data
    with netCDF4.Dataset(path, "w", format=kind) as f:
        for name, values in ("time", T), ("x", X):
            f.createDimension(name, len(values))
            f.createVariable(name, "f8", (name,))[:] = values
        variable = f.createVariable("u", dtype, ("time", "x"))
        variable.setncatts(attributes)
        variable[:] = u
    return [path]


# Sound files. Each must give the true equation, with no warning.


def default_fill_packed():
    return _masked_edge("packed.nc", "NETCDF4", "i2", scale_factor=4e-4)


def default_fill_classic():
    return _masked_edge("classic.nc", "NETCDF3_CLASSIC", "f4")


def valid_range():
    return _masked_edge("range.nc", "NETCDF4", "f8", -12, valid_range=np.array([-10.0, 10.0]))


def fill_value_zero():
    u = line()
    u[:, :10] = np.nan
    packing = {"dtype": "u2", "scale_factor": 4e-4, "add_offset": -10, "_FillValue": 0}
    labelled(u).to_zarr("fill0.zarr", zarr_format=2, encoding={"u": packing})
    return ["fill0.zarr"]


def ndgrid():
    x, t = np.meshgrid(X, T, indexing="ij")
    scipy.io.savemat("ndgrid.mat", {"X": x, "T": t, "u": line().T})
    return ["ndgrid.mat"]


def solver_step_in_workspace():
    scipy.io.savemat("workspace.mat", {"u": line(), "x": X, "dt": 0.002, "tdata": T})
    return ["workspace.mat"]


def complex_residue():
    u = line() + 3e-6j * np.random.default_rng(0).standard_normal((120, 64))
    scipy.io.savemat("residue.mat", {"u": u, "x": X, "t": T})
    return ["residue.mat"]


def _hdf5(name="data.h5", file=None, **arrays):
    with h5py.File(name, "w", **file or {}) as f:
        f.update(arrays)
    return [name]


def _mat(**arrays):
    scipy.io.savemat("data.mat", arrays)
    return ["data.mat"]


def _compressed(compression, **options):
    with netCDF4.Dataset("data.nc", "w") as f:
        for name, values in ("time", T), ("x", X):
            f.createDimension(name, len(values))
            f.createVariable(name, "f8", (name,))[:] = values
        u = f.createVariable("u", "f8", ("time", "x"), compression=compression, **options)
        u[:] = line()
    return ["data.nc"]


def nczarr():
    _masked_edge(f"file://{Path.cwd()}/nc.zarr#mode=nczarr,file", "NETCDF4", "f8", np.nan)
    attributes = json.loads(Path("nc.zarr/u/.zattrs").read_text()) | {"_FillValue": "NaN"}
    Path("nc.zarr/u/.zattrs").write_text(json.dumps(attributes))
    return ["nc.zarr"]


def external_links():
    Path("run").mkdir()
    _hdf5("run/fields.h5", u=line(), **{"grid/x": X})
    links = {
        "u": h5py.ExternalLink("fields.h5", "/u"),
        "g": h5py.ExternalLink("fields.h5", "/grid"),
    }
    return _hdf5("run/main.h5", t=T, again=h5py.ExternalLink("main.h5", "/"), **links)


def virtual_dataset():
    _hdf5("part.h5", u=line())
    layout = h5py.VirtualLayout((120, 64), "f8")
    layout[:] = h5py.VirtualSource("part.h5", "u", (120, 64))
    with h5py.File(_hdf5(t=T, x=X)[0], "a") as f:
        f.create_virtual_dataset("u", layout)
    return ["data.h5"]


def stale_subgroup():
    group = zarr.open_group("data.zarr", mode="w").create_group("run")
    u = group.create_array("u", data=line()[:4], dimension_names=["t", "x"])
    t = group.create_array("t", data=T[:4], dimension_names=["t"])
    group.create_array("x", data=X, dimension_names=["x"])
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata("data.zarr", path="run")
    u.append(line()[4:]), t.append(T[4:])
    return ["data.zarr"]


def cell_of_coordinates():
    """Square, so that only the cell's order tells."""
    cell = np.empty((1, 2), object)
    cell[0] = X[:, None], T[None, :64]
    return _mat(U=line(T[:64]).T, xs=cell)


def square_with_meshgrids():
    y = np.arange(64) * 2.4 / 64
    xx, yy = np.meshgrid(X, y)
    return _mat(X=xx, Y=yy, t=T, u=plane(y=y).T)


def steps_in_a_group():
    with h5py.File(_hdf5(**{"run/u": plane().T, "params/Nx": 64, "params/Ny": 48})[0], "a") as f:
        f["run"].attrs.update(dx=0.1, dy=0.05, dt=0.001, dt_save=0.02)
    return ["data.h5"]


def square_with_the_order_given():
    return [*square_y_first(), "--axes", "y,x"]


def steps_with_the_order_given():
    return [*steps_without_labels(), "--axes", "y,x"]


SOUND = {
    write.__name__: write
    for write in (
        default_fill_packed, default_fill_classic, valid_range, fill_value_zero, ndgrid,
        solver_step_in_workspace, complex_residue, nczarr, external_links, virtual_dataset,
        stale_subgroup, cell_of_coordinates, square_with_meshgrids, steps_in_a_group,
        square_with_the_order_given, steps_with_the_order_given,
    )
} | {
    "zstd": lambda: _compressed("zstd", chunksizes=(7, 40)),
    "bzip2": lambda: _compressed("bzip2", fletcher32=True),
    "blosc": lambda: _compressed("blosc_lz4"),
    "zlib with a checksum": lambda: _compressed("zlib", fletcher32=True, chunksizes=(7, 9)),
    "szip": lambda: _compressed("szip"),
    "user block": lambda: _hdf5(file={"userblock_size": 2**16}, u=line(), t=T, x=X),
    "the solver's times beside the saved": lambda: _mat(
        u=line().T, x=X, t=0.002 * np.arange(1200), t_out=T
    ),
    "complex noise": lambda: _mat(
        u=line() + 0.02j * np.random.default_rng(0).standard_normal((120, 64)), x=X, t=T
    ),
}  # fmt: skip

# Damaged or ambiguous. Each must give a message that names the cause.


def square_y_first():
    y = np.arange(64) * 2.4 / 64
    scipy.io.savemat("square.mat", {"x": X, "y": y, "t": T, "u": plane(y=y).T})
    return ["square.mat"]


def steps_without_labels():
    with h5py.File("steps.h5", "w") as f:
        f["u"] = plane().swapaxes(1, 2)
        f.attrs.update(dx=0.1, dy=0.05, dt=0.02)
    return ["steps.h5"]


def step_given_for_uneven_times():
    t = np.cumsum(np.linspace(0.01, 0.03, 120))
    labelled(line(t), t).to_netcdf("given.nc")
    return ["given.nc", "--dt", "0.02"]


def half_written():
    with h5py.File("half.h5", "w") as f:
        f["t"], f["x"] = T, X
        f.create_dataset("u", (120, 64), "f8")[:80] = line()[:80]
    return ["half.h5"]


def short_chunk():
    codec = numcodecs.Zstd()
    zarr.create_array("short.zarr", data=line(), chunks=(120, 32), zarr_format=2, compressors=codec)
    with open("short.zarr/0.1", "wb") as f:
        f.write(codec.encode(line()[:80, 32:].copy()))
    return ["short.zarr", "--dx", "0.1", "--dt", "0.02"]


def short_hdf5_chunk():
    with h5py.File(_hdf5(t=T, x=X)[0], "a") as f:
        u = f.create_dataset("u", data=line(), chunks=(120, 32), compression="gzip")
        u.id.write_direct_chunk((0, 32), zlib.compress(line()[:80, 32:].tobytes()))
    return ["data.h5"]


def short_blosc_chunk():
    codec = numcodecs.Blosc()
    zarr.create_array("short.zarr", data=line(), chunks=(120, 32), zarr_format=2, compressors=codec)
    Path("short.zarr/0.1").write_bytes(codec.encode(line()[:80, 32:].copy()))
    return ["short.zarr", "--dx", "0.1", "--dt", "0.02"]


def half_written_classic(fill=True, times=120):
    with netCDF4.Dataset("half.nc", "w", format="NETCDF3_CLASSIC") as f:
        f.set_fill_on() if fill else f.set_fill_off()
        for name, values in ("time", T), ("x", X):
            f.createDimension(name, len(values))
            f.createVariable(name, "f8", (name,))[:times] = values[:times]
        f.createVariable("u", "f8", ("time", "x"))[:80] = line()[:80]
    return ["half.nc"]


def stopped_within_a_snapshot():
    u = np.lib.format.open_memmap("half.npy", "w+", "f8", (120, 64))
    u[:80], u[80, :30] = line()[:80], line()[80, :30]
    u.flush()
    return ["half.npy", "--dx", "0.1", "--dt", "0.02"]


def unknown_filter():
    with h5py.File(_hdf5(t=T, x=X)[0], "a") as f:
        options = {"compression": 32499, "allow_unknown_filter": True, "chunks": (120, 64)}
        f.create_dataset("u", (120, 64), "f8", **options).id.write_direct_chunk((0, 0), b"1234")
    return ["data.h5"]


# With what the message must say, and whether the true equation comes with it.
DOUBTFUL = {
    "square, y first": (square_y_first, "assumed.*--axes y,x", False),
    "steps without labels": (steps_without_labels, "assumed.*--axes y,x", False),
    "step for uneven times": (step_given_for_uneven_times, "time is unevenly spaced", False),
    "half-written": (half_written, "half-written: snapshots 80 to 119", True),
    "half-written NetCDF 3": (half_written_classic, "half-written: snapshots 80 to 119", True),
    "no fill": (lambda: half_written_classic(False), "half-written: snapshots 80 to 119", True),
    "no times": (lambda: half_written_classic(times=80), "half-written.*have no time", True),
    "stopped within a snapshot": (stopped_within_a_snapshot, "snapshots 80 to 119", True),
    "half-written, time last": (
        lambda: _hdf5(u=(line() * (X < 4)).T.copy(), t=T, x=X), "half-written.*24 rows", False
    ),
    "short chunk": (short_chunk, "truncated or corrupt", False),
    "short Blosc chunk": (short_blosc_chunk, "truncated or corrupt", False),
    "short HDF5 chunk": (short_hdf5_chunk, "truncated or corrupt", False),
    "unknown filter": (unknown_filter, "filter 32499.*hdf5plugin", False),
    "broken link": (lambda: _hdf5(u=h5py.ExternalLink("gone.h5", "/u")), "gone.h5", False),
    "unnamed times": (lambda: _mat(u=line(), x=X, dt=0.002, when=T), "'when'.*0.02.*--dt", False),
    "a cadence": (lambda: _mat(u=line(), x=X, dt=0.002, save_every=10), "= 10.*--dt", False),
    "a duration": (lambda: _mat(u=line(), x=X, dt=0.002, tmax=2.38), "2.38.*--dt", False),
    "time last in a bare array": (
        lambda: _mat(u=plane().T, dx=0.1, dt=0.02), "time axis was assumed.*--time-axis", False
    ),
}  # fmt: skip
