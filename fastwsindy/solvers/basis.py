"""From the columns that are fitted to the terms that are reported.

A field far from zero is fitted in powers of its distance from a centre, because its own powers
are nearly collinear. Each such column is a sum of the library's terms.
"""

import numpy as np

from ..runtime.arrays import Array
from .pool import Fit, Pool
from .selection import LEAST_SHARE, SIGNIFICANT


class Basis:
    """The library's coefficients are `expansion @ weights`; without centres it is diagonal."""

    def __init__(self, expansion: Array, forced: Array) -> None:
        self._expansion, self._forced = expansion, forced

    def closure(self, support: Array) -> Array:
        """The support with every lower power that its terms expand into."""
        return np.asarray(self._expansion[:, support].any(axis=1))

    def readout(self, pool: Pool, fit: Fit, support: Array) -> Array:
        """The map from the weights of a fit on the closure to the reported coefficients.

        A lower power that the data are content to have at zero is constrained to it.
        """
        readout = self._expansion[:, fit.columns]
        highest = support & ((self._expansion[:, support] != 0).sum(axis=1) == 1)
        optional = self.closure(support) & ~highest & ~self._forced
        price = max(SIGNIFICANT, (LEAST_SHARE / 4) ** 2 * pool.signal * pool.dof / fit.residual)
        covariance, weights = fit.covariance, fit.weights
        projection = np.eye(weights.size)
        kept = self.closure(support)
        while optional.any():
            rows = readout[optional]
            variances = np.einsum("ia,ab,ib->i", rows, covariance, rows)
            strength = np.full(len(rows), np.inf)
            np.divide((rows @ weights) ** 2, variances, out=strength, where=variances > 0)
            if strength.min() >= price:
                break
            weakest = int(np.argmin(strength))
            pull = covariance @ rows[weakest] / variances[weakest]
            step = np.eye(weights.size) - np.outer(pull, rows[weakest])
            covariance, weights = step @ covariance @ step.T, step @ weights
            projection = step @ projection
            term = np.flatnonzero(optional)[weakest]
            optional[term] = kept[term] = False
        return np.asarray(readout @ projection * kept[:, None])
