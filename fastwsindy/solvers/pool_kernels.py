"""The bank of pools: how it is laid out, added to, and solved on a few columns.

Level l of `grams` forgets with a horizon of 2^l windows. Then come the *regime*, everything since
the coefficients last changed, and the *epoch*, everything since a term last switched. Each level
holds the measured Gram matrix and the noise's.
"""

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from .linear_kernels import TINY_PIVOT, sweep_leading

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
def add_window(window: Array, equations: float, grams: Array, weights: Array) -> None:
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
def record_block(window: Array, blocks: Array, status: Array) -> None:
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
def quadratic(matrix: Array, columns: Array, vector: Array) -> float:
    total = 0.0
    for a in range(columns.size):
        row, dot = matrix[columns[a]], 0.0
        for c in range(columns.size):
            dot += row[columns[c]] * vector[c]
        total += dot * vector[a]
    return total


@kernel
def solve_on(pool: Array, columns: Array, correction: float, small: Array, vector: Array) -> bool:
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
def fit_on(pool: Array, columns: Array, correction: float, small: Array, vector: Array) -> float:
    """`solve_on`, with less correction if need be. Returns the one used; negative if singular."""
    for share in (1.0, 0.5, 0.0):
        if solve_on(pool, columns, share * correction, small, vector):
            return share * correction
    return -1.0
