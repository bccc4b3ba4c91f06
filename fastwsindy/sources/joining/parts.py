"""Parts that each hold one snapshot or several, joined along a new first axis.

A part is a file or a group. It is opened when it is read, and stays open until another is.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Index, Variable, interpreting, reading
from ..layout.axes import labels
from ..layout.request import Request
from ..names import letter_of, short
from ..views import vector
from .clocks import Timing, on_one_clock, timing

_MOST_REMEMBERED = 2**17
_remembered: dict[Hashable, Timing] = {}  # a follower asks for every part's times at each look


class Part(NamedTuple):
    label: str
    open: Callable[[], Catalog]
    stamp: Hashable = None  # what changes if the part does


class SameTimes(InputError):
    """Parts that cannot follow one another, though they may be separate runs."""


class _Shelf:
    """Holds the part that was read last."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts, self._lock = parts, threading.Lock()
        self._held: tuple[int, Catalog] | None = None

    def close(self) -> None:
        if self._held:
            self._held[1].resources.close()
        self._held = None

    def read(self, number: int, name: str, like: Variable, axis: int | None, index: Index) -> Any:
        """`index` has time first. `axis` is where the parts store it, if they do."""
        part = self._parts[number]
        with self._lock, reading(part.label):
            if not self._held or self._held[0] != number:
                self.close()
                self._held = number, part.open()
            variable = _matching(self._held[1], name, like, axis)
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
        found = "no such array" if variable is None else f"shape {variable.shape}"
        raise InputError(
            f"{part.label} does not match the first file: {name!r} should have shape {like.shape}, "
            f"but it has {found}. Narrow the pattern to the files of one run"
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
            return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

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
            batch=1 if axis is None else like.shape[axis],
        )


def _timing_of(part: Part, first: Timing, request: Request) -> Timing:
    key = part.stamp and (part.stamp, first.clock, first.lead, first.axis)
    if key not in _remembered:
        catalog = part.open()
        with catalog.resources, interpreting(part.label):
            found = timing(catalog, request, like=first)
        if not key:
            return found
        if len(_remembered) > _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = found
    return _remembered[key]


def _is_grid(catalog: Catalog, name: str) -> bool:
    variable, fields = catalog.variables[name], catalog.variables.values()
    is_named = variable.dims == (short(name),) or letter_of(name) in ("x", "y", "z")
    return variable.rank <= 1 and (is_named or any(name in field.coords for field in fields))


def _check_grid_stays(first: Catalog, last: Catalog, names: list[str]) -> None:
    for name in set(names) & set(last.variables):
        with interpreting(last.label), suppress(TypeError):
            before, after = (part.variables[name].values() for part in (first, last))
            if before.size == after.size > 1 and np.abs(after - before).max() > 1e-4 * np.ptp(
                before
            ):
                raise InputError(
                    f"the coordinate {name} in {last.label} is not that in {first.label}. Narrow "
                    "the pattern to one run; if the grid moves, interpolate onto a fixed one"
                )


def _idle(parts: Sequence[Part], ends: tuple[Catalog, Catalog], request: Request) -> list[str]:
    """The arrays that have one and the same value throughout the first, middle and last parts."""

    def stay(names: list[str], part: Catalog) -> list[str]:
        later = {name: own.uniform for name, own in part.variables.items()}
        return [name for name in names if later.get(name) == first[name].uniform]

    first = ends[0].variables
    names = [k for k, v in first.items() if v.uniform is not None and not request.mentions(k)]
    if names := stay(names, ends[1]):
        with (middle := parts[len(parts) // 2].open()).resources:
            names = stay(names, middle)
    return names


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
    with ExitStack() as resources:
        first = parts[0].open()
        resources.push(first.resources)
        last = parts[-1].open()
        with last.resources:
            with interpreting(first.label):
                model = timing(first, request, other=last)
            grids = [name for name in first.variables if _is_grid(first, name)]
            _check_grid_stays(first, last, [name for name in grids if name != model.clock])
            idle = [name for name in _idle(parts, (first, last), request) if name != model.clock]
        timings = [model] * len(parts)
        if model.axis is not None or (model.clock and not times):
            timings[1:] = [_timing_of(part, model, request) for part in parts[1:]]
        order, variables = list(range(len(parts))), {}
        if times and model.axis is None:
            variables["t"] = vector(times, "t")
        elif model.clock:
            each, units = on_one_clock(timings, label)
            order = _in_order(parts, each, bool(numbers))
            variables["t"] = vector(np.concatenate([each[i] for i in order or [0]]), "t", units)
        elif are_seconds and model.axis is None:
            variables["t"] = vector(numbers, "t", "seconds")
        counts = [timings[i].length for i in order]
        shelf = _Shelf(parts)
        resources.callback(shelf.close)
        record = _Record(
            shelf, np.repeat(order, counts), np.concatenate([np.arange(n) for n in counts or [0]])
        )
        for name, variable in first.variables.items():
            axis = model.axis_in(first, name)
            # A lone number is the same in all parts, unless a term uses it as an input.
            changes = variable.rank or request.mentions(name)
            is_per_part = model.axis is None and changes and name not in grids
            if name != model.clock and name not in idle:
                is_joined = axis is not None or is_per_part
                variables.setdefault(
                    name, record.joined(name, variable, axis) if is_joined else variable
                )
        counter = numbers if model.axis is None else None
        return replace(
            first,
            label=label,
            variables=variables,
            resources=resources.pop_all(),
            counter=counter,
            time_axis=0,
            vectors={k: [n for n in own if n not in idle] for k, own in first.vectors.items()},
            remarks=first.remarks + (f"{', '.join(idle)} left out as constant",) * bool(idle),
        )
