"""`method="paper"`: one window at a time, one proximal step per snapshot."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ...runtime.threads import serial_blas
from ...terms.parse import parse_term
from ...terms.problem import Problem
from ...weakform.discretisation import Design, column_scales, given, thin_rows
from ...weakform.givens import Setup
from ..base import Method
from .solver import ProximalSolver

HALF_WIDTH, DEGREE = 21, 11


def design(setup: Setup) -> Design:
    ndim, planes = len(setup.grid.shape), setup.features.planes
    half_width = given(setup, "half_width") or (HALF_WIDTH,) * ndim
    degree = given(setup, "degree") or (DEGREE,) * ndim
    stride = given(setup, "stride") or thin_rows(setup, half_width, (1,) * ndim)
    return Design(half_width, degree, stride, (0.0,) * planes, (1.0,) * planes)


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
    def _prepare(self) -> None:
        settings, problem = self._setup.settings, self._setup.problem
        guess = settings.initial
        self.solver = ProximalSolver(
            problem.allowed,
            problem.forced,
            column_scales(self._setup, self._design),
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
        return self.solver.step(window.gram, window.usable / self._space.overlap)
