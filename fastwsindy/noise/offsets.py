"""An offset or a gain per frame, as from a flickering lamp or a drifting amplifier.

No test function averages it away, since every row of a window shares it. So the part of the rows in
which it lies is given less weight; see `weakform.shared`. For an offset that is

    row <- row - (1 - weight) * mean of the rows,

which is done to each snapshot's integrals. That comes to the same while the usable queries do not
change, and costs next to nothing.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.scaling import norms_from, quotient
from ..runtime.serialise import Saved

# A fault is sought only in so many frames or more: enough for polynomials of three degrees.
FEWEST_FRAMES = 7
# A quick start can hide it, so it is sought again without the first 1 / this of the frames.
START_DIVISOR = 3
# That second try needs so many frames to be left, since it is one more chance of a false alarm.
FEWEST_LATER_FRAMES = 12
# The field's own course is fitted by polynomials in time, whose degrees are these shares of the
# number of frames.
OFFSET_DEGREES = (0.25, 0.5, 0.7)
# A fault must multiply the variance along its direction by at least this.
OFFSET_RATIO = 2.5
# The logarithm of that ratio must also be so many standard errors.
OFFSET_SURE = 3.75
# A fault under this share of the field's standard deviation is within the quadrature's own error.
FAINTEST_FAULT = 1e-4
# The rows' mean keeps at least this weight, or a constant term would have no column.
LEAST_SHARED_WEIGHT = 1e-3


class Flicker(NamedTuple):
    """Of one field. A size is a standard deviation, and 0 where there is no such fault."""

    offset: float = 0.0
    weight: float = 1.0  # of the rows' mean
    gain: float = 0.0
    limit: float = 0.0  # see `SharedParts.limits`
    share: float = 0.0  # the larger of the two, over the field's size


class _Rough(NamedTuple):
    """What a polynomial in time leaves of a snapshot, as sums of squares over its queries."""

    along: float  # the fault's direction
    rest: float  # with each query weighted as in that direction, since noise may differ among them
    size: float  # the squared norm of that direction
    queries: float  # that it is spread over


def _rough(times: Array, series: Array, degree: int, is_gain: bool) -> _Rough:
    basis = np.linalg.qr(legendre.legvander(2 * times / times.max() - 1, degree))[0]
    smooth = basis @ (basis.T @ series)
    rough = series - smooth
    direction = smooth if is_gain else np.ones_like(series)
    sizes = np.sum(direction**2, axis=1, keepdims=True)
    dof = len(series) - degree - 1
    unit = direction / norms_from(sizes)
    shares = unit**2
    along = np.einsum("sq,sq->s", rough, unit)[:, None]
    queries = quotient(len(series), np.vdot(shares, shares))
    rest = queries * np.vdot(shares, (rough - along * unit) ** 2)
    return _Rough(np.sum(along**2) / dof, rest / dof, sizes.mean(), queries)


def _shared(times: Array, series: Array, overlap: float, is_gain: bool) -> tuple[float, float]:
    """The variance of the offset or the gain, and that which white noise would pass for. The first
    is 0 unless it is sure.

    A field's own course is smooth. What is left of it is noise once a polynomial of higher degree
    leaves about as much.
    """
    degrees = [int(share * times.size) for share in OFFSET_DEGREES]
    residuals = (_rough(times, series, degree, is_gain) for degree in degrees)
    for degree, (lower, higher) in zip(degrees, pairwise(residuals), strict=False):
        if is_gain and degree == degrees[0] and lower.queries < 2 * overlap:
            break  # it could be any fault of that one place
        if lower.along < 2 * higher.along:
            expected = lower.rest / max(lower.queries / overlap - 1, 0.5)
            ratio = max(OFFSET_RATIO, np.exp(OFFSET_SURE * (2 / (times.size - degree)) ** 0.5))
            faintest = FAINTEST_FAULT**2 * series.var() * series.shape[1]
            if lower.along > max(ratio * expected, faintest):
                return float((lower.along - expected) / lower.size), float(expected / lower.size)
            break
    return 0.0, 0.0


def without_gain(series: Array, times: Array) -> Array:
    """`series[snapshot, query]`, scaled so that its norm about its mean is smooth in time."""
    sizes = np.linalg.norm(series - series.mean(axis=1, keepdims=True), axis=1, keepdims=True)
    basis = legendre.legvander(2 * times / times.max() - 1, int(OFFSET_DEGREES[0] * times.size))
    return np.asarray(quotient(series, sizes) * (basis @ np.linalg.lstsq(basis, sizes)[0]))


def _flicker(series: Array, overlap: float, times: Array) -> Flicker:
    """The mean shows both faults, so a gain is sought without it; an offset, without the gain."""
    flicker = Flicker()
    varying = series - series.mean(axis=1, keepdims=True)
    gain, white = _shared(times, varying, overlap, is_gain=True)
    if gain:
        # A limit of zero would say that there is no gain, so it is at least the round-off.
        limit = max(white / gain, ROUND_OFF**2) * float(np.sum(varying**2)) / len(series)
        flicker = Flicker(gain=gain**0.5, limit=limit, share=gain**0.5)
        series = without_gain(series, times)
    offset, white = _shared(times, series, overlap, is_gain=False)
    if not offset:
        return flicker
    weight = max((white / (white + offset)) ** 0.5, LEAST_SHARED_WEIGHT)
    share = max(flicker.share, (offset / float(np.mean(series**2))) ** 0.5)
    return flicker._replace(offset=offset**0.5, weight=weight, share=share)


def measure_flicker(series: Array, overlap: float, times: Array | None = None) -> Flicker:
    """From one field's integrals [snapshot, query]. `overlap` queries share their noise. `times`
    are needed if uneven. A quick start can hide it, so the later snapshots are also tried alone."""
    frames = np.flatnonzero(np.isfinite(series).any(axis=1))
    times = frames if times is None else times[frames]
    known = np.isfinite(series[frames])
    series = series[frames][:, known.all(axis=0)]
    flicker = Flicker()
    for start in 0, times.size // START_DIVISOR:
        fewest = FEWEST_LATER_FRAMES if start else FEWEST_FRAMES
        if series.size and times.size - start >= fewest and not flicker.share:
            flicker = _flicker(series[start:], overlap, times[start:] - times[start])
    # An offset is taken out of each snapshot, which needs the same queries in all.
    return flicker if (known == known[:1]).all() else flicker._replace(offset=0.0, weight=1.0)


class OffsetFilter:
    """Weighs down the mean over the queries. `known[query]` are those that the last mean had."""

    known: Saved[Array]

    def __init__(self, weight: float, queries: int) -> None:
        self._weight = weight
        self.known = np.zeros(queries, bool)

    def apply(self, integrals: Array) -> bool:
        """Change `integrals[channel, query]` in place. False if the usable queries have changed,
        so that this snapshot cannot share a window with the one before."""
        rows = integrals[:, : self.known.size]
        known = np.isfinite(rows.sum(axis=0))
        if not known.any():
            return True
        usable = rows if known.all() else rows[:, known]
        rows -= (1 - self._weight) * usable.mean(1, keepdims=True)
        is_same = np.array_equal(known, self.known) or not self.known.any()
        self.known[:] = known
        return is_same


def offset_filter(weight: float, queries: int) -> OffsetFilter | None:
    """None where frames have no offsets."""
    return OffsetFilter(weight, queries) if weight < 1 else None
