"""VTK's files, XML or legacy, through VTK's own readers.

An array is [z, y, x, component], on points or at the centres of cells. The XML readers of images
and rectilinear grids are asked for one array and one box at a time. The rest are read whole.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Index, Variable
from ..lattices import check_extent, component_dim, image_axes, with_centres
from ..limits import check_bytes
from ..missing import UNSTRUCTURED, mesh_refusal
from ..views import vector
from ..vtk_marks import GHOSTS, MARKS, is_void, without_voids
from .vtk_meshes import mesh_catalog
from .vtk_readers import KINDS, arrays, data_on, marks, notes, require_vtk, run, to_numpy

_BOXES = ("ImageData", "RectilinearGrid", "PImageData", "PRectilinearGrid")
_MESHES = ("UnstructuredGrid", "StructuredGrid", "PUnstructuredGrid", "PStructuredGrid")
_LEGACY = ("STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID", "UNSTRUCTURED_GRID")
_IN_BOXES = ("PImageData", "PRectilinearGrid", "PStructuredGrid")  # lists of pieces with extents
_POINT_BYTES = 8  # the least that a reader allocates for each point that a header claims
Load = Callable[[str | None, Any], Any]  # (the one array that is wanted, an extent) -> a grid
Piece = tuple[list[int], Load]  # its extent, and its reader


def _check_header(head: bytes, is_whole: bool) -> None:
    """Refuse a header that claims too much. VTK allocates what is claimed, and ends the process if
    it cannot."""
    text = head.decode(errors="replace")
    counts = []
    for numbers in re.findall(r"""Extent\s*=\s*["']((?:\s*-?\d+){6})""", text):
        extent = [int(word) for word in numbers.split()]
        check_extent(extent)
        counts.append(prod(b - a + 1 for a, b in zip(extent[::2], extent[1::2], strict=True)))
    claims = r"""(?:DIMENSIONS|POINTS|POINT_DATA|NumberOf(?:Points|Cells)\s*=\s*["'])((?: *\d+)+)"""
    counts += [prod(map(int, numbers.split())) for numbers in re.findall(claims, text)]
    if is_whole:
        check_bytes(_POINT_BYTES * max(counts, default=0), "a mesh, which must be read whole,")


def _xml_grid(path: Path, kind: str, only: str | None, extent: Any = None) -> Any:
    """Read an XML file's grid with the array called `only`, or with all if that is None."""
    from vtkmodules import vtkIOXML

    reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader.SetFileName(str(path))
    run(reader, reader.UpdateInformation)
    if only is not None:
        for where in KINDS:
            selection = getattr(reader, f"Get{where}DataArraySelection")()
            selection.DisableAllArrays()
            if selection.ArrayExists(only):
                selection.EnableArray(only)
    return run(reader, lambda: reader.UpdateExtent(extent) if extent else reader.Update())


def _legacy_grid(path: Path) -> Any:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.SetFileName(str(path))
    for what in "Scalars", "Vectors", "Tensors", "Fields":
        getattr(reader, f"ReadAll{what}On")()
    return run(reader, reader.Update)


def _edges(grid: Any, label: str) -> dict[str, Array]:
    if grid.IsA("vtkRectilinearGrid"):
        return {a: to_numpy(getattr(grid, f"Get{a.upper()}Coordinates")()) for a in "zyx"}
    direction = grid.GetDirectionMatrix().GetData()
    return image_axes(label, grid.GetExtent(), grid.GetOrigin(), grid.GetSpacing(), direction)


def _box(extent: Any, where: str) -> tuple[Array, Array]:
    """The first index and the number of points or cells, along k, j and i."""
    low, high = np.reshape(extent, (3, 2))[::-1].T
    return low, np.maximum(high - low + (where == "Point"), 1)


def _read_box(load: Load, name: str, where: str, whole: Any, wanted: list[range]) -> Array:
    """[k, j, i, component], at the indices that are `wanted` within the extent `whole`."""
    ends = [(pick[0], pick[-1] + (where == "Cell")) for pick in reversed(wanted)]
    grid = load(name, np.minimum(ends, np.array(whole[1::2])[:, None]).ravel().tolist())
    data = data_on(grid, where)
    low, shape = _box(grid.GetExtent(), where)
    values = to_numpy((dict(arrays(data)) | marks(data))[name]).reshape(*shape, -1)
    pairs = zip(wanted, low, strict=True)
    return values[tuple(slice(pick[0] - a, pick[-1] - a + 1, pick.step) for pick, a in pairs)]


