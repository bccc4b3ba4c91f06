"""Longer time windows, made from the rows of the shortest.

Each row of [G b] is an equation for the coefficients, and so is any weighted sum of rows. Summing
over time gives the rows of a longer window, in which a slow field stands further out of the noise:

    scale 0:      the window's rows, sampled every `stride` snapshots
    scale s + 1:  sample i = sum over j of FILTER[j] * (sample 2 i + j of scale s)

Each scale has half the samples of the one before, so all of them together cost about as much as
scale 0. The first and the latest samples of each are kept, for `noise.score_covariance`.
"""

from typing import Any, NamedTuple

import numpy as np

from ..constants import KEPT_BYTES, KEPT_SAMPLES, MOST_SCALES, SAMPLE_SPACING
from ..runtime.arrays import Array, aligned_zeros, round_up
from ..runtime.jit import bound
from .gram_kernels import BLOCK_ROWS, COLUMN_GROUP, ROW_MULTIPLE
from .scale_kernels import FILTER, Scratch, Store, lengthen


class ScaleSample(NamedTuple):
    """One window of one scale. `tick` is the time of its centre, in steps."""

    scale: int
    tick: float
    gram: Array  # [column, column]
    usable: int  # rows
    covariance: Array  # [feature, feature]: what noise gives the features, over the window


