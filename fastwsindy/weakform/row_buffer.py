"""The rows of the latest samples, as the window gave them.

Sums over rows cannot say where an equation fails, and rows cannot be kept for ever. So the last
stretch of the record is kept whole. It is divided into cells to find what must be set aside, and
is played again once that has changed.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..constants import TAPE_BYTES, TAPE_SAMPLES
from ..runtime.arrays import Array
from .basis import Projection


def tape_length(columns: int, queries: int) -> int:
    return int(np.clip(TAPE_BYTES // (4 * columns * queries), *TAPE_SAMPLES))


def tape_bytes(columns: int, queries: int) -> int:
    return 4 * columns * queries * tape_length(columns, queries)


class RowBuffer:
    """Sample i lies in slot i % length. A gap in time is a sample that is all NaN.

    Attributes:
        rows: [slot, column, query], NaN where data are missing.
        ticks: [slot], the time of the window's centre over dt.
        covariances: [slot, feature, feature], what noise gives the features.
        count: samples so far.
    """

    def __init__(self, columns: int, queries: int, features: int) -> None:
        length = tape_length(columns, queries)
        self.rows = np.zeros((length, columns, queries), np.float32)
        self.ticks, self.covariances = np.zeros(length), np.zeros((length, features, features))
        self.count = 0

    @property
    def slots(self) -> Array:
        """Those in use, the oldest first."""
        return np.arange(max(self.count - len(self.rows), 0), self.count) % len(self.rows)

    def next_rows(self) -> Array:
        """Where the rows of the next sample must be written."""
        return self.rows[self.count % len(self.rows)]

    def add(self, tick: float, covariance: Array) -> None:
        """Count the sample whose rows are in `next_rows`."""
        slot = self.count % len(self.rows)
        self.ticks[slot], self.covariances[slot] = tick, covariance
        self.count += 1

    def interrupt(self) -> None:
        last = (self.count - 1) % len(self.rows)
        if self.count and not np.isnan(self.rows[last, -1]).all():
            self.next_rows()[:] = np.nan
            self.add(self.ticks[last], self.covariances[last])

    def __iter__(self) -> Iterator[tuple[Array, float, Array]]:
        return ((self.rows[s], self.ticks.item(s), self.covariances[s]) for s in self.slots)

    def of_columns(self, projection: Projection) -> Array:
        """[sample, column, query]: a copy of some columns, the oldest sample first."""
        rows = self.rows[np.ix_(self.slots, projection.indices)]
        return Projection(np.arange(rows.shape[1]), projection.mixing).of_rows(rows)

    def record(self) -> dict[str, Any]:
        used = slice(self.count)
        parts: dict[str, Array] = {
            "rows": self.rows,
            "ticks": self.ticks,
            "covariances": self.covariances,
        }
        return {key: part[used] for key, part in parts.items()} | {"count": self.count}

    def restore(self, record: dict[str, Any]) -> None:
        self.count, used = record["count"], slice(record["count"])
        self.rows[used], self.ticks[used] = record["rows"], record["ticks"]
        self.covariances[used] = record["covariances"]
