"""What was wrong with the snapshots: counted as they come, and as a value in the evidence."""

import math
from typing import Any, NamedTuple

from ..findings import Cause, Finding
from ..mending.frames import FAULTS
from ..plan import Plan
from ..runtime.serialise import Saved
from .snapshot import Snapshot

# It is a doubt if more than this share of the frames is bad.
BAD_FRAME_SHARE = 0.25
# Fewer bad frames are no doubt at any share, which early in a stream says little.
FEWEST_BAD_FRAMES = 4

_LISTED = 20  # frames; the rest are only counted
_NEWS = 1.1  # a stream's report of mended points is renewed when they have grown by this factor


class Faults(NamedTuple):
    snapshots: int = 0  # that were looked at
    outliers: int = 0  # points
    missing: int = 0
    bad_frames: int = 0
    first_frames: tuple[tuple[float, str], ...] = ()  # the time and the fault of some of those
    undefined: tuple[str, ...] = ()  # the functions that have had no value at some point
    doubts: tuple[Finding, ...] = ()  # about their times and their inputs

    def joined(self, later: "Faults") -> "Faults":
        return Faults(
            self.snapshots + later.snapshots,
            self.outliers + later.outliers,
            self.missing + later.missing,
            self.bad_frames + later.bad_frames,
            (self.first_frames + later.first_frames)[:_LISTED],
            tuple(dict.fromkeys(self.undefined + later.undefined)),
            tuple(dict.fromkeys(self.doubts + later.doubts)),
        )

    def settings(self, plan: Plan) -> dict[str, Any]:
        """The entries of `Estimate.settings` that say what was mended, and what the noise is
        like."""
        if not plan.noise:
            return {"mended": {"undefined": list(self.undefined)}} if self.undefined else {}
        symbols = plan.spec.problem.symbols
        obstacles = zip(
            symbols.fields, plan.mending.obstacles if plan.mending else (), strict=False
        )
        mended = {
            "outliers": self.outliers,
            "missing": self.missing,
            "frames": self.bad_frames,
            "first_frames": [list(frame) for frame in self.first_frames],
            "undefined": list(self.undefined),
            "obstacle": {name: value for name, value in obstacles if not math.isnan(value)},
        }
        return {
            "mended": {key: value for key, value in mended.items() if value},
            "noise_form": plan.form.describe(symbols.fields, symbols.axes),
        }

    def about_frames(self) -> list[Finding]:
        if self.bad_frames < FEWEST_BAD_FRAMES:
            return []
        if self.bad_frames <= BAD_FRAME_SHARE * self.snapshots:
            return []
        time, fault = self.first_frames[0]
        return [Cause.BAD_FRAMES.finding(time=time, fault=fault)]

    def findings(self, plan: Plan) -> list[Finding]:
        """The doubts about the data."""
        unmasked = plan.mending.unmasked if plan.mending else {}
        obstacles = [Cause.OBSTACLE.finding(None, name, value=v) for name, v in unmasked.items()]
        return [*self.about_frames(), *obstacles, *self.doubts]


class MendingLog:
    """Counts each snapshot once, though a new plan passes some through a pipeline again.

    Attributes:
        of_the_clock: doubts that are passed on with the rest.
    """

    _until: Saved[float | None]  # the time of the last snapshot counted
    _reported: Saved[int]  # mended points, at the last report

    def __init__(self, start: float = -math.inf, stop: float = math.inf) -> None:
        """Only snapshots from the time `start` and before `stop` count."""
        self._start, self._stop = start, stop
        self.faults, self._until, self._reported = Faults(), None, 0
        self.of_the_clock: list[Finding] = []

    @property
    def faults(self) -> Saved[Faults]:
        """Snapshots are counted apart, since most change nothing else."""
        return self._faults._replace(snapshots=self._snapshots)

    @faults.setter
    def faults(self, faults: Faults) -> None:
        self._faults, self._snapshots = faults, faults.snapshots

    def count(self, snapshot: Snapshot) -> bool:
        """True if there is news to report."""
        time = snapshot.time
        is_counted = self._until is not None and time <= self._until
        if is_counted or not self._start <= time < self._stop:
            return False
        self._until, before = time, self._faults
        self._snapshots += 1
        if snapshot.is_bad:
            frame = time, FAULTS[snapshot.verdict]
            self._faults = before.joined(Faults(bad_frames=1, first_frames=(frame,)))
            return True
        outliers, missing = snapshot.mended
        if not (outliers or missing or snapshot.undefined):
            return False
        now = self._faults = before.joined(
            Faults(0, outliers, missing, undefined=snapshot.undefined)
        )
        has_grown = (outliers or missing) and now.outliers + now.missing > _NEWS * self._reported
        return bool(has_grown) or now.undefined != before.undefined

    def report(self, doubts: list[Finding]) -> Faults:
        """The faults so far, with some more `doubts`."""
        self._reported = self._faults.outliers + self._faults.missing
        return self.faults._replace(doubts=(*self.of_the_clock, *doubts))
