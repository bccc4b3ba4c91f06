"""`method="batch"`: the windows' Gram matrices add up to the record's, for one MSTLS solve."""

from dataclasses import replace
from math import factorial
from typing import ClassVar

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import BARRED, FORCED
from ...weakform.discretisation import column_scales
from ...weakform.grid import overlap
from ..adaptive.candidates import Candidates, candidates
from ..adaptive.constants import SOLVER_SHARE, UNEXPLAINED
from ..adaptive.score import counted_search
from ..adaptive.verdict import Verdict
from ..base import Method
from ..doubts import Doubts, doubts_about
from ..known import doubts_about_known
from ..pool import Pool
from .mstls import mstls


def _shortest_form(pool: Pool, choices: Candidates, support: Array) -> Array:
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

    STORED: ClassVar = {
        "gram": "gram",
        "covariance": "covariance",
        "windows": "windows",
        "rows": "rows",
    }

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
        weights, rows = self._window.weights, self._givens.features.column_rows
        noise = self.covariance[np.ix_(rows, rows)] * self._noise.kernel_products(weights)
        in_space = self.rows / self.windows / self._noise.space_overlap()
        in_time = 1 + (self.windows - 1) / overlap(self._noise.form.temporal(weights)[0], 1)
        everything = Pool(self.gram, self._by_column(noise), dof=in_space * in_time)
        choices = candidates(self._givens.problem)
        out = np.array([self._solve(everything, *pair) for pair in enumerate(choices)])
        self._refresh()
        return out, (first_time + last_time) / 2

    def _about_quadrature(self, lhs: str) -> Doubts:
        """In a very short window the paper's weights misjudge even the derivative of t or t^2."""
        weights, order = self._window.weights, len(lhs.rpartition("_")[2])
        steps = np.arange(self._window.memory) - self._window.memory // 2
        error = abs(weights[order] @ steps**order / factorial(order) - 1)
        message = (
            f"a window of {steps.size} snapshots is too short for the batch method, whose {lhs} is "
            f"then off by about {error:.0%}; use longer runs, more --memory or the default method"
        )
        return {f"{lhs} window": message} if error > SOLVER_SHARE else {}

    def _solve(self, everything: Pool, equation: int, choices: Candidates) -> Array:
        """One equation's row. Its doubts are judged on the noise-corrected fit of its terms."""
        assert self._noise
        givens, problem = self._givens, self._givens.problem
        terms = len(problem.terms)
        own = np.append(np.arange(terms), terms + equation)  # the library, and this left side
        square = np.ix_(own, own)
        pool = Pool(everything.gram[square], everything.noise[square], everything.dof)
        scales = column_scales(givens, self._discretisation)[own]
        allowed, forced = problem.allowed[equation], problem.forced[equation]
        # An equation's own short library must not make each of its terms dearer.
        size = terms - (problem.lhs[equation] in problem.terms)
        coefficients, threshold = mstls(pool.gram, scales, allowed, forced, size)
        support, units = coefficients != 0, scales[-1] / scales[:-1]
        if choices.is_redundant(choices.restatements(support)):
            support = _shortest_form(pool, choices, support)
            coefficients = mstls(pool.gram, scales, support, support, size)[0]  # least squares

        vector = np.append(coefficients / units, -1)  # (w, -1) in grid units
        residual = np.sqrt(max(vector @ pool.gram @ vector, 0)) / pool.norms[-1]
        # The distance to the noise-corrected fit is MSTLS's bias, and belongs in its error.
        fit = pool.fit(support)
        errors = fit.spread(np.hypot(fit.errors, fit.weights - vector[fit.columns]), terms)

        search = counted_search(pool, fit, choices, support)
        left = pool.unexplained(fit)
        verdict = Verdict(
            steady=pool.is_steady,
            misfit=left > UNEXPLAINED,
            unexplained=left,
            empty=not support.any(),
            rival=search.rival(support, errors=np.zeros_like(support)),
        )
        shares = {**self.context.settings.get("unexplained", {}), problem.lhs_names[equation]: left}
        self.note({"unexplained": shares}, self.data_doubts)
        doubts, lhs = (
            doubts_about(givens, self._noise, equation, verdict),
            problem.lhs_names[equation],
        )
        if f"{lhs} misfit" in doubts and pool.unexplained(pool.fit(search.best)) < UNEXPLAINED:
            del doubts[f"{lhs} misfit"]
            doubts[f"{lhs} thresholds"] = (
                f"this equation leaves {min(left, 1):.0%} of {lhs} beyond noise, though the "
                "library can explain it: the batch method's thresholds, which depend on the units, "
                "dropped terms. Use the default method"
            )
        if problem.known[equation].any():
            doubts = doubts_about_known(problem, equation, pool, choices, np.diag(units)) | doubts
        self.doubts[equation] = self._about_quadrature(lhs) | doubts
        return np.r_[coefficients, errors * np.abs(units), residual, threshold, self.windows]
