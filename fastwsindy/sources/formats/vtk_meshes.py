"""VTK's meshes whose points or cells happen to form a rectilinear grid. They are read whole."""

from typing import Any

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable
from ..lattices import Lattice, component_dim, lattice_of
from ..missing import mesh_refusal
from ..views import vector
from .vtk_readers import arrays, notes, run, to_numpy


def mesh_lattice(mesh: Any, where: str, label: str) -> Lattice:
    from vtkmodules.vtkFiltersCore import vtkCellCenters

    if not mesh.GetNumberOfPoints():
        raise mesh_refusal(label)
    points = to_numpy(mesh.GetPoints().GetData())
    if where == "Cell":
        centres = vtkCellCenters()
        centres.SetInputData(mesh)
        centres.CopyArraysOff()
        points = to_numpy(run(centres, centres.Update).GetPoints().GetData()).astype(points.dtype)
    return lattice_of(points, label)


def on_lattice(lattice: Lattice, array: Any) -> Array:
    return lattice.gridded(to_numpy(array).reshape(array.GetNumberOfTuples(), -1))


def mesh_catalog(mesh: Any, label: str) -> Catalog:
    """Where an array is on both, the points' is taken to have been interpolated from the cells'."""
    variables, refusal = {"direction": vector(list("xyz"), "direction")}, None
    for where in "Cell", "Point":
        own = {k: v for k, v in arrays(getattr(mesh, f"Get{where}Data")()) if k not in variables}
        try:
            lattice = mesh_lattice(mesh, where, label) if own else None
        except InputError as error:  # triangles' centres form no grid, though their corners may
            lattice, refusal = None, error
        if lattice:
            variables |= {f"{where}/{a}": vector(values, a) for a, values in lattice.axes.items()}
            coords = (*(f"{where}/{axis}" for axis in lattice.axes), "")
            for name, array in own.items():
                dims = (*lattice.axes, component_dim(array.GetNumberOfComponents()))
                variables[name] = Variable.of(on_lattice(lattice, array), dims=dims, coords=coords)
    if len(variables) == 1:
        raise refusal or InputError(f"{label} holds a mesh, but no values on it; save the fields")
    return Catalog(label, variables, notes(mesh))
