"""The data between their snapshots, for what a simulation takes from them."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, special

from ..runtime.arrays import Array
from .spaces import derivative_weights

NODES = 4  # snapshots that are interpolated between
# A first velocity is fitted with up to this degree, to so many snapshots.
_FIRST_DEGREE, FIRST_COUNTS = 8, (5, 7, 10, 15, 22, 32, 48)
# What a fit leaves bounds its variance from below and above, at these chances of chi-squared.
_CHANCES = 0.02, 1 - 1e-5
_SAMPLED = 2**10  # modes of an octave that choose among those fits


class Replay:
    """`read(index)` gives a snapshot's fields and inputs by name."""

    def __init__(self, times: Array, read: Callable[[int], dict[str, Any]]) -> None:
        self.times, self.read = times, lru_cache(NODES + 1)(read)

    def field(self, name: str, index: int) -> Array:
        return np.asarray(self.read(index)[name])

    def around(self, time: float) -> range:
        """The snapshots that give the data at a time."""
        count = min(NODES, self.times.size)
        first = np.clip(np.searchsorted(self.times, time) - count // 2, 0, self.times.size - count)
        return range(first, first + count)

    def at(self, time: float, names: Iterable[str], order: int = 0) -> dict[str, Any]:
        """Their values, or that derivative in time, by the cubic through the nearest snapshots."""
        if not (names := list(names)):
            return {}
        nodes = self.around(time)
        weights = derivative_weights(self.times[nodes] - time, order, len(nodes) - 1)
        pairs = list(zip(weights, map(self.read, nodes), strict=True))
        return {name: sum(w * snapshot[name] for w, snapshot in pairs) for name in names}

    def first_velocity(self, name: str) -> Array:
        """The slope of a polynomial through the first snapshots.

        An error in it grows with time, and the more the longer its wave. But long waves are slow,
        and so allow a long fit. Each octave of the spectrum therefore gets its own: of those that
        leave no more than noise, the one that lets least noise through.
        """
        offsets = self.times[: FIRST_COUNTS[-1]] - self.times[0]
        series = np.array([self.read(i)[name] for i in range(offsets.size)])
        is_known, space = np.isfinite(series).all(axis=0), range(1, series.ndim)
        modes = fft.dctn(np.where(is_known, series, 0), axes=space, norm="ortho")
        sizes = sum(np.ix_(*(np.arange(n) * max(is_known.shape) / n for n in is_known.shape)))
        octaves, velocity = np.log2(1 + sizes).astype(int), np.zeros(is_known.shape)
        fits = sorted(_fits(offsets), key=lambda fit: float(fit[0] @ fit[0]))
        for octave in np.unique(octaves):
            own = modes[:, octaves == octave]
            sample = own[:, :: 1 + own.shape[1] // _SAMPLED]
            squares = [(rest @ sample[: slope.size]) ** 2 for slope, rest in fits]
            sums, counts = np.transpose([(left.sum(), max(left.size, 1)) for left in squares])
            least, most = (sums / special.chdtri(counts, chance) for chance in _CHANCES)
            slope = fits[np.argmax(least <= most.min())][0]
            velocity[octaves == octave] = slope @ own[: slope.size]
        return np.where(is_known, fft.idctn(velocity, norm="ortho"), np.nan)


def _fits(offsets: Array) -> Iterator[tuple[Array, Array]]:
    """Polynomials through so many first snapshots: the weights [snapshot] of the slope, and an
    orthonormal basis [vector, snapshot] of what the fit leaves. The slope's is one degree higher,
    since a curvature that noise hides would still bias it."""
    for count in dict.fromkeys(min(own, offsets.size) for own in FIRST_COUNTS):
        for degree in range(1, max(min(count - 1, _FIRST_DEGREE + 1), 2)):
            powers = np.vander(offsets[:count] / offsets[count - 1], degree + 1)
            rest = np.linalg.qr(powers, "complete")[0][:, degree + 1 :].T
            yield derivative_weights(offsets[:count], 1, min(degree + 1, count - 1)), rest
