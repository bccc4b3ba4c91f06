"""The evidence of one stretch of a record, which adds to that of the others.

A stretch owns the windows whose centres lie in it. The longest of those reach far beyond it, so it
reads a margin on each side, and neighbouring stretches overlap. Its samples are counted from the
plan's start, and so are the very ones that a single pass would take.

The sum of the stretches' evidence then has the whole record's Gram matrices and end rows, to
round-off. Three things depend on all the snapshots before, and so agree only within their errors:
a noise level that is followed as the data come, which points are outliers, and which windows are
sampled after a gap.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..weakform.row_buffer import RowBuffer
from ..weakform.scales import EndRows, ScaleSample
from ..weakform.window import Window
from .block_sums import BlockSums
from .evidence import Evidence
from .mending_log import MendingLog
from .sample_sums import new_sensor_sums
from .step import Summing

# The features' covariance fades by e^-2 a window. After so many its start is lost in round-off.
_SETTLING_WINDOWS = 8


class Stretch(NamedTuple):
    """The times from `start` and before `stop`."""

    start: float = -math.inf
    stop: float = math.inf

    def holds(self, time: float) -> bool:
        return self.start <= time < self.stop

    def with_margins(self, plan: Plan) -> "Stretch":
        """The times of the snapshots that must be read for it."""
        scales, dt = plan.scales, plan.spec.settings.dt
        reach = scales.lengths[-1] // 2 + plan.in_time.memory  # a window more, for the timeline
        lead = scales.spacing(len(scales.weights) - 1) + _SETTLING_WINDOWS * plan.in_time.memory
        return Stretch(self.start - (reach + lead) * dt, self.stop + reach * dt)


def summing_over(stretch: Stretch) -> Summing:
    """For `accumulate(snapshots, plan, into=...)`, whose snapshots must cover the margins."""
    return Summing(partial(StretchSums, stretch=stretch), MendingLog(*stretch))


class StretchSums(BlockSums):
    """All samples go through the buffer and the cascade. Those that it owns are copied out."""

    def __init__(
        self, plan: Plan, window: Window, noise: NoiseTracker | None, stretch: Stretch
    ) -> None:
        super().__init__(plan, window, noise)
        self._stretch = stretch
        ends, features = self._sums.cascade.ends, len(self._covariance)
        self._owned_ends = [
            RowBuffer(plan.sample_shape, features, kept.latest, kept.first) for kept in ends.scales
        ]
        self._owned_recent, self._sensor_sums = self._new_buffer(), new_sensor_sums(plan)
        self._copied = [0] * (len(ends.scales) + 1)  # of each scale, and last of the buffer
        self._owned_times: list[float] = []  # the first and the latest
        self._owned_windows, self._has_begun = 0, False

    def _is_in_phase(self, time: float) -> bool:
        """Whether a single pass would have begun a sample of the longest scale here."""
        scales = self.plan.scales
        first = self.plan.start + self.plan.lag + self._dt * self.plan.spec.settings.is_uneven * 2
        number = round((time - first) / self._dt)
        return number % scales.spacing(len(scales.weights) - 1) == 0

    def add(self, time: float) -> None:
        is_owned = self._stretch.holds(time)
        self._has_begun = self._has_begun or is_owned or self._is_in_phase(time)
        if is_owned:
            self._owned_times[1:] = [time]
            self._owned_windows += 1
        if self._has_begun:
            super().add(time)
            self._copy_owned()

    def _owns(self, step: float) -> bool:
        return self._stretch.holds(step * self._dt)

    def _take(self, sample: ScaleSample) -> None:
        if self._owns(sample.step):
            super()._take(sample)
        self._copy_owned()

    def _copy_owned(self) -> None:
        sources = [*self._sums.cascade.ends.scales, self.buffer.kept]
        for i, target in enumerate([*self._owned_ends, self._owned_recent]):
            source = sources[i]
            for slot in map(source.slot, range(self._copied[i], source.count)):
                if self._owns(source.steps[slot]):
                    target.append(source.rows[slot], source.steps[slot], source.covariances[slot])
                    if i == 0:
                        self._sensor_sums.add(source.rows[slot])
            self._copied[i] = source.count

    def result(self) -> Evidence | None:
        evidence = super().result()
        if not (evidence and evidence.ends and self._owned_recent.count):
            return None
        ends = EndRows(
            tuple(buffer.kept for buffer in self._owned_ends),
            tuple(filter(self._owns, evidence.ends.gaps)),
            self._sensor_sums.total,
            self._sensor_sums.weighted,
        )
        return replace(
            evidence,
            first_time=self._owned_times[0],
            last_time=self._owned_times[-1],
            windows=self._owned_windows,
            ends=ends,
            recent=self._owned_recent.kept,
        )
