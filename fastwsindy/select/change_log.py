"""What has changed so far: the events, and the range of each coefficient that has varied.

A choice sees the past through the blocks, which can resolve only a few ups and downs. So once it
has shown more than `SWINGS` of them, the time before the last few is *settled*. The events there
are final, the ranges are kept here, and the blocks there may merge across the changes. The latest
stretch then always has as many blocks as it would if the record began with it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..accumulate.history import ChangeLog, Name, Ranges
from ..regression.block_moments import LONGEST_BLOCK
from ..regression.shares import LEAST_CHANGE, ZERO_WITHIN
from ..results.estimate import Event
from ..runtime.arrays import Array
from .recursive_kernels import AGREEMENT
from .trajectory import Course, Trajectory

# The blocks are kept fine over so many ups and downs of the coefficients. Each takes about eight.
SWINGS = 4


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
        (trajectory.equation.lhs, trajectory.equation.terms[term]): course
        for trajectory in trajectories
        for term, course in trajectory.courses.items()
    }


def _widened(ranges: Ranges, lhs: str, term: str, values: Sequence[float]) -> Ranges:
    of_equation = ranges.get(lhs, {})
    covered = [*values, *of_equation.get(term, ())]
    return ranges | {lhs: of_equation | {term: (min(covered), max(covered))}}


def events_of(
    log: ChangeLog, course: Trajectory, blocks: Times, now: float, dt: float
) -> list[Event]:
    """One equation's, from those in the log and the switches of a new choice.

    An event that is found again stays as it was first told, and so does one that the blocks are
    now too coarse to show. One that they could show, and do not, is withdrawn.
    """
    equation, edges, near = course.equation, blocks.edges, 2 * blocks.length
    new = [
        Event(tick * dt, equation.lhs, equation.terms[term], "on" if is_on else "off", now)
        for term, is_on, tick in course.switches
        if tick > log.settled + blocks.length
    ]
    kept = []
    for event in (event for event in log.events if event.equation == equation.lhs):
        tick = event.time / dt
        if tick < log.settled - near:
            kept.append(event)
            continue
        is_final = tick < max(log.settled + near, edges[0] + blocks.length)
        block = int(np.clip(np.searchsorted(edges, tick) - 1, 0, len(edges) - 2))
        reach = near if is_final else max(edges[block + 1] - edges[block], near)
        alike = [e for e in new if (e.term, e.kind) == (event.term, event.kind)]
        again = [e for e in alike if abs(e.time / dt - tick) <= reach]
        if again:
            new.remove(min(again, key=lambda e: abs(e.time - event.time)))
        if again or is_final or reach > near:
            kept.append(event)
    return kept + new


def updated(
    log: ChangeLog, trajectories: Sequence[Trajectory], blocks: Times, is_sure: bool
) -> ChangeLog:
    """With all that has varied so far, after a new choice on these blocks.

    Nothing is kept of a choice unless it `is_sure`, and has the changing terms of the last.
    """
    courses = _named(trajectories)
    changing = frozenset(courses)
    reached = {name: ends for name, ends in log.reached.items() if name in log.final | changing}
    if is_sure and courses and changing == log.changing:
        for name, course in courses.items():
            least, most = course.surely_reached
            if least < most:
                low, high = reached.get(name, (least, most))
                reached[name] = min(low, least), max(high, most)
        log = _settled(log, courses, blocks)
    varying: Ranges = {}
    for name, ends in *reached.items(), *((name, c.range) for name, c in courses.items()):
        varying = _widened(varying, *name, ends)
    return replace(log, varying=varying, changing=changing, reached=reached)


def _settled(log: ChangeLog, courses: dict[Name, Course], blocks: Times) -> ChangeLog:
    edges, settled = blocks.edges, log.settled
    first = int(np.searchsorted(edges[1:], settled, "right"))
    since = np.unique(np.concatenate([swings(c, blocks, first) for c in courses.values()]))
    if since.size > SWINGS:
        # Halfway between two swings, no switch is near enough to be cut in two.
        halfway = edges[since[-SWINGS - 1 : 1 - SWINGS]].mean()
        settled = float(edges[np.argmin(np.abs(edges - halfway))])
    old = max(settled, edges[-1] - LONGEST_BLOCK * blocks.length)
    final = {name for name, c in courses.items() if (edges[swings(c, blocks)] <= old).any()}
    return replace(log, settled=settled, final=log.final | final)


def with_present(ranges: Ranges, lhs: str, term: str, value: float, stderr: float) -> Ranges:
    """The ranges, with a value that has come since the last choice. They are the same object unless
    it lies outside by more than its error and a little, so that they are seldom made anew."""
    low, high = ranges[lhs][term]
    margin = AGREEMENT * stderr + LEAST_CHANGE * (high - low)
    is_outside = value < low - margin or value > high + margin
    return _widened(ranges, lhs, term, [value]) if is_outside else ranges
