"""The step itself."""

from collections.abc import Iterable
from pkgutil import resolve_name
from typing import Any, Protocol

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..weakform.in_time import Intervals
from ..weakform.window import Window
from .accumulator import Accumulator, Start
from .interval_rows import IntervalRows
from .mending_log import MendingLog
from .pipeline import new_pipeline
from .snapshot import Snapshot


class Consumer(Protocol):
    """What takes a record's snapshots in order. A `Pipeline` is the plainest. A stream is one that
    also gives estimates on the way, and calibrates again if the field outgrows the plan."""

    def begin(self, plan: Plan) -> object: ...

    def take(self, snapshot: Snapshot) -> object: ...

    def end(self) -> Any:
        """The accumulator's result."""


class Summing:
    """The consumer that does nothing but sum, into the accumulator that `start` makes."""

    def __init__(self, start: Start, log: MendingLog | None = None) -> None:
        self._start, self._log = start, log or MendingLog()

    def begin(self, plan: Plan) -> None:
        self._pipeline, self._is_first = new_pipeline(plan, self._start), True
        self._pipeline.accumulator.is_watched = False

    def take(self, snapshot: Snapshot) -> None:
        if self._is_first:  # it does not follow the last frame that the plan remembers
            snapshot, self._is_first = snapshot._replace(after_gap=True), False
        self._pipeline.take(snapshot, self._log)

    def end(self) -> Any:
        self._pipeline.flush(self._log)
        return self._pipeline.accumulator.result()


def evidence_accumulator(plan: Plan, window: Window, noise: NoiseTracker | None) -> Accumulator:
    """The one that the plan's method selects from."""
    is_brief = isinstance(plan.in_time, Intervals)
    start: Start = IntervalRows if is_brief else resolve_name(plan.spec.method.accumulator)
    return start(plan, window, noise)


def accumulate(snapshots: Iterable[Snapshot], plan: Plan, into: Consumer | None = None) -> Any:
    """Sum the snapshots under a plan, and return the `Evidence`; None if they hold no window.

    They go `into` a consumer, if one is given, and the result is then whatever that ends with.
    """
    into = into or Summing(evidence_accumulator)
    into.begin(plan)
    for snapshot in snapshots:
        into.take(snapshot)
    return into.end()
