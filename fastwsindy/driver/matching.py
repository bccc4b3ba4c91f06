"""Other data for equations that were found before: whether they fit, and how they are to be read.

What the data and the user leave unsaid is taken from the run: the geometry; the steps, origin and
order of bare axes, as they were stored; and the periodicity of an axis that is as long as the
run's, unless the data break at its end.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..findings import Cause, Finding, about_reuse
from ..results.estimate import Estimate
from ..results.maps import MapFunction
from ..settings import flag, per_axis
from ..sources.layout.request import Request
from ..sources.reading.seams import breaks_at_its_end
from ..sources.reading.source import Source
from ..sources.units import are_alike
from ..streaming.intake import Intake, Kinds
from ..streaming.velocity import COMPONENTS
from ..terms.library import Library
from ..terms.parse import parse_term
from ..terms.term import TIME, Symbols
from ..weakform.grid import Grid
from .opening import Opening, listed_runs, open_runs, request_for

# A score or a simulation is doubted if a map is known on less than this share of its grid.
LEAST_MAPPED = 0.6

# The options that say how data are read, as for `identify`.
READING = (
    *("variables", "time_axis", "select", "axes", "dx", "dt", "origin", "periodic"),
    *("geometry", "radius", "vorticity", "mend", "max_memory"),
)
_SAME_LENGTH = 1e-4  # an axis is as long as the run's if it is within this share of it
_COVERAGE_POINTS = 128  # along each axis, at which a map is looked at
_OF_THE_RUN = ("geometry", "radius", "vorticity")  # settings that other data inherit


class _Seen(NamedTuple):
    """A first look at the data, as selected."""

    kinds: Kinds
    shape: tuple[int, ...]
    source: Source | None = None  # None for an iterable


def _peeked(snapshots: Iterable[Any]) -> tuple[_Seen, Iterable[Any]]:
    """And all the snapshots, of which one has been taken."""
    rest = iter(snapshots)
    first = next(rest, None)
    if first is None:
        raise InputError("there are no snapshots; if they came from a generator, make it again")
    return _Seen(*Intake.inspect(first, None)), chain([first], rest)


def _looked_at(
    data: Any, request: Request, run: Mapping[str, Any], stack: ExitStack
) -> _Seen | None:
    """None for an iterable. A time axis that the data do not show is the run's, unless the usual
    one alone gives them the run's shape."""

    def opened(time_axis: Any) -> list[Source]:
        return open_runs(data, replace(request, time_axis=time_axis, is_lenient=True), False, stack)

    sources = opened(request.time_axis)
    if not sources:
        return None
    source, told = sources[0], run.get("reading", {})
    if source.time_is_assumed and told.get("time_axis", 0) in range(1, 1 + len(source.axes)):
        both = opened(told["time_axis"])[0], source
        source = max(both, key=lambda option: option.reading()["shape"] == told["shape"])
    kinds = source.kinds(source.fields)
    return _Seen(kinds | dict.fromkeys(source.inputs), source.shape[1:], source)


def evolving(estimate: Estimate) -> dict[str, dict[str, float]]:
    """The equations, without the empty ones of pressures."""
    pressures = estimate._context.ties.get("pressures", ())
    return {lhs: terms for lhs, terms in estimate.equations.items() if lhs not in pressures}


def with_functions(estimate: Estimate, functions: Mapping[str, Any] | None) -> Symbols:
    """Its symbols. A run store holds no code, so the user's functions may have to be given."""
    symbols = estimate._context.symbols
    text = " ".join(chain(*estimate.equations.values()))
    functions = {**symbols.functions, **(functions or {})}
    for name, function in functions.items():
        if not callable(function) and re.search(rf"(?<!\w){name}\(", text):
            raise InputError(
                f"the equations call {name}, and a run store holds no code; in Python, pass it "
                f"again as functions={{{name!r}: function}}"
            )
    return replace(symbols, functions={k: f for k, f in functions.items() if callable(f)})


