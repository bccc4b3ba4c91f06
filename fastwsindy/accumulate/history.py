"""What a stream's earlier selections have left in its evidence.

A stream keeps a bounded number of blocks, so old ones merge, and no longer show each change. Two
things make up for that. The last fit *guides* the merging, and a log keeps the changes that have
been told. Evidence that was only summed has neither.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..results.estimate import Event
from ..runtime.arrays import Array

Name = tuple[str, str]  # of a coefficient: its left-hand side and its term
Ranges = dict[str, dict[str, tuple[float, float]]]  # by left-hand side and term


class Guide(NamedTuple):
    """The last fit of one equation, by which blocks are compared and levelled."""

    terms: Array  # those that change, with any that are off now, and then the constant ones
    weights: Array  # [one of those]
    changing: int  # how many change
    scale: int
    correction: float  # the share of the noise's Gram matrix that is taken off
    present: Array  # the terms that are on now, the changing ones first


@dataclass(frozen=True)
class ChangeLog:
    """`select.change_log` brings it up to date. A *step* is a time over dt.

    Attributes:
        events, varying: as the estimates tell them.
        settled: the step before which all is final.
        final: the coefficients that changed before it, or so long ago that no fit can undo it.
        changing: those that change, by the last fit.
        reached: for both, the least and greatest value that any fit was sure of. A later one sees
            less, since the mean of a merged block misses a peak.
    """

    events: tuple[Event, ...] = ()
    varying: Ranges = field(default_factory=dict)
    settled: float = -math.inf
    final: frozenset[Name] = frozenset()
    changing: frozenset[Name] = frozenset()
    reached: dict[Name, tuple[float, float]] = field(default_factory=dict)

    def is_proven(self, name: Name) -> bool:
        """Whether it changed before the settled time, where the blocks may no longer show that."""
        return name in self.final and self.settled > -math.inf

    def reopened(self, start: float, dt: float) -> "ChangeLog":
        """The evidence is summed anew from the step `start`, without rows that may have imitated
        change. Only the events that it could not show again stay."""
        events = tuple(e for e in self.events if e.time / dt < max(start, self.settled))
        final = self.final | {(event.equation, event.term) for event in events}
        reached = {name: ends for name, ends in self.reached.items() if name in final}
        return replace(self, events=events, final=final, reached=reached)

    def among(self, names: set[Name]) -> "ChangeLog":
        """Of just these coefficients."""
        return ChangeLog(
            tuple(event for event in self.events if (event.equation, event.term) in names),
            {
                lhs: {term: ends for term, ends in terms.items() if (lhs, term) in names}
                for lhs, terms in self.varying.items()
            },
            self.settled,
            self.final & names,
            self.changing & names,
            {name: ends for name, ends in self.reached.items() if name in names},
        )
