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

from ..constants import (
    FADED,
    FAR_MORE,
    FIELD_SIGMAS,
    JUMP_RATIO,
    JUMP_SHARE,
    NOISE_SIGMAS,
    RIDGE,
    TRIMMED,
    USUAL_STEPS,
)
from ..runtime.arrays import Array
from ..runtime.jit import helper, inlined, kernel
from ..runtime.simd import flat
from .point_kernels import HIGH, LIMIT, LOW

GOOD, RESTART, MISSING, BLANK, SATURATED, REPEATED, JUMP = range(7)
# Columns of `marks[field]`, of the last good frame: its variance and the greatest known; the share
# of points at either extreme; the share that had moved; the usual mean squared change in a step,
# and how many steps that rests on.
VARIANCE, PEAK, FLAT, MOVED, USUAL, STEPS = range(6)


class Frames(NamedTuple):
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
    """Its `low` is infinite if nothing is known."""
    known = total = 0.0
    low, high = np.inf, -np.inf
    for i in range(u.size):
        is_known = u[i] == u[i]
        known += is_known
        total += u[i] if is_known else 0.0
        low, high = u[i] if u[i] < low else low, u[i] if u[i] > high else high
    known = max(known, 1.0)
    mean, squares, at_low, at_high = total / known, 0.0, 0.0, 0.0
    for i in range(u.size):
        squares += (u[i] - mean) ** 2 if u[i] == u[i] else 0.0
        at_low += u[i] == low
        at_high += u[i] == high
    bends = count = 0.0
    for i in range(u.size - 2):
        bend = u[i] + u[i + 2] - 2 * u[i + 1]
        counts = (bend == bend) & is_inner[i]
        bends += bend * bend if counts else 0.0
        count += counts
    roughness = bends / max(count, 1.0) / 6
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
    """`moves` says whether any field that is judged has changed."""
    marks, age = state.marks[field], state.age[0]
    if now.low == np.inf:
        return MISSING
    if not marks[VARIANCE] > FADED * marks[PEAK]:
        return GOOD
    # With no frame before it, a start that is zero in most places is no fault.
    if max(now.at_low, now.at_high) > max(
        0.5 if age else 1 - TRIMMED / 100, marks[FLAT] + FAR_MORE
    ):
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
    if marks[VARIANCE] == marks[PEAK] < marks[USUAL] / JUMP_SHARE:  # it grows by its own size
        allowed *= max(now.variance / marks[PEAK], 1.0)
    if marks[STEPS] >= USUAL_STEPS[0] and change > max(
        allowed * age**2, JUMP_SHARE * marks[VARIANCE]
    ):
        follows_on = _change(u, state.last_jump[field])[0] <= max(
            allowed, JUMP_SHARE * change, now.variance / 2
        )
        return RESTART if follows_on else JUMP
    return GOOD


@inlined
def _copy(source: Array, target: Array) -> None:
    for field in range(len(source)):
        for i in range(source.shape[1]):
            target[field, i] = source[field, i]


@kernel
def inspect(state: Frames, samples: Array, found: Array) -> int:
    """The verdict on `samples[field, point]`: the gravest of any field's. A good frame becomes
    the one to compare with, and sets the bounds. `found` is scratch, as large as the `marks`."""
    verdict, age, moves = GOOD, state.age[0], False
    for field in range(len(samples)):
        found[field, USUAL], found[field, MOVED] = _change(samples[field], state.last_good[field])
        moves |= state.is_judged[field] and found[field, MOVED] > 0
    for field in range(len(samples)):
        now = _summarise(samples[field], state.is_inner)
        own, limits = found[field], found[len(samples) + field]
        if state.is_judged[field]:
            verdict = max(verdict, _judge(state, field, samples[field], now, own[USUAL], moves))
        own[VARIANCE], own[FLAT] = now.variance, max(now.at_low, now.at_high)
        limits[LIMIT] = FIELD_SIGMAS * np.sqrt(now.variance) + NOISE_SIGMAS * np.sqrt(now.roughness)
        limits[LOW], limits[HIGH] = now.low, now.high
    if verdict > RESTART:
        state.age[0] += age > 0
        if verdict == JUMP:
            _copy(samples, state.last_jump)
        return verdict
    for field in range(len(samples)):
        marks, own, limits = state.marks[field], found[field], found[len(samples) + field]
        peak = marks[PEAK]
        was_flat = peak <= 0 or marks[VARIANCE] <= FADED * peak
        marks[USUAL] *= 0.0 if was_flat else max(own[VARIANCE] / peak, 1.0)
        marks[VARIANCE], marks[FLAT] = own[VARIANCE], own[FLAT]
        marks[PEAK] = own[VARIANCE] if verdict == RESTART else max(marks[PEAK], own[VARIANCE])
        if verdict == RESTART or (was_flat and age):
            marks[STEPS] = 0
        elif age and own[USUAL] == own[USUAL]:
            marks[STEPS], marks[MOVED] = min(marks[STEPS] + 1, USUAL_STEPS[1]), own[MOVED]
            marks[USUAL] += (own[USUAL] - marks[USUAL]) / marks[STEPS]
        # Where the sampled lines are flat, there is no scale to judge a point by.
        state.bounds[field, LIMIT] = limits[LIMIT] if limits[LIMIT] > 0 else np.inf
        state.bounds[field, LOW], state.bounds[field, HIGH] = limits[LOW], limits[HIGH]
    if age > 1:
        flat(state.last_jump)[:] = np.nan
    _copy(samples, state.last_good)
    state.age[0] = 1
    return verdict
