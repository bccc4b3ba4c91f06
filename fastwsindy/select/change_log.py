"""What has changed so far: the events, and the range of each coefficient that has varied.

A choice sees the past through the blocks, which can resolve only a few ups and downs. So once it
has shown more than `SWINGS` of them, the time before the last few is *settled*. The events there
are final, the ranges are kept here, and the blocks there may merge across the changes. The latest
stretch then always has as many blocks as it would if the record began with it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..constants import AGREEMENT, LEAST_CHANGE, LONGEST_BLOCK, SWINGS, ZERO_WITHIN
from ..results.estimate import Event
from ..runtime.arrays import Array
from .trajectory import Course, Trajectory

Name = tuple[str, str]
Ranges = dict[str, dict[str, tuple[float, float]]]  # by left-hand side and term


class Times(NamedTuple):
    """Of the blocks, in ticks."""

    edges: Array
    length: int  # of a window


def swings(course: Course, blocks: Times, first: int = 0) -> Array:
    """From the block `first` on, those at which a coefficient comes into the top or the bottom
    third of its range, from the other one. It must be there beyond its error, and for two windows:
    a window's blur, or a bad snapshot, makes a briefer excursion."""
    course = Course(course.values[first:], course.stderr[first:])
    low, high = course.surely_reached
    above = course.values - (low + high) / 2
    is_outer = np.abs(above) > np.maximum((high - low) / 3 / 2, ZERO_WITHIN * course.stderr)
    if not (outer := np.flatnonzero(is_outer & (low < high))).size:
        return outer
    starts = np.flatnonzero(np.diff(np.sign(above[outer]), prepend=0))
    lengths = np.add.reduceat(np.diff(blocks.edges)[first + outer], starts)
    stays = outer[starts[lengths > 2 * blocks.length]]
    return np.asarray(first + stays[1:][np.diff(np.sign(above[stays])) != 0])


def _named(trajectories: Sequence[Trajectory]) -> dict[tuple[str, str], Course]:
    return {
        (own.equation.lhs, own.equation.terms[term]): course
        for own in trajectories
        for term, course in own.courses.items()
    }


def _widened(ranges: Ranges, lhs: str, term: str, values: Sequence[float]) -> Ranges:
    own = ranges.get(lhs, {})
    covered = [*values, *own.get(term, ())]
    return ranges | {lhs: own | {term: (min(covered), max(covered))}}


