"""What feeds snapshots to a stream; and the feeds for a source, whole or still growing."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from math import prod
from typing import Any, Protocol

from ..accumulate.snapshot import Snapshot
from ..errors import InputError
from ..findings import Cause, Finding
from ..runtime.prefetch import prefetched
from ..settings import flag
from ..sources.limits import COPIES, megabytes
from ..sources.reading.following import Tail
from ..sources.reading.reader import Reader
from ..sources.reading.source import Source
from ..sources.reading.unwritten import check_ending
from ..streaming.layout import share
from ..streaming.stream import Stream
from ..weakform.grid import Piece
from .fingerprints import Fingerprint, Fingerprinter
from .read_sizes import decodings, room, thickness

Snapshots = Generator[Snapshot | None, None, None]


class Feed(Protocol):
    description: str
    total: int | None
    time_is_assumed: bool
    is_on_the_globe: bool  # whether its coordinates are a latitude and a longitude
    grid: dict[str, Any]  # the `inputs` and the `shape`, where they are known beforehand
    slow_reading: dict[str, Any]  # see `read_sizes.decodings`
    reading: dict[str, Any]  # see `Source.reading`

    def snapshots(self, stream: Stream) -> Snapshots:
        """Those that the stream has not had, stamped by it. It must take each before the next
        is asked for. None says that a source that grows has nothing new yet."""

    def fingerprint(self, count: int) -> Fingerprint:
        """Of the first `count` snapshots, which the stream has had."""

    def difference(self, saved: Fingerprint, count: int) -> str | None:
        """How the first `count` snapshots differ from those of a fingerprint, if they do."""

    def doubts(self) -> list[Finding]:
        """Doubts about the data themselves."""


class _Slabs:
    """The pieces of one snapshot, read as they are needed, and again if need be."""

    def __init__(self, feed: "SourceFeed", stream: Stream, index: int) -> None:
        self._feed, self._stream, self._index = feed, stream, index

    def __iter__(self) -> Iterator[Piece]:
        feed, index = self._feed, self._index
        reads = ((start, reader.read(index, index + 1)) for start, reader in feed.readers)
        for start, blocks in prefetched(reads, self._stream.team):
            yield feed.piece(self._stream, start, [block[0] for block in blocks])


class SourceFeed:
    """Each rank reads a slab of the first spatial axis, in thinner slabs if that is large."""

    def __init__(self, source: Source, names: list[str], stream: Stream) -> None:
        self._source, self._names = source, names
        self._label = source.label
        self._fingerprinter = Fingerprinter([source])
        self.time_is_assumed, self.reading = source.time_is_assumed, source.reading()
        self.is_on_the_globe = {"lat", "lon"} <= set(source.on_the_globe)
        self.grid: dict[str, Any] = {
            "inputs": source.kinds(names) | dict.fromkeys(source.inputs),
            "shape": list(source.shape[1:]),
        }
        budget, memory = stream.settings.max_memory, stream.group.share.memory
        lead = next(iter(source.fields.values()))
        chunk = lead.chunks[1] if lead.chunks else 1  # in planes
        part = share(source.shape[1], stream.group.size, chunk)[stream.group.rank]
        plane = prod(source.shape[2:]) * source.point_bytes
        planes = min(max(part.stop - part.start, 1), thickness(source, budget, memory))
        # A header may claim any size, so one past all memory is believed only with a budget.
        self._check_slab(plane, planes if budget else part.stop - part.start, memory)
        if budget:
            self._check_chunks(budget)
        rest = (slice(None),) * (len(source.axes) - 1)
        most = room(source, budget, memory)
        self.readers = [
            (start, Reader(source, (slice(start, min(start + planes, part.stop)), *rest), most))
            for start in range(part.start, part.stop, planes)
        ]
        self.slow_reading = decodings(source, budget, memory)
        self._look_ahead(stream)
        self.description = str(source)
        self.total: int | None = source.shape[0]

    def _look_ahead(self, stream: Stream) -> None:
        check_ending(self._source, stream.settings.lhs or ())

    def _check_slab(self, plane: int, planes: int, memory: int) -> None:
        """Refuse a read of so many `planes`, each of so many bytes, that `memory` cannot hold."""
        most = memory // COPIES
        if plane * planes > most:
            remedy = f"read it in slabs with {flag('max_memory')}, or " if plane < most else ""
            raise InputError(
                f"{self._source.label} claims snapshots of shape {self._source.shape[1:]}: a read "
                f"of {megabytes(plane * planes)}, past the limit of {megabytes(most)} for the "
                f"memory here. If that is no fault in its header, {remedy}read a part with --select"
            )

    def _check_chunks(self, budget: int) -> None:
        for field in self._source.fields.values():
            size = prod(field.variable.chunks or ()) * field.variable.dtype.itemsize
            if field.variable.compressed and 3 * size > budget:
                raise InputError(
                    f"{field.label} has compressed chunks of {size / 1e6:,.0f} MB, which are "
                    f"decoded whole; raise {flag('max_memory')} to three times that, or rechunk"
                )

    def piece(self, stream: Stream, start: int, arrays: list[Any]) -> Piece:
        assert stream.intake
        snapshot = arrays[0] if len(arrays) == 1 else dict(zip(self._names, arrays, strict=True))
        offset = (start, *[0] * (arrays[0].ndim - 1))
        return offset, stream.intake.take(snapshot, arrays[0].shape)

    def _open(self, stream: Stream) -> None:
        if not stream.main:
            stream.open(self.grid["inputs"], self._source.shape[1:])

    def _whole(self, stream: Stream, start_index: int) -> Iterator[list[Piece]]:
        ((start, reader),) = self.readers
        spans = reader.spans(start_index, self._source.shape[0])
        for blocks in prefetched((reader.read(*span) for span in spans), stream.team):
            for arrays in zip(*blocks, strict=True):
                yield [self.piece(stream, start, list(arrays))]

    def _stamped(self, stream: Stream, pieces: Iterable[Piece], index: int) -> Snapshot:
        source, clock = self._source, self._source.spacings[0]
        if clock.is_uneven:  # a source that grows may turn so
            stream.clock.is_uneven = True
        time, inputs = source.time_of(index), source.inputs_at(index)
        label = f"{self._label}, snapshot {index}"
        return stream.stamp(pieces, time, inputs, index in clock.holes, label)

    def snapshots(self, stream: Stream, first: int = 0) -> Snapshots:
        """`first` snapshots came before this source's, in other runs."""
        self._open(stream)
        source = self._source
        indices = range(stream.count - first, source.shape[0])
        snapshots: Iterator[Any]
        if len(self.readers) == 1:
            snapshots = self._whole(stream, indices.start)
        else:
            snapshots = map(partial(_Slabs, self, stream), indices)
        for index in indices:
            with stream.group.together():
                pieces = next(snapshots)
            yield self._stamped(stream, pieces, index)

    def fingerprint(self, count: int) -> Fingerprint:
        return self._fingerprinter.take(count)

    def difference(self, saved: Fingerprint, count: int) -> str | None:
        return self._fingerprinter.difference(saved, count)

    def doubts(self) -> list[Finding]:
        suspects = dict.fromkeys(name for _, reader in self.readers for name in reader.suspects)
        return self._source.doubts + [Cause.BLANK_CHUNKS.finding(None, name) for name in suspects]


