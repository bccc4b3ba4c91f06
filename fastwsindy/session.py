"""One pass over a stream of snapshots: the state behind `OnlineWSINDy` and `identify`."""

import math
from numbers import Real
from typing import Any

from .errors import InputError
from .intake import Intake
from .methods.doubts import patience
from .methods.setup import Setup
from .methods.stream import Stream
from .runs.estimate import Estimate
from .settings import Settings, flag
from .weakform.grid import Piece

_JITTER = 0.05  # of a time step


class Session:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.intake: Intake | None = None
        self.stream: Stream | None = None
        self.estimate: Estimate | None = None
        self.count = 0
        self.doubted: dict[str, int] = {}  # for how many windows each cause has held
        self.warned: list[str] = []
        self._clock = (0.0, 0)  # the last time that was given, and the count then

    def _timing(self, time: Any) -> tuple[float, bool]:
        """This snapshot's time, and whether a gap precedes it."""
        dt = self.settings.dt
        due = self._clock[0] + (self.count - self._clock[1]) * dt
        if time is None:
            return due, False
        if not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"time must be a number in the units of dt, not {time!r}")
        late = (float(time) - due) / dt if self.count else 0.0
        if late < 0.5 and abs(late) > _JITTER:
            raise InputError(
                f"the snapshot at time {float(time):.9g} does not follow the one at {due - dt:.9g} "
                f"by dt = {dt:.9g}; snapshots must come in order, evenly spaced but for gaps"
            )
        return float(time), late >= 0.5

    def take(self, snapshot: Any, time: float | None) -> list[Estimate]:
        """The estimates that this snapshot completes: several when it ends the warm-up."""
        now, after_gap = self._timing(time)
        intake, stream = self.intake, self.stream
        if intake is None or stream is None:
            intake = Intake.like(snapshot, self.settings.lhs)
            lhs = intake.expand(self.settings.lhs)
            stream = Stream(Setup(self.settings, intake.fields, lhs, intake.shape))
        piece = Piece((0,) * len(intake.shape), intake.take(snapshot, intake.shape))
        estimates = stream.push((piece,), now, after_gap)
        self.intake, self.stream = intake, stream
        if time is not None:
            self._clock = (now, self.count)
        self.count += 1
        if estimates:
            self.estimate = estimates[-1]
        return estimates

    def lasting_doubts(self, windows: int) -> list[str]:
        """The doubts that have now lasted long enough to be worth a warning; each comes once."""
        assert self.stream and self.stream.pipeline
        causes = self.stream.pipeline.method.causes()
        self.doubted = {cause: self.doubted.get(cause, 0) + windows for cause in causes}
        due = [c for c, age in self.doubted.items() if age >= patience(c) and c not in self.warned]
        self.warned += due
        return [causes[cause] for cause in due]

    def finish(self) -> list[Estimate]:
        """The estimates that the end of the data completes. Raises if there has been none."""
        estimates = self.stream.finish() if self.stream else []
        if estimates:
            self.estimate = estimates[-1]
        if self.estimate is None:
            needed = self.stream.needed if self.stream else 1
            if self.count < needed:
                raise InputError(
                    f"too few snapshots: there are {self.count} and a window needs {needed}; give "
                    f"more, lower {flag('memory')}, or check {flag('time_axis')}"
                )
            raise InputError(
                "every query point touches missing data (NaN) or a gap in time; lower "
                f"{flag('half_width')} or {flag('memory')}, or fill the holes"
            )
        return estimates
