"""Parts that each hold one snapshot or several, joined along a new first axis.

A part is a file or a group. It is opened when it is read, and stays open until another is.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...findings import Cause, Finding
from ...runtime.arrays import Array, concatenated
from ..catalog import Catalog, Index, NoFields, Variable, interpreting, reading
from ..layout.axes import labels
from ..layout.request import Request
from ..names import letter_of, short
from ..views import vector
from .clocks import Timing, mismatch, on_one_clock, timing
from .grids import Grid, is_grid
from .survey import Contents, Survey, survey, wanted_fields

_MOST_REMEMBERED = 2**17  # summaries of parts, past which all are forgotten


class Part(NamedTuple):
    label: str
    open: Callable[[], Catalog]
    stamp: Hashable = None  # what changes if the part does
    is_at_hand: bool = False  # opening it reads nothing


class _Summary(NamedTuple):
    """What a part holds. It has a `timing` if it was asked for one."""

    contents: Contents
    timing: Timing | None = None
    doubts: tuple[Finding, ...] = ()


# A growing record asks for every part's times at each poll.
_remembered: dict[Hashable, _Summary] = {}


class _DifferentArrays(Exception):
    """The parts were taken to hold the same arrays, and do not."""


class SameTimes(InputError):
    """Parts that cannot follow one another, though they may be separate runs."""


class _PartReader:
    """Holds the part that was read last. Delays count from that of the array `lead`."""

    def __init__(self, parts: Sequence[Part], grid: Grid, lead: str) -> None:
        self._parts = parts
        self._grid = grid
        self._lead = lead
        self._lock = threading.Lock()
        self._held: tuple[int, Catalog] | None = None
        self._checked: set[str] = set()  # of its coordinates

    def close(self) -> None:
        if self._held:
            self._held[1].resources.close()
        self._held = None
        self._checked = set()

    def _check_places(self, part: Catalog, name: str, like: Variable) -> None:
        coordinates = self._grid.names_for(like) - self._checked
        self._grid.check(part, coordinates)
        self._checked |= coordinates
        lead = part.variables.get(self._lead)
        if (
            lead
            and like.rank
            and not isclose(part.variables[name].delay - lead.delay, like.delay, rel_tol=1e-4)
        ):
            raise InputError(
                f"in {part.label}, the time between {name} and {self._lead} is not what it is in "
                "the first part; read one of them with variables (--var)"
            )

    def read(self, number: int, name: str, like: Variable, axis: int | None, index: Index) -> Any:
        """Read an array of part `number`, decoded. Time is first in `index` and in what is
        returned. `axis` is where the parts store it, if they do."""
        part = self._parts[number]
        with self._lock, reading(part.label):
            if not self._held or self._held[0] != number:
                self.close()
                self._held = number, part.open()
            variable = _matching(self._held[1], name, like, axis)
            self._check_places(self._held[1], name, like)
            when, *rest = index
            if axis is not None:
                rest.insert(axis, when)
            values = variable.decode(variable.read(tuple(rest)))  # each part has its own packing
        return values[None] if axis is None else np.moveaxis(values, axis, 0)


def _without(items: Any, axis: int | None) -> tuple[Any, ...]:
    return tuple(item for i, item in enumerate(items) if i != axis)


def _matching(part: Catalog, name: str, like: Variable, axis: int | None) -> Variable:
    variable = part.variables.get(name)
    if variable is None or _without(variable.shape, axis) != _without(like.shape, axis):
        actual = "no such array" if variable is None else f"shape {variable.shape}"
        raise InputError(
            f"{part.label} does not match the first file: {name!r} should have shape {like.shape}, "
            f"but it has {actual}. Narrow the pattern to the files of one run, or read the "
            "snapshots before it with --select t=0:END"
        )
    if variable.dtype.kind == "c" and like.dtype.kind != "c":
        raise InputError(f"{part.label} is complex but the first file is real; save all as complex")
    return variable


@dataclass
class _Record:
    """Snapshot i is number `places[i]` in part `numbers[i]`."""

    reader: _PartReader
    numbers: Array
    places: Array

    def joined(self, name: str, like: Variable, axis: int | None) -> Variable:
        def fetch(index: Index) -> Any:
            numbers, places = self.numbers[index[0]], self.places[index[0]]
            step = index[0].step
            edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1), numbers.size]
            blocks = [
                self.reader.read(
                    numbers[a],
                    name,
                    like,
                    axis,
                    (slice(places[a], places[b - 1] + 1, step), *index[1:]),
                )
                for a, b in pairwise(edges)
            ]
            return concatenated(blocks)

        dims: tuple[str, ...] | None = None
        if not like.shape:
            dims = ("t",)
        elif labels(like):
            dims = ("t", *("t_in_file" if d == "t" else d for d in _without(like.dims, axis)))
        depth = like.chunks[axis] if like.chunks and axis is not None else 1
        return replace(
            like,
            shape=(self.numbers.size, *_without(like.shape, axis)),
            fetch=fetch,
            dims=dims,
            coords=("t", *_without(like.coords, axis)) if like.coords else (),
            attrs=like.notes,
            chunks=(depth, *_without(like.chunks, axis)) if like.chunks else like.chunks,
            blank=None,
            uniform=None,
            unwritten=None,
            batch=1 if axis is None else like.shape[axis],
        )


def _summarise(part: Part, request: Request, like: Timing | None = None) -> _Summary:
    """Open a part to see what it holds; and its timing, if it has the arrays of a part that it
    should be `like`. A part with a stamp is opened only once."""
    key = None
    if part.stamp:
        key = part.stamp, repr(request), (*like[:3], like.axes) if like else None
    if key in _remembered:
        return _remembered[key]
    try:
        catalog = part.open()
    except NoFields:
        return _Summary(Contents({}, {}, {}))
    with catalog.resources, interpreting(part.label):
        has_arrays = like and catalog.variables.keys() >= {like.lead, *dict(like.axes)}
        times = timing(catalog, request, like) if has_arrays else None
        summary = _Summary(Contents.of(catalog), times, catalog.doubts)
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.clear()
    if key:
        _remembered[key] = summary
    return summary


def _samples(parts: Sequence[Part], first: Catalog) -> Sequence[Part]:
    """The inner parts that are opened though their times are not needed. An array that is saved
    less often than the others shows in the second, and one that starts from rest in the middle."""
    inner = parts[1:-1]
    if parts[0].is_at_hand:
        return inner
    has_uniform = any(variable.uniform is not None for variable in first.variables.values())
    second = [] if first.is_bare else inner[:1]
    middle = inner[len(inner) // 2 :][:1] if has_uniform else []
    return [*second, *middle]


def _constant_arrays(contents: Sequence[Contents], request: Request) -> list[str]:
    """The arrays that have one and the same value throughout these parts."""
    return [
        name
        for name, value in contents[0].uniform.items()
        if not request.mentions(name) and all(part.uniform.get(name) == value for part in contents)
    ]


def _lacks_a_listed_array(part: Catalog, request: Request) -> bool:
    names = {short(name) for name in (*part.variables, *part.vectors)}
    return not part.is_bare and any(short(name) not in names for name in request.variables or ())


def _in_order(parts: Sequence[Part], times: list[Array], is_numbered: bool) -> list[int]:
    """The order in which to read the parts that have snapshots. Where their times overlap, numbers
    in their names give the order of writing, which a restart's times do not."""
    filled = [i for i, part_times in enumerate(times) if part_times.size]
    if len(filled) > 1 and all(
        times[i].size > 1 and times[i][0] == times[filled[0]][0] for i in filled
    ):
        raise SameTimes(
            f"{parts[0].label} and {parts[-1].label} begin at the same time. If they are separate "
            "runs, give runs (--runs) and a pattern for them; if they are pieces of the domain, "
            "merge them first"
        )
    by_time = sorted(filled, key=lambda i: times[i][0])
    are_apart = all(times[i][-1] < times[j][0] for i, j in pairwise(by_time))
    return filled if is_numbered and not are_apart else by_time