class FollowFeed(SourceFeed):
    def __init__(self, tail: Tail, source: Source, names: list[str], stream: Stream) -> None:
        super().__init__(source, names, stream)
        self._tail = tail
        self.total = None
        self.slow_reading = {}

    def _look_ahead(self, stream: Stream) -> None:
        """The end is yet to be written."""

    def snapshots(self, stream: Stream, first: int = 0) -> Snapshots:
        self._open(stream)
        with closing(self._tail.snapshots(stream.count)) as snapshots:  # it holds files open
            for arrays in snapshots:
                self._source = self._tail.latest or self._source
                self.description = str(self._source)
                if arrays:
                    pieces = [self.piece(stream, 0, arrays)]
                    yield self._stamped(stream, pieces, stream.count)
                else:
                    yield None

    def _of(self, source: Source) -> Fingerprinter:
        self._fingerprinter.sources = [source]
        return self._fingerprinter

    def fingerprint(self, count: int) -> Fingerprint:
        return self._tail.read(lambda source: self._of(source).take(count))

    def difference(self, saved: Fingerprint, count: int) -> str | None:
        return self._tail.read(lambda source: self._of(source).difference(saved, count))

    def doubts(self) -> list[Finding]:
        index = self._tail.unfinished
        left_out = [] if index is None else [Cause.UNFINISHED.finding(index=index)]
        return self._source.doubts + left_out
