"""The grid, the query points on it, and the part of them that one block of the grid touches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array


@dataclass(frozen=True)
class Grid:
    """Point i of an axis lies at `origin + i * step`. A periodic axis omits its end point.

    On a stretched axis, `step` is the mean, and `places[axis][i]` stands for i.
    """

    shape: tuple[int, ...]
    steps: tuple[float, ...]
    origin: tuple[float, ...]
    periodic: tuple[bool, ...]
    places: Mapping[int, Array] = field(default_factory=dict)

    def coordinates(self, indices: Sequence[Array]) -> list[Array]:
        at = [self.places[a][i] if a in self.places else i for a, i in enumerate(indices)]
        return [a + h * i for a, h, i in zip(self.origin, self.steps, at, strict=True)]

    @property
    def points(self) -> list[Array]:
        """[axis]: all of its coordinates."""
        return self.coordinates(list(map(np.arange, self.shape)))


# A block of one snapshot: its first index on each axis, and a C-ordered array per field.
Piece = tuple[tuple[int, ...], tuple[Array, ...]]


class Reach(NamedTuple):
    """Along one axis, the queries that touch a block and the points that they read.

    Query `queries[i]` reads `points[i * stride : i * stride + taps]`. These are indices into the
    block, or -1 where the point lies outside it.
    """

    queries: Array
    points: Array


@dataclass(frozen=True, eq=False)
class Stencil:
    """The test function along one axis (a row of `weights` per derivative) and its placement."""

    size: int
    weights: Array
    stride: int
    periodic: bool

    @property
    def taps(self) -> int:
        return int(self.weights.shape[1])

    @property
    def count(self) -> int:
        return query_count(self.size, self.taps // 2, self.stride, self.periodic)

    @property
    def centres(self) -> Array:
        """[query]: its middle point, which on a periodic axis may lie past the end."""
        return np.arange(self.count) * self.stride + self.taps // 2

    def reach(self, start: int, length: int) -> Reach:
        """Of the block that holds the points from `start` on."""
        windows = np.arange(self.count)[:, None] * self.stride + np.arange(self.taps)
        local = windows % self.size - start
        touched = np.flatnonzero(((local >= 0) & (local < length)).any(axis=1))
        if not touched.size:
            return Reach(touched, touched)
        queries = np.arange(touched[0], touched[-1] + 1)
        steps = np.arange((queries.size - 1) * self.stride + self.taps)
        points = (queries[0] * self.stride + steps) % self.size - start
        points[(points < 0) | (points >= length) | (steps % self.stride >= self.taps)] = -1
        return Reach(queries, points)

    def coverage(self) -> Array:
        """[point]: how much the noise there counts, summed over the queries."""
        windows = np.arange(self.count)[:, None] * self.stride + np.arange(self.taps)
        energy = np.tile(self.weights[0] ** 2, self.count)
        return np.bincount(windows.ravel() % self.size, energy, self.size)

    def products(self, smoothing: Array) -> Array:
        """[order, order]: the mean covariance of a query's sums of unit noise, which is white noise
        that has been through the filter `smoothing`."""
        weights = smoothed(self.weights, smoothing)
        return np.asarray(weights @ weights.T)

    def sizes(self) -> Array:
        """[order, query]: the variance of each query's sum of white noise, over their mean."""
        return np.ones((len(self.weights), self.count))

    def at(self, points: Array, smoothing: Array) -> Array:
        """[order, point, query]: the weight that such white noise has at these points."""
        weights = smoothed(self.weights, smoothing)
        length = weights.shape[1]
        offsets = (points[:, None] - self.centres + length // 2) % self.size
        return np.where(offsets < length, weights[:, np.minimum(offsets, length - 1)], 0)


def smoothed(weights: Array, taps: Array) -> Array:
    """`weights[order, point]` through a filter, and so longer."""
    return np.array([np.convolve(row, taps) for row in weights])


def query_count(size: int, half_width: int, stride: int, periodic: bool) -> int:
    return len(range(0, size if periodic else size - 2 * half_width, stride))


def overlap(weights: Array, stride: int) -> float:
    """How many neighbouring queries share their noise: the rows per independent equation.

    It is the sum of white noise's correlations, once smoothed by `weights`, over all lags that are
    multiples of the stride.
    """
    correlation = np.correlate(weights, weights, "full")[weights.size - 1 :: stride]
    return float(2 * correlation.sum() / correlation[0] - 1)
