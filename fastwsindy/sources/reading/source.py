"""A source whose layout has been worked out: its fields, its grid and its times."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, printable
from ...findings import Cause, Finding
from ..catalog import Catalog, Variable, interpreting
from ..layout.axes import Axis, find_axes, labels
from ..layout.coordinates import Spacing
from ..layout.fields import choose_fields
from ..layout.planes import selected_planes
from ..layout.request import Request
from ..layout.sampling import Sampling
from ..layout.staggering import on_one_grid
from ..names import globe_role, identifiers, is_flag
from ..views import put, take
from .field import Field
from .seams import repeats_its_end

_ROUND_OFF = 1e-6  # an imaginary part below this share of the field is not a field
_SMALL = 1e-2  # nor is one below this share, if it is mostly noise
_SAMPLE_POINTS = 2**18  # in the central box of space by which a snapshot is sampled


def _smooth_share(values: np.ndarray) -> float:
    """The share of the power of `values[snapshot, space...]` that neighbouring points have in
    common, along the smoothest axis: near 1 for a resolved field, and near 0 for noise."""
    lines = (np.moveaxis(values, axis, 0) for axis in range(1, values.ndim))
    return max(float(np.sum(line[1:] * line[:-1])) for line in lines) / float(np.sum(values**2))


def _is_residue(values: np.ndarray) -> bool:
    """Whether the imaginary part is what a solver's FFTs, or added noise, leave on a real field."""
    size = np.abs(values).max()
    if np.abs(values.imag).max() <= _ROUND_OFF * size:
        return True
    real, imaginary = values.real.astype(float) / size, values.imag.astype(float) / size
    if not real.any() or _smooth_share(real) < 0.5:
        return False
    chance = 4 / np.sqrt(values.size)
    return _smooth_share(imaginary) < (0.5 if imaginary.std() < _SMALL * real.std() else chance)


