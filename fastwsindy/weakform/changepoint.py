"""The test function that a spectrum calls for: the changepoint rule of Messenger and Bortz.

Summed from the highest wavenumber down, |FFT| grows in a straight line while it is white noise, and
turns up where the signal begins. That *corner* is k. On an axis of n points, the half-width m and
the degree p of the bump are then set by two conditions:

    ((2 m - 1) / m^2)^p = TAU                       it has decayed to TAU at its last inner point,
    (2 pi k / n) m / sqrt(2 p + 3) = TAU_HAT        and its spectrum by TAU_HAT deviations at k.

Reference: Messenger and Bortz (2021), Weak SINDy for partial differential equations.
"""

from math import ceil, log, pi

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF

TAU = 1e-10  # the paper's tau: the bump's value at its last inner point
TAU_HAT = 2.0  # the paper's tau-hat: standard deviations of the bump's spectrum, up to the corner


def _segment_errors(y: Array) -> Array:
    """[knee - 1]: the squared relative error of the straight line from y[0] to y[knee].

    At x the error is  slope * x / y + (y[0] / y - 1),  so running sums serve every knee at once.
    """
    x = np.arange(y.size)
    slope, level = (y[1:-1] - y[0]) / x[1:-1], y[0] / y - 1
    square, cross, rest = np.cumsum([(x / y) ** 2, 2 * x / y * level, level**2], axis=1)[:, 1:-1]
    return np.asarray(slope**2 * square + slope * cross + rest)


def corner(amplitudes: Array) -> int:
    """The wavenumber at which signal gives way to noise, from mean |FFT| at wavenumbers 0, 1, ...

    Two straight segments are fitted, by relative error, to the sum from the highest one down.
    """
    total = np.cumsum(amplitudes[::-1])
    if total.size < 4 or not total[-1] > 0:
        return 1
    total = np.maximum(total, ROUND_OFF / 1000 * total[-1])
    forward, backward = _segment_errors(total), _segment_errors(total[::-1])[::-1]
    return total.size - 2 - int(np.argmin(forward + backward))


def width_and_degree(wavenumber: int, size: int, max_order: int) -> tuple[int, int]:
    """The bump that has decayed to TAU at its last point, and by TAU_HAT sigmas at the corner."""

    def gap(m: int) -> float:
        """Zero where the two conditions give the same degree."""
        spread = 4 * pi**2 * wavenumber**2 * m**2 - 3 * size**2 * TAU_HAT**2
        return log((2 * m - 1) / m**2) * spread - 2 * size**2 * TAU_HAT**2 * log(TAU)

    widest = max((size - 1) // 2, 2)
    m = next((m for m in range(2, widest) if gap(m) <= 0), widest)
    return m, max(max_order + 1, ceil(log(TAU) / log((2 * m - 1) / m**2)))
