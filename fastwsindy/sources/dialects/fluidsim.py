"""fluidsim's `state_phys` files, one a step. The root's `axes` names the dimensions, and the
parameters give the box's sides as `Lx`, `Ly` and `Lz`. The box is periodic, so a step is L / n.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..catalog import Catalog, texts
from ..limits import MOST_POINTS, check_count
from ..views import vector


def describe(catalog: Catalog) -> Catalog | None:
    attrs, dims = catalog.attrs, tuple(texts(catalog.attrs.get("axes")))
    sides: list[Any] = [attrs.get(f"info_simul/params/oper/L{dim}") for dim in dims]
    found = {
        name: replace(variable, dims=dims, coords=())
        for name, variable in catalog.variables.items()
        if name.startswith("state_phys/") and len(variable.shape) == len(dims)
        if name.removeprefix("state_phys/") not in dims
    }
    if "state_phys/time" not in attrs or not found or any(side is None for side in sides):
        return None
    for dim, side, size in zip(dims, sides, next(iter(found.values())).shape, strict=True):
        check_count(size, MOST_POINTS, f"points along {dim}")
        found[dim] = vector(side * np.arange(size) / size, dim)
    return replace(catalog, variables=found, attrs={"time": attrs["state_phys/time"]})
