"""Which points of a source are read, and how far apart they lie."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .axes import Axes, Axis
from .catalog import Catalog, reading
from .coordinates import Spacing, numbers, spacing
from .request import Request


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


class Sampling:
    """For time and each spatial axis: the stored indices, in ascending order, and the spacing."""

    def __init__(
        self, catalog: Catalog, variables: list[str], axes: Axes, request: Request
    ) -> None:
        self.catalog, self.label, self.variables = catalog, catalog.label, variables
        self._lead, self._axes = catalog.variables[variables[0]], axes
        self.axes = tuple(axis.name for axis in axes.space)
        every = (axes.time, *axes.space)
        if 0 in self._lead.shape:
            raise InputError(f"{self.label} is empty: its shape is {self._lead.shape}")
        picks = self._selection(every, request.select or {})
        self._growing = request.growing
        if request.growing:
            picks[0] = range(picks[0].start, min(picks[0].stop, self._extent()), picks[0].step)
            if len(picks[0]) < 2:
                raise InputError(f"too few snapshots: {self.label} has {len(picks[0])}")
        steps = [request.dt, *self._per_axis(request.dx)]
        self.spacings = [self._spacing(*a) for a in zip(every, picks, steps, strict=True)]
        self.picks = [
            p[::-1] if s.descending else p for p, s in zip(picks, self.spacings, strict=True)
        ]

    def _extent(self) -> int:
        """How many snapshots have a time, and room in every field."""
        time, variables = self._axes.time, self.catalog.variables
        same = [variables[n] for n in self.variables if variables[n].rank == self._lead.rank]
        lengths = [v.shape[time.index] for v in same if v.dims == self._lead.dims]
        if time.coordinate:
            with reading(self.label):
                times = numbers(time.coordinate, variables[time.coordinate])[0]
            lengths.append(int(np.argmin(np.append(np.diff(times) > 0, False))) + 1)
        return min(lengths)

    def _per_axis(self, dx: Any) -> list[Any]:
        steps = [None] if dx is None else np.ravel(dx).tolist()
        if len(steps) not in (1, len(self.axes)):
            raise InputError(
                f"dx (--dx) has {len(steps)} values but the spatial axes are {', '.join(self.axes)}"
            )
        return steps * (len(self.axes) // len(steps))

    def _selection(self, axes: tuple[Axis, ...], select: Mapping[str, Any]) -> list[range]:
        places = {axis.name: i for i, axis in enumerate(axes)} | {"t": 0, "time": 0}
        picks = [range(self._lead.shape[axis.index]) for axis in axes]
        for name, part in select.items():
            if name not in places:
                known = ", ".join(("t", *self.axes))
                raise InputError(f"select (--select) names {name!r}; the axes are {known}")
            picks[places[name]] = _range(name, part, self._lead.shape[axes[places[name]].index])
        return picks

    def _noted_step(self, axis: Axis, option: str) -> Any:
        """A step stored as an attribute or as a scalar: `dt`, `dy`, or a `dx` for all axes."""
        for key in ("dt",) if option == "dt" else (f"d{axis.name}", "dx"):
            scalar = self.catalog.variables.get(key)
            stored = scalar.values() if scalar and np.prod(scalar.shape) <= 3 else None
            value = self._lead.attrs.get(key, self.catalog.attrs.get(key, stored))
            if value is not None and np.size(value) == 1:
                return np.ravel(value).tolist()[0]
            if value is not None and key == "dx":
                return self._per_axis(value)[self._axes.space.index(axis)]
        return None

    def _spacing(self, axis: Axis, pick: range, given: Any) -> Spacing:
        option = "dt" if axis is self._axes.time else "dx"
        found = None
        if axis.coordinate:
            try:
                with reading(self.label):
                    values, unit = numbers(axis.coordinate, self.catalog.variables[axis.coordinate])
                if values.size != self._lead.shape[axis.index] and not self._growing:
                    raise InputError(
                        f"the coordinate {axis.coordinate} has {values.size} values for an axis of "
                        f"{self._lead.shape[axis.index]}; give the step with {option} (--{option})"
                    )
                if len(pick) == 1 and option == "dt":
                    return Spacing(float(values[pick[0]]), 1.0)  # too few, which is said later
                found = spacing(
                    axis.coordinate, values[pick.start : pick.stop : pick.step], unit, option
                )
            except InputError:
                if given is None:
                    raise
        if found and given is None:
            return found
        step = self._noted_step(axis, option) if given is None else given
        if step is None:
            raise InputError(
                f"{self.label} does not give the step along {axis.name}; give it with {option} "
                f"(--{option})"
            )
        if np.ndim(step) or np.asarray(step).dtype.kind not in "fiu" or not 0 < step < np.inf:
            raise InputError(f"{option} (--{option}) must be a positive number, not {step!r}")
        step = float(step)
        if found:
            ratio = step * pick.step / found.step
            return replace(found, origin=found.origin * ratio, step=step * pick.step, unit="")
        ticks = None
        if option == "dt" and self.catalog.counter:
            with suppress(InputError):
                ticks = spacing("", np.array(self.catalog.counter)[pick], "", option).ticks
        return Spacing(step * pick.start, step * pick.step, ticks)
