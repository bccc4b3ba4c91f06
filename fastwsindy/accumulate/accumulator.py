"""What takes the windows of a pipeline."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from ..weakform.row_buffer import RowBuffer
from ..weakform.window import NO_COPY, Part, Window
from .evidence import Evidence, LatestWindow
from .mending_log import Faults


class Accumulator:
    """A subclass sums each window in `add`, and gives the sums in `result`.

    When `add` is called, `self._window.gram` is [G b]^T [G b] in grid units. Its columns are the
    library's terms and then each b. State that a checkpoint must hold is annotated `Saved`.

    Attributes:
        first_time, last_time: the centres of the first window that had a system, and of the latest.
        windows: how many have had one.
        run: the number of the run that the latest is in.
        buffer: the rows of its latest samples, if it keeps them.
        is_watched: whether estimates before the last are wanted. They can take most of the time.
    """

    first_time: Saved[float | None]
    last_time: Saved[float]
    windows: Saved[int]
    run: Saved[int]
    faults: Saved[Faults]
    buffer: Saved[RowBuffer | None]

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        self.plan, self._window, self._noise = plan, window, noise
        self.first_time, self.last_time, self.windows, self.run = None, 0.0, 0, 0
        self.faults, self.buffer, self.is_watched = Faults(), None, True

    @cached_property
    def _least(self) -> Part:
        """What to want of a window whose Gram matrix is not needed."""
        return self._window.part(np.array([len(self._window.gram) - 1]))

    def wants(self) -> tuple[Part | None, Array]:
        """For the next `Window.push`: which columns it needs, and where it wants them copied."""
        return None, NO_COPY

    def add(self, time: float) -> Estimate | None:
        """Take the window, whose centre is `time`. Only a tracker has an estimate to return."""
        raise NotImplementedError

    def interrupt(self) -> None:
        """In place of `add`, when the window has no system."""

    def skip(self, time: float) -> Estimate | None:
        """In place of `add`, when the window's system is not to be trusted."""
        self.interrupt()
        return None

    def note(self, faults: Faults) -> None:
        """What the stages before this one have found."""
        self.faults = faults

    def inherit(self, older: Any, first_time: float) -> None:
        """Start from the accumulator of an earlier plan. Our first window will have this time."""

    def take_over(self, older: Any) -> None:
        """We have nearly caught up with that one, and stand in its place from now on."""

    def expedite(self) -> None:
        """The next window is the sample's last, and the first that a stream's user sees."""

    def result(self) -> Any:
        """The sums, once the data have ended. None if there has been no window."""
        raise NotImplementedError

    def _evidence(self, latest: LatestWindow | None = None, **parts: Any) -> Evidence:
        """With what every kind of evidence has, and these `parts`."""
        window, noise = self._window, self._noise
        assert self.first_time is not None
        return Evidence(
            plan=self.plan,
            noise=noise.levels() if noise else None,
            faults=self.faults,
            first_time=self.first_time,
            last_time=self.last_time,
            windows=self.windows,
            latest=latest or LatestWindow(window.gram.copy(), window.usable, self._dropped()),
            shared_mixing=window.shared_mixing,
            **parts,
        )

    def _dropped(self) -> int:
        """The queries of the present window that touch missing data."""
        return (self._window.rows - self._window.usable) // self.plan.spec.features.height


Start = Callable[[Plan, Window, NoiseTracker | None], Accumulator]
