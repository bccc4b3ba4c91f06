"""Decides when a stream's doubts become warnings: once they have lasted, and once each."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..constants import PATIENCE, PATIENCE_FOR_DATA
from ..findings import Finding, Kind


def _patience(doubt: Finding, memory: int) -> int:
    """For how many windows it must hold."""
    if doubt.kind in (Kind.UPSET, Kind.MISFIT):  # so looks a true change, until it has passed
        return PATIENCE // 2 + 2 * memory
    needs_data = doubt.kind in (Kind.AMBIGUOUS, Kind.EMPTY, Kind.BORDERLINE)
    return PATIENCE_FOR_DATA if needs_data else PATIENCE


class Announcer:
    def __init__(self) -> None:
        self.ages: dict[str, int] = {}  # by topic, for how many windows it has held
        self._announced: list[str] = []  # topics

    def lasting(self, doubts: Sequence[Finding], windows: int, memory: int) -> list[Finding]:
        """Those that are due, now that `doubts` hold after so many more `windows`."""
        self.ages = {own.topic: self.ages.get(own.topic, 0) + windows for own in doubts}
        return self.once(own for own in doubts if self.ages[own.topic] >= _patience(own, memory))

    def once(self, doubts: Iterable[Finding]) -> list[Finding]:
        """Those whose topic has not been announced before."""
        new = [doubt for doubt in doubts if doubt.topic not in self._announced]
        self._announced += [doubt.topic for doubt in new]
        return new

    def record(self) -> dict[str, Any]:
        return {"ages": list(self.ages.items()), "announced": self._announced}

    def restore(self, record: dict[str, Any]) -> None:
        self.ages, self._announced = dict(record["ages"]), record["announced"]
