"""VTKHDF's images: `PointData/NAME` and `CellData/NAME` are [step, z, y, x, component].

A file without `Steps` lacks the first axis, and a scalar the last. Flat axes may be left out.
"""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, texts
from ..lattices import component_dim, image_axes, with_centres
from ..views import take, vector


def describe(catalog: Catalog) -> Catalog | None:
    if "VTKHDF/Type" not in catalog.attrs:
        return None
    attrs = {k.removeprefix("VTKHDF/"): v for k, v in catalog.attrs.items()}
    stored = {k.removeprefix("VTKHDF/"): v for k, v in catalog.variables.items()}
    if (kind := texts(attrs["Type"])[0]) != "ImageData":
        raise InputError(
            f"{catalog.label} is VTKHDF's {kind}, of which only ImageData is read; save it from "
            "ParaView as .vtu or .vtr files, or after Resample To Image"
        )
    geometry = (attrs.get(key) for key in ("WholeExtent", "Origin", "Spacing", "Direction"))
    edges, clock = image_axes(catalog.label, *geometry), stored.get("Steps/Values")
    found = with_centres(edges) | ({"t": replace(clock, dims=("t",))} if clock else {})
    found["direction"] = vector(list("xyz"), "direction")
    for key, variable in stored.items():
        where, _, name = key.partition("Data/")
        if where not in ("Point", "Cell"):
            continue
        shape = variable.shape[bool(clock) :]
        sizes = tuple(found[f"{where}/{axis}"].shape[0] for axis in edges)
        flat = next(i for i in range(4) if i == 3 or shape[: 3 - i] == sizes[i:])
        dims = ("t",) * bool(clock) + tuple(edges)[flat:]
        coords = tuple(dim if dim == "t" else f"{where}/{dim}" for dim in dims)
        if len(variable.shape) > len(dims):
            dims += (component_dim(variable.shape[-1]),)
        if offsets := stored.get(f"Steps/{where}DataOffsets/{name}"):  # steps may share a record
            variable = take(variable, 0, np.asarray(offsets.values(), int))
        found.setdefault(name, replace(variable, dims=dims, coords=(*coords, "")[: len(dims)]))
    return replace(catalog, variables=found, attrs={})
