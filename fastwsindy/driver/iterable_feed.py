"""Snapshots from iterables: one for each run."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from ..findings import Finding
from ..streaming.identifier import Identifier
from .feeds import Steps, digest


class IterableFeed:
    def __init__(self, runs: Sequence[Iterable[Any]], remember: bool) -> None:
        """With `remember`, each snapshot is digested, for `fingerprint`."""
        self._snapshots = ((i == 0, snapshot) for run in runs for i, snapshot in enumerate(run))
        self._remember = remember
        self.description = "an iterable of snapshots" + f" for each of {len(runs)} runs" * (
            len(runs) > 1
        )
        self.total: int | None = None
        self.time_is_assumed = self.is_on_the_globe = False
        self.grid: dict[str, Any] = {}
        self.slow_reading: dict[str, Any] = {}
        self.reading: dict[str, Any] = {}
        self._count, self._first, self._last = 0, "", ""

    def _note(self, snapshot: Any) -> None:
        self._count += 1
        if self._remember:
            self._last = digest(snapshot.values() if isinstance(snapshot, Mapping) else [snapshot])
            self._first = self._first or self._last

    def steps(self, identifier: Identifier) -> Steps:
        while True:
            with identifier.group.together():
                taken = list(islice(self._snapshots, 1))
            if identifier.group.most(not taken):
                return
            starts_run, snapshot = taken[0]
            if starts_run:
                identifier.new_run()
            estimates = identifier.take(snapshot, None)
            self._note(snapshot)
            yield estimates

    def fingerprint(self, count: int) -> list[str]:
        for _, snapshot in islice(self._snapshots, count - self._count):
            self._note(snapshot)
        return [self._first, self._last] if count == self._count else []

    def doubts(self) -> list[Finding]:
        return []
