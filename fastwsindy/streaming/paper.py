"""`method="paper"`: one window at a time, one proximal step per snapshot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..accumulate.accumulator import Method
from ..constants import PATIENCE_FOR_DATA, POOR_RESIDUAL
from ..errors import InputError
from ..findings import Cause, Finding
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.threads import serial_blas
from ..select.proximal import ProximalSolver
from ..terms.parse import parse_term
from ..terms.problem import Problem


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
        settings, problem = self._spec.settings, self._spec.problem
        guess = settings.initial
        # Its thresholds are in the user's units, so the solver scales. Only known terms are left.
        self._given = -np.array([basis.expansion[:, -1] for basis in self._bases])
        self._has_given = self._given.any()
        self.solver = ProximalSolver(
            problem.allowed,
            problem.forced,
            self._units.scales,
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
        rows = self.solver.step(window.gram, window.usable / self._integrator.overlap)
        # A look at every step would be a good part of its time.
        if not window.filled % PATIENCE_FOR_DATA and (doubts := self._not_finite(rows)):
            self._tell({}, doubts)
        if self._has_given:
            rows[:, : self._given.shape[1]] += self._given
        return rows

    def _not_finite(self, rows: Array) -> list[Finding]:
        is_finite = np.isfinite(rows[:, : self._given.shape[1]]).all(axis=1)
        return [Cause.NOT_FINITE.finding(self._bases[e].lhs) for e in np.flatnonzero(~is_finite)]

    def last_doubts(self, last: Estimate) -> list[Finding]:
        """All that this method can tell, as it has no model of the noise."""
        doubts, gram = self._not_finite(last._rows), self._window.gram
        if not np.isfinite(gram).all():  # the fields have grown out of range
            return doubts
        for b, basis in enumerate(self._bases, len(self._spec.problem.terms)):
            # With known terms, `residual` is a share of what they leave, and not of the whole.
            own = np.append(np.arange(len(basis.terms)), b)
            whole = basis.whole @ gram[np.ix_(own, own)] @ basis.whole
            share = last.residual[basis.lhs] * np.sqrt(gram[b, b] / whole) if whole > 0 else 0.0
            if POOR_RESIDUAL < share < np.inf:
                doubts.append(Cause.RESIDUAL.finding(basis.lhs, share=share))
        return doubts

    def record(self) -> dict[str, Any]:
        """`state[equation]` holds the coefficients, lambda and the cost."""
        return {"state": self.solver.state, "started": self.solver.started}

    def restore(self, record: dict[str, Any]) -> None:
        self.solver.state[:], self.solver.started = record["state"], record["started"]
