"""The test function along an axis whose points are unevenly spaced.

The samples are never resampled, so their noise stays as it was. Each query has weights of its own:

    W[order k, query, point p] = integral of (-1)^k D^k phi(y) L_p(y) dy / integral of phi,

where L_p is the piecewise polynomial that is 1 at point p and 0 at the others. All orders see the
same interpolant, so integration by parts is exact for it, on any grid.

Bumps of one width would miss what the grid was stretched to resolve. Bumps of one number of points
would be very narrow where it is fine, and their high derivatives very noisy. So they are laid out
evenly in the mean of position and index, which is within a factor of two of both.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.interpolation import choose_nodes, gauss_points, spread
from .bump import bump_derivatives
from .grid import Reach, Stencil

# The interpolant goes through so many neighbouring points: enough for the high derivatives in
# space.
STRETCHED_NODES = 8


@dataclass(frozen=True, eq=False)
class StretchedStencil(Stencil):
    """`weights` are those that an even axis would have. They stand in where a size is enough."""

    matrices: list[Any]  # [order]: sparse [query, point], in units of the mean step

    @classmethod
    def like(cls, even: Stencil, places: Array, degree: int) -> "StretchedStencil":
        """`places[point]` are the coordinates, in mean steps from the first."""
        from scipy.sparse import csr_array

        blend = (places + np.arange(even.size)) / 2
        unit = (even.size - 1) / (even.size + 1)  # an even bump ends a point beyond its stencil
        starts = np.arange(even.count) * even.stride
        ends = np.interp(unit * np.array([starts, starts + even.taps + 1]).T, blend, places)
        nodes, orders = choose_nodes(places, STRETCHED_NODES), np.arange(len(even.weights))[:, None]
        rows, points = [], []
        for low, high in ends:
            at, shares = gauss_points(places, np.array([low, high]), degree + STRETCHED_NODES // 2)
            radius = (high - low) / 2
            bump = bump_derivatives((at - low) / radius - 1, degree, len(orders) - 1) * shares
            first, weights = spread(places, nodes, at, bump / radius**orders / bump[0].sum())
            rows.append(weights)
            points.append(first + np.arange(weights.shape[1]))
        layout = np.concatenate(points), np.cumsum([0, *map(len, points)])
        matrices = [csr_array((row, *layout), (even.count, even.size)) for row in np.hstack(rows)]
        return cls(even.size, even.weights, even.stride, False, matrices)

    @property
    def centres(self) -> Array:
        return np.rint(self.matrices[0] @ np.arange(self.size)).astype(int)

    def reach(self, start: int, length: int) -> Reach:
        """Its `points` are the block's, as indices into the whole axis."""
        touched = np.flatnonzero(np.diff(self.matrices[0][:, start : start + length].indptr))
        queries = np.arange(touched[0], touched[-1] + 1) if touched.size else touched
        return Reach(queries, np.arange(start, start + length))

    def coverage(self) -> Array:
        return np.asarray(self.matrices[0].power(2).sum(axis=0))

    def _smoothed(self, smoothing: Array) -> list[Any]:
        from scipy.sparse import diags_array

        lags = np.arange(smoothing.size) - smoothing.size // 2
        blur = diags_array(list(smoothing), offsets=lags, shape=(self.size, self.size))
        return [(matrix @ blur).tocsr() for matrix in self.matrices]

    def products(self, smoothing: Array) -> Array:
        matrices = self._smoothed(smoothing)
        return np.array([[(a * b).sum() for a in matrices] for b in matrices]) / self.count

    def sizes(self) -> Array:
        squares = np.array([matrix.power(2).sum(axis=1) for matrix in self.matrices])
        return np.asarray(squares / squares.mean(axis=1, keepdims=True))

    def at(self, points: Array, smoothing: Array) -> Array:
        return np.array([matrix[:, points].toarray().T for matrix in self._smoothed(smoothing)])
