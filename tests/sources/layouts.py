"""One exact solution in the layouts of solvers and instruments, in the working folder.

py-pde, VTK and tifffile write their own. The others follow their formats' documents. Each writer
returns the arguments for `fastwsindy identify`.
"""

import json
from pathlib import Path

import h5py
import numpy as np
import tifffile
import xarray as xr
import zarr

from .saved_files import T, X, Y, labelled, line, plane

SETS = np.split(np.arange(120), [1, 30, 70])


def files_of_several_steps(name="out_{}.nc", sets=SETS, dated=False):
    Path("parts").mkdir()
    for i, rows in enumerate(sets):
        part = labelled(plane(T[rows]), T[rows])
        if dated:  # each file counts from its own first time
            part["time"] = np.datetime64("2020") + (20 * rows).astype("m8[ms]")
        part.to_netcdf("parts/" + name.format(i, "dbca"[i]))
    return ["parts"]


def bare_parts(**sidecars):
    for i, rows in enumerate(SETS[::-1]):
        np.save(f"chunk{3 - i}.npy", plane(T[rows]))
    for name, values in sidecars.items():
        np.save(name, values)
    return ["."]


def parts_with_a_time_vector():
    for i, rows in enumerate(np.split(np.arange(120), 4)):
        np.savez(f"part{i}", u=plane(T[rows]).transpose(1, 2, 0), t=T[rows], x=X, y=Y)
    return ["part*.npz"]


def a_step_each(pattern, clock=None):
    with h5py.File("steps.h5", "w") as f:
        f["grid/x"], f["grid/y"] = X, Y
        for n, (t, u) in enumerate(zip(T, plane(), strict=True)):
            f[name := pattern.format(n=10 * n, t=t)] = u
            if clock == "group":
                f[name].parent.attrs["time"] = t
            elif clock == "dataset":
                f[name].attrs["t"] = t
            elif clock == "scalar":
                f[f"timeseries/t/{10 * n}"] = t
        if clock == "vector":
            f["time"] = T
    return ["steps.h5"]


def a_file_each_with_a_grid_file():
    with h5py.File("grid.h5", "w") as f:
        f["x"], f["y"] = X, Y
    for t, u in zip(T, plane(), strict=True):
        with h5py.File(f"sol_t{t:.2f}.h5", "w") as f:
            f["u"] = u
    Path("log.txt").write_text("finished")
    return ["."]


def write_dedalus(path, t, tasks, axes, version=3):
    with h5py.File(path, "w") as f:
        clocks = {"wall_time": t**2, "sim_time": t, "iteration": np.rint(500 * t)}
        for name, values in clocks.items():
            f[f"scales/{name}"] = values
            f[f"scales/{name}"].make_scale(name)
        keys = {a: f"scales/{a}_hash_9c1f" if version == 3 else f"scales/{a}/1.0" for a in axes}
        for axis, values in axes.items():
            f[keys[axis]] = values
            f[keys[axis]].make_scale(axis)
        for name, values in tasks.items():
            task = f.create_dataset(f"tasks/{name}", data=values, chunks=(1, *values.shape[1:]))
            task.attrs["grid_space"] = [True] * len(axes)
            task.dims[0].label = "t"
            for clock in clocks:
                task.dims[0].attach_scale(f[f"scales/{clock}"])
            for i, axis in enumerate(axes, values.ndim - len(axes)):
                task.dims[i].label = axis
                task.dims[i].attach_scale(f[keys[axis]])


def dedalus(version=3):
    Path("snapshots").mkdir()
    for i, rows in enumerate(SETS, 8):
        tasks = {"u": plane(T[rows]), "energy": np.ones((rows.size, 1, 1))}
        write_dedalus(f"snapshots/snapshots_s{i}.h5", T[rows], tasks, {"x": X, "y": Y}, version)
    return ["snapshots"]


