"""Dense algebra on a handful of columns, where a call into LAPACK would cost more than the work."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel

TINY_PIVOT = 1e-14  # relative: what is left of a column at this size is round-off


@kernel
def sweep(matrix: Array, size: int, pivot: int) -> None:
    """Regress the other columns on one, in place; a second sweep on it takes it out again.

    Once a set S is swept, `[S, S]` holds minus the inverse Gram matrix, `[S, rest]` the
    regression coefficients, and `[rest, rest]` the Gram matrix of the residuals.
    """
    inverse = 1 / matrix[pivot, pivot]
    for i in range(size):
        if i != pivot:
            factor = matrix[i, pivot] * inverse
            for j in range(size):
                matrix[i, j] -= factor * matrix[pivot, j]
    for j in range(size):
        matrix[j, pivot] = matrix[pivot, j] = matrix[pivot, j] * abs(inverse)
    matrix[pivot, pivot] = -inverse


@kernel
def sweep_leading(matrix: Array, size: int, count: int, floor: Array) -> bool:
    """Sweep the first `count` columns. False if a pivot is not above its `floor`."""
    for pivot in range(count):
        if not matrix[pivot, pivot] > floor[pivot]:
            return False
        sweep(matrix, size, pivot)
    return True


@kernel
def largest_eigenvalue(matrix: Array, size: int, work: Array) -> float:
    """Of a symmetric matrix, which is destroyed: reduce to tridiagonal, then Newton from above."""
    v, p = work[0], work[1]
    for k in range(size - 2):
        norm = 0.0
        for i in range(k + 1, size):
            v[i] = matrix[k, i]
            norm += v[i] * v[i]
        if norm < 1e-280:
            continue
        alpha = -np.copysign(np.sqrt(norm), v[k + 1])
        beta = 1 / (norm - alpha * v[k + 1])
        v[k + 1] -= alpha
        matrix[k, k + 1] = alpha
        along = 0.0
        for i in range(k + 1, size):
            dot = 0.0
            for j in range(k + 1, size):
                dot += matrix[i, j] * v[j]
            p[i] = beta * dot
            along += p[i] * v[i]
        for i in range(k + 1, size):
            p[i] -= 0.5 * beta * along * v[i]
        for i in range(k + 1, size):
            for j in range(k + 1, size):
                matrix[i, j] -= v[i] * p[j] + p[i] * v[j]
    value = 0.0
    for i in range(size):
        above = abs(matrix[i - 1, i]) if i else 0.0
        value = max(value, matrix[i, i] + above + (abs(matrix[i, i + 1]) if i + 1 < size else 0.0))
    value *= 1 + 1e-15
    for _ in range(400):
        inverse, slope, ratio = 0.0, 0.0, 0.0
        for i in range(size):
            coupling = matrix[i - 1, i] ** 2 * inverse if i else 0.0
            pivot = value - matrix[i, i] - coupling
            if not pivot > 0:
                return value
            slope = 1 + coupling * inverse * slope
            inverse = 1 / pivot
            ratio += slope * inverse
        value -= 1 / ratio
        if ratio * value > 1e15:
            break
    return value
