"""The covariance that noise gives two features f_a and f_b at one point.

For the Hermite features (see `weakform.features`) and Gaussian noise of variance s^2, an unbiased
estimate from the noisy values is the finite series

    sum over multi-indices k > 0 of  -(-s^2)^k / k!  d^k f_a  d^k f_b,

where d^k differentiates k_i times in field i. Each such derivative is a multiple of a lower
feature. For other functions only the first derivatives are used, taken numerically.
"""

from itertools import combinations_with_replacement, product
from math import factorial, perm, prod

import numpy as np

from ..runtime.arrays import Array
from ..weakform.features import Features
from .covariance_kernels import ENTRY

Derivatives = dict[tuple[int, ...], tuple[int, int]]  # {k: (multiple, row)}


def slope_row(features: Features, special: int, field: int) -> int:
    """The row, after the features' own, for a special function's derivative in a field."""
    return features.rows + special * len(features.symbols.fields) + field


def source_row(features: Features, source: int) -> int:
    """The row, after those, for the slope of a `NoiseSource`."""
    return slope_row(features, len(features.special), 0) + source


def derivatives(features: Features) -> dict[int, Derivatives]:
    """{row: its derivatives}, for the rows that some column uses."""
    fields = len(features.symbols.fields)
    by_row: dict[int, Derivatives] = {}
    for exponents, row in features.monomials.items():
        by_row[row] = {}
        for k in filter(any, product(*(range(power + 1) for power in exponents))):
            lower = features.monomials[tuple(np.subtract(exponents, k))]
            by_row[row][k] = prod(map(perm, exponents, k)), lower
    units = [tuple(unit) for unit in np.eye(fields, dtype=int).tolist()]
    for i in range(len(features.special)):
        by_row[1 + fields + i] = {k: (1, slope_row(features, i, j)) for j, k in enumerate(units)}
    for i, source in enumerate(features.sources):
        by_row[features.rows + i] = {units[source.field]: (1, source_row(features, i))}
    return {row: by_row[row] for row in sorted(set(features.column_rows.tolist()))}


def series(features: Features, is_wanted: bool = True) -> tuple[Array, Array]:
    """The `entries` and `powers` of `Covariances`, for each pair of features a <= b if wanted."""
    by_row = derivatives(features) if is_wanted else {}
    table = []
    for (a, of_a), (b, of_b) in combinations_with_replacement(by_row.items(), 2):
        for k in of_a.keys() & of_b.keys():
            (multiple_a, row_a), (multiple_b, row_b) = of_a[k], of_b[k]
            coefficient = -((-1) ** sum(k)) * multiple_a * multiple_b / prod(map(factorial, k))
            table.append((*sorted((row_a, row_b)), a, b, coefficient, k))
    table.sort()
    entries = [(a, b, left, right, coefficient) for left, right, a, b, coefficient, _ in table]
    powers = np.array([k for *_, k in table], int).reshape(-1, len(features.symbols.fields))
    return np.array(entries, ENTRY), powers


def for_curves(features: Features, entries: Array, powers: Array, curves: Array) -> Array:
    """[entry]: factors on the series where the variance has a part c u^2, for `curves[field]`.

    That part is taken at the noisy values, as are the two features that it multiplies. If those
    have the degree n in all, the product is too large by (1 + c)^(1 + 2 n), to first order.
    """
    degrees = np.zeros((source_row(features, len(features.sources)), curves.size))
    degrees[list(features.monomials.values())] = list(features.monomials)
    both = degrees[entries["left"]] + degrees[entries["right"]]
    return np.asarray(np.prod((1 + curves) ** -(powers * (2 * powers - 1 + 2 * both)), axis=1))
