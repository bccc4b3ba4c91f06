"""`Result.simulate`: from the data and the equations to a solution, as a Dataset like the data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from ..constants import LEAST_MAPPED
from ..errors import InputError
from ..findings import Cause, Finding, about_reuse
from ..results.comparison import Comparison, compared
from ..results.estimate import Estimate
from ..results.maps import MapFunction
from ..runtime.allocation import usable_memory
from ..runtime.arrays import Array
from ..settings import Settings, flag
from ..solving.lines import Derived, Lines
from ..solving.march import WORKING_COPIES, Solution, march
from ..solving.replay import NODES, Replay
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
from .matching import READING, asking, evolving, matched, with_functions
from .naming import field_names, settings_for
from .opening import open_runs, request_for


def _flows(estimate: Estimate, grid: Grid, axes: Sequence[str]) -> Iterator[list[str]]:
    """The components, along each array axis, of the vectors that a pressure keeps free of
    divergence. Between open ends a pressure that was saved is taken from the data instead."""
    ties, frame = estimate._context.ties, frame_of(estimate._context.symbols.axes)
    for lhs, own in ties.get("equations", {}).items():
        fields = dict(zip(frame, (n.rpartition("_")[0] for n in own["components"]), strict=False))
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
    fields, points = sum(not own.derivative for own in system.states), prod(source.shape[1:])
    kept = points * (8 * fields * source.shape[0] + (NODES + 2) * source.point_bytes)
    needed, most = (
        kept + 8 * points * len(system.states) * WORKING_COPIES,
        budget or usable_memory(),
    )
    if needed > most:
        raise InputError(
            f"simulate holds the whole solution, which with its work needs {megabytes(needed)}, "
            f"past {flag('max_memory') if budget else 'the memory here'} of "
            f"{megabytes(most)}; take fewer snapshots or points, as in "
            "select={'t': slice(0, 50)} (--select t=0:50)"
        )
    return most - kept


def _replay(source: Source, intake: Intake) -> Replay:
    if source.shape[0] < 2:
        raise InputError("simulate takes its times from the data, which need 2 snapshots or more")

    def read(index: int) -> dict[str, Any]:
        box = (slice(index, index + 1), *[slice(None)] * len(source.axes))
        arrays = (field.read(box)[0] for field in source.fields.values())
        taken = intake.take(dict(zip(intake.inputs, arrays, strict=False)), source.shape[1:])
        fields = zip(intake.fields, (own.astype(float) for own in taken), strict=True)
        return dict(fields) | source.inputs_at(index)

    return Replay(np.array([source.time_of(i) for i in range(source.shape[0])]), read)


def _maps(
    estimate: Estimate, grid: Grid, axes: Sequence[str]
) -> tuple[dict[str, Array], list[Any]]:
    """On the grid, with the nearest known value where they have none; and the doubts."""
    from scipy.ndimage import distance_transform_edt

    places = dict(
        zip(axes, np.ix_(*grid.coordinates(list(map(np.arange, grid.shape)))), strict=True)
    )
    maps, doubts = {}, []
    for name, stored in estimate._context.maps.items():
        values = MapFunction(stored)(*(places[axis] for axis in estimate._context.symbols.axes))
        if (is_unknown := np.isnan(values)).all():
            raise InputError(
                f"the map {name} is not known at any point of these data; check their "
                f"coordinates, or give {flag('origin')}"
            )
        nearest = distance_transform_edt(is_unknown, grid.steps, False, return_indices=True)
        maps[name] = values[tuple(nearest)]
        if is_unknown.mean() > 1 - LEAST_MAPPED:
            doubts.append(Cause.FILLED_MAP.finding(None, name, share=is_unknown.mean()))
    return maps, doubts


def _velocity(settings: Settings, grid: Grid) -> Derived | None:
    if not (name := settings.vorticity):
        return None
    velocity = Velocity(grid, settings.axes)
    return lambda arrays: dict(zip(COMPONENTS, velocity(arrays[name]), strict=True))


def _check_gaps(source: Source, times: Array) -> None:
    """What is taken from the data is interpolated, which a long gap does not allow."""
    clock = source.spacings[0]
    skips = () if clock.is_uneven else np.flatnonzero(np.diff(times) > NODES * clock.step) + 1
    if after := min((*clock.holes, *skips), default=0):
        raise InputError(
            f"the data have a gap after t = {times[after - 1]:.6g}, in which simulate lacks their "
            f"boundaries or inputs; take one side of it, as with {flag('select')} t=0:{after}"
        )


def _as_dataset(
    fields: Mapping[str, Array],
    lines: Lines,
    source: Source,
    intake: Intake,
    given: Mapping[str, Any],
) -> Any:
    """With the data's own names, coordinates and directions, and any end that they repeat."""
    import xarray

    grid, axes = lines.grid, lines.system.symbols.axes
    counts = [size + (axis in source.repeated) for axis, size in enumerate(grid.shape)]
    computed = [lines.replay.times, *grid.coordinates(list(map(np.arange, counts)))]
    is_moved = [given.get("dt"), *[any(given.get(k) is not None for k in ("dx", "origin"))] * 3]
    coordinates = {}
    for i, (name, stored) in enumerate(source.coordinates()):
        own = computed[i] if stored is None or is_moved[i] else stored
        coordinates[name or ("time", *axes)[i]] = own
    dims = tuple(coordinates)

    def variable(values: Array) -> Any:
        for axis in source.repeated:
            values = values.take(range(counts[axis]), axis - len(axes), mode="wrap")
        return dims[-values.ndim :], values

    variables = {}
    for name, is_complex in intake.inputs.items():
        if is_complex and {f"{name}re", f"{name}im"} <= set(fields):
            variables[name] = variable(fields[f"{name}re"] + 1j * fields[f"{name}im"])
        else:
            variables |= {
                n: variable(fields[n]) for n in (name, f"{name}re", f"{name}im") if n in fields
            }
    more = {"time": (dims[0], coordinates[dims[0]])} if "time" not in dims else {}
    more |= {} if lines.free.all() else {"from_data": variable(~lines.free)}
    turned = (dim for dim, own in zip(dims, source.spacings, strict=True) if own.descending)
    return xarray.Dataset(variables, coordinates | more).isel(
        dict.fromkeys(turned, slice(None, None, -1))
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
        if refused := {"comm", "runs"} & set(options):
            raise InputError(f"simulate solves one run in one process; leave out {min(refused)}")
        symbols, equations = with_functions(estimate, functions), evolving(estimate)
        terms = list(chain(*equations.values(), "1"))
        library = Library(terms, functions=symbols.functions, unknown=symbols.unknown)
        how = asking(options, (*READING, "run_axis"), equations, library)
        data, how = matched(estimate, run_source, data, how)
        request = request_for(how.variables, how.time_axis, how.run_axis, how.select, how.settings)
        sources = open_runs(data, request, False, stack)
        if len(sources) != 1:
            raise InputError(
                "simulate needs one run, in a file or an array: of an iterable make an array, and "
                f"of several runs choose one, as with {flag('select')} run=0:1"
            )
        self._source, self._options = (source := sources[0]), options
        settings = settings_for(sources, how.settings)
        kinds = (field.is_complex for field in source.fields.values())
        names = field_names(source, settings)
        self._intake = Intake(dict(zip(names, kinds, strict=True)), len(source.axes))
        grid, axes = grid_of(settings, source.shape[1:], settings.axes), settings.axes
        scales = scales_of(settings.geometry, axes, settings.radius)
        system = _system(estimate, replace(symbols, axes=axes, scales=scales), grid)
        room = _room(source, system, settings.max_memory)
        maps, doubts = _maps(estimate, grid, axes)
        replay = _replay(source, self._intake)
        with np.errstate(all="ignore"):  # a failure is told of as such
            self.lines = Lines(system, grid, replay, maps, _velocity(settings, grid))
            if self.lines.is_driven:
                _check_gaps(source, replay.times)
            self.solution: Solution = march(self.lines, room)
        self.doubts: list[Finding] = [
            *self.solution.doubts,
            *about_reuse(estimate.varying, estimate.time, estimate.findings),
            *doubts,
        ]
        self.doubts += source.doubts

    def as_dataset(self) -> Any:
        given = self.solution.fields, self.lines, self._source, self._intake, self._options
        return _as_dataset(*given).assign_attrs(solver=self.solution.solver)

    def comparisons(self) -> list[Comparison]:
        """Of each field that was solved for."""
        grid, replay, names = self.lines.grid, self.lines.replay, self.lines.system.symbols.axes
        places = zip(names, grid.coordinates(list(map(np.arange, grid.shape))), strict=True)
        axes = [(TIME, replay.times), *places]
        with np.errstate(over="ignore"):
            return [
                compared(name, solved, partial(replay.field, name), axes)
                for name, solved in self.solution.fields.items()
            ]
