"""Quotients and normal equations for sums that may be empty, collinear or in any units.

A field that is exactly zero over a cell, a block or a whole record gives sums of squares that are
exactly zero. Each caller says what its quotient then means. A small number added to the divisor
would not do: it has units, and its reciprocal overflows when it is squared.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .precision import COLLINEAR, ROUND_OFF


def quotient(dividend: ArrayLike, divisor: ArrayLike, if_empty: ArrayLike = 0.0) -> Any:
    """dividend / divisor, with the value `if_empty` where the divisor is zero."""
    is_empty = np.equal(divisor, 0)
    if not is_empty.any():
        return np.divide(dividend, divisor)
    return np.where(is_empty, if_empty, np.divide(dividend, np.where(is_empty, 1, divisor)))[()]


def norms_from(squares: ArrayLike) -> Array:
    """What to divide columns by to give them unit length, from their sums of `squares`. That is 1
    for an empty column, which thus stays zero."""
    return np.asarray(np.sqrt(np.where(np.greater(squares, 0), squares, 1.0)))


def binary_size(values: ArrayLike, axis: int | tuple[int, ...] | None = None) -> Any:
    """The power of two just above the largest magnitude, or 1 if all are zero. Dividing by it
    costs no precision, and leaves numbers whose squares neither overflow nor all underflow."""
    return np.ldexp(1.0, np.frexp(np.abs(values).max(axis=axis, initial=0))[1])


def norm(values: Array) -> Array:
    """The Euclidean norm along the last axis, even where the squares are out of range."""
    return np.asarray(np.hypot.reduce(values, axis=-1, initial=0.0))


def equilibrated(gram: Array) -> tuple[Array, Array]:
    """D^-1 A D^-1 + `COLLINEAR` I for Gram matrices A[..., column, column], and the diagonal of D,
    which holds the columns' norms, as [..., column, 1]. The first can always be inverted."""
    norms = norms_from(np.einsum("...jj->...j", gram))[..., None]
    return gram / norms / norms.mT + COLLINEAR * np.eye(gram.shape[-1]), norms


def solve_normal_equations(gram: Array, right: Array) -> Array:
    """X[..., column, k] with A X = `right`, for Gram matrices A that may be singular. An empty
    column gets no weight, and collinear ones share theirs."""
    unit, norms = equilibrated(gram)
    return np.asarray(np.linalg.solve(unit, right / norms) / norms)


def scaled_lstsq(matrix: Array, right: Array) -> Array:
    """The x that minimises |matrix x - right|, with a rank that the columns' units do not sway."""
    sizes = binary_size(matrix, axis=0)
    norms = sizes * norms_from(np.sum((matrix / sizes) ** 2, axis=0))
    return np.asarray(np.linalg.lstsq(matrix / norms, right)[0] / norms)


def definite_cholesky(matrix: Array, ridge: float) -> tuple[Array, float]:
    """L and s with L L^T = A + (s + ridge) I, for an A that is positive semidefinite but for
    round-off, and has a diagonal of order 1. Only its lower half is read.

    The shift s is 0 if the `ridge` is enough. But a matrix that is a difference of far larger ones
    keeps their round-off. Its most negative eigenvalue measures that, and s is twice as much.
    """
    identity = np.eye(len(matrix))
    try:
        return np.linalg.cholesky(matrix + ridge * identity), 0.0
    except np.linalg.LinAlgError:
        shift = 2 * abs(float(np.linalg.eigvalsh(matrix)[0]))
        return np.linalg.cholesky(matrix + (shift + ridge) * identity), shift


def whitening(covariance: Array) -> Array:
    """W with W C W^T = I, from the lower half of a covariance C that may be singular. A variable
    that does not vary is left as it is."""
    deviations = norms_from(np.diag(covariance))
    correlation = covariance / deviations / deviations[:, None]
    np.fill_diagonal(correlation, 1)
    return np.asarray(np.linalg.inv(definite_cholesky(correlation, ROUND_OFF)[0]) / deviations)


def standard_errors(factors: Array, covariance: Array) -> Array:
    """[...]: sqrt(a^T C a) for each a in `factors[..., :]`, even where a^T C a is out of range."""
    sizes = binary_size(factors, axis=-1)
    unit = factors / sizes[..., None]
    return np.asarray(sizes * np.sqrt(np.sum(unit @ covariance * unit, axis=-1).clip(0)))
