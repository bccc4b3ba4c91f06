"""The part of the record that advice works on, and what can be made of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from ...accumulate.row_sampler import RowSampler
from ...diagnose.step import diagnose
from ...errors import InputError
from ...findings import Kind
from ...regression.screening import Total
from ...results.estimate import Estimate
from ...runtime.arrays import Array
from ...runtime.group import Group
from ...runtime.threads import Team
from ...select.step import select
from ...settings import Settings
from ...sources.reading.source import Source
from ...streaming.stream import Stream
from ...streaming.velocity import COMPONENTS, Velocity
from ...terms.problem import Problem
from ...weakform.discretisation import MAX_ROWS
from ...weakform.in_time import BRIEF_SNAPSHOTS
from ...weakform.row_sample import RowSample
from ...weakform.specification import Extent, Purpose

# Advice runs on at most so many snapshots, and points along an axis, in 1D, 2D and 3D: seconds'
# worth.
ADVICE_SNAPSHOTS = (300, 64, 32)
ADVICE_POINTS = (512, 96, 32)
# Counted in points times columns, it takes at most this share of the run's work, or else so much,
# which is about two seconds' worth.
ADVICE_SHARE = 0.25
LEAST_ADVICE = 1e9
# Its score test has at most so many queries along an axis, in 2D and 3D: about a thousand in all.
ADVICE_QUERIES = (32, 10)


class Rows(NamedTuple):
    """The Gram matrix of some rows of the sample, and the problem whose columns it has."""

    problem: Problem
    total: Total


class SampleFit(NamedTuple):
    estimate: Estimate
    explains: bool  # whether it leaves no doubt, with constant coefficients


@dataclass(frozen=True)
class Excerpt:
    """`fields[name]` is [time, space...], and `inputs[name]` is [time]."""

    fields: dict[str, Array]
    inputs: dict[str, Array]
    times: list[float | None]
    settings: Settings
    memory: int  # of the run
    team: Team  # the run's, whose threads end with it

    def turned(self, time_axis: int) -> "Excerpt":
        """With another of its axes as time."""
        if not time_axis:
            return self
        fields = {name: np.moveaxis(u, time_axis, 0) for name, u in self.fields.items()}
        times: list[float | None] = [None] * len(next(iter(fields.values())))
        settings = replace(self.settings, periodic=False)
        return Excerpt(fields, self.inputs, times, settings, self.memory, self.team)

    def _accumulated(self, changes: Mapping[str, Any], **how: Any) -> tuple[Stream, Any]:
        """With some settings changed. `how` are a stream's `start` and `purpose`."""
        settings = replace(self.settings, **changes)
        stream = Stream(settings, Group(), extent=Extent(len(self.times)), team=self.team, **how)
        arrays = self.fields | self.inputs
        stream.is_watched = False
        snapshots = (
            stream.read({name: u[i] for name, u in arrays.items()}, time)
            for i, time in enumerate(self.times)
        )
        return stream, stream.run(snapshots)

    def rows(self, changes: Mapping[str, Any]) -> Rows | None:
        """Of a few queries, with no model of the noise. None if there are none."""
        shape = next(iter(self.fields.values())).shape[1:]
        # A window has an odd number of snapshots, and about half of the sample's at most.
        memory = min(self.memory, (len(self.times) // 2 + 2) // 2 * 2 + 1)
        is_brief = self.settings.is_uneven and len(self.times) <= BRIEF_SNAPSHOTS
        changes = {
            "vectors": False,
            "memory": None if is_brief else memory,
            "noise": self.settings.noise or "white",
            **changes,
        }
        if len(shape) > 1:
            queries = ADVICE_QUERIES[len(shape) - 2]
            changes = {"stride": [ceil(size / queries) for size in shape], **changes}
        try:
            start = partial(RowSampler, sample=RowSample(MAX_ROWS, True))
            plan, _, rows, _ = self._accumulated(changes, start=start, purpose=Purpose.ROWS)[1]
        except InputError:
            return None
        gram = rows.T @ rows
        independent = len(rows) / plan.space.overlap / 2  # a window shares its noise with the next
        return Rows(plan.spec.problem, Total(gram, 0 * gram, independent))

    def fit(self, changes: Mapping[str, Any], may_set_aside: bool) -> SampleFit | None:
        """A whole run on the sample, with some settings changed. None if it is refused."""
        try:
            stream, evidence = self._accumulated(changes)
        except InputError:
            return None
        model = select(evidence)
        last = stream.last_estimate(model, diagnose(model, evidence))
        doubts = [
            finding
            for finding in last.findings
            if finding.is_doubt and finding.kind != Kind.BORDERLINE
        ]
        if may_set_aside:
            aside, kinds = last.settings["set_aside"], (Kind.REGION, Kind.SCALE)
            doubts = [
                finding
                for finding in doubts
                if not (finding.kind in kinds and finding.equation in aside)
            ]
        return SampleFit(last, not (doubts or last.varying))


def sample_shape(shape: tuple[int, ...], work: float, columns: int) -> list[int]:
    """Of a record's [time, space...]. Work is counted in points times columns, and the run's is
    `work`. Advice has so many `columns` in all, and gets `ADVICE_SHARE` of it or `LEAST_ADVICE`."""
    ndim = len(shape) - 1
    most = [ADVICE_SNAPSHOTS[ndim - 1]] + [ADVICE_POINTS[ndim - 1]] * ndim
    sizes = list(map(min, shape, most))
    budget = max(ADVICE_SHARE * work, LEAST_ADVICE)
    while prod(sizes) * columns > budget:
        sizes[int(np.argmax(sizes))] -= 1
    return sizes


def _middle(shape: Sequence[int], sizes: Sequence[int]) -> list[slice]:
    starts = [(n - size) // 2 for n, size in zip(shape, sizes, strict=True)]
    return [slice(start, start + size) for start, size in zip(starts, sizes, strict=True)]


def positive_fields(source: Source, names: list[str]) -> list[str]:
    """Those that may be a density, by the middle of the first snapshot and of the last."""
    shape, ends = source.shape[1:], (slice(1), slice(source.shape[0] - 1, source.shape[0]))
    box = _middle(shape, [min(size, ADVICE_POINTS[len(shape) - 1]) for size in shape])
    return [
        name
        for name, field in zip(names, source.fields.values(), strict=True)
        if not (field.is_complex or any((field.read((end, *box)) <= 0).any() for end in ends))
    ]


def take_sample(
    source: Source, names: list[str], stream: Stream, columns: int, vorticity: str | None
) -> Excerpt:
    """The first snapshots, where a field that dies away has most to show, and their middle part.
    The velocity of a `vorticity` is among its fields."""
    assert stream.estimate
    spec, grid = stream.problem, stream.problem.grid
    count = min([source.shape[0], *source.spacings[0].holes])  # up to the first gap
    stored = dict(zip(names, source.fields.values(), strict=True))
    work = stream.count * prod(grid.shape) * len(spec.problem.columns)
    count, *sizes = sample_shape((count, *grid.shape), work, columns)
    box = (slice(count), *_middle(grid.shape, sizes))
    starts = [part.start for part in box[1:]]
    fields = {name: np.array(field.read(box)) for name, field in stored.items()}
    if vorticity:
        velocity = Velocity(grid, spec.problem.symbols.axes)
        whole = [slice(0, size) for size in grid.shape]
        planes = (stored[vorticity].read((slice(i, i + 1), *whole))[0] for i in range(count))
        parts = np.array(
            [[component[box[1:]] for component in velocity(plane)] for plane in planes]
        )
        fields |= dict(zip(COMPONENTS, parts.swapaxes(0, 1), strict=True))
    inputs = {k: np.array([source.inputs_at(i)[k] for i in range(count)]) for k in source.inputs}
    settings = replace(
        stream.settings,
        method="adaptive",
        lhs=spec.problem.lhs_names,
        vorticity=None,
        maps=False,
        origin=[float(place) for place in grid.coordinates(list(np.array(starts)))],
        periodic=(np.equal(grid.shape, sizes) & grid.periodic).tolist(),
        is_uneven=stream.clock.is_uneven,
        places=[
            (grid.places[i][part] - grid.places[i][part][0]).tolist() if i in grid.places else None
            for i, part in enumerate(box[1:])
        ],
    )
    times: list[float | None] = [source.time_of(i) for i in range(count)]
    return Excerpt(fields, inputs, times, settings, stream.estimate.settings["memory"], stream.team)
