"""`method="adaptive"`: all the evidence, corrected for noise, and one score to choose by."""

from collections import Counter
from dataclasses import replace
from itertools import product
from math import comb, prod

import numpy as np

from ...noise.score_covariance import Periods, ScoreNoise
from ...runtime.arrays import Array
from ...runtime.threads import serial_blas
from ...terms.problem import Problem
from ...terms.term import monomial
from ...weakform.discretisation import column_scales
from ...weakform.grid import overlap
from ...weakform.scales import Sample, Scales, scale_count
from ...weakform.window import Part
from ..base import Method
from ..doubts import doubts_about
from .basis import Basis
from .events import updated_events
from .evidence import Sums, Windows
from .evidence_kernels import noise_gram
from .score import Candidates
from .solver import AdaptiveSolver


def candidates(problem: Problem) -> list[Candidates]:
    terms = problem.terms
    complexity = np.array([max(t.degree - 1, 0) + len(t.derivative) / 2 for t in terms])
    # A difference errs along its own axis. An error in a linear operator also reaches, through the
    # equation, a nonlinear term that has no derivative.
    orders = [
        (t.factors, Counter(t.derivative), t.derivative or problem.symbols.axes * (t.degree > 1))
        for t in terms
    ]
    refines = np.array(
        [
            [f == g and any(a == b + Counter([x, x]) for x in along) for g, b, along in orders]
            for f, a, _ in orders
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
    def _prepare(self) -> None:
        setup, noise, window = self._setup, self._noise, self._window
        assert noise
        problem, columns = setup.problem, len(window.gram)
        count = 1 if setup.settings.memory else scale_count(columns, window.rows)
        self.scales = scales = Scales(
            window.weights, count, (columns, window.rows), setup.features.rows
        )
        self._products = [noise.kernel_products(weights) for weights in scales.weights]
        self._chosen: Part | None = None
        self._noise_gram = np.zeros((columns, columns))
        self._score_noise = ScoreNoise(
            scales, setup.grid, self._space.stencils, setup.features, np.array(self._design.factor)
        )
        # Our column j is  sum over i of  _to_user[i, j] * (the user's column i).
        units, terms = column_scales(setup, self._design), len(problem.terms)
        self._to_user = np.diag(1 / units)
        self._to_user[:terms, :terms] = (
            _binomial_expansion(problem, self._design.shift) / units[:terms]
        )
        bases = [
            Basis(self._to_user[:terms, :terms] * unit, forced)
            for unit, forced in zip(units[terms:], problem.forced, strict=True)
        ]
        windows = Windows(
            lengths=[weights.shape[1] for weights in scales.weights],
            stride=scales.stride,
            space_overlap=self._space.overlap,
            time_overlaps=[overlap(w[0], scales.spacing(s)) for s, w in enumerate(scales.weights)],
            jumps=[
                [scales.jump_covariance(scale, order) for scale in range(count)]
                for order in setup.features.time_orders[terms:]
            ],
        )
        self.solver = AdaptiveSolver(candidates(problem), bases, windows, self._covariance)

    def tick(self, time: float) -> float:
        """A time in steps."""
        return float(time / self._setup.settings.dt)

    def push(self, latest: Array) -> bool:
        """Between samples, only the chosen terms' columns are needed."""
        window, scales = self._window, self.scales
        if not scales.wait:
            has_system = window.push(latest, window.everything, scales.next_rows())
        elif self._chosen is None or window.usable < window.rows:  # all columns say what is missing
            has_system = window.push(latest, window.everything)
        else:
            has_system = window.push(latest, self._chosen)
        if not has_system:
            scales.interrupt()
        return has_system

    def note_chosen_columns(self) -> None:
        columns = [follower.plan.columns for follower in self.solver.followers]
        self._chosen = self._window.part(np.unique(np.concatenate(columns))) if columns else None

    def step(self, time: float) -> Array | None:
        window, scales, solver = self._window, self.scales, self.solver
        solver.take_window(window.gram, window.usable)
        if not scales.wait:
            assert self._noise
            sample = Sample(0, self.tick(time), window.gram, window.usable, self._noise.covariance)
            scales.add(sample.tick, sample.covariance)
            self._take(sample)
        if scales.wait != scales.stride or scales.stride == 1:  # spread the work over the steps
            self._take(scales.lengthen())
        scales.wait -= 1
        if solver.windows >= solver.due:
            self._choose(time)
        return solver.report(window.gram) if solver.followers else None

    def expedite(self) -> None:
        self.solver.due = 0

    def finish(self, time: float) -> Array | None:
        """Choose once more, with every window that the data allow.

        Coefficients that this only confirms stay as the stream gave them.
        """
        solver, terms = self.solver, len(self._setup.problem.terms)
        self._window.complete()
        streamed, scales = solver.report(self._window.gram), [f.scale for f in solver.followers]
        while sample := self.scales.lengthen():
            self._take(sample)
        self._choose(time, is_last=True)
        rows = solver.report(self._window.gram)
        for row, old, scale, follower in zip(
            rows, streamed, scales, solver.followers, strict=False
        ):
            is_close = np.abs(row[:terms] - old[:terms]) <= row[terms : 2 * terms] / 2
            if is_close.all() and scale == follower.scale and not follower.plan.changing:
                row[:terms] = old[:terms]
        return rows

    def _take(self, sample: Sample | None) -> None:
        if sample and sample.usable:
            scale, tick, gram, usable, covariance = sample
            rows = self._setup.features.column_rows
            noise_gram(covariance, rows, self._products[scale], usable, self._noise_gram)
            self.solver.take_sample(scale, tick, gram, self._noise_gram, usable)

    def _covariance(
        self, scale: int, vector: Array, b: int, sums: Sums, weights: Array
    ) -> Array | None:
        if not self.scales.counts[scale]:  # all its evidence is inherited
            return None

        own, full = np.append(np.arange(vector.size - 1), b), np.zeros(len(self._noise_gram))
        full[own] = vector
        periods = Periods(sums.edges, weights, sums.rows, sums.gram[:, -1, -1])
        return self._score_noise.by_period(scale, full, b, periods)[:, own[:, None], own]

    def inherit(self, older: Method, first_time: float) -> None:
        """Rows of any test function are equations for the same coefficients, so evidence pools.

        It is converted to this discretisation's columns, and weighted to have its noise a row.
        """
        assert isinstance(older, AdaptiveMethod)
        super().inherit(older, first_time)
        convert = np.linalg.solve(older._to_user, self._to_user)
        pairs = zip(self._products, older._products, strict=False)
        weights = [ours[-1, -1] / theirs[-1, -1] for ours, theirs in pairs]
        self.solver.inherit(older.solver, convert, weights, self.tick(first_time))

    def _choose(self, time: float, is_last: bool = False) -> None:
        setup, events, varying = self._setup, self.context.events, {}
        assert self._noise
        problem = setup.problem
        self._window.complete()
        with serial_blas:
            findings = self.solver.choose(self._window.gram, self._window.usable, is_last)
        self._score_noise.forget()
        self.note_chosen_columns()
        for equation, (lhs, finding) in enumerate(zip(problem.lhs_names, findings, strict=True)):
            self.doubts[equation] = doubts_about(setup, self._noise, equation, finding.verdict)
            events = updated_events(events, setup, lhs, finding, time)
            if finding.ranges:
                varying[lhs] = {problem.term_names[j]: span for j, span in finding.ranges.items()}
        settings = {**self.context.settings, "window": max(f.length for f in findings)}
        self.context = replace(self.context, events=events, varying=varying, settings=settings)
        self._refresh()
