"""The outcome of a whole run."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from .estimate import Estimate


class Result(Estimate):
    """The last estimate of a run, with the history of all of them.

    Attributes:
        source: a line that says what was read.
    """

    def __init__(self, last: Estimate, source: str, history: Callable[[], Any]) -> None:
        super().__init__(last._context, last._rows, last.time, last.dropped)
        self.source, self._load_history = source, history

    @cached_property
    def history(self) -> Any:
        """An `xarray.Dataset` over time, equation and term; a term not in use has coefficient 0."""
        return self._load_history()