class _Names(NamedTuple):
    """What the parts' names and their index say. See `join`."""

    numbers: list[float] | None
    times: list[float] | None
    are_seconds: bool


def _clock_of(
    parts: Sequence[Part], timings: list[Timing], names: _Names, label: str
) -> tuple[list[int], dict[str, Variable]]:
    """The order of the parts, and the coordinate of time if there is one."""
    first = timings[0]
    order = list(range(len(parts)))
    if names.times and first.axis is None:
        return order, {"t": vector(names.times, "t")}
    if first.clock:
        times, units = on_one_clock(timings, label)
        order = _in_order(parts, times, bool(names.numbers))
        return order, {"t": vector(np.concatenate([times[i] for i in order or [0]]), "t", units)}
    if names.are_seconds and first.axis is None:
        return order, {"t": vector(names.numbers, "t", "seconds")}
    return order, {}


def _unfinished(parts: Sequence[Part], timings: list[Timing], request: Request) -> list[Finding]:
    """A warning of snapshots that were left unfinished, unless the writer is still at work."""
    lost = [
        (part.label, t.unfinished) for part, t in zip(parts, timings, strict=True) if t.unfinished
    ]
    if not lost or request.growing:
        return []
    return [Cause.UNFINISHED_PARTS.finding(None, lost[0][0], count=sum(n for _, n in lost))]


