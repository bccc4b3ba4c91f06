"""The kernel that averages the features' covariance over the sampled points; see `covariance`."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import inlined
from ..weakform.engines.line_kernels import run_program
from ..weakform.features import CURVE, SLOPE, VARIANCE

# One term of the series: it adds  coefficient * variances^k * mean(row left * row right)  to the
# covariance of the features a and b.
ENTRY = np.dtype(
    [(name, np.int64) for name in ("a", "b", "left", "right")] + [("coefficient", np.float64)]
)
RUNNING, LATEST = range(2)


class Covariances(NamedTuple):
    rows: Array  # [row, point]: the features, and then the special functions' derivatives
    program: Array  # see `Features`
    coverage: Array  # [point]: how much its noise counts in the integrals
    entries: Array  # [entry], sorted so that those with the same mean are neighbours
    powers: Array  # [entry, field]: k
    weights: Array  # [point]: scratch
    terms: Array  # [point]: scratch
    covariances: Array  # [RUNNING or LATEST, feature, feature]


@inlined
def _leave_out_missing(moments: Covariances, planes: int) -> float:
    """Give no weight to points where any input is missing. Returns the sum of the weights."""
    rows, weights = moments.rows, moments.weights
    for i in range(weights.size):
        weights[i] = moments.coverage[i]
    for row in range(1, len(rows)):
        if row <= planes or row > planes + len(moments.program):  # not yet to be computed
            values = rows[row]
            for i in range(values.size):
                known = np.isfinite(values[i])
                weights[i], values[i] = (weights[i], values[i]) if known else (0.0, 0.0)
    total = 0.0
    for i in range(weights.size):
        total += weights[i]
    return total


@inlined
def _uneven_product(moments: Covariances, scaling: Array, k: int) -> float:
    """The weighted sum for entry k, with each point's own variances inside it."""
    left, right = moments.rows[moments.entries[k].left], moments.rows[moments.entries[k].right]
    terms = moments.terms
    for i in range(terms.size):
        terms[i] = moments.weights[i] * left[i] * right[i]
    for field in range(moments.powers.shape[1]):
        u, law = moments.rows[1 + field], scaling[field]
        a, b, c = law[VARIANCE], law[SLOPE], law[CURVE]
        for _ in range(moments.powers[k, field]):
            for i in range(terms.size):
                terms[i] *= max(a + (b + c * u[i]) * u[i], 0.0)
    total = 0.0
    for i in range(terms.size):
        total += terms[i]
    return total


@inlined
def update_covariance(moments: Covariances, scaling: Array, rate: float) -> None:
    """Move the running covariance by `rate` towards that of the planes now in `rows`."""
    rows, weights, entries = moments.rows, moments.weights, moments.entries
    total = _leave_out_missing(moments, len(scaling))
    if not total:
        return
    run_program(moments.program, scaling, rows[: 1 + len(scaling) + len(moments.program)])
    running, latest = moments.covariances[RUNNING], moments.covariances[LATEST]
    latest[:] = 0
    product, is_uneven = 0.0, False
    for field in range(moments.powers.shape[1]):
        is_uneven |= scaling[field, SLOPE] != 0 or scaling[field, CURVE] != 0
    for k in range(len(entries)):
        entry = entries[k]
        if is_uneven:
            value = entry.coefficient * _uneven_product(moments, scaling, k) / total
        else:
            if k == 0 or entry.left != entries[k - 1].left or entry.right != entries[k - 1].right:
                left, right, product = rows[entry.left], rows[entry.right], 0.0
                for i in range(left.size):
                    product += weights[i] * left[i] * right[i]
            value = entry.coefficient * product / total
            for field in range(moments.powers.shape[1]):
                for _ in range(moments.powers[k, field]):
                    value *= scaling[field, VARIANCE]
        latest[entry.a, entry.b] += value
        if entry.a != entry.b:
            latest[entry.b, entry.a] += value
    for a in range(len(running)):
        for b in range(len(running)):
            running[a, b] += rate * (latest[a, b] - running[a, b])