def write_well(path, t, axes, fields, scalars=()):
    """`fields` are {name: (order, values, whether they vary by run, and in time)}."""
    with h5py.File(path, "w") as f:
        f.attrs.update(grid_type="cartesian", n_spatial_dims=len(axes))
        for name, values in ({"time": t} | axes).items():
            f[f"dimensions/{name}"] = np.float32(values)
        f["dimensions"].attrs["spatial_dims"] = list(axes)
        f["boundary_conditions/x_periodic/mask"] = np.zeros(len(axes["x"]), bool)
        for name, (order, values, by_run, in_time) in (fields | dict(scalars)).items():
            f[key := f"t{order}_fields/{name}" if name in fields else f"scalars/{name}"] = values
            f[key].attrs.update(sample_varying=by_run, time_varying=in_time)


def the_well():
    u = np.stack([plane(seed=s) for s in range(3)]).astype("f4")
    write_well("well.hdf5", T, {"x": X, "y": Y}, {"dye": (0, u, True, True)})
    return ["well.hdf5"]


def pdebench(samples=3):
    with h5py.File("pdebench.hdf5", "w") as f:
        f["tensor"] = np.stack([line(seed=s) for s in range(samples)]).astype("f4")
        f["x-coordinate"], f["t-coordinate"] = np.float32(X), np.float32(0.02 * np.arange(121))
    return ["pdebench.hdf5"]


def pdebench_groups():
    with h5py.File("groups.h5", "w") as f:
        for seed in range(3):
            f[f"{seed:04}/data"] = plane(seed=seed)[..., None]
            for name, values in {"t": T, "x": X, "y": Y}.items():
                f[f"{seed:04}/grid/{name}"] = np.float32(values)
    return ["groups.h5"]


def write_openpmd(f, iteration, time, components, order="C"):
    """`components` are {path: (values[x, y], position, time offset)}. Lengths are in mm."""
    texts = {"openPMD": "1.1.0", "basePath": "/data/%T/", "meshesPath": "fields/"}
    f.attrs.update({key: np.bytes_(text) for key, text in texts.items()})
    step = f.require_group(f"data/{iteration}")
    step.attrs.update(time=1000 * time, dt=0.2, timeUnitSI=1e-3)
    step["particles/e/position/x"] = np.zeros(iteration % 7)
    turn = slice(None, None, -1 if order == "C" else 1)
    for path, (values, position, late) in components.items():
        stored = step.create_dataset(f"fields/{path}", data=values.T / 4)
        stored.attrs.update(unitSI=4.0, position=position[turn])
        record = step[f"fields/{path.split('/')[0]}"].attrs
        record.update(axisLabels=np.array([b"x", b"y"])[turn], gridSpacing=[100.0, 50.0][turn])
        record.update(gridGlobalOffset=[0.0, 0.0], gridUnitSI=1e-3, timeOffset=1000 * late)
        record.update(dataOrder=np.bytes_(order), geometry=np.bytes_("cartesian"))


def openpmd(name="data_{:06}.h5", order="C"):
    for n, u in enumerate(plane()):
        with h5py.File(name.format(10 * n), "a") as f:
            write_openpmd(f, 10 * n, T[n], {"rho": (u, [0.0, 0.0], 0.0)}, order)
    return ["."]


def write_py_pde(make, **options):
    import pde

    grid = pde.CartesianGrid([[0, 6.4], [0, 2.4]], [64, 48], periodic=True)
    store = pde.FileStorage("pypde.h5", **options)
    for n, values in enumerate(
        zip(*(plane(T, *grid.axes_coords, s) for s in range(3)), strict=True)
    ):
        field = make(pde, grid, values)
        if not n:
            store.start_writing(field)
        store.append(field, T[n])
    store.end_writing()
    store.close()
    return ["pypde.h5"]


def py_pde(**options):
    return write_py_pde(lambda pde, grid, values: pde.ScalarField(grid, values[0]), **options)


