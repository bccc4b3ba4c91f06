"""From the columns that are fitted to the terms that are reported.

A field far from zero is fitted in powers of its distance from a centre, because its own powers
are nearly collinear. By the binomial theorem each such column is a sum of the library's terms:

    D (u - c)^p = sum over k <= p of  C(p, k) (-c)^(p - k) D u^k.
"""

from itertools import product
from math import comb, prod

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import Problem
from ...terms.term import monomial
from . import constants


def binomial_expansion(problem: Problem, shift: tuple[float, ...]) -> Array:
    """Column j holds the terms that term j becomes when each field u is u - shift."""
    symbols, terms = problem.symbols, problem.terms
    expansion = np.eye(len(terms))
    for j, term in enumerate(terms):
        powers = term.exponents(symbols.fields)
        for lower in product(*(range(p + 1) for p in powers)) if powers else ():
            parts = zip(powers or (), lower, shift, strict=False)
            weight = prod(comb(p, k) * (-c) ** (p - k) for p, k, c in parts)
            if weight and (any(lower) or not term.derivative):
                expansion[terms.index(monomial(lower, term.derivative, symbols)), j] = weight
    return expansion


class Basis:
    """The library's coefficients are `expansion @ weights`; without centres it is diagonal."""

    def __init__(self, expansion: Array, forced: Array) -> None:
        self.expansion, self._forced = expansion, forced

    def closure(self, support: Array) -> Array:
        """The support with every lower power that its terms expand into."""
        return np.asarray(self.expansion[:, support].any(axis=1))

    def readout(self, support: Array, weights: Array, covariance: Array) -> Array:
        """[term, column of the closure]: the map from those weights to the reported coefficients.

        A lower power that the data are content to have at zero is constrained to it.
        """
        kept = self.closure(support)
        readout = self.expansion[:, kept]
        highest = support & ((self.expansion[:, support] != 0).sum(axis=1) == 1)
        optional = kept & ~highest & ~self._forced
        projection = np.eye(weights.size)
        while optional.any():
            rows = readout[optional]
            variances = np.einsum("ia,ab,ib->i", rows, covariance, rows)
            strength = np.full(len(rows), np.inf)
            np.divide((rows @ weights) ** 2, variances, out=strength, where=variances > 0)
            if strength.min() >= 2 * constants.TERM_PRICE:
                break
            weakest = int(np.argmin(strength))
            pull = covariance @ rows[weakest] / variances[weakest]
            step = np.eye(weights.size) - np.outer(pull, rows[weakest])
            covariance, weights = step @ covariance @ step.T, step @ weights
            projection = step @ projection
            term = np.flatnonzero(optional)[weakest]
            optional[term] = kept[term] = False
        return np.asarray(readout @ projection * kept[:, None])
