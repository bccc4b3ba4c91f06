"""The recorded data at any time, for what a simulation takes from them.

Between snapshots the data are the cubic through the four nearest. The initial velocity of an
equation for u_tt is the slope of a least-squares polynomial through the first snapshots.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, special

from ..runtime.arrays import Array
from ..runtime.interpolation import derivative_weights

NODES = 4  # snapshots that are interpolated between
_FIRST_DEGREE = 8  # the highest degree of a polynomial that is tested on the first snapshots
FIRST_COUNTS = (5, 7, 10, 15, 22, 32, 48)  # the numbers of first snapshots that it is fitted to
# Upper tail probabilities of chi-squared, for the lower and the upper confidence bound on the
# variance of a fit's residuals.
_TAIL_PROBABILITIES = 0.02, 1 - 1e-5
_SAMPLED_MODES = 1024  # of an octave: at most so many choose among those fits


class Replay:
    """Interpolates a record in time. `read(index)` gives a snapshot's fields and inputs by name."""

    def __init__(self, times: Array, read: Callable[[int], dict[str, Any]]) -> None:
        self.times = times
        self.read = lru_cache(NODES + 1)(read)

    def field(self, name: str, index: int) -> Array:
        return np.asarray(self.read(index)[name])

    def around(self, time: float) -> range:
        """The snapshots that give the data at a time."""
        count = min(NODES, self.times.size)
        first = np.clip(np.searchsorted(self.times, time) - count // 2, 0, self.times.size - count)
        return range(first, first + count)

    def at(self, time: float, names: Iterable[str], order: int = 0) -> dict[str, Any]:
        """The named arrays at a time, or their time derivative of this order."""
        names = list(names)
        if not names:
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
        is_known = np.isfinite(series).all(axis=0)
        modes = fft.dctn(np.where(is_known, series, 0), axes=range(1, series.ndim), norm="ortho")
        shape = is_known.shape
        wavenumbers = sum(np.ix_(*(np.arange(n) * max(shape) / n for n in shape)))
        octaves = np.log2(1 + wavenumbers).astype(int)
        velocity = np.zeros(shape)
        fits = sorted(_fits(offsets), key=lambda fit: float(fit[0] @ fit[0]))  # least noisy first
        for octave in np.unique(octaves):
            octave_modes = modes[:, octaves == octave]
            sample = octave_modes[:, :: 1 + octave_modes.shape[1] // _SAMPLED_MODES]
            residuals = [(basis @ sample[: slope.size]) ** 2 for slope, basis in fits]
            sums, counts = np.transpose(
                [(squares.sum(), max(squares.size, 1)) for squares in residuals]
            )
            lower, upper = (sums / special.chdtri(counts, tail) for tail in _TAIL_PROBABILITIES)
            slope = fits[np.argmax(lower <= upper.min())][0]
            velocity[octaves == octave] = slope @ octave_modes[: slope.size]
        return np.where(is_known, fft.idctn(velocity, norm="ortho"), np.nan)


def _fits(offsets: Array) -> Iterator[tuple[Array, Array]]:
    """A pair for each polynomial fit to the first snapshots, whose times are `offsets`.

    It holds the weights [snapshot] that give the initial slope, and an orthonormal basis [vector,
    snapshot] of the fit's residuals. The slope is that of a polynomial one degree higher, since a
    curvature that noise hides would still bias it.
    """
    for count in dict.fromkeys(min(wanted, offsets.size) for wanted in FIRST_COUNTS):
        highest_degree = max(min(count - 2, _FIRST_DEGREE), 1)
        for degree in range(1, highest_degree + 1):
            powers = np.vander(offsets[:count] / offsets[count - 1], degree + 1)
            basis = np.linalg.qr(powers, "complete")[0][:, degree + 1 :].T
            yield derivative_weights(offsets[:count], 1, min(degree + 1, count - 1)), basis
