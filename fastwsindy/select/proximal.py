"""Online WSINDy's solver, from the appendix of Messenger, Dall'Anese and Bortz.

Each window moves the coefficients w by one step of proximal gradient descent:

    w <- H_{a lambda_k}(w - a M^2 G^T (G w - b)),   lambda_k = lambda max(1, |b| / |G_k|).

G_k is a column, M = diag(1 / |G_k|), and H sets to zero what is under its threshold. The step size
is a = 1 / |M G^T G_S M_S|_2, for the support S. lambda is steered by the cost

    |G w - b|^2 + sum over S of (lambda_k |G_k|)^2.

docs/methods.md lists the choices made where the paper leaves room.
"""

from dataclasses import replace

import numpy as np

from ..accumulate.evidence import Evidence
from ..regression.linear_kernels import scratch
from ..regression.posing import Regression
from ..results.rows import EXTRAS, RESIDUAL, THRESHOLD, WINDOWS
from ..runtime.arrays import Array
from ..runtime.jit import bound
from ..runtime.serialise import Saved
from ..terms.problem import BARRED, FORCED, FREE
from ..weakform.basis import Equation
from . import proximal_kernels as kernels
from .model import EquationModel, Model

FIRST_THRESHOLD = 1e-4


class ProximalSolver:
    """`scales[j]` converts column j of the Gram matrices to the units of the thresholds."""

    state: Saved[Array]  # [equation]: the coefficients, lambda and the cost
    started: Saved[bool]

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
        self.state[:, kernels.LAMBDA] = FIRST_THRESHOLD if threshold is None else threshold
        self.started = False
        self._shape = (equations, 2 * self._terms + EXTRAS)
        roles = np.where(forced, FORCED, np.where(allowed, FREE, BARRED))
        rules = kernels.Rules(scales, roles, float(rate), threshold is None, bool(uniform))
        cross, square = scratch(2, self._terms + 1)
        norms, thresholds, weights = np.zeros((3, self._terms))
        support = np.zeros(self._terms, np.int64)
        work = kernels.Scratch(cross, square, norms, thresholds, weights, support)
        then = (cross, 1.0, True, cross)
        self._step = bound(kernels.proximal_step, rules, self.state, work, then=then)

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
        """The rows of `results.rows`, from a Gram matrix that is worth so many `independent`
        equations. The first call reports the first weights as they are."""
        out = np.empty(self._shape)
        self._step(gram, independent, self.started, out)
        self.started = True
        return out


def select_last_iterate(evidence: Evidence, regression: Regression) -> Model:
    """The paper's method is its tracker, so the model is the last step's."""
    last, count = evidence.tracked, regression.term_count
    assert last
    equations = tuple(
        EquationModel(
            Equation(basis.lhs, basis.terms, row[:count].copy(), row[count : 2 * count].copy()),
            residual=row[RESIDUAL],
            threshold=row[THRESHOLD],
        )
        for basis, row in zip(regression.bases, last._rows, strict=True)
    )
    latest = evidence.latest._replace(dropped=last.dropped)
    return Model(
        regression,
        equations,
        replace(evidence, latest=latest, windows=last._rows[0, WINDOWS]),
        last.time,
    )
