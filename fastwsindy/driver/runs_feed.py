"""Several runs of one equation, each from a source of its own."""

import math
from itertools import accumulate

import numpy as np

from ..errors import InputError
from ..findings import Finding
from ..sources.layout.coordinates import Spacing
from ..sources.reading.source import Source
from ..sources.units import are_alike
from ..streaming.stream import Stream
from .feeds import Snapshots, SourceFeed
from .fingerprints import Fingerprint, Fingerprinter

_SAME_PLACE = 1e-3  # of a step: the points of stretched axes agree if they are so near
_SAME_STEP = 1e-5  # the relative difference up to which steps agree


def check_alike(first: Source, other: Source, number: int, is_uneven: bool) -> None:
    """If time `is_uneven` in any run, each may have steps of its own."""

    def names(source: Source) -> tuple[set[str], set[str]]:
        return set(source.fields) if len(source.fields) > 1 else set(), set(source.inputs)

    def is_alike(one: Spacing, two: Spacing) -> bool:
        a, b = (np.asarray(spacing.ticks if spacing.is_uneven else []) for spacing in (one, two))
        is_placed_alike = a.size == b.size and np.allclose(a, b, rtol=0, atol=_SAME_PLACE)
        return is_placed_alike and math.isclose(one.step, two.step, rel_tol=_SAME_STEP)

    steps = list(zip(first.spacings, other.spacings, strict=False))
    if is_uneven:
        steps = steps[1:]
    agreements = {
        "fields": names(other) == names(first),
        "grid": (other.shape[1:], other.axes) == (first.shape[1:], first.axes),
        "units": all(
            are_alike(one.unit, two.unit)
            for one, two in zip(first.spacings, other.spacings, strict=False)
        ),
        "steps": all(is_alike(*pair) for pair in steps),
    }
    for what, is_same in agreements.items():
        if not is_same:
            raise InputError(
                f"runs may differ in length, but not in their {what}. Run 0 is {first}. Run "
                f"{number} is {other}. Resample them alike, or identify each on its own"
            )


class RunsFeed:
    def __init__(self, sources: list[Source], names: list[str], stream: Stream) -> None:
        for number, source in enumerate(sources):
            check_alike(sources[0], source, number, stream.settings.is_uneven)
        # Several fields go by their own names, in whatever order a run lists them.
        self._feeds = [
            SourceFeed(source, list(source.fields) if len(names) > 1 else names, stream)
            for source in sources
        ]
        self._fingerprinter = Fingerprinter(sources)
        *self._firsts, total = accumulate((source.shape[0] for source in sources), initial=0)
        self.total: int | None = total
        self.description = f"{len(sources)} runs with {total} snapshots; the first is {sources[0]}"
        self.time_is_assumed, self.grid = sources[0].time_is_assumed, self._feeds[0].grid
        self.is_on_the_globe = self._feeds[0].is_on_the_globe
        self.slow_reading, self.reading = self._feeds[0].slow_reading, self._feeds[0].reading

    def snapshots(self, stream: Stream) -> Snapshots:
        for first, feed in zip(self._firsts, self._feeds, strict=True):
            if stream.count == first:
                stream.new_run()
            yield from feed.snapshots(stream, first)

    def fingerprint(self, count: int) -> Fingerprint:
        return self._fingerprinter.take(count)

    def difference(self, saved: Fingerprint, count: int) -> str | None:
        return self._fingerprinter.difference(saved, count)

    def doubts(self) -> list[Finding]:
        return [doubt for feed in self._feeds for doubt in feed.doubts()]
