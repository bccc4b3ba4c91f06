"""Parts that were never written read as the fill value, so a half-written store looks like data.

Chunk keys do not settle it, because zarr also leaves out written chunks that equal the fill value.
The values do: a resolved field does not drop to exactly the fill value across a whole chunk.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...findings import Cause
from ...runtime.arrays import Array
from ..catalog import reading
from .field import Field
from .source import Source

_ABRUPT = 1e-3  # of the field's size: a larger fall to the fill value is no fading
_CORNER = 3  # points along each axis, at a snapshot's end, that show whether it was finished


def is_blank(values: Array, blank: np.generic | None) -> Array:
    if blank is None:
        return np.zeros((), bool)
    return np.asarray(np.isnan(values) if blank != blank else values == blank)


def _passes_for_data(field: Field) -> bool:
    """Whether blanks would be taken for data. One that decodes to NaN is missing data, and is
    dropped like any other."""
    blank = field.variable.blank
    return blank is not None and not np.isnan(field.variable.decode(np.array([blank]))[0])


def written_count(field: Field, middle: tuple[slice, ...]) -> int:
    """How many snapshots there are before only blank ones follow."""
    blank = field.variable.blank
    count = len(field.picks[0])
    if blank is None or field.places[0] is None:
        return count
    rest = (slice(None),) * (len(middle) - 1)
    step = max(middle[0].stop - middle[0].start, (field.chunks or (1, 1))[1])
    boxes = [middle] + [(slice(i, i + step), *rest) for i in range(0, len(field.picks[1]), step)]

    def empty(index: int) -> bool:
        at = slice(index, index + 1)
        return all(is_blank(field.stored((at, *box)), blank).all() for box in boxes)

    return bisect_left(range(count), True, key=empty) if empty(count - 1) else count


def _is_abrupt(field: Field, middle: tuple[slice, ...], written: int) -> bool:
    """Whether the last snapshot before the blank ones is far from blank, as no fading field is."""
    blank = field.variable.blank
    if not written or not _passes_for_data(field):
        return True

    def distance_from_blank(index: int) -> Any:
        stored = field.stored((slice(index, index + 1), *middle))
        return np.nan_to_num(np.abs(stored.astype(complex) - blank)).max()

    first, last = distance_from_blank(0), distance_from_blank(written - 1)
    resolution = 1 if field.variable.dtype.kind in "iu" else 0
    return not first or bool(last > max(_ABRUPT * first, resolution))


def _stops_midway(field: Field, index: int) -> bool:
    """Whether a snapshot ends in blank points where the one before it does not."""
    corner = tuple(slice(-min(len(pick), _CORNER), None) for pick in field.picks[1:])
    before, now = field.stored((slice(index - 1, index + 1), *corner))
    blank = field.variable.blank
    return bool(is_blank(now, blank).all() and not is_blank(before, blank).any())


def _blank_rows(field: Field) -> int:
    """How many blank rows end a contiguous array whose slowest axis is spatial, if the field
    falls to them from a good part of its size."""
    variable = field.variable
    if variable.chunks or 0 not in field.places[1:] or variable.shape[0] < 4:
        return 0
    rest = tuple(slice(0, n, 1 + n // 64) for n in variable.shape[1:])

    def size(row: int) -> float:
        with reading(field.label):
            values = np.asarray(variable.read((slice(row, row + 1), *rest)))
        return float(np.nan_to_num(np.abs(values.astype(complex) - variable.blank)).max())

    rows = variable.shape[0]
    written = bisect_left(range(rows), True, key=lambda row: not size(row))
    abrupt = 0 < written < rows - 1 and size(written - 1) > 0.2 * size(written // 2)
    return rows - written if abrupt and not size(rows - 1) else 0


def check_ending(source: Source, lhs: Sequence[str]) -> None:
    """Deal with a record whose writer did not reach the end.

    A chunked store is refused. A contiguous file has no chunks to bear the suspicion out, so
    its blank snapshots are left out with a warning. A forcing may rightly turn to zero, so
    there only the fields with a left-hand side count.
    """
    driven = {text.strip().rpartition("_")[0] for text in lhs} & set(source.fields)
    for name, field in source.fields.items():
        blank = field.variable.blank
        chunked = bool(field.variable.chunks)
        count = source.shape[0]
        is_driven = not driven or name in driven
        if blank is None or field.places[0] is None or not (chunked or is_driven):
            continue
        written = written_count(field, source.middle())
        if written < count and not _is_abrupt(field, source.middle(), written):
            continue
        if written > 1 and (written < count or not chunked) and _stops_midway(field, written - 1):
            written -= 1
        if chunked and written < count:
            start, stop = field.picks[0][0], field.picks[0][written]
            usable = written and start < stop
            remedy = f"read the written part with --select t={start}:{stop}, or " if usable else ""
            raise InputError(
                f"{field.label} looks half-written: snapshots {written} to {count - 1} hold the "
                f"fill value {blank}, as parts that were never written do; {remedy}use --follow if "
                "it is still being written"
            )
        if 0 < written < count:
            source.shorten(written)
            facts: Any = {"first": written, "last": count - 1, "blank": blank}
            source.doubts.append(Cause.BLANK_ENDING.finding(None, field.label, **facts))
        elif _passes_for_data(field):
            rows = _blank_rows(field)
            if rows:
                doubt = Cause.BLANK_ROWS.finding(None, field.label, rows=rows, blank=blank)
                source.doubts.append(doubt)


class BlankWatch:
    """Watches the blocks that are read for chunks that were never written. It looks at the middle
    of each chunk, and at the whole of it only if that is blank."""

    def __init__(self, field: Field, box: tuple[slice, ...]) -> None:
        self._field = field
        self.suspect = False
        self._before: Array | None = None
        self._edges = []
        for pick, part, chunk in zip(field.picks[1:], box, (field.chunks or ())[1:], strict=True):
            numbers = np.array(pick[part]) // chunk
            self._edges.append(np.flatnonzero(np.diff(numbers, prepend=-1, append=-1)))
        middles = np.ix_(*((edges[:-1] + edges[1:]) // 2 for edges in self._edges))
        self._middles: Any = (slice(None), *middles)

    @staticmethod
    def applies(field: Field) -> bool:
        return bool(field.variable.chunks) and _passes_for_data(field)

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
