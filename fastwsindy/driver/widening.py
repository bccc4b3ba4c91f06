"""Says what would help, when the library explains the data badly or only with changing terms.

The standard widenings are tried on a bounded sample, and the one that explains it with the fewest
terms is named. The result itself is never changed.
"""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..settings import Settings
from ..sources.reading.source import Source
from ..streaming.identifier import Identifier
from ..terms.library import Library

# The most snapshots, and points along an axis, by the number of axes.
_SNAPSHOTS, _POINTS = {1: 300, 2: 64, 3: 32}, {1: 512, 2: 96, 3: 32}
_HARMLESS = ("borderline",)  # kinds of doubt that an explanation may have
_MORE_TERMS = 3  # than the result has: an explanation with more is likelier to be soaking up misfit


@dataclass(frozen=True)
class Sample:
    """`fields[name]` is [time, space...], and `inputs[name]` is [time]."""

    fields: dict[str, Array]
    inputs: dict[str, Array]
    times: list[float | None]
    settings: Settings


class Widening(NamedTuple):
    flags: str  # empty if they are the terms that turn out to be used
    changes: Mapping[str, Any]  # to the settings
    time_axis: int = 0  # of the sample


def _sample(source: Source, names: list[str], identifier: Identifier) -> Sample:
    """The first snapshots, where a field that dies away has most to show, and their middle part."""
    assert identifier.givens
    grid, ndim = identifier.givens.grid, len(source.axes)
    count = min(source.shape[0], _SNAPSHOTS[ndim], *source.spacings[0].holes)
    starts = [max(size - _POINTS[ndim], 0) // 2 for size in grid.shape]
    box = (slice(count), *(slice(start, start + _POINTS[ndim]) for start in starts))
    fields = {
        name: np.array(f.read(box)) for name, f in zip(names, source.fields.values(), strict=True)
    }
    inputs = {k: np.array([source.inputs_at(i)[k] for i in range(count)]) for k in source.inputs}
    settings = replace(
        identifier.settings,
        method="adaptive",
        origin=[float(place) for place in grid.coordinates(list(np.array(starts)))],
        periodic=[
            wraps and n <= _POINTS[ndim] for wraps, n in zip(grid.periodic, grid.shape, strict=True)
        ],
        max_memory=None,
        places=[
            (grid.places[i][part] - grid.places[i][part][0]).tolist() if i in grid.places else None
            for i, part in enumerate(box[1:])
        ],
    )
    return Sample(fields, inputs, [source.time_of(i) for i in range(count)], settings)


def _fit(sample: Sample, widening: Widening) -> tuple[Estimate, bool] | None:
    """The result on the sample, and whether that explains it. None if it cannot be had."""
    fields, times = sample.fields, sample.times
    if widening.time_axis:
        fields = {name: np.moveaxis(u, widening.time_axis, 0) for name, u in fields.items()}
        times = [None] * len(next(iter(fields.values())))
    try:
        identifier = Identifier(replace(sample.settings, **widening.changes), Group())
        identifier.is_watched = False
        for i, time in enumerate(times):
            identifier.take({name: u[i] for name, u in (fields | sample.inputs).items()}, time)
        identifier.finish()
    except InputError:
        return None
    assert identifier.estimate and identifier.stages
    doubts = [cause for cause in identifier.stages.method.causes() if not cause.endswith(_HARMLESS)]
    return identifier.estimate, not (doubts or identifier.estimate.varying)


def _in_position(fields: tuple[str, ...], axes: tuple[str, ...]) -> Iterator[str]:
    """Sources, rates and speeds that vary linearly or quadratically, and a graded diffusion."""
    for x in axes:
        yield from (x, f"{x}^2")
        for u in fields:
            yield from (f"{x}*{u}", f"{x}^2*{u}", f"{x}*{u}_{x}{x}", f"{x}^2*{u}_{x}{x}")
    yield from (f"{x}*{u}_{y}" for x, y, u in product(axes, axes, fields))


def _widenings(identifier: Identifier, source: Source, sample: Sample) -> Iterator[Widening]:
    assert identifier.givens
    problem, library = identifier.givens.problem, identifier.settings.library
    fields, axes = problem.symbols.fields, problem.symbols.axes
    # Of two that do as well the earlier wins, and a guess is likelier wrong than what was given.
    places = next(iter(source.fields.values())).places
    is_even = not any(spacing.is_uneven for spacing in source.spacings)
    if (
        source.time_is_assumed
        and is_even
        and not sample.inputs
        and len(set(sample.settings.dx)) == 1
    ):
        for axis in range(1, len(places)):
            yield Widening(f"--time-axis {places[axis]}", {"periodic": False}, axis)
    if isinstance(library, Library):
        if library.terms is None and len(axes) > 1 and not library.mixed:
            yield Widening("--mixed", {"library": replace(library, mixed=True)})
        for flags, k in ("--trig", 1), ("--trig 3", 3):
            if library.terms is None and library.trig < k:
                yield Widening(flags, {"library": replace(library, trig=k)})
        if not library.products:
            yield Widening("--products", {"library": replace(library, products=True)})
        more = (*library.add, *_in_position(fields, axes))
        yield Widening("", {"library": replace(library, add=more)})
        others = [name[:-1] if name.endswith("tt") else name + "t" for name in problem.lhs_names]
        yield Widening(" ".join(f"--lhs {shlex.quote(name)}" for name in others), {"lhs": others})
        if damping := [name[:-1] for name in problem.lhs_names if name.endswith("_tt")]:
            yield Widening("", {"library": replace(library, add=(*library.add, *damping))})


def _size(estimate: Estimate) -> int:
    return sum(map(len, estimate.equations.values()))


def what_would_help(identifier: Identifier, source: Source, names: list[str]) -> str:
    """A sentence that names a flag and the equation that it gives; empty if none explains."""
    assert identifier.givens and identifier.estimate
    sample, before = _sample(source, names, identifier), identifier.givens.problem.term_names
    baseline = _fit(sample, Widening("", {}))
    if baseline and baseline[1]:  # the sample does not show the fault, so it cannot show a cure
        return ""
    best: tuple[str, Estimate] | None = None
    for widening in _widenings(identifier, source, sample):
        if not ((found := _fit(sample, widening)) and found[1]):
            continue
        new = dict.fromkeys(
            t for own in found[0].equations.values() for t in own if t not in before
        )
        if "library" in widening.changes and not new:
            continue
        if not best or _size(found[0]) < _size(best[1]):
            best = widening.flags or " ".join(f"--term {shlex.quote(t)}" for t in new), found[0]
    if not best or _size(best[1]) > max(_size(identifier.estimate), 5) + _MORE_TERMS:
        return ""
    return (
        f"With {best[0]}, a sample of the data is explained: {'; '.join(str(best[1]).splitlines())}"
    )
