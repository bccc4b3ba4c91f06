"""What is to be done: the settings, resolved against the fields and the grid."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..constants import PAPER_MEMORY
from ..errors import InputError
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..runtime.threads import Team
from ..settings import Settings, flag, per_axis
from ..terms.columns import Columns
from ..terms.geometry import full_circles, scales_of
from ..terms.library import Library
from ..terms.problem import Problem
from ..terms.structure import Structure, Vectors, checked, guessed
from ..terms.tied import TiedProblem, with_all_atoms
from .features import Features
from .grid import Grid
from .row_sample import RowSample


def _periodic(given: tuple[bool | str, ...], axes: tuple[str, ...]) -> tuple[bool, ...]:
    if given and all(isinstance(value, bool) for value in given):
        return tuple(map(bool, per_axis("periodic", given, len(axes))))
    if unknown := [name for name in given if name not in axes]:
        raise InputError(f"{flag('periodic')} names {unknown[0]!r}; the axes are {', '.join(axes)}")
    return tuple(axis in given for axis in axes)


def grid_of(settings: Settings, shape: tuple[int, ...], axes: tuple[str, ...]) -> Grid:
    places = {i: np.array(own) for i, own in enumerate(settings.places or ()) if own}
    steps, origin = (
        per_axis(name, getattr(settings, name), len(axes)) for name in ("dx", "origin")
    )
    wraps, grid = _periodic(settings.periodic, axes), Grid(shape, steps, origin, (), places)
    if settings.geometry:
        ends = grid.coordinates([np.array([0, size - 1]) for size in shape])
        spans = {a: (own[0], own[1], h) for a, own, h in zip(axes, ends, steps, strict=True)}
        circles = full_circles(settings.geometry, spans)
        wraps = tuple(own or axis in circles for own, axis in zip(wraps, axes, strict=True))
    # A stretched axis does not say how far its last point is from its first, so it cannot wrap.
    return replace(grid, periodic=tuple(own and i not in places for i, own in enumerate(wraps)))


def _noise(noise: float | dict[str, float] | None, fields: tuple[str, ...]) -> Array:
    told = noise if isinstance(noise, dict) else dict.fromkeys(fields, noise)
    for name in told:
        if name not in fields and name + "re" not in fields:
            raise InputError(f"{flag('noise')} names {name!r}; the fields are {', '.join(fields)}")
    return np.array([told.get(n, told.get(re.sub("(re|im)$", "", n))) for n in fields], float)


class Extent(NamedTuple):
    """What is known beforehand of a record. It decides nothing but how much memory is foreseen."""

    snapshots: int | None = None
    read_bytes: int = 0  # that its reads hold at a time


ENDLESS = Extent()


class Specification:
    """All of it is given, by the user or by the first snapshot, but for `centred`.

    Attributes:
        kind: what the method needs of the stages before it.
        problem, columns, features: the terms, the columns of [G b] that stand for them, and the
            functions that those integrate.
        memory: the window's length, or 0 where it is to be chosen from the data.
        noise: [field], its standard deviation, or NaN where it is to be measured.
        has_equation: [field].
        vectors: those that were given or guessed. None if the problem must stay as it was asked.
        structure, is_open: what was decided of them; whether this is a warm-up's. See `opened`.
        team, group: the threads and the processes that share the work.
        row_sample: if there is one, the rows of [G b] go to it, and no method runs.
    """

    def __init__(
        self,
        settings: Settings,
        fields: tuple[str, ...],
        lhs: list[str] | None,
        shape: tuple[int, ...],
        team: Team,
        group: Group,
        inputs: tuple[str, ...] = (),
        extent: Extent = ENDLESS,
        row_sample: RowSample | None = None,
    ) -> None:
        self.settings, self.kind, ndim = settings, settings.kind, len(shape)
        axes = settings.axes or tuple("xyz"[:ndim])
        if len(axes) != ndim:
            raise InputError(f"axes has {len(axes)} names but a snapshot has {ndim} axes")
        scales = scales_of(settings.geometry, axes, settings.radius)
        self.problem = Problem(fields, axes, lhs, settings.library, inputs, scales)
        self.columns = Columns(self.problem, {})
        self.features = Features(self.problem, self.columns)
        self.grid = grid_of(settings, shape, axes)
        self.memory = settings.memory or (0 if self.kind.is_tuned else PAPER_MEMORY)
        self.noise = _noise(None if settings.is_white else settings.noise, fields)
        left = {name for i in range(len(self.problem.lhs)) for name in self.problem.fields_of(i)}
        self.has_equation = np.array([name in left for name in fields])
        self.dtype = np.dtype(settings.precision)
        self.team, self.group, self.extent, self.row_sample = team, group, extent, row_sample
        self.vectors, self.is_open = self._vectors(), False
        self.structure: Structure | None = None

    def _vectors(self) -> Vectors | None:
        given, library, symbols = self.settings.vectors, self.settings.library, self.problem.symbols
        can_tie = self.kind.is_corrected and self.kind.judges and self.row_sample is None
        if given and not can_tie:
            raise InputError(
                "only the default method ties a vector's components; leave out vectors (--vector)"
            )
        if given:
            return checked(given, symbols)
        is_flat = len(symbols.axes) > 1 and not (symbols.scales or self.settings.has_unlike_units)
        if not (can_tie and is_flat and isinstance(library, Library) and library.is_usual):
            return None
        return {} if given is False else guessed(symbols)

    @property
    def orders(self) -> tuple[int, ...]:
        """[axis]: the highest derivative."""
        return tuple(map(self.problem.highest_order, self.problem.symbols.axes))

    def _asking(
        self, problem: Problem, structure: Structure | None, is_open: bool
    ) -> "Specification":
        other = copy(self)
        other.problem, other.structure, other.is_open = problem, structure, is_open
        other.columns = Columns(problem, {})
        other.features = Features(problem, other.columns)
        return other

    def opened(self, structure: Structure | None) -> "Specification":
        """For a warm-up: in components, with the atoms of this structure, or else of any."""
        if structure:
            return self._asking(TiedProblem(self.problem, structure).in_atoms(), structure, True)
        return self._asking(with_all_atoms(self.problem, self.vectors or {}), None, True)

    def tied(self, structure: Structure | None) -> "Specification":
        if not structure:
            return self
        return self._asking(TiedProblem(self.problem, structure), structure, False)

    def with_settings(
        self, settings: Settings, lhs: list[str] | None, extent: Extent = ENDLESS
    ) -> "Specification":
        """Another problem, on the same fields, inputs and grid, and with the same workers."""
        fields, inputs = self.problem.symbols.fields, self.problem.symbols.inputs
        return Specification(
            settings, fields, lhs, self.grid.shape, self.team, self.group, inputs, extent
        )

    def centred(
        self,
        shift: Sequence[float],
        level: Sequence[float],
        lag: Sequence[float],
        in_products: bool,
    ) -> "Specification":
        """The same, with columns in which each field has its `shift` or `level` taken off, and its
        `lag` made up for."""
        pairs = (zip(self.problem.symbols.fields, own, strict=False) for own in (shift, level, lag))
        shifts, levels, lags = ({name: c for name, c in own if c} for own in pairs)
        if not (shifts or levels or lags):
            return self
        other = copy(self)
        other.columns = Columns(self.problem, shifts, levels, in_products, lags)
        other.features = Features(self.problem, other.columns)
        return other

    @property
    def time_order(self) -> int:
        return int(self.features.time_orders.max())

    @property
    def snapshot_bytes(self) -> int:
        return 8 * prod(self.grid.shape) * len(self.problem.symbols.fields)
