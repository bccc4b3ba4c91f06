"""VTK's image and rectilinear grids, XML or legacy, through VTK's own readers.

An array is [z, y, x, component], on points or at the centres of cells. The XML readers are asked
for one array and one box at a time. A legacy file can only be read whole.
"""

import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Index, Variable
from ..views import vector
from .missing import UNSTRUCTURED, mesh_refusal, needs_extra

_LOCK = threading.Lock()
_KINDS = ("Point", "Cell")
_XML = ("ImageData", "RectilinearGrid", "PImageData", "PRectilinearGrid")


def _numpy(array: Any) -> Array:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.asarray(vtk_to_numpy(array))


def _run(reader: Any, step: Callable[[], object]) -> Any:
    """VTK reports a damaged file in a message, and carries on."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    with _LOCK:
        before, messages = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        vtkOutputWindow.SetInstance(messages)
        try:
            step()
        finally:
            vtkOutputWindow.SetInstance(before)
    if fault := re.search(r"(?i)error.*\n(?:\w+ \(\w+\): )?(.*)", messages.GetOutput()):
        raise EOFError(fault[1] or fault[0])
    return reader.GetOutput()


def _xml_grid(path: Path, kind: str, only: str | None, extent: Any = None) -> Any:
    """With the array called `only`, or with all if that is None."""
    from vtkmodules import vtkIOXML

    reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader.SetFileName(str(path))
    _run(reader, reader.UpdateInformation)
    for where in _KINDS if only is not None else ():
        selection = getattr(reader, f"Get{where}DataArraySelection")()
        selection.DisableAllArrays()
        if selection.ArrayExists(only):
            selection.EnableArray(only)
    return _run(reader, lambda: reader.UpdateExtent(extent) if extent else reader.Update())


def _legacy_grid(path: Path) -> Any:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.SetFileName(str(path))
    for what in "Scalars", "Vectors", "Tensors", "Fields":
        getattr(reader, f"ReadAll{what}On")()
    return _run(reader, reader.Update)


def _edges(grid: Any) -> dict[str, Array]:
    if grid.IsA("vtkRectilinearGrid"):
        return {a: _numpy(getattr(grid, f"Get{a.upper()}Coordinates")()) for a in "zyx"}
    extent, origin, steps = grid.GetExtent(), grid.GetOrigin(), grid.GetSpacing()
    lines = {
        a: origin[i] + steps[i] * np.arange(extent[2 * i], extent[2 * i + 1] + 1)
        for i, a in enumerate("xyz")
    }
    return dict(reversed(lines.items()))


def _arrays(data: Any) -> Iterator[tuple[str, Any]]:
    arrays = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    named = ((array.GetName() or "u", array) for array in arrays if array is not None)
    return ((name, array) for name, array in named if not name.startswith("vtk"))


def _variable(name: str, like: Any, where: str, whole: Any, load: Any) -> Variable:
    def box(extent: Any) -> tuple[Array, Array]:
        """The first index and the size along z, y and x."""
        low, high = np.reshape(extent, (3, 2))[::-1].T
        return low, np.maximum(high - low + (where == "Point"), 1)

    (start, sizes), count = box(whole), like.GetNumberOfComponents()

    def fetch(index: Index) -> Any:
        wanted = [range(a, a + n)[part] for a, n, part in zip(start, sizes, index, strict=False)]
        ends = [(own[0], own[-1] + (where == "Cell")) for own in reversed(wanted)]
        grid = load(name, np.minimum(ends, np.array(whole[1::2])[:, None]).ravel().tolist())
        low, shape = box(grid.GetExtent())
        values = _numpy(dict(_arrays(getattr(grid, f"Get{where}Data")()))[name])
        inside = (slice(w[0] - a, w[-1] - a + 1, w.step) for w, a in zip(wanted, low, strict=True))
        return values.reshape(*shape, count)[(*inside, index[3])]

    dims = (*"zyx", "direction" if count == 3 else "component")
    coords = (*(f"{where}/{axis}" for axis in "zyx"), "")
    return Variable((*sizes.tolist(), count), _numpy(like).dtype, fetch, dims, coords=coords)


def open_vtk(path: Path, head: bytes) -> Catalog:
    found = re.search(rb"""<VTKFile[^>]*?\stype\s*=\s*["'](\w+)|DATASET\s+(\w+)""", head)
    kind = (found[1] or found[2]).decode() if found else ""
    if kind.startswith("vtk"):  # as all of VTK's composite data sets do
        raise InputError(
            f"{path} only lists blocks that lie in other files. If one block is an image or a "
            f"rectilinear grid, pass its files. Otherwise: {UNSTRUCTURED}"
        )
    if kind and kind not in (*_XML, "STRUCTURED_POINTS", "RECTILINEAR_GRID"):
        raise mesh_refusal(str(path))
    try:
        import vtkmodules.vtkCommonCore  # noqa: F401
    except ImportError:
        raise needs_extra(str(path), "VTK") from None
    legacy = None if kind in _XML else _legacy_grid(path)

    def load(name: str | None, extent: Any) -> Any:
        return legacy or _xml_grid(path, kind, name, extent)

    frame = load("", None)
    whole = frame.GetExtent()
    corner = load(None, [min(whole[i - i % 2] + i % 2, whole[i]) for i in range(6)])
    variables = {"direction": vector(list("xyz"), "direction")}
    for axis, edges in _edges(frame).items():
        centres = (edges[1:] + edges[:-1]) / 2 if edges.size > 1 else edges
        variables |= {f"Point/{axis}": vector(edges, axis), f"Cell/{axis}": vector(centres, axis)}
    for where in _KINDS:
        for name, like in _arrays(getattr(corner, f"Get{where}Data")()):
            variables.setdefault(name, _variable(name, like, where, whole, load))
    notes = {name: _numpy(array).copy() for name, array in _arrays(frame.GetFieldData())}
    return Catalog(
        str(path), variables, {"time" if k == "TimeValue" else k: v for k, v in notes.items()}
    )
