"""The paper's online step, for one window's Gram matrix. `solver` has the formulas."""

from typing import NamedTuple

import numpy as np

from ..regression.linear_kernels import largest_eigenvalue, sweep_leading
from ..results.rows import RESIDUAL, THRESHOLD, WINDOWS
from ..runtime.arrays import Array
from ..runtime.jit import inlined, kernel
from ..runtime.precision import ROUND_OFF, UNDERFLOW
from ..runtime.simd import DOUBLES, broadcast, load, store, zero
from ..terms.problem import BARRED, FORCED

THRESHOLD_RATE = 0.1
THRESHOLD_MAX = 0.1

OPTIMAL_STEP, CHEAP_STEP = 0.0, -1.0
LAMBDA, COST = -2, -1  # a row of the state holds the coefficients, and then these


class Rules(NamedTuple):
    scales: Array  # [column]: G and b in the user's units are these times those of the Gram matrix
    roles: Array  # [equation, term]
    step_size: float  # a positive constant, OPTIMAL_STEP or CHEAP_STEP
    adapts: bool  # whether lambda is updated
    is_uniform: bool  # whether lambda_k is just lambda


class Scratch(NamedTuple):
    cross: Array  # [term, term], from `scratch`
    square: Array  # the same
    inverse_norms: Array  # [term]: the diagonal of M, in grid units; 0 for a term that is out
    thresholds: Array  # [term]: lambda_k
    weights: Array  # [term]: the coefficients in grid units
    support: Array  # [term]: begins with the terms in use


@inlined
def _optimal_rate(gram: Array, support: Array, work: Scratch) -> float:
    """1 / |C|_2 for C = M G^T G_S M_S, from the largest eigenvalue of C^T C."""
    cross, square, inverse_norms = work.cross, work.square, work.inverse_norms
    terms, size, pitch = inverse_norms.size, support.size, cross.shape[1]
    for i in range(terms):
        for a in range(size):
            cross[i, a] = gram[i, support[a]] * inverse_norms[i] * inverse_norms[support[a]]
    for first in range(0, size, DOUBLES):
        for a in range(0, size, 2):
            upper = lower = zero(cross)
            for at in range(0, terms * pitch, pitch):
                row = load(cross, at + first)
                upper += broadcast(cross, at + a) * row
                lower += broadcast(cross, at + a + 1) * row
            store(square, a * pitch + first, upper, DOUBLES)
            store(square, (a + 1) * pitch + first, lower, DOUBLES)
    largest = largest_eigenvalue(square, size, cross)
    return 1 / np.sqrt(largest) if largest > 0 else 1.0


@inlined
def _standard_errors(
    gram: Array, support: Array, variance: float, errors: Array, work: Scratch
) -> None:
    """Least squares' errors on the support, in grid units; infinite if it is degenerate."""
    small, floor = work.cross, work.square[0]
    for a in range(support.size):
        floor[a] = ROUND_OFF * gram[support[a], support[a]]
        for b in range(support.size):
            small[a, b] = gram[support[a], support[b]]
    regular = sweep_leading(small, support.size, support.size, floor)
    for a in range(support.size):
        errors[support[a]] = np.sqrt(-small[a, a] * variance) if regular else np.inf


@inlined
def _note_support(coefficients: Array, scales: Array, b: int, work: Scratch) -> Array:
    """Fill `work.weights`, and return the terms in use."""
    size = 0
    for j in range(work.weights.size):
        work.weights[j] = coefficients[j] * scales[j] / scales[b]
        if coefficients[j] != 0:
            work.support[size] = j
            size += 1
    return work.support[:size]


@inlined
def _step_size(rules: Rules, gram: Array, support: Array, allowed: int, work: Scratch) -> float:
    if rules.step_size > 0:
        return rules.step_size
    if support.size == 0:
        return 1.0
    if rules.step_size == CHEAP_STEP:
        return 1 / np.sqrt(support.size * allowed)
    return _optimal_rate(gram, support, work)


@inlined
def _misfit(gram: Array, b: int, support: Array, weights: Array) -> float:
    """|G w - b|^2."""
    total = gram[b, b]
    for i in support:
        fitted = -2 * gram[i, b]
        for j in support:
            fitted += gram[i, j] * weights[j]
        total += fitted * weights[i]
    return max(total, 0.0)


@inlined
def _next_lambda(threshold: float, cost_rose: bool, added: bool, dropped: bool) -> float:
    if cost_rose and dropped and not added:
        return threshold * (1 - THRESHOLD_RATE)
    if not dropped and cost_rose == added:
        return threshold + THRESHOLD_RATE * (THRESHOLD_MAX - threshold)
    return threshold


@kernel
def proximal_step(
    rules: Rules, state: Array, work: Scratch, gram: Array, dof: float, move: bool, out: Array
) -> None:
    """One step for each equation's row of `state`, reported in `out` as `results.rows` says.

    Without `move`, only the cost of the present coefficients is found. `dof` counts the
    independent equations among the window's rows.
    """
    terms, scales = rules.roles.shape[1], rules.scales
    for equation in range(len(state)):
        b, roles = terms + equation, rules.roles[equation]
        iterate, row = state[equation], out[equation]

        allowed = 0
        for j in range(terms):
            allowed += roles[j] != BARRED
            is_live = roles[j] != BARRED and gram[j, j] > UNDERFLOW**2
            work.inverse_norms[j] = 1 / np.sqrt(gram[j, j]) if is_live else 0.0
            ratio = np.sqrt(gram[b, b]) * work.inverse_norms[j] * abs(scales[b] / scales[j])
            work.thresholds[j] = iterate[LAMBDA] * (1.0 if rules.is_uniform else max(ratio, 1.0))
        support = _note_support(iterate, scales, b, work)
        rate = _step_size(rules, gram, support, allowed, work) if move else 0.0

        # The gradient step, and hard thresholding.
        added = dropped = False
        for j in range(terms):
            gradient = -gram[j, b]
            for i in support:
                gradient += gram[j, i] * work.weights[i]
            descent = rate * gradient * work.inverse_norms[j] ** 2 * scales[b] / scales[j]
            value = iterate[j] - descent
            if abs(value) < rate * work.thresholds[j] and roles[j] != FORCED:
                value = 0.0
            added |= value != 0 and iterate[j] == 0
            dropped |= value == 0 and iterate[j] != 0
            iterate[j], row[j], row[terms + j] = value, value, 0.0

        # The new cost, which steers lambda.
        support = _note_support(iterate, scales, b, work)
        misfit, penalty = _misfit(gram, b, support, work.weights), 0.0
        for j in support:
            penalty += (work.thresholds[j] * scales[j]) ** 2 * gram[j, j]
        cost = misfit * scales[b] ** 2 + penalty
        if move and rules.adapts:
            iterate[LAMBDA] = _next_lambda(iterate[LAMBDA], cost > iterate[COST], added, dropped)
        iterate[COST] = cost

        errors = row[terms:]
        _standard_errors(gram, support, misfit / max(dof - support.size, 1.0), errors, work)
        for j in support:
            errors[j] *= abs(scales[b] / scales[j])
        row[RESIDUAL] = np.sqrt(misfit / gram[b, b]) if gram[b, b] > 0 else 0.0
        row[THRESHOLD], row[WINDOWS] = iterate[LAMBDA], 1.0