def write_vtk(path, arrays, x=X, y=Y, cells=(), time=None):
    """`arrays` and `cells` are {name: values[x, y] or values[x, y, component]}."""
    from vtkmodules import vtkCommonDataModel, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk

    if path.endswith("r"):
        grid, writer = (
            vtkCommonDataModel.vtkRectilinearGrid(),
            vtkIOXML.vtkXMLRectilinearGridWriter(),
        )
        for axis, values in zip("XYZ", (x, y, [0.0]), strict=True):
            getattr(grid, f"Set{axis}Coordinates")(numpy_to_vtk(np.array(values), deep=True))
    else:
        grid = vtkCommonDataModel.vtkImageData()
        grid.SetSpacing(x[1] - x[0], y[1] - y[0], 1)
        grid.SetOrigin(x[0], y[0], 0)
        writer = (
            vtkIOXML.vtkXMLImageDataWriter()
            if path.endswith("i")
            else vtkIOLegacy.vtkDataSetWriter()
        )
    grid.SetDimensions(len(x), len(y), 1)
    clock = {} if time is None else {"TimeValue": np.array([[time]])}
    for data, own in (
        (grid.GetPointData(), arrays),
        (grid.GetCellData(), cells),
        (grid.GetFieldData(), clock),
    ):
        for name, values in dict(own).items():
            array = numpy_to_vtk(values.swapaxes(0, 1).reshape(-1, *values.shape[2:]), deep=True)
            array.SetName(name)
            data.AddArray(array)
    writer.SetFileName(path)
    writer.SetInputData(grid)
    writer.Write()


def vtk_series(suffix=".vti", index=None, on_cells=False):
    names = [f"u_{n}{suffix}" for n in range(120)]
    edges = [np.append(a, 2 * a[-1] - a[-2]) - (a[1] - a[0]) / 2 for a in (X, Y)]
    for name, t, u in zip(names, T, plane(), strict=True):
        if on_cells:
            write_vtk(name, {}, *edges, cells={"u": u}, time=None if index else t)
        else:
            write_vtk(name, {"u": u}, time=None if index else t)
    pairs = list(zip(names, T, strict=True))
    if index == "series.pvd":
        rows = "".join(f'<DataSet timestep="{t}" part="0" file="{name}"/>' for name, t in pairs)
        Path(index).write_text(
            f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>'
        )
    elif index:
        Path(index).write_text(json.dumps({"files": [{"name": n, "time": t} for n, t in pairs]}))
    return [index or "."]


def frames():
    return np.round(20000 + 4000 * plane()).swapaxes(1, 2).astype("u2")


def imagej(**options):
    metadata = {"axes": "TYX", "finterval": 20, "tunit": "ms", "unit": "mm"}
    tifffile.imwrite(
        "a.tif", frames(), imagej=True, resolution=(10, 20), metadata=metadata, **options
    )
    return ["a.tif"]


def ome_tiff():
    metadata = {
        "axes": "TYX",
        "PhysicalSizeX": 0.1,
        "PhysicalSizeY": 0.05,
        "Plane": {"DeltaT": T.tolist()},
    }
    tifffile.imwrite("a.ome.tif", frames(), metadata=metadata, compression="lzw")
    return ["a.ome.tif"]


def plain_tiff(name="a.tif"):
    for n, frame in enumerate(frames()):
        tifffile.imwrite(name.format(n), frame, append=True, resolution=(72, 72))
    return [".", "--dx", "0.05,0.1", "--dt", "0.02"]


def ome_zarr(version=3):
    group, levels = zarr.open_group("a.ome.zarr", mode="w", zarr_format=version), []
    for i in (1, 2):
        group.create_array(str(i - 1), data=frames()[:, None, None, ::i, ::i])
        scale = {"type": "scale", "scale": [1, 1, 1, 0.05 * i, 0.1 * i]}
        levels.append({"path": str(i - 1), "coordinateTransformations": [scale]})
    kinds = ("time", "channel", "space", "space", "space")
    pyramid = {
        "axes": [{"name": a, "type": k} for a, k in zip("tczyx", kinds, strict=True)],
        "datasets": levels,
    }
    pyramid["coordinateTransformations"] = [{"type": "scale", "scale": [0.02, 1, 1, 1, 1]}]
    notes = {"multiscales": [pyramid]}
    group.attrs.update({"ome": notes} if version == 3 else notes)
    return ["a.ome.zarr"]


