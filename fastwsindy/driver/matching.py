"""Other data for equations that were found before: whether they fit, and how they are to be read.

What the data and the user leave unsaid is taken from the run: steps, the names of bare axes, the
geometry; and the origin and periodicity of an axis that is as long as the run's.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from math import isclose
from typing import Any, NamedTuple

from ..errors import InputError
from ..results.estimate import Estimate
from ..settings import flag
from ..sources.reading.source import Source
from ..streaming.intake import Intake, Kinds
from ..streaming.velocity import COMPONENTS
from ..terms.library import Library
from ..terms.parse import parse_term
from ..terms.term import Symbols
from .opening import Opening, listed_runs, open_runs, request_for

# The options that say how data are read, as for `identify`.
READING = (
    *("variables", "time_axis", "select", "axes", "dx", "dt", "origin", "periodic"),
    *("geometry", "radius", "vorticity", "max_memory"),
)
_SAME_LENGTH = 1e-4  # relatively
_OF_THE_RUN = ("geometry", "radius", "vorticity")


class _Seen(NamedTuple):
    """A first look at the data. A step is None where they give none."""

    kinds: Kinds
    shape: tuple[int, ...]
    axes: tuple[str, ...] | None  # None if they are bare
    steps: list[float | None]  # time first
    has_coordinate: list[bool]


def _of_a_source(source: Source) -> _Seen:
    kinds = {name: field.is_complex for name, field in source.fields.items()}
    pairs = zip(source.spacings, source.lacks_step, strict=True)
    has_coordinate = [values is not None for _, values in source.coordinates()[1:]]
    return _Seen(
        kinds | dict.fromkeys(source.inputs),
        source.shape[1:],
        None if source.is_bare and not any(has_coordinate) else source.axes,
        [None if is_lacking else own.step for own, is_lacking in pairs],
        has_coordinate,
    )


def _peeked(snapshots: Iterable[Any]) -> tuple[_Seen, Iterable[Any]]:
    """And all the snapshots, of which one has been taken."""
    rest = iter(snapshots)
    if (first := next(rest, None)) is None:
        raise InputError("there are no snapshots; if they came from a generator, make it again")
    kinds, shape = Intake.inspect(first, None)
    seen = _Seen(kinds, shape, None, [None] * (1 + len(shape)), [False] * len(shape))
    return seen, chain([first], rest)


def evolving(estimate: Estimate) -> dict[str, dict[str, float]]:
    """The equations, without the empty ones of pressures."""
    pressures = estimate._context.ties.get("pressures", ())
    return {lhs: own for lhs, own in estimate.equations.items() if lhs not in pressures}


def with_functions(estimate: Estimate, functions: Mapping[str, Any] | None) -> Symbols:
    """Its symbols. A run store holds no code, so the user's functions may have to be given."""
    symbols, text = estimate._context.symbols, " ".join(chain(*estimate.equations.values()))
    functions = {**symbols.functions, **(functions or {})}
    for name in (name for name, own in functions.items() if not callable(own)):
        if re.search(rf"(?<!\w){name}\(", text):
            raise InputError(
                f"the equations call {name}, and a run store holds no code; in Python, pass it "
                f"again as functions={{{name!r}: function}}"
            )
    return replace(symbols, functions={k: f for k, f in functions.items() if callable(f)})


def _needed(estimate: Estimate) -> list[str]:
    """The fields and inputs that the data must have."""
    symbols, equations = estimate._context.symbols, evolving(estimate)
    terms = (parse_term(name, symbols) for name in chain(equations, *equations.values()))
    used = {name for term in terms for name in term.names}
    used -= {*COMPONENTS} if "vorticity" in estimate.settings else set()
    return [name for name in (*symbols.fields, *symbols.inputs) if name in used]


def _check_fields(needed: list[str], kinds: Kinds, is_renamed: bool) -> None:
    """A lone field that `is_renamed` takes the equation's name."""
    own = Intake(kinds, 1)
    is_the_one = is_renamed and len(own.fields) + len(own.scalars) == len(needed)
    if (lacking := [n for n in needed if n not in own.fields + own.scalars]) and not is_the_one:
        raise InputError(
            f"the equations need {', '.join(needed)}, and the data have "
            f"{', '.join(own.fields + own.scalars)}, without {', '.join(lacking)}; choose or "
            f"confirm them with variables (--var), or pass a dict with the equations' names"
        )


def _axes(seen: _Seen, run: Sequence[str], given: Sequence[str]) -> Sequence[str]:
    axes = given or seen.axes or run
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


def _from_the_run(seen: _Seen, run: Mapping[str, Any], axes: Sequence[str]) -> dict[str, Any]:
    """Settings that the data do not give."""
    order = [run["axes"].index(axis) for axis in axes]
    dx, shape, wraps = ([run[key][i] for i in order] for key in ("dx", "shape", "periodic"))
    found = {"axes": axes, **{key: run[key] for key in _OF_THE_RUN if key in run}}
    if seen.steps[0] is None:
        found["dt"] = run["dt"]
    steps = [own or theirs for own, theirs in zip(seen.steps[1:], dx, strict=True)]
    if None in seen.steps[1:]:
        found["dx"] = steps
    if "origin" in run and list(seen.shape) == shape and not any(seen.has_coordinate):
        found["origin"] = [run["origin"][i] for i in order]
    found["periodic"] = [  # the data may repeat their first point at the end
        is_periodic and any(isclose(n * h, size * step, rel_tol=_SAME_LENGTH) for n in (m, m - 1))
        for is_periodic, size, step, m, h in zip(wraps, shape, dx, seen.shape, steps, strict=True)
    ]
    return found


def matched(estimate: Estimate, source: str, data: Any, how: Opening) -> tuple[Any, Opening]:
    """The data, and `how` with what is taken from the run, which read that `source`.

    `how.settings` has the left-hand sides and the library, by which arrays are chosen.
    """
    given = {key: value for key, value in how.settings.items() if value is not None}
    request = request_for(how.variables, how.time_axis, how.run_axis, how.select, given)
    items = listed_runs(data) if how.runs else [data]
    with ExitStack() as stack:
        if sources := open_runs(items[0], replace(request, is_lenient=True), False, stack):
            seen = _of_a_source(sources[0])
        else:
            seen, items[0] = _peeked(items[0])
    axes = _axes(seen, estimate.settings["axes"], request.axes)
    lone, *others = seen.kinds
    is_known = lone == "u" or repr(lone) in source or how.variables
    _check_fields(_needed(estimate), seen.kinds, bool(is_known and not others))
    settings = _from_the_run(seen, estimate.settings, axes) | given
    return items if how.runs else items[0], how._replace(settings=settings)


def asking(
    options: Mapping[str, Any], allowed: Sequence[str], lhs: Iterable[str], library: Library
) -> Opening:
    """From the user's `options`, which must be among the `allowed` ones."""
    if unknown := [name for name in options if name not in allowed]:
        raise TypeError(f"unknown option {unknown[0]!r}; the options are {', '.join(allowed)}")
    settings = {**options, "lhs": list(lhs), "library": library}
    variables, time_axis, run_axis, select, runs = (
        settings.pop(name, None) for name in Opening._fields[:-1]
    )
    return Opening(variables, time_axis, run_axis, select, bool(runs), settings)
