"""The adaptive solver: a compiled step for every window, and a review when one is due."""

import numpy as np

from ..runtime.arrays import Array
from .basis import Basis
from .pool_kernels import ALARM, EPOCH, REVIEW_AT, STEP
from .review import Reviewer, Switch, Verdict
from .selection import FORCED, Candidates
from .tracker import Tracker
from .tracker_kernels import track


class AdaptiveSolver:
    """See `track` for `noise`, which is (covariance, column rows, products), and `overlaps`.

    `expansions[e]` takes equation e's weights to the reported coefficients.
    """

    STATE = ("tracker", "reviewers")

    def __init__(
        self,
        candidates: list[Candidates],
        expansions: list[Array],
        noise: tuple[Array, Array, Array],
        overlaps: tuple[float, float],
        memory: int,
    ) -> None:
        self.tracker = Tracker(np.array([c.roles for c in candidates]), overlaps)
        self.reviewers = [
            Reviewer(self.tracker, e, c, Basis(expansion, c.roles == FORCED), memory)
            for e, (c, expansion) in enumerate(zip(candidates, expansions, strict=True))
        ]
        self._arguments = (*noise, *self.tracker.arguments)

    @property
    def is_trusted(self) -> bool:
        """Whether every equation has terms that explain its data."""
        return all(r.trusted_since >= 0 and r.support.any() for r in self.reviewers)

    def noise_in_b(self) -> float:
        pools = [self.tracker.pool(e, EPOCH) for e in range(len(self.reviewers))]
        return min(
            float(np.sqrt(p.noise[-1, -1] / p.signal)) if p.signal else np.inf for p in pools
        )

    def step(self, gram: Array, usable: int) -> tuple[Array, bool]:
        """The rows of `layout`, and whether `review` is due."""
        out = np.empty(self.tracker.shape)
        return out, track(gram, usable, *self._arguments, out)

    def review(self, out: Array) -> dict[int, tuple[list[Switch], Verdict]]:
        """Review the equations that are due, and rewrite their rows."""
        found = {}
        for e, status in enumerate(self.tracker.status):
            if status[ALARM] >= 0 or status[STEP] >= status[REVIEW_AT]:
                found[e] = self.reviewers[e].review()
                self.tracker.report(e, out[e])
        return found
