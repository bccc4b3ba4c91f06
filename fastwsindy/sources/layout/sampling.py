"""Which points of a source are read, and how far apart they lie."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, reading
from ..limits import MOST_POINTS, MOST_SNAPSHOTS, check_count
from . import noted_steps
from .axes import Axes, Axis, labels
from .coordinates import NoStep, Points, Spacing, longest_even_part, numbers, spacing
from .request import Request

_WORTH_SELECTING = 16  # points


def _range(name: str, part: Any, size: int) -> range:
    try:
        picked = range(size)[part if isinstance(part, slice) else slice(*part)]
    except (TypeError, ValueError):
        picked = range(0)
    if not picked or picked.step < 0:
        raise InputError(
            f"select (--select) for {name} must be an increasing range of indices within 0:{size}, "
            f"not {part!r}"
        )
    return picked


def _checked(step: Any, option: str) -> float:
    if np.ndim(step) or np.asarray(step).dtype.kind not in "fiu" or not 0 < step < np.inf:
        raise InputError(f"{option} (--{option}) must be a positive number, not {step!r}")
    return float(step)


class Sampling:
    """For time and each spatial axis: the stored indices, in ascending order, and the spacing.

    `assumed` holds the axes whose step is a guess, and `doubts` what the user must be warned of.
    """

    def __init__(
        self, catalog: Catalog, variables: list[str], axes: Axes, request: Request
    ) -> None:
        self.catalog, self.label, self.variables = catalog, catalog.label, variables
        self._lead, self._axes, self._request = catalog.variables[variables[0]], axes, request
        self.axes = tuple(axis.name for axis in axes.space)
        self.doubts: list[str] = []
        self.assumed: set[int] = set()
        self._by_letter: dict[int, float] = {}  # the steps that depend on which axis is x
        every = (axes.time, *axes.space)
        if 0 in self._lead.shape:
            raise InputError(f"{self.label} is empty: its shape is {self._lead.shape}")
        with reading(self.label):
            check_count(self._lead.shape[axes.time.index], MOST_SNAPSHOTS, "snapshots")
            for axis in axes.space:
                check_count(self._lead.shape[axis.index], MOST_POINTS, f"points along {axis.name}")
        picks = self._selection(every, request.select or {})
        steps = [request.dt, *self._per_axis(request.dx)]
        points = [self._points(*pair) for pair in zip(every, steps, strict=True)]
        picks[0] = self._written(picks[0], points[0])
        self.spacings = [self._spacing(*a) for a in zip(every, picks, points, steps, strict=True)]
        self.picks = [
            p[::-1] if s.descending else p for p, s in zip(picks, self.spacings, strict=True)
        ]
        self._doubt_the_order()

    def _per_axis(self, dx: Any) -> list[Any]:
        steps = [None] if dx is None else np.ravel(dx).tolist()
        if len(steps) not in (1, len(self.axes)):
            raise InputError(
                f"dx (--dx) has {len(steps)} values but the spatial axes are {', '.join(self.axes)}"
            )
        return steps * (len(self.axes) // len(steps))

    def _selection(self, axes: tuple[Axis, ...], select: Mapping[str, Any]) -> list[range]:
        told = self._request.axes if len(self._request.axes) == len(self.axes) else ()
        places = {name: i for i, name in enumerate(told, 1)}
        places |= {axis.name: i for i, axis in enumerate(axes)} | {"t": 0, "time": 0}
        picks = [range(self._lead.shape[axis.index]) for axis in axes]
        for name, part in select.items():
            if name not in places:
                known = ", ".join(("t", *self.axes))
                raise InputError(f"select (--select) names {name!r}; the axes are {known}")
            picks[places[name]] = _range(name, part, self._lead.shape[axes[places[name]].index])
        return picks

    def _points(self, axis: Axis, given: Any) -> Points | None:
        """An axis's coordinate. One that cannot be used is an error, unless the step is given."""
        if axis.values is None:
            return None
        size = self._lead.shape[axis.index]
        try:
            with reading(f"the coordinate {axis.coordinate} of {self.label}"):
                points = numbers(axis.values)
        except InputError as error:
            if given is None:
                raise
            self.doubts.append(f"the step along {axis.name} could not be checked: {error}")
            return None
        if points and (points.values.size == size or self._request.growing):
            return points
        if given is not None:
            return None
        fault = f"has {points.values.size} values for an axis of {size}" if points else "holds text"
        option = "dt" if axis is self._axes.time else "dx"
        raise InputError(
            f"the coordinate {axis.coordinate} {fault}; mend it or, only if the points are known "
            f"to be even, give their step with {option} (--{option})"
        )

    def _written(self, pick: range, times: Points | None) -> range:
        """The snapshots that have a time: a writer that has not finished leaves the rest blank."""
        rising = pick.stop
        if times:
            rising = int(np.argmin(np.append(np.diff(times.values) > 0, False))) + 1
        if self._request.growing:
            variables = (self.catalog.variables[name] for name in self.variables)
            alike = (v for v in variables if (v.rank, v.dims) == (self._lead.rank, self._lead.dims))
            room = min(v.shape[self._axes.time.index] for v in alike)
            pick = range(pick.start, min(pick.stop, rising, room), pick.step)
            if len(pick) < 2:
                raise InputError(f"too few snapshots: {self.label} has {len(pick)}")
        elif times and pick.start + 1 < rising < pick.stop:
            rest = times.values[rising:]
            if np.isnan(rest).all() or (rest.size > 1 and not np.ptp(rest)) or not rest.any():
                self.doubts.append(
                    f"{self.label} looks half-written: snapshots {rising} to {pick.stop - 1} have "
                    "no time, and were left out"
                )
                return range(pick.start, rising, pick.step)
        return pick

    def _spacing(self, axis: Axis, pick: range, points: Points | None, given: Any) -> Spacing:
        is_time = axis is self._axes.time
        option = "dt" if is_time else "dx"
        if points and len(pick) == 1 and is_time:
            return Spacing(float(points.values[pick[0]]), 1.0)  # too few, which is said later
        found = points and self._measured(axis, pick, points, given is not None)
        if found and given is None:
            if not labels(self._lead):  # a named dimension is tied to its coordinate
                self._by_letter[axis.index] = found.step / pick.step
            return found
        step = _checked(self._noted(axis) if given is None else given, option)
        if found:
            ratio = step * pick.step / found.step
            return replace(found, origin=found.origin * ratio, step=step * pick.step, unit="")
        ticks = None
        if is_time and self.catalog.counter and not points and len(pick) > 1:
            try:
                counter = Points(np.array(self.catalog.counter)[pick])
                ticks = spacing("", counter, may_skip=True).ticks
            except NoStep:
                self.doubts.append(
                    "the numbers in the file names are unevenly spaced, but the snapshots were "
                    "taken as even; if the numbers count time, the coefficients are wrong"
                )
        return Spacing(step * pick.start, step * pick.step, ticks)

    def _measured(
        self, axis: Axis, pick: range, points: Points, overridden: bool
    ) -> Spacing | None:
        is_time = axis is self._axes.time
        picked = points._replace(values=points.values[pick.start : pick.stop : pick.step])
        try:
            return spacing(axis.coordinate, picked, may_skip=is_time)
        except NoStep as fault:
            remedy = "interpolate to an even grid"
            with suppress(ValueError):
                if len(part := longest_even_part(points)) >= _WORTH_SELECTING:
                    name = "t" if is_time else axis.name
                    remedy += (
                        f", or read an even part with --select {name}={part.start}:{part.stop}"
                    )
            if not overridden:
                raise InputError(f"{fault}; {remedy}") from None
            self.doubts.append(
                f"{fault}, but was taken as even with the step that was given. Unless the "
                f"coordinate itself is in error, the coefficients are wrong; {remedy}"
            )
            return None

    def _noted(self, axis: Axis) -> float:
        """The step that the source notes, for an axis with no coordinate."""
        catalog, name, is_time = self.catalog, self.variables[0], axis is self._axes.time
        with reading(self.label):
            interval = noted_steps.noted_interval(catalog, name) if is_time else None
            width = None if is_time else noted_steps.noted_spacing(catalog, name, self._axes, axis)
        if interval:
            step, may_be_solvers = _checked(interval[0], "dt"), interval[1]
            if may_be_solvers:
                self.assumed.add(axis.index)
                if reason := noted_steps.evidence_against(step, catalog, name, self._axes):
                    self.doubts.append(
                        f"the source's dt = {step:.6g} was assumed to be the time between "
                        f"snapshots, but {reason}. If it is the solver's step, the coefficients "
                        "are wrong; give the time between snapshots with dt (--dt)"
                    )
            return step
        if width:
            step, key = width
            if key:
                self._by_letter[axis.index] = step
            if key == "dx" and axis.letter != "x":
                self.assumed.add(axis.index)
            return step
        option = "dt" if is_time else "dx"
        raise InputError(
            f"{self.label} does not give the step along {axis.name}; give it with {option} "
            f"(--{option})"
        )

    def _doubt_the_order(self) -> None:
        """Warn if it was a guess which axis is x, and another guess would change the steps."""
        space = self._axes.space
        unsure = [a for a in space if a.assumed and a.index in self._by_letter]
        steps = [self._by_letter[axis.index] for axis in unsure]
        if len(unsure) > 1 and not np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            turned = dict(zip((a.index for a in unsure), unsure[::-1], strict=True))
            other = ",".join(turned.get(axis.index, axis).letter for axis in space)
            taken = ",".join(axis.letter for axis in space)
            self.doubts.append(
                f"the spatial axes were assumed to be stored in the order {taken}, which the "
                "source does not say. Their steps differ, so the coefficients depend on it; give "
                f"the order with axes (--axes {other}, or --axes {taken})"
            )
