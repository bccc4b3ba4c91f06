"""Batch WSINDy's solver: modified sequential thresholding least squares (MSTLS).

It runs on columns of unit length, so that no units enter. For each lambda, terms are kept while

    lambda <= |w_k| |G_k| / |b| <= 1 / lambda,

and the smallest lambda that minimises  |G (w - w_0)| / |G w_0| + |w|_0 / terms  wins. Here w_0
is least squares on the whole library, and |w|_0 counts the terms in use. Both b and G w_0 include
any known terms. False terms that cancel each other can all be large, so each lambda's terms are
first dropped one by one, while that lowers the same loss.

See Messenger and Bortz (2021), "Weak SINDy for partial differential equations".
"""

import numpy as np

from ..regression.criterion import MOST_TERMS
from ..regression.normal_equations import NormalEquations
from ..regression.subsets import pruned
from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.scaling import quotient

MSTLS_THRESHOLDS = (1e-4, 1.0, 50)  # the least lambda, the greatest, and how many


def least_squares(normal: NormalEquations, support: Array) -> Array:
    """The weights [term] on a support, with no correction for noise."""
    norms, columns = normal.norms, np.flatnonzero(support)
    unit = normal.gram[columns] / norms[columns, None] / norms
    weights = np.zeros(support.size)
    weights[columns] = np.linalg.lstsq(unit[:, columns], unit[:, -1], rcond=ROUND_OFF)[0]
    return np.asarray(weights * norms[-1] / norms[:-1])


def mstls(
    normal: NormalEquations, allowed: Array, forced: Array, terms: int
) -> tuple[Array, float]:
    """The support and lambda. `terms` is the size of the library that it is weighed against."""
    usable = allowed & (np.diag(normal.gram)[:-1] > 0)
    thresholds = np.geomspace(*MSTLS_THRESHOLDS)
    if not (normal.energy > 0 and usable.any()):
        return np.zeros_like(usable), float(thresholds[0])

    def prediction_norm(weights: Array) -> float:
        """|G w|."""
        return float(np.sqrt(max(weights @ normal.gram[:-1, :-1] @ weights, 0)))

    full_weights = least_squares(normal, usable)
    full_norm = prediction_norm(full_weights + normal.lhs_weights[:-1])

    def thresholded(threshold: float) -> Array:
        """The support at which thresholding and least squares stop changing each other."""
        support, weights = usable, full_weights
        while True:
            shares = np.abs(weights) * normal.norms[:-1] / normal.energy**0.5
            is_within = (shares >= threshold) & (shares <= 1 / threshold)
            kept = support & (is_within | forced)
            if np.array_equal(kept, support):
                return np.asarray(weights != 0)
            support, weights = kept, least_squares(normal, kept)

    def loss(support: Array) -> float:
        moved = prediction_norm(least_squares(normal, support) - full_weights)
        return float(quotient(moved, full_norm) + support.sum() / terms)

    # Each support that comes up: what pruning leaves of it, and the least lambda that gave it.
    by_support: dict[bytes, tuple[Array, float]] = {}
    for threshold in thresholds.tolist():
        support = thresholded(threshold)
        key = support.tobytes()
        if key in by_support:
            continue
        if np.count_nonzero(support & ~forced) <= MOST_TERMS:
            support = pruned(support, ~forced, loss, fewest=0)
        by_support[key] = support, threshold
    return min(by_support.values(), key=lambda pair: loss(pair[0]))
