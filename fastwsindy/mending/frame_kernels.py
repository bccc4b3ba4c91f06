"""The kernel that judges a whole frame by its sampled lines, against the last good frame.

    missing      no value at all
    blank        most points lie at the frame's least value, far more than before
    saturated    the same, at its greatest value
    repeated     not one point of any field has changed, though most did at the step before
    jump         its mean squared change is 25 times the usual, and a quarter of the variance

A frame that follows on from a jump shows that the jump was real: the record restarts there. A field
may start from rest: it is then flat or all noise, and its changes grow as it does.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import helper, inlined, kernel
from ..runtime.precision import RIDGE
from ..runtime.simd import flat
from .point_kernels import HIGH, LIMIT, LOW

# An outlier is at least so many standard deviations of the field, plus so many of the noise, away.
# Anything smaller does no more harm than noise.
FIELD_SIGMAS = 0.5
NOISE_SIGMAS = 6.0
# Under this share of its peak variance a field has died away, and may well be flat or still.
FADED = 1e-4
# A frame is blank or saturated if most points lie at one value, and this share more than before.
_FLAT_SHARE_RISE = 0.4
# With no frame before it, a start that is zero in most places is no fault. It is blank or saturated
# only if more than this share of its points lie at one value.
_FLAT_SHARE_AT_START = 0.98
# A frame has jumped if its mean squared change is so many times the usual, and this share of the
# variance.
JUMP_RATIO = 25.0
_JUMP_SHARE = 0.25
# It follows on from a jump if it differs from that frame by at most this share of its change from
# the last good one, in mean square.
_FOLLOW_ON_SHARE = 0.25
# A field grows by its own size if it is at its peak, and its usual change is over this share of it.
_GROWTH_SHARE = 0.25
# The usual change is a running mean over at most so many steps. No jump is told with too few.
_MOST_USUAL_STEPS = 8
_FEWEST_USUAL_STEPS = 3

GOOD, RESTART, MISSING, BLANK, SATURATED, REPEATED, JUMP = range(7)  # by rising gravity
# Columns of `marks[field]`, of the last good frame: its variance and the greatest known; the share
# of points at either extreme; the share that had moved; the usual mean squared change in a step,
# and how many steps that rests on.
VARIANCE, PEAK, FLAT, MOVED, USUAL, STEPS = range(6)


class Frames(NamedTuple):
    """What `inspect` keeps from one frame to the next."""

    is_judged: Array  # [field]: those with an equation. An input may jump, or rest, as it likes
    is_inner: Array  # [point]: whether the next two lie on the same line
    last_good: Array  # [field, point]
    last_jump: Array  # [field, point]: NaN unless there has been one since
    age: Array  # [1]: frames since the last good one; 0 if there is none to compare with
    marks: Array  # [field, the columns above]
    bounds: Array  # [field, LIMIT or LOW or HIGH], for the mender


class _Summary(NamedTuple):
    variance: float
    low: float
    high: float
    at_low: float  # shares of the known points
    at_high: float
    roughness: float  # the variance of white noise with the same second differences


@inlined
def _summarise(u: Array, is_inner: Array) -> _Summary:
    """The statistics of the points that are not NaN. `low` is infinite if there are none."""
    known = total = 0.0
    low, high = np.inf, -np.inf
    for i in range(u.size):
        is_known = u[i] == u[i]
        known += is_known
        total += u[i] if is_known else 0.0
        low = u[i] if u[i] < low else low
        high = u[i] if u[i] > high else high
    known = max(known, 1.0)
    mean = total / known
    squares = at_low = at_high = 0.0
    for i in range(u.size):
        squares += (u[i] - mean) ** 2 if u[i] == u[i] else 0.0
        at_low += u[i] == low
        at_high += u[i] == high
    difference_squares = count = 0.0
    for i in range(u.size - 2):
        second_difference = u[i] + u[i + 2] - 2 * u[i + 1]
        is_usable = (second_difference == second_difference) & is_inner[i]
        difference_squares += second_difference * second_difference if is_usable else 0.0
        count += is_usable
    roughness = difference_squares / max(count, 1.0) / 6  # the weights' squares, 1 + 4 + 1
    return _Summary(squares / known, low, high, at_low / known, at_high / known, roughness)


@helper
def _change(u: Array, before: Array) -> tuple[float, float]:
    """The mean squared change, and the share of points that moved. NaN if none can be compared."""
    squares = moved = count = 0.0
    for i in range(u.size):
        step = u[i] - before[i]
        is_known = step == step
        squares += step * step if is_known else 0.0
        moved += is_known & (step != 0)
        count += is_known
    return squares / count, moved / count


@inlined
def _judge(state: Frames, field: int, u: Array, now: _Summary, change: float, moves: bool) -> int:
    """The verdict on one field. `moves` says whether any field that is judged has changed."""
    marks = state.marks[field]
    age = state.age[0]
    if now.low == np.inf:
        return MISSING
    if not marks[VARIANCE] > FADED * marks[PEAK]:
        return GOOD
    least_flat_share = 0.5 if age else _FLAT_SHARE_AT_START
    if max(now.at_low, now.at_high) > max(least_flat_share, marks[FLAT] + _FLAT_SHARE_RISE):
        return BLANK if now.at_low >= now.at_high else SATURATED
    if not age:
        return GOOD
    if change == 0 and marks[MOVED] > 0.5 and marks[USUAL] > RIDGE * marks[VARIANCE]:
        return GOOD if moves else REPEATED
    # By the bounds, the last good frame was all noise. A smooth one after it is the start.
    was_at_rest = state.bounds[field, LIMIT] ** 2 > NOISE_SIGMAS**2 * marks[VARIANCE]
    if was_at_rest and now.variance > 2 * now.roughness:
        return GOOD
    allowed = JUMP_RATIO * marks[USUAL]
    if marks[VARIANCE] == marks[PEAK] < marks[USUAL] / _GROWTH_SHARE:
        allowed *= max(now.variance / marks[PEAK], 1.0)
    least_jump = max(allowed * age**2, _JUMP_SHARE * marks[VARIANCE])
    if marks[STEPS] >= _FEWEST_USUAL_STEPS and change > least_jump:
        since_jump = _change(u, state.last_jump[field])[0]
        follows_on = since_jump <= max(allowed, _FOLLOW_ON_SHARE * change, now.variance / 2)
        return RESTART if follows_on else JUMP
    return GOOD


@inlined
def _copy(source: Array, target: Array) -> None:
    for field in range(len(source)):
        for i in range(source.shape[1]):
            target[field, i] = source[field, i]


@kernel
def inspect(state: Frames, samples: Array, scratch: Array) -> int:
    """The verdict on `samples[field, point]`: the gravest of any field's.

    A good frame becomes the one to compare with, and sets the bounds. `scratch` takes this frame's
    marks, a row for each field, and below those its bounds.
    """
    verdict = GOOD
    age = state.age[0]
    moves = False
    for field in range(len(samples)):
        scratch[field, USUAL], scratch[field, MOVED] = _change(
            samples[field], state.last_good[field]
        )
        moves |= state.is_judged[field] and scratch[field, MOVED] > 0
    for field in range(len(samples)):
        now = _summarise(samples[field], state.is_inner)
        new_marks = scratch[field]
        new_bounds = scratch[len(samples) + field]
        if state.is_judged[field]:
            verdict = max(
                verdict, _judge(state, field, samples[field], now, new_marks[USUAL], moves)
            )
        new_marks[VARIANCE] = now.variance
        new_marks[FLAT] = max(now.at_low, now.at_high)
        new_bounds[LIMIT] = FIELD_SIGMAS * np.sqrt(now.variance) + NOISE_SIGMAS * np.sqrt(
            now.roughness
        )
        new_bounds[LOW], new_bounds[HIGH] = now.low, now.high
    if verdict > RESTART:
        state.age[0] += age > 0
        if verdict == JUMP:
            _copy(samples, state.last_jump)
        return verdict
    for field in range(len(samples)):
        marks = state.marks[field]
        new_marks = scratch[field]
        new_bounds = scratch[len(samples) + field]
        peak = marks[PEAK]
        was_flat = peak <= 0 or marks[VARIANCE] <= FADED * peak
        marks[USUAL] *= 0.0 if was_flat else max(new_marks[VARIANCE] / peak, 1.0)
        marks[VARIANCE], marks[FLAT] = new_marks[VARIANCE], new_marks[FLAT]
        marks[PEAK] = (
            new_marks[VARIANCE] if verdict == RESTART else max(marks[PEAK], new_marks[VARIANCE])
        )
        if verdict == RESTART or (was_flat and age):
            marks[STEPS] = 0
        elif age and new_marks[USUAL] == new_marks[USUAL]:
            marks[STEPS] = min(marks[STEPS] + 1, _MOST_USUAL_STEPS)
            marks[MOVED] = new_marks[MOVED]
            marks[USUAL] += (new_marks[USUAL] - marks[USUAL]) / marks[STEPS]
        # Where the sampled lines are flat, there is no scale to judge a point by.
        state.bounds[field, LIMIT] = new_bounds[LIMIT] if new_bounds[LIMIT] > 0 else np.inf
        state.bounds[field, LOW], state.bounds[field, HIGH] = new_bounds[LOW], new_bounds[HIGH]
    if age > 1:
        flat(state.last_jump)[:] = np.nan
    _copy(samples, state.last_good)
    state.age[0] = 1
    return verdict
