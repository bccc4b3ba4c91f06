"""PDEBench: arrays of [sample, time, space...], beside `t-coordinate`, `x-coordinate` and so on.

The incompressible flows have only `t`, as [sample, time], and a last axis of components.
Files with a group for each sample need no description.
"""

from dataclasses import replace

from ..catalog import Catalog


def _incompressible(catalog: Catalog) -> Catalog | None:
    clock, velocity = (catalog.variables.get(name) for name in ("t", "velocity"))
    if not (clock and velocity and velocity.shape[:2] == clock.shape and len(velocity.shape) > 3):
        return None
    grid = velocity.shape[2:-1]
    space = (*"xyz"[: len(grid)], "component")
    dims = {velocity.shape[:-1]: ("run", "t", *space), (clock.shape[0], *grid): ("run", *space)}
    fields = {
        name: replace(v, dims=dims[v.shape[:-1]])
        for name, v in catalog.variables.items()
        if v.shape[:-1] in dims
    }
    described = catalog.variables | fields | {"t": replace(clock, dims=("run", "t"))}
    return replace(catalog, variables=described) if velocity.shape[-1] == len(grid) else None


def describe(catalog: Catalog) -> Catalog | None:
    variables = catalog.variables
    axes = {a: variables[f"{a}-coordinate"] for a in "txyz" if f"{a}-coordinate" in variables}
    if not {"t", "x"} <= set(axes) or any(len(v.shape) != 1 for v in axes.values()):
        return _incompressible(catalog)
    snapshots, *grid = (variable.shape[0] for variable in axes.values())
    fields = {
        "u" if name == "tensor" else name: replace(v, dims=("run", *axes))
        for name, v in variables.items()
        if list(v.shape[2:]) == grid and snapshots - v.shape[1] in (0, 1)
    }
    coordinates = {dim: replace(variable, dims=(dim,)) for dim, variable in axes.items()}
    return replace(catalog, variables=coordinates | fields) if fields else None
