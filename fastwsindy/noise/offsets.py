"""An offset per frame, as from a flickering lamp or a drifting amplifier.

No test function averages it away, since every row of a window shares it. So the part that all rows
share is given less weight, as generalised least squares would (a random-effects model):

    row <- row - (1 - weight) * mean of the rows,

with weight^2 the variance that the mean would have without offsets, over the one that it has. The
result is still an equation for the same coefficients, and its noise is about white again. It is
done to each snapshot's integrals, which comes to the same while the usable queries stay the same.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from ..constants import (
    FEWEST_FOR_FORM,
    LEAST_SHARE,
    LEAST_SHARED_WEIGHT,
    OFFSET_DEGREES,
    OFFSET_RATIO,
    OFFSET_SURE,
)
from ..runtime.arrays import Array


def _rough_variances(times: Array, series: Array, degree: int) -> tuple[float, float]:
    """What a polynomial in time leaves: the variance of the mean over queries, and about it."""
    basis = np.linalg.qr(legendre.legvander(2 * times / times.max() - 1, degree))[0]
    rough = series - basis @ (basis.T @ series)
    dof = len(series) - degree - 1
    return float(np.sum(rough.mean(axis=1) ** 2) / dof), float(rough.var(axis=1).sum() / dof)


def measure_offsets(
    series: Array, overlap: float, times: Array | None = None
) -> tuple[float, float]:
    """The offsets' standard deviation and the weight, or 0 and 1, from one field's integrals
    [snapshot, query]. `overlap` queries share their noise. `times` are needed if uneven.

    The mean's own course is smooth. What is left of it is noise once a polynomial of higher degree
    leaves about as much.
    """
    frames = np.flatnonzero(np.isfinite(series).any(axis=1))
    known, times = (
        np.isfinite(series[frames]),
        frames if times is None else times[frames] - times[0],
    )
    if times.size < FEWEST_FOR_FORM or (known != known[0]).any():
        return 0.0, 1.0
    series = series[frames][:, known[0]]
    degrees = [int(share * times.size) for share in OFFSET_DEGREES]
    found = [_rough_variances(times, series, degree) for degree in degrees]
    for degree, ((shared, own), (then, _)) in zip(degrees, pairwise(found), strict=False):
        if shared < 2 * then:
            expected = own / max(series.shape[1] / overlap - 1, 0.5)
            sure = max(OFFSET_RATIO, np.exp(OFFSET_SURE * (2 / (times.size - degree)) ** 0.5))
            if shared > max(sure * expected, LEAST_SHARE**2 * series.var()):
                return (shared - expected) ** 0.5, max(
                    (expected / shared) ** 0.5, LEAST_SHARED_WEIGHT
                )
            break
    return 0.0, 1.0


class OffsetFilter:
    """`known[query]` are those that the last mean was taken over."""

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
        rows -= (1 - self._weight) * (rows if known.all() else rows[:, known]).mean(
            1, keepdims=True
        )
        is_same = np.array_equal(known, self.known) or not self.known.any()
        self.known[:] = known
        return is_same


def offset_filter(weight: float, queries: int) -> OffsetFilter | None:
    """None where frames have no offsets."""
    return OffsetFilter(weight, queries) if weight < 1 else None
