"""What was mended and set aside, for `Estimate.settings` and for warnings."""

from typing import Any

from ..constants import BAD_FRAME_SHARE, FEW_SNAPSHOTS
from ..findings import Cause, Finding
from ..mending.frames import FAULTS
from .reducer import Snapshot

_LISTED = 20  # frames; the rest are only counted
_NEWS = 1.1  # a stream's report of mended points is renewed when they have grown by this factor


class MendingLog:
    """Counts each snapshot once, though a new warm-up passes some through the stages again."""

    def __init__(self) -> None:
        self.until: float | None = None  # the time of the last snapshot counted
        self.snapshots = self.outliers = self.missing = self.set_aside = self.reported = 0
        self.frames: list[list[Any]] = []  # [time, fault]
        self.of_the_clock: list[Finding] = []  # passed on with the rest; the clock keeps them

    def count(self, snapshot: Snapshot) -> bool:
        """True if there is news to report."""
        if self.until is not None and snapshot.time <= self.until:
            return False
        self.until = snapshot.time
        self.snapshots += 1
        if snapshot.is_bad:
            self.set_aside += 1
            if len(self.frames) < _LISTED:
                self.frames.append([snapshot.time, FAULTS[snapshot.verdict]])
            return True
        outliers, missing = snapshot.mended
        if not (outliers or missing):
            return False
        self.outliers, self.missing = self.outliers + outliers, self.missing + missing
        return self.outliers + self.missing > _NEWS * self.reported

    def report(self) -> dict[str, Any]:
        """The entry `settings["mended"]`; empty if nothing was."""
        self.reported = self.outliers + self.missing
        found = {
            "outliers": self.outliers,
            "missing": self.missing,
            "frames": self.set_aside,
            "first_frames": [list(frame) for frame in self.frames],
        }
        return {key: value for key, value in found.items() if value}

    def doubts(self) -> list[Finding]:
        if (
            self.set_aside < FEW_SNAPSHOTS // 2
            or self.set_aside <= BAD_FRAME_SHARE * self.snapshots
        ):
            return []
        time, fault = self.frames[0]
        return [Cause.BAD_FRAMES.finding(time=time, fault=fault)]

    def record(self) -> dict[str, Any]:
        return {
            "until": self.until,
            "snapshots": self.snapshots,
            "outliers": self.outliers,
            "missing": self.missing,
            "set_aside": self.set_aside,
            "reported": self.reported,
            "frames": self.frames,
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.until, self.snapshots = record["until"], record["snapshots"]
        self.outliers, self.missing = record["outliers"], record["missing"]
        self.set_aside, self.frames = record["set_aside"], record["frames"]
        self.reported = record["reported"]
