"""Differences of high order, which remove a smooth signal and leave the noise."""

from math import comb, sqrt

import numpy as np

from ..runtime.arrays import Array
from ..runtime.interpolation import difference_weights

TIME, ALONG = 0, 2  # axes of [snapshot, line, point]
SHARING = 6  # so many neighbouring fourth differences, in time and space, count as one


def difference(values: Array, order: int, axis: int, places: Array | None = None) -> Array:
    """Scaled so that white noise keeps its variance. `places` are those of an uneven axis."""
    if places is None:
        return np.asarray(np.diff(values, order, axis) / sqrt(comb(2 * order, order)))
    windows = np.lib.stride_tricks.sliding_window_view(values.swapaxes(axis, -1), order + 1, -1)
    return np.asarray((windows * difference_weights(places, order)).sum(-1).swapaxes(axis, -1))


def trimmed(values: Array, order: int, axis: int) -> Array:
    """The values at the centres of the differences."""
    return values.take(range(order // 2, values.shape[axis] - order // 2), axis)


def robust_variance(values: Array) -> float:
    """Of normal values with mean zero, from the median of their sizes; NaN if none is known."""
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known)) / 0.67449) ** 2 if known.size else np.nan


def known_mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
