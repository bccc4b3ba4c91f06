"""VTKHDF's images: `PointData/NAME` and `CellData/NAME` are [record, z, y, x, component].

A file without `Steps` lacks the first axis, and a scalar the last. Any axis of length 1 may be left
out, and VTK's own writer leaves out all of them. `Steps` has the attribute `NSteps`; its `Values`
are the times, and its `PointDataOffsets/NAME` say which record each step uses. Those lists may be
longer than there are steps.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Index, Variable, texts
from ..lattices import component_dim, image_axes, with_centres
from ..views import take, vector
from ..vtk_marks import MARKS, without_voids


def _with_flat_axes(stored: Variable, sizes: tuple[int, ...]) -> Variable | None:
    """The array with axes of these `sizes` and then one of components, by putting back its axes of
    length 1. None if it has another shape."""
    long = [size for size in stored.shape if size != 1]
    count = sum(size != 1 for size in sizes)
    shape = (*sizes, *(long[count:] or [1]))
    if len(shape) > len(sizes) + 1 or long != [size for size in shape if size != 1]:
        return None

    def carried(
        items: Any, old: tuple[int, ...], new: tuple[int, ...], flat: Any
    ) -> tuple[Any, ...]:
        """Carry one item an axis from the `old` shape to the `new`; `flat` is for length 1."""
        kept = (item for item, size in zip(items, old, strict=True) if size != 1)
        return tuple(flat if size == 1 else next(kept) for size in new)

    def fetch(index: Index) -> Any:
        values = stored.fetch(carried(index, shape, stored.shape, slice(0, 1)))
        return values.reshape(carried(values.shape, stored.shape, shape, 1))

    chunks = carried(stored.chunks, stored.shape, shape, 1) if stored.chunks else stored.chunks
    return replace(stored, shape=shape, fetch=fetch, chunks=chunks)


def _over_steps(stored: Variable, sizes: tuple[int, ...], records: Array) -> Variable | None:
    """[step, z, y, x, component]. An array that has no axis of records is the same at each step."""
    variable = _with_flat_axes(stored, (stored.shape[0], *sizes))
    if variable is None:
        variable = _with_flat_axes(stored, (1, *sizes))
        if variable is None:
            return None
        records = np.zeros_like(records)
    if not ((records >= 0) & (records < variable.shape[0])).all():
        raise EOFError("a step refers to values that it does not have")
    return take(variable, 0, records)


def describe(catalog: Catalog) -> Catalog | None:
    if "VTKHDF/Type" not in catalog.attrs:
        return None
    attrs = {k.removeprefix("VTKHDF/"): v for k, v in catalog.attrs.items()}
    stored = {k.removeprefix("VTKHDF/"): v for k, v in catalog.variables.items()}
    kind = texts(attrs["Type"])[0]
    if kind != "ImageData":
        raise InputError(
            f"{catalog.label} is VTKHDF's {kind}, of which only ImageData is read; save it from "
            "ParaView as .vtu or .vtr files, or after Resample To Image"
        )
    geometry = (attrs.get(key) for key in ("WholeExtent", "Origin", "Spacing", "Direction"))
    edges = image_axes(catalog.label, *geometry)
    variables = with_centres(edges) | {"direction": vector(list("xyz"), "direction")}
    notes = {}
    steps = 0
    if clock := stored.get("Steps/Values"):
        steps = int(np.ravel(attrs.get("Steps/NSteps", clock.shape))[0])
        variables["t"] = vector(clock.values()[:steps], "t")
    elif time := stored.get("FieldData/TimeValue"):
        notes["time"] = time.values()
    for where in "Point", "Cell":
        sizes = tuple(variables[f"{where}/{axis}"].shape[0] for axis in edges)
        dims = ("t", *edges) if clock else tuple(edges)
        coords = (*(dim if dim == "t" else f"{where}/{dim}" for dim in dims), "")
        arrays = {}
        for key in (key for key in stored if key.startswith(f"{where}Data/")):
            name = key.partition("/")[2]
            if clock:
                offsets = stored.get(f"Steps/{where}DataOffsets/{name}")
                records = offsets.values()[:steps].astype(int) if offsets else np.arange(steps)
                array = _over_steps(stored[key], sizes, records)
            else:
                array = _with_flat_axes(stored[key], sizes)
            if array is None:
                raise InputError(
                    f"{key} in {catalog.label} has the shape {stored[key].shape}, but the image "
                    f"has {sizes}; write the file again, or save it as .vti"
                )
            arrays[name] = replace(
                array, dims=(*dims, component_dim(array.shape[-1])), coords=coords
            )
        voids = {name: arrays.pop(name) for name in MARKS if name in arrays}
        for name, array in arrays.items():
            if not name.startswith("vtk"):
                variables.setdefault(name, without_voids(array, voids, where))
    return replace(catalog, variables=variables, attrs=notes)
