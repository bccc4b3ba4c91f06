"""In place of the adaptive method, for a few snapshots at uneven times.

Each window has a test function of its own (`weakform.intervals`). Neighbouring windows share
snapshots, and so noise: in b if their intervals are short, and in G if they are long. So their rows
are summed into blocks whose residuals are independent and alike, by the equation of the round
before. The choice is the usual one, but among constants: there is no room for a change in time.
"""

from itertools import combinations_with_replacement

import numpy as np

from ..accumulate.accumulator import Method
from ..constants import LEAST_CHANGE, MOST_ROUNDS, NOISE_MARGIN, RIDGE, SOLVER_SHARE
from ..diagnose.diagnosis import contradictions, doubts_about
from ..findings import Finding
from ..regression.block_moments import BlockMoments, Overlaps
from ..regression.candidates import Candidates, candidates
from ..runtime.arrays import Array
from ..runtime.scaling import whitening
from ..weakform.window import Part
from .choice import choose
from .trajectory import trajectory


class BriefMethod(Method):
    def _prepare(self) -> None:
        self._rows: list[Array] = []  # [window][column, row]
        self._weights: list[Array] = []  # [window][time order, snapshot]
        self._next = np.zeros((len(self._window.gram), self._window.rows), np.float32)

    def wants(self) -> tuple[Part | None, Array]:
        return self._window.everything, self._next

    def step(self, time: float) -> None:
        """Every window holds every snapshot, and so lacks the same rows."""
        self._rows.append(self._next[:, np.isfinite(self._next.sum(axis=0))])
        self._weights.append(self._window.weights.copy())

    def _noise_gram(self, weights: Array, columns: Array) -> Array:
        """N for one row. So few snapshots give the level only roughly, which is allowed for."""
        noise = self._noise
        assert noise
        found = self._units.by_column(noise.of_a_row(noise.covariance, weights))
        margin = 1 + NOISE_MARGIN * noise.level_error()
        return margin * self._window.filtered(found)[np.ix_(columns, columns)]

    def _whitening(self, columns: Array, vector: Array) -> Array:
        """[block, window], for the residual of these weights (w, -1)."""

        def variance(weights: Array) -> float:
            return float(vector @ self._noise_gram(weights, columns) @ vector)

        sizes = np.array([np.mean(rows[columns[-1]] ** 2, dtype=float) for rows in self._rows])
        shared = np.diag(LEAST_CHANGE**2 * (sizes + RIDGE * sizes.mean()))  # quadrature
        for (i, a), (j, b) in combinations_with_replacement(enumerate(self._weights), 2):
            shared[j, i] += (variance(a + b) - variance(a - b)) / 4
        mixing = whitening(shared)
        return np.asarray(mixing / np.abs(mixing).max())

    def _evidence(self, equation: int, vector: Array) -> BlockMoments:
        assert self._noise
        terms, basis = len(self._spec.problem.terms), self._bases[equation]
        columns = np.r_[:terms, terms + equation]
        mixing = self._whitening(columns, vector)
        rows = np.tensordot(mixing, [own[columns] for own in self._rows], 1)
        noise = [self._noise_gram(own, columns) for own in np.tensordot(mixing, self._weights, 1)]
        shared = self._noise.space_overlap() * self._spec.features.height / basis.rows_a_query
        ones, count = np.ones(len(rows)), rows.shape[-1]
        sums = rows @ rows.mT, count * np.array(noise), count * ones, basis.whole
        return BlockMoments(*sums, ones, np.arange(ones.size + 1.0), 1, Overlaps(shared))

    def _solve(self, equation: int, offered: Candidates) -> tuple[Array, float, list[Finding]]:
        """One equation's row, the share that it leaves unexplained, and the doubts about it."""
        assert self._noise
        basis, vector = self._bases[equation], -np.eye(offered.roles.size + 1)[-1]
        for _ in range(MOST_ROUNDS):
            evidence = [self._evidence(equation, vector)]
            _, trial, verdict, *_ = choose(evidence, offered.constant)
            before, vector = (
                vector,
                np.append(trial.fit.spread(trial.fit.weights, vector.size - 1), -1),
            )
            if np.array_equal(before != 0, vector != 0):
                break
        found = trajectory(trial, basis, verdict.misfit).equation
        verdict = verdict._replace(set_aside=None)  # a block is no stretch of time
        doubts = list(doubts_about(self._spec, self._noise, basis, verdict))
        if basis.known.any():
            doubts += contradictions(evidence, offered.constant, basis)
        residual = np.sqrt(trial.fit.residual) / trial.family.pool.norms[-1]
        row = np.r_[found.coefficients, found.stderr, residual, SOLVER_SHARE, len(self._rows)]
        return row, verdict.unexplained, doubts

    def finish(self, first_time: float, last_time: float) -> tuple[Array, float]:
        problem = self._spec.problem
        solved = (self._solve(*pair) for pair in enumerate(candidates(problem)))
        rows, shares, doubts = zip(*solved, strict=True)
        unexplained = dict(zip(problem.lhs_names, shares, strict=True))
        settings = {"unexplained": unexplained, "window": self._window.memory, "set_aside": {}}
        self._conclude(settings, [doubt for own in doubts for doubt in own])
        return np.array(rows), last_time
