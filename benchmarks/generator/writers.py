"""Snapshots saved as solvers save them, for the tests of readers and their benchmarks.

Each writer takes a folder, `frames` that yields (time, {name: values[x, y, z] or [x, y, z, 3]}),
and the `edges` of the cells along each axis. It returns the path to read. ADIOS2's, openPMD's and
VTK's files come from those libraries. AMReX's and OpenFOAM's are written here, from their formats.
"""

import json
from itertools import product
from pathlib import Path

import numpy as np

_FAB = "FAB ((8, (64 11 52 0 1 12 0 1023)),(8, (8 7 6 5 4 3 2 1)))"


def centres(edges):
    return [(own[1:] + own[:-1]) / 2 for own in edges]


def adios(folder: Path, frames, edges) -> Path:
    """Each field comes in two blocks, as from two ranks."""
    import adios2

    with adios2.Stream(str(path := folder / "run.bp"), "w") as stream:
        for step, (time, fields) in enumerate(frames):
            stream.begin_step()
            stream.write("time", float(time))
            for axis, own in zip("xyz", centres(edges), strict=True) if not step else ():
                stream.write(axis, own, own.shape, [0], own.shape)
            for name, u in fields.items():
                for first, block in (0, u[:2]), (2, u[2:]):
                    start = [first] + [0] * (u.ndim - 1)
                    stream.write(name, np.ascontiguousarray(block), u.shape, start, block.shape)
            stream.end_step()
    return path


def openpmd(folder: Path, frames, edges, name="run_%T.bp", encoding="file_based") -> Path:
    import openpmd_api as api

    series = api.Series(str(folder / name), api.Access.create)
    series.iteration_encoding = getattr(api.Iteration_Encoding, encoding)
    for step, (time, fields) in enumerate(frames):
        iteration = series.write_iterations()[10 * step]
        iteration.time = float(time)
        for label, values in fields.items():
            mesh = iteration.meshes[label]
            mesh.axis_labels, mesh.grid_spacing = list("xyz"), [own[1] - own[0] for own in edges]
            mesh.grid_global_offset = [own[0] for own in edges]
            parts = zip("xyz", np.moveaxis(values, 3, 0), strict=True) if values.ndim > 3 else None
            for key, u in parts or [(api.Mesh_Record_Component.SCALAR, values)]:
                mesh[key].reset_dataset(api.Dataset(u.dtype, u.shape))
                mesh[key].position = [0.5] * 3
                if np.ptp(u):
                    mesh[key].store_chunk(np.ascontiguousarray(u))
                else:
                    mesh[key].make_constant(float(u.flat[0]))
        iteration.close()
    series.close()
    return folder if "%T" in name else folder / name


def _box(low, high) -> str:
    return "(" + " ".join(f"({','.join(map(str, v))})" for v in (low, high, 0 * low)) + ")"


def _amrex_level(home: Path, values: np.ndarray, start: np.ndarray, side: int) -> list:
    """`values[field, x, y, z]` begin at the index `start`. Returns the boxes' first and last."""
    home.mkdir(parents=True)
    shape, boxes, places = np.array(values.shape[1:]), [], []
    with (home / "Cell_D_00000").open("wb") as file:
        for low in map(np.array, product(*(range(0, n, side) for n in shape))):
            high = np.minimum(low + side, shape)
            boxes.append((start + low, start + high - 1))
            places.append(f"FabOnDisk: Cell_D_00000 {file.tell()}")
            file.write(f"{_FAB}{_box(*boxes[-1])} {len(values)}\n".encode())
            file.writelines(
                u[tuple(map(slice, low, high))].astype("<f8").tobytes("F") for u in values
            )
    listed = [f"({len(boxes)} 0", *(_box(*own) for own in boxes), ")", len(boxes), *places]
    (home / "Cell_H").write_text("\n".join(map(str, [1, 1, len(values), 0, *listed, ""])))
    return boxes


def amrex(folder: Path, frames, edges, side: int = 32, refined=None) -> Path:
    """`refined(time)` gives level 1, if there is one: its first index, and its values by name."""
    low, high = (np.array([own[end] for own in edges]) for end in (0, -1))
    shape = np.array([own.size - 1 for own in edges])
    for step, (time, fields) in enumerate(frames):
        home = folder / f"plt{5 * step:05}"
        levels = [(np.zeros(3, int), fields), *([refined(time)] if refined else [])]
        steps = [(high - low) / shape / 2**level for level in range(len(levels))]
        lines = ["HyperCLaw-V1.1", len(fields), *fields, 3, time, len(levels) - 1, low, high]
        lines.append(np.full(len(levels) - 1, 2))
        lines.append(" ".join(_box(0 * shape, shape * 2**i - 1) for i in range(len(levels))))
        lines += [np.full(len(levels), step), *steps, 0, 0]
        for i, (start, own) in enumerate(levels):
            boxes = _amrex_level(home / f"Level_{i}", np.array(list(own.values())), start, side)
            lines += [f"{i} {len(boxes)} {time}", step]
            for first, last in boxes:
                lines += list(np.c_[low + steps[i] * first, low + steps[i] * (last + 1)])
            lines.append(f"Level_{i}/Cell")
        texts = (" ".join(map(str, np.ravel(own).tolist())) for own in lines)
        (home / "Header").write_text("\n".join(texts) + "\n")
    return folder


