"""In place of a method, where only the rows of [G b] are wanted."""

import numpy as np

from ..constants import BUMP_SPAN
from ..runtime.arrays import Array
from ..weakform.row_sample import places
from ..weakform.window import NO_COPY, Part
from .accumulator import Method


class Collector(Method):
    """Gives each window's rows to `spec.row_sample`, in the columns of the latest stages."""

    def _prepare(self) -> None:
        assert self._spec.row_sample is not None
        self._sample, window = self._spec.row_sample, self._window
        self._least = window.part(np.array([len(window.gram) - 1]))  # no Gram matrix is needed
        self._spacing = max(window.memory // BUMP_SPAN * 2 * self._sample.is_thinned, 1)
        self._due = -np.inf

    def wants(self) -> tuple[Part | None, Array]:
        return self._least, NO_COPY

    def step(self, time: float) -> None:
        if time < self._due:
            return
        self._due = time + (self._spacing - 0.5) * self._spec.settings.dt
        queries, ranks = self._sample.wanted(self._window.rows)
        if queries.size:
            rows = self._window.system()[queries]
            where = places(self._spec.grid, self._integrator.stencils, queries, time)
            is_known = rows.any(axis=1)
            self._sample.add(ranks[is_known], rows[is_known], where[is_known])

    def interrupt(self) -> None:
        self._due = np.inf if self._due == np.inf else -np.inf

    def pass_over(self, time: float) -> None:
        """Such rows are wrong."""

    def inherit(self, older: Method, first_time: float) -> None:
        self._due = np.inf  # the older one takes the rows until we have caught up

    def carry_on(self, older: Method) -> None:
        assert isinstance(older, Collector)
        self._sample.convert(older._units.conversion(self._units))
        self._due = older._due
