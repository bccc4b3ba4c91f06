"""`method="adaptive"`: pooled, noise-corrected evidence, with change detection."""

from collections import Counter
from dataclasses import replace
from itertools import product
from math import comb, prod

import numpy as np

from ..runs.estimate import Event
from ..runtime.arrays import Array
from ..runtime.state import dump, restore
from ..runtime.threads import serial_blas
from ..solvers.adaptive import AdaptiveSolver
from ..solvers.selection import Candidates
from ..terms.problem import Problem
from ..terms.term import monomial
from ..weakform.grid import overlap
from .design import column_scales
from .doubts import doubts_about
from .method import Method


def candidates(problem: Problem) -> list[Candidates]:
    terms = problem.terms
    complexity = np.array([max(t.degree - 1, 0) + len(t.derivative) / 2 for t in terms])
    orders = [(term.factors, Counter(term.derivative)) for term in terms]
    refines = np.array(
        [
            [f == g and any(a == b + Counter([x, x]) for x in b) for g, b in orders]
            for f, a in orders
        ]
    )
    roles = problem.allowed.astype(np.int64) + problem.forced
    linear = np.array([term.degree == 1 for term in terms])
    return [Candidates(row, complexity, linear, refines) for row in roles]


def _binomial_expansion(problem: Problem, shift: tuple[float, ...]) -> Array:
    """Column j holds the terms that term j becomes when each field u is u - shift."""
    symbols, terms = problem.symbols, problem.terms
    expansion = np.eye(len(terms))
    for j, term in enumerate(terms):
        powers = term.exponents(symbols.fields)
        for lower in product(*(range(p + 1) for p in powers)) if powers else ():
            parts = zip(powers or (), lower, shift, strict=False)
            weight = prod(comb(p, k) * (-c) ** (p - k) for p, k, c in parts)
            if weight and (any(lower) or not term.derivative):
                expansion[terms.index(monomial(lower, term.derivative, symbols)), j] = weight
    return expansion


class AdaptiveMethod(Method):
    STATE = ("solver", "doubts")

    def _prepare(self) -> None:
        setup, noise, weights = self._setup, self._noise, self._window.weights
        assert noise
        scales, terms = column_scales(setup, self._design), len(setup.problem.terms)
        expansion = _binomial_expansion(setup.problem, self._design.shift) / scales[:terms]
        self.solver = AdaptiveSolver(
            candidates(setup.problem),
            [expansion * scale for scale in scales[terms:]],
            (noise.covariance, setup.features.column_rows, noise.kernel_products(weights)),
            (self._space.overlap, overlap(weights[0], 1)),
            self._design.memory,
        )

    def step(self, time: float) -> Array:
        rows, due = self.solver.step(self._window.gram, self._window.usable)
        if due:
            self._review(rows, time)
        return rows

    def noise_in_b(self) -> float:
        return self.solver.noise_in_b()

    def inherit(self, older: Method, evidence: bool) -> None:
        """Windows of any test function are equations for the same weights, so evidence pools."""
        assert isinstance(older, AdaptiveMethod)
        super().inherit(older, evidence)
        same = all(
            getattr(older._design, k) == getattr(self._design, k) for k in ("shift", "factor")
        )
        if evidence and same and older.solver.is_trusted:
            restore(self.solver, dump(older.solver))

    def _review(self, rows: Array, time: float) -> None:
        setup, events = self._setup, list(self.context.events)
        assert self._noise
        problem, dt = setup.problem, setup.settings.dt
        with serial_blas:
            reviews = self.solver.review(rows)
        for equation, (switches, verdict) in reviews.items():
            self.doubts[equation] = doubts_about(setup, self._noise, equation, verdict)
            for term, on, ago in switches:
                lhs, name = problem.lhs_names[equation], problem.term_names[term]
                events.append(Event(float(time - ago * dt), lhs, name, "on" if on else "off", time))
        self.context = replace(self.context, events=tuple(events))
        self._refresh()
