"""When the next selection is made. All times here are counts of windows.

The record grows by a constant factor between selections, so their cost per step falls to nothing.
An alarm brings the next one forward.
"""

from collections.abc import Sequence
from typing import Any

from ..runtime.serialise import Saved
from ..select.verdict import Verdict

# That choice comes so many window lengths later, when the change has passed through the window.
ALARM_DELAY = 1.3
# Otherwise the record grows by one of these factors between choices: while a term has less than
# `SETTLED` times its penalty, and once none has. They trade time for promptness.
DOUBTFUL_GROWTH = 1.25
SETTLED_GROWTH = 4.0


class Schedule:
    due: Saved[float]  # when the next selection is made
    _chosen_at: Saved[int]  # and when the last was
    _terms: Saved[list[Any]]  # what that chose
    _patience: Saved[float]  # the longest from an alarm to a selection
    alarmed: Saved[bool]

    def __init__(self, memory: int) -> None:
        self._memory, self._delay = memory, ALARM_DELAY * memory
        self.due, self._chosen_at, self._terms = 0.0, 0, []
        self._patience, self.alarmed = self._delay, False

    def alarm(self, now: int) -> None:
        """A change shows before it has passed through the window. Select once it has."""
        if not self.alarmed:
            self.due = min(max(self.due, now + self._delay), now + self._patience)
            self.alarmed = True

    def note_selection(
        self, now: int, terms: list[Any], verdicts: Sequence[Verdict], span: float
    ) -> None:
        """`span` is the time since the change log was settled: only that much has to grow."""
        is_settled = all(verdict.is_settled for verdict in verdicts)
        growth = SETTLED_GROWTH if is_settled else DOUBTFUL_GROWTH
        if span < now:
            growth = min(growth, 2.0)  # or it would outgrow the blocks
        self.due = now + (growth - 1) * (min(span, now) + self._memory)
        # Patience doubles while alarms change nothing.
        is_soon = now < self._chosen_at + 2 * self._patience
        was_in_vain = self.alarmed and is_soon and terms == self._terms
        self._patience = 2 * self._patience if was_in_vain else self._delay
        # An upset may be a change that is under way, and too young to be believed.
        self.alarmed = any(verdict.is_upset for verdict in verdicts)
        self._terms, self._chosen_at = terms, now
        if self.alarmed:
            self.due = now + self._patience
        elif any(verdict.is_brief for verdict in verdicts):
            self.due = min(self.due, now + self._patience)
