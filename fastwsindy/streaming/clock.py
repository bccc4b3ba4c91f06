"""When each snapshot was taken, and where time has gaps."""

import math
from numbers import Real
from typing import Any

from ..errors import InputError
from ..findings import Cause, Finding
from ..runtime.serialise import Saved
from ..settings import Settings

# A time may miss the even grid by this share of a step, as rounded ones do.
JITTER = 0.05
# An uneven step that is late by more than so many dt is a gap, or it would be filled with windows.
LONGEST_STEP = 256
# The mean step may differ from dt by this share, which is then the coefficients' error too.
_MOST_DRIFT = 0.002
# It is a doubt if gaps leave so many snapshots in a row unused: more than a gap or two cost.
_MANY_UNUSED = 8


class Clock:
    """Counts the snapshots, and notices those that gaps keep out of every window.

    A *stretch* runs from one gap to the next. One shorter than the window gives no estimate. That
    happens to all of them when a solver's output interval doubles.
    """

    count: Saved[int]
    anchor: Saved[tuple[float, int]]  # the last time that was given, and the count then
    is_uneven: Saved[bool]  # a source that grows may turn so
    stretch: Saved[int]  # snapshots in the present stretch
    unused: Saved[int]  # in the short stretches just before it
    since: Saved[float]  # and from when
    worst: Saved[tuple[int, float]]  # the longest such series, as (unused, since)
    runs: Saved[int]
    lead: Saved[float]  # runs are laid end to end; this is that time less the present run's own
    is_new_run: Saved[bool]
    # Each step may miss dt by a little, but that must not add up. `lap` is the time and the count
    # that it is measured from, and `drift` the step and the time at which it first did.
    lap: Saved[tuple[float, int] | None]
    drift: Saved[tuple[float, float] | None]

    def __init__(self, settings: Settings) -> None:
        self._dt, self.is_uneven = settings.dt, settings.is_uneven
        self.count = self.stretch = self.unused = 0
        self.anchor = 0.0, 0
        self.since = self.lead = 0.0
        self.worst = 0, 0.0
        self.runs = 1
        self.is_new_run = False
        self.lap = self.drift = None

    @property
    def time(self) -> float | None:
        """The last snapshot's, within its run."""
        last = self.anchor[0] + (self.count - 1 - self.anchor[1]) * self._dt
        return last - self.lead if self.count else None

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
        if self.is_uneven and (not self.count or time - self.lead > (self.time or 0.0)):
            return float(time), steps_late > LONGEST_STEP
        if self.is_uneven or (steps_late < 0.5 and abs(steps_late) > JITTER):
            by = ""
            if steps_late > -1:
                by = f" by dt = {dt:.9g}; for steps that vary, give uneven=True"
            raise InputError(
                f"the snapshot at time {time - self.lead:.9g} does not follow the one at "
                f"{self.time:.9g}{by}. Snapshots must come in order; before another run, call "
                "new_run()"
            )
        return float(time), steps_late >= 0.5

    def time_in_run(self, now: float, given: float | None) -> float:
        """The next snapshot's time within its run. `now` is what `read` made of `given`."""
        return float(given or 0.0) if self.is_new_run else now - self.lead

    def advance(self, now: float, given: float | None, after_gap: bool = False) -> None:
        """Count a snapshot that was taken."""
        if self.is_new_run:
            self.lead = now - self.time_in_run(now, given)
            self.runs, self.is_new_run = self.runs + 1, False
        if given is not None:
            self.anchor = now, self.count
            self._measure_drift(now, after_gap)
        elif after_gap:
            self.lap = None
        self.stretch += 1
        self.count += 1

    def _measure_drift(self, now: float, after_gap: bool) -> None:
        if self.lap and not (after_gap or self.is_uneven):
            steps = self.count - self.lap[1]
            ahead = (now - self.lap[0]) / self._dt - steps
            if abs(ahead) < 0.5:
                return
            if abs(ahead) > _MOST_DRIFT * steps and not self.drift:
                self.drift = (now - self.lap[0]) / steps, self.lap[0]
        self.lap = now, self.count

    def note_gap(self, time: float, memory: int) -> None:
        """The present stretch ends, and the next begins at `time`. A window needs `memory`."""
        if self.stretch < memory:
            self.unused += self.stretch
        else:
            self.unused, self.since = 0, time
        if self.unused > max(self.worst[0], self.stretch):
            self.worst = self.unused, self.since
        self.stretch = 0

    def drifting(self) -> list[Finding]:
        """The doubt that applies to every estimate from then on."""
        if not self.drift:
            return []
        (step, since), dt = self.drift, self._dt
        return [
            Cause.DRIFTING_TIMES.finding(step=step, since=since, dt=dt, share=abs(step / dt - 1))
        ]

    def doubts(self) -> list[Finding]:
        count, since = self.worst
        cause = Cause.SHORT_RUNS if self.runs > 1 else Cause.LONG_STEPS
        return [cause.finding(count=count, since=since)] if count >= _MANY_UNUSED else []
