"""A source with an axis that counts runs, as one catalog for each run."""

import re
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ..catalog import Catalog, Index, Variable
from ..limits import check_count
from .axes import labels
from .fields import choose_fields
from .request import Request

_MOST_RUNS = 10_000


def _one_run(variable: Variable, axis: int, run: int) -> Variable:
    """The axis stays, with length 1, so that the others keep their numbers."""

    def fetch(index: Index) -> Any:
        return variable.fetch((*index[:axis], slice(run, run + 1), *index[axis + 1 :]))

    shape = (*variable.shape[:axis], 1, *variable.shape[axis + 1 :])
    return replace(variable, shape=shape, fetch=fetch)


def split_runs(catalog: Catalog, request: Request, given: int | str) -> list[Catalog]:
    """They share the catalog's resources."""
    chosen = choose_fields(catalog, request)
    lead = catalog.variables[chosen[0]]
    dims, ndim = labels(lead) or (), len(lead.shape)
    if given in dims:
        axis = dims.index(given)
    elif re.fullmatch(r"-?\d+", str(given)) and -ndim <= int(given) < ndim:
        axis = int(given) % ndim
    else:
        names = ", ".join(dims or map(str, range(ndim)))
        raise InputError(f"run_axis (--run-axis) is {given!r}, but the array's axes are {names}")
    count = lead.shape[axis]
    check_count(count, _MOST_RUNS, "runs")

    def place(name: str, variable: Variable) -> int | None:
        """Where a variable has the axis. A smaller bare array, such as an input, has it first."""
        if dims and (own := labels(variable)):
            return own.index(dims[axis]) if dims[axis] in own else None
        if len(variable.shape) == ndim:
            return axis if variable.shape[axis] == count else None
        return 0 if name in chosen and variable.shape[:1] == (count,) else None

    places = {name: place(name, variable) for name, variable in catalog.variables.items()}
    return [
        replace(
            catalog,
            variables={
                name: v if (at := places[name]) is None else _one_run(v, at, run)
                for name, v in catalog.variables.items()
            },
        )
        for run in range(count)
    ]
