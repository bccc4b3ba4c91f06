"""The test function that a spectrum calls for: the changepoint rule of Messenger and Bortz."""

from math import ceil, log, pi

import numpy as np

from ..runtime.arrays import Array

TAU, TAU_HAT = 1e-10, 2.0


def corner(amplitudes: Array) -> int:
    """The wavenumber at which signal gives way to noise, from mean |FFT| at wavenumbers 0, 1, ...

    Two straight segments are fitted, by relative error, to the sum from the highest one down.
    """
    total = np.cumsum(amplitudes[::-1])
    if total.size < 4 or not total[-1] > 0:
        return 1
    total, x = np.maximum(total, 1e-17 * total[-1]), np.arange(total.size)

    errors = np.zeros(total.size - 2)
    for side in (slice(None), slice(None, None, -1)):  # the segment from each end to every knee
        y = total[side]
        slope, level = (y[1:-1] - y[0]) / x[1:-1], y[0] / y - 1
        sums = np.cumsum([(x / y) ** 2, 2 * x / y * level, level**2], axis=1)[:, 1:-1]
        errors += (slope**2 * sums[0] + slope * sums[1] + sums[2])[side]
    return total.size - 2 - int(np.argmin(errors))


def width_and_degree(wavenumber: int, size: int, max_order: int) -> tuple[int, int]:
    """The bump that has decayed to TAU at its last point, and by TAU_HAT sigmas at the corner."""

    def gap(m: int) -> float:
        spread = 4 * pi**2 * wavenumber**2 * m**2 - 3 * size**2 * TAU_HAT**2
        return log((2 * m - 1) / m**2) * spread - 2 * size**2 * TAU_HAT**2 * log(TAU)

    widest = max((size - 1) // 2, 2)
    m = next((m for m in range(2, widest) if gap(m) <= 0), widest)
    return m, max(max_order + 1, ceil(log(TAU) / log((2 * m - 1) / m**2)))