def sampled(t=T, x=X, y=Y):
    labelled(plane(t, x, y), t, x, y).to_netcdf("a.nc")
    return ["a.nc"]


def runs_by_name():
    xr.concat([labelled(line(seed=s)) for s in range(3)], "member").transpose(
        "time", "member", "x"
    ).to_netcdf("a.nc")
    return ["a.nc"]


def runs_left_over():
    np.savez("a.npz", u=[line(seed=s) for s in range(6)], t=T, x=X)
    return ["a.npz"]


def long_table():
    labelled(line()).to_dataframe().to_csv("long.csv")
    return ["long.csv"]


def a_table_each():
    for n, u in enumerate(line()):
        np.savetxt(f"u{n}.dat", np.c_[X, u], header=f"time = {T[n]:.2f}\nx u")
    return ["."]


CHEBYSHEV = 1.2 * (1 - np.cos(np.pi * (np.arange(48) + 0.5) / 48))
LAYOUTS = {
    "files of several steps": files_of_several_steps,
    "files out of order": lambda: files_of_several_steps("{1}.nc"),
    "files with their own dates": lambda: files_of_several_steps(dated=True),
    "files that overlap": lambda: files_of_several_steps(sets=[np.arange(70), np.arange(50, 120)]),
    "bare parts": lambda: [*bare_parts(), "--dx", "0.1,0.05", "--dt", "0.02"],
    "bare parts beside coordinates": lambda: bare_parts(t=T, x=X, y=Y),
    "parts with a time vector": parts_with_a_time_vector,
    "a group a step": lambda: a_step_each("step_{n}/u", "group"),
    "a dataset a step": lambda: a_step_each("u_{n:04}", "dataset"),
    "a dataset a step, and a vector": lambda: a_step_each("snapshots/{n}", "vector"),
    "a group a field": lambda: a_step_each("timeseries/c/{n}", "scalar"),
    "times as names": lambda: a_step_each("t={t:.2f}/u"),
    "a grid file": a_file_each_with_a_grid_file,
    "Dedalus 3": dedalus,
    "Dedalus 2": lambda: dedalus(2),
    "The Well": the_well,
    "PDEBench": pdebench,
    "PDEBench, a group a sample": pdebench_groups,
    "openPMD": openpmd,
    "openPMD, one file, Fortran": lambda: openpmd("data.h5", "F"),
    "py-pde": py_pde,
    "py-pde, preallocated": lambda: py_pde(max_length=150),
    "VTK images": lambda: vtk_series(index="series.pvd"),
    "VTK rectilinear cells": lambda: vtk_series(".vtr", on_cells=True),
    "VTK legacy": lambda: vtk_series(".vtk", "u.vtk.series"),
    "ImageJ": imagej,
    "ImageJ, compressed": lambda: imagej(compression="zlib", byteorder=">"),
    "OME-TIFF": ome_tiff,
    "TIFF pages": plain_tiff,
    "TIFF folder": lambda: plain_tiff("frame{}.tif"),
    "OME-Zarr 0.5": ome_zarr,
    "OME-Zarr 0.4": lambda: ome_zarr(2),
    "runs by name": runs_by_name,
    "runs left over": runs_left_over,
    "a long table": long_table,
    "a table a step": a_table_each,
    "adaptive steps": lambda: sampled(np.cumsum(np.linspace(0.01, 0.03, 120))),
    "cadence doubles": lambda: sampled(np.r_[T[:60], T[60] + 0.04 * np.arange(30)]),
    "restart": lambda: sampled(T[np.r_[0:70, 60:120]]),
    "Chebyshev": lambda: sampled(y=CHEBYSHEV[::-1]),
}
