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
    attrs = catalog.attrs
    dims = tuple(texts(attrs.get("axes")))
    sides: list[Any] = [attrs.get(f"info_simul/params/oper/L{dim}") for dim in dims]
    described = {}
    for name, variable in catalog.variables.items():
        is_state = name.startswith("state_phys/") and name.removeprefix("state_phys/") not in dims
        if is_state and len(variable.shape) == len(dims):
            described[name] = replace(variable, dims=dims, coords=())
    if "state_phys/time" not in attrs or not described or any(side is None for side in sides):
        return None
    for dim, side, size in zip(dims, sides, next(iter(described.values())).shape, strict=True):
        check_count(size, MOST_POINTS, f"points along {dim}")
        described[dim] = vector(side * np.arange(size) / size, dim)
    return replace(catalog, variables=described, attrs={"time": attrs["state_phys/time"]})