class Chronicle:
    """Each coefficient is named (left-hand side, term).

    Attributes:
        settled: the tick before which all is final.
        final: the coefficients that changed before it, or so long ago that no choice can undo it.
        changing: those that change, by the last choice.
        reached: for both, the least and greatest value that any choice was sure of. A later one
            sees less, since the mean of a merged block misses a peak.
    """

    def __init__(self, dt: float) -> None:
        self._dt, self.settled = dt, -np.inf
        self.final: set[Name] = set()
        self.changing: set[Name] = set()
        self.reached: dict[Name, tuple[float, float]] = {}

    def events(
        self, told: Sequence[Event], course: Trajectory, blocks: Times, now: float
    ) -> list[Event]:
        """One equation's, from those that were `told` and the switches of a new choice.

        An event that is found again stays as it was first told, and so does one that the blocks are
        now too coarse to show. One that they could show, and do not, is withdrawn.
        """
        equation, edges, dt, near = course.equation, blocks.edges, self._dt, 2 * blocks.length
        found = [
            Event(tick * dt, equation.lhs, equation.terms[term], "on" if is_on else "off", now)
            for term, is_on, tick in course.switches
            if tick > self.settled + blocks.length
        ]
        kept = []
        for event in (own for own in told if own.equation == equation.lhs):
            if (tick := event.time / dt) < self.settled - near:
                kept.append(event)
                continue
            is_final = tick < max(self.settled + near, edges[0] + blocks.length)
            block = int(np.clip(np.searchsorted(edges, tick) - 1, 0, len(edges) - 2))
            reach = near if is_final else max(edges[block + 1] - edges[block], near)
            alike = [e for e in found if (e.term, e.kind) == (event.term, event.kind)]
            if again := [e for e in alike if abs(e.time / dt - tick) <= reach]:
                found.remove(min(again, key=lambda e: abs(e.time - event.time)))
            if again or is_final or reach > near:
                kept.append(event)
        return kept + found

    def take(self, trajectories: Sequence[Trajectory], blocks: Times, is_sure: bool) -> Ranges:
        """From a new choice on these blocks, to all that has varied so far.

        Nothing is kept of a choice unless it `is_sure`, and has the changing terms of the last.
        """
        courses = _named(trajectories)
        is_sure, self.changing = is_sure and self.changing == set(courses), set(courses)
        self.reached = {n: v for n, v in self.reached.items() if n in self.final | self.changing}
        for name, course in courses.items() if is_sure else ():
            if (ends := course.surely_reached)[0] < ends[1]:
                low, high = self.reached.get(name, ends)
                self.reached[name] = min(low, ends[0]), max(high, ends[1])
        if is_sure and courses:
            self._settle(courses, blocks)
        ranges: Ranges = {}
        for name, span in *self.reached.items(), *((n, c.range) for n, c in courses.items()):
            ranges = _widened(ranges, *name, span)
        return ranges

    def _settle(self, courses: dict[Name, Course], blocks: Times) -> None:
        edges = blocks.edges
        first = int(np.searchsorted(edges[1:], self.settled, "right"))
        found = np.unique(np.concatenate([swings(own, blocks, first) for own in courses.values()]))
        if found.size > SWINGS:
            # Halfway between two swings, no switch is near enough to be cut in two.
            end = np.argmin(np.abs(edges - edges[found[-SWINGS - 1 : 1 - SWINGS]].mean()))
            self.settled = float(edges[end])
        old = max(self.settled, edges[-1] - LONGEST_BLOCK * blocks.length)
        self.final |= {n for n, own in courses.items() if (edges[swings(own, blocks)] <= old).any()}

    def reopen(self, told: Sequence[Event], start: float) -> tuple[Event, ...]:
        """The evidence is made anew from the tick `start`, without rows that may have imitated
        change. These events stay: those that it could not show again."""
        kept = tuple(own for own in told if own.time / self._dt < max(start, self.settled))
        self.final |= {(own.equation, own.term) for own in kept}
        self.reached = {name: ends for name, ends in self.reached.items() if name in self.final}
        return kept

    def keep_only(self, names: set[Name]) -> None:
        self.final, self.changing = self.final & names, self.changing & names
        self.reached = {name: ends for name, ends in self.reached.items() if name in names}

    def is_proven(self, name: Name) -> bool:
        """Whether it changed before the settled time, where the blocks may no longer show that."""
        return name in self.final and self.settled > -np.inf

    def record(self) -> dict[str, Any]:
        return {
            "settled": self.settled if np.isfinite(self.settled) else None,
            "final": sorted(self.final),
            "changing": sorted(self.changing),
            "reached": list(self.reached.items()),
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.settled = -np.inf if record["settled"] is None else record["settled"]
        self.final, self.changing = (set(map(tuple, record[key])) for key in ("final", "changing"))
        self.reached = {tuple(name): tuple(ends) for name, ends in record["reached"]}


def with_present(ranges: Ranges, lhs: str, term: str, value: float, stderr: float) -> Ranges:
    """The ranges, with a value that has come since the last choice. They are the same object unless
    it lies outside by more than its error and a little, so that they are seldom made anew."""
    low, high = ranges[lhs][term]
    margin = AGREEMENT * stderr + LEAST_CHANGE * (high - low)
    is_outside = value < low - margin or value > high + margin
    return _widened(ranges, lhs, term, [value]) if is_outside else ranges