def _used(estimate: Estimate) -> set[str]:
    symbols, equations = estimate._context.symbols, evolving(estimate)
    terms = (parse_term(name, symbols) for name in chain(equations, *equations.values()))
    return {name for term in terms for name in term.names}


def used_maps(estimate: Estimate) -> dict[str, MapFunction]:
    used = _used(estimate)
    return {
        name: MapFunction(values) for name, values in estimate._context.maps.items() if name in used
    }


def _needed(estimate: Estimate) -> list[str]:
    """The fields and inputs that the data must have."""
    symbols = estimate._context.symbols
    used = _used(estimate)
    if "vorticity" in estimate.settings:  # the velocity is computed, not read
        used -= set(COMPONENTS)
    return [name for name in (*symbols.fields, *symbols.inputs) if name in used]


def _check_fields(needed: list[str], kinds: Kinds, is_renamed: bool) -> None:
    """A lone field that `is_renamed` takes the equation's name."""
    intake = Intake(kinds, 1)
    present = intake.fields + intake.scalars
    is_the_one = is_renamed and len(present) == len(needed)
    lacking = [name for name in needed if name not in present]
    if lacking and not is_the_one:
        raise InputError(
            f"the equations need {', '.join(needed)}, and the data have "
            f"{', '.join(present)}, without {', '.join(lacking)}; choose or "
            f"confirm them with variables (--var), or pass a dict with the equations' names"
        )


def _axes(seen: _Seen, run: Sequence[str], given: Sequence[str]) -> Sequence[str]:
    source = seen.source
    is_named = source and (not source.is_bare or any(source.has_coordinate[1:]))
    axes = given or (source.axes if source and is_named else run)
    if len(seen.shape) != len(run):
        raise InputError(
            f"the equations are in {len(run)}D ({', '.join(run)}), and the data in "
            f"{len(seen.shape)}D, with snapshots of shape {seen.shape}; give data with the same "
            f"axes, or check {flag('time_axis')}"
        )
    if sorted(axes) != sorted(run):
        raise InputError(
            f"the equations have the axes {', '.join(run)}, and the data {', '.join(axes)}; if "
            f"those are the same, name the data's in array order with {flag('axes')}"
        )
    return axes


def _reading(settings: Mapping[str, Any] | None, ndim: int) -> dict[str, Any]:
    """As `Source.reading` gives it. An iterable, or a run of an earlier release, has none."""
    plain = {"starts": [0] * (1 + ndim), "strides": [1] * (1 + ndim), "units": [""] * (1 + ndim)}
    return plain | dict(settings or {})