def _from_owners(pieces: Sequence[Piece], name: str, where: str, wanted: list[range]) -> Array:
    """`_read_box` for pieces that overlap in ghosts, of which VTK's own reader may take either."""
    box: Array | None = None
    for extent, load in pieces:
        low, sizes = _box(extent, where)
        inside = tuple(
            slice(bisect_left(pick, first), bisect_left(pick, first + size))
            for pick, first, size in zip(wanted, low, sizes, strict=True)
        )
        shared = [pick[part] for pick, part in zip(wanted, inside, strict=True)]
        if all(shared):
            values = _read_box(load, name, where, extent, shared)
            is_owned = ~is_void(GHOSTS, _read_box(load, GHOSTS, where, extent, shared), where)
            if box is None:
                shape = (*map(len, wanted), values.shape[-1])
                box = np.full(shape, np.nan, np.result_type(values, np.float32))
            np.copyto(box[inside], values, where=is_owned)
    if box is None:
        raise EOFError("its pieces do not cover it")
    return box


def _variable(like: Any, where: str, whole: Any, axes: str, read: Callable[..., Array]) -> Variable:
    """`read` gives [k, j, i, component] for a range of indices along each axis."""
    start, sizes = _box(whole, where)
    count = like.GetNumberOfComponents()

    def fetch(index: Index) -> Any:
        wanted = [range(a, a + n)[part] for a, n, part in zip(start, sizes, index, strict=False)]
        return read(wanted)[..., index[3]]

    dims = (*axes, component_dim(count))
    coords = (*(f"{where}/{axis}" for axis in axes), "")
    return Variable((*sizes.tolist(), count), to_numpy(like).dtype, fetch, dims, coords=coords)


def _pieces(path: Path, kind: str) -> list[Piece]:
    """The pieces that a parallel file of a structured `kind` lists."""
    return [
        (
            [int(word) for word in piece.attrib["Extent"].split()],
            partial(_xml_grid, path.parent / piece.attrib["Source"], kind.removeprefix("P")),
        )
        for piece in ElementTree.parse(path).iter("Piece")
        if "Source" in piece.attrib
    ]


def _box_catalog(frame: Any, load: Load, pieces: Callable[[], list[Piece]], label: str) -> Catalog:
    """`frame` has the geometry of an image or a rectilinear grid, and need have no arrays."""
    whole = frame.GetExtent()
    edges = _edges(frame, label)
    # The first cell alone is read, to learn which arrays there are.
    first_cell = []
    for low, high in zip(whole[::2], whole[1::2], strict=True):
        first_cell += [low, min(low + 1, high)]
    corner = load(None, first_cell)
    variables = {"direction": vector(list("xyz"), "direction")} | with_centres(edges)
    for where in KINDS:
        data = data_on(corner, where)
        stored = dict(arrays(data)) | marks(data)
        owners = pieces() if GHOSTS in stored else []
        here = {}
        for name, like in stored.items():
            if not owners:
                read = partial(_read_box, load, name, where, whole)
            elif name != GHOSTS:
                read = partial(_from_owners, owners, name, where)
            else:
                continue
            here[name] = _variable(like, where, whole, "".join(edges), read)
        voids = {name: here.pop(name) for name in MARKS if name in here}
        for name, variable in here.items():
            variables.setdefault(name, without_voids(variable, voids, where))
    return Catalog(label, variables, notes(frame))


def _volume_block(path: Path) -> Path:
    """The one file that a list of blocks names beside those of surfaces, as foamToVTK's does."""
    names = (dataset.get("file", "") for dataset in ElementTree.parse(path).iter("DataSet"))
    volumes = [name for name in names if name and not name.endswith((".vtp", ".pvtp", ".vtm"))]
    if len(volumes) != 1:
        raise InputError(
            f"{path} only lists blocks that lie in other files, and {len(volumes)} of them are "
            f"volumes. If one covers the domain, pass its files. Otherwise: {UNSTRUCTURED}"
        )
    block = path.parent / volumes[0]
    if not block.is_file():
        raise InputError(f"{path} lists {block}, which does not exist; put that file beside it")
    return block


def open_vtk(path: Path, head: bytes, is_block: bool = False) -> Catalog:
    match = re.search(rb"""<VTKFile[^>]*?\stype\s*=\s*["'](\w+)|DATASET\s+(\w+)""", head)
    kind = (match[1] or match[2]).decode() if match else ""
    label = str(path)
    if kind.startswith("vtk") and not is_block:  # as all of VTK's composite data sets do
        block = _volume_block(path)
        with block.open("rb") as file:
            return open_vtk(block, file.read(len(head) + 4096), True)
    if kind and kind not in (*_BOXES, *_MESHES, *_LEGACY):
        raise mesh_refusal(label)
    _check_header(head, kind not in _BOXES)
    require_vtk(label)
    legacy = None if kind in (*_BOXES, *_MESHES) else _legacy_grid(path)

    def load(name: str | None, extent: Any) -> Any:
        return legacy or _xml_grid(path, kind, name, extent)

    def pieces() -> list[Piece]:
        return _pieces(path, kind) if kind in _IN_BOXES else []

    if kind == "PStructuredGrid":
        return mesh_catalog([load_piece(None, None) for _, load_piece in pieces()], label)
    frame = load(None if kind in _MESHES else "", None)
    if frame.IsA("vtkPointSet"):
        return mesh_catalog([frame], label)
    return _box_catalog(frame, load, pieces, label)
