"""What was mended and set aside, for `Estimate.settings` and for warnings."""

from typing import Any

from ..mending.frames import FAULTS
from ..methods.doubts import Doubts
from .reducer import Snapshot

_LISTED = 20  # frames; the rest are only counted
_TOO_MANY = 0.25  # of the frames
_NEWS = 1.1  # a stream's report of mended points is renewed when they have grown by this factor


class Journal:
    """Counts each snapshot once, though a new warm-up passes some through the stages again."""

    def __init__(self) -> None:
        self.until: float | None = None  # the time of the last snapshot counted
        self.snapshots = self.outliers = self.missing = self.set_aside = self.reported = 0
        self.frames: list[list[Any]] = []  # [time, fault]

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

    def doubts(self) -> Doubts:
        if self.set_aside < 4 or self.set_aside <= _TOO_MANY * self.snapshots:
            return {}
        time, fault = self.frames[0]
        message = (
            "over a quarter of the snapshots were set aside as bad frames, the first at "
            f"t = {time:.6g} ({fault}). Look at them, and --select the good part; or if they are "
            "sound, pass --no-mend"
        )
        return {"frames many": message}
