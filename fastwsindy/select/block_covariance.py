"""The score's covariance V by block of time, as `choose` asks for it.

`noise.score_covariance` has the formula. It depends on the equation's weights, but hardly on more
than which of them are zero, so one V is kept for each support and length of window.
"""

import numpy as np

from ..accumulate.evidence import Evidence
from ..noise.score_covariance import Periods, ScoreCovariance
from ..regression.block_moments import BlockMoments
from ..regression.moments import quadratic
from ..runtime.arrays import Array
from ..weakform.basis import Projection
from ..weakform.budget import kept_covariances


class BlockCovariance:
    def __init__(
        self, evidence: Evidence, projection: Projection, by_scale: list[BlockMoments]
    ) -> None:
        """`by_scale` are the moments of the columns that the `projection` gives."""
        assert evidence.ends and evidence.noise
        self._ends, self._by_scale = evidence.ends, by_scale
        self._formula = ScoreCovariance(
            evidence.plan.score_quadrature, evidence.ends, evidence.noise.scaling, projection
        )
        self._kept: dict[tuple[int, bytes], Array] = {}

    def __call__(self, scale: int, vector: Array) -> Array | None:
        """[block, column, column], for the weights (w, -1). None if the scale has no rows to
        compute it from, because all of its evidence is inherited."""
        if not self._ends.scales[scale].count:
            return None
        key = scale, (vector != 0).tobytes()
        if key not in self._kept:
            if len(self._kept) == kept_covariances(vector.size):
                del self._kept[next(iter(self._kept))]
            self._kept[key] = self._computed(scale, vector)
        return self._kept[key]

    def _computed(self, scale: int, vector: Array) -> Array:
        blocks = self._by_scale[scale]
        rows = np.maximum(blocks.rows, 1)
        squares = np.einsum("bjj->bj", blocks.gram).clip(0) / rows[:, None]
        noise = quadratic(blocks.noise, vector).clip(0) / rows
        periods = Periods(blocks.edges, blocks.rows, squares, noise)
        covariance = self._formula.by_period(scale, vector, periods)
        # A gap, as between two runs, makes two more ends at which noise fails to cancel.
        gaps = np.bincount(periods.at(self._ends.unsampled_gaps(scale)), minlength=len(covariance))
        for block in np.flatnonzero(gaps):
            covariance[block] += 2 * gaps[block] * blocks.jump_variances[block] * blocks.gram[block]
        return covariance
