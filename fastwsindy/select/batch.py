"""`method="batch"`: the windows' Gram matrices add up to the record's, for one MSTLS solve."""

from dataclasses import replace
from math import factorial
from typing import Any

import numpy as np

from ..accumulate.accumulator import Method
from ..constants import PAPER_TERMS, SOLVER_SHARE, UNEXPLAINED
from ..diagnose.diagnosis import contradictions, doubts_about
from ..findings import Cause, Finding, Kind
from ..regression.block_moments import BlockMoments
from ..regression.candidates import Candidates, candidates
from ..regression.normal_equations import NormalEquations
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..terms.problem import BARRED, FORCED
from ..terms.term import TIME
from ..weakform.grid import overlap
from .mstls import least_squares, mstls
from .verdict import on_a_fit


def _shortest_form(pool: NormalEquations, choices: Candidates, support: Array) -> Array:
    """Least squares spreads an effect over all terms that can state it. Pick the best of those."""
    within = replace(choices, roles=np.where(choices.restatements(support), choices.roles, BARRED))
    best = counted_search(pool, pool.fit(support), within, support & False).best
    return choices.shortest_form(best, choices.roles == FORCED)


class BatchMethod(Method):
    """Attributes, each a sum over the windows so far:
    gram: [column, column].
    covariance: [feature, feature], what noise gives the features, once for each row.
    windows, rows: counts.
    """

    def _prepare(self) -> None:
        assert self._noise
        self.gram = np.zeros_like(self._window.gram)
        self.covariance = np.zeros_like(self._noise.covariance)
        self.windows = self.rows = 0

    def step(self, time: float) -> None:
        assert self._noise
        self.gram += self._window.gram
        self.covariance += self._window.usable * self._noise.covariance
        self.windows += 1
        self.rows += self._window.usable

    def finish(self, first_time: float, last_time: float) -> tuple[Array, float] | None:
        if not self.windows:
            return None
        assert self._noise
        weights = self._window.weights
        noise = self._noise.of_a_row(self.covariance, weights)
        in_space = self.rows / self.windows / self._noise.space_overlap()
        in_time = 1 + (self.windows - 1) / overlap(self._noise.form.temporal(weights)[0], 1)
        sums = np.array([self.gram, self._window.filtered(self._units.by_column(noise))])
        problem = self._spec.problem
        solved, terms = [], len(problem.terms)
        for equation, choices in enumerate(candidates(problem)):
            own = np.append(np.arange(terms), terms + equation)  # the library, and this left side
            gram, own_noise = sums[:, None, own[:, None], own]
            evidence = BlockMoments.of(
                gram, own_noise, in_space * in_time, self._bases[equation].whole
            )
            solved.append(self._solve(evidence, equation, choices))
        out, shares, doubts = zip(*solved, strict=True)
        unexplained = dict(zip(problem.lhs_names, shares, strict=True))
        self._conclude({"unexplained": unexplained}, [doubt for own in doubts for doubt in own])
        return np.array(out), (first_time + last_time) / 2

    def _about_quadrature(self, equation: int) -> list[Finding]:
        """In a very short window the paper's weights misjudge even the derivative of t or t^2."""
        lhs, count = self._spec.problem.lhs[equation], self._window.memory
        order, steps = lhs.reach(TIME), np.arange(count) - count // 2
        error = abs(self._window.weights[order] @ steps**order / factorial(order) - 1)
        doubt = Cause.SHORT_WINDOW.finding(str(lhs), count=count, error=error)
        return [doubt] if error > SOLVER_SHARE else []

    def _solve(
        self, evidence: BlockMoments, equation: int, choices: Candidates
    ) -> tuple[Array, float, list[Finding]]:
        """One equation's row, the share that it leaves unexplained, and the doubts about it. Those
        are judged on the noise-corrected fit of its terms."""
        assert self._noise
        problem, basis, pool = self._spec.problem, self._bases[equation], evidence.pool(np.ones(1))
        terms, allowed = len(problem.terms), problem.allowed[equation]
        # A short library must not make each of its terms dearer, and known terms are no part of it.
        size = max(int(problem.allowed.any(axis=0).sum()), PAPER_TERMS)
        support, threshold = mstls(pool, allowed, basis.forced, size)
        if choices.is_redundant(choices.restatements(support)):
            support = _shortest_form(pool, choices, support)

        fitted = basis.closure(support)
        weights, fit = least_squares(pool, fitted), pool.fit(fitted)
        # The distance to the noise-corrected fit is MSTLS's bias, and belongs in its error.
        bias, (covariance, tolerance) = fit.weights - weights[fitted], np.zeros((2, terms, terms))
        covariance[np.ix_(fitted, fitted)] = fit.covariance + np.outer(bias, bias)
        tolerance[np.ix_(fitted, fitted)] = pool.tolerance(fit)
        readout = basis.readout(support, weights, covariance + tolerance)
        found, vector = basis.equation(readout, weights, covariance), np.append(weights, -1)
        residual = np.sqrt(max(vector @ pool.gram @ vector, 0)) / pool.norms[-1]
        row = np.r_[found.coefficients, found.stderr, residual, threshold, self.windows]

        fit = pool.fit(support)
        search, left = counted_search(pool, fit, choices, support), pool.unexplained(fit)
        verdict = on_a_fit(pool, fit, support & False, left)
        verdict = verdict._replace(rival=search.rival(support, artefacts=support & False))
        doubts = list(doubts_about(self._spec, self._noise, basis, verdict))
        if verdict.misfit and pool.unexplained(pool.fit(search.best)) < UNEXPLAINED:
            flags = ["--method", "adaptive"]
            dropped = Cause.THRESHOLDS.finding(basis.lhs, flags=flags, share=min(left, 1))
            doubts = [dropped if doubt.kind == Kind.MISFIT else doubt for doubt in doubts]
        if basis.known.any():
            doubts += contradictions([evidence], choices, basis)
        return row, left, doubts + self._about_quadrature(equation)

    def record(self) -> dict[str, Any]:
        sums = {"gram": self.gram, "covariance": self.covariance}
        return sums | {"windows": self.windows, "rows": self.rows}

    def restore(self, record: dict[str, Any]) -> None:
        self.gram[:], self.covariance[:] = record["gram"], record["covariance"]
        self.windows, self.rows = record["windows"], record["rows"]
