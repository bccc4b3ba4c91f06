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

_MOST_REMEMBERED = 2**17


class Part(NamedTuple):
    label: str
    open: Callable[[], Catalog]
    stamp: Hashable = None  # what changes if the part does
    is_at_hand: bool = False  # opening it reads nothing


class _Look(NamedTuple):
    """What a part says of itself. It has a `timing` if it was asked for one."""

    contents: Contents
    timing: Timing | None = None
    doubts: tuple[Finding, ...] = ()


_remembered: dict[Hashable, _Look] = {}  # a follower asks for every part's times at each look


class _Unalike(Exception):
    """The parts were taken to hold the same arrays, and do not."""


class SameTimes(InputError):
    """Parts that cannot follow one another, though they may be separate runs."""


class _Shelf:
    """Holds the part that was read last. Delays count from that of the array `lead`."""

    def __init__(self, parts: Sequence[Part], grid: Grid, lead: str) -> None:
        self._parts, self._grid, self._lead = parts, grid, lead
        self._lock = threading.Lock()
        self._held: tuple[int, Catalog] | None = None
        self._checked: set[str] = set()  # of its coordinates

    def close(self) -> None:
        if self._held:
            self._held[1].resources.close()
        self._held, self._checked = None, set()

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
        """`index` has time first. `axis` is where the parts store it, if they do."""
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

    shelf: _Shelf
    numbers: Array
    places: Array

    def joined(self, name: str, like: Variable, axis: int | None) -> Variable:
        def fetch(index: Index) -> Any:
            numbers, places, step = self.numbers[index[0]], self.places[index[0]], index[0].step
            edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1), numbers.size]
            blocks = [
                self.shelf.read(
                    numbers[a],
                    name,
                    like,
                    axis,
                    (slice(places[a], places[b - 1] + 1, step), *index[1:]),
                )
                for a, b in pairwise(edges)
            ]
            return concatenated(blocks)

        dims = labels(like) and (
            "t",
            *("t_in_file" if d == "t" else d for d in _without(like.dims, axis)),
        )
        depth = like.chunks[axis] if like.chunks and axis is not None else 1
        return replace(
            like,
            shape=(self.numbers.size, *_without(like.shape, axis)),
            fetch=fetch,
            dims=dims if like.shape else ("t",),
            coords=like.coords and ("t", *_without(like.coords, axis)),
            attrs=like.notes,
            chunks=like.chunks and (depth, *_without(like.chunks, axis)),
            blank=None,
            uniform=None,
            unwritten=None,
            batch=1 if axis is None else like.shape[axis],
        )


def _look_at(part: Part, request: Request, like: Timing | None = None) -> _Look:
    """With its timing, if it has the arrays of a part that it should be `like`."""
    key = part.stamp and (part.stamp, repr(request), like and (*like[:3], like.axes))
    if key in _remembered:
        return _remembered[key]
    try:
        catalog = part.open()
    except NoFields:
        return _Look(Contents({}, {}, {}))
    with catalog.resources, interpreting(part.label):
        has_arrays = like and catalog.variables.keys() >= {like.lead, *dict(like.axes)}
        times = timing(catalog, request, like) if has_arrays else None
        look = _Look(Contents.of(catalog), times, catalog.doubts)
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.clear()
    if key:
        _remembered[key] = look
    return look


