"""The estimates of a run, as arrays over time."""

from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..solvers.layout import RESIDUAL, THRESHOLD, WINDOWS
from .estimate import Context, Estimate

DIMENSIONS = {
    "time": ("time",),
    "coefficient": ("time", "equation", "term"),
    "stderr": ("time", "equation", "term"),
    "residual": ("time", "equation"),
    "threshold": ("time", "equation"),
    "windows": ("time", "equation"),
    "dropped": ("time",),
}


def tabulate(estimates: list[Estimate]) -> dict[str, Array]:
    """An array for each name in `DIMENSIONS`."""
    rows, terms = np.stack([e._rows for e in estimates]), len(estimates[0]._context.terms)
    return {
        "time": np.array([e.time for e in estimates], float),
        "coefficient": rows[..., :terms],
        "stderr": rows[..., terms : 2 * terms],
        "residual": rows[..., RESIDUAL],
        "threshold": rows[..., THRESHOLD],
        "windows": rows[..., WINDOWS],
        "dropped": np.array([e.dropped for e in estimates], np.int64),
    }


def as_dataset(estimates: list[Estimate], context: Context) -> Any:
    import xarray

    return xarray.Dataset(
        {name: (DIMENSIONS[name], values) for name, values in tabulate(estimates).items()},
        {"equation": list(context.lhs), "term": list(context.terms)},
    )
