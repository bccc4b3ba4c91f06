"""What has changed so far: the events, and the range of each coefficient that has varied.

A choice sees the past through the blocks, which can resolve only a few ups and downs. So once it
has shown more than `SWINGS` of them, the time before the last few is *settled*. The events there
are final, the ranges are kept here, and the blocks there may merge across the changes. The latest
stretch then always has as many blocks as it would if the record began with it.

The log itself is `accumulate.history.ChangeLog`. Times are in *steps*, a time over dt, except in an
`Event`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..accumulate.history import ChangeLog, Name, Ranges
from ..regression.shares import ZERO_WITHIN
from ..results.estimate import Event
from ..runtime.arrays import Array
from .trajectory import Course, Trajectory

# The blocks are kept fine over so many ups and downs of the coefficients. Each takes about eight.
SWINGS = 4
# A swing that has stood for so many window lengths is final: no later fit takes it back.
FINAL_AFTER = 32
# Between choices, a value widens its range only if it lies outside by so many standard errors,
# plus this share of the range. Otherwise noise would widen it at nearly every snapshot.
OUTSIDE_ERRORS = 1.6
OUTSIDE_SHARE = 0.01


class Times(NamedTuple):
    """Of the blocks, in steps."""

    edges: Array  # [block + 1]
    length: int  # of a window


def swings(course: Course, blocks: Times, first: int = 0) -> Array:
    """From the block `first` on, those at which a coefficient comes into the top or the bottom
    third of its range, from the other one. It must be there beyond its error, and for two windows:
    a window's blur, or a bad snapshot, makes a briefer excursion."""
    course = Course(course.values[first:], course.stderr[first:])
    low, high = course.surely_reached
    from_middle = course.values - (low + high) / 2
    is_outer = np.abs(from_middle) > np.maximum((high - low) / 6, ZERO_WITHIN * course.stderr)
    outer = np.flatnonzero(is_outer & (low < high))
    if not outer.size:
        return outer
    # A visit is a run of outer blocks on one side.
    visits = np.flatnonzero(np.diff(np.sign(from_middle[outer]), prepend=0))
    durations = np.add.reduceat(np.diff(blocks.edges)[first + outer], visits)
    arrivals = outer[visits[durations > 2 * blocks.length]]
    changes_side = np.diff(np.sign(from_middle[arrivals])) != 0
    return np.asarray(first + arrivals[1:][changes_side])


def _courses_by_name(trajectories: Sequence[Trajectory]) -> dict[Name, Course]:
    return {
        (trajectory.equation.lhs, trajectory.equation.terms[term]): course
        for trajectory in trajectories
        for term, course in trajectory.courses.items()
    }


def _widened(ranges: Ranges, lhs: str, term: str, values: Sequence[float]) -> Ranges:
    """A copy of the ranges, in which one coefficient's covers these values too."""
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
    equation, edges = course.equation, blocks.edges
    resolution = 2 * blocks.length  # switches that are closer may be the same
    new = [
        Event(step * dt, equation.lhs, equation.terms[term], "on" if is_on else "off", now)
        for term, is_on, step in course.switches
        if step > log.settled + blocks.length
    ]
    kept = []
    for event in log.events:
        if event.equation != equation.lhs:
            continue
        step = event.time / dt
        if step < log.settled - resolution:
            kept.append(event)
            continue
        is_final = step < max(log.settled + resolution, edges[0] + blocks.length)
        block = int(np.clip(np.searchsorted(edges, step) - 1, 0, len(edges) - 2))
        tolerance = resolution if is_final else max(edges[block + 1] - edges[block], resolution)
        is_too_coarse = tolerance > resolution
        alike = [e for e in new if (e.term, e.kind) == (event.term, event.kind)]
        matches = [e for e in alike if abs(e.time / dt - step) <= tolerance]
        if matches:
            new.remove(min(matches, key=lambda e: abs(e.time - event.time)))
        if matches or is_final or is_too_coarse:
            kept.append(event)
    return kept + new


def updated(
    log: ChangeLog, trajectories: Sequence[Trajectory], blocks: Times, is_sure: bool
) -> ChangeLog:
    """The log with all that has varied so far, after a new choice on these blocks.

    Nothing is kept of a choice unless it `is_sure`, and has the changing terms of the last.
    """
    courses = _courses_by_name(trajectories)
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
    for name, ends in reached.items():
        varying = _widened(varying, *name, ends)
    for name, course in courses.items():
        varying = _widened(varying, *name, course.range)
    return replace(log, varying=varying, changing=changing, reached=reached)


def _settled(log: ChangeLog, courses: dict[Name, Course], blocks: Times) -> ChangeLog:
    """The log with all but the last `SWINGS` settled, and with what has become final."""
    edges, settled = blocks.edges, log.settled
    first = int(np.searchsorted(edges[1:], settled, "right"))
    unsettled = np.unique(np.concatenate([swings(c, blocks, first) for c in courses.values()]))
    if unsettled.size > SWINGS:
        # Halfway between two swings, no switch is near enough to be cut in two.
        halfway = edges[unsettled[[-SWINGS - 1, -SWINGS]]].mean()
        settled = float(edges[np.argmin(np.abs(edges - halfway))])
    final_until = max(settled, edges[-1] - FINAL_AFTER * blocks.length)
    final = {name for name, c in courses.items() if (edges[swings(c, blocks)] <= final_until).any()}
    return replace(log, settled=settled, final=log.final | final)


def with_present(ranges: Ranges, lhs: str, term: str, value: float, stderr: float) -> Ranges:
    """The ranges, with a value that has come since the last choice. They are the same object unless
    it lies outside by more than its error and a little, so that they are seldom made anew."""
    low, high = ranges[lhs][term]
    margin = OUTSIDE_ERRORS * stderr + OUTSIDE_SHARE * (high - low)
    is_outside = value < low - margin or value > high + margin
    return _widened(ranges, lhs, term, [value]) if is_outside else ranges
