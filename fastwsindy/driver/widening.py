"""Says what would help, when the library explains the data badly or only with changing terms.

The standard widenings are tried on a bounded sample, and the one that explains it with the fewest
terms is named. The result itself is never changed.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..constants import ADVICE_POINTS, ADVICE_SNAPSHOTS, MORE_TERMS, UNEXPLAINED, USUAL_TERMS
from ..errors import InputError
from ..findings import Kind
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..settings import Settings
from ..sources.reading.source import Source
from ..streaming.identifier import Identifier
from ..terms.library import Library
from ..weakform.budget import evidence_bytes, scale_limit
from ..weakform.specification import Extent, Specification


@dataclass(frozen=True)
class Sample:
    """`fields[name]` is [time, space...], and `inputs[name]` is [time]."""

    fields: dict[str, Array]
    inputs: dict[str, Array]
    times: list[float | None]
    settings: Settings


class Advice(NamedTuple):
    """Words for the command, and the equations that they gave on a sample."""

    flags: list[str]
    equations: list[str]
    keeps_time_axis: bool


class Widening(NamedTuple):
    flags: list[str]  # empty if they are the terms that turn out to be used
    changes: Mapping[str, Any]  # to the settings
    time_axis: int = 0  # of the sample


def _sample(source: Source, names: list[str], identifier: Identifier) -> Sample:
    """The first snapshots, where a field that dies away has most to show, and their middle part."""
    assert identifier.spec
    grid, ndim = identifier.spec.grid, len(source.axes)
    count = min(source.shape[0], ADVICE_SNAPSHOTS[ndim - 1], *source.spacings[0].holes)
    starts = [max(size - ADVICE_POINTS[ndim - 1], 0) // 2 for size in grid.shape]
    box = (slice(count), *(slice(start, start + ADVICE_POINTS[ndim - 1]) for start in starts))
    fields = {
        name: np.array(f.read(box)) for name, f in zip(names, source.fields.values(), strict=True)
    }
    inputs = {k: np.array([source.inputs_at(i)[k] for i in range(count)]) for k in source.inputs}
    settings = replace(
        identifier.settings,
        method="adaptive",
        origin=[float(place) for place in grid.coordinates(list(np.array(starts)))],
        periodic=[
            wraps and n <= ADVICE_POINTS[ndim - 1]
            for wraps, n in zip(grid.periodic, grid.shape, strict=True)
        ],
        is_uneven=identifier.clock.is_uneven,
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
        identifier = Identifier(
            replace(sample.settings, **widening.changes), Group(), extent=Extent(len(times))
        )
        identifier.is_watched = False
        for i, time in enumerate(times):
            identifier.take({name: u[i] for name, u in (fields | sample.inputs).items()}, time)
        identifier.finish()
    except InputError:
        return None
    last = identifier.estimate
    assert last
    doubts = [own for own in last.findings if own.is_doubt and own.kind != Kind.BORDERLINE]
    return last, not (doubts or last.varying)


def _in_position(fields: tuple[str, ...], axes: tuple[str, ...]) -> Iterator[str]:
    """Sources, rates and speeds that vary linearly or quadratically, and a graded diffusion."""
    for x in axes:
        yield from (x, f"{x}^2")
        for u in fields:
            yield from (f"{x}*{u}", f"{x}^2*{u}", f"{x}*{u}_{x}{x}", f"{x}^2*{u}_{x}{x}")
    yield from (f"{x}*{u}_{y}" for x, y, u in product(axes, axes, fields))


def _repeated(flag: str, values: Iterable[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def _widenings(identifier: Identifier, source: Source, sample: Sample) -> Iterator[Widening]:
    assert identifier.spec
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
            yield Widening(["--time-axis", str(places[axis])], {"periodic": False}, axis)
    yield from _other_terms(identifier.spec)


def _other_terms(spec: Specification) -> Iterator[Widening]:
    problem, library = spec.problem, spec.settings.library
    fields, axes = problem.symbols.fields, problem.symbols.axes
    if isinstance(library, Library):
        if library.terms is None and len(axes) > 1 and not library.mixed:
            yield Widening(["--mixed"], {"library": replace(library, mixed=True)})
        for flags, k in (["--trig"], 1), (["--trig", "3"], 3):
            if library.terms is None and library.trig < k:
                yield Widening(flags, {"library": replace(library, trig=k)})
        if not library.products:
            yield Widening(["--products"], {"library": replace(library, products=True)})
        more = (*library.add, *_in_position(fields, axes))
        yield Widening([], {"library": replace(library, add=more)})
        others = [name[:-1] if name.endswith("tt") else name + "t" for name in problem.lhs_names]
        yield Widening(_repeated("--lhs", others), {"lhs": others})
        if damping := [name[:-1] for name in problem.lhs_names if name.endswith("_tt")]:
            yield Widening([], {"library": replace(library, add=(*library.add, *damping))})


def advice_bytes(spec: Specification) -> int:
    """The evidence on the widest library that may be tried. Under a budget, those that do not fit
    it are not tried."""
    ndim, symbols, sizes = len(spec.grid.shape), spec.problem.symbols, [0]
    extent = Extent(
        min(ADVICE_SNAPSHOTS[ndim - 1], spec.extent.snapshots or ADVICE_SNAPSHOTS[ndim - 1])
    )
    for widening in _other_terms(spec):
        with suppress(InputError):
            settings = replace(spec.settings, method="adaptive", **widening.changes)
            given = settings.lhs, spec.grid.shape, spec.team, spec.group, symbols.inputs, extent
            wider = Specification(settings, symbols.fields, *given)
            sizes.append(evidence_bytes(wider, scale_limit(wider, 1)))
    return min(max(sizes), spec.settings.max_memory or max(sizes))


def _size(estimate: Estimate) -> int:
    return sum(map(len, estimate.equations.values()))


def _is_slight(estimate: Estimate) -> bool:
    """Whether its only fault is a change so small that, as misfit, it would pass unseen. Another
    time axis or left-hand side then explains the data no better for needing no change."""
    ranges = np.reshape(
        [span for own in estimate.varying.values() for span in own.values()], (-1, 2)
    )
    is_small = np.ptp(ranges, axis=1) / 2 < 2 * UNEXPLAINED * np.abs(ranges).max(axis=1)
    return bool(is_small.all() and not estimate.warnings)


def what_would_help(identifier: Identifier, source: Source, names: list[str]) -> Advice | None:
    """None if no widening explains the sample."""
    assert identifier.spec and identifier.estimate
    sample, before = _sample(source, names, identifier), identifier.spec.problem.term_names
    baseline = _fit(sample, Widening([], {}))
    if baseline and baseline[1]:  # the sample does not show the fault, so it cannot show a cure
        return None
    best: tuple[Advice, int] | None = None
    for widening in _widenings(identifier, source, sample):
        if not ((found := _fit(sample, widening)) and found[1]):
            continue
        new = dict.fromkeys(
            t for own in found[0].equations.values() for t in own if t not in before
        )
        if not new and ("library" in widening.changes or (baseline and _is_slight(baseline[0]))):
            continue
        if not best or _size(found[0]) < best[1]:
            flags, equations = (
                widening.flags or _repeated("--term", new),
                str(found[0]).splitlines(),
            )
            best = Advice(flags, equations, not widening.time_axis), _size(found[0])
    most = max(_size(identifier.estimate), USUAL_TERMS) + MORE_TERMS
    return best[0] if best and best[1] <= most else None
