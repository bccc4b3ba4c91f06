"""When each snapshot was taken, and where time has gaps."""

import math
from numbers import Real
from typing import Any

from ..errors import InputError
from ..settings import Settings

_JITTER = 0.05  # of a time step: by how much a given time may miss the even grid
_LONGEST_STEP = 256  # of dt, among uneven times: it would all be filled with windows
_FEW = 8  # unused snapshots in a row; fewer are the ordinary cost of a gap or two


class Clock:
    """Counts the snapshots, and notices those that gaps keep out of every window.

    A *stretch* runs from one gap to the next. One shorter than the window gives no estimate. That
    happens to all of them when a solver's output interval doubles.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.count = 0
        self.anchor = [0.0, 0]  # the last time that was given, and the count then
        self.stretch = 0  # snapshots in the present stretch
        self.unused, self.since = 0, 0.0  # in the short stretches just before it, and from when
        self.worst = [0, 0.0]  # the longest such series, as [unused, since]
        # Runs are laid end to end in time. `lead` is that time less the present run's own.
        self.runs, self.lead, self.is_new_run = 1, 0.0, False

    def read(self, time: Any) -> tuple[float, bool]:
        """The next snapshot's time, and whether a gap precedes it. None means `dt` after the last.

        This changes nothing, so that a snapshot can still be refused.
        """
        dt = self._settings.dt
        due = self.anchor[0] + (self.count - self.anchor[1]) * dt
        if time is None:
            return due, self.is_new_run
        if not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"time must be a number in the units of dt, not {time!r}")
        if self.is_new_run:
            return due, True
        time = float(time) + self.lead
        steps_late = (time - due) / dt if self.count else 0.0
        if self._settings.is_uneven and (not self.count or time > self.anchor[0]):
            return float(time), steps_late > _LONGEST_STEP
        if steps_late < 0.5 and abs(steps_late) > _JITTER:
            raise InputError(
                f"the snapshot at time {time - self.lead:.9g} does not follow the one at "
                f"{due - dt - self.lead:.9g} by dt = {dt:.9g}; snapshots must come in order, "
                "evenly spaced but for gaps. Before another run, call new_run()"
            )
        return float(time), steps_late >= 0.5

    def own_time(self, now: float, given: float | None) -> float:
        """The next snapshot's time within its run. `now` is what `read` made of `given`."""
        return float(given or 0.0) if self.is_new_run else now - self.lead

    def tick(self, now: float, given: float | None) -> None:
        """Count a snapshot that was taken."""
        if self.is_new_run:
            self.lead = now - self.own_time(now, given)
            self.runs, self.is_new_run = self.runs + 1, False
        if given is not None:
            self.anchor = [now, self.count]
        self.stretch += 1
        self.count += 1

    def note_gap(self, time: float, memory: int) -> None:
        """The present stretch ends, and the next begins at `time`. A window needs `memory`."""
        if self.stretch < memory:
            self.unused += self.stretch
        else:
            self.unused, self.since = 0, time
        if self.unused > max(self.worst[0], self.stretch):
            self.worst = [self.unused, self.since]
        self.stretch = 0

    def doubts(self) -> list[str]:
        count, since = self.worst
        message = (
            f"at least {count} snapshots from t = {since:.6g} on gave no estimate: the interval "
            "between them is longer than dt, so each counts as a gap. If the output interval "
            "changed, read each part on its own (--select)"
        )
        if self.runs > 1:
            message = (
                f"at least {count} snapshots from t = {since:.6g} on gave no estimate: their runs "
                "are shorter than the window; give a shorter one (--memory)"
            )
        return [message] if count >= _FEW else []
