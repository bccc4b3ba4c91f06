"""A source understood: its fields, its grid and its times."""

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, Variable, reading
from ..layout.axes import Axes, Axis, find_axes, labels
from ..layout.coordinates import Spacing
from ..layout.fields import choose_fields
from ..layout.names import identifier
from ..layout.request import Request
from ..layout.sampling import Sampling
from ..limits import MOST_COMPONENTS, check_count
from .field import Field

_ROUND_OFF = 1e-6  # an imaginary part below this share of the field is not a field
_SMALL = 1e-2  # nor is one below this share, if it is mostly noise
_SAMPLE_POINTS = 2**18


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

    `doubts` are warnings about how it was read. `inputs` are one number, or one a snapshot.
    """

    def __init__(self, catalog: Catalog, request: Request) -> None:
        self.catalog, self.label = catalog, catalog.label
        lead, *others = choose_fields(catalog, request)
        self._lead = catalog.variables[lead]
        self._axes = found = find_axes(catalog, lead, request)
        inputs = [name for name in others if self._is_input(catalog.variables[name])]
        self.variables = [lead, *(name for name in others if name not in inputs)]
        self.axes = tuple(axis.name for axis in found.space)
        sampling = Sampling(catalog, self.variables, found, request)
        self.spacings, picks = sampling.spacings, sampling.picks
        self.doubts, self._assumed_steps = sampling.doubts, sampling.assumed
        self.shape = tuple(map(len, picks))
        self.fields: dict[str, Field] = {}
        for name in self.variables:
            self._add_fields(name, found, tuple(picks))
        self._stored_times = picks[0]
        with reading(self.label):
            self.inputs = {identifier(name): catalog.variables[name].values() for name in inputs}

    def _is_input(self, variable: Variable) -> bool:
        """One number, or one for each snapshot. A bare vector that fits the grid is a field."""
        lead, time = self._lead, self._axes.time.index
        if variable.rank != 1:
            return not variable.rank
        along = int(np.argmax(variable.shape))
        if (dims := labels(variable)) and (lead_dims := labels(lead)):
            return dims[along] == lead_dims[time]
        grid = tuple(lead.shape[axis.index] for axis in self._axes.space)
        return variable.shape[along] == lead.shape[time] and variable.shape != grid

    def inputs_at(self, index: int) -> dict[str, float]:
        """For a snapshot. An input that has not been written so far is missing."""
        at = self._stored_times[index]
        return {
            name: float(
                values[0] if values.size == 1 else values[at] if at < values.size else np.nan
            )
            for name, values in self.inputs.items()
        }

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
        elif [n for n in variable.shape if n != 1] == [
            lead.shape[a.index] for a in self._axes.space
        ]:
            space, live = self._axes.space, [i for i, n in enumerate(variable.shape) if n != 1]
            return tuple(live[space.index(axis)] if axis in space else None for axis in axes)
        raise InputError(
            f"{name!r} {variable.shape} is not on the grid of {self.variables[0]!r} {lead.shape}; "
            "choose variables (--var) that share one grid"
        )

    def _component_names(self, name: str, axis: Axis) -> list[str]:
        count = self._lead.shape[axis.index]
        with reading(self.label):
            check_count(count, MOST_COMPONENTS, "components")
            values = axis.values.values() if axis.values else None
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
            with reading(label):
                field.check_size()
            if field.is_complex:
                field.real_part = _is_residue(np.nan_to_num(self.sample(field)))
            key = identifier(part)
            while key in self.fields or key in ("t", *self.axes):
                key += "0"
            self.fields[key] = field

    @property
    def time_is_assumed(self) -> bool:
        return self._axes.time.assumed

    def shorten(self, count: int) -> None:
        """Keep only the first `count` snapshots."""
        self.shape = (count, *self.shape[1:])
        for field in self.fields.values():
            field.picks = (field.picks[0][:count], *field.picks[1:])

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

    def _step(self, axis: Axis, spacing: Spacing) -> str:
        text = f"step {spacing.step:.6g} {spacing.unit}".rstrip()
        return text + " (assumed)" * (axis.index in self._assumed_steps)

    def __str__(self) -> str:
        time, (clock, *space) = self._axes.time, self.spacings
        is_bare = not labels(self._lead)
        grid = ", ".join(
            f"{axis.name}{' (assumed)' * (axis.assumed and is_bare)}: {size} points, "
            f"{self._step(axis, s)}{' (stored descending)' * s.descending}"
            for axis, size, s in zip(self._axes.space, self.shape[1:], space, strict=True)
        )
        names = ", ".join(map(repr, self.variables))
        if self.variables != list(self.fields):
            names += f" as {', '.join(self.fields)}"
        if any(field.real_part for field in self.fields.values()):
            names += " (real part; the rest is round-off or noise)"
        if self.inputs:
            names += f" with the input{'s' * (len(self.inputs) > 1)} {', '.join(self.inputs)}"
        unit = " (the coefficients' unit of time)" if clock.unit else ""
        return (
            f"{names} from {self.label}; time (axis {time.index}{', assumed' * time.assumed}): "
            f"{self.shape[0]} snapshots, {self._step(time, clock)}{unit}; {grid}"
        )
