"""The adaptive method's step: pool each window, and follow the coefficients of a fixed support.

Level l of `grams` forgets with a horizon of 2^l windows. Then come the *regime*, everything since
the coefficients last changed, and the *epoch*, everything since a term last switched. Each level
holds the measured Gram matrix and the noise's.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from .layout import RESIDUAL, THRESHOLD, WINDOWS
from .linear_kernels import TINY_PIVOT, sweep_leading
from .pool import MOST_CORRECTION, ROUND_OFF
from .selection import FREE, LEAST_SHARE

HORIZONS = 10
REGIME, EPOCH, LEVELS = HORIZONS, HORIZONS + 1, HORIZONS + 2
# Columns of `weights[level]`: sums of each window's weight, its square, and its equations.
WEIGHT, SQUARES, EQUATIONS = range(3)
# Entries of `status`.
STEP, CORRECTION, REVIEW_AT = range(3)
LIFE, CHANGED = range(3, 5)  # how long the last regime lasted, and the step at which it ended
ALARM, ALARM_SHARE = range(5, 7)  # the level that raised it or -1; the squared share of b at stake
QUIET_UNTIL, FADED_UNTIL, DEAF_BELOW = range(7, 10)  # no alarm, none for fading, none so small
BLOCKS, BLOCK_LENGTH, FILL = range(10, 13)
FAINT = 13  # |b|^2 a window below which the field has died away, and says nothing new
SHAKEN_UNTIL, UPSET_UNTIL = 14, 15  # while an abrupt change is in the window; and a large one
STATUS_SIZE = 16
_CHANGE, _CHANGE_PER_TERM = 14.0, 2.0  # the chi-squared at which coefficients have changed
_RESTLESS, _EAGER = 128, 0.5  # for so many windows after a change, that bar is so much lower
_NEW_TERM = 25.0  # and at which a term that is not in the support raises an alarm
_GROSS = 0.1  # of b: an abrupt change so large makes its windows unreliable
_LEAST_CHANGE = 1e-3  # of b: less is the error of the quadrature
FADED = 0.35  # of its established value: a coefficient that may have switched off


@kernel
def degrees_of_freedom(weights: Array, overlap: float) -> float:
    """Independent equations in a pool, when `overlap` successive windows share their noise."""
    windows = weights[WEIGHT] ** 2 / weights[SQUARES]
    return weights[EQUATIONS] / weights[WEIGHT] * (1 + max(windows - 1, 0.0) / overlap)


@kernel
def restart_from(grams: Array, weights: Array, status: Array, level: int, top: int) -> None:
    """Make the longer pools, up to `top`, forget what lies beyond the horizon of `level`."""
    source = grams[level].reshape(-1)
    for longer in range(level + 1, top + 1):
        target = grams[longer].reshape(-1)
        for i in range(source.size):
            target[i] = source[i]
        for i in range(3):
            weights[longer, i] = weights[level, i]
    status[BLOCKS], status[BLOCK_LENGTH], status[FILL] = 0, 1, 0


@kernel
def _pool(window: Array, equations: float, grams: Array, weights: Array) -> None:
    """Level 0 holds the new window: add it to the others."""
    weights[0, WEIGHT], weights[0, SQUARES], weights[0, EQUATIONS] = 1, 1, equations
    for level in range(1, LEVELS):
        keep, pool = 1 - 0.5**level if level < HORIZONS else 1.0, grams[level].reshape(-1)
        for i in range(window.size):
            pool[i] = keep * pool[i] + window[i]
        weights[level, WEIGHT] = keep * weights[level, WEIGHT] + 1
        weights[level, SQUARES] = keep**2 * weights[level, SQUARES] + 1
        weights[level, EQUATIONS] = keep * weights[level, EQUATIONS] + equations


@kernel
def _record_block(window: Array, blocks: Array, status: Array) -> None:
    """Sum the regime's corrected windows in equal blocks, which double when there are too many."""
    size, count = blocks.shape[1], int(status[BLOCKS])
    if count == len(blocks):
        count //= 2
        for block in range(count):
            for i in range(size):
                blocks[block, i] = blocks[2 * block, i] + blocks[2 * block + 1, i]
        status[BLOCK_LENGTH] *= 2
    keep, correction, open_block = min(status[FILL], 1.0), status[CORRECTION], blocks[count]
    for i in range(size):
        open_block[i] = keep * open_block[i] + window[i] - correction * window[size + i]
    status[FILL] = (status[FILL] + 1) % status[BLOCK_LENGTH]
    status[BLOCKS] = count + (status[FILL] == 0)


@kernel
def _form(matrix: Array, columns: Array, vector: Array) -> float:
    total = 0.0
    for a in range(columns.size):
        row, dot = matrix[columns[a]], 0.0
        for c in range(columns.size):
            dot += row[columns[c]] * vector[c]
        total += dot * vector[a]
    return total


