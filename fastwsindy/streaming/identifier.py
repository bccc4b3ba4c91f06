"""One pass over a stream of snapshots: the state behind `OnlineWSINDy` and `identify`."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from ..errors import InputError
from ..methods.doubts import patience
from ..results.estimate import Estimate
from ..runtime.group import Group
from ..runtime.threads import Team, default_threads
from ..settings import Settings, flag
from ..weakform.givens import Setup
from ..weakform.grid import Piece
from .blocks import Shape, locate
from .clock import GapWatch
from .intake import Intake
from .tuner import Stream

_JITTER = 0.05  # of a time step


class Session:
    """`offset` and `block` place this process's part of the grid; `open` fixes them."""

    def __init__(self, settings: Settings, group: Group, offset: Any = None) -> None:
        self.settings, self.group, self.offset = settings, group, offset
        sharing = group.neighbours()
        self.team = Team(settings.threads or default_threads(sharing))
        self.block: Shape = ()
        self.intake: Intake | None = None
        self.stream: Stream | None = None
        self.estimate: Estimate | None = None
        self.count = 0
        self.clock = [0.0, 0]  # the last time that was given, and the count then
        self.doubted: dict[str, int] = {}  # for how many windows each cause has held
        self.warned: list[str] = []
        self.gaps = GapWatch()

    def open(self, inputs: dict[str, bool], shape: Shape) -> tuple[Intake, Stream]:
        """Fix the fields (see `Intake`) and the shape of the whole grid."""
        with self.group.together():
            intake = Intake(inputs, len(shape))
            lhs = intake.expand(self.settings.lhs)
            stream = Stream(Setup(self.settings, intake.fields, lhs, shape, self.team, self.group))
        self.intake, self.stream = intake, stream
        return intake, stream

    def _timing(self, time: Any) -> tuple[float, bool]:
        """This snapshot's time, and whether a gap precedes it."""
        dt = self.settings.dt
        due = self.clock[0] + (self.count - self.clock[1]) * dt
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
        """The estimates that this process's block completes: several when it ends the warm-up."""
        if not self.intake:
            return self._take_first(snapshot, time)
        if not self.group.comm:
            return self.push(((self.offset, self.intake.take(snapshot, self.block)),), time)
        with self.group.together():
            self._timing(time)
            piece = (self.offset, self.intake.take(snapshot, self.block))
        return self.push((piece,) if all(self.block) else (), time)

    def _take_first(self, snapshot: Any, time: float | None) -> list[Estimate]:
        with self.group.together():
            inputs, self.block = Intake.inspect(snapshot, self.settings.lhs)
        census = self.group.gather((inputs, self.settings.record()))
        if any(other != census[0] for other in census):
            raise InputError("the ranks differ in their fields or settings; give all the same")
        given = self.offset
        try:
            self.offset, shape = locate(self.group, self.block, given)
            self.open(census[0][0], shape)
            return self.take(snapshot, time)
        except InputError:
            self.intake, self.stream, self.offset = None, None, given
            raise

    def push(self, pieces: Iterable[Piece], time: float | None) -> list[Estimate]:
        """`take`, for a snapshot that is already in pieces."""
        assert self.stream
        now, after_gap = self._timing(time)
        estimates = self.stream.push(pieces, now, after_gap)
        if after_gap:
            pipeline = self.stream.pipeline
            self.gaps.note_gap(now, pipeline.design.memory if pipeline else self.stream.needed)
        self.gaps.stretch += 1
        if time is not None:
            self.clock = [now, self.count]
        self.count += 1
        if estimates:
            self.estimate = estimates[-1]
        return estimates

    def lasting_doubts(self, windows: int) -> list[str]:
        """The doubts that have now lasted long enough to be worth a warning; each comes once."""
        assert self.stream and self.stream.pipeline
        causes, memory = self.stream.pipeline.method.causes(), self.stream.pipeline.design.memory
        self.doubted = {cause: self.doubted.get(cause, 0) + windows for cause in causes}
        due = [
            c
            for c, age in self.doubted.items()
            if age >= patience(c, memory) and c not in self.warned
        ]
        self.warned += due
        return [causes[cause] for cause in due]

    def gap_doubts(self) -> list[str]:
        """The doubt about gaps in time, the first time that it holds."""
        due = [] if "gaps" in self.warned else self.gaps.doubts()
        self.warned += ["gaps"] * len(due)
        return due

    def finish(self) -> list[Estimate]:
        """The estimates that the end of the data completes. Raises if there has been none.

        The first may be for the same window as the estimate before it, which it then replaces.
        """
        estimates = self.stream.finish() if self.stream else []
        if estimates:
            self.estimate = estimates[-1]
        if self.estimate is None:
            needed = self.stream.needed if self.stream else self.settings.memory or 5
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
