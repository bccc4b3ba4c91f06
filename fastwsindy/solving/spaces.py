"""Derivatives in space: by Fourier modes in a periodic box, and else by finite differences.

A space *codes* a field, as its spectrum or as it is, and differentiates what it has coded.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import fft, sparse

from ..runtime.arrays import Array
from ..runtime.interpolation import derivative_weights
from ..weakform.grid import Grid

Derivative = tuple[str, ...]  # an axis for each differentiation
# A stencil has extra points on each side, beyond the fewest. Each raises the order of accuracy by
# 2, but beside an open end it is one more point to take from the data; so a short axis gets fewer.
_MOST_EXTRA_OPEN = 2
_MOST_EXTRA_PERIODIC = 3
_POINTS_PER_EXTRA = 16  # an axis gets one extra point for every so many of its own


def project(vectors: Array, waves: Sequence[Array], flows: Iterable[Sequence[int]]) -> Array:
    """The Leray projection  U - k (k . U) / |k|^2  of each flow U, in place.

    `vectors[state, ...]` are Fourier modes with the wavenumbers `waves[axis]`. A flow lists the
    states that are its components.
    """
    squares = sum(k**2 for k in waves)
    for flow in flows:
        along = sum(k * vectors[i] for k, i in zip(waves, flow, strict=True))
        along = along / np.where(squares, squares, 1)
        for k, i in zip(waves, flow, strict=True):
            vectors[i] -= k * along
    return vectors


class Fourier:
    """Spectral derivatives in a periodic box.

    `waves[axis]` are the wavenumbers for odd derivatives, which are zero at the Nyquist mode.
    """

    def __init__(self, grid: Grid, axes: Sequence[str]) -> None:
        self.shape = grid.shape
        self.axes = axes
        self._array_axes = range(-len(axes), 0)
        cycles = [*map(fft.fftfreq, grid.shape[:-1]), fft.rfftfreq(grid.shape[-1])]
        self._wavenumbers = np.ix_(
            *(2 * np.pi * f / h for f, h in zip(cycles, grid.steps, strict=True))
        )
        pairs = zip(self._wavenumbers, np.ix_(*cycles), strict=True)
        self.waves = [np.where(np.abs(f) == 0.5, 0, k) for k, f in pairs]
        self._factors: dict[Derivative, Any] = {(): 1.0}

    def encode(self, values: Any) -> Array:
        return np.asarray(fft.rfftn(values, axes=self._array_axes, norm="ortho"))

    def decode(self, coded: Array) -> Array:
        return np.asarray(fft.irfftn(coded, self.shape, self._array_axes, norm="ortho"))

    def factor(self, derivative: Derivative) -> Any:
        """(i k)^order along each axis."""
        if derivative not in self._factors:
            orders = zip(
                map(derivative.count, self.axes), self._wavenumbers, self.waves, strict=True
            )
            by_axis = ((1j * (k_odd if n % 2 else k)) ** n for n, k, k_odd in orders if n)
            self._factors[derivative] = reduce(np.multiply, by_axis)
        return self._factors[derivative]

    def derive(self, coded: Any, derivative: Derivative, nested: Derivative, lean: int) -> Array:
        return np.asarray(coded * self.factor(derivative))


class Stencils:
    """Finite differences, as sparse matrices along each axis.

    A derivative is NaN where its stencil passes an open end, and where it touches a hole.
    """

    def __init__(self, grid: Grid, axes: Sequence[str]) -> None:
        self.shape = grid.shape
        self.axes = axes
        self._grid = grid
        self._matrices: dict[tuple[int, int, int], Any] = {}

    def encode(self, values: Any) -> Array:
        return np.asarray(values)

    decode = encode

    def _half_width(self, axis: int, order: int) -> int:
        if not order:
            return 0
        most = _MOST_EXTRA_PERIODIC if self._grid.periodic[axis] else _MOST_EXTRA_OPEN
        extra = int(np.clip(self.shape[axis] // _POINTS_PER_EXTRA, 1, most))
        return (order + 1) // 2 + extra

    def _banded(self, axis: int, offsets: Array, weights: Any) -> Any:
        """[point, point], with `weights[point, offset]`. It wraps round at the ends."""
        size = self.shape[axis]
        rows, columns, values = np.broadcast_arrays(np.arange(size)[:, None], offsets, weights)
        where = rows.ravel(), ((rows + columns) % size).ravel()
        return sparse.csr_array((values.ravel(), where), (size, size))

    def _matrix(self, axis: int, order: int, lean: int) -> Any:
        """The differentiation matrix. A `lean` of +1 drops the first point, and -1 the last."""
        key = axis, order, lean
        if key not in self._matrices:
            grid = self._grid
            size = self.shape[axis]
            half = self._half_width(axis, order)
            first = -half + 1 if lean > 0 else -half
            last = half - 1 if lean < 0 else half
            offsets = np.arange(first, last + 1)
            points = np.arange(size)[:, None] + offsets
            distances = offsets.astype(float)
            places = grid.places.get(axis)
            if places is not None:
                distances = places[points.clip(0, size - 1)] - places[:, None]
            weights = derivative_weights(distances * grid.steps[axis], order, offsets.size - 1)
            is_cut = ((points < 0) | (points >= size)) & (not grid.periodic[axis])
            self._matrices[key] = self._banded(axis, offsets, np.where(is_cut, np.nan, weights))
        return self._matrices[key]

    def derive(self, coded: Any, derivative: Derivative, nested: Derivative, lean: int) -> Array:
        """Differentiate. Along the `nested` axes, an odd derivative has a biased stencil.

        It leans forward if `lean` is +1, and back if it is -1. In (k u_x)_x the inner one leans one
        way and the outer the other: two centred ones would not see, and so never damp, the grid's
        shortest wave.
        """
        for axis, name in enumerate(self.axes):
            if order := derivative.count(name):
                is_biased = order % 2 == 1 and name in nested
                matrix = self._matrix(axis, order, lean if is_biased else 0)
                lines = coded.swapaxes(0, axis)
                coded = (matrix @ lines.reshape(len(lines), -1)).reshape(lines.shape)
                coded = coded.swapaxes(0, axis)
        return np.asarray(coded)

    def pattern(self, *derivatives: Derivative) -> Any:
        """The sparsity pattern [point, point] of these derivatives, applied one after another."""
        bands = []
        for axis, name in enumerate(self.axes):
            half = sum(self._half_width(axis, derivative.count(name)) for derivative in derivatives)
            bands.append(self._banded(axis, np.arange(-half, half + 1), 1.0))
        return reduce(lambda a, b: sparse.kron(a, b, "csr"), bands)


Space = Fourier | Stencils
