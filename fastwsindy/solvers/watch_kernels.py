"""Change detection: tests of the regime's weights on the shorter pools."""

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from .pool import MOST_CORRECTION, ROUND_OFF
from .pool_kernels import (
    ALARM,
    ALARM_SHARE,
    CHANGED,
    CORRECTION,
    DEAF_BELOW,
    FADED_UNTIL,
    FAINT,
    LEVELS,
    LIFE,
    QUIET_UNTIL,
    REGIME,
    SHAKEN_UNTIL,
    STEP,
    UPSET_UNTIL,
    WEIGHT,
    degrees_of_freedom,
    fit_on,
    quadratic,
    restart_from,
    solve_on,
)
from .selection import FREE, LEAST_SHARE

_CHANGE, _CHANGE_PER_TERM = 14.0, 2.0  # the chi-squared at which coefficients have changed
_RESTLESS, _EAGER = 128, 0.5  # for so many windows after a change, that bar is so much lower
_NEW_TERM = 25.0  # and at which a term that is not in the support raises an alarm
_GROSS = 0.1  # of b: an abrupt change so large makes its windows unreliable
_LEAST_CHANGE = 1e-3  # of b: less is the error of the quadrature
FADED = 0.35  # of its established value: a coefficient that may have switched off


@kernel
def _examine(
    pool: Array, dof: float, columns: Array, held: Array, correction: float, roles: Array,
    status: Array, scan: bool, work: Array,
) -> int:  # fmt: skip
    """Score tests of the weights `held` on one pool: 1 if they changed, 2 if a term is missing."""
    size, b = columns.size - 1, columns[-1]
    small, score, step = work[0], work[1, 0], work[1, 1]
    if not solve_on(pool, columns, 0.0, small, step):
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
    noise = max(quadratic(pool[1], columns, held), ROUND_OFF * pool[0, b, b])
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
def _watch_upset(
    pool: Array, dof: float, status: Array, columns: Array, anchor: Array, held: Array
) -> None:
    """Soon after a settled regime breaks, tell if its weights, the `anchor`, are far off."""
    if status[UPSET_UNTIL] <= status[STEP] < status[SHAKEN_UNTIL]:
        noise, b = quadratic(pool[1], columns, held), columns[-1]
        excess = quadratic(pool[0], columns, anchor) - noise * (1.2 + 2 * _CHANGE / dof)
        if excess > _GROSS**2 * pool[0, b, b]:
            status[UPSET_UNTIL], status[ALARM] = status[SHAKEN_UNTIL], REGIME


@kernel
def watch(
    grams: Array, weights: Array, status: Array, overlap: float, columns: Array, roles: Array,
    established: Array, anchor: Array, work: Array,
) -> None:  # fmt: skip
    """Restart the regime if a shorter pool contradicts it; raise alarms about the support."""
    regime, held, turn = grams[REGIME], work[1, 2], int(status[STEP])
    correction = fit_on(regime, columns, status[CORRECTION], work[0], held)
    if correction < 0:
        return
    dof, noise = degrees_of_freedom(weights[REGIME], overlap), quadratic(regime[1], columns, held)
    ratio = quadratic(regime[0], columns, held) / noise if noise > 0 else MOST_CORRECTION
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
