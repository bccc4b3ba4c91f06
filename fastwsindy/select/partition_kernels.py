"""The best places for jumps in one coefficient, by dynamic programming (optimal partitioning).

    best[end] = max over start of  best[start] + gain(start, end) - penalty,

where a segment's gain is what a constant of its own takes off the squared residual there.

Jackson et al. (2005), An algorithm for optimal partitioning of data on an interval.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel


@kernel
def partition(
    scores: Array, sizes: Array, edges: Array, shortest: float, penalty: float, work: Array
) -> float:
    """Cut the blocks into segments so as to maximise  sum of (score^2 / size - penalty)  over
    segments.

    `scores[block]` is the column's product with the residual, and `sizes[block]` its squared
    norm. A segment spans at least `shortest` of the `edges`. Returns the gain over a single
    segment; `work[1, end]` is then the start of the segment that ends before block `end`.
    """
    best, starts = work[0], work[1]
    count = len(scores)
    best[0] = segment = 0.0
    for end in range(1, count + 1):
        best[end], starts[end] = -np.inf, 0
        score = size = 0.0
        for start in range(end - 1, -1, -1):
            score, size = score + scores[start], size + sizes[start]
            segment = (score * score / size if size > 0 else 0.0) - penalty
            if edges[end] - edges[start] >= shortest and best[start] + segment > best[end]:
                best[end], starts[end] = best[start] + segment, start
    # The last segment that was tried spans all blocks.
    return max(best[count] - segment, 0.0)
