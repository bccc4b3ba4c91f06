"""One dataset, saved in every way that people save it. Each writer returns (data, options)."""

import shutil

import dask.array
import h5py
import numpy as np
import scipy.io
import xarray as xr
import zarr

from ..support import simulated

# Multiples of 1/64 below 32 are exact in every dtype used here.
U = np.round(64 * simulated("wave2d", 24, (30, 36))) / 64
T, X, Y = 0.5 * np.arange(24), 0.25 * np.arange(30), 0.1 * np.arange(36)
STEPS = {"dx": (0.25, 0.1), "dt": 0.5}
FORMS = {}


def form(write):
    FORMS[write.__name__] = write
    return write


def dataset(u=U, **coordinates):
    return xr.Dataset({"u": (("t", "x", "y"), u)}, {"t": T, "x": X, "y": Y} | coordinates)


def netcdf(folder, data, **options):
    data.to_netcdf(folder / "data.nc", **options)
    return folder / "data.nc", {}


def bare_zarr(folder, u=U, **options):
    zarr.create_array(folder / "data.zarr", data=u, **options)
    return folder / "data.zarr", STEPS


def npy(folder, u, **options):
    np.save(folder / "data.npy", u)
    return folder / "data.npy", STEPS | options


def xarray_zarr(folder, data, version=3, **options):
    data.to_zarr(folder / "data.zarr", zarr_format=version, consolidated=version == 2, **options)
    return folder / "data.zarr", {}


_DATES = np.datetime64("2020-01-01") + (1000 * T).astype("timedelta64[ms]")
_PACKED = {"u": {"dtype": "int16", "scale_factor": 1 / 64, "add_offset": 2.0, "_FillValue": -9999}}
FORMS |= {
    "zarr 2": lambda f: bare_zarr(f, zarr_format=2, chunks=(5, 7, 36)),
    "zarr 2, Fortran": lambda f: bare_zarr(f, zarr_format=2, order="F", chunks=(5, 7, 36)),
    "zarr 2, big-endian": lambda f: bare_zarr(f, U.astype(">f8"), zarr_format=2),
    "zarr 3": lambda f: bare_zarr(f, chunks=(1, 30, 36)),
    "zarr 3, raw": lambda f: bare_zarr(f, chunks=(7, 16, 10), compressors=None),
    "zarr 3, gzip": lambda f: bare_zarr(f, compressors=zarr.codecs.GzipCodec()),
    "zarr 3, blosc": lambda f: bare_zarr(
        f, chunks=(24, 4, 4), compressors=zarr.codecs.BloscCodec()
    ),
    "zarr sharded": lambda f: bare_zarr(f, chunks=(2, 10, 12), shards=(8, 30, 36)),
    "zarr zipped": lambda f: (shutil.make_archive(f / "z", "zip", bare_zarr(f)[0]), STEPS),
    "zarr zipped in a folder": lambda f: (
        shutil.make_archive(f / "z", "zip", f, xarray_zarr(f, dataset())[0].name),
        {},
    ),
    "zarr attributes": lambda f: (
        bare_zarr(f, attributes={"dx": 0.25, "dy": 0.1, "dt": 0.5})[0],
        {"axes": ["x", "y"]},
    ),
    "zarr object": lambda f: (zarr.open(bare_zarr(f)[0]), STEPS),
    "xarray zarr 2": lambda f: xarray_zarr(f, dataset(), 2),
    "xarray zarr 3": lambda f: xarray_zarr(f, dataset()),
    "xarray zarr 2, packed": lambda f: xarray_zarr(f, dataset(), 2, encoding=_PACKED),
    "xarray zarr 3, dates": lambda f: xarray_zarr(f, dataset(t=_DATES)),
    "NetCDF 3": lambda f: netcdf(f, dataset(), engine="scipy"),
    "NetCDF 3, records": lambda f: netcdf(f, dataset(), engine="scipy", unlimited_dims=["t"]),
    "NetCDF 3, packed": lambda f: netcdf(f, dataset(), engine="scipy", encoding=_PACKED),
    "NetCDF 4": lambda f: netcdf(f, dataset(), encoding={"u": {"zlib": True}}),
    "NetCDF 4, packed": lambda f: netcdf(f, dataset(), encoding=_PACKED),
    "NetCDF 4, group": lambda f: netcdf(f, dataset(), group="run/fields"),
    "time last": lambda f: netcdf(f, dataset().transpose("x", "y", "t").rename(t="Time")),
    "time in the middle": lambda f: netcdf(f, dataset().transpose("x", "t", "y").rename(t="tt")),
    "dates": lambda f: netcdf(f, dataset(t=_DATES).rename(t="when")),
    "durations": lambda f: netcdf(f, dataset(t=_DATES - _DATES[0]).rename(t="time")),
    "descending": lambda f: netcdf(
        f, dataset().isel(x=slice(None, None, -1), t=slice(None, None, -1))
    ),
    "float32 coordinates": lambda f: netcdf(f, dataset(y=(Y + 3).astype("f4"))),
    "length-1 axis": lambda f: netcdf(f, dataset().expand_dims(z=[0.0], axis=1)),
    "with diagnostics": lambda f: netcdf(
        f, dataset().assign(energy=("t", T), depth=dataset().u[0].drop_vars("t"))
    ),
    "xarray Dataset": lambda f: (dataset(t=_DATES), {}),
    "xarray DataArray": lambda f: (dataset().u.transpose("x", "t", "y"), {}),
    "xarray on Dask": lambda f: (dataset().chunk(t=5), {}),
    "Dask": lambda f: (dask.array.from_array(U, chunks=(5, 10, 36)), STEPS),
    "list": lambda f: (list(U), STEPS),
    "generator of dicts": lambda f: (({"u": u} for u in U), STEPS),
    "masked array": lambda f: (np.ma.masked_invalid(U), STEPS),
    "npy": lambda f: npy(f, U),
    "npy, time last": lambda f: npy(f, np.moveaxis(U, 0, -1), time_axis=-1),
    "npy, trailing axis": lambda f: npy(f, U[..., None]),
    "float16": lambda f: npy(f, U.astype("f2")),
    "float32, big-endian": lambda f: npy(f, U.astype(">f4")),
    "Fortran order": lambda f: npy(f, np.asfortranarray(U)),
    "round-off imaginary part": lambda f: npy(f, U + 1e-12j),
    "selection": lambda f: npy(f, np.pad(U, 2), select=dict.fromkeys("txy", slice(2, -2))),
}


