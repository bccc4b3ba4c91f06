"""Carries the integrals of unevenly timed snapshots onto even times, in place of the `Bridge`.

The snapshots themselves are not interpolated, so their powers are corrected for the noise that they
really have. With I(t) the piecewise polynomial through their integrals, even time T gets

    I_T = integral of K((t - T) / dt) I(t) dt / dt = sum over snapshots i of  a_i I_i,

where K is the kernel of cubic interpolation. That is one convolution for all channels, so it leaves
the equation as it is. Where snapshots are dense it averages them all, and none is wasted.

A window then holds `gain` times the noise that one snapshot every dt would leave in it. With q_i
the weight of snapshot i summed over all T, which is about its share of time over dt,

    gain = sum over i of  a_i q_i.
"""

from collections.abc import Iterable

import numpy as np

from ..runtime.arrays import Array
from ..runtime.interpolation import choose_nodes, gauss_points, spread
from .bridge import LONGEST_RUN
from .reducer import Snapshot

_NODES = 6
_SPARE = 5  # snapshots on each side of K's support, among which the nodes are chosen
_BREAKS = np.arange(-2.0, 3.0)  # of K


def _kernel(s: Array) -> Array:
    s = np.abs(s)
    return np.where(s < 1, (1 - s**2) * (2 - s) / 2, (1 - s) * (2 - s) * (3 - s) / 6 * (s < 2))


class Resampler:
    """Attributes:
    waiting: the good snapshots that are still needed.
    due: the next even time; None until a stretch without gaps has begun.
    skipped: bad frames since the last good one. A few only make a longer step.
    gain: of the latest even time.
    """

    takes_all = True

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self.waiting: list[Snapshot] = []
        self.due: float | None = None
        self.is_broken, self.skipped, self.gain = False, 0, 1.0

    def add(self, snapshot: Snapshot) -> None:
        self.skipped = self.skipped + 1 if snapshot.is_bad else 0
        self.is_broken |= snapshot.after_gap or self.skipped > LONGEST_RUN
        if not snapshot.is_bad:
            self.waiting.append(snapshot._replace(after_gap=self.is_broken, samples=None).copy())
            self.is_broken = False

    def release(self, is_last: bool = False) -> Snapshot | None:
        """The next even time's snapshot, if all that it needs has come."""
        while self.waiting:
            head = self.waiting[0]
            end = next((i for i, s in enumerate(self.waiting) if i and s.after_gap), None)
            due = head.time + _BREAKS[-1] * self._dt if self.due is None else self.due
            places = (np.array([s.time for s in self.waiting[:end]]) - due) / self._dt
            beyond = int(np.sum(places >= _BREAKS[-1] - 1e-9))
            if beyond > (0 if end or is_last else _SPARE):
                integrals = self._integrals(places[: places.size - beyond + 1 + _SPARE])
                is_first, self.due = self.due is None, due + self._dt
                del self.waiting[: max(int(np.sum(places <= _BREAKS[1])) - 1 - _SPARE, 0)]
                starts_run = is_first and head.starts_run
                return Snapshot(due, is_first, integrals=integrals, starts_run=starts_run)
            if not end:
                return None
            self.waiting, self.due = self.waiting[end:], None
        return None

    def _integrals(self, places: Array) -> Array:
        """`places` are the times of the first snapshots that wait, in steps from the even time."""
        breaks = np.union1d(places[[0, -1]], _BREAKS.clip(places[0], places[-1]))
        at, shares = gauss_points(places, breaks, _NODES - 1)
        amounts = np.array([_kernel(at) * shares, shares])
        _, (weights, totals) = spread(places, choose_nodes(places, _NODES), at, amounts)
        self.gain = float(np.abs(weights @ totals))
        integrals = np.zeros_like(self.waiting[0].integrals)
        for weight, snapshot in zip(weights.tolist(), self.waiting, strict=False):
            if weight:  # a snapshot that has no part in it may hold NaN
                integrals += weight * snapshot.integrals
        return integrals


def resampled(snapshots: Iterable[Snapshot], dt: float) -> list[Snapshot]:
    """All that a whole record of reduced snapshots gives."""
    resampler = Resampler(dt)
    for snapshot in snapshots:
        resampler.add(snapshot)
    return list(iter(lambda: resampler.release(is_last=True), None))
