"""`method="paper"`: one window at a time, one proximal step per snapshot."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..accumulate.evidence import Evidence
from ..errors import InputError
from ..findings import Cause, in_order
from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from ..runtime.threads import serial_blas
from ..select.proximal import ProximalSolver
from ..terms.parse import parse_term
from ..terms.problem import Problem
from ..weakform.window import Window
from .announcer import PATIENCE_FOR_DATA
from .tracker import Tracker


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


class PaperTracker(Tracker):
    solver: Saved[ProximalSolver]
    _last: Saved[Estimate | None]

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        settings, problem = plan.spec.settings, plan.spec.problem
        # Its thresholds are in the user's units, so the solver scales. Only known terms are left.
        self._given = -np.array([basis.expansion[:, -1] for basis in plan.regression.bases])
        self._has_given, self._overlap = self._given.any(), plan.space.overlap
        self.solver = ProximalSolver(
            problem.allowed,
            problem.forced,
            plan.units.scales,
            step_size=settings.step_size or "optimal",
            threshold=settings.threshold,
            uniform=settings.uniform_thresholds,
            initial=None if settings.initial is None else weights_from(settings.initial, problem),
        )
        self._last = None

    def add(self, time: float) -> Estimate:
        window = self._window
        if not self.solver.started:
            with serial_blas:
                self.solver.start(window.system())
        rows = self.solver.step(window.gram, window.usable / self._overlap)
        if not window.filled % PATIENCE_FOR_DATA:  # a look at every step would be felt
            self._note_overflow(rows)
        if self._has_given:
            rows[:, : self._given.shape[1]] += self._given
        self._last = self._estimate(rows, time)
        return self._last

    def _note_overflow(self, rows: Array) -> None:
        is_finite = np.isfinite(rows[:, : self._given.shape[1]]).all(axis=1)
        doubts = [Cause.NOT_FINITE.finding(self.context.lhs[e]) for e in np.flatnonzero(~is_finite)]
        if doubts:
            self.context = replace(self.context, doubts=in_order(doubts))

    def result(self) -> Evidence | None:
        return self._evidence(tracked=self._last) if self._last else None
