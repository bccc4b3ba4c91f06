"""The best places for steps in one coefficient, by dynamic programming (optimal partitioning).

    best[end] = max over start of  best[start] + gain(start, end) - penalty,

where a piece's gain is what a constant of its own takes off the squared residual there.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel


@kernel
def partition(
    scores: Array, sizes: Array, edges: Array, shortest: float, penalty: float, work: Array
) -> float:
    """Cut the blocks into pieces so as to maximise  sum of (score^2 / size - penalty)  over pieces.

    `scores[block]` is the column's product with the residual, and `sizes[block]` its squared
    norm. A piece spans at least `shortest` of the `edges`. Returns the gain over a single piece;
    `work[1, end]` is then the start of the piece that ends before block `end`.
    """
    best, starts, count = work[0], work[1], len(scores)
    best[0], single = 0.0, 0.0
    for end in range(1, count + 1):
        best[end], starts[end] = -np.inf, 0
        score = size = 0.0
        for start in range(end - 1, -1, -1):
            score, size = score + scores[start], size + sizes[start]
            single = (score * score / size if size > 0 else 0.0) - penalty
            if edges[end] - edges[start] >= shortest and best[start] + single > best[end]:
                best[end], starts[end] = best[start] + single, start
    return max(best[count] - single, 0.0)
