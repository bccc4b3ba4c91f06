"""`Result.simulate`: from the data and the equations to a solution, as a Dataset like the data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from math import prod
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..errors import InputError
from ..mending.frames import FrameInspector
from ..mending.points import Mender
from ..noise.probe import SPECTRUM_POINTS, Probe
from ..results.comparison import Comparison, compared
from ..results.estimate import Estimate
from ..runtime.allocation import usable_memory
from ..runtime.arrays import Array
from ..settings import Settings, flag, parse_size
from ..solving.lines import Derived, Lines
from ..solving.march import WORKING_COPIES, Solution, march
from ..solving.replay import FIRST_COUNTS, NODES, Replay
from ..solving.system import System
from ..sources.limits import megabytes
from ..sources.reading.source import Source
from ..streaming.intake import Intake
from ..streaming.velocity import COMPONENTS, Velocity
from ..terms.geometry import scales_of
from ..terms.library import Library
from ..terms.parse import parse_term
from ..terms.tensors import frame_of
from ..terms.term import TIME, Symbols
from ..weakform.grid import Grid
from ..weakform.specification import grid_of
from .datasets import gathered, like_the_data
from .matching import READING, about_coverage, asking, evolving, matched, used_maps, with_functions
from .naming import field_names, settings_for
from .opening import Opening, open_runs, request_for


def _opened(data: Any, how: Opening, stack: ExitStack) -> tuple[Source, Settings]:
    request = request_for(how.variables, how.time_axis, how.run_axis, how.select, how.settings)
    sources = open_runs(data, request, False, stack)
    if not sources:  # an iterable
        budget = parse_size(how.settings.get("max_memory") or usable_memory())
        sources = open_runs(gathered(data, request.axes, budget // 2), request, False, stack)
    if len(sources) > 1:
        raise InputError(f"simulate solves one run; choose it, as with {flag('select')} run=0:1")
    return sources[0], settings_for(sources, how.settings)


def _flows(estimate: Estimate, grid: Grid, axes: Sequence[str]) -> Iterator[list[str]]:
    """The components, along each array axis, of the vectors that a pressure keeps free of
    divergence. Between open ends a pressure that was saved is taken from the data instead."""
    ties, frame = estimate._context.ties, frame_of(estimate._context.symbols.axes)
    for lhs, tie in ties.get("equations", {}).items():
        fields = dict(zip(frame, (n.rpartition("_")[0] for n in tie["components"]), strict=False))
        is_solenoidal = {f"{u}_{x}": 1 for x, u in fields.items()} in estimate.constraints
        if lhs in estimate.hidden and not is_solenoidal:
            raise InputError(
                f"the equation for {lhs} holds up to a gradient, which nothing fixes, since the "
                "vector has a divergence; identify it with the field whose gradient that is"
            )
        if is_solenoidal and (lhs in estimate.hidden or (ties["pressures"] and all(grid.periodic))):
            yield [fields[axis] for axis in axes]


def _system(estimate: Estimate, symbols: Symbols, grid: Grid) -> System:
    equations = {
        parse_term(lhs, symbols): {parse_term(name, symbols): w for name, w in terms.items()}
        for lhs, terms in evolving(estimate).items()
    }
    return System(equations, symbols, list(_flows(estimate, grid, symbols.axes)))


def _room(source: Source, system: System, budget: int | None) -> int:
    """The bytes that are left for a solver beside the solution. Refuses what does not fit."""
    fields = sum(not state.derivative for state in system.states)
    points = prod(source.shape[1:])
    kept = points * (8 * fields * source.shape[0] + (NODES + 2) * source.point_bytes)
    copies = len(system.states) * WORKING_COPIES
    if len(system.states) > fields:  # the first velocity is fitted to so many snapshots
        copies = max(copies, 3 * min(FIRST_COUNTS[-1], source.shape[0]))
    needed = kept + 8 * points * copies
    most = budget or usable_memory()
    if needed > most:
        raise InputError(
            f"simulate holds the whole solution, which with its work needs {megabytes(needed)}, "
            f"past {flag('max_memory') if budget else 'the memory here'} of "
            f"{megabytes(most)}; take fewer snapshots or points, as in "
            "select={'t': slice(0, 50)} (--select t=0:50)"
        )
    return most - kept


def _mended(
    arrays: Sequence[Array], grid: Grid, probe: Probe, obstacles: list[float]
) -> Sequence[Array]:
    """As in a run, but with each snapshot judged alone."""
    piece = (0,) * len(grid.shape), tuple(arrays)
    samples = np.zeros((len(arrays), probe.size))
    probe.read(piece, samples)
    inspector = FrameInspector(probe, np.ones(len(arrays), bool))
    inspector.prime(probe, samples[None])
    mender = Mender(grid, inspector.state.bounds)
    mender.obstacles = obstacles
    return mender.mend(piece, lambda _: None)[1]


def _replay(source: Source, intake: Intake, grid: Grid, mended: Mapping[str, Any] | None) -> Replay:
    """`mended` is what the run mended, or None if nothing is to be."""
    if source.shape[0] < 2:
        raise InputError("simulate takes its times from the data, which need 2 snapshots or more")
    obstacles = [(mended or {}).get("obstacle", {}).get(name, np.nan) for name in intake.fields]
    probe = Probe(grid.shape, SPECTRUM_POINTS)

    def read(index: int) -> dict[str, Any]:
        box = (slice(index, index + 1), *[slice(None)] * len(source.axes))
        stored = (field.read(box)[0] for field in source.fields.values())
        taken = intake.take(dict(zip(intake.inputs, stored, strict=False)), source.shape[1:])
        if any(np.isinf(values).any() for values in taken):
            raise InputError(f"snapshot {index} holds infinite values; mark missing data with NaN")
        arrays = taken if mended is None else _mended(taken, grid, probe, obstacles)
        fields = zip(intake.fields, (values.astype(float) for values in arrays), strict=True)
        return dict(fields) | source.inputs_at(index)

    return Replay(source.times(), read)


def _maps(estimate: Estimate, grid: Grid, axes: Sequence[str]) -> dict[str, Array]:
    """On the grid, with the nearest known value where they have none."""
    places, maps = dict(zip(axes, np.ix_(*grid.points), strict=True)), {}
    for name, function in used_maps(estimate).items():
        values = function(*(places[axis] for axis in estimate._context.symbols.axes))
        nearest = distance_transform_edt(np.isnan(values), grid.steps, False, return_indices=True)
        maps[name] = values[tuple(nearest)]
    return maps


def _velocity(settings: Settings, grid: Grid) -> Derived | None:
    name = settings.vorticity
    if not name:
        return None
    velocity = Velocity(grid, settings.axes)
    return lambda arrays: dict(zip(COMPONENTS, velocity(arrays[name]), strict=True))


def _check_gaps(source: Source, times: Array) -> None:
    """What is taken from the data is interpolated, which a long gap does not allow."""
    clock = source.spacings[0]
    skips = () if clock.is_uneven else np.flatnonzero(np.diff(times) > NODES * clock.step) + 1
    after = min((*clock.holes, *skips), default=0)  # the first snapshot after a gap
    if after:
        raise InputError(
            f"the data have a gap after t = {times[after - 1]:.6g}, in which simulate lacks their "
            f"boundaries or inputs; take one side of it, as with {flag('select')} t=0:{after}"
        )


class Simulation:
    """Solves on being made. The data stay open until `stack` closes.

    Attributes:
        solution, doubts: the fields, on an ascending grid; and what to warn of.
    """

    def __init__(
        self,
        estimate: Estimate,
        run_source: str,
        data: Any,
        stack: ExitStack,
        functions: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        refused = {"comm", "runs"} & set(options)
        if refused:
            raise InputError(f"simulate solves one run in one process; leave out {min(refused)}")
        symbols, equations = with_functions(estimate, functions), evolving(estimate)
        terms = list(chain(*equations.values(), "1"))
        library = Library(terms, functions=symbols.functions, unknown=symbols.unknown)
        how = asking(options, (*READING, "run_axis"), equations, library)
        data, how, doubts = matched(estimate, run_source, data, how)
        source, settings = _opened(data, how, stack)
        self._source, self._options = source, options
        self._intake = Intake(source.kinds(field_names(source, settings)), len(source.axes))
        grid, axes = grid_of(settings, source.shape[1:], settings.axes), settings.axes
        scales = scales_of(settings.geometry, axes, settings.radius)
        system = _system(estimate, replace(symbols, axes=axes, scales=scales), grid)
        room = _room(source, system, settings.max_memory)
        doubts += about_coverage(estimate, grid, axes)
        mended = estimate.settings.get("mended", {}) if settings.mend else None
        maps, replay = _maps(estimate, grid, axes), _replay(source, self._intake, grid, mended)
        with np.errstate(all="ignore"):  # a failure is told of as such
            self.lines = Lines(system, grid, replay, maps, _velocity(settings, grid))
            if self.lines.is_driven:
                _check_gaps(source, replay.times)
            self.solution: Solution = march(self.lines, room)
        self.doubts = [*self.solution.doubts, *doubts, *source.doubts]

    def as_dataset(self) -> Any:
        given = self.solution.fields, self.lines, self._source, self._intake, self._options
        return like_the_data(*given).assign_attrs(solver=self.solution.solver)

    def comparisons(self) -> list[Comparison]:
        """Of each field that was solved for."""
        grid, replay, names = self.lines.grid, self.lines.replay, self.lines.system.symbols.axes
        places = zip(names, grid.points, strict=True)
        axes = [(TIME, replay.times), *places]
        with np.errstate(over="ignore"):
            return [
                compared(name, solved, partial(replay.field, name), axes)
                for name, solved in self.solution.fields.items()
            ]
