"""The default method's tracker: evidence from every window, a selection now and then, and a
recursive estimate in between.

    sample -> evidence -> `select` -> `RecursiveEstimator` -> coefficients at every window
                             ^------------- alarm -----'

A selection takes milliseconds of NumPy. Everything else is compiled, and takes microseconds.
"""

from dataclasses import replace

import numpy as np

from ..accumulate.block_sums import BlockSums
from ..accumulate.evidence import Evidence
from ..accumulate.history import ChangeLog
from ..diagnose.step import diagnose
from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..results.estimate import Estimate
from ..results.rows import EXTRAS
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from ..select.change_log import with_present
from ..select.estimates import context_of, packed
from ..select.model import Model
from ..select.recursive import Recursion, RecursiveEstimator
from ..select.step import select
from ..weakform.row_mask import gram_of
from ..weakform.scales import ScaleSample
from ..weakform.window import NO_COPY, Part, Window
from .schedule import Schedule
from .tracker import Tracker


class AdaptiveTracker(Tracker, BlockSums):
    schedule: Saved[Schedule]
    changes: Saved[ChangeLog]

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        self._terms = len(plan.spec.problem.terms)
        self.schedule, self.changes = Schedule(window.memory), ChangeLog()
        self.estimators: list[RecursiveEstimator] = []
        self._chosen_columns: Part | None = None
        self._streamed = np.zeros((0, 0))  # the last rows before the data ended

    def _begin(self, plan: Plan) -> None:
        super()._begin(plan)
        self._is_masked = bool(plan.mask)
        # The present window's products, after the mask. Between samples only the columns of `_part`
        # are up to date, and under a mask `_rows` are the window's in those.
        self._gram = np.zeros_like(self._window.gram) if plan.mask else self._window.gram
        self._usable, self._part, self._rows = 0, self._window.everything, NO_COPY

    @property
    def recursions(self) -> Saved[list[Recursion]]:
        return [estimator.recursion for estimator in self.estimators]

    @recursions.setter
    def recursions(self, recursions: list[Recursion]) -> None:
        self.estimators = [
            RecursiveEstimator(recursion, self.plan, b, len(self._gram))
            for b, recursion in enumerate(recursions, self._terms)
        ]
        if recursions:
            self._sums.blocks.guide([r.guide for r in recursions], self.changes.settled)
            columns = np.concatenate([estimator.fixed.columns for estimator in self.estimators])
            self._chosen_columns = self._window.part(np.unique(columns))

    def wants(self) -> tuple[Part | None, Array]:
        """Between samples only the chosen terms are needed, unless all must say what is missing."""
        window = self._window
        if not self._wait:
            return window.everything, self.buffer.next_rows()
        chosen = self._chosen_columns if window.usable == window.rows else None
        self._part = chosen or window.everything
        if self._is_masked:
            self._rows = np.empty((self._part.columns.places.size, window.rows), np.float32)
        return self._part, self._rows

    def add(self, time: float) -> Estimate | None:
        sample = self._sample(time)
        if not self._is_masked:
            self._usable = self._window.usable
        elif sample:
            self._gram[:], self._usable = sample.gram, sample.usable
        else:
            places = self._part.columns.places
            self._gram[places[:, None], places], self._usable = gram_of(
                self._sums.masked(self._rows)
            )
        for estimator in self.estimators:
            estimator.take_window(self._gram, self._usable)
        self._sum(sample)
        if self.windows >= self.schedule.due and self.is_watched:
            self._select()
        if not self.estimators:
            return None
        rows = self._report()
        if self.changes.varying and not self.schedule.alarmed:
            self._cover(rows)
        return self._estimate(rows, time)

    def skip(self, time: float) -> Estimate | None:
        self.interrupt()
        return self._estimate(self._report(), time) if self.estimators else None

    def _take(self, sample: ScaleSample) -> None:
        noise = self._sums.add(sample, self._window.shared_mixing, self.run)
        if noise is None:
            return
        for estimator in self.estimators:
            if estimator.take_sample(sample.scale, sample.gram, noise, sample.usable):
                self.schedule.alarm(self.windows)

    def _report(self) -> Array:
        rows = np.empty((len(self.estimators), 2 * self._terms + EXTRAS))
        for equation, estimator in enumerate(self.estimators):
            estimator.report(self._gram, self.windows, rows[equation])
        return rows

    def _cover(self, rows: Array) -> None:
        """Keep the latest coefficients within `varying` until a selection finds them in the
        blocks."""
        ranges = self.changes.varying
        for lhs, terms in self.changes.varying.items():
            equation = self.context.lhs.index(lhs)
            for term in terms:
                j = self.plan.regression.bases[equation].terms.index(term)
                value, stderr = rows.item(equation, j), rows.item(equation, self._terms + j)
                ranges = with_present(ranges, lhs, term, value, stderr)
        if ranges is not self.changes.varying:
            self.changes = replace(self.changes, varying=ranges)
            self.context = replace(self.context, varying=ranges)

    def so_far(self) -> Evidence:
        guides = tuple(recursion.guide for recursion in self.recursions)
        return replace(super().so_far(), changes=self.changes, guides=guides)

    def _select(self) -> None:
        """Choose every equation anew, and go on from that."""
        model = select(self.so_far())
        evidence = model.evidence
        assert evidence.blocks and evidence.ends
        if evidence.plan.mask != self.plan.mask:  # its sums were made again
            self._begin(evidence.plan)
            self._sums.blocks.value, self._sums.cascade.ends = evidence.blocks, evidence.ends
        self.plan, self.changes = evidence.plan, evidence.changes
        self._gram[:], self._usable = evidence.latest.gram, evidence.latest.usable
        self.recursions = [fit.recursion for fit in model.equations if fit.recursion]
        verdicts = [fit.verdict for fit in model.equations if fit.verdict]
        self.schedule.note_selection(
            self.windows,
            [[e.fixed.columns.tolist(), e.fixed.changing] for e in self.estimators],
            verdicts,
            span=evidence.blocks.end - self.changes.settled,
        )
        for estimator, verdict in zip(self.estimators, verdicts, strict=True):
            if verdict.is_upset:
                estimator.loosen()
            estimator.take_window(self._gram, self._usable)
        self.context = context_of(model, diagnose(model, evidence))

    def expedite(self) -> None:
        self.schedule.due = 0

    def result(self) -> Evidence | None:
        self._streamed = self._report()
        return super().result()

    def last_rows(self, model: Model) -> Array:
        """Coefficients that the last selection only confirms stay as the stream gave them."""
        rows, terms = packed(model), self._terms
        by_equation = zip(rows, self._streamed, self.estimators, model.equations, strict=False)
        for row, streamed, estimator, fit in by_equation:
            assert fit.recursion
            is_close = np.abs(row[:terms] - streamed[:terms]) <= row[terms : 2 * terms] / 2
            is_alike = estimator.scale == fit.recursion.guide.scale and not fit.recursion.changing
            if is_close.all() and is_alike:
                row[:terms] = streamed[:terms]
        return rows

    def take_over(self, older: "AdaptiveTracker") -> None:
        self.changes = older.changes
        self.context = replace(
            self.context, events=older.changes.events, varying=older.changes.varying
        )
