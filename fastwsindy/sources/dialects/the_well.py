"""The Well: `t{order}_fields/NAME` is [trajectory, time, space..., component...].

A field lacks the first axis if it is not `sample_varying`, and the second if not `time_varying`.
Along a spatial axis on which it is not `dim_varying` it has length 1. The two axes of a tensor's
components may be stored as one.
"""

import re
from dataclasses import replace

from ...errors import InputError
from ..catalog import Catalog, Variable, texts
from ..views import vector


def _leading(variable: Variable) -> list[str]:
    varies = {"run": "sample_varying", "time": "time_varying"}
    return [dim for dim, key in varies.items() if variable.attrs.get(key, True)]


def describe(catalog: Catalog) -> Catalog | None:
    space = texts(catalog.attrs.get("dimensions/spatial_dims"))
    variables = catalog.variables
    if not space or "dimensions/time" not in variables:
        return None
    described = {"direction": vector(space, "direction")}
    for dim in "time", *space:
        stored = variables[f"dimensions/{dim}"]
        if dim != "time" and len(stored.shape) > 1:
            raise InputError(
                f"the coordinate {dim} of {catalog.label} changes between trajectories or in time; "
                "pass one trajectory's arrays to identify, in a dict with its coordinates"
            )
        described[dim] = replace(stored, dims=("run", dim)[-len(stored.shape) :])
    for key, variable in variables.items():
        group, _, name = key.partition("/")
        if order := re.fullmatch(r"t(\d)_fields", group):
            dims = (*_leading(variable), *space, *["direction"] * int(order[1]))
        elif group == "scalars":
            dims = (*_leading(variable), "one")[: len(variable.shape)]
        else:
            continue
        if order and order[1] == "2" and len(dims) == len(variable.shape) + 1:
            dims = (*dims[:-2], "pair")
            described["pair"] = vector([a + b for a in space for b in space], "pair")
        if len(dims) == len(variable.shape):
            described[name] = replace(variable, dims=dims)
        elif order:
            raise InputError(
                f"{key} in {catalog.label} has shape {variable.shape}, but should have the axes "
                f"{', '.join(dims)}; mend its attributes sample_varying and time_varying"
            )
    grid_type = "".join(texts(catalog.attrs.get("grid_type", "cartesian"))).lower()
    return replace(
        catalog, variables=described, geometry="" if grid_type == "cartesian" else grid_type
    )
