"""The accumulator that keeps an even sample of the rows of [G b], and sums nothing."""

from typing import NamedTuple

import numpy as np

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..runtime.arrays import Array
from ..weakform.bump import BUMP_SPAN
from ..weakform.row_sample import RowSample, places
from ..weakform.window import NO_COPY, Part, Window
from .accumulator import Accumulator
from .mending_log import Faults


class SampledRows(NamedTuple):
    plan: Plan  # the last, in whose columns and grid units they are
    faults: Faults
    rows: Array  # [row, column]
    where: Array  # [row, time or axis]


class RowSampler(Accumulator):
    def __init__(
        self, plan: Plan, window: Window, noise: NoiseTracker | None, sample: RowSample
    ) -> None:
        """The `sample` outlives a change of plan."""
        super().__init__(plan, window, noise)
        self._sample = sample
        self._spacing = max(window.memory // BUMP_SPAN * 2, 1) if sample.is_thinned else 1
        self._due = -np.inf  # the time from which a window is taken

    def wants(self) -> tuple[Part | None, Array]:
        return self._least, NO_COPY

    def add(self, time: float) -> None:
        if time < self._due:
            return
        spec = self.plan.spec
        self._due = time + (self._spacing - 0.5) * spec.settings.dt
        queries, ranks = self._sample.wanted(self._window.rows)
        if queries.size:
            rows = self._window.system()[queries]
            where = places(spec.grid, self.plan.space.stencils, queries, time)
            is_known = rows.any(axis=1)
            self._sample.add(ranks[is_known], rows[is_known], where[is_known])

    def interrupt(self) -> None:
        if self._due < np.inf:
            self._due = -np.inf

    def skip(self, time: float) -> None:
        """Such rows are wrong, but they leave no gap in the spacing."""

    def inherit(self, older: "RowSampler", first_time: float) -> None:
        self._due = np.inf  # the older one takes the rows until we have caught up

    def take_over(self, older: "RowSampler") -> None:
        self._sample.convert(older.plan.units.conversion(self.plan.units))
        self._due = older._due

    def result(self) -> SampledRows | None:
        if not len(self._sample):
            return None
        return SampledRows(self.plan, self.faults, *self._sample.arrays())
