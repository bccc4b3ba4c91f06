"""Online WSINDy's solver, as the paper's appendix gives it.

    w <- H_{a lambda_k}(w - a M^2 G^T (G w - b)),   lambda_k = lambda max(1, |b| / |G_k|)

with M = diag(1 / |G_k|), the step size a = 1 / |M G^T G_S M_S|_2 and hard thresholding H.
"""

import numpy as np

from ...results.rows import EXTRAS
from ...runtime.arrays import Array
from ..linear_kernels import scratch
from . import step_kernels as kernels

FIRST_THRESHOLD = 1e-4


class ProximalSolver:
    """`scales[j]` converts column j of the Gram matrices to the units of the thresholds."""

    def __init__(
        self,
        allowed: Array,
        forced: Array,
        scales: Array,
        *,
        step_size: str | float = "optimal",
        threshold: float | None = None,
        uniform: bool = False,
        initial: Array | None = None,
    ) -> None:
        equations, self._terms = allowed.shape
        self._allowed, self._scales, self._initial = allowed, scales, initial
        named = {"optimal": kernels.OPTIMAL_STEP, "cheap": kernels.CHEAP_STEP}
        rate = named[step_size] if isinstance(step_size, str) else step_size
        self.state = np.zeros((equations, self._terms + 2))
        self.state[:, self._terms] = FIRST_THRESHOLD if threshold is None else threshold
        self.started = False
        self._shape = (equations, 2 * self._terms + EXTRAS)
        self._arguments = (
            scales,
            allowed.astype(np.int64) + forced,
            np.array([rate, threshold is None, uniform], float),
            self.state,
            scratch(4, self._terms + 1),
            np.zeros(self._terms, np.int64),
        )

    def start(self, system: Array) -> None:
        """Set the first weights: the guess, or least squares on [G b] (not its Gram matrix)."""
        if self._initial is not None:
            self.state[:, : self._terms] = self._initial
            return
        physical = system * self._scales
        for equation, allowed in enumerate(self._allowed):
            columns = np.flatnonzero(allowed & physical[:, : self._terms].any(axis=0))
            b = physical[:, self._terms + equation]
            self.state[equation, columns] = np.linalg.lstsq(physical[:, columns], b, rcond=None)[0]

    def step(self, gram: Array, independent: float) -> Array:
        """The rows of `layout`. The first call reports the first weights as they are."""
        out = np.empty(self._shape)
        kernels.proximal_step(gram, independent, self.started, *self._arguments, out)
        self.started = True
        return out
