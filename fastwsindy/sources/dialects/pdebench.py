"""PDEBench: arrays of [sample, time, space...], beside `t-coordinate`, `x-coordinate` and so on.

Its files with a group for each sample need no description.
"""

from dataclasses import replace

from ..catalog import Catalog


def describe(catalog: Catalog) -> Catalog | None:
    variables = catalog.variables
    axes = {a: variables[f"{a}-coordinate"] for a in "txyz" if f"{a}-coordinate" in variables}
    if not {"t", "x"} <= set(axes) or any(len(v.shape) != 1 for v in axes.values()):
        return None
    snapshots, *grid = (variable.shape[0] for variable in axes.values())
    fields = {
        "u" if name == "tensor" else name: replace(v, dims=("run", *axes))
        for name, v in variables.items()
        if list(v.shape[2:]) == grid and snapshots - v.shape[1] in (0, 1)
    }
    coordinates = {dim: replace(variable, dims=(dim,)) for dim, variable in axes.items()}
    return replace(catalog, variables=coordinates | fields) if fields else None