def hexahedra(edges, order=slice(None), kept=slice(None)):
    """An unstructured grid of the `kept` cells, in that `order`. Their numbers run along x."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import VTK_HEXAHEDRON, vtkCellArray, vtkUnstructuredGrid

    places = np.stack(np.meshgrid(*edges, indexing="ij"), -1)
    numbers = np.arange(places.size // 3).reshape(places.shape[:3])
    sides = slice(-1), slice(1, None)
    ring = (0, 0), (1, 0), (1, 1), (0, 1)
    corners = [numbers[sides[i], sides[j], sides[k]].ravel("F") for k in (0, 1) for i, j in ring]
    points, cells, mesh = vtkPoints(), vtkCellArray(), vtkUnstructuredGrid()
    points.SetData(numpy_to_vtk(places.reshape(-1, 3).astype("f4"), deep=True))
    cells.SetData(8, numpy_to_vtkIdTypeArray(np.stack(corners, 1)[kept][order].ravel(), deep=True))
    mesh.SetPoints(points)
    mesh.SetCells(VTK_HEXAHEDRON, cells)
    return mesh


def _by_cell(values: np.ndarray) -> np.ndarray:
    return values.swapaxes(0, 2).reshape(-1, *values.shape[3:])


def vtk_blocks(folder: Path, frames, edges, order=slice(None), kept=slice(None)) -> Path:
    """As foamToVTK lays them out: a series of lists, each of a volume and a surface."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    mesh, writer, listed = hexahedra(edges, order, kept), vtkXMLUnstructuredGridWriter(), []
    writer.SetInputData(mesh)
    writer.SetCompressorTypeToNone()
    writer.EncodeAppendedDataOff()
    for step, (time, fields) in enumerate(frames):
        for name, values in fields.items():
            array = numpy_to_vtk(_by_cell(values)[kept][order].astype("f4"), deep=True)
            array.SetName(name)
            mesh.GetCellData().AddArray(array)
        (folder / f"run_{step}").mkdir()
        writer.SetFileName(str(folder / f"run_{step}/internal.vtu"))
        writer.Write()
        files = (f"<DataSet file='run_{step}/{own}'/>" for own in ("internal.vtu", "wall.vtp"))
        (folder / f"run_{step}.vtm").write_text(
            f"<VTKFile type='vtkMultiBlockDataSet'>{''.join(files)}</VTKFile>"
        )
        listed.append({"name": f"run_{step}.vtm", "time": float(time)})
    (folder / "run.vtm.series").write_text(json.dumps({"files": listed}))
    return folder


def _foam_file(path: Path, kind: str, *parts) -> None:
    """In binary. An array among the `parts` becomes a list."""
    path.parent.mkdir(parents=True, exist_ok=True)
    head = f'version 2.0; format binary; arch "LSB;label=32;scalar=64"; class {kind};'
    with path.open("wb") as file:
        for own in f"FoamFile\n{{ {head} object {path.name}; }}\n", *parts:
            if isinstance(own, str):
                file.write(own.encode())
            else:
                stored = own.astype("<f8" if own.dtype.kind == "f" else "<i4")
                file.write(f"\n{len(own)}\n(".encode() + stored.tobytes() + b")\n")


def _foam_mesh(home: Path, edges) -> None:
    """Inner faces come first. Each face's corners turn about the way out of its owner."""
    places = np.stack(np.meshgrid(*edges, indexing="ij"), -1)
    corners = np.arange(places.size // 3, dtype="i4").reshape(places.shape[:3])
    shape = [own.size - 1 for own in edges]
    cells = np.arange(np.prod(shape), dtype="i4").reshape(shape, order="F")
    inner, outer = [], []
    for axis in range(3):
        p, c = (own.transpose(np.roll(range(3), -axis)) for own in (corners, cells))
        faces = np.stack([p[:, :-1, :-1], p[:, 1:, :-1], p[:, 1:, 1:], p[:, :-1, 1:]], -1)
        inner.append(np.c_[faces[1:-1].reshape(-1, 4), c[:-1].ravel(), c[1:].ravel()])
        outer.append(np.c_[faces[0, ..., ::-1].reshape(-1, 4), c[0].ravel()])
        outer.append(np.c_[faces[-1].reshape(-1, 4), c[-1].ravel()])
    inner, outer = np.concatenate(inner), np.concatenate(outer)
    every = np.concatenate([inner[:, :5], outer])
    _foam_file(home / "points", "vectorField", places.reshape(-1, 3))
    _foam_file(
        home / "faces", "faceCompactList", 4 * np.arange(len(every) + 1), every[:, :4].ravel()
    )
    _foam_file(home / "owner", "labelList", every[:, 4])
    _foam_file(home / "neighbour", "labelList", inner[:, 5])
    walls = f"1\n(\nwalls {{ type wall; nFaces {len(outer)}; startFace {len(inner)}; }}\n)\n"
    _foam_file(home / "boundary", "polyBoundaryMesh", walls)


def openfoam(folder: Path, frames, edges, home: str = "") -> Path:
    """`home` is a processor's folder, for a part of a decomposed case."""
    _foam_file(folder / "system/controlDict", "dictionary", "application icoFoam;\n")
    _foam_mesh(folder / home / "constant/polyMesh", edges)
    for time, fields in frames:
        for name, values in fields.items():
            kind = "vector" if values.ndim > 3 else "scalar"
            _foam_file(
                folder / home / f"{time:.6g}" / name,
                f"vol{kind.title()}Field",
                f"dimensions [0 0 0 0 0 0 0];\ninternalField nonuniform List<{kind}>",
                _by_cell(values),
                ";\nboundaryField { walls { type zeroGradient; } }\n",
            )
    return folder
