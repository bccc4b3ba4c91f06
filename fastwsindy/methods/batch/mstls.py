"""Batch WSINDy's solver: modified sequential thresholding least squares (Messenger and Bortz).

For each lambda, terms are kept while  L_k <= |w_k| <= U_k,  where

    L_k = lambda max(1, |b| / |G_k|),    U_k = min(1, |b| / |G_k|) / lambda,

and the smallest lambda that minimises  |G (w - w_0)| / |G w_0| + |w|_0 / terms  wins. Here w_0
is least squares on the whole library, and |w|_0 counts the terms in use.
"""

import numpy as np

from ...runtime.arrays import Array

THRESHOLDS = np.logspace(-4, 0, 50)


def mstls(
    gram: Array, scales: Array, allowed: Array, forced: Array, terms: int
) -> tuple[Array, float]:
    """The coefficients and lambda. Column j of [G b] is `scales[j]` times that of `gram`.

    `terms` is the size of the library that a support is weighed against.
    """
    norms = np.sqrt(np.diag(gram))
    live = allowed & (norms[:-1] > 0)
    if not norms[-1] or not live.any():
        return np.zeros(live.size), float(THRESHOLDS[0])
    norms = np.where(norms > 0, norms, 1.0)
    unit = gram / np.outer(norms, norms)
    ratio = np.abs(norms[-1] * scales[-1] / (norms[:-1] * scales[:-1]))

    def solve(support: Array) -> Array:
        weights = np.zeros(support.size)
        square = unit[:-1, :-1][np.ix_(support, support)]
        weights[support] = np.linalg.lstsq(square, unit[:-1, -1][support], rcond=1e-14)[0]
        return weights

    def threshold(level: float) -> Array:
        support, weights = live, start
        while True:
            size = np.abs(weights) * ratio
            inside = (size >= level * np.maximum(ratio, 1)) & (size <= np.minimum(ratio, 1) / level)
            kept = support & (inside | forced)
            if np.array_equal(kept, support):
                return weights
            support, weights = kept, solve(kept)

    def length(weights: Array) -> float:
        return float(np.sqrt(max(weights @ unit[:-1, :-1] @ weights, 1e-300)))

    start = solve(live)
    trials = [threshold(level) for level in THRESHOLDS]
    losses = [length(w - start) / length(start) + np.count_nonzero(w) / terms for w in trials]
    best = int(np.argmin(losses))
    return trials[best] * ratio, float(THRESHOLDS[best])
