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
    """The axis that evidently counts runs: one that is named as such, or a first axis before time
    if all after time have coordinates."""
    lead = catalog.variables[name]
    if dims := labels(lead):
        named = (i for i, dim in enumerate(dims) if is_run(dim) and dim != request.time_axis)
        return next((i for i in named if lead.shape[i] > 1 and lead.rank > 2), None)
    if (
        request.dx is not None
        or request.time_axis not in (None, 1, "1")
        or lead.rank < 3
        or len(request.axes) == lead.rank - 1
        or catalog.time_axis == 0
    ):
        return None
    clues = find_clues(catalog, name)
    clock = clues.pop("t", None)
    lengths = sorted(clue.length for clue in clues.values())
    time_is_second = (
        clock is not None
        and clock.length - lead.shape[1] in (0, 1)
        and clock.length != lead.shape[0]
    )
    has_coordinates = lengths == sorted(n for n in lead.shape[2:] if n > 1)
    return 0 if time_is_second and has_coordinates and lead.shape[0] > 1 else None


def split_runs(catalog: Catalog, request: Request) -> list[Catalog]:
    """A catalog for each run. They share the resources of the one that is given."""
    chosen = choose_fields(catalog, request)
    lead = catalog.variables[chosen[0]]
    if request.run_axis is not None:
        axis = required_axis("run_axis", request.run_axis, lead)
    else:
        evident = _evident_axis(catalog, chosen[0], request)
        if evident is None:
            return [catalog]
        axis = evident
        catalog = replace(catalog, remarks=(*catalog.remarks, f"axis {axis} counts the runs"))
    dims = labels(lead) or ()
    count = lead.shape[axis]
    check_count(count, _MOST_RUNS, "runs")

    def place(name: str, variable: Variable) -> int | None:
        """Where a variable has the axis. A smaller bare array, such as an input, has it first."""
        variable_dims = labels(variable)
        if dims and variable_dims:
            return variable_dims.index(dims[axis]) if dims[axis] in variable_dims else None
        if len(variable.shape) == len(lead.shape):
            return axis if variable.shape[axis] == count else None
        return 0 if name in chosen and variable.shape[:1] == (count,) else None

    places = {name: place(name, variable) for name, variable in catalog.variables.items()}

    def one_run(run: int) -> Catalog:
        variables = dict(catalog.variables)
        for name, run_axis in places.items():
            if run_axis is not None:
                variables[name] = pick(variables[name], run_axis, run)
        return replace(catalog, variables=variables)

    return [one_run(run) for run in range(count)]


def selected_runs(runs: list[Catalog], request: Request) -> tuple[list[Catalog], Request]:
    """The runs that `select` asks for as `run`, and what is left of the request."""
    select = dict(request.select or {})
    if len(runs) < 2 or "run" not in select:
        return runs, request
    wanted = selected("run", select.pop("run"), len(runs))
    return [runs[i] for i in wanted], replace(request, select=select)
