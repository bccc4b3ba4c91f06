"""Telling whether data are those that a checkpoint was made from, without reading them again.

A fingerprint of the first `count` snapshots has, under these keys:

    fields    their names, in the order in which they are digested
    starts    the index at which each run begins
    times     [indices, times] of the snapshots at which the step changes; it is even in between
    inputs    a digest of each input's values
    samples   [index, digest] of the middle of a few snapshots: the first and last of each run, and
              some evenly between

So every time and every input is compared, but of the fields only the samples. A checkpoint of an
earlier format has only some of the keys.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..sources.reading.source import Source
from ..streaming.clock import JITTER

Fingerprint = dict[str, Any]
_MOST_BETWEEN = 8  # samples, besides the ends of runs
# Of a step: by so much the times of a record that grows may move, when they turn out to be uneven.
# Even ones that were rounded may move by `JITTER`, as their step is fitted to more of them.
_SLIP = 4e-3
ROUND_OFF = 1e-6  # relatively, in a step that comes from coordinates, as the record grows


def digest(arrays: Iterable[Any]) -> str:
    state = hashlib.sha256()
    for array in arrays:
        state.update(np.ascontiguousarray(array).data)
    return state.hexdigest()[:32]


def other_snapshot(index: int) -> str:
    return f"snapshot {index} of the data is missing or has other values"


def _time_knots(source: Source, count: int) -> tuple[Array, Array]:
    """The indices and the times of the first `count` snapshots, between which time is linear."""
    clock = source.spacings[0]
    ends = np.unique([0, count - 1])
    if clock.ticks is None:
        return ends, clock.origin + clock.step * ends
    knots = np.union1d(ends, 1 + np.flatnonzero(np.diff(clock.ticks[:count], 2)))
    return knots, clock.origin + clock.step * clock.ticks[knots]


class Fingerprinter:
    """Of runs that follow one another. It remembers its samples, so each is read once."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        self._digests: dict[int, str] = {}

    def _runs(self, count: int) -> list[tuple[Source, int, int]]:
        """Those among the first `count` snapshots: its source, its start, and how many it has."""
        starts = accumulate((source.shape[0] for source in self.sources), initial=0)
        return [
            (source, start, min(source.shape[0], count - start))
            for source, start in zip(self.sources, starts, strict=False)
            if start < count
        ]

    def _samples(self, indices: Iterable[int], count: int) -> list[list[Any]]:
        runs, wanted = self._runs(count), sorted(set(indices))
        starts = np.array([start for _, start, _ in runs])
        for index in wanted:
            if index in self._digests:
                continue
            source, start, _ = runs[np.searchsorted(starts, index, "right") - 1]
            box = (slice(index - start, index - start + 1), *source.middle())
            self._digests[index] = digest(field.read(box) for field in source.fields.values())
        self._digests = {index: self._digests[index] for index in wanted}
        return [[index, self._digests[index]] for index in wanted]

    def _coordinates(self, count: int) -> Fingerprint:
        """All but the samples."""
        runs = self._runs(count)
        indices, times = [], []
        for source, start, length in runs:
            knots, knot_times = _time_knots(source, length)
            indices.append(start + knots)
            times.append(knot_times)
        fields = self.sources[0].fields
        return {
            "fields": list(fields) if len(fields) > 1 else [],  # a lone one may be renamed
            "starts": [start for _, start, _ in runs],
            "times": [np.concatenate(indices), np.concatenate(times)],
            "inputs": [
                [name, digest(source.input_series(name, length) for source, _, length in runs)]
                for name in sorted(self.sources[0].inputs)
            ],
        }

    def take(self, count: int) -> Fingerprint:
        # The stride doubles as the count grows, so most samples stay from one call to the next.
        stride = 2 ** (count // _MOST_BETWEEN).bit_length()
        ends = (i for _, start, length in self._runs(count) for i in (start, start + length - 1))
        samples = self._samples([*range(0, count, stride), *ends], count)
        return self._coordinates(count) | {"samples": samples}

    def difference(self, saved: Mapping[str, Any], count: int) -> str | None:
        """The first way in which the data are not those of a `saved` fingerprint, if any."""
        if sum(source.shape[0] for source in self.sources) < count:
            return other_snapshot(count - 1)
        now = self._coordinates(count)
        if saved.get("fields", now["fields"]) != now["fields"]:
            was, listed = ", ".join(saved["fields"]), ", ".join(now["fields"])
            return f"the fields were {was} and are now {listed}"
        if saved.get("starts", now["starts"]) != now["starts"]:
            return "the runs have other lengths"
        samples = self._samples([index for index, _ in saved["samples"]], count)
        for (index, was), (_, current) in zip(dict(saved["samples"]).items(), samples, strict=True):
            if was != current:
                return other_snapshot(index)
        for (name, was), (_, current) in zip(saved.get("inputs", ()), now["inputs"], strict=False):
            if was != current:
                return f"the input {name} has other values"
        return self._moved_time(saved["times"], now["times"]) if "times" in saved else None

    def _moved_time(self, saved: Sequence[Any], now: Sequence[Array]) -> str | None:
        """Both are linear between their knots, so they differ most at a knot of one of them."""
        indices = np.union1d(saved[0], now[0][now[0] >= saved[0][0]])
        before, after = (np.interp(indices, knots, times) for knots, times in (saved, now))
        clock = self.sources[0].spacings[0]
        slack = clock.step * ((_SLIP if clock.is_uneven else JITTER) + ROUND_OFF * indices)
        moved = np.flatnonzero(np.abs(after - before) > slack)
        if not moved.size:
            return None
        first = moved[0]
        return (
            f"the time of snapshot {indices[first]} was {before[first]:.9g} and is now "
            f"{after[first]:.9g}"
        )
