"""The noise that the sensors' gains give the features.

A sensor whose gain is off by g adds g u to the field, and so g u f'(u) to a feature f. That follows
the field in time, and no window averages it away. Two features then have the covariance

    sum over the fields of  var(g) * mean of (u^2 f_a' f_b').

It is kept beside the covariance of all other noise, since it enters a window differently: in full
where a column has no derivative in time, and hardly at all where it has one.
"""

import numpy as np

from ..runtime.arrays import Array
from ..weakform.features import Features
from .covariance import derivatives


class GainNoise:
    """Computes that covariance on the sampled points.

    Attributes:
        means: [field, point], the part of each field whose gain does not reach the rows, since
            their steady part is taken out. It is scaled, and measured from the field's own zero.
    """

    def __init__(self, features: Features, spreads: list[float], zeros: Array, points: int) -> None:
        """`spreads[field]` is the standard deviation of g, and `zeros[field]` its scaled zero."""
        self.means = np.zeros((zeros.size, points))
        self._zeros, self._spreads = zeros, spreads
        # The derivative of a feature in a field is a multiple of the row `_slopes[field, feature]`.
        shape = len(spreads), features.rows + len(features.sources)
        self._multiples, self._slopes = np.zeros(shape), np.zeros(shape, int)
        for row, by_order in derivatives(features).items():
            for k, (multiple, slope) in by_order.items():
                if sum(k) == 1:
                    field = k.index(1)
                    self._multiples[field, row] = multiple
                    self._slopes[field, row] = slope

    def covariance(self, rows: Array, weights: Array) -> Array:
        """[feature, feature], from the `rows` and the `weights` of `Covariances`."""
        features = self._slopes.shape[1]
        total = np.zeros((features, features))
        roots = np.sqrt(weights / (weights.sum() or 1))
        for field in np.flatnonzero(self._spreads):
            values = rows[1 + field] - self._zeros[field] - self.means[field]
            errors = self._spreads[field] * roots * values
            parts = self._multiples[field, :, None] * rows[self._slopes[field]] * errors
            total += parts @ parts.T
        return total
