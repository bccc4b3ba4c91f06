"""Joins the adaptive solver to the weak form.

The solver sees only Gram matrices, in grid units. This module samples the window for it, makes the
longer windows, gives each sample the Gram matrix N of its noise, and puts the findings in words.
"""

from dataclasses import replace

import numpy as np

from ...noise.score_covariance import Periods, ScoreNoise
from ...runtime.arrays import Array
from ...runtime.threads import serial_blas
from ...weakform.discretisation import column_scales
from ...weakform.grid import overlap
from ...weakform.scales import Sample, Scales, scale_count
from ...weakform.window import Part
from ..base import Method
from ..doubts import Doubts, doubts_about
from ..known import doubts_about_known
from ..pool import Pool
from .basis import Basis, binomial_expansion
from .candidates import candidates
from .events import updated_events
from .evidence import Sums, Windows
from .evidence_kernels import noise_gram
from .solver import AdaptiveSolver


class AdaptiveMethod(Method):
    def _prepare(self) -> None:
        givens, noise, window = self._givens, self._noise, self._window
        assert noise
        problem, columns = givens.problem, len(window.gram)
        count = 1 if givens.settings.memory else scale_count(columns, window.rows)
        shape, form = (columns, window.rows), noise.form
        self.scales = scales = Scales(
            window.weights, count, shape, len(noise.covariance), keeps_total=bool(form.pattern)
        )
        self._products = [noise.kernel_products(weights) for weights in scales.weights]
        self._chosen: Part | None = None
        self._noise_gram = np.zeros_like(self._products[0])
        stencils = self._integrator.stencils
        self._score_noise = ScoreNoise(
            scales, givens.grid, stencils, givens.features, noise, self._mixing
        )
        # Our column j is  sum over i of  _to_user[i, j] * (the user's column i).
        units, terms = column_scales(givens, self._discretisation), len(problem.terms)
        self._to_user = np.diag(1 / units)
        self._to_user[:terms, :terms] = (
            binomial_expansion(problem, self._discretisation.shift) / units[:terms]
        )
        bases = [
            Basis(self._to_user[:terms, :terms] * unit, forced)
            for unit, forced in zip(units[terms:], problem.forced, strict=True)
        ]
        smoothed = [form.temporal(weights) for weights in scales.weights]
        windows = Windows(
            lengths=[weights.shape[1] for weights in scales.weights],
            stride=scales.stride,
            space_overlap=noise.space_overlap(),
            time_overlaps=[overlap(w[0], scales.spacing(s)) for s, w in enumerate(smoothed)],
            jumps=[
                [scales.jump_covariance(s, w[order]) for s, w in enumerate(smoothed)]
                for order in givens.features.time_orders[terms:columns]
            ],
            pattern=form.pattern,
        )
        self.solver = AdaptiveSolver(candidates(problem), bases, windows, self._covariance)

    def users_system(self, queries: Array) -> Array:
        return np.linalg.solve(self._to_user.T, self._window.system()[queries].T).T

    def tick(self, time: float) -> float:
        """A time in steps."""
        return float(time / self._givens.settings.dt)

    def fill_window(self, integrals: Array) -> bool:
        """Between samples, only the chosen terms' columns are needed."""
        window, scales = self._window, self.scales
        if not scales.wait:
            has_system = window.push(integrals, window.everything, scales.next_rows())
        elif self._chosen is None or window.usable < window.rows:  # all columns say what is missing
            has_system = window.push(integrals, window.everything)
        else:
            has_system = window.push(integrals, self._chosen)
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
        if solver.windows >= solver.due and self.is_watched:
            self._choose(time)
        return solver.report(window.gram) if solver.followers else None

    def expedite(self) -> None:
        self.solver.due = 0

    def finish(self, first_time: float, last_time: float) -> tuple[Array, float]:
        """Choose once more, with every window that the data allow.

        Coefficients that this only confirms stay as the stream gave them.
        """
        solver, terms = self.solver, len(self._givens.problem.terms)
        self._window.complete()
        streamed, scales = solver.report(self._window.gram), [f.scale for f in solver.followers]
        while sample := self.scales.lengthen():
            self._take(sample)
        self._choose(last_time, is_last=True)
        rows = solver.report(self._window.gram)
        for row, old, scale, follower in zip(
            rows, streamed, scales, solver.followers, strict=False
        ):
            is_close = np.abs(row[:terms] - old[:terms]) <= row[terms : 2 * terms] / 2
            if is_close.all() and scale == follower.scale and not follower.plan.changing:
                row[:terms] = old[:terms]
        return rows, last_time

    def _take(self, sample: Sample | None) -> None:
        if sample and sample.usable:
            scale, tick, gram, usable, covariance = sample
            rows = self._givens.features.column_rows
            noise_gram(covariance, rows, self._products[scale], usable, self._noise_gram)
            self.solver.take_sample(scale, tick, gram, self._by_column(self._noise_gram), usable)

    def _covariance(
        self, scale: int, vector: Array, b: int, sums: Sums, weights: Array
    ) -> Array | None:
        if not self.scales.counts[scale]:  # all its evidence is inherited
            return None

        own, full = np.append(np.arange(vector.size - 1), b), np.zeros(len(self._window.gram))
        full[own] = vector
        periods = Periods(sums.edges, weights, sums.rows, sums.gram[:, -1, -1])
        covariance = self._score_noise.by_period(scale, full, b, periods)[:, own[:, None], own]
        # A gap, as between two runs, makes two more ends at which the noise fails to cancel.
        for block in periods.at(self.scales.unsampled_gaps(scale)):
            covariance[block] += 2 * weights[block] * sums.jump_variances[block] * sums.gram[block]
        return covariance

    def inherit(self, older: Method, first_time: float) -> None:
        """Rows of any test function are equations for the same coefficients, so evidence pools.

        It is converted to this discretisation's columns, and weighted to have its noise a row.
        """
        assert isinstance(older, AdaptiveMethod)
        super().inherit(older, first_time)
        convert = np.linalg.solve(older._to_user, self._to_user)
        pairs = zip(self._products, older._products, strict=False)
        b = len(convert) - 1
        weights = [ours[b, b] / theirs[b, b] for ours, theirs in pairs]
        self.solver.inherit(older.solver, convert, weights, self.tick(first_time))

    def _about_known(self, equation: int) -> Doubts:
        sums = self.solver.evidence.sums(equation, 0)
        pool = Pool(sums.gram.sum(0), sums.noise.sum(0), sums.equations(np.ones(len(sums.rows))))
        choices, basis = self.solver.candidates[equation], self.solver.bases[equation]
        return doubts_about_known(self._givens.problem, equation, pool, choices, basis.expansion)

    def _choose(self, time: float, is_last: bool = False) -> None:
        givens, events, varying = self._givens, self.context.events, {}
        assert self._noise
        problem = givens.problem
        self._window.complete()
        with serial_blas:
            findings = self.solver.choose(self._window.gram, self._window.usable, is_last)
        self._score_noise.forget()
        self.note_chosen_columns()
        for equation, (lhs, finding) in enumerate(zip(problem.lhs_names, findings, strict=True)):
            self.doubts[equation] = doubts_about(givens, self._noise, equation, finding.verdict)
            if problem.known[equation].any():
                self.doubts[equation] = self._about_known(equation) | self.doubts[equation]
            events = updated_events(events, givens, lhs, finding, time)
            if finding.ranges:
                varying[lhs] = {problem.term_names[j]: span for j, span in finding.ranges.items()}
        shares = (finding.verdict.unexplained for finding in findings)
        settings = {
            **self.context.settings,
            "window": max(finding.length for finding in findings),
            "unexplained": dict(zip(problem.lhs_names, shares, strict=True)),
        }
        self.context = replace(self.context, events=events, varying=varying, settings=settings)
        self._refresh()
