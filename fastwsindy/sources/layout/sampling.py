"""Which points of a source are read, and how far apart they lie."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import InputError
from ...findings import Cause, Finding
from ...runtime.arrays import Array
from ..catalog import Catalog, interpreting, reading
from ..limits import MOST_POINTS, MOST_SNAPSHOTS, check_count
from . import noted_steps
from .axes import Axes, Axis, labels
from .coordinates import NoStep, Points, Spacing, numbers, spacing, whole_ticks
from .meshes import refuse_meshes
from .ordering import in_order, timed_count
from .request import Request, selected

_SIDE = 32  # points each way from the middle, by which two snapshots are compared


def _checked(step: Any, option: str) -> float:
    if np.ndim(step) or np.asarray(step).dtype.kind not in "fiu" or not 0 < step < np.inf:
        raise InputError(f"{option} (--{option}) must be a positive number, not {step!r}")
    return float(step)


class Sampling:
    """For time and each spatial axis: the stored indices, in ascending order, and the spacing.

    `assumed` holds the axes whose step is a guess, and `doubts` what the user must be warned of.
    If time does not simply rise, `order` lists the stored snapshots, and time's pick indexes that.
    """

    def __init__(
        self, catalog: Catalog, variables: list[str], axes: Axes, request: Request
    ) -> None:
        self.catalog = catalog
        self.label = catalog.label
        self.variables = variables
        self._lead = catalog.variables[variables[0]]
        self._axes = axes
        self._request = request
        self.axes = tuple(axis.name for axis in axes.space)
        self.doubts: list[Finding] = []
        self.remarks: list[str] = []
        self.order: Array | None = None
        self.assumed: set[int] = set()
        self.missing: set[int] = set()  # the axes that lack a step, if the request is lenient
        self._by_letter: dict[int, float] = {}  # the steps that depend on which axis is x
        all_axes = (axes.time, *axes.space)
        if 0 in self._lead.shape:
            raise InputError(f"{self.label} is empty: its shape is {self._lead.shape}")
        with interpreting(self.label):
            check_count(self._lead.shape[axes.time.index], MOST_SNAPSHOTS, "snapshots")
            for axis in axes.space:
                check_count(self._lead.shape[axis.index], MOST_POINTS, f"points along {axis.name}")
        picks = self._selection(all_axes, request.select or {})
        steps = [request.dt, *self._per_axis(request.dx)]
        points = [self._points(*pair) for pair in zip(all_axes, steps, strict=True)]
        with interpreting(self.label):
            refuse_meshes(catalog, variables, axes)
        picks[0], points[0] = self._ordered(self._written(picks[0], points[0]), points[0])
        self.spacings = [
            self._spacing(axis, pick, coordinate, step)
            for axis, pick, coordinate, step in zip(all_axes, picks, points, steps, strict=True)
        ]
        self.picks = [
            pick[::-1] if spaced.descending else pick
            for pick, spaced in zip(picks, self.spacings, strict=True)
        ]
        self._warn_of_axis_order()

    def _per_axis(self, dx: Any) -> list[Any]:
        steps = [None] if dx is None else np.ravel(dx).tolist()
        if len(steps) not in (1, len(self.axes)):
            raise InputError(
                f"dx (--dx) has {len(steps)} values but the spatial axes are {', '.join(self.axes)}"
            )
        return steps * (len(self.axes) // len(steps))

    def _selection(self, axes: tuple[Axis, ...], select: Mapping[str, Any]) -> list[range]:
        user_axes = self._request.axes if len(self._request.axes) == len(self.axes) else ()
        places = {name: i for i, name in enumerate(user_axes, 1)}
        places |= {axis.name: i for i, axis in enumerate(axes)} | {"t": 0, "time": 0}
        picks = [range(self._lead.shape[axis.index]) for axis in axes]
        for name, part in select.items():
            if name not in places:
                known = ", ".join(("t", *self.axes))
                raise InputError(f"select (--select) names {name!r}; the axes are {known}")
            picks[places[name]] = selected(name, part, self._lead.shape[axes[places[name]].index])
        return picks

    def _points(self, axis: Axis, given: Any) -> Points | None:
        """An axis's coordinate. One that cannot be used is an error, unless the step is given."""
        if axis.values is None:
            return None
        size = self._lead.shape[axis.index]
        try:
            with interpreting(f"the coordinate {axis.coordinate} of {self.label}"):
                points = numbers(axis.values)
        except InputError as error:
            if given is None:
                raise
            self.doubts.append(Cause.UNCHECKED_STEP.finding(None, axis.name, reason=error))
            return None
        is_time = axis is self._axes.time
        if points and (points.values.size == size or (is_time and self._request.growing)):
            return points
        # The arrays along NetCDF's unlimited dimension grow apart, each from its first record.
        has_dimension = axis.values.dims == (labels(self._lead) or ())[axis.index : axis.index + 1]
        is_short = points and points.values.size < size and given is None
        if points and is_time and has_dimension and is_short and points.values.size > 2:
            return points
        if points and is_time and has_dimension and points.values.size == size + 1:
            self.remarks.append(f"{axis.coordinate} has one entry too many; the last was left out")
            return points._replace(values=points.values[:size])
        if points and points.values.size == size + 1:
            return self._one_fewer(axis, points)
        if given is not None:
            return None
        fault = f"has {points.values.size} values for an axis of {size}" if points else "holds text"
        option = "dt" if is_time else "dx"
        raise InputError(
            f"the coordinate {axis.coordinate} {fault}; mend it or, only if the points are known "
            f"to be even, give their step with {option} (--{option})"
        )

    def _one_fewer(self, axis: Axis, points: Points) -> Points:
        """A coordinate with an entry too many, made to fit: it includes the end of the run, or it
        gives the edges of cells."""
        values = points.values
        fault = f"{axis.coordinate} has one entry too many"
        if np.ptp(np.diff(values)) > 1e-3 * np.ptp(values) / values.size + 4 * points.rounding:
            if axis is not self._axes.time:
                self.remarks.append(f"{axis.coordinate} gives the edges of cells")
                return points._replace(values=(values[1:] + values[:-1]) / 2)
            self.doubts.append(Cause.TIME_TOO_MANY.finding(None, axis.coordinate))
        self.remarks.append(f"{fault}; the last was left out")
        return points._replace(values=values[:-1])

    def _written(self, pick: range, times: Points | None) -> range:
        """The snapshots that have a time and every field. A writer that has not finished leaves the
        rest blank, or has not made room for it."""
        timed = timed_count(times.values) if times else pick.stop
        stored = self.catalog.variables
        lead = self._lead
        alike = (
            k for k in self.variables if (stored[k].rank, stored[k].dims) == (lead.rank, lead.dims)
        )
        stored_count, shortest = min(
            (stored[name].shape[self._axes.time.index], name) for name in alike
        )
        if not self._request.growing and pick.start + 1 < stored_count < pick.stop:
            self.remarks.append(
                f"{shortest} has only {stored_count} snapshots, so no more were read"
            )
            # A writer that stopped within a step leaves one field a snapshot short.
            if pick.stop - stored_count > 1:
                self.doubts.append(
                    Cause.SHORT_FIELD.finding(None, shortest, count=stored_count, total=pick.stop)
                )
            pick = range(pick.start, stored_count, pick.step)
        if self._request.growing:
            pick = range(pick.start, min(pick.stop, timed, stored_count), pick.step)
            if len(pick) < 2:
                raise InputError(f"too few snapshots: {self.label} has {len(pick)}")
        elif pick.start + 1 < timed < pick.stop:
            self.doubts.append(
                Cause.UNTIMED.finding(None, self.label, first=timed, last=pick.stop - 1)
            )
            return range(pick.start, timed, pick.step)
        return pick

    def _ordered(self, pick: range, times: Points | None) -> tuple[range, Points | None]:
        """The snapshots to read and their times, after sorting them or undoing restarts."""
        picked_times = times.values[pick.start : pick.stop] if times else np.zeros(0)

        @cache
        def sample(index: int) -> Array:
            """The middle of a snapshot."""
            box = [slice(max(n // 2 - _SIDE, 0), n // 2 + _SIDE) for n in self._lead.shape]
            box[self._axes.time.index] = slice(pick.start + index, pick.start + index + 1)
            with reading(self.label):
                return self._lead.decode(self._lead.read(tuple(box))).astype(complex)

        def distance(one: int, other: int) -> float:
            return float(np.nansum(np.abs(sample(one) - sample(other))))

        if not times:
            return pick, times
        order = in_order(picked_times, times.rounding, self._request.growing, distance)
        if not order:
            return pick, times
        if not order.is_a_restart and self._request.dt is not None:
            return pick, times  # the step that was given overrides a clock that starts again
        self.order = pick.start + order.kept
        self.remarks.append(order.remark)
        if order.doubt:
            self.doubts.append(order.doubt)
        return range(0, self.order.size, pick.step), times._replace(values=picked_times[order.kept])

    def _spacing(self, axis: Axis, pick: range, points: Points | None, given: Any) -> Spacing:
        """An axis's spacing: from the step that is `given`, else from its coordinate, else from the
        source's notes. Without times, the numbers in file names show which steps are skipped."""
        is_time = axis is self._axes.time
        option = "dt" if is_time else "dx"
        if points and len(pick) == 1 and is_time:
            return Spacing(float(points.values[pick[0]]), 1.0)  # too few, which is said later
        measured = self._measured(axis, pick, points, given) if points else None
        if measured and (given is None or measured.is_uneven):
            if not labels(self._lead):  # a named dimension is tied to its coordinate
                self._by_letter[axis.index] = measured.step / pick.step
            return measured
        step = _checked(self._noted(axis) if given is None else given, option)
        if measured:
            ratio = step * pick.step / measured.step
            return replace(measured, origin=measured.origin * ratio, step=step * pick.step, unit="")
        letter = "t" if is_time else axis.letter
        unit = noted_steps.noted_unit(self.catalog, letter) if given is None else ""
        even = Spacing(step * pick.start, step * pick.step, unit=unit)
        if not (is_time and self.catalog.counter and not points and len(pick) > 1):
            return even
        counter = np.array(self.catalog.counter)[pick]
        ticks = whole_ticks(Points(counter)) if np.diff(counter).min() > 0 else None
        if ticks is None:
            self.doubts.append(Cause.UNEVEN_NAMES.finding())
        elif ticks[-1] >= len(pick):
            return spacing("", Points(even.origin + even.step * ticks, unit), may_skip=True)
        return even

    def _measured(self, axis: Axis, pick: range, points: Points, given: Any) -> Spacing | None:
        """A coordinate's spacing. None if a step that was given overrides one that is not even."""
        is_time = axis is self._axes.time
        values = points.values[pick.start : pick.stop : pick.step]
        option = "dt" if is_time else "dx"
        gaps = np.abs(np.diff(values))
        try:
            measured = spacing(axis.coordinate, points._replace(values=values), may_skip=is_time)
        except NoStep as error:
            if given is None:
                raise InputError(
                    f"{error}; mend it, or if the points are even give {option} (--{option})"
                ) from None
            doubt = Cause.FAULTY_COORDINATE.finding(None, axis.coordinate, fault=error)
        else:
            if measured.holes and not is_time and given is None:
                ends = [
                    0,
                    *sorted(len(pick) - i if measured.descending else i for i in measured.holes),
                    len(pick),
                ]
                part = max((pick[a:b] for a, b in pairwise(ends)), key=len)
                raise InputError(
                    f"the coordinate {axis.coordinate} has a gap of {gaps.max():.6g} among steps "
                    f"of {measured.step:.6g}; read one side of it with "
                    f"--select {axis.name}={part.start}:{part.stop}"
                )
            if not measured.is_uneven or given is None:
                return measured
            # Whole steps are missing, and the step that was given is one of those.
            rising = points._replace(values=np.sort(values))
            ticks = whole_ticks(rising) if is_time else None
            if ticks is not None:
                scale = _checked(given, option) * pick.step * ticks[-1] / np.ptp(values)
                return replace(
                    measured, origin=measured.origin * scale, step=measured.step * scale, unit=""
                )
            doubt = Cause.UNEVEN_COORDINATE.finding(
                None, axis.coordinate, least=gaps.min(), most=gaps.max(), option=option
            )
        self.doubts.append(doubt)
        return None

    def _noted(self, axis: Axis) -> float:
        """The step that the source notes, for an axis with no coordinate."""
        catalog = self.catalog
        name = self.variables[0]
        is_time = axis is self._axes.time
        with interpreting(self.label):
            interval = noted_steps.noted_interval(catalog, name) if is_time else None
            width = None if is_time else noted_steps.noted_spacing(catalog, name, self._axes, axis)
        if interval:
            step = _checked(interval[0], "dt")
            may_be_solvers = interval[1]
            if may_be_solvers:
                self.assumed.add(axis.index)
                if reason := noted_steps.evidence_against(step, catalog, name, self._axes):
                    self.doubts.append(Cause.SOLVERS_STEP.finding(step=step, reason=reason))
            return step
        if width:
            step, key = width
            if key:
                self._by_letter[axis.index] = step
            if key == "dx" and axis.letter != "x":
                self.assumed.add(axis.index)
            return step
        if self._request.is_lenient:
            self.missing.add(axis.index)
            return 1.0
        option = "dt" if is_time else "dx"
        raise InputError(
            f"{self.label} does not give the step along {axis.name}; give it with {option} "
            f"(--{option})"
        )

    def _warn_of_axis_order(self) -> None:
        """Warn if it was a guess which axis is x, and another guess would change the steps."""
        space = self._axes.space
        unsure = [a for a in space if a.assumed and a.index in self._by_letter]
        steps = [self._by_letter[axis.index] for axis in unsure]
        if len(unsure) > 1 and not np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            turned = dict(zip((a.index for a in unsure), unsure[::-1], strict=True))
            other = ",".join(turned.get(axis.index, axis).letter for axis in space)
            taken = ",".join(axis.letter for axis in space)
            self.doubts.append(Cause.ORDER_OF_AXES.finding(taken=taken, other=other))
