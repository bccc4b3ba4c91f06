"""Keeps a run's estimates in a store, with the checkpoints that let it resume."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.estimate import Context, Estimate
from ..results.history import attributes, mark_unfinished
from ..storage.run_store import RunStore
from ..storage.state import resume, state_of
from ..streaming.stream import Stream
from .feeds import Feed
from .fingerprints import ROUND_OFF

_FLUSH_SECONDS = 2.0  # estimates wait at most so long to be written
_FLUSH_ROWS = 8192  # and at most so many of them wait
_CHECKPOINT_SECONDS = 10.0  # the least time between checkpoints, unless the user gives one
_CHECKPOINT_COST = 0.02  # the most of the run's time that they may take
# What is due after a snapshot. All ranks do the most that any of them finds due.
_NOTHING, _FLUSH, _CHECKPOINT = range(3)
_ROUNDED = 1e-3  # relatively: how far the step of rounded times may move as more are added


def _same(old: Any, new: Any) -> bool:
    """Steps that come from coordinates move by round-off as a store grows."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=ROUND_OFF)
    return bool(old == new)


def _differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for key, value in new.items():
        if key == "library" and ("equations" in old[key]) != ("equations" in value):
            yield "the library was of another kind: one for all equations, or one for each"
        elif key == "library":
            yield from (f"the library's {text}" for text in _differences(old[key], value))
        elif key == "places" and not _same(old.get(key), value):
            yield "the coordinates of a stretched axis differ"
        elif key in old and not _same(old[key], value):
            was, now = ("the default" if v is None else v for v in (old[key], value))
            yield f"{key} was {was} and is now {now}"


class Recorder:
    """Every method is collective; the first rank does the writing.

    It is a context manager. A run that is stopped within it, by a signal or a full disk, stays to
    be resumed. One that fails in any other way gives the store back to the run that it replaced.
    """

    def __init__(
        self,
        path: Path,
        stream: Stream,
        feed: Feed,
        resume: bool,
        overwrite: bool,
        every: float | None,
        inputs: Callable[[], list[Path]],
    ) -> None:
        """`inputs` lists the files that have been read."""
        self._inputs = inputs
        self._is_unwritable = False
        self.path, self._stream, self._feed, self._every = path, stream, feed, every
        self._pending: list[Estimate] = []
        self._store: RunStore | None = None
        self._flushed = time.monotonic()
        self._due = self._flushed + (every or 0)
        with self._writing():
            if stream.group.rank == 0:
                self._store = RunStore(path, resume, overwrite)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._stream.group.together():
            try:
                yield
            except OSError as error:
                self._is_unwritable = True
                raise InputError(
                    f"cannot write {self.path}: {error.strerror or error}. Make room or check the "
                    "permissions, then run again with resume (--resume)"
                ) from error

    def resume(self) -> None:
        """Load the checkpoint, if there is one, and if it is of these data and settings."""
        stream, store, grid = self._stream, self._store, self._feed.grid
        saved = stream.group.broadcast(store and store.saved)
        if saved is None:
            return
        with stream.group.together():
            was = saved["settings"] | {key: saved[key] for key in grid}
            now = grid | stream.settings.decisive()
            # The mean of uneven steps changes as the data grow. The run keeps the step that it had.
            # So, by a little, does the step of times that were rounded. The times are compared.
            is_timed = bool(grid) and "times" in saved["fingerprint"]
            is_near = is_timed and math.isclose(was["dt"], now["dt"], rel_tol=_ROUNDED)
            if now.pop("is_uneven") or saved["clock"]["is_uneven"] or is_near:
                del now["dt"]
            changes = list(_differences(was, now))
            count = saved["clock"]["count"]
            if not changes:
                change = self._feed.difference(saved["fingerprint"], count)
                changes = [change] if change else []
            if changes:
                raise InputError(
                    f"cannot resume {self.path}: {'; '.join(changes)}. Repeat the data and "
                    "settings of that run, start afresh with overwrite (--overwrite) in place of "
                    "resume, or choose another out (--out)"
                )
        resume(stream, saved)
        if store:
            store.rows, store.saved = saved["rows"], None
        if stream.estimate:  # the end of the run that made the checkpoint may have revised it
            self._pending = [stream.estimate]
            if store:
                store.rows -= 1

    def add(self, estimates: list[Estimate]) -> None:
        self._pending += estimates
        now = time.monotonic()
        full = len(self._pending) >= _FLUSH_ROWS or now > self._flushed + _FLUSH_SECONDS
        duty = _FLUSH if full else _NOTHING
        if now >= self._due:
            duty = _CHECKPOINT
        duty = self._stream.group.most(duty)
        if duty == _CHECKPOINT:
            self.checkpoint()
        elif duty == _FLUSH:
            self.flush()

    def _write(self, context: Context, described: dict[str, Any]) -> None:
        """The pending rows, and the attributes that have been `described`."""
        with self._writing():
            if self._store:
                self._store.append(self._pending, context, described)
        self._pending = []

    def flush(self) -> None:
        """Whoever reads the store from now until `conclude` is told that the run is unfinished."""
        if self._pending:
            context, feed = self._pending[-1]._context, self._feed
            described = attributes(context, feed.description)
            self._write(context, mark_unfinished(described, self._stream.count, feed.total))
        self._flushed = time.monotonic()

    def conclude(
        self, estimates: list[Estimate], context: Context, revised: bool, pictures: Any
    ) -> None:
        """`context` is the last word on warnings. `revised` says that the first of the estimates
        replaces the last one written. Earlier `pictures` stay, unless there are new ones."""
        if self._store and revised:
            self._store.rows -= 1
        self._pending += estimates
        self._write(context, attributes(context, self._feed.description, pictures))

    def keep_evidence(self, evidence: dict[str, Any] | None) -> None:
        with self._writing():
            if self._store and evidence:
                self._store.keep_evidence(evidence)

    def checkpoint(self) -> None:
        stream, start = self._stream, time.monotonic()
        self.flush()
        # Copies of raw snapshots differ between ranks; a run stopped among them goes further back.
        has_copies = any(each.sample and not each.sample.reducer for each in stream.passes)
        if not stream.count or (stream.group.comm and has_copies):
            return
        with self._writing():
            if self._store:
                self._store.note_inputs(self._inputs())
                marks = self._feed.fingerprint(stream.count)
                self._store.checkpoint(state_of(stream) | {"fingerprint": marks})
        now = time.monotonic()
        usual = max(_CHECKPOINT_SECONDS, (now - start) / _CHECKPOINT_COST)
        self._due = now + (usual if self._every is None else self._every)

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self._store:
            self._store.close(has_failed=isinstance(error, Exception) and not self._is_unwritable)