class Source:
    """`spacings` and `shape` describe time, then each spatial axis, all in ascending order.

    `doubts` are warnings about how it was read, and `remarks` what is only told. `inputs` are one
    number, or one a snapshot. `repeated` are the periodic axes whose last point was left out.
    """

    def __init__(self, catalog: Catalog, request: Request) -> None:
        self.label = catalog.label
        lead, *others = names = choose_fields(catalog, request)
        stored = catalog.variables
        with interpreting(self.label):
            catalog, request = selected_planes(catalog, lead, request)
            catalog = on_one_grid(catalog, names, find_axes(catalog, lead, request), request)
        self.catalog = catalog
        self._lead = catalog.variables[lead]
        self._axes = find_axes(catalog, lead, request)
        inputs = [name for name in others if self._is_input(catalog.variables[name])]
        self.variables = [lead, *(name for name in others if name not in inputs)]
        self.axes = tuple(axis.name for axis in self._axes.space)
        self._sampling = sampling = Sampling(catalog, self.variables, self._axes, request)
        self.spacings = sampling.spacings
        picks = sampling.picks
        self.doubts = [*catalog.doubts, *sampling.doubts]
        self.remarks = [*catalog.remarks, *sampling.remarks]
        if flags := [name for name in stored if is_flag(name) and name not in names]:
            self.remarks.append(f"{', '.join(flags)} left out as labels, not fields")
        self.doubts += self._doubts_about_vectors(stored, names, inputs)
        self.shape = tuple(map(len, picks))
        self.fields: dict[str, Field] = {}
        keys = identifiers(names, taken=("t", *self.axes))
        for name in self.variables:
            self.fields[keys[name]] = self._field(name, tuple(picks))
        self._stored_times: Any = picks[0] if sampling.order is None else sampling.order[picks[0]]
        with interpreting(self.label):
            self.inputs = {keys[name]: catalog.variables[name].values() for name in inputs}
        self.repeated = self._repeating(request) if request.repeated is None else request.repeated
        for axis in self.repeated:
            self._keep(1 + axis, self.shape[1 + axis] - 1)
            self.remarks.append(
                f"the last point along {self.axes[axis]} repeats the first, and was left out"
            )

    def _repeating(self, request: Request) -> Sequence[int]:
        """The even, periodic axes whose last point repeats the first."""
        pairs = enumerate(zip(self.axes, self.spacings[1:], strict=True))
        wrapping = (
            i for i, (name, spacing) in pairs if request.wraps(i, name) and not spacing.is_uneven
        )
        return [
            i for i in wrapping if repeats_its_end(list(self.fields.values()), i, self.middle())
        ]

    def _is_input(self, variable: Variable) -> bool:
        """Whether it is one number, or one a snapshot. A bare vector that fits the grid is not."""
        lead = self._lead
        time = self._axes.time.index
        if variable.rank != 1:
            return not variable.rank
        along = int(np.argmax(variable.shape))
        dims, lead_dims = labels(variable), labels(lead)
        if dims and lead_dims:
            return dims[along] == lead_dims[time]
        grid = tuple(lead.shape[axis.index] for axis in self._axes.space)
        return variable.shape[along] == lead.shape[time] and variable.shape != grid

    def _doubts_about_vectors(
        self, stored: dict[str, Variable], names: list[str], inputs: list[str]
    ) -> Iterator[Finding]:
        """Warn of each vector with no named dimension that fits both time and a spatial axis,
        perhaps staggered."""
        lead = stored[names[0]]
        axes = self._axes
        for name in names:
            variable = stored[name]
            count = max(variable.shape, default=1)
            is_bare_vector = variable.rank == 1 and not (labels(variable) and labels(lead))
            alike = [axis.name for axis in axes.space if abs(lead.shape[axis.index] - count) <= 1]
            if is_bare_vector and alike and count == lead.shape[axes.time.index]:
                taken = "time" if name in inputs else alike[0]
                yield Cause.TWO_READINGS.finding(
                    None, name, count=count, axis=alike[0], taken=taken
                )

    def inputs_at(self, index: int) -> dict[str, float]:
        """The inputs' values at a snapshot; NaN for one that has not been written so far."""
        at = self._stored_times[index]
        inputs = {}
        for name, values in self.inputs.items():
            if values.size == 1:
                inputs[name] = float(values[0])
            else:
                inputs[name] = float(values[at]) if at < values.size else np.nan
        return inputs

    def input_series(self, name: str, count: int) -> np.ndarray:
        """An input's values at the first `count` snapshots, as far as it has any; or its one."""
        values = self.inputs[name].astype(float)
        if values.size == 1:
            return values
        stored = np.asarray(self._stored_times[:count])
        return values[stored[stored < values.size]]

    def _places(self, name: str, axes: tuple[Axis, ...]) -> tuple[int | None, ...]:
        """Where a field stores the lead field's axes. It may lack time: a steady velocity."""
        variable, lead = self.catalog.variables[name], self._lead
        dims, lead_dims = labels(variable), labels(lead)
        if dims and lead_dims:
            wanted = [lead_dims[axis.index] for axis in axes]
            sizes = {dim: size for dim, size in zip(dims, variable.shape, strict=True) if size != 1}
            grid = {lead_dims[axis.index]: lead.shape[axis.index] for axis in axes[1:]}
            if all(dim == wanted[0] or grid.get(dim) == size for dim, size in sizes.items()):
                return tuple(
                    dims.index(dim) if dim in sizes or variable is lead else None for dim in wanted
                )
        elif variable.shape == lead.shape:
            return tuple(axis.index for axis in axes)
        else:
            live = [i for i, n in enumerate(variable.shape) if n != 1]
            for candidate in sorted(axes, key=lambda axis: axis.index), list(self._axes.space):
                grid_shape = [lead.shape[axis.index] for axis in candidate]
                if [variable.shape[i] for i in live] == grid_shape:
                    return tuple(
                        live[candidate.index(axis)] if axis in candidate else None for axis in axes
                    )
        raise InputError(
            f"{name!r} {variable.shape} is not on the grid of {self.variables[0]!r} {lead.shape}; "
            "choose variables (--var) that share one grid"
        )

    def _field(self, name: str, picks: tuple[range, ...]) -> Field:
        variable = self.catalog.variables[name]
        order = self._sampling.order
        places = self._places(name, (self._axes.time, *self._axes.space))
        if order is not None and places[0] is not None:
            variable = take(variable, places[0], order)
        label = f"{name!r} in {self.label}" if len(self.catalog.variables) > 1 else self.label
        field = Field(label, variable, places, picks)
        with interpreting(label):
            field.check_size()
        if field.is_complex:
            field.real_part = _is_residue(np.nan_to_num(self.sample(field)))
        return field

    @property
    def time_is_assumed(self) -> bool:
        return self._axes.time.assumed

    @property
    def is_bare(self) -> bool:
        """Whether its axes have no names of their own."""
        return not labels(self._lead)

    @property
    def lacks_step(self) -> list[bool]:
        """[time or spatial axis]: whether it gives none, if the request was lenient."""
        return [
            axis.index in self._sampling.missing for axis in (self._axes.time, *self._axes.space)
        ]

    @property
    def has_coordinate(self) -> list[bool]:
        """[time or spatial axis]: whether the source stores a coordinate for it."""
        return [axis.values is not None for axis in (self._axes.time, *self._axes.space)]

    def kinds(self, names: Iterable[str]) -> dict[str, bool | None]:
        """Whether each field is complex, under these names for them."""
        return {
            name: field.is_complex for name, field in zip(names, self.fields.values(), strict=True)
        }

    def reading(self) -> dict[str, Any]:
        """What other data of this kind are likely to share, and `Settings` does not say. That is
        a snapshot's stored `shape`; by time and spatial axis, the `starts` and `strides` of what
        was selected, and the `units`; and the `time_axis`, if only the user can have named it."""
        axes = (self._axes.time, *self._axes.space)
        picks = self._sampling.picks
        layout: dict[str, Any] = {
            "shape": [self._lead.shape[axis.index] for axis in axes[1:]],
            "starts": [min(pick[0], pick[-1]) for pick in picks],
            "strides": [abs(pick.step) for pick in picks],
            "units": [spacing.unit for spacing in self.spacings],
        }
        is_told = self.is_bare and not (axes[0].values or axes[0].assumed)
        return layout | {"time_axis": axes[0].index} if is_told else layout

    def coordinates(self) -> list[tuple[str, np.ndarray | None]]:
        """[time or spatial axis]: its stored name, or ""; and its stored values if it has them, in
        ascending order and with any end that is repeated."""
        coordinates = []
        picks = (self._stored_times, *self._sampling.picks[1:])
        for axis, pick in zip((self._axes.time, *self._axes.space), picks, strict=True):
            with interpreting(self.label):
                values = axis.values.values() if axis.values else np.zeros(0)
            fits = values.size == self._lead.shape[axis.index]
            name = (labels(self._lead) or [""] * len(self._lead.shape))[axis.index]
            coordinates.append((name, values[pick] if fits else None))
        return coordinates

    @property
    def on_the_globe(self) -> list[str]:
        """[spatial axis]: "lat" or "lon" if CF's conventions or its name say so, or else ""."""
        return [
            globe_role(axis.name, axis.values.attrs if axis.values else {})
            for axis in self._axes.space
        ]

    def _keep(self, axis: int, count: int) -> None:
        self.shape = put(self.shape, axis, count)
        for field in self.fields.values():
            field.picks = put(field.picks, axis, field.picks[axis][:count])

    def shorten(self, count: int) -> None:
        """Keep only the first `count` snapshots."""
        self._keep(0, count)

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
        return clock.origin + clock.step * float(
            index if clock.ticks is None else clock.ticks[index]
        )

    def times(self) -> np.ndarray:
        """The times of all snapshots."""
        clock = self.spacings[0]
        count = self.shape[0]
        ticks = np.arange(count) if clock.ticks is None else clock.ticks[:count]
        return clock.origin + clock.step * ticks

    def _step(self, axis: Axis, spacing: Spacing) -> str:
        if axis.index in self._sampling.missing:
            return "no step given"
        text = f"step {spacing.step:.6g}"
        if spacing.is_uneven and spacing.ticks is not None:
            steps = spacing.step * np.diff(spacing.ticks)
            text = f"uneven steps from {steps.min():.3g} to {steps.max():.3g}"
        text = f"{text} {spacing.unit}".rstrip()
        return f"{text} (assumed)" if axis.index in self._sampling.assumed else text

    def names(self) -> str:
        """The names of the arrays, and of the fields where those differ, for a message."""
        wholes: dict[str, str] = {}  # {component: its vector}, where all of the vector is read
        for whole, components in self.catalog.vectors.items():
            if set(components) <= set(self.variables):
                wholes |= dict.fromkeys(components, whole)
        stored = list(dict.fromkeys(wholes.get(name, name) for name in self.variables))
        names = ", ".join(map(repr, stored))
        if stored != list(self.fields):
            names += f" as {', '.join(self.fields)}"
        if any(field.real_part for field in self.fields.values()):
            names += " (real part; the rest is round-off or noise)"
        if self.inputs:
            noun = "inputs" if len(self.inputs) > 1 else "input"
            names += f" with the {noun} {', '.join(self.inputs)}"
        return names

    def lines(self) -> list[str]:
        """A line of description for time, and one for each spatial axis."""
        time = self._axes.time
        clock, *space = self.spacings
        assumed = ", assumed" if time.assumed else ""
        unit = " (the coefficients' unit of time)" if clock.unit else ""
        lines = [
            f"time (axis {time.index}{assumed}): {self.shape[0]} snapshots, "
            f"{self._step(time, clock)}{unit}"
        ]
        for axis, size, spacing in zip(self._axes.space, self.shape[1:], space, strict=True):
            assumed = " (assumed)" if axis.assumed and self.is_bare else ""
            order = " (stored descending)" if spacing.descending else ""
            lines.append(f"{axis.name}{assumed}: {size} points, {self._step(axis, spacing)}{order}")
        return lines

    def guesses(self) -> list[str]:
        """What the source does not settle, each with the flag that does."""
        time, space = self._axes.time, self._axes.space
        guesses = [f"axis {time.index} is time (--time-axis)"] if time.assumed else []
        if any(axis.assumed for axis in space) and self.is_bare:
            guesses.append(f"the spatial axes are {','.join(self.axes)} in array order (--axes)")
        for axis, spacing in zip((time, *space), self.spacings, strict=True):
            if axis.index in self._sampling.assumed:
                flag = "--dt" if axis is time else "--dx"
                guesses.append(f"the step along {axis.name} is {spacing.step:.6g} ({flag})")
        return guesses

    def missing(self) -> list[str]:
        """The flags for steps that the source does not give, if the request was lenient."""
        flags = ("--dt" if i == self._axes.time.index else "--dx" for i in self._sampling.missing)
        return sorted(set(flags))

    def __str__(self) -> str:
        time, *space = self.lines()
        parts = [f"{self.names()} from {self.label}", time, ", ".join(space), *self.remarks]
        return printable("; ".join(parts))