@kernel
def _solve(pool: Array, columns: Array, correction: float, small: Array, vector: Array) -> bool:
    """Sweep the corrected system into `small`; `vector` gets the weights, then -1 for b."""
    size = columns.size - 1
    for a in range(size + 1):
        vector[a] = TINY_PIVOT * pool[0, columns[a], columns[a]]
        for c in range(size + 1):
            i, j = columns[a], columns[c]
            small[a, c] = pool[0, i, j] - correction * pool[1, i, j]
    if not sweep_leading(small, size + 1, size, vector):
        return False
    for a in range(size):
        vector[a] = small[a, size]
    vector[size] = -1
    return True


@kernel
def _fit(pool: Array, columns: Array, correction: float, small: Array, vector: Array) -> float:
    """`_solve`, with less correction if need be. Returns the one used; negative if singular."""
    for share in (1.0, 0.5, 0.0):
        if _solve(pool, columns, share * correction, small, vector):
            return share * correction
    return -1.0


@kernel
def _examine(
    pool: Array, dof: float, columns: Array, held: Array, correction: float, roles: Array,
    status: Array, scan: bool, work: Array,
) -> int:  # fmt: skip
    """Score tests of the weights `held` on one pool: 1 if they changed, 2 if a term is missing."""
    size, b = columns.size - 1, columns[-1]
    small, score, step = work[0], work[1, 0], work[1, 1]
    if not _solve(pool, columns, 0.0, small, step):
        return 0
    for a in range(size):
        score[a] = 0
        for c in range(size + 1):
            i, j = columns[a], columns[c]
            score[a] -= (pool[0, i, j] - correction * pool[1, i, j]) * held[c]
    gain = 0.0
    for a in range(size):
        step[a] = 0
        for c in range(size):
            step[a] -= small[a, c] * score[c]
        gain += step[a] * score[a]
    noise = max(_form(pool[1], columns, held), ROUND_OFF * pool[0, b, b])
    left, spare = small[size, size], max(dof - size, 1.0)
    bar = (_CHANGE + _CHANGE_PER_TERM * size) * max(left / spare, noise / dof)
    if status[LIFE] and status[STEP] - status[CHANGED] < _RESTLESS:
        bar *= _EAGER
    if gain > bar and gain > _LEAST_CHANGE**2 * pool[0, b, b]:
        return 1
    signal = max(pool[0, b, b] - pool[1, b, b], 0.0)
    least = max((LEAST_SHARE / 2) ** 2, status[DEAF_BELOW]) * signal
    if not scan or left < least:
        return 0
    for j in range(roles.size):
        measured, expected = pool[0, j], pool[1, j]
        own, pull = measured[j], 0.0
        for a in range(size + 1):
            pull -= (measured[columns[a]] - correction * expected[columns[a]]) * held[a]
        for a in range(size):
            pull -= measured[columns[a]] * step[a]
            for c in range(size):
                own += measured[columns[a]] * small[a, c] * measured[columns[c]]
        if roles[j] == FREE and own > 1e-8 * measured[j]:
            gain = pull**2 / own
            if gain > max(least, _NEW_TERM * max((left - gain) / spare, noise / dof)):
                status[ALARM_SHARE] = min(gain / signal, 1.0)
                return 2
    return 0


@kernel
def report(
    grams: Array, weights: Array, status: Array, overlap: float, columns: Array, readout: Array,
    calibration: Array, work: Array, out: Array,
) -> None:  # fmt: skip
    """Write a row of `layout` from the longest pool that recent changes leave trustworthy."""
    level, age = REGIME, weights[REGIME, WEIGHT]
    if status[LIFE] > 0 and age < 3 * status[LIFE]:  # changes come about this often: stay ahead
        level = min(max(int(np.log2(status[LIFE] / 4 + 1e-9)), 0), HORIZONS - 1)
    size, terms = columns.size - 1, readout.shape[0]
    small, vector, row = work[0], work[1, 0], work[1, 1]
    out[:] = 0
    out[THRESHOLD] = LEAST_SHARE
    while _fit(grams[level], columns, status[CORRECTION], small, vector) < 0:
        level += 1
        if level == LEVELS:
            return
    pool, dof = grams[level], degrees_of_freedom(weights[level], overlap)
    variance = max(
        _form(pool[0], columns, vector) / max(dof - size, 1.0),
        max(_form(pool[1], columns, vector), ROUND_OFF * pool[0, columns[-1], columns[-1]]) / dof,
    )
    for term in range(terms):
        if calibration[term]:
            for a in range(size):
                out[term] += readout[term, a] * vector[a]
                row[a] = 0
                for c in range(size):
                    row[a] += readout[term, c] * small[c, a]
            spread = variance * _form(pool[0], columns[:size], row)
            out[terms + term] = np.sqrt(spread) * max(calibration[term], level < REGIME)
    b = grams[0, 0, columns[-1], columns[-1]]
    out[RESIDUAL] = np.sqrt(max(_form(grams[0, 0], columns, vector), 0.0) / b) if b > 0 else 0.0
    out[WINDOWS] = weights[level, WEIGHT]


