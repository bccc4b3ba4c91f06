"""Dense algebra on a handful of columns, where a call into LAPACK would cost more than the work.

Matrices come from `scratch`: rows are worked on in whole vectors, past their used part. Least
squares is done by the sweep operator (Goodnight, 1979, A tutorial on the SWEEP operator). The
largest eigenvalue comes from Householder's tridiagonal form and Laguerre's iteration (Wilkinson,
1965, The Algebraic Eigenvalue Problem).
"""

import numpy as np

from ..runtime.arrays import Array, aligned_zeros, round_up
from ..runtime.jit import helper, inlined, kernel
from ..runtime.precision import RIDGE
from ..runtime.simd import DOUBLES, broadcast, load, spread, store, zero

# A row with a smaller squared norm needs no reflection, and dividing by it could overflow.
_LEAST_REFLECTED = 1e-280
# Laguerre's iteration ends at a relative step of a few ulps. It converges cubically to a simple
# root, so only a multiple one takes more than a few steps.
_EIGENVALUE_TOLERANCE = 1e-15
_MOST_LAGUERRE_STEPS = 200


def scratch(count: int, size: int) -> Array:
    """`count` matrices with room for `size` rows and columns."""
    return aligned_zeros((count, max(size, 4), round_up(size, DOUBLES)))


@kernel
def add_row(target: Array, at: int, factor: float, source: Array, start: int, size: int) -> None:
    """target[at:] += factor * source[start:], over the vectors that cover `size` elements."""
    k = spread(factor)
    for j in range(0, size, DOUBLES):
        store(target, at + j, load(target, at + j) + k * load(source, start + j), DOUBLES)


@kernel
def sweep(matrix: Array, size: int, pivot: int) -> None:
    """Regress the other columns on one, in place; a second sweep on it takes it out again.

    Once a set S is swept, `[S, S]` holds minus the inverse Gram matrix, `[S, rest]` the
    regression coefficients, and `[rest, rest]` the Gram matrix of the residuals.
    """
    inverse, pitch = 1 / matrix[pivot, pivot], matrix.shape[1]
    for i in range(size):
        if i != pivot:
            add_row(matrix, i * pitch, -matrix[pivot, i] * inverse, matrix, pivot * pitch, size)
    for j in range(size):
        matrix[j, pivot] = matrix[pivot, j] = matrix[pivot, j] * abs(inverse)
    matrix[pivot, pivot] = -inverse


@inlined
def sweep_leading(matrix: Array, size: int, count: int, floor: Array) -> bool:
    """Sweep the first `count` columns. False if a pivot is not above its `floor`."""
    for pivot in range(count):
        if not matrix[pivot, pivot] > floor[pivot]:
            return False
        sweep(matrix, size, pivot)
    return True


@kernel
def regress(matrix: Array, size: int, count: int) -> float:
    """Sweep the first `count` columns, passing over any that adds nothing to those before it.

    Returns the sum of the logarithms of the pivots, or NaN if one was passed over.
    """
    total = 0.0
    for pivot in range(count):
        before = 0.0  # what earlier sweeps took from this column's diagonal
        for earlier in range(pivot):
            if matrix[earlier, earlier] < 0:
                before = max(before, -(matrix[earlier, pivot] ** 2) / matrix[earlier, earlier])
        if matrix[pivot, pivot] > RIDGE * before:
            total += np.log(matrix[pivot, pivot])
            sweep(matrix, size, pivot)
        else:
            matrix[pivot, pivot], total = 0.0, np.nan
    return total


@inlined
def _tridiagonalise(matrix: Array, size: int, work: Array) -> tuple[Array, Array]:
    """Householder reflections, last row first, which destroy the matrix.

    Returns the diagonal, and the squares of the entries beside it, as rows of the scratch `work`.
    With the reflection I - beta v v^T, a step is  A <- A - v p^T - p v^T,  where
    p = beta A v - (beta^2 v^T A v / 2) v.
    """
    pitch = matrix.shape[1]
    v, p, diagonal, squares = work[0], work[1], work[2], work[3]
    for k in range(size - 1, -1, -1):
        diagonal[k], norm = matrix[k, k], 0.0
        for i in range(k):
            v[i] = matrix[k, i]
            norm += v[i] * v[i]
        squares[k] = norm
        if k < 2 or norm < _LEAST_REFLECTED:
            continue
        alpha = -np.copysign(np.sqrt(norm), v[k - 1])
        beta = 1 / (norm - alpha * v[k - 1])
        v[k - 1] -= alpha
        for j in range(0, k, DOUBLES):
            product = zero(matrix)
            for i in range(k):
                product += broadcast(v, i) * load(matrix, i * pitch + j)
            store(p, j, spread(beta) * product, DOUBLES)
        along = 0.0
        for i in range(k):
            along += p[i] * v[i]
        for j in range(0, k, DOUBLES):
            store(p, j, load(p, j) - spread(0.5 * beta * along) * load(v, j), DOUBLES)
        for j in range(0, k, DOUBLES):
            vj, pj = load(v, j), load(p, j)
            for i in range(k):
                updated = load(matrix, i * pitch + j) - broadcast(v, i) * pj - broadcast(p, i) * vj
                store(matrix, i * pitch + j, updated, DOUBLES)
    return diagonal, squares


@kernel
def largest_eigenvalue(matrix: Array, size: int, work: Array) -> float:
    """Of a symmetric matrix, which is destroyed: Laguerre's iteration from above."""
    diagonal, squares = _tridiagonalise(matrix, size, work)
    value = 0.0  # Gershgorin's bound, to start from
    for i in range(size):
        below = np.sqrt(squares[i + 1]) if i + 1 < size else 0.0
        value = max(value, diagonal[i] + np.sqrt(squares[i]) + below)
    for _ in range(_MOST_LAGUERRE_STEPS):
        # The pivots of (value - matrix) multiply to the characteristic polynomial p.
        # `slope` and `curvature` are a pivot's two derivatives over itself. They add up to
        # `first` = p' / p and `second` = (p' / p)^2 - p'' / p, which Laguerre's step needs.
        inverse = slope = curvature = first = second = 0.0
        for i in range(size):
            coupling = squares[i] * inverse
            pivot = value - diagonal[i] - coupling
            if not pivot > 0:
                return value
            inverse = 1 / pivot
            curvature = coupling * (curvature - 2 * slope**2) * inverse
            slope = (1 + coupling * slope) * inverse
            first, second = first + slope, second + slope**2 - curvature
        step = size / (first + np.sqrt(max((size - 1) * (size * second - first**2), 0.0)))
        value -= step
        if step < _EIGENVALUE_TOLERANCE * value:
            break
    return value


@helper
def quadratic_on(matrix: Array, columns: Array, weights: Array) -> float:
    """v^T M v, for the `weights` v on some columns."""
    total = 0.0
    for a in range(columns.size):
        for c in range(columns.size):
            total += weights[a] * matrix[columns[a], columns[c]] * weights[c]
    return total
