"""`method="paper"`: one window at a time, one proximal step per snapshot."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ...errors import InputError
from ...results.estimate import Estimate
from ...runtime.arrays import Array
from ...runtime.threads import serial_blas
from ...terms.parse import parse_term
from ...terms.problem import Problem
from ...weakform.discretisation import column_scales
from ..base import Method
from .solver import ProximalSolver

_POOR = 0.5  # a residual, as a share of b


def weights_from(guess: Mapping[str, object], problem: Problem) -> Array:
    """From `{term: value}`, or from `{lhs: {term: value}}` as `Estimate.equations` gives it."""
    if not any(isinstance(value, Mapping) for value in guess.values()):
        guess = dict.fromkeys(problem.lhs_names, guess)
    weights = np.zeros(problem.allowed.shape)
    for lhs, terms in guess.items():
        if lhs not in problem.lhs_names or not isinstance(terms, Mapping):
            raise InputError(
                f"{lhs!r} has coefficients, but the equations are {', '.join(problem.lhs_names)}"
            )
        for name, value in terms.items():
            term = parse_term(name, problem.symbols)
            if term not in problem.terms:
                raise InputError(f"{name} has a coefficient but is not in the library; add it")
            weights[problem.lhs_names.index(lhs), problem.terms.index(term)] = value
    return weights * problem.allowed


class PaperMethod(Method):
    STORED: ClassVar = {"state": "solver.state", "started": "solver.started"}

    def _prepare(self) -> None:
        settings, problem = self._givens.settings, self._givens.problem
        guess = settings.initial
        self.solver = ProximalSolver(
            problem.allowed,
            problem.forced,
            column_scales(self._givens, self._discretisation),
            step_size=settings.step_size or "optimal",
            threshold=settings.threshold,
            uniform=settings.uniform_thresholds,
            initial=None if guess is None else weights_from(guess, problem),
        )

    def step(self, time: float) -> Array:
        window = self._window
        if not self.solver.started:
            with serial_blas:
                self.solver.start(window.system())
        return self.solver.step(window.gram, window.usable / self._integrator.overlap)

    def last_doubts(self, last: Estimate) -> list[str]:
        """All that this method can tell, as it has no model of the noise."""
        # With known terms, `residual` is a share of what they leave, and not of the whole.
        problem, gram, residuals = self._givens.problem, self._window.gram, last.residual
        scales = column_scales(self._givens, self._discretisation)
        for equation in np.flatnonzero(problem.known.any(axis=1)):
            whole = (
                np.append(problem.known[equation], np.arange(len(problem.lhs)) == equation) * scales
            )
            b = len(problem.terms) + equation
            share = scales[b] * np.sqrt(gram[b, b] / max(whole @ gram @ whole, 1e-300))
            residuals[problem.lhs_names[equation]] *= share
        return [
            f"the equation for {lhs} leaves a residual of {residual:.0%}: there is much noise, or "
            "the method has not settled, or terms are missing; the adaptive method can tell which"
            for lhs, residual in residuals.items()
            if residual > _POOR
        ]
