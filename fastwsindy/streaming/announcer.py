"""Decides when a stream's doubts become warnings: once they have lasted, and once each."""

from ..methods.doubts import Doubts, patience


class Announcer:
    def __init__(self) -> None:
        self.ages: dict[str, int] = {}  # by cause, for how many windows it has held
        self.announced: list[str] = []  # causes

    def lasting(self, doubts: Doubts, windows: int, memory: int) -> list[str]:
        """The messages that are due, now that `doubts` hold after so many more `windows`."""
        self.ages = {cause: self.ages.get(cause, 0) + windows for cause in doubts}
        ripe = (cause for cause, age in self.ages.items() if age >= patience(cause, memory))
        return self.once({cause: doubts[cause] for cause in ripe})

    def once(self, doubts: Doubts) -> list[str]:
        """The messages of the causes that have not been announced before."""
        new = [cause for cause in doubts if cause not in self.announced]
        self.announced += new
        return [doubts[cause] for cause in new]