def _kept(columns: int, rows: int) -> int:
    """How many first samples are kept, and how many latest: more where each has few rows."""
    return int(np.clip(KEPT_SAMPLES[1] // (columns * rows), len(FILTER) + 1, KEPT_SAMPLES[0]))


def scale_count(columns: int, rows: int) -> int:
    return int(np.clip(KEPT_BYTES // scale_bytes(columns, rows), 2, MOST_SCALES))


def scale_bytes(columns: int, rows: int) -> int:
    return 2 * _kept(columns, rows) * columns * rows * 4


def longer_windows(weights: Array, count: int) -> tuple[int, list[Array]]:
    """The snapshots between samples of scale 0, and so many scales' [time order, snapshot]."""
    offsets, found = np.arange(weights.shape[1]) - weights.shape[1] // 2, [weights]
    stride = max(1, int(SAMPLE_SPACING * np.sqrt(weights[0] @ offsets**2) + 1 / 4))
    for scale in range(count - 1):
        comb = np.zeros((len(FILTER) - 1) * (stride << scale) + 1)
        comb[:: stride << scale] = FILTER
        found.append(np.array([np.convolve(row, comb) for row in found[-1]]))
    return stride, found


def lengthened(samples: Array) -> Array:
    """The next scale's, from all of one scale's `samples[sample, ...]`."""
    count = (len(samples) - len(FILTER)) // 2 + 1
    return np.asarray(sum(f * samples[j:][: 2 * count : 2] for j, f in enumerate(FILTER)))


class Scales:
    """`weights[scale]` is [time order, snapshot], the test function in time of each scale.

    Sample i of a scale lies in `slot(i)` of `rows`, `ticks` and `covariances`. Rows are single
    precision, which is ample where noise makes a longer window worth having.
    """

    def __init__(
        self, weights: Array, count: int, shape: tuple[int, int], features: int, keeps_total: bool
    ) -> None:
        """`shape` is (columns, queries). `total`, if it is kept, is the sum of scale 0's rows."""
        self.total = np.zeros(shape if keeps_total else (0, 0))
        self.followed: int | None = None
        self.weighted = np.zeros((0, 0))
        self.stride, self.weights = longer_windows(weights, count)
        self.kept = _kept(*shape)
        self.rows = np.zeros((count, 2 * self.kept, *shape), np.float32)
        self.ticks = np.zeros((count, 2 * self.kept))
        self.covariances = np.zeros((count, 2 * self.kept, features, features))
        self.counts = [0] * count
        self.gaps: list[float] = []  # ticks
        self.wait = 0  # windows until the next sample of scale 0
        padded = round_up(shape[0], COLUMN_GROUP)
        system = aligned_zeros((padded, round_up(min(shape[1], BLOCK_ROWS), ROW_MULTIPLE)))
        self._gram = np.zeros((shape[0], shape[0]))
        # By the slot of the last of them, the slots that the filter reads.
        latest = range(2 * self.kept + len(FILTER))
        self._inputs = [np.array(self.slots(i + 1 - len(FILTER), i + 1)) for i in latest]
        if count > 1:
            fixed = (
                Store(self.rows, self.covariances),
                Scratch(system, aligned_zeros((1, padded, padded)), np.arange(shape[0])),
            )
            self._lengthen = bound(lengthen, *fixed, self._gram, then=(0, self._inputs[0], 0))

    def follow(self, column: int | None) -> None:
        """Keep in `weighted` the sum of scale 0's rows, each times its value in this column."""
        if column is not None:
            self.followed, self.weighted = column, np.zeros(self.rows.shape[2:])

    def spacing(self, scale: int) -> int:
        """Snapshots from one sample to the next."""
        return self.stride << scale

    def jump_covariance(self, scale: int, kernel: Array) -> Array:
        """[lag]: noise in a time derivative cancels in a sum over samples, but for the sum's ends.

        This is the covariance of what is left at two ends `lag` snapshots apart, over the noise
        variance of one sample. `kernel` is that derivative's weights.
        """
        left = np.cumsum(kernel) / self.spacing(scale)
        return np.correlate(left, left, "full")[left.size - 1 :] / (kernel @ kernel)

    def slot(self, index: int) -> int:
        return index if index < self.kept else self.kept + index % self.kept

    def slots(self, start: int, stop: int) -> list[int]:
        return [self.slot(index) for index in range(start, stop)]

    def next_rows(self) -> Array:
        """Where the window must write the rows of the next sample."""
        return self.rows[0, self.slot(self.counts[0])]

    def add(self, tick: float, covariance: Array) -> None:
        """Count a sample of scale 0, whose rows are in `next_rows`."""
        slot = self.slot(self.counts[0])
        self.ticks[0, slot], self.covariances[0, slot] = tick, covariance
        if self.total.size:
            self.total += np.nan_to_num(self.rows[0, slot])
        if self.followed is not None:
            self.weighted += np.nan_to_num(self.rows[0, slot] * self.rows[0, slot, self.followed])
        self.counts[0] += 1
        self.wait = self.stride

    def interrupt(self) -> None:
        """Time has a gap here. A blank sample keeps longer windows from spanning it."""
        last = self.slot(self.counts[0] - 1)
        if self.counts[0] and not np.isnan(self.rows[0, last]).all():
            self.gaps.append(float(self.ticks[0, last]))
            self.next_rows()[:] = np.nan
            self.add(self.ticks[0, last] + self.stride, self.covariances[0, last])
        self.wait = 0

    def unsampled_gaps(self, scale: int) -> Array:
        """The ticks of the gaps that lie between a scale's first samples and its latest."""
        gaps, count = np.array(self.gaps), self.counts[scale]
        if count <= 2 * self.kept:
            return gaps[:0]
        first, last = self.ticks[scale, [self.kept - 1, self.slot(count - self.kept)]]
        return np.asarray(gaps[(first <= gaps) & (gaps < last)])

    def lengthen(self) -> ScaleSample | None:
        """Make one longer window that is due, if any. One a step is enough to keep up."""
        for scale in range(1, len(self.counts)):
            last = 2 * self.counts[scale] + len(FILTER) - 1
            if last < self.counts[scale - 1]:
                break
        else:
            return None
        if last >= len(self._inputs):  # the latest samples lie in a ring
            last = len(self._inputs) - self.kept + (last - len(self._inputs)) % self.kept
        slots, slot = self._inputs[last], self.slot(self.counts[scale])
        usable = self._lengthen(scale, slots, slot)
        tick = self.ticks[scale, slot] = self.ticks.item(scale - 1, slots[len(FILTER) // 2])
        self.counts[scale] += 1
        return ScaleSample(scale, tick, self._gram, usable, self.covariances[scale, slot])

    def record(self) -> dict[str, Any]:
        """Of each scale, the samples that are kept, by slot."""
        kept = [
            {
                "rows": self.rows[s, :n],
                "ticks": self.ticks[s, :n],
                "covariances": self.covariances[s, :n],
            }
            for s, n in enumerate(self.counts)
        ]
        return {
            "kept": kept,
            "counts": self.counts,
            "wait": self.wait,
            "total": self.total,
            "weighted": self.weighted,
            "gaps": self.gaps,
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.counts, self.wait, self.gaps = record["counts"], record["wait"], record["gaps"]
        self.total[:], self.weighted[:] = record["total"], record.get("weighted", 0)
        for s, (n, own) in enumerate(zip(self.counts, record["kept"], strict=True)):
            self.rows[s, :n], self.ticks[s, :n] = own["rows"], own["ticks"]
            self.covariances[s, :n] = own["covariances"]
