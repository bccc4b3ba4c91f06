"""VTK's meshes whose points or cells happen to form a rectilinear grid. They are read whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array, concatenated
from ..catalog import Catalog, Variable
from ..lattices import component_dim, lattice_of
from ..missing import mesh_refusal
from ..views import vector
from ..vtk_marks import DUPLICATE, GHOSTS, is_void
from .vtk_readers import KINDS, arrays, data_on, marks, notes, run, to_numpy


def _positions(mesh: Any, where: str) -> Array:
    """[point or cell, (x, y, z)]. They are NaN for a cell that is empty."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkFiltersCore import vtkCellCenters

    points = to_numpy(mesh.GetPoints().GetData())
    if where == "Point":
        return points
    bare = mesh.NewInstance()  # without the marks, since the filter passes over hidden cells
    bare.CopyStructure(mesh)
    for kind in KINDS:
        data_on(bare, kind).Initialize()
    count = mesh.GetNumberOfCells()
    numbers = np.arange(count, dtype=np.min_scalar_type(count))
    bare.GetCellData().SetScalars(numpy_to_vtk(numbers))
    centres = vtkCellCenters()
    centres.SetInputData(bare)
    placed = run(centres, centres.Update)
    places = to_numpy(placed.GetPoints().GetData()).astype(points.dtype)
    if len(places) == count:
        return places
    positions = np.full((count, 3), np.nan, points.dtype)
    positions[to_numpy(placed.GetPointData().GetScalars())] = places
    return positions


def _owned(mesh: Any, where: str, positions: Array) -> Array | slice:
    """Those of its points or cells that have a place, and are not copies of another piece's."""
    is_owned = ~np.isnan(positions[:, 0])
    ghosts = marks(data_on(mesh, where)).get(GHOSTS)
    if ghosts is not None:
        is_owned &= (to_numpy(ghosts).astype(np.uint8) & DUPLICATE) == 0
    return slice(None) if is_owned.all() else is_owned


def _values(mesh: Any, where: str, name: str) -> Array:
    """[point or cell, component], with NaN where it has none."""
    data = data_on(mesh, where)
    array = dict(arrays(data))[name]
    values = to_numpy(array).reshape(array.GetNumberOfTuples(), -1)
    for key, mark in marks(data).items():
        values = np.where(is_void(key, to_numpy(mark), where)[:, None], np.nan, values)
    return values


def _joined(parts: Sequence[Array], owned: Sequence[Array | slice]) -> Array:
    return concatenated([part[rows] for part, rows in zip(parts, owned, strict=True)])


def _variables(
    pieces: Sequence[Any], where: str, names: list[str], label: str
) -> dict[str, Variable]:
    positions = [_positions(piece, where) for piece in pieces]
    owned = [_owned(piece, where, places) for piece, places in zip(pieces, positions, strict=True)]
    lattice = lattice_of(_joined(positions, owned), label)
    del positions
    variables = {f"{where}/{axis}": vector(values, axis) for axis, values in lattice.axes.items()}
    coords = (*variables, "")
    for name in names:
        values = _joined([_values(piece, where, name) for piece in pieces], owned)
        dims = (*lattice.axes, component_dim(values.shape[1]))
        variables[name] = Variable.of(lattice.gridded(values), dims=dims, coords=coords)
    return variables


def mesh_catalog(pieces: Sequence[Any], label: str) -> Catalog:
    """The arrays of a mesh's pieces, on their grid. Where an array is on both points and cells, the
    points' is taken to have been interpolated from the cells', and is left out."""
    pieces = [piece for piece in pieces if piece.GetNumberOfPoints()]
    if not pieces:
        raise mesh_refusal(label)
    variables = {"direction": vector(list("xyz"), "direction")}
    refusal = None
    for where in "Cell", "Point":
        names = [name for name, _ in arrays(data_on(pieces[0], where)) if name not in variables]
        if not names:
            continue
        try:
            variables |= _variables(pieces, where, names, label)
        except InputError as error:  # triangles' centres form no grid, though their corners may
            refusal = error
    if len(variables) == 1:
        raise refusal or InputError(f"{label} holds a mesh, but no values on it; save the fields")
    remarks = ("arrays that do not lie on its grid were left out",) if refusal else ()
    return Catalog(label, variables, notes(pieces[0]), remarks=remarks)