def _samples(parts: Sequence[Part], first: Catalog) -> Sequence[Part]:
    """The inner parts that are opened though their times are not needed. An array that is saved
    less often than the others shows in the second, and one that starts from rest in the middle."""
    inner = parts[1:-1]
    if parts[0].is_at_hand:
        return inner
    has_uniform = any(variable.uniform is not None for variable in first.variables.values())
    return [*inner[: not first.is_bare], *inner[len(inner) // 2 :][:has_uniform]]


def _idle(contents: Sequence[Contents], request: Request) -> list[str]:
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
    """Numbers in the names give the order of writing, which a restart's times do not."""
    filled = [i for i, own in enumerate(times) if own.size]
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
    model, order = timings[0], list(range(len(parts)))
    if names.times and model.axis is None:
        return order, {"t": vector(names.times, "t")}
    if model.clock:
        each, units = on_one_clock(timings, label)
        order = _in_order(parts, each, bool(names.numbers))
        return order, {"t": vector(np.concatenate([each[i] for i in order or [0]]), "t", units)}
    if names.are_seconds and model.axis is None:
        return order, {"t": vector(names.numbers, "t", "seconds")}
    return order, {}


def _unfinished(parts: Sequence[Part], timings: list[Timing], request: Request) -> list[Finding]:
    """A writer that is still at work has not finished by right."""
    lost = [
        (part.label, t.unfinished) for part, t in zip(parts, timings, strict=True) if t.unfinished
    ]
    if not lost or request.growing:
        return []
    return [Cause.UNFINISHED_PARTS.finding(None, lost[0][0], count=sum(n for _, n in lost))]


def _joined(
    parts: Sequence[Part], label: str, request: Request, names: _Names, surveyed: Survey | None
) -> Catalog:
    """Unless they were `surveyed`, the parts that are opened must all hold the same arrays."""
    with ExitStack() as resources:
        first = parts[0].open()
        resources.push(first.resources)
        left_out = surveyed.left_out if surveyed else set()
        first = replace(
            first, variables={k: v for k, v in first.variables.items() if k not in left_out}
        )
        contents = [Contents.of(first)]
        fields = wanted_fields(contents, request)
        with (last := parts[-1].open()).resources:
            contents.append(Contents.of(last))
            is_alike = contents[0].ranks.keys() == contents[1].ranks.keys()
            if not surveyed and (not is_alike or _lacks_a_listed_array(first, request)):
                raise _Unalike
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
            looks = [_look_at(part, request, model) for part in parts[1:]]
        else:
            looks = [_look_at(part, request) for part in _samples(parts, first)]
        contents += [look.contents for look in looks]
        if not surveyed and any(part.ranks.keys() != contents[0].ranks.keys() for part in contents):
            raise _Unalike
        timings = [model] * len(parts)
        for number, look in enumerate(looks if needs_times else (), 1):
            if not look.timing:
                raise mismatch(parts[number].label, model.lead)
            timings[number] = look.timing
        order, variables = _clock_of(parts, timings, names, label)
        counts = [timings[i].length for i in order]
        shelf = _Shelf(parts, grid, model.lead)
        resources.callback(shelf.close)
        record = _Record(
            shelf, np.repeat(order, counts), np.concatenate([np.arange(n) for n in counts or [0]])
        )
        idle = [name for name in _idle(contents, request) if name != model.clock]
        for name, variable in first.variables.items():
            axis = model.axis_in(first, name)
            # A lone number is the same in all parts, unless a term uses it as an input.
            changes = variable.rank or request.mentions(name)
            is_coordinate = name in grids or (name in only_first and letter_of(name))
            if axis is not None or (model.axis is None and changes and not is_coordinate):
                delay = variable.delay - first.variables[model.lead].delay
                variable = record.joined(name, replace(variable, delay=delay), axis)
            if name != model.clock and name not in idle:
                variables.setdefault(name, variable)
        # The doubts about the first part that has any stand for those about the others.
        doubts = first.doubts or next((look.doubts for look in looks if look.doubts), ())
        vectors = {
            k: [n for n in members if n in variables] for k, members in first.vectors.items()
        }
        return replace(
            first,
            label=label,
            variables=variables,
            resources=resources.pop_all(),
            counter=names.numbers if model.axis is None else None,
            time_axis=0,
            vectors={name: components for name, components in vectors.items() if components},
            remarks=first.remarks + (f"{', '.join(idle)} left out as constant",) * bool(idle),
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
    """`numbers` are those in the parts' names; if they `are_seconds`, they time the parts that have
    no clock. `times` are given where an index lists them."""
    with suppress(_Unalike, NoFields):
        return _joined(parts, label, request, _Names(numbers, times, are_seconds), None)
    surveyed = survey([_look_at(part, request).contents for part in parts], request, label)
    kept = surveyed.parts
    names = _Names(
        numbers and [numbers[i] for i in kept], times and [times[i] for i in kept], are_seconds
    )
    record = _joined([parts[i] for i in kept], label, request, names, surveyed)
    return replace(
        record, doubts=record.doubts + surveyed.doubts, remarks=record.remarks + surveyed.remarks
    )
