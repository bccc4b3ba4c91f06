"""Reads a box of every snapshot in order, decoding each chunk once."""

from collections.abc import Iterator
from math import prod

from ...runtime.arrays import Array
from .source import Source
from .unwritten import BlankWatch

_BLOCK_BYTES = 2**21  # small snapshots are read many at a time
_SCATTERED_BYTES = 2**26  # and more still where time is not the slowest axis


class Reader:
    """`room` is the most bytes that one read may return, though never less than one snapshot."""

    def __init__(self, source: Source, box: tuple[slice, ...], room: int) -> None:
        self._source = source
        self._box = box
        fields = source.fields
        self._watches = {n: BlankWatch(f, box) for n, f in fields.items() if BlankWatch.applies(f)}
        points = prod(len(range(n)[part]) for n, part in zip(source.shape[1:], box, strict=True))
        size = points * source.point_bytes
        lead = next(iter(fields.values()))
        self._chunk = lead.chunks[0] if lead.chunks else 1
        self._most = max(1, room // size)
        wanted = _SCATTERED_BYTES if lead.places[0] and not lead.chunks else _BLOCK_BYTES
        self._depth = max(1, min(wanted // size, self._most, 1024))
        # Fields are read in turn, so a read that spanned files would open each once a field.
        if len(fields) > 1:
            self._depth = min(self._depth, lead.variable.batch or self._depth)
        self._pick = lead.picks[0]

    @property
    def suspects(self) -> list[str]:
        """The fields with chunks that may never have been written."""
        return [name for name, watch in self._watches.items() if watch.suspect]

    def spans(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Runs of snapshots to read at once, each ending where a chunk does."""
        pick, chunk = self._pick, self._chunk
        while start < stop:
            end = min(start + self._depth, stop)
            limit = min(start + self._most, stop)
            while end < limit and pick[end] // chunk == pick[end - 1] // chunk:
                end += 1
            yield start, end
            start = end

    def read(self, start: int, end: int) -> list[Array]:
        """An array of [time, space...] for each field."""
        blocks = []
        for name, field in self._source.fields.items():
            stored = field.stored((slice(start, end), *self._box))
            if name in self._watches:
                self._watches[name].check(stored, start)
            blocks.append(field.decode(stored))
        return blocks
