"""A source understood: its fields, its grid and its times."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from .axes import Axes, Axis, find_axes, identifier, labels
from .catalog import Catalog, reading
from .coordinates import Spacing, numbers, spacing
from .field import Field
from .fields import choose_fields

_ROUND_OFF = 1e-6  # an imaginary part below this share of the field is not a field
_SAMPLE_POINTS = 2**18


@dataclass(frozen=True)
class Request:
    """What the user said about a source. One that is `growing` ends where its times do."""

    variables: Sequence[str] | None = None
    time_axis: int | str | None = None
    dx: Any = None
    dt: Any = None
    select: Mapping[str, Any] | None = None
    lhs: Sequence[str] = ()
    growing: bool = False
    skip_newest: bool = False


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


class Source:
    """`spacings` and `shape` describe time, then each spatial axis, all in ascending order."""

    def __init__(self, catalog: Catalog, request: Request) -> None:
        self.catalog, self.label = catalog, catalog.label
        self.variables = choose_fields(catalog, request.variables, request.lhs)
        self._lead = catalog.variables[self.variables[0]]
        self._axes = found = find_axes(catalog, self.variables[0], request.time_axis)
        self.axes = tuple(axis.name for axis in found.space)
        every = (found.time, *found.space)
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
        picks = [p[::-1] if s.descending else p for p, s in zip(picks, self.spacings, strict=True)]
        self.shape = tuple(map(len, picks))
        self.fields: dict[str, Field] = {}
        for name in self.variables:
            self._add_fields(name, found, tuple(picks))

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

    def _places(self, name: str, axes: tuple[Axis, ...]) -> tuple[int | None, ...]:
        """Where a field stores the lead field's axes. It may lack time: a steady velocity."""
        variable, lead = self.catalog.variables[name], self._lead
        dims, lead_dims = labels(variable), labels(lead)
        if dims and lead_dims:
            wanted = [lead_dims[axis.index] for axis in axes]
            if all(
                size == 1 or dim in wanted for dim, size in zip(dims, variable.shape, strict=True)
            ):
                return tuple(dims.index(dim) if dim in dims else None for dim in wanted)
        elif variable.shape == lead.shape:
            return tuple(axis.index for axis in axes)
        elif variable.shape == tuple(lead.shape[axis.index] for axis in self._axes.space):
            space = self._axes.space
            return tuple(space.index(axis) if axis in space else None for axis in axes)
        raise InputError(
            f"{name!r} {variable.shape} is not on the grid of {self.variables[0]!r} {lead.shape}; "
            "choose variables (--var) that share one grid"
        )

    def _component_names(self, name: str, axis: Axis) -> list[str]:
        count = self._lead.shape[axis.index]
        values = self.catalog.variables[axis.coordinate].values() if axis.coordinate else None
        if values is not None and values.dtype.kind in "OUST":
            return [v.decode() if isinstance(v, bytes) else str(v) for v in values.tolist()]
        if len(self.variables) == 1 and count <= 3:
            return list("uvw"[:count])
        return [f"{name}{i}" for i in range(count)]

    def _add_fields(self, name: str, axes: Axes, picks: tuple[range, ...]) -> None:
        extra = (axes.components,) if axes.components else ()
        places = self._places(name, (axes.time, *axes.space, *extra))
        parts: dict[str, dict[int, int]] = {name: {}}
        if axes.components and (place := places[-1]) is not None:
            parts = {
                n: {place: i} for i, n in enumerate(self._component_names(name, axes.components))
            }
        for part, fixed in parts.items():
            label = f"{name!r} in {self.label}" if len(self.catalog.variables) > 1 else self.label
            field = Field(label, self.catalog.variables[name], places[: len(picks)], picks, fixed)
            if field.is_complex:
                values = np.nan_to_num(self.sample(field))
                field.real_part = np.abs(values.imag).max() <= _ROUND_OFF * np.abs(values).max()
            key = identifier(part)
            while key in self.fields or key in ("t", *self.axes):
                key += "0"
            self.fields[key] = field

    @property
    def point_bytes(self) -> int:
        """Of all fields at one point, once decoded."""
        return sum(max(f.variable.dtype.itemsize, 8) for f in self.fields.values())

    def middle(self) -> tuple[slice, ...]:
        """A central box of space that is quick to read."""
        side = int(_SAMPLE_POINTS ** (1 / len(self.axes)))
        return tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in self.shape[1:])

    def sample(self, field: Field) -> np.ndarray:
        """The middle of the first, the central and the last snapshot."""
        times = (0, self.shape[0] // 2, self.shape[0] - 1)
        return np.concatenate([field.read((slice(i, i + 1), *self.middle())) for i in times])

    def time_of(self, index: int) -> float:
        clock = self.spacings[0]
        return clock.origin + clock.step * (
            index if clock.ticks is None else int(clock.ticks[index])
        )

    def __str__(self) -> str:
        clock, *space = self.spacings
        grid = ", ".join(
            f"{name}: {size} points, step {s.step:.6g}{' ' + s.unit if s.unit else ''}"
            f"{' (stored descending)' if s.descending else ''}"
            for name, size, s in zip(self.axes, self.shape[1:], space, strict=True)
        )
        names = ", ".join(map(repr, self.variables))
        if self.variables != list(self.fields):
            names += f" as {', '.join(self.fields)}"
        if any(field.real_part for field in self.fields.values()):
            names += " (real part; the rest is round-off)"
        unit = f" {clock.unit} (the coefficients' unit of time)" if clock.unit else ""
        return (
            f"{names} from {self.label}; time (axis {self._axes.time.index}): {self.shape[0]} "
            f"snapshots, step {clock.step:.6g}{unit}; {grid}"
        )
