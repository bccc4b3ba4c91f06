"""The paper's online step: proximal gradient descent on the l0 cost, and its lambda update."""

import numpy as np

from ...results.rows import RESIDUAL, THRESHOLD, WINDOWS
from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ...runtime.simd import DOUBLES, broadcast, load, store, zero
from ..linear_kernels import TINY_PIVOT, largest_eigenvalue, sweep_leading

THRESHOLD_RATE, THRESHOLD_MAX = 0.1, 0.1
OPTIMAL_STEP, CHEAP_STEP = 0.0, -1.0


@kernel
def _optimal_rate(gram: Array, inverse_norms: Array, support: Array, work: Array) -> float:
    """1 / |U^T U_S|_2 for the unit columns U."""
    terms, size = inverse_norms.size, support.size
    cross, square, pitch = work[0], work[1], work.shape[2]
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


@kernel
def _standard_errors(
    gram: Array, support: Array, variance: float, errors: Array, work: Array
) -> None:
    """Least squares' errors on the support, in grid units; infinite if it is degenerate."""
    small, floor = work[0], work[1, 0]
    for a in range(support.size):
        floor[a] = TINY_PIVOT * gram[support[a], support[a]]
        for b in range(support.size):
            small[a, b] = gram[support[a], support[b]]
    regular = sweep_leading(small, support.size, support.size, floor)
    for a in range(support.size):
        errors[support[a]] = np.sqrt(-small[a, a] * variance) if regular else np.inf


@kernel
def proximal_step(
    gram: Array, independent: float, move: bool, scales: Array, roles: Array, options: Array,
    state: Array, work: Array, indices: Array, out: Array,
) -> None:  # fmt: skip
    """One step per equation; without `move`, only the cost of the present weights.

    Column j of G is `scales[j]` times that of `gram`. `roles[equation, term]` is 0 if barred,
    1 if free, 2 if forced. `options` is (step size, adapt lambda, uniform thresholds), and a row
    of `state` is (weights, lambda, cost).
    """
    terms = roles.shape[1]
    inverse_norms, bounds, scaled = work[2, 0, :terms], work[2, 1], work[3, 0]
    for equation in range(len(roles)):
        b, weights, new = terms + equation, state[equation], out[equation]
        threshold, size, count = weights[terms], 0, 0
        for j in range(terms):
            live = roles[equation, j] > 0 and gram[j, j] > 0
            inverse_norms[j] = 1 / np.sqrt(gram[j, j]) if live else 0.0
            ratio = np.sqrt(gram[b, b]) * inverse_norms[j] * abs(scales[b] / scales[j])
            bounds[j] = threshold * (1.0 if options[2] else max(ratio, 1.0))
            scaled[j] = weights[j] * scales[j] / scales[b]
            count += roles[equation, j] > 0
            if weights[j] != 0:
                indices[size] = j
                size += 1
        rate = options[0]
        if not move:
            rate = 0.0
        elif rate <= 0 and size == 0:
            rate = 1.0
        elif rate == CHEAP_STEP:
            rate = 1 / np.sqrt(size * count)
        elif rate == OPTIMAL_STEP:
            rate = _optimal_rate(gram, inverse_norms, indices[:size], work)

        added = dropped = False
        for j in range(terms):
            gradient = -gram[j, b]
            for a in range(size):
                gradient += gram[j, indices[a]] * scaled[indices[a]]
            value = weights[j] - rate * gradient * inverse_norms[j] ** 2 * scales[b] / scales[j]
            if abs(value) < rate * bounds[j] and roles[equation, j] != 2:
                value = 0.0
            added |= value != 0 and weights[j] == 0
            dropped |= value == 0 and weights[j] != 0
            new[j], new[terms + j] = value, 0.0

        size, penalty = 0, 0.0
        for j in range(terms):
            weights[j], scaled[j] = new[j], new[j] * scales[j] / scales[b]
            if new[j] != 0:
                penalty += (bounds[j] * scales[j]) ** 2 * gram[j, j]
                indices[size] = j
                size += 1
        misfit = gram[b, b]
        for a in range(size):
            row = gram[indices[a]]
            fitted = -2 * row[b]
            for c in range(size):
                fitted += row[indices[c]] * scaled[indices[c]]
            misfit += fitted * scaled[indices[a]]
        misfit = max(misfit, 0.0)
        cost = misfit * scales[b] ** 2 + penalty
        if move and options[1]:
            rose = cost > weights[terms + 1]
            if rose and dropped and not added:
                threshold *= 1 - THRESHOLD_RATE
            elif not dropped and rose == added:
                threshold += THRESHOLD_RATE * (THRESHOLD_MAX - threshold)
        weights[terms], weights[terms + 1] = threshold, cost

        variance = misfit / max(independent - size, 1.0)
        _standard_errors(gram, indices[:size], variance, new[terms:], work)
        for j in indices[:size]:
            new[terms + j] *= abs(scales[b] / scales[j])
        new[RESIDUAL] = np.sqrt(misfit / gram[b, b]) if gram[b, b] > 0 else 0.0
        new[THRESHOLD], new[WINDOWS] = threshold, 1.0
