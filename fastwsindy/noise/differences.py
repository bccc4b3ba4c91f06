"""Differences of high order, which remove a smooth signal and leave the noise.

The difference of order k has the weights (-1)^j C(k, j). Divided by sqrt(C(2 k, k)), it leaves the
variance of white noise as it was, and removes any polynomial of degree under k.

Reference: Hall, Kay and Titterington (1990), Asymptotically optimal difference-based estimation of
variance in nonparametric regression.
"""

from math import comb, sqrt
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.interpolation import difference_weights

# Two measures of noise that differ by less than this factor are the same, and a field must exceed
# its noise by it to have a signal.
SAME_NOISE = 1.25
# The form of noise does not matter if it is under this share of the field's standard deviation.
FAINTEST_NOISE = 1e-3
# Differences are cut at so many standard deviations, so that shocks do not count.
NOISE_CLIP = 4.0
# A departure from white noise needs so many standard errors, since many are looked for.
SURE = 5.0
# A part of the noise with a smaller share of its variance changes no error bar by much.
LEAST_PART = 0.02
# Where the noise's variance differs from point to point, it is nowhere taken to be under this share
# of its mean. Otherwise a few points would get all the weight.
LEAST_VARIANCE = 0.05
# So many standard errors are added to an estimate of the noise. Too much noise is bounded by the
# residual, but too little would pass for misfit.
NOISE_MARGIN = 1.5

TIME, ALONG = 0, 2  # axes of [snapshot, line, point]
SHARING = 6  # so many neighbouring fourth differences, in time and space, count as one
_NORMAL_MEDIAN = 0.67449  # of |x|, for standard normal x


def difference(values: Array, order: int, axis: int, places: Array | None = None) -> Array:
    """Scaled so that white noise keeps its variance. `places` are those of an uneven axis."""
    if places is None:
        return np.asarray(np.diff(values, order, axis) / sqrt(comb(2 * order, order)))
    windows = np.lib.stride_tricks.sliding_window_view(values.swapaxes(axis, -1), order + 1, -1)
    return np.asarray((windows * difference_weights(places, order)).sum(-1).swapaxes(axis, -1))


def filtered(values: Array, taps: Array, axis: int, ends: Any = "symmetric") -> Array:
    """By centred `taps`, with the `ends` padded as `numpy.pad` has it. SciPy's would add a third to
    the time of a small run, just by its import."""
    lines, size = values.swapaxes(axis, 0), values.shape[axis]
    lines = np.pad(lines, [(len(taps) // 2,) * 2] + [(0, 0)] * (values.ndim - 1), ends)
    total = np.asarray(sum(tap * lines[i : i + size] for i, tap in enumerate(taps)))
    return total.swapaxes(0, axis)


def trimmed(values: Array, order: int, axis: int) -> Array:
    """The values at the centres of the differences."""
    return values.take(range(order // 2, values.shape[axis] - order // 2), axis)


def robust_variance(values: Array) -> float:
    """Of normal values with mean zero, from the median of their sizes; NaN if none is known."""
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known)) / _NORMAL_MEDIAN) ** 2 if known.size else np.nan


def known_mean(values: Array) -> float:
    """Of the finite values; NaN if there is none."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