def _joined(
    parts: Sequence[Part], label: str, request: Request, names: _Names, surveyed: Survey | None
) -> Catalog:
    """Join the parts into one catalog. Unless they were `surveyed`, those that are opened must all
    hold the same arrays, or `_DifferentArrays` is raised."""
    with ExitStack() as resources:
        first = parts[0].open()
        resources.push(first.resources)
        left_out = surveyed.left_out if surveyed else set()
        first = replace(
            first, variables={k: v for k, v in first.variables.items() if k not in left_out}
        )
        contents = [Contents.of(first)]
        fields = wanted_fields(contents, request)
        last = parts[-1].open()
        with last.resources:
            contents.append(Contents.of(last))
            is_alike = contents[0].ranks.keys() == contents[1].ranks.keys()
            if not surveyed and (not is_alike or _lacks_a_listed_array(first, request)):
                raise _DifferentArrays
            with interpreting(first.label):
                model = timing(first, replace(request, variables=fields), other=last)
            grids = [name for name in first.variables if is_grid(first, name)]
            grid = Grid(
                first, [k for k in grids if k != model.clock and model.axis_in(first, k) is None]
            )
            for name in fields:
                grid.check(last, grid.names_for(first.variables[name]))
            only_first = first.variables.keys() - last.variables.keys()
        needs_times = model.axis is not None or (model.clock and not names.times)
        if needs_times:
            summaries = [_summarise(part, request, model) for part in parts[1:]]
        else:
            summaries = [_summarise(part, request) for part in _samples(parts, first)]
        contents += [summary.contents for summary in summaries]
        if not surveyed and any(part.ranks.keys() != contents[0].ranks.keys() for part in contents):
            raise _DifferentArrays
        timings = [model] * len(parts)
        if needs_times:
            for number, summary in enumerate(summaries, 1):
                if not summary.timing:
                    raise mismatch(parts[number].label, model.lead)
                timings[number] = summary.timing
        order, variables = _clock_of(parts, timings, names, label)
        counts = [timings[i].length for i in order]
        reader = _PartReader(parts, grid, model.lead)
        resources.callback(reader.close)
        record = _Record(
            reader, np.repeat(order, counts), np.concatenate([np.arange(n) for n in counts or [0]])
        )
        constant = [name for name in _constant_arrays(contents, request) if name != model.clock]
        for name, variable in first.variables.items():
            axis = model.axis_in(first, name)
            # A lone number is the same in all parts, unless a term uses it as an input.
            changes = variable.rank or request.mentions(name)
            is_coordinate = name in grids or (name in only_first and letter_of(name))
            if axis is not None or (model.axis is None and changes and not is_coordinate):
                delay = variable.delay - first.variables[model.lead].delay
                variable = record.joined(name, replace(variable, delay=delay), axis)
            if name != model.clock and name not in constant:
                variables.setdefault(name, variable)
        # The doubts about the first part that has any stand for those about the others.
        doubts = first.doubts or next(
            (summary.doubts for summary in summaries if summary.doubts), ()
        )
        vectors = {
            k: [n for n in members if n in variables] for k, members in first.vectors.items()
        }
        remarks = (f"{', '.join(constant)} left out as constant",) if constant else ()
        return replace(
            first,
            label=label,
            variables=variables,
            resources=resources.pop_all(),
            counter=names.numbers if model.axis is None else None,
            time_axis=0,
            vectors={name: components for name, components in vectors.items() if components},
            remarks=first.remarks + remarks,
            doubts=(*doubts, *_unfinished(parts, timings, request)),
        )


def join(
    parts: Sequence[Part],
    label: str,
    request: Request,
    numbers: list[float] | None,
    times: list[float] | None = None,
    are_seconds: bool = False,
) -> Catalog:
    """One catalog of all the parts, with time first. `numbers` are those in the parts' names; if
    they `are_seconds`, they time the parts that have no clock. `times` are given where an index
    lists them. Every part is surveyed only if a few turn out to hold different arrays."""
    with suppress(_DifferentArrays, NoFields):
        return _joined(parts, label, request, _Names(numbers, times, are_seconds), None)
    surveyed = survey([_summarise(part, request).contents for part in parts], request, label)
    kept = surveyed.parts
    if numbers:
        numbers = [numbers[i] for i in kept]
    if times:
        times = [times[i] for i in kept]
    names = _Names(numbers, times, are_seconds)
    record = _joined([parts[i] for i in kept], label, request, names, surveyed)
    return replace(
        record, doubts=record.doubts + surveyed.doubts, remarks=record.remarks + surveyed.remarks
    )
