"""Carries the window across a bad frame or two, which would otherwise void a window's length.

Integrals are smooth in time, and linear in the features. So those of a bad frame are replaced by
Lagrange's polynomial through the three snapshots before it and the three good ones after it. The
snapshots wait here until those have come. A longer run of bad frames becomes a gap in time.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.interpolation import lagrange
from ..weakform.window import Window
from .reducer import Snapshot

_EACH_SIDE = 3
LONGEST_RUN = 2


class Bridge:
    """Attributes:
    waiting: snapshots from a bad frame on. Those of bad frames have no integrals.
    is_broken: frames were dropped, so the next good one follows a gap.
    """

    takes_all = False  # a good snapshot goes past it, unless others are waiting

    def __init__(self, window: Window) -> None:
        self._window = window
        self.waiting: list[Snapshot] = []
        self.is_broken = False

    def add(self, snapshot: Snapshot) -> None:
        integrals = None if snapshot.is_bad else snapshot.integrals.copy()
        self.waiting.append(snapshot._replace(integrals=integrals, samples=None))

    def release(self, is_last: bool = False) -> Snapshot | None:
        """The next snapshot that is ready. It must reach the window before this is called again."""
        while self.waiting:
            head = self.waiting[0]
            if not head.is_bad:
                self.waiting.pop(0)
                after_gap, self.is_broken = head.after_gap or self.is_broken, False
                return head._replace(after_gap=after_gap)
            good, is_cut = self._good_ahead()
            can_start = self._window.filled >= 2 and not (self.is_broken or head.after_gap)
            if can_start and len(good) < _EACH_SIDE and not (is_cut or is_last):
                return None
            if can_start and len(good) >= 2:
                integrals = self._interpolate(good)
                return self.waiting.pop(0)._replace(integrals=integrals)
            self.waiting.pop(0)
            self.is_broken = True
        return None

    def _good_ahead(self) -> tuple[list[int], bool]:
        """The places of the next good snapshots, and whether no more can be of use."""
        good: list[int] = []
        for place, snapshot in enumerate(self.waiting):
            if place and snapshot.after_gap:
                return good, True
            if not snapshot.is_bad:
                good.append(place)
            elif place - (good[-1] if good else -1) > LONGEST_RUN:
                return good, True
        return good[:_EACH_SIDE], False

    def _interpolate(self, good: list[int]) -> Array:
        past = self._window.newest(_EACH_SIDE)
        future = [self.waiting[place].integrals for place in good]
        offsets, queries = np.array([*range(-len(past), 0), *good], float), self._window.rows
        weights = lagrange(offsets, np.zeros(1))[0]
        integrals = np.zeros_like(future[0])
        for weight, known in zip(weights, [*past, *future], strict=True):
            integrals[:, :queries] += weight * known[:, :queries]
        return integrals