def _grid_from(
    run: Mapping[str, Any], seen: _Seen, order: list[int], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings about the grid that the data do not give. `order` has the run's axis for each
    of theirs, with time as axis 0."""
    source, ndim = seen.source, len(seen.shape)
    theirs = _reading(run.get("reading"), ndim)
    ours = _reading(source.reading() if source else None, ndim)
    stored = np.divide([run["dt"], *run["dx"]], theirs["strides"])
    first = np.r_[0, run.get("origin", [0] * ndim)] - stored * theirs["starts"]
    steps = stored[order]
    lacking = source.lacks_step if source else [True] * (1 + ndim)
    if source:
        for i, spacing in enumerate(source.spacings):
            if not lacking[i]:
                steps[i] = spacing.step / ours["strides"][i]
    if not source and "dx" in given:
        steps[1:] = per_axis("dx", tuple(np.ravel(given["dx"])), ndim)
    grid: dict[str, Any] = {}
    if lacking[0]:
        grid["dt"] = float(steps[0])
    if any(lacking[1:]):
        grid["dx"] = steps[1:].tolist()
    if not (source and any(source.has_coordinate[1:])):
        grid["origin"] = (first[order] + steps * ours["starts"])[1:].tolist()

    def wraps(axis: int) -> bool:
        i, step = order[1 + axis] - 1, steps[1 + axis] * ours["strides"][1 + axis]
        sizes = seen.shape[axis], seen.shape[axis] - 1  # they may repeat their first point
        length = run["shape"][i] * run["dx"][i]
        size = next((n for n in sizes if isclose(n * step, length, rel_tol=_SAME_LENGTH)), 0)
        if not (size and run["periodic"][i]):
            return False
        if not source:
            return True
        fields = source.fields.values()
        return not any(breaks_at_its_end(field, axis, size, source.middle()) for field in fields)

    if "periodic" not in given:
        grid["periodic"] = [wraps(axis) for axis in range(ndim)]
    return grid


def _about_units(run: Mapping[str, Any], source: Source, order: list[int]) -> Iterator[Finding]:
    theirs = _reading(run.get("reading"), len(source.axes))["units"]
    for name, i, ours in zip((TIME, *source.axes), order, source.reading()["units"], strict=True):
        if not are_alike(ours, theirs[i]):
            yield Cause.OTHER_UNITS.finding(None, name, ours=ours, theirs=theirs[i])


def matched(
    estimate: Estimate, run_source: str, data: Any, how: Opening
) -> tuple[Any, Opening, list[Finding]]:
    """The data; `how`, with what is taken from the run; and the doubts about using it for them.

    `how.settings` has the left-hand sides and the library, by which arrays are chosen.
    """
    run = estimate.settings
    given = {k: v for k, v in how.settings.items() if v is not None}
    request = request_for(how.variables, how.time_axis, how.run_axis, how.select, given)
    items = listed_runs(data) if how.runs else [data]
    doubts = about_reuse(estimate.varying, estimate.time, estimate.findings)
    with ExitStack() as stack:
        seen = _looked_at(items[0], request, run, stack)
        if not seen:
            seen, items[0] = _peeked(items[0])
        axes = _axes(seen, run["axes"], request.axes)
        lone, *others = seen.kinds
        is_known = lone == "u" or repr(lone) in run_source or how.variables
        _check_fields(_needed(estimate), seen.kinds, bool(is_known and not others))
        order = [0, *(1 + run["axes"].index(axis) for axis in axes)]
        settings = {"axes": axes, **{key: run[key] for key in _OF_THE_RUN if key in run}}
        how = how._replace(settings=settings | _grid_from(run, seen, order, given) | given)
        source = seen.source
        if source:
            how = how._replace(time_axis=source.reading().get("time_axis", how.time_axis))
            if "dx" not in given and "dt" not in given:
                doubts += _about_units(run, source, order)
    return items if how.runs else items[0], how, doubts


def about_coverage(estimate: Estimate, grid: Grid, axes: Sequence[str]) -> Iterator[Finding]:
    """Of the maps that the equations use. Refuses a grid on which one is not known at all."""
    thinned = (points[:: 1 + points.size // _COVERAGE_POINTS] for points in grid.points)
    places = dict(zip(axes, np.ix_(*thinned), strict=True))
    for name, function in used_maps(estimate).items():
        known = np.isfinite(function(*(places[axis] for axis in estimate._context.symbols.axes)))
        if not known.any():
            raise InputError(
                f"the map {name} is not known at any point of these data; check their "
                f"coordinates, or give {flag('origin')}"
            )
        if known.mean() < LEAST_MAPPED:
            yield Cause.PARTLY_MAPPED.finding(None, name, share=1 - known.mean())


def asking(
    options: Mapping[str, Any], allowed: Sequence[str], lhs: Iterable[str], library: Library
) -> Opening:
    """From the user's `options`, which must be among the `allowed` ones."""
    unknown = [name for name in options if name not in allowed]
    if unknown:
        raise TypeError(f"unknown option {unknown[0]!r}; the options are {', '.join(allowed)}")
    settings = {**options, "lhs": list(lhs), "library": library}
    variables, time_axis, run_axis, select, runs = (
        settings.pop(name, None) for name in Opening._fields[:-1]
    )
    return Opening(variables, time_axis, run_axis, select, bool(runs), settings)
