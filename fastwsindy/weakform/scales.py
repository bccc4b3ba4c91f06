"""Longer time windows, made from the rows of the shortest.

Each row of [G b] is an equation for the coefficients, and so is any weighted sum of rows. Summing
over time gives the rows of a longer window, in which a slow field stands further out of the noise:

    scale 0:      the window's rows, sampled every `stride` snapshots
    scale s + 1:  sample i = sum over j of FILTER[j] * (sample 2 i + j of scale s)

Each scale has half the samples of the one before, so all of them together cost about as much as
scale 0. The first and the latest samples of each are kept, for `noise.score_covariance`.

This is a Gaussian pyramid in time: Burt and Adelson (1983), The Laplacian pyramid as a compact
image code.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, ReadOnlyArrays, aligned_zeros, round_up
from ..runtime.jit import bound
from ..runtime.scaling import quotient
from ..runtime.serialise import Saved
from .gram_kernels import BLOCK_ROWS, COLUMN_GROUP, ROW_MULTIPLE
from .row_buffer import KeptRows, slot_of
from .scale_kernels import FILTER, Scratch, Store, lengthen

# The longest window is 2^(this - 1) times the shortest: some hundreds of snapshots.
MOST_SCALES = 6
# Windows are sampled so many of their standard deviations apart, as `scale_kernels.FILTER` needs.
SAMPLE_SPACING = 1.41
# The bytes that one store of rows may take, such as the samples that are kept of all scales. A
# large problem keeps fewer, so as to fit a workstation.
KEPT_BYTES = 2**26
# At each end of a scale, up to so many samples are kept for the score's covariance.
MOST_END_SAMPLES = 16
# Fewer are kept if they would have more values than this, but always enough for the filter.
END_VALUES = 2**16


def kept_samples(columns: int, rows: int) -> int:
    """How many first samples are kept, and how many latest: more where each has few rows."""
    return int(np.clip(END_VALUES // (columns * rows), len(FILTER) + 1, MOST_END_SAMPLES))


def scale_count(columns: int, rows: int) -> int:
    """How many scales have room for their samples."""
    return int(np.clip(KEPT_BYTES // scale_bytes(columns, rows), 2, MOST_SCALES))


def scale_bytes(columns: int, rows: int) -> int:
    """Of one scale's first and latest samples, in single precision."""
    return 2 * kept_samples(columns, rows) * columns * rows * 4


def lengthened(samples: Array) -> Array:
    """The next scale's, from all of one scale's `samples[sample, ...]`."""
    count = (len(samples) - len(FILTER)) // 2 + 1
    return np.asarray(sum(f * samples[j:][: 2 * count : 2] for j, f in enumerate(FILTER)))


class TimeScales(NamedTuple):
    """The test functions in time of the scales."""

    stride: int  # snapshots between the samples of scale 0
    weights: list[Array]  # [scale][time order, snapshot]

    @classmethod
    def from_shortest(cls, weights: Array, count: int) -> "TimeScales":
        """So many scales, with samples `SAMPLE_SPACING` standard deviations of a window apart."""
        offsets = np.arange(weights.shape[1]) - weights.shape[1] // 2
        stride = max(1, int(SAMPLE_SPACING * np.sqrt(weights[0] @ offsets**2) + 1 / 4))
        by_scale = [weights]
        for scale in range(count - 1):
            comb = np.zeros((len(FILTER) - 1) * (stride << scale) + 1)
            comb[:: stride << scale] = FILTER
            by_scale.append(np.array([np.convolve(row, comb) for row in by_scale[-1]]))
        return cls(stride, by_scale)

    @property
    def lengths(self) -> list[int]:
        """[scale]: snapshots in a window."""
        return [weights.shape[1] for weights in self.weights]

    def spacing(self, scale: int) -> int:
        """Snapshots from one sample to the next."""
        return self.stride << scale

    def jump_covariance(self, scale: int, kernel: Array) -> Array:
        """[lag]: noise in a time derivative cancels in a sum over samples, but for the sum's ends.

        This is the covariance of what is left at two ends `lag` snapshots apart, over the noise
        variance of one sample. `kernel` is that derivative's weights.
        """
        left = np.cumsum(kernel) / self.spacing(scale)
        products = np.correlate(left, left, "full")[left.size - 1 :]
        return np.asarray(quotient(products, kernel @ kernel))  # the paper's is zero on 3 snapshots


class ScaleSample(NamedTuple):
    """One window of one scale."""

    scale: int
    step: float  # the time of its centre over dt
    gram: Array  # [column, column]
    usable: int  # rows
    covariance: Array  # [feature, feature]: what noise gives the features, over the window


@dataclass(frozen=True)
class EndRows(ReadOnlyArrays):
    """What `noise.score_covariance` needs of the rows themselves."""

    scales: tuple[KeptRows, ...]  # the first and the latest samples of each
    gaps: tuple[float, ...]  # the steps after which time has a gap
    total: Array  # [column, row]: the sum of scale 0, if sensors have offsets; otherwise empty
    weighted: Array  # the same, of each sample times the field there, if they have gains

    def unsampled_gaps(self, scale: int) -> Array:
        """The steps of the gaps that lie between a scale's first samples and its latest."""
        gaps, kept = np.array(self.gaps), self.scales[scale]
        if kept.is_all:
            return gaps[:0]
        start, end = kept.steps[kept.slots[kept.first - 1 : kept.first + 1]]
        return np.asarray(gaps[(start <= gaps) & (gaps < end)])

    def __add__(self, later: "EndRows") -> "EndRows":
        scales = tuple(a + b for a, b in zip(self.scales, later.scales, strict=True))
        sums = self.total + later.total, self.weighted + later.weighted
        return EndRows(scales, self.gaps + later.gaps, *sums)


