"""Keeps a run's estimates in a store, with the checkpoints that let it resume."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.estimate import Context, Estimate
from ..storage.ownership import EVIDENCE
from ..storage.run_store import RunStore
from ..streaming.identifier import Identifier
from .feeds import Feed

_FLUSH_SECONDS, _FLUSH_ROWS = 2.0, 8192
_CHECKPOINT_SECONDS, _CHECKPOINT_COST = 10.0, 0.02


def _same(old: Any, new: Any) -> bool:
    """Steps that come from coordinates move by round-off as a store grows."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-6)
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
    """Every method is collective; the first rank does the writing."""

    def __init__(
        self,
        path: Path,
        identifier: Identifier,
        feed: Feed,
        resume: bool,
        overwrite: bool,
        every: float | None,
    ) -> None:
        self.path, self._identifier, self._feed, self._every = path, identifier, feed, every
        self._pending: list[Estimate] = []
        self._store: RunStore | None = None
        self._flushed = time.monotonic()
        self._due = self._flushed + (every or 0)
        with self._writing():
            if identifier.group.rank == 0:
                self._store = RunStore(path, resume, overwrite)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._identifier.group.together():
            try:
                yield
            except OSError as error:
                raise InputError(
                    f"cannot write {self.path}: {error.strerror or error}. Make room or check the "
                    "permissions, then run again with resume (--resume)"
                ) from error

    def resume(self) -> None:
        """Load the checkpoint, if there is one, and if it is of these data and settings."""
        identifier, store, grid = self._identifier, self._store, self._feed.grid
        saved = identifier.group.broadcast(store and store.saved)
        if saved is None:
            return
        with identifier.group.together():
            was = saved["settings"] | {key: saved[key] for key in grid}
            now = grid | identifier.settings.record()
            # The mean of uneven steps changes as the data grow. The run keeps the step that it had.
            if now.pop("is_uneven") or saved["clock"]["is_uneven"]:
                del now["dt"]
            changes = list(_differences(was, now))
            count = saved["clock"]["count"]
            if not changes and (marks := self._feed.fingerprint(count)) != saved["fingerprint"]:
                which = 0 if marks[:1] != saved["fingerprint"][:1] and marks else count - 1
                changes = [f"snapshot {which} of the data is missing or has other values"]
            if changes:
                raise InputError(
                    f"cannot resume {self.path}: {'; '.join(changes)}. Repeat the data and "
                    "settings of that run, or choose another out (--out)"
                )
        identifier.restore(saved)
        if store:
            store.rows, store.saved = saved["rows"], None
        if identifier.estimate:  # the end of the run that made the checkpoint may have revised it
            self._pending = [identifier.estimate]
            if store:
                store.rows -= 1

    def add(self, estimates: list[Estimate]) -> None:
        self._pending += estimates
        now = time.monotonic()
        full = len(self._pending) >= _FLUSH_ROWS or now > self._flushed + _FLUSH_SECONDS
        duty = self._identifier.group.most(2 if now >= self._due else int(full))
        if duty == 2:
            self.checkpoint()
        elif duty:
            self.flush()

    def flush(self, context: Context | None = None, pictures: Any = None) -> None:
        """Write the pending rows; `context` is the last word on warnings."""
        context = context or (self._pending[-1]._context if self._pending else None)
        with self._writing():
            if self._store and context:
                self._store.append(self._pending, context, self._feed.description, pictures)
        self._pending, self._flushed = [], time.monotonic()

    def conclude(
        self, estimates: list[Estimate], context: Context, revised: bool, pictures: Any
    ) -> None:
        """`revised` says that the first of the estimates replaces the last one written."""
        if self._store:
            self._store.rows -= revised
        self._pending += estimates
        self.flush(context, pictures)

    def keep_evidence(self, evidence: dict[str, Any] | None) -> Path:
        with self._writing():
            if self._store and evidence:
                self._store.keep_evidence(evidence)
        return self.path.absolute() / EVIDENCE

    def checkpoint(self) -> None:
        identifier, start = self._identifier, time.monotonic()
        self.flush()
        # Copies of raw snapshots differ between ranks; a run stopped among them goes further back.
        warmup = identifier.tuner and identifier.tuner.warmup
        if not identifier.count or (identifier.group.comm and warmup and not warmup.reducer):
            return
        with self._writing():
            if self._store:
                marks = self._feed.fingerprint(identifier.count)
                self._store.checkpoint(identifier.record() | {"fingerprint": marks})
        now = time.monotonic()
        usual = max(_CHECKPOINT_SECONDS, (now - start) / _CHECKPOINT_COST)
        self._due = now + (usual if self._every is None else self._every)

    def close(self) -> None:
        if self._store:
            self._store.close()
