"""Snapshots from iterables: one for each run."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from ..findings import Finding
from ..streaming.stream import Stream
from .feeds import Snapshots
from .fingerprints import Fingerprint, digest, other_snapshot


class IterableFeed:
    def __init__(self, runs: Sequence[Iterable[Any]], remember: bool) -> None:
        """With `remember`, each snapshot is digested, for `fingerprint`. A run that resumes must
        pass over them anyway, so all are compared."""
        self._snapshots = ((i == 0, snapshot) for run in runs for i, snapshot in enumerate(run))
        self._remember = remember
        self.description = "an iterable of snapshots"
        if len(runs) > 1:
            self.description += f" for each of {len(runs)} runs"
        self.total: int | None = None
        self.time_is_assumed = self.is_on_the_globe = False
        self.grid: dict[str, Any] = {}
        self.slow_reading: dict[str, Any] = {}
        self.reading: dict[str, Any] = {}
        self._count = 0
        self._first = self._last = ""  # digests of the first snapshot and of the latest
        self._chain = ""  # a digest of all snapshots so far, with their names and the runs' starts
        self._before = self._last, self._chain

    def _note(self, starts_run: bool, snapshot: Any) -> None:
        self._count += 1
        self._before = self._last, self._chain
        if self._remember:
            named = snapshot if isinstance(snapshot, Mapping) else {"": snapshot}
            self._last = digest(named.values())
            self._first = self._first or self._last
            link = repr((self._chain, starts_run, list(map(str, named)), self._last))
            self._chain = hashlib.sha256(link.encode()).hexdigest()

    def snapshots(self, stream: Stream) -> Snapshots:
        while True:
            with stream.group.together():
                taken = list(islice(self._snapshots, 1))
            if stream.group.most(not taken):
                return
            starts_run, snapshot = taken[0]
            if starts_run:
                stream.new_run()
            stamped = stream.read(snapshot, None)
            self._note(starts_run, snapshot)
            yield stamped

    def fingerprint(self, count: int) -> Fingerprint:
        """The snapshot that was read last may have been refused."""
        last, chain = (self._last, self._chain) if count == self._count else self._before
        return {"samples": [[0, self._first], [count - 1, last]], "chain": chain}

    def difference(self, saved: Fingerprint, count: int) -> str | None:
        """This takes the first `count` snapshots, so that `snapshots` goes on from the next."""
        for starts_run, snapshot in islice(self._snapshots, count):
            self._note(starts_run, snapshot)
        samples = dict(saved["samples"])
        if samples.get(0) != self._first:
            return other_snapshot(0)
        if self._count < count or samples.get(count - 1) != self._last:
            return other_snapshot(count - 1)
        if saved.get("chain", self._chain) != self._chain:
            return f"some of the first {count} snapshots have other values or names"
        return None

    def doubts(self) -> list[Finding]:
        return []
