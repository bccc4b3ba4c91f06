"""Chunks that were never written read as the fill value, so a half-written store looks like data.

Their keys do not settle it, because zarr also leaves out written chunks that equal the fill value.
The values do: a resolved field does not drop to exactly the fill value across a whole chunk.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from .field import Field

_ABRUPT = 1e-3  # of the field's range


def is_blank(values: Array, blank: np.generic | None) -> Array:
    if blank is None:
        return np.zeros((), bool)
    return np.asarray(np.isnan(values) if blank != blank else values == blank)


def written_count(field: Field, middle: tuple[slice, ...]) -> int:
    """How many snapshots there are before only blank ones follow."""
    blank, count = field.variable.blank, len(field.picks[0])
    if blank is None or field.places[0] is None:
        return count
    rest = (slice(None),) * (len(middle) - 1)
    step = max(middle[0].stop - middle[0].start, (field.chunks or (1, 1))[1])
    boxes = [middle] + [(slice(i, i + step), *rest) for i in range(0, len(field.picks[1]), step)]

    def empty(index: int) -> bool:
        at = slice(index, index + 1)
        return all(is_blank(field.stored((at, *box)), blank).all() for box in boxes)

    return bisect_left(range(count), True, key=empty) if empty(count - 1) else count


def check_ending(field: Field, middle: tuple[slice, ...]) -> None:
    """Refuse at once a store whose writer did not reach the end."""
    written, count = written_count(field, middle), len(field.picks[0])
    if written < count:
        remedy = f"read the written part with --select t=0:{written}, or " if written else ""
        raise InputError(
            f"{field.label} looks half-written: snapshots {written} to {count - 1} hold only the "
            f"fill value {field.variable.blank}, as chunks that were never written do; {remedy}use "
            "--follow if it is still being written"
        )


class BlankWatch:
    """Looks at the middle of each chunk, and at the whole of it only if that is blank."""

    def __init__(self, field: Field, box: tuple[slice, ...]) -> None:
        self._field, self.suspect = field, False
        self._before: Array | None = None
        self._edges = []
        for pick, part, chunk in zip(field.picks[1:], box, (field.chunks or ())[1:], strict=True):
            numbers = np.array(pick[part]) // chunk
            self._edges.append(np.flatnonzero(np.diff(numbers, prepend=-1, append=-1)))
        middles = np.ix_(*((edges[:-1] + edges[1:]) // 2 for edges in self._edges))
        self._middles: Any = (slice(None), *middles)

    @staticmethod
    def applies(field: Field) -> bool:
        """A blank that decodes to NaN is missing data, and is dropped like any other."""
        blank = field.variable.blank
        return blank is not None and not np.isnan(field.variable.decode(np.array([blank]))[0])

    def check(self, block: Array, first: int) -> None:
        """`block` is [time, space...] as stored, from snapshot `first` on."""
        blank = self._field.variable.blank
        sizes = np.abs(block[self._middles].astype(complex) - blank)
        for time, *chunk in np.argwhere(sizes == 0):
            box = (
                slice(edges[i], edges[i + 1]) for edges, i in zip(self._edges, chunk, strict=True)
            )
            if not is_blank(block[(time, *box)], blank).all():
                continue
            before = sizes[time - 1] if time else self._before
            self.suspect |= bool(sizes[time].any())
            if before is not None and before[tuple(chunk)] > _ABRUPT * np.nanmax(before):
                raise InputError(
                    f"{self._field.label} looks half-written: a chunk of snapshot {first + time} "
                    f"holds only the fill value {blank}, as one that was never written does; write "
                    f"it again, or read up to it with --select t=0:{first + time}"
                )
        self._before = sizes[-1]
