"""Decides when a stream's doubts become warnings: once they have lasted, and once each."""

from collections.abc import Iterable, Sequence

from ..findings import Finding, Kind
from ..runtime.serialise import Saved

# A stream warns of a doubt that has held for so many windows, about one window's length.
PATIENCE = 16
# It waits longer if more data may dispel the doubt.
PATIENCE_FOR_DATA = 4 * PATIENCE


def _patience(doubt: Finding, memory: int) -> int:
    """For how many windows it must hold."""
    if doubt.kind in (Kind.UPSET, Kind.MISFIT):  # a true change looks like these until it is past
        return PATIENCE // 2 + 2 * memory
    needs_data = doubt.kind in (Kind.AMBIGUOUS, Kind.EMPTY, Kind.BORDERLINE)
    return PATIENCE_FOR_DATA if needs_data else PATIENCE


class Announcer:
    ages: Saved[dict[str, int]]  # by topic, for how many windows it has held
    _announced: Saved[list[str]]  # topics

    def __init__(self) -> None:
        self.ages, self._announced = {}, []

    def lasting(self, doubts: Sequence[Finding], windows: int, memory: int) -> list[Finding]:
        """Those that are due, now that `doubts` hold after so many more `windows`."""
        self.ages = {doubt.topic: self.ages.get(doubt.topic, 0) + windows for doubt in doubts}
        return self.once(
            doubt for doubt in doubts if self.ages[doubt.topic] >= _patience(doubt, memory)
        )

    def once(self, doubts: Iterable[Finding]) -> list[Finding]:
        """Those whose topic has not been announced before."""
        new = [doubt for doubt in doubts if doubt.topic not in self._announced]
        self._announced += [doubt.topic for doubt in new]
        return new
