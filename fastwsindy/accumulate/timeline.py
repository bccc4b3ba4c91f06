"""From reduced snapshots as they come to integrals at even times, which is what a window takes.

Integrals are smooth in time, and linear in the features. So between the good snapshots they are
taken to be I(t), the piecewise polynomial through the nearest (`runtime.interpolation`). The
snapshots themselves are not interpolated, so their powers are corrected for the noise that they
really have.

Where steps are even, only a bad frame needs that: it gets I at its time, and the frames after it
wait until it has. A longer run of bad frames becomes a gap. Where steps are uneven, each even time
T gets

    I_T = integral of K((t - T) / dt) I(t) dt / dt = sum over snapshots i of  a_i I_i,

where K is the kernel of cubic interpolation. That is one convolution for all channels, so it leaves
the equation as it is. Where snapshots are dense it averages them all, and none is wasted. A window
then holds `gain` times the noise that one snapshot every dt would leave in it. With q_i the weight
of snapshot i summed over all T, which is about its share of time over dt,

    gain = sum over i of  a_i q_i.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..noise.offsets import OffsetFilter
from ..runtime.arrays import Array
from ..runtime.interpolation import choose_nodes, gauss_points, spread
from ..runtime.precision import RESOLUTION
from ..runtime.serialise import Saved
from ..weakform.intervals import NEIGHBOURS
from ..weakform.stacking import Stacking
from .snapshot import Snapshot

# A longer run of missing points or of bad frames is a hole: a polynomial across it is a guess.
LONGEST_GAP = 2

_EACH_SIDE = NEIGHBOURS // 2
_SPARE = NEIGHBOURS - 1  # snapshots on each side of K's support, for the nodes to be chosen from
_BREAKS = np.arange(-2.0, 3.0)  # of K


def _kernel(s: Array) -> Array:
    s = np.abs(s)
    return np.where(s < 1, (1 - s**2) * (2 - s) / 2, (1 - s) * (2 - s) * (3 - s) / 6 * (s < 2))


def _sum(weights: Array, integrals: list[Array]) -> Array:
    """Shaped as the last. Those that the window gives back lack its padding."""
    total = np.zeros_like(integrals[-1])
    for weight, part in zip(weights.tolist(), integrals, strict=False):
        if weight:  # a snapshot that has no part in it may hold NaN
            total[..., : part.shape[-1]] += weight * part
    return total


class Timeline:
    """`recall(n)` gives the integrals of up to n even times that were passed on last, oldest first.
    A `stacking` is applied to each snapshot as it comes.

    Attributes:
        offsets: takes an offset per frame out of the integrals, if there is one.
        waiting: the good snapshots that are still needed.
        due: the next even time; None while nothing waits for one, and after a gap.
        skipped: bad frames since the last good one.
        is_broken: the next good snapshot follows a gap.
        is_uneven: as the snapshots so far were. A source that grows may turn so.
        anchor: if it is set, the first even time is a whole number of steps after it.
    """

    offsets: Saved[OffsetFilter | None]
    waiting: Saved[list[Snapshot]]
    due: Saved[float | None]
    skipped: Saved[int]
    is_broken: Saved[bool]
    is_uneven: Saved[bool]
    anchor: Saved[float | None]

    def __init__(
        self,
        dt: float,
        offsets: OffsetFilter | None,
        recall: Callable[[int], list[Array]],
        stacking: Stacking | None = None,
    ) -> None:
        self._stacking = stacking
        self._dt, self.offsets, self._recall = dt, offsets, recall
        self.waiting, self.due = [], None
        self.anchor = None
        self.skipped, self.is_broken, self.is_uneven = 0, False, False

    def prepared(self, snapshot: Snapshot) -> Snapshot:
        """A good one, less its offset and stacked. Its integrals are valid until the next call."""
        if self.offsets and not self.offsets.apply(snapshot.integrals):
            self.is_broken = True
        if self._stacking:
            return snapshot._replace(integrals=self._stacking(snapshot.integrals))
        return snapshot

    def take(self, snapshot: Snapshot) -> Iterable[Snapshot]:
        """The even times that this completes. Pass each on before asking for the next."""
        is_bad = snapshot.is_bad
        if (self.offsets or self._stacking) and not is_bad:
            snapshot = self.prepared(snapshot)
        if not (is_bad or snapshot.is_uneven or self.waiting or self.skipped or self.is_broken):
            return (snapshot,)
        if snapshot.is_uneven and not self.is_uneven:
            self.waiting, self.due, self.is_uneven = [], None, True
        self.skipped = self.skipped + 1 if is_bad else 0
        self.is_broken |= snapshot.after_gap or self.skipped > LONGEST_GAP
        if not is_bad:
            self.waiting.append(snapshot._replace(after_gap=self.is_broken, samples=None).copy())
            self.is_broken = False
        elif self.due is None and not (self.is_uneven or self.is_broken):
            self.due = snapshot.time
        return self.release()

    def release(self, is_last: bool = False) -> Iterator[Snapshot]:
        """The even times for which all has come that they need, or all that ever will."""
        while self.waiting:
            first = int(self.due is None)  # a stretch that has yet to begin may follow a gap
            gaps = (i for i, held in enumerate(self.waiting) if i >= first and held.after_gap)
            end = next(gaps, None)
            make = self._resampled if self.is_uneven else self._bridged
            if even := make(self.waiting[:end], is_whole=is_last or end is not None):
                yield even
            elif end is None:
                return
            else:
                self.waiting, self.due = self.waiting[end:], None

    def _places(self, stretch: list[Snapshot], time: float) -> Array:
        """The snapshots' times, in steps from an even one."""
        return (np.array([snapshot.time for snapshot in stretch]) - time) / self._dt

    def _first_even_time(self, start: float) -> float:
        """Of uneven snapshots that begin at `start`. K must lie within them."""
        if self.anchor is not None:
            start = (
                self.anchor + math.ceil((start - self.anchor) / self._dt - RESOLUTION) * self._dt
            )
        return float(start + _BREAKS[-1] * self._dt)

    def _bridged(self, stretch: list[Snapshot], is_whole: bool) -> Snapshot | None:
        """The next even time of even steps. `is_whole` says that no more of the stretch comes."""
        if not stretch:
            return None
        due = stretch[0].time if self.due is None else self.due
        places = np.rint(self._places(stretch, due))
        if places[0] > 0 and (past := self._recall(_EACH_SIDE)):
            if len(stretch) < _EACH_SIDE and not is_whole:
                return None
            places = np.append(np.arange(-len(past), 0), places)
            known = [*past, *(snapshot.integrals for snapshot in stretch)]
            nodes = choose_nodes(places, NEIGHBOURS)
            first, (weights,) = spread(places, nodes, np.zeros(1), np.ones((1, 1)))
            even = Snapshot(due, False, integrals=_sum(weights, known[first:]), run=stretch[0].run)
        else:  # a good frame; bad ones with none before them are left out
            even = self.waiting.pop(0)
        self.due = even.time + self._dt if self.waiting or self.skipped else None
        return even

    def _resampled(self, stretch: list[Snapshot], is_whole: bool) -> Snapshot | None:
        """The same, of uneven steps."""
        is_first = self.due is None
        due = self._first_even_time(stretch[0].time) if self.due is None else self.due
        places = self._places(stretch, due)
        beyond = int(np.sum(places >= _BREAKS[-1] - RESOLUTION))
        if beyond <= (0 if is_whole else _SPARE):
            return None
        places = places[: places.size - beyond + 1 + _SPARE]
        breaks = np.union1d(places[[0, -1]], _BREAKS.clip(places[0], places[-1]))
        at, shares = gauss_points(places, breaks, NEIGHBOURS - 1)
        amounts = np.array([_kernel(at) * shares, shares])
        first, (weights, totals) = spread(places, choose_nodes(places, NEIGHBOURS), at, amounts)
        integrals = _sum(weights, [snapshot.integrals for snapshot in stretch[first:]])
        self.waiting[0] = stretch[0]._replace(after_gap=False)
        del self.waiting[: max(int(np.sum(places <= _BREAKS[1])) - 1 - _SPARE, 0)]
        self.due, self.anchor = due + self._dt, None
        return Snapshot(
            due,
            is_first,
            integrals=integrals,
            starts_run=is_first and stretch[0].starts_run,
            run=stretch[0].run,
            gain=float(np.abs(weights @ totals)),
        )


def at_even_times(
    snapshots: Iterable[Snapshot], dt: float, offsets: OffsetFilter | None = None
) -> list[Snapshot]:
    """All that a whole record of reduced snapshots gives."""
    even: list[Snapshot] = []

    def recall(count: int) -> list[Array]:
        start = max((i for i, snapshot in enumerate(even) if snapshot.after_gap), default=0)
        return [snapshot.integrals for snapshot in even[start:][-count:]]

    timeline = Timeline(dt, offsets, recall)
    for snapshot in snapshots:
        even.extend(timeline.take(snapshot))
    even.extend(timeline.release(is_last=True))
    return even
