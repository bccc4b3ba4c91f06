"""Finds where an input steps, as a controller's does, so that the windows there can be left out.

An input is sampled at the snapshots, and the weights in time take a step between two of them to
lie halfway. It may lie anywhere, and is most often at one end. A term with the input is then wrong
by up to half of theta(t) times the step. That error is the same at every query, so it does not
average out as noise does, and it falls on just the windows that tell `a*u` from `u`.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from ..findings import Cause, Finding
from ..noise.differences import SURE
from ..regression.shares import LEAST_SHARE, SOLVER_SHARE
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from .snapshot import Snapshot

_AROUND = 2  # changes on each side, which a step must stand out from


class InputSteps:
    """Attributes:
    recent: [time, the value of each input] for the last few snapshots.
    spans: [input]: its least and greatest value so far.
    steps: [from, to]: the times between which each lies, while a window may still reach it.
    crowded: the input that steps too often to leave windows between, and when it first did.
    """

    recent: Saved[list[list[float]]]
    spans: Saved[list[list[float]]]
    steps: Saved[list[list[float]]]
    crowded: Saved[list[Any]]

    def __init__(self, names: tuple[str, ...], theta: Array, dt: float) -> None:
        """`theta` is the test function in time."""
        self._names, self._window = names, theta.size * dt
        self._reach = np.count_nonzero(theta > LEAST_SHARE * theta.max()) / 2 * dt
        self.recent = []
        self.spans = [[np.inf, -np.inf] for _ in names]
        self.steps = []
        self.crowded = []

    def take(self, snapshot: Snapshot) -> bool:
        """True if there is a new doubt."""
        assert snapshot.scalars is not None
        if snapshot.after_gap:
            self.recent = []
        latest = [snapshot.time, *(snapshot.scalars[name] for name in self._names)]
        self.recent = [*self.recent[-2 * _AROUND - 1 :], latest]
        self.steps = [step for step in self.steps if step[1] > snapshot.time - 4 * self._window]
        times, *series = zip(*self.recent, strict=True)
        stepped = [
            self._steps(values, span) for values, span in zip(series, self.spans, strict=True)
        ]
        if not any(stepped):
            return False
        self.steps.append([times[-_AROUND - 2], times[-_AROUND - 1]])
        is_new = not self.crowded and self._is_crowded(len(self.steps) - 1)
        if is_new:
            self.crowded = [self._names[stepped.index(True)], self.steps[-1][0]]
        return is_new

    @staticmethod
    def _steps(values: tuple[float, ...], span: list[float]) -> bool:
        """Whether the change that lies `_AROUND` back is far more than those around it."""
        span[:] = min(span[0], values[-1]), max(span[1], values[-1])
        changes = [abs(after - before) for before, after in pairwise(values)]
        if len(changes) <= _AROUND:
            return False
        change = changes.pop(-_AROUND - 1)
        return change > max(SURE * max(changes), SOLVER_SHARE * (span[1] - span[0]))

    def _is_crowded(self, step: int) -> bool:
        """Whether it is the fourth within three windows."""
        return step >= 3 and self.steps[step][0] - self.steps[step - 3][0] < 3 * self._window

    def touches(self, centre: float) -> bool:
        """Whether the window about that time is to be left out."""
        return any(
            start - self._reach < centre < end + self._reach and not self._is_crowded(i)
            for i, (start, end) in enumerate(self.steps)
        )

    def doubts(self) -> list[Finding]:
        if not self.crowded:
            return []
        return [Cause.CROWDED_STEPS.finding(None, self.crowded[0], since=self.crowded[1])]
