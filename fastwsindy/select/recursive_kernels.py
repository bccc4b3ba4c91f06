"""Kernels that follow the coefficients of the chosen terms from one choice to the next.

With v = (w, -1) over the chosen columns, A a Gram matrix and N its noise's, the weights solve

    (A - c N) v = 0   in the rows of the terms.

For constant weights A and N are summed over the whole record. For changing ones they are summed
with a fading memory, over each of several *horizons*. A *place* indexes the chosen columns.
"""

from typing import NamedTuple

import numpy as np

from ..regression.huber import OUTLYING
from ..regression.linear_kernels import quadratic_on, regress
from ..regression.shares import NEGLIGIBLE_SHARE, SOLVER_SHARE
from ..results.rows import RESIDUAL, THRESHOLD, WINDOWS
from ..runtime.arrays import Array
from ..runtime.jit import inlined, kernel
from ..runtime.simd import no_unrolling

# The half-width, in standard errors, of the intervals whose overlap picks one. Tuned on a 2D wave
# and on slow cycles.
AGREEMENT = 1.6

MEASURED, CORRECTED = range(2)  # A, and A - c N


class Fixed(NamedTuple):
    """What a choice fixes. The `changing` terms come first among the places, and b last."""

    columns: Array  # [place]: columns of the window's Gram matrix
    changing: int
    correction: float  # the share of the noise's Gram matrix that is taken off
    readout: Array  # [term, place]: from (w, -1) to the reported coefficients
    error_units: Array  # [term]: the next two are in the squares of these
    noise_variance: Array  # [term]: of those, as it was at the choice
    misfit_variance: Array  # [term]
    information: float  # the mean logarithm of the constants' pivots, at the choice
    unit_noise: Array  # [place, place]: the noise's Gram matrix for one row of scale 0
    row_variance: float  # of the residual
    horizon_variances: Array  # [horizon]: from that to the variance of a unit column's score
    anchors: Array  # [place]: the value at the choice
    anchor_errors: Array  # [place]: its standard error


class State(NamedTuple):
    weights: Array  # [place]
    stderr: Array  # [place]: of the changing weights; the last is the constants' shrinkage
    normal: Array  # [place, place]: the constants' normal equations, over the whole record
    recent: Array  # [place, place, MEASURED or CORRECTED, horizon], fading over 2^horizon
    bounds: Array  # [4, place]: scratch
    work: Array  # [place, place]: scratch


@kernel
def solve_constants(fixed: Fixed, state: State) -> float:
    """Update the constant weights from `normal`. Returns the mean logarithm of the pivots."""
    no_unrolling()
    first, size, work = fixed.changing, fixed.columns.size - fixed.changing, state.work
    for a in range(size):
        for c in range(size):
            work[a, c] = state.normal[first + a, first + c]
    information = regress(work, size, size - 1) / max(size - 1, 1)
    if np.isfinite(information):
        for a in range(size - 1):
            state.weights[first + a] = work[a, size - 1]
    return information


@kernel
def absorb(fixed: Fixed, state: State, gram: Array, noise: Array) -> None:
    """Add a sample to the constants' normal equations, with the changing terms free in it.

    It counts for less if its residual is above its noise, times `OUTLYING`, and a solver's error.
    """
    no_unrolling()
    columns, size, work, b = fixed.columns, fixed.columns.size, state.work, fixed.columns[-1]
    for a in range(size):
        for c in range(size):
            i, j = columns[a], columns[c]
            work[a, c] = gram[i, j] - fixed.correction * noise[i, j]
    # Take what the changing terms are thought to be out of b, and regress out what is left of
    # them. One sample is too noisy for that regression to be corrected.
    for a in range(fixed.changing):
        for c in range(size):
            work[c, size - 1] -= state.weights[a] * work[c, a]
        for c in range(size):
            work[size - 1, c] -= state.weights[a] * work[a, c]
    for a in range(fixed.changing):
        for c in range(fixed.changing):
            work[a, c] = gram[columns[a], columns[c]]
    regress(work, size, fixed.changing)
    expected = quadratic_on(noise, columns, state.weights)
    residual = fixed.correction * expected
    for a in range(fixed.changing, size):
        for c in range(fixed.changing, size):
            residual += state.weights[a] * work[a, c] * state.weights[c]
    limit = OUTLYING * expected + NEGLIGIBLE_SHARE**2 * gram[b, b]
    weight = limit / residual if residual > limit else 1.0
    for a in range(fixed.changing, size):
        for c in range(fixed.changing, size):
            state.normal[a, c] += weight * work[a, c]
    shrinkage = np.exp(fixed.information - solve_constants(fixed, state))
    state.stderr[-1] = shrinkage if shrinkage < 1 else 1.0


