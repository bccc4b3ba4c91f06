"""Gathers what `special` functions are evaluated on: a piece of the grid, or sampled points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .features import CURVE, FACTOR, SHIFT, SLOPE, VARIANCE, Features
from .filters import Filters
from .grid import Grid
from .special import Values

# A field that divides counts as zero within so many standard deviations of its noise, where the
# quotient would have no mean.
DIVISOR_SIGMAS = 4.0
# Without noise, it counts as zero under this share of its size.
LEAST_DIVISOR = 1e-3
# A coordinate that divides counts as zero within so many steps: one, less a margin for rounding.
COORDINATE_STEPS = 1 - 1e-3
# A field is exact if its noise's variance is under this, in units of its size. Its functions are
# then taken only at its very values, which may be labels to look up.
EXACT_VARIANCE = 1e-8

Scalars = Mapping[str, float]  # a snapshot's inputs, and t


def _variances(names: Sequence[str], fields: Sequence[Array], scaling: Array) -> dict[str, Any]:
    """Of each field's noise, in its own units: a number, or one for each point."""
    variances = {}
    for name, u, law in zip(names, fields, scaling, strict=False):
        variance = law[VARIANCE]
        if law[SLOPE] or law[CURVE]:
            scaled = np.nan_to_num((u - law[SHIFT]) * law[FACTOR])
            variance = (variance + (law[SLOPE] + law[CURVE] * scaled) * scaled).clip(0)
        variances[name] = variance / law[FACTOR] ** 2
    return variances


class Evaluator:
    """Makes the `Values` that `special.evaluate` takes.

    Attributes:
        scaling: gives the noise that the fields' powers are corrected for.
        measured: gives the noise that their derivatives are corrected for. That bias is far the
            larger, so it is removed whenever the noise is known, even by a method that leaves the
            rest.
    """

    def __init__(
        self, features: Features, grid: Grid, scaling: Array, filters: Filters | None
    ) -> None:
        self._features, self._grid, self._filters = features, grid, filters
        self.scaling = self.measured = scaling

    def values(
        self, arrays: Sequence[Array], indices: Sequence[Array], scalars: Scalars | None
    ) -> Values:
        """`arrays` are the fields and then the jets, at the grid points `indices[axis]`."""
        symbols, grid = self._features.symbols, self._grid
        named: dict[str, Any] = dict(scalars or {})
        named |= zip((*symbols.fields, *map(str, self._features.jets)), arrays, strict=True)
        named |= zip(symbols.axes, grid.coordinates(indices), strict=True)
        measured = _variances(symbols.fields, arrays, self.measured)
        # A coordinate is singular at the points on both sides of its zero.
        least_coordinates = np.multiply(grid.steps, COORDINATE_STEPS).tolist()
        floors = dict(zip(symbols.axes, least_coordinates, strict=True))
        for name, law in zip(symbols.fields, self.measured, strict=False):
            # Before the noise is calibrated, the factor says nothing of the field's size.
            least = LEAST_DIVISOR / law[FACTOR] if law[VARIANCE] > 0 else 0.0
            floors[name] = max(DIVISOR_SIGMAS * float(np.mean(measured[name])) ** 0.5, least)
        is_same = self.scaling is self.measured
        corrected = measured if is_same else _variances(symbols.fields, arrays, self.scaling)
        laws = zip(symbols.fields, self.measured, strict=False)
        noisy = {name for name, law in laws if np.abs(law[VARIANCE:]).max() > EXACT_VARIANCE}
        values = Values(
            symbols, named, corrected, floors=floors, shifts=self._features.shifts, noisy=noisy
        )
        if not self._filters:
            return values
        gain = partial(self._filters.gain, indices)
        for jet in self._features.jets:
            variance = np.mean(measured[jet.name]) * np.mean(gain(jet, jet))
            floors[str(jet)] = DIVISOR_SIGMAS * float(variance) ** 0.5
        return replace(values, jet_variances=measured, gain=gain)
