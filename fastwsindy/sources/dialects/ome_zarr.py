"""OME-Zarr 0.3 to 0.5: `multiscales` lists the axes and a pyramid, whose first level is finest."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..catalog import Catalog
from ..views import vector


def _transformed(values: Any, axis: int, transformations: list[dict[str, Any]]) -> Any:
    for step in transformations:
        values = values * step["scale"][axis] if "scale" in step else values
        values = values + step["translation"][axis] if "translation" in step else values
    return values


def describe(catalog: Catalog) -> Catalog | None:
    # The image is the store itself or, as bioformats2raw writes it, its group 0.
    for prefix in "", "0/":
        attrs = {
            k.removeprefix(prefix): v for k, v in catalog.attrs.items() if k.startswith(prefix)
        }
        notes = attrs["ome"] if isinstance(attrs.get("ome"), dict) else attrs
        if isinstance(notes.get("multiscales"), list) and "datasets" in notes["multiscales"][0]:
            break
    else:
        return None
    pyramid = notes["multiscales"][0]
    level = pyramid["datasets"][0]
    image = catalog.variables[prefix + level["path"]]
    transformations = [
        *(level.get("coordinateTransformations") or []),
        *(pyramid.get("coordinateTransformations") or []),
    ]
    labels = [channel.get("label") for channel in notes.get("omero", {}).get("channels", [])]
    described = {}
    dims = []
    for i, axis in enumerate(pyramid.get("axes", "tczyx")):
        axis = {"name": axis} if isinstance(axis, str) else axis
        kind = axis.get("type") or {"t": "time", "c": "channel"}.get(axis["name"])
        dim = kind if kind in ("time", "channel") else axis["name"]
        dims.append(dim)
        if kind == "channel":
            if len(labels) == image.shape[i] > 1 and all(labels):
                described[dim] = vector(labels, dim)
        elif any(axis.get("unit") or t["scale"][i] != 1 for t in transformations if "scale" in t):
            # The format demands a scale, so writers put 1, with no unit, where they have none.
            values = _transformed(np.arange(float(image.shape[i])), i, transformations)
            described[dim] = vector(values, dim, axis.get("unit", ""))
    described["u"] = replace(image, dims=tuple(dims))
    return replace(catalog, variables=described)
