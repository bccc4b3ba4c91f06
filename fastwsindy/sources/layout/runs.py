"""A source with an axis that counts runs, as one catalog for each run."""

from dataclasses import replace

from ..catalog import Catalog, Variable
from ..limits import check_count
from ..names import is_run
from ..views import pick
from .axes import labels, required_axis
from .clues import find_clues
from .fields import choose_fields
from .request import Request, selected

_MOST_RUNS = 100_000


def _evident_axis(catalog: Catalog, name: str, request: Request) -> int | None:
    """One that is named as such; or one before time, if all after it have coordinates."""
    lead = catalog.variables[name]
    if dims := labels(lead):
        found = (i for i, dim in enumerate(dims) if is_run(dim) and dim != request.time_axis)
        return next((i for i in found if lead.shape[i] > 1 and lead.rank > 2), None)
    if (
        request.dx is not None
        or request.time_axis not in (None, 1, "1")
        or lead.rank < 3
        or len(request.axes) == lead.rank - 1
        or catalog.time_axis == 0
    ):
        return None
    clues = find_clues(catalog, name)
    clock, rulers = clues.pop("t", None), sorted(clue.length for clue in clues.values())
    is_second = (
        clock is not None
        and clock.length - lead.shape[1] in (0, 1)
        and clock.length != lead.shape[0]
    )
    return (
        0
        if is_second and rulers == sorted(n for n in lead.shape[2:] if n > 1) and lead.shape[0] > 1
        else None
    )


def split_runs(catalog: Catalog, request: Request) -> list[Catalog]:
    """They share the catalog's resources."""
    chosen = choose_fields(catalog, request)
    lead = catalog.variables[chosen[0]]
    if request.run_axis is not None:
        axis = required_axis("run_axis", request.run_axis, lead)
    elif (evident := _evident_axis(catalog, chosen[0], request)) is None:
        return [catalog]
    else:
        axis = evident
        catalog = replace(catalog, remarks=(*catalog.remarks, f"axis {axis} counts the runs"))
    dims, count = labels(lead) or (), lead.shape[axis]
    check_count(count, _MOST_RUNS, "runs")

    def place(name: str, variable: Variable) -> int | None:
        """Where a variable has the axis. A smaller bare array, such as an input, has it first."""
        if dims and (own := labels(variable)):
            return own.index(dims[axis]) if dims[axis] in own else None
        if len(variable.shape) == len(lead.shape):
            return axis if variable.shape[axis] == count else None
        return 0 if name in chosen and variable.shape[:1] == (count,) else None

    places = {name: place(name, variable) for name, variable in catalog.variables.items()}
    return [
        replace(
            catalog,
            variables={
                name: v if (at := places[name]) is None else pick(v, at, run)
                for name, v in catalog.variables.items()
            },
        )
        for run in range(count)
    ]


def selected_runs(runs: list[Catalog], request: Request) -> tuple[list[Catalog], Request]:
    """Those that `select` asks for as `run`, and what is left of the request."""
    select = dict(request.select or {})
    if len(runs) < 2 or "run" not in select:
        return runs, request
    wanted = selected("run", select.pop("run"), len(runs))
    return [runs[i] for i in wanted], replace(request, select=select)
