"""Notices snapshots that gaps in time keep out of every window, as when an interval doubles."""

_FEW = 8  # snapshots in a row; fewer are the ordinary cost of a gap or two


class GapWatch:
    """A *stretch* runs from one gap to the next. One shorter than the window gives no estimate."""

    def __init__(self) -> None:
        self.stretch = 0  # snapshots in the present stretch
        self.unused, self.since = 0, 0.0  # in the short stretches just before it, and from when
        self.worst = [0, 0.0]  # the longest such series

    def note_gap(self, time: float, memory: int) -> None:
        """The present stretch ends, and the next begins at `time`."""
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
        return [message] if count >= _FEW else []
