"""Kernels that follow each field's noise level on the sampled lines.

The fourth difference (1, -4, 6, -4, 1) removes any cubic, and multiplies the variance of white
noise by `GAIN`. Taken in both space and time, it removes all signal that is smooth in either:

    variance = mean of (D_t^4 D_x^4 u)^2 / GAIN^2.

Taken along one axis only it gives that axis's *roughness*, whose excess over the variance is
signal that the axis does not resolve.
"""

from math import erfc, exp, pi, sqrt
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import inlined, kernel
from ..weakform.features import FACTOR, SHIFT, VARIANCE
from .covariance_kernels import Covariances, update_covariance

# Differences are cut at so many standard deviations. That is fewer than `differences.NOISE_CLIP`,
# because here the level is known, and what the cut takes can be allowed for.
LEVEL_CLIP = 3.0
# The level is a running mean over so many differences, which gives it to under 1%.
LEVEL_MEMORY = 2e5
# The field's moments and its roughness are running means over so many snapshots.
MOMENT_MEMORY = 256.0

DEPTH = 5  # snapshots in a fourth difference
GAIN = 70.0  # 1 + 16 + 36 + 16 + 1
# Columns of `levels[field]`: the least variance; the differences counted so far; the field's mean
# and variance; the snapshots counted so far; and the roughness in time and along each axis.
FLOOR, SAMPLES, MEAN, SPREAD, STEPS, TIME_ROUGHNESS, SPACE_ROUGHNESS = range(7)
# Squares are cut at (c sigma)^2, so that shocks do not count. Normal noise then has this mean.
_CLIP = LEVEL_CLIP**2
_CLIPPED_MEAN = (
    1 + (_CLIP - 1) * erfc(LEVEL_CLIP / sqrt(2)) - sqrt(2 * _CLIP / pi) * exp(-_CLIP / 2)
)


class Levels(NamedTuple):
    recent: Array  # [snapshot number % DEPTH, field, point]: scaled samples
    counts: Array  # [axis]: sampled lines, which lie one after another
    lengths: Array  # [axis]: points in each
    scaling: Array  # [plane, column]: see `weakform.features`
    learn: Array  # [field]: whether its variance is measured, or stays as it is
    levels: Array  # [field, the columns above]
    in_time: Array  # [DEPTH]: the fourth difference's weights, whose squares add up to GAIN
    changes: Array  # [point]: scratch for the fourth difference in time
    largest: float  # scaled value whose powers can be held


@inlined
def _fourth_difference(u: Array, i: int) -> float:
    return u[i] + u[i + 4] - 4 * (u[i + 1] + u[i + 3]) + 6 * u[i + 2]


@inlined
def _measure_in_time(state: Levels, field: int, newest: int) -> float:
    """Fill `changes`, and update the mean, the spread and the roughness in time.

    Returns the weight that this snapshot has in the averages: 0 if it is all missing.
    """
    recent, level = state.recent, state.levels[field]
    u4, u0 = recent[newest, field], recent[(newest + 1) % DEPTH, field]
    u1, u2 = recent[(newest + 2) % DEPTH, field], recent[(newest + 3) % DEPTH, field]
    u3 = recent[(newest + 4) % DEPTH, field]
    w = state.in_time
    w0, w1, w3, w4 = w[0], w[1], w[3], w[4]
    rough = total = squares = seen = 0.0
    for i in range(u4.size):
        mid = u2[i]  # the weights add up to zero, so a steady field gives exactly that
        change = w0 * (u0[i] - mid) + w1 * (u1[i] - mid) + w3 * (u3[i] - mid) + w4 * (u4[i] - mid)
        state.changes[i] = change
        known = change == change
        seen += known
        rough += change * change if known else 0.0
        total += u4[i] if known else 0.0
        squares += u4[i] * u4[i] if known else 0.0
    if not seen:
        return 0.0
    level[STEPS] = min(level[STEPS] + 1, MOMENT_MEMORY)
    rate, mean = 1 / level[STEPS], total / seen
    drift = mean - level[MEAN]
    level[MEAN] += rate * drift
    level[SPREAD] += rate * (squares / seen - mean**2 + (1 - rate) * drift**2 - level[SPREAD])
    level[TIME_ROUGHNESS] += rate * (rough / seen / GAIN - level[TIME_ROUGHNESS])
    return rate


@inlined
def _measure_in_space(state: Levels, field: int, newest: int, rate: float) -> None:
    """Update the roughness along each axis, and the variance."""
    values, level, scaling = state.recent[newest, field], state.levels[field], state.scaling[field]
    cut = _CLIP * GAIN**2 * scaling[VARIANCE]
    if not level[SAMPLES] and level[STEPS] > 1:  # a new run, of whose level nothing is known
        cut = np.inf
    squares = count = 0.0
    start = 0
    for axis in range(len(state.counts)):
        rough = seen = 0.0
        for _ in range(state.counts[axis]):
            end = start + state.lengths[axis]
            line, changes = values[start:end], state.changes[start:end]
            start = end
            for i in range(line.size - 4):
                plain, mixed = _fourth_difference(line, i), _fourth_difference(changes, i)
                known = mixed == mixed
                seen += known
                rough += plain * plain if known else 0.0
                square = mixed * mixed if known else 0.0
                squares += square if square < cut else cut
        count += seen
        if seen:
            at = SPACE_ROUGHNESS + axis
            level[at] += rate * (rough / seen / GAIN - level[at])
    if count and state.learn[field]:
        level[SAMPLES] = min(level[SAMPLES] + count, LEVEL_MEMORY)
        variance = max(squares / count / GAIN**2 / _CLIPPED_MEAN, level[FLOOR])
        scaling[VARIANCE] += count / level[SAMPLES] * (variance - scaling[VARIANCE])


@kernel
def observe(state: Levels, moments: Covariances, samples: Array, seen: int, rate: float) -> bool:
    """Take `samples[field, point]` of a snapshot that has `seen` others in a row before it.

    `rate` is its weight in the running mean of the features' covariance. Returns False, and takes
    nothing, if any value is over the `largest`.
    """
    too_large = 0
    for field in range(len(samples)):
        values, shift = samples[field], state.scaling[field, SHIFT]
        limit = state.largest / state.scaling[field, FACTOR]
        for i in range(values.size):
            too_large += abs(values[i] - shift) > limit
    if too_large:
        return False
    newest = seen % DEPTH
    for field in range(len(samples)):
        shift, factor = state.scaling[field, SHIFT], state.scaling[field, FACTOR]
        kept, row = state.recent[newest, field], moments.rows[1 + field]
        for i in range(kept.size):
            row[i] = kept[i] = (samples[field, i] - shift) * factor
        if seen >= DEPTH - 1:
            weight = _measure_in_time(state, field, newest)
            if weight:
                _measure_in_space(state, field, newest, weight)
    update_covariance(moments, state.scaling, rate)
    return True
