"""The adaptive method's step: pool each window, and follow the coefficients of a fixed support."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from .layout import RESIDUAL, THRESHOLD, WINDOWS
from .pool import ROUND_OFF
from .pool_kernels import (
    ALARM,
    CORRECTION,
    HORIZONS,
    LEVELS,
    LIFE,
    REGIME,
    REVIEW_AT,
    STEP,
    WEIGHT,
    add_window,
    degrees_of_freedom,
    fit_on,
    quadratic,
    record_block,
)
from .selection import LEAST_SHARE
from .watch_kernels import watch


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
    while fit_on(grams[level], columns, status[CORRECTION], small, vector) < 0:
        level += 1
        if level == LEVELS:
            return
    pool, dof = grams[level], degrees_of_freedom(weights[level], overlap)
    variance = max(
        quadratic(pool[0], columns, vector) / max(dof - size, 1.0),
        max(quadratic(pool[1], columns, vector), ROUND_OFF * pool[0, columns[-1], columns[-1]])
        / dof,
    )
    for term in range(terms):
        if calibration[term]:
            for a in range(size):
                out[term] += readout[term, a] * vector[a]
                row[a] = 0
                for c in range(size):
                    row[a] += readout[term, c] * small[c, a]
            spread = variance * quadratic(pool[0], columns[:size], row)
            out[terms + term] = np.sqrt(spread) * max(
                calibration[term], 1.0 if level < REGIME else 0.0
            )
    b = grams[0, 0, columns[-1], columns[-1]]
    out[RESIDUAL] = np.sqrt(max(quadratic(grams[0, 0], columns, vector), 0.0) / b) if b > 0 else 0.0
    out[WINDOWS] = weights[level, WEIGHT]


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
        add_window(window, usable / overlaps[0], grams[e], weights[e])
        record_block(window, blocks[e], state)
        state[STEP] += 1
        watch(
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