@form
def npz(folder, save=np.savez):
    save(folder / "data.npz", field=U, t=T, x=X, y=Y, notes=np.array({"a": 1}))
    return folder / "data.npz", {}


@form
def a_field_named_like_a_coordinate(folder):
    return netcdf(folder, dataset().rename(u="T"))


@form
def a_series_of_temperatures(folder):
    for i, u in enumerate(U):
        np.savez(folder / f"{i}.npz", T=u, t=T[i], x=X, y=Y)
    return folder, {}


@form
def beside_meshgrids(folder):
    meshes = dict(zip("TXY", np.meshgrid(T, X, Y, indexing="ij"), strict=True))
    np.savez(folder / "data.npz", z=U, **meshes)
    return folder / "data.npz", {}


@form
def npz_compressed(folder):
    return npz(folder, np.savez_compressed)


@form
def hdf5(folder):
    with h5py.File(folder / "data.h5", "w") as file:
        file.create_dataset("run/u", data=U.transpose(1, 2, 0), compression="gzip")
        file["run/time"], file["run/x"], file["run/y"] = T, X[:, None], Y[None]
    return folder / "data.h5", {}


@form
def h5py_object(folder):
    return h5py.File(hdf5(folder)[0])["run/u"], STEPS | {"time_axis": 2}


@form
def matlab_cells(folder):
    cell = np.empty((1, 1), object)
    cell[0, 0] = U.transpose(1, 2, 0)
    scipy.io.savemat(
        folder / "data.mat", {"U": cell, "tt": T, "x": X[:, None], "y": Y, "s": "text"}
    )
    return folder / "data.mat", {}


@form
def matlab_73(folder):
    with h5py.File(folder / "data.mat", "w", userblock_size=512) as file:
        file["#refs#/a"] = np.rec.fromarrays([U.T, 0 * U.T], names="real,imag")
        file["U"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file["#refs#/a"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(folder / "data.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return folder / "data.mat", STEPS


@form
def series(folder):
    for i, u in enumerate(U):
        np.save(folder / f"step_{i}.npy", u)
    return str(folder / "step_*.npy"), STEPS


@form
def folder_of_netcdf(folder):
    for i in range(len(T)):
        dataset().isel(t=[i]).to_netcdf(folder / f"out{i}.nc")
    return folder, {}


@form
def series_with_time_attributes(folder):
    for time, u in zip(T, U, strict=True):
        with h5py.File(folder / f"t_{time}.h5", "w") as file:
            file["u"], file["x"], file["y"], file.attrs["time"] = u, X, Y, time
    return sorted(folder.iterdir()), {}
