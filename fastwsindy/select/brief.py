"""The selector for a few snapshots at uneven times.

Each window has a test function of its own (`weakform.intervals`). Neighbouring windows share
snapshots, and so noise: in b if their intervals are short, and in G if they are long. So their rows
are summed into blocks whose residuals are independent and alike, by the equation of the round
before. The choice is the usual one, but among constants: there is no room for a change in time.

This is feasible generalised least squares. For weights v = (w, -1) the residual of windows with
time weights a and b has the covariance

    C[a, b] = (V(a + b) - V(a - b)) / 4,    V(a) = v^T N(a) v,

and the blocks are the rows [window, column, row] mixed by a matrix W that whitens C.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..accumulate.evidence import Evidence
from ..noise.differences import NOISE_MARGIN
from ..regression.block_moments import BlockMoments, Overlaps
from ..regression.posing import Regression
from ..runtime.arrays import Array
from ..runtime.precision import RIDGE
from ..runtime.scaling import whitening
from ..weakform.in_time import Intervals
from .choice import choose
from .known import contradictions
from .model import EquationModel, Model
from .trajectory import trajectory

# The whitening and the terms are found in turn until the terms repeat, but at most so often.
MOST_WHITENINGS = 3
# The quadrature over so few snapshots is taken to err by this share of b in each window.
QUADRATURE_SHARE = 0.01


def select_on_intervals(evidence: Evidence, regression: Regression) -> Model:
    equations = tuple(
        _IntervalFit(evidence, regression, equation).solve()
        for equation in range(len(regression.bases))
    )
    return Model(regression, equations, evidence, evidence.last_time, evidence.plan.in_time.memory)


class _IntervalFit:
    """For one equation."""

    def __init__(self, evidence: Evidence, regression: Regression, equation: int) -> None:
        assert evidence.recent and isinstance(evidence.plan.in_time, Intervals)
        self._evidence = evidence
        self._time_weights = evidence.plan.in_time.all_weights
        self._basis, self._offered = regression.bases[equation], regression.candidates[equation]
        self._projection = regression.projection(equation)
        # Every window holds every snapshot, and so lacks the same rows.
        rows = evidence.recent.rows
        rows = rows[..., np.isfinite(rows.sum(axis=(0, 1)))]
        self._rows = self._projection.of_rows(rows)  # [window, column, row]

    def _noise_gram(self, weights: Array) -> Array:
        """N for one row. So few snapshots give the level only roughly, which is allowed for."""
        evidence, levels = self._evidence, self._evidence.noise
        assert levels
        margin = 1 + NOISE_MARGIN * levels.relative_error
        noise = evidence.plan.noise_gram.of_rows(weights)(
            levels.covariance, 1, evidence.shared_mixing
        )
        return margin * self._projection.of_grams(noise)

    def _whitening(self, vector: Array) -> Array:
        """[block, window], for the residual of these weights (w, -1)."""

        def variance(weights: Array) -> float:
            return float(vector @ self._noise_gram(weights) @ vector)

        energies = np.mean(self._rows[:, -1] ** 2, axis=1, dtype=float)
        covariance = np.diag(QUADRATURE_SHARE**2 * (energies + RIDGE * energies.mean()))
        for (i, a), (j, b) in combinations_with_replacement(enumerate(self._time_weights), 2):
            covariance[j, i] += (variance(a + b) - variance(a - b)) / 4  # the lower half
        mixing = whitening(covariance)
        return np.asarray(mixing / np.abs(mixing).max())

    def _blocks(self, vector: Array) -> BlockMoments:
        plan, basis = self._evidence.plan, self._basis
        mixing = self._whitening(vector)
        rows = np.tensordot(mixing, self._rows, 1)
        time_weights = np.tensordot(mixing, self._time_weights, 1)
        noise = np.array([self._noise_gram(weights) for weights in time_weights])
        overlap = plan.noise_gram.space_overlap() * plan.spec.features.height / basis.rows_a_query
        count = rows.shape[-1]
        blocks = BlockMoments.of(rows @ rows.mT, count * noise, count, basis.lhs_weights)
        return replace(blocks, overlaps=Overlaps(overlap))

    def solve(self) -> EquationModel:
        constant, terms = self._offered.constant, self._offered.roles.size
        vector = -np.eye(terms + 1)[-1]  # no terms, so the residual is b
        for _ in range(MOST_WHITENINGS):
            blocks = [self._blocks(vector)]
            choice = choose(blocks, constant)
            fit = choice.gmm.fit
            before, vector = vector, np.append(fit.scattered(fit.weights, terms), -1)
            if np.array_equal(before != 0, vector != 0):
                break
        return EquationModel(
            trajectory(choice.gmm, self._basis, choice.verdict.misfit).equation,
            residual=choice.gmm.residual_share,
            verdict=choice.verdict._replace(set_aside=None),  # a block is no stretch of time
            contradictions=contradictions(blocks, constant, self._basis),
        )