@inlined
def _remember(fixed: Fixed, state: State, gram: Array, usable: int) -> None:
    """Add a window to the sums that the changing weights are estimated from."""
    for a in range(fixed.columns.size - 1):
        for c in range(fixed.columns.size):
            measured = gram[fixed.columns[a], fixed.columns[c]]
            corrected = measured - fixed.correction * usable * fixed.unit_noise[a, c]
            sums, forgotten = state.recent[a, c], 1.0
            for horizon in range(sums.shape[1]):
                sums[MEASURED, horizon] += measured - forgotten * sums[MEASURED, horizon]
                sums[CORRECTED, horizon] += corrected - forgotten * sums[CORRECTED, horizon]
                forgotten /= 2


@inlined
def _sweep_horizon(fixed: Fixed, state: State, horizon: int) -> bool:
    """Solve one horizon's sums for the changing weights, in `work`. False if they are singular."""
    count, work = fixed.changing, state.work
    for a in range(count):
        pull = 0.0
        for c in range(count, fixed.columns.size):
            pull -= state.recent[a, c, CORRECTED, horizon] * state.weights[c]
        work[a, count] = work[count, a] = pull
        for c in range(count):
            work[a, c] = state.recent[a, c, CORRECTED, horizon]
    return bool(np.isfinite(regress(work, count + 1, count)))


@inlined
def _solve_changing(fixed: Fixed, state: State, gram: Array, usable: int) -> None:
    """Give each changing weight the longest horizon that agrees with all the shorter ones.

    This is the intersection of confidence intervals (Goldenshluger and Nemirovski). The value at
    the choice counts as the longest horizon of all. The error that is given is that of the next
    shorter horizon, which leaves room for the lag.
    """
    count, work, variance = fixed.changing, state.work, fixed.row_variance
    low, high, fitted, least = state.bounds[0], state.bounds[1], state.bounds[2], state.bounds[3]
    for place in range(count):
        low[place], high[place], least[place], state.stderr[place] = -np.inf, np.inf, np.inf, np.inf
    for horizon in range(len(fixed.horizon_variances)):
        if not _sweep_horizon(fixed, state, horizon):
            continue
        if horizon == 0:  # a window that no weights fit says little about them
            for a in range(fixed.columns.size):
                fitted[a] = work[a, count] if a < count else state.weights[a]
            variance = max(variance, quadratic_on(gram, fixed.columns, fitted) / usable / OUTLYING)
        for place in range(count):
            value, spread = work[place, count], 0.0
            for a in range(count):
                for c in range(count):
                    measured = state.recent[a, c, MEASURED, horizon]
                    spread += work[place, a] * measured * work[place, c]
            error = np.sqrt(max(spread * variance * fixed.horizon_variances[horizon], 0.0))
            low[place] = max(low[place], value - AGREEMENT * error)
            high[place] = min(high[place], value + AGREEMENT * error)
            if low[place] <= high[place] and error < least[place]:
                state.weights[place] = min(max(value, low[place]), high[place])
                state.stderr[place] = least[place] if least[place] < np.inf else error
                least[place] = error
    for place in range(count):
        value, error = fixed.anchors[place], fixed.anchor_errors[place]
        if error < state.stderr[place] and abs(value - state.weights[place]) < state.stderr[place]:
            state.weights[place], state.stderr[place] = value, error


@kernel
def take_window(fixed: Fixed, state: State, gram: Array, usable: int) -> None:
    no_unrolling()
    _remember(fixed, state, gram, usable)
    if fixed.changing and usable:
        _solve_changing(fixed, state, gram, usable)


@kernel
def report(fixed: Fixed, state: State, gram: Array, windows: int, out: Array) -> None:
    """Write a row of `results.rows`."""
    no_unrolling()
    terms, b = len(fixed.readout), fixed.columns[-1]
    for term in range(terms):
        value = 0.0
        variance = fixed.noise_variance[term] * state.stderr[-1] + fixed.misfit_variance[term]
        for place in range(fixed.columns.size):
            factor = fixed.readout[term, place]
            value += factor * state.weights[place]
            if factor and place < fixed.changing:
                variance += (factor / fixed.error_units[term] * state.stderr[place]) ** 2
        out[term], out[terms + term] = value, fixed.error_units[term] * np.sqrt(variance)
    residual = max(quadratic_on(gram, fixed.columns, state.weights), 0.0)
    out[RESIDUAL] = np.sqrt(residual / gram[b, b]) if gram[b, b] > 0 else 0.0
    out[THRESHOLD], out[WINDOWS] = SOLVER_SHARE, windows
