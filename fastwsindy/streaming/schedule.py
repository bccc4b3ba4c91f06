"""When the next choice is made. All times here are counts of windows."""

from typing import Any

from .. import constants


class Schedule:
    """Attributes:
    windows: so far.
    due, chosen_at: when the next choice is made, and when the last was.
    terms: what that chose.
    patience: the longest from an alarm to a choice. It doubles while alarms change nothing.
    """

    def __init__(self, memory: int) -> None:
        self._memory, self._delay = memory, constants.ALARM_DELAY * memory
        self.windows, self.due, self.chosen_at = 0, 0.0, 0
        self.terms: list[Any] = []
        self.patience, self.alarmed = self._delay, False

    def alarm(self) -> None:
        """A change shows before it has passed through the window. Choose once it has."""
        if not self.alarmed:
            self.due = min(max(self.due, self.windows + self._delay), self.windows + self.patience)
            self.alarmed = True

    def note_choice(
        self, terms: list[Any], is_settled: bool, is_brief: bool, is_upset: bool, span: float
    ) -> None:
        """`is_upset` says that a change may be under way that is too young to be believed.
        `span` is the time since the chronicle was settled: only that much has to grow."""
        growth = constants.SETTLED_GROWTH if is_settled else constants.DOUBTFUL_GROWTH
        if span < self.windows:
            growth = min(growth, 2.0)  # or it would outgrow the blocks
        self.due = self.windows + (growth - 1) * (min(span, self.windows) + self._memory)
        is_soon = self.windows < self.chosen_at + 2 * self.patience
        in_vain = self.alarmed and is_soon and terms == self.terms
        self.patience = 2 * self.patience if in_vain else self._delay
        self.terms, self.alarmed, self.chosen_at = terms, is_upset, self.windows
        if is_upset or (is_brief and self.due > self.windows + self.patience):
            self.due = self.windows + self.patience

    def record(self) -> dict[str, Any]:
        return {
            "windows": self.windows,
            "due": self.due,
            "chosen_at": self.chosen_at,
            "terms": self.terms,
            "patience": self.patience,
            "alarmed": self.alarmed,
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.windows, self.due, self.chosen_at = (
            record["windows"],
            record["due"],
            record["chosen_at"],
        )
        self.terms, self.patience, self.alarmed = (
            record["terms"],
            record["patience"],
            record["alarmed"],
        )
