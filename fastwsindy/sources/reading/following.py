"""Tails a store, a file or a folder that a simulation is still writing.

A snapshot is taken only once a later one has been begun, and only if it has no more unwritten
points than the one before. The last is taken when the writer has gone quiet, if it is whole.
"""

import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from math import prod
from typing import Any, TypeVar

from ...errors import InputError
from ...runtime.arrays import Array
from ..layout.request import Request
from .opening import open_sources
from .reader import Reader
from .source import Source
from .unwritten import is_blank, written_count

Value = TypeVar("Value")
_POLL = 0.1  # seconds between looks at the source
_SETTLED = 8  # once so many later snapshots have been begun, blank points are taken as data
_TYPICAL = 48  # the uneven steps that are waited for, whose mean becomes the window's
_READ_BYTES = 2**27  # the most that one read may return


class Tail:
    """Opens a growing source again and again, until it has been idle for `idle_timeout` seconds.

    `unfinished` is the index of a last snapshot that was left out as half-written, if any.
    """

    def __init__(self, data: Any, request: Request, idle_timeout: float) -> None:
        self._data = data
        self._timeout = idle_timeout
        self._request = replace(request, growing=True)
        self._active = time.monotonic()  # when the source last changed, or a snapshot was taken
        self._begun = 0  # snapshots
        self._blanks = 0  # blank points in the last snapshot that was taken
        self.unfinished: int | None = None
        self.latest: Source | None = None
        self.runs = 1

    def _is_idle(self) -> bool:
        return time.monotonic() - self._active > self._timeout

    def _open(self, idle: bool) -> tuple[Source, int]:
        """The source as it is now, and how many snapshots have been begun."""
        try:
            sources = open_sources(self._data, self._request)
        except InputError:  # the newest file of a series may be all that is unreadable
            sources = open_sources(self._data, replace(self._request, skip_newest=True))
            self.unfinished = sources[0].shape[0] if sources and idle else None
        if not sources:
            raise InputError("follow (--follow) needs the path of a store, a file or a folder")
        source = sources[0]
        self.runs = len(sources)
        try:
            begun = min(written_count(field, source.middle()) for field in source.fields.values())
        except InputError:
            source.catalog.resources.close()
            raise
        if begun != self._begun:
            self._begun = begun
            self._active = time.monotonic()
        self.latest = source
        return source, begun

    def first(self) -> Source:
        """Wait until there is enough to tell the fields and the steps. The source is closed."""
        source = self.read(lambda source: source)
        while source.spacings[0].is_uneven and self._begun < _TYPICAL and not self._is_idle():
            time.sleep(_POLL)
            source = self.read(lambda source: source)
        if self.runs > 1:
            raise InputError(
                f"follow (--follow) takes one run, but {source.label} holds {self.runs}; choose "
                "one with --select run=0:1"
            )
        self._request = replace(self._request, repeated=source.repeated)
        return source

    def read(self, look: Callable[[Source], Value]) -> Value:
        """`look` at the source as it is now, trying again while the writer has it in disorder."""
        while True:
            idle = self._is_idle()
            try:
                source, begun = self._open(idle)
                with source.catalog.resources:
                    if begun > 1 or idle:
                        return look(source)
            except InputError as error:
                if idle:
                    raise InputError(f"after waiting {self._timeout:g} s: {error}") from None
            time.sleep(_POLL)

    def snapshots(self, index: int) -> Generator[list[Array] | None, None, None]:
        """Each snapshot from `index` on, from the `latest` source; None while waiting."""
        while True:
            idle = self._is_idle()
            try:
                source, begun = self._open(idle)
                with source.catalog.resources:
                    for arrays in self._whole(source, index, begun, idle):
                        yield arrays
                        index += 1
                        self._active = time.monotonic()
                if idle and self._is_idle():
                    self.unfinished = index if index < begun else self.unfinished
                    return
            except InputError:
                if idle and index != self._begun - 1:
                    raise
                if idle:
                    self.unfinished = index
                    return
            if idle and index >= self._begun:
                return
            yield None
            time.sleep(_POLL)

    def _whole(self, source: Source, start: int, begun: int, idle: bool) -> Iterator[list[Array]]:
        """Yield the snapshots from `start` on, up to the first that may be half-written."""
        fields = list(source.fields.values())
        box = (slice(None),) * len(source.axes)
        chunk = prod((fields[0].chunks or source.shape)[1:])
        slack = min(prod(source.shape[1:]) // 100, chunk // 2)
        stop = begun if idle else begun - 1
        for first, end in Reader(source, box, _READ_BYTES).spans(start, stop):
            blocks = [field.stored((slice(first, end), *box)) for field in fields]
            for index, stored in enumerate(zip(*blocks, strict=True), first):
                pairs = list(zip(fields, stored, strict=True))
                blanks = sum(int(is_blank(values, f.variable.blank).sum()) for f, values in pairs)
                if blanks > self._blanks + slack and begun - index <= (1 if idle else _SETTLED):
                    return
                self._blanks = blanks
                yield [field.decode(values) for field, values in pairs]