@kernel
def _watch_upset(
    pool: Array, dof: float, status: Array, columns: Array, anchor: Array, held: Array
) -> None:
    """Soon after a settled regime breaks, tell if its weights, the `anchor`, are far off."""
    if status[UPSET_UNTIL] <= status[STEP] < status[SHAKEN_UNTIL]:
        noise, b = _form(pool[1], columns, held), columns[-1]
        excess = _form(pool[0], columns, anchor) - noise * (1.2 + 2 * _CHANGE / dof)
        if excess > _GROSS**2 * pool[0, b, b]:
            status[UPSET_UNTIL], status[ALARM] = status[SHAKEN_UNTIL], REGIME


@kernel
def _watch(
    grams: Array, weights: Array, status: Array, overlap: float, columns: Array, roles: Array,
    established: Array, anchor: Array, work: Array,
) -> None:  # fmt: skip
    """Restart the regime if a shorter pool contradicts it; raise alarms about the support."""
    regime, held, turn = grams[REGIME], work[1, 2], int(status[STEP])
    correction = _fit(regime, columns, status[CORRECTION], work[0], held)
    if correction < 0:
        return
    dof, noise = degrees_of_freedom(weights[REGIME], overlap), _form(regime[1], columns, held)
    ratio = _form(regime[0], columns, held) / noise if noise > 0 else MOST_CORRECTION
    status[CORRECTION] = max(min(ratio, MOST_CORRECTION), 0.0) * dof / (dof + 2)
    for a in range(columns.size):
        work[1, 3, a] = anchor[columns[a]]
    _watch_upset(regime, dof, status, columns, work[1, 3], held)
    listening = status[STEP] >= status[QUIET_UNTIL]
    for a in range(columns.size - 1):
        faded = held[a] * established[a] < FADED * established[a] ** 2
        if faded and listening and status[LIFE] and status[STEP] >= status[FADED_UNTIL]:
            status[ALARM] = REGIME
    for level in range(LEVELS - 1):
        # A pool changes slowly over its own horizon, so the long ones take turns.
        period = 1 << max(min(level, 6) - 2, 0)
        distinct = level == REGIME or 2 * weights[level, WEIGHT] < weights[REGIME, WEIGHT]
        faint = grams[level, 0, columns[-1], columns[-1]] < status[FAINT] * weights[level, WEIGHT]
        if faint or not distinct or (turn + level) % period:
            continue
        scan = listening and (turn + level) // period % 3 == 0
        dof = degrees_of_freedom(weights[level], overlap)
        found = _examine(grams[level], dof, columns, held, correction, roles, status, scan, work)
        if found == 1 and level < REGIME:
            life = weights[REGIME, WEIGHT]
            recent = status[STEP] - status[CHANGED] < 3 * status[LIFE]
            status[LIFE] = max(life, status[LIFE] / 2) if recent else life
            status[CHANGED] = status[STEP]
            restart_from(grams, weights, status, level, int(REGIME))
            if level <= 2 and life > 3 * overlap and status[FAINT]:
                status[SHAKEN_UNTIL] = status[STEP] + 3 * overlap  # a little over one window
                anchor[:] = 0
                for a in range(columns.size):
                    anchor[columns[a]] = held[a]
            return
        if found == 2:
            status[ALARM] = level
            return


@kernel
def track(
    gram: Array, usable: int, covariance: Array, column_rows: Array, products: Array,
    overlaps: Array, grams: Array, weights: Array, status: Array, blocks: Array, roles: Array,
    columns: Array, sizes: Array, established: Array, anchors: Array, readout: Array,
    calibration: Array, work: Array, out: Array,
) -> bool:  # fmt: skip
    """One step of every equation; arrays from `grams` on have one entry each. True for a review.

    The noise's Gram matrix is `usable * covariance[column_rows] * products`. `overlaps` is the
    rows, and the windows, that share their noise.
    """
    terms, due = roles.shape[1], False
    for e in range(len(grams)):
        measured, expected, state = grams[e, 0, 0], grams[e, 0, 1], status[e]
        for i in range(terms + 1):
            p = i + e * (i == terms)
            shared = covariance[column_rows[p]]
            for j in range(terms + 1):
                q = j + e * (j == terms)
                measured[i, j] = gram[p, q]
                expected[i, j] = usable * shared[column_rows[q]] * products[p, q]
        window, active = grams[e, 0].reshape(-1), columns[e, : sizes[e] + 1]
        _pool(window, usable / overlaps[0], grams[e], weights[e])
        _record_block(window, blocks[e], state)
        state[STEP] += 1
        _watch(
            grams[e],
            weights[e],
            state,
            overlaps[1],
            active,
            roles[e],
            established[e],
            anchors[e],
            work,
        )
        report(
            grams[e], weights[e], state, overlaps[1], active, readout[e], calibration[e], work,
            out[e],
        )  # fmt: skip
        due |= state[ALARM] >= 0 or state[STEP] >= state[REVIEW_AT]
    return due
