"""Dedalus 2 and 3: `tasks/NAME` is [write, component..., space...], with dimension scales."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..catalog import Catalog

_SPECTRAL = (
    "spectral coefficients, not values on a grid; save the tasks with add_task(..., layout='g')"
)


def describe(catalog: Catalog) -> Catalog | None:
    variables = catalog.variables
    tasks = {k.removeprefix("tasks/"): v for k, v in variables.items() if k.startswith("tasks/")}
    if not tasks or "scales/sim_time" not in variables:
        return None
    on_grid = {k: v for k, v in tasks.items() if np.all(v.attrs.get("grid_space", True))}
    if not on_grid:
        raise InputError(f"{catalog.label} holds {_SPECTRAL}")
    # Of the clocks that are attached to the first axis, only this one is the equation's time.
    described = {"t": replace(variables["scales/sim_time"], dims=("t",))}
    for name, task in on_grid.items():
        dims = task.dims or [f"dim_{i}" for i in range(len(task.shape))]
        coords = task.coords[1:]
        described |= {key: variables[key] for key in coords if key in variables}
        described[name] = replace(task, dims=("t", *dims[1:]), coords=("t", *coords))
    spectral = [name for name in tasks if name not in on_grid]
    remark = f"{', '.join(spectral)} left out as spectral coefficients"
    return replace(
        catalog,
        variables=described,
        unread=dict.fromkeys(spectral, _SPECTRAL),
        remarks=(remark,) if spectral else (),
    )
