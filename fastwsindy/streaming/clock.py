"""When each snapshot was taken, and where time has gaps."""

import math
from numbers import Real
from typing import Any

from ..constants import FEW_SNAPSHOTS, JITTER, LONGEST_STEP
from ..errors import InputError
from ..findings import Cause, Finding
from ..settings import Settings


class Clock:
    """Counts the snapshots, and notices those that gaps keep out of every window.

    A *stretch* runs from one gap to the next. One shorter than the window gives no estimate. That
    happens to all of them when a solver's output interval doubles.
    """

    def __init__(self, settings: Settings) -> None:
        self._dt = settings.dt
        self.is_uneven = settings.is_uneven  # a source that grows may turn so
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
        dt = self._dt
        due = self.anchor[0] + (self.count - self.anchor[1]) * dt
        if time is None:
            return due, self.is_new_run
        if not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"time must be a number in the units of dt, not {time!r}")
        if self.is_new_run:
            return due, True
        time = float(time) + self.lead
        steps_late = (time - due) / dt if self.count else 0.0
        if self.is_uneven and (not self.count or time > self.anchor[0]):
            return float(time), steps_late > LONGEST_STEP
        if steps_late < 0.5 and abs(steps_late) > JITTER:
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

    def doubts(self) -> list[Finding]:
        count, since = self.worst
        cause = Cause.SHORT_RUNS if self.runs > 1 else Cause.LONG_STEPS
        return [cause.finding(count=count, since=since)] if count >= FEW_SNAPSHOTS else []

    def record(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "anchor": self.anchor,
            "is_uneven": self.is_uneven,
            "stretch": self.stretch,
            "unused": self.unused,
            "since": self.since,
            "worst": self.worst,
            "runs": self.runs,
            "lead": self.lead,
            "is_new_run": self.is_new_run,
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.count, self.anchor, self.is_uneven = (
            record["count"],
            record["anchor"],
            record["is_uneven"],
        )
        self.stretch, self.unused = record["stretch"], record["unused"]
        self.since, self.worst = record["since"], record["worst"]
        self.runs, self.lead, self.is_new_run = record["runs"], record["lead"], record["is_new_run"]
