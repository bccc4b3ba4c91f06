"""In place of the adaptive method, for a few snapshots at uneven times.

Each window has a test function of its own (`weakform.intervals`), and so is a block with its own
noise. The choice is the usual one, but among constants: there is no room for a change in time.
"""

import numpy as np

from ..constants import SOLVER_SHARE
from ..findings import Finding
from ..runtime.arrays import Array
from .base import Method
from .doubts import contradictions, doubts_about
from .judgement.candidates import Candidates, candidates
from .judgement.choice import choose
from .judgement.evidence import Evidence, Overlaps
from .judgement.trajectory import trajectory


class BriefMethod(Method):
    def _prepare(self) -> None:
        self._blocks: list[tuple[Array, Array, int]] = []  # A, N and the rows

    def step(self, time: float) -> None:
        assert self._noise
        window = self._window
        noise = self._units.by_column(self._noise.of_a_row(self._noise.covariance, window.weights))
        self._blocks.append(
            (window.gram.copy(), window.usable * window.filtered(noise), window.usable)
        )

    def _evidence(self, equation: int) -> Evidence:
        assert self._noise
        terms, basis = len(self._spec.problem.terms), self._bases[equation]
        own, (gram, noise, rows) = np.r_[:terms, terms + equation], zip(*self._blocks, strict=True)
        shared = self._noise.space_overlap() * self._spec.features.height / basis.rows_a_query
        sums = (np.array(part)[:, own[:, None], own] for part in (gram, noise))
        ticks = np.arange(len(rows) + 1.0)
        return Evidence(
            *sums, np.array(rows, float), basis.whole, np.diff(ticks), ticks, 1, Overlaps(shared)
        )

    def _solve(self, equation: int, offered: Candidates) -> tuple[Array, float, list[Finding]]:
        """One equation's row, the share that it leaves unexplained, and the doubts about it."""
        assert self._noise
        evidence, basis = [self._evidence(equation)], self._bases[equation]
        _, trial, verdict, _ = choose(evidence, offered.constant)
        found = trajectory(trial, basis, verdict.misfit).equation
        doubts = list(
            doubts_about(self._spec, self._noise, basis, verdict._replace(set_aside=None))
        )
        if basis.known.any():
            doubts += contradictions(evidence, offered.constant, basis)
        residual = np.sqrt(trial.fit.residual) / trial.family.pool.norms[-1]
        row = np.r_[found.coefficients, found.stderr, residual, SOLVER_SHARE, len(self._blocks)]
        return row, verdict.unexplained, doubts

    def finish(self, first_time: float, last_time: float) -> tuple[Array, float]:
        problem = self._spec.problem
        solved = (self._solve(*pair) for pair in enumerate(candidates(problem)))
        rows, shares, doubts = zip(*solved, strict=True)
        unexplained = dict(zip(problem.lhs_names, shares, strict=True))
        settings = {"unexplained": unexplained, "window": self._window.memory, "set_aside": {}}
        self._conclude(settings, [doubt for own in doubts for doubt in own])
        return np.array(rows), last_time
