"""Huber's weights, for iteratively reweighted least squares on cells of rows.

A cell whose mean squared residual is r gets the weight min(1, limit / r), so that no cell adds more
than the limit to the weighted sum of squares. The limit is `OUTLYING` times the usual r. The kernel
`select.recursive_kernels.absorb` does the same for one sample. See Huber, 1964, Robust
estimation of a location parameter.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF

# A block whose residual is more than so many times the median counts for less, in proportion.
# The residual of a single window, with about five independent rows, seldom gets there by chance.
OUTLYING = 3.0
# Blocks are weighed again until no weight moves by more than this, in its logarithm.
WEIGHTS_SETTLED = 0.3


def huber_weights(squares: Array, limit: float) -> Array:
    """[cell], from each cell's mean squared residual. A cell that counted for less than round-off
    would only leave columns that underflow, so the weights stop there."""
    return np.asarray(limit / squares.clip(limit, limit / ROUND_OFF**2))