class SensorSums:
    """Gathers `EndRows.total` and `EndRows.weighted`, for samples of a `shape` (columns, rows)."""

    def __init__(self, shape: tuple[int, int], has_offsets: bool, field_column: int | None) -> None:
        """`field_column` is that of the field whose sensors' gains differ most, if they do."""
        self._field_column = field_column
        self.total = np.zeros(shape if has_offsets else (0, 0))
        self.weighted = np.zeros((0, 0) if field_column is None else shape)

    def add(self, rows: Array) -> None:
        if self.total.size:
            self.total += np.nan_to_num(rows)
        if self._field_column is not None:
            self.weighted += np.nan_to_num(rows * rows[self._field_column])


class ScaleCascade:
    """Makes the samples of the longer scales from those of scale 0, and keeps the `EndRows`.

    Sample i of a scale lies in `_slot(i)` of its rows, steps and covariances. Rows are single
    precision, which is ample where noise makes a longer window worth having.
    """

    def __init__(
        self, scales: TimeScales, shape: tuple[int, int], features: int, sensor_sums: SensorSums
    ) -> None:
        """`shape` is a sample's (columns, rows)."""
        count, columns = len(scales.weights), shape[0]
        self._stride, self._sensor_sums = scales.stride, sensor_sums
        self._kept = kept = kept_samples(*shape)
        self._rows = np.zeros((count, 2 * kept, *shape), np.float32)
        self._steps = np.zeros((count, 2 * kept))
        self._covariances = np.zeros((count, 2 * kept, features, features))
        self._counts = [0] * count
        self._gaps: list[float] = []
        self._gram = np.zeros((columns, columns))
        # By the index of the last of them, the slots that the filter reads.
        self._inputs = [
            np.array([self._slot(i) for i in range(last + 1 - len(FILTER), last + 1)])
            for last in range(2 * kept + len(FILTER))
        ]
        if count > 1:
            padded = round_up(columns, COLUMN_GROUP)
            system = aligned_zeros((padded, round_up(min(shape[1], BLOCK_ROWS), ROW_MULTIPLE)))
            store = Store(self._rows, self._covariances)
            scratch = Scratch(system, aligned_zeros((1, padded, padded)), np.arange(columns))
            then = 0, self._inputs[0], 0
            self._lengthen = bound(lengthen, store, scratch, self._gram, then=then)

    def _slot(self, index: int) -> int:
        return slot_of(index, self._kept, self._kept)

    def add(self, rows: Array | float, step: float, covariance: Array) -> None:
        """Take a sample of scale 0."""
        slot = self._slot(self._counts[0])
        self._rows[0, slot] = rows
        self._steps[0, slot], self._covariances[0, slot] = step, covariance
        self._sensor_sums.add(self._rows[0, slot])
        self._counts[0] += 1

    def interrupt(self) -> None:
        """Time has a gap here. A blank sample keeps longer windows from spanning it."""
        last = self._slot(self._counts[0] - 1)
        if self._counts[0] and not np.isnan(self._rows[0, last]).all():
            self._gaps.append(float(self._steps[0, last]))
            self.add(np.nan, self._steps[0, last] + self._stride, self._covariances[0, last])

    def lengthen(self) -> ScaleSample | None:
        """Make one longer window that is due, if any. One a step is enough to keep up."""
        counts, taps = self._counts, len(FILTER)
        for scale in range(1, len(counts)):
            last = 2 * counts[scale] + taps - 1
            if last < counts[scale - 1]:
                break
        else:
            return None
        if last >= len(self._inputs):  # the latest samples lie in a ring
            last = len(self._inputs) - self._kept + (last - len(self._inputs)) % self._kept
        inputs, slot = self._inputs[last], slot_of(counts[scale], self._kept, self._kept)
        usable = self._lengthen(scale, inputs, slot)
        step = self._steps.item(scale - 1, inputs.item(taps // 2))
        self._steps[scale, slot] = step
        counts[scale] += 1
        return ScaleSample(scale, step, self._gram, usable, self._covariances[scale, slot])

    @property
    def ends(self) -> Saved[EndRows]:
        scales = tuple(
            KeptRows(
                self._rows[scale, :count],
                self._steps[scale, :count],
                self._covariances[scale, :count],
                count,
                first=self._kept,
                latest=self._kept,
            )
            for scale, count in enumerate(self._counts)
        )
        sums = self._sensor_sums
        return EndRows(scales, tuple(self._gaps), sums.total, sums.weighted)

    @ends.setter
    def ends(self, ends: EndRows) -> None:
        for scale, kept in enumerate(ends.scales):
            used = slice(kept.count)
            self._rows[scale, used], self._steps[scale, used] = kept.rows, kept.steps
            self._covariances[scale, used] = kept.covariances
            self._counts[scale] = kept.count
        self._gaps = list(ends.gaps)
        self._sensor_sums.total[:] = ends.total
        if ends.weighted.size:
            self._sensor_sums.weighted[:] = ends.weighted
