"""py-pde's `FileStorage`: `data` is [time, component..., space...], at the centres of cells.

The attribute `field_attributes` describes the field and its grid, as JSON inside JSON. A collection
lists its `fields`, whose components follow one another along the second axis.
"""

import json
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..catalog import Catalog
from ..views import take, vector

_RANKS = {"ScalarField": 0, "VectorField": 1, "Tensor2Field": 2}


def _label(stored: str | None) -> str | None:
    """A field's label. It is the user's text, so it is unquoted once and no more."""
    is_quoted = stored and (stored[0] == '"' or stored == "null")
    return json.loads(str(stored)) if is_quoted else stored


def _unpacked(value: Any) -> Any:
    """A value from JSON, with any JSON inside its strings parsed too."""
    if isinstance(value, dict):
        return {k: _label(item) if k == "label" else _unpacked(item) for k, item in value.items()}
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    if isinstance(value, str) and (value.startswith(("{", "[", '"')) or value == "null"):
        return _unpacked(json.loads(value))
    return value


def _bounds(grid: dict[str, Any]) -> dict[str, Any]:
    if "radius" in grid:
        radii = [0, *np.ravel(grid["radius"])][-2:]  # a single radius is the outer one
        return {"r": radii, "z": grid["bounds_z"]} if "bounds_z" in grid else {"r": radii}
    return dict(zip("xyz", grid.get("bounds") or [(0, n) for n in grid["shape"]], strict=False))


def describe(catalog: Catalog) -> Catalog | None:
    variables, attrs = catalog.variables, catalog.attrs
    if "field_attributes" not in attrs or not {"data", "times"} <= set(variables):
        return None
    description = _unpacked(attrs["field_attributes"])
    data, times = variables["data"], variables["times"]
    fields = description.get("fields") or [description]
    bounds = _bounds(fields[0]["grid"])
    count = int(attrs.get("data_length", times.shape[0]))
    if count < times.shape[0]:
        data, times = (take(variable, 0, np.arange(count)) for variable in (data, times))
    described = {"t": replace(times, dims=("t",))}
    for (axis, (low, high)), size in zip(bounds.items(), data.shape[-len(bounds) :], strict=True):
        described[axis] = vector(low + (high - low) * (np.arange(size) + 0.5) / size, axis)
    extra = data.shape[1 : -len(bounds)]
    # Curved grids store the directions along which nothing changes as well.
    directions = list(bounds) if "r" not in bounds else ["r", "z", "phi"]
    geometry = "polar" if "r" in bounds else ""
    if "Spher" in fields[0]["grid"]["class"]:
        geometry, directions = "spherical", ["r", "theta", "phi"]
    elif list(bounds) == ["r"]:
        directions = ["r", "phi"]
    if "fields" in description:
        names = []
        for i, field in enumerate(fields):
            default = "uvw"[i] if len(fields) <= 3 else f"u{i}"
            for component in product(directions, repeat=_RANKS[field["class"]]):
                names.append((field.get("label") or default) + "".join(component))
        described["field"] = vector(names, "field")
        name = "data"
        dims = ["field"]
    else:
        described["direction"] = vector(directions, "direction")
        name = description.get("label") or "u"
        dims = ["direction"] * len(extra)
    described[name] = replace(data, dims=("t", *dims, *bounds))
    return replace(catalog, variables=described, attrs={}, geometry=geometry)
