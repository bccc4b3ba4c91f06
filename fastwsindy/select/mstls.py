"""Batch WSINDy's solver: modified sequential thresholding least squares (Messenger and Bortz).

It runs on columns of unit length, so that no units enter. For each lambda, terms are kept while

    lambda <= |w_k| |G_k| / |b| <= 1 / lambda,

and the smallest lambda that minimises  |G (w - w_0)| / |G w_0| + |w|_0 / terms  wins. Here w_0
is least squares on the whole library, and |w|_0 counts the terms in use. Both b and G w_0 include
any known terms. False terms that cancel each other can all be large, so each lambda's terms are
first dropped one by one, while that lowers the same loss.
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
    """The weights [term]."""
    norms, weights, inside = normal.norms, np.zeros(support.size), np.flatnonzero(support)
    unit = normal.gram[inside] / norms[inside, None] / norms
    weights[inside] = np.linalg.lstsq(unit[:, inside], unit[:, -1], rcond=ROUND_OFF)[0]
    return np.asarray(weights * norms[-1] / norms[:-1])


def mstls(
    normal: NormalEquations, allowed: Array, forced: Array, terms: int
) -> tuple[Array, float]:
    """The support and lambda. `terms` is the size of the library that it is weighed against."""
    live, levels = allowed & (np.diag(normal.gram)[:-1] > 0), np.geomspace(*MSTLS_THRESHOLDS)
    if not (normal.energy > 0 and live.any()):
        return live & False, float(levels[0])

    def thresholded(level: float) -> Array:
        support, weights = live, start
        while True:
            shares = np.abs(weights) * normal.norms[:-1] / normal.energy**0.5
            kept = support & ((shares >= level) & (shares <= 1 / level) | forced)
            if np.array_equal(kept, support):
                return weights
            support, weights = kept, least_squares(normal, kept)

    def length(weights: Array) -> float:
        return float(np.sqrt(max(weights @ normal.gram[:-1, :-1] @ weights, 0)))

    def loss(support: Array) -> float:
        moved = quotient(length(least_squares(normal, support) - start), whole)
        return float(moved + support.sum() / terms)

    start, found = least_squares(normal, live), dict[bytes, tuple[Array, float]]()
    whole = length(start + normal.lhs_weights[:-1])
    for level in levels.tolist():
        if (key := (support := thresholded(level) != 0).tobytes()) not in found:
            is_short = np.count_nonzero(support & ~forced) <= MOST_TERMS
            found[key] = pruned(support, ~forced, loss, fewest=0) if is_short else support, level
    return min(found.values(), key=lambda pair: loss(pair[0]))
