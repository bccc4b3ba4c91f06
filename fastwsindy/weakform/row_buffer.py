"""The rows of some samples, where sums over rows will not do.

A *sample* is a window whose rows are kept. Two uses need them. The latest samples show where an
equation fails, and are summed again once other rows are to be left out. And the score's covariance
is computed from the first and the latest samples of each length of window.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..runtime.arrays import Array, ReadOnlyArrays
from ..runtime.serialise import Saved
from .basis import Projection

# The buffer of the latest rows has as many samples as fit in so many bytes.
BUFFER_BYTES = 2**24
# But it has at least the first number, which gives two lengths of window, and at most the second,
# which spans some 50 windows.
BUFFER_SAMPLES = (12, 256)


def buffer_length(columns: int, queries: int) -> int:
    """How many of the latest samples are kept."""
    return int(np.clip(BUFFER_BYTES // (4 * columns * queries), *BUFFER_SAMPLES))


def buffer_bytes(columns: int, queries: int) -> int:
    return 4 * columns * queries * buffer_length(columns, queries)


def slot_of(index: int, first: int, latest: int) -> int:
    """Where a sample lies, if so many `first` stay, and so many `latest` are kept in a ring."""
    return index if index < first else first + (index - first) % latest


@dataclass(frozen=True)
class KeptRows(ReadOnlyArrays):
    """Up to so many `first` and so many `latest` of `count` successive samples.

    A gap in time is a sample that is all NaN. The arrays have only the slots that are in use.
    """

    rows: Array  # [slot, column, row]: single precision, and NaN where data are missing
    steps: Array  # [slot]: the time of the window's centre over dt
    covariances: Array  # [slot, feature, feature]: what noise gives the features
    count: int
    first: int
    latest: int

    @property
    def is_all(self) -> bool:
        return self.count <= self.first + self.latest

    @property
    def indices(self) -> list[int]:
        """The numbers of the samples that are kept."""
        start = max(self.count - self.latest, min(self.first, self.count))
        return [*range(min(self.first, self.count)), *range(start, self.count)]

    def slot(self, index: int) -> int:
        return slot_of(index, self.first, self.latest)

    @cached_property
    def slots(self) -> Array:
        """The oldest first."""
        return np.array([self.slot(index) for index in self.indices], int)

    def __iter__(self) -> Iterator[tuple[Array, float, Array]]:
        return ((self.rows[s], self.steps.item(s), self.covariances[s]) for s in self.slots)

    def of_columns(self, projection: Projection) -> Array:
        """[sample, column, row]: a copy of some columns, the oldest sample first."""
        rows = self.rows[np.ix_(self.slots, projection.indices)]
        return Projection(np.arange(rows.shape[1]), projection.mixing).of_rows(rows)

    def __add__(self, later: "KeptRows") -> "KeptRows":
        """What would be kept of these samples and then the `later` ones."""
        shape, features = self.rows.shape[1:], self.covariances.shape[-1]
        joined = RowBuffer(shape, features, self.latest, self.first)
        for part, offset in (self, 0), (later, self.count):
            for index, sample in zip(part.indices, part, strict=True):
                joined.count = offset + index
                joined.append(*sample)
        return joined.kept


class RowBuffer:
    """Gathers `KeptRows` in place. A sample's rows have this `shape`, (columns, rows)."""

    def __init__(self, shape: tuple[int, ...], features: int, latest: int, first: int = 0) -> None:
        self._first, self._latest = first, latest
        self._rows = np.zeros((first + latest, *shape), np.float32)
        self._steps = np.zeros(first + latest)
        self._covariances = np.zeros((first + latest, features, features))
        self.count = 0

    def _slot(self, index: int) -> int:
        return slot_of(index, self._first, self._latest)

    def next_rows(self) -> Array:
        """Where the rows of the next sample must be written."""
        return self._rows[self._slot(self.count)]

    def add(self, step: float, covariance: Array) -> None:
        """Count the sample whose rows are in `next_rows`."""
        slot = self._slot(self.count)
        self._steps[slot], self._covariances[slot] = step, covariance
        self.count += 1

    def append(self, rows: Array, step: float, covariance: Array) -> None:
        self.next_rows()[:] = rows
        self.add(step, covariance)

    def interrupt(self) -> None:
        """Time has a gap here."""
        if not self.count:
            return
        last = self._slot(self.count - 1)
        if not np.isnan(self._rows[last, -1]).all():
            self.next_rows()[:] = np.nan
            self.add(self._steps[last], self._covariances[last])

    @property
    def kept(self) -> Saved[KeptRows]:
        used = slice(self.count)
        parts = self._rows[used], self._steps[used], self._covariances[used]
        return KeptRows(*parts, self.count, self._first, self._latest)

    @kept.setter
    def kept(self, kept: KeptRows) -> None:
        self.count, used = kept.count, slice(kept.count)
        self._rows[used], self._steps[used] = kept.rows, kept.steps
        self._covariances[used] = kept.covariances
