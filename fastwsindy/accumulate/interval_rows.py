"""The accumulator of a brief record. It has so few windows that all their rows are kept."""

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..runtime.arrays import Array
from ..weakform.in_time import Intervals
from ..weakform.row_buffer import RowBuffer
from ..weakform.window import Part, Window
from .accumulator import Accumulator
from .evidence import Evidence


class IntervalRows(Accumulator):
    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        assert noise and isinstance(plan.in_time, Intervals)
        self._covariance = noise.covariance
        count = len(plan.in_time.all_weights)
        self._rows = RowBuffer(plan.sample_shape, len(noise.covariance), latest=count)

    def wants(self) -> tuple[Part | None, Array]:
        return self._window.everything, self._rows.next_rows()

    def add(self, time: float) -> None:
        self._rows.add(time / self.plan.spec.settings.dt, self._covariance)

    def result(self) -> Evidence | None:
        return self._evidence(recent=self._rows.kept) if self.windows else None
