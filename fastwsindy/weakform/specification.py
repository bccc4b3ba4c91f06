"""What is to be done: the settings, resolved against the fields and the grid."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from enum import Enum, auto
from math import prod
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..methods import METHODS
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

PAPER_MEMORY = 17  # snapshots in a window of the paper's method, unless the user says otherwise


def _periodic(given: tuple[bool | str, ...], axes: tuple[str, ...]) -> tuple[bool, ...]:
    if given and all(isinstance(value, bool) for value in given):
        return tuple(map(bool, per_axis("periodic", given, len(axes))))
    unknown = [name for name in given if name not in axes]
    if unknown:
        raise InputError(f"{flag('periodic')} names {unknown[0]!r}; the axes are {', '.join(axes)}")
    return tuple(axis in given for axis in axes)


def grid_of(settings: Settings, shape: tuple[int, ...], axes: tuple[str, ...]) -> Grid:
    places = {axis: np.array(along) for axis, along in enumerate(settings.places or ()) if along}
    steps = per_axis("dx", settings.dx, len(axes))
    origin = per_axis("origin", settings.origin, len(axes))
    wraps = _periodic(settings.periodic, axes)
    grid = Grid(shape, steps, origin, (), places)
    if settings.geometry:
        ends = grid.coordinates([np.array([0, size - 1]) for size in shape])
        spans = {a: (first, last, h) for a, (first, last), h in zip(axes, ends, steps, strict=True)}
        circles = full_circles(settings.geometry, spans)
        wraps = tuple(given or axis in circles for given, axis in zip(wraps, axes, strict=True))
    # A stretched axis does not say how far its last point is from its first, so it cannot wrap.
    periodic = tuple(wrap and axis not in places for axis, wrap in enumerate(wraps))
    return replace(grid, periodic=periodic)


def _noise(noise: float | dict[str, float] | None, fields: tuple[str, ...]) -> Array:
    """[field]: the level that the user gave, or NaN. That of a complex field serves both parts."""
    given = noise if isinstance(noise, dict) else dict.fromkeys(fields, noise)
    for name in given:
        if name not in fields and name + "re" not in fields:
            raise InputError(f"{flag('noise')} names {name!r}; the fields are {', '.join(fields)}")
    return np.array([given.get(n, given.get(re.sub("(re|im)$", "", n))) for n in fields], float)


class Extent(NamedTuple):
    """What is known beforehand of a record. It decides nothing but how much memory is foreseen."""

    snapshots: int | None = None
    read_bytes: int = 0  # that its reads hold at a time


ENDLESS = Extent()


class Purpose(Enum):
    """What a pass over the record is for."""

    EQUATIONS = auto()  # to find them or to check them
    ROWS = auto()  # of [G b], for a regression elsewhere. No covariance of the noise is needed
    SKETCH = auto()  # for maps; see `accumulate.sketch`


class Bumps(NamedTuple):
    """What is fixed beforehand of the spatial test function: a value for each axis, or None."""

    half_width: tuple[int, ...] | None
    degree: tuple[int, ...] | None
    stride: tuple[int, ...] | None

    @classmethod
    def in_settings(cls, settings: Settings, ndim: int) -> "Bumps":
        def fixed(name: str) -> tuple[int, ...] | None:
            value = getattr(settings, name)
            return per_axis(name, value, ndim) if isinstance(value, tuple) else None

        return cls(*map(fixed, cls._fields))


class Specification:
    """The problem that is posed. Nothing in it is learnt from the fields' values, except in the
    variants that `opened`, `tied` and `centred` make for a plan.

    Attributes:
        method: its entry in the table of methods.
        problem, columns, features: the terms, the columns of [G b] that stand for them, and the
            functions that those integrate.
        memory: the window's length, or 0 where it is to be chosen from the data.
        noise: [field], its standard deviation, or NaN where it is to be measured.
        has_equation: [field], whether it is on some left-hand side.
        vectors: those that were given or guessed. None if the problem must stay as it was asked.
        structure, is_open: what was decided of them; whether this is a sample's. See `opened`.
        team, group: the threads and the processes that share the work.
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
        purpose: Purpose = Purpose.EQUATIONS,
        bumps: Bumps | None = None,
    ) -> None:
        """By default the `bumps` are those of the settings."""
        ndim = len(shape)
        axes = settings.axes or tuple("xyz"[:ndim])
        if len(axes) != ndim:
            raise InputError(f"axes has {len(axes)} names but a snapshot has {ndim} axes")
        self.settings, self.method, self.purpose = settings, METHODS[settings.method], purpose
        self.team, self.group, self.extent = team, group, extent
        scales = scales_of(settings.geometry, axes, settings.radius)
        self.problem = Problem(fields, axes, lhs, settings.library, inputs, scales)
        self.columns = Columns(self.problem, {})
        self.features = Features(self.problem, self.columns)
        self.grid = grid_of(settings, shape, axes)
        self.bumps = bumps or Bumps.in_settings(settings, ndim)
        self.memory = settings.memory or (0 if self.method.calibrates else PAPER_MEMORY)
        self.noise = _noise(None if settings.is_white else settings.noise, fields)
        left = {name for i in range(len(self.problem.lhs)) for name in self.problem.fields_of(i)}
        self.has_equation = np.array([name in left for name in fields])
        self.dtype = np.dtype(settings.precision)
        self.vectors = self._vectors()
        self.is_open = False
        self.structure: Structure | None = None
        self._last_opened: tuple[Structure | None, Specification] | None = None

    @property
    def may_restructure(self) -> bool:
        """Whether calibration may tie vectors, and make up for fields that were saved late."""
        return self.method.corrects and self.purpose is Purpose.EQUATIONS

    def _vectors(self) -> Vectors | None:
        given, library, symbols = self.settings.vectors, self.settings.library, self.problem.symbols
        if given and not self.may_restructure:
            raise InputError(
                "only the default method ties a vector's components; leave out vectors (--vector)"
            )
        if given:
            return checked(given, symbols)
        is_flat = len(symbols.axes) > 1 and not (symbols.scales or self.settings.has_unlike_units)
        is_usual = isinstance(library, Library) and library.is_usual
        if not (self.may_restructure and is_flat and is_usual):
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
        """For a sample: in components, with the atoms of this structure, or else of any."""
        if not (self._last_opened and self._last_opened[0] == structure):
            if structure:
                problem = TiedProblem(self.problem, structure).in_atoms()
            else:
                problem = with_all_atoms(self.problem, self.vectors or {})
            self._last_opened = structure, self._asking(problem, structure, True)
        return self._last_opened[1]

    def tied(self, structure: Structure | None) -> "Specification":
        """With one equation for each vector, whose components are stacked as rows."""
        if not structure:
            return self
        return self._asking(TiedProblem(self.problem, structure), structure, False)

    def with_settings(
        self,
        settings: Settings,
        lhs: list[str] | None,
        extent: Extent = ENDLESS,
        purpose: Purpose = Purpose.EQUATIONS,
        bumps: Bumps | None = None,
    ) -> "Specification":
        """Another problem, on the same fields, inputs and grid, and with the same workers."""
        symbols = self.problem.symbols
        return Specification(
            settings,
            symbols.fields,
            lhs,
            self.grid.shape,
            self.team,
            self.group,
            symbols.inputs,
            extent,
            purpose,
            bumps,
        )

    def centred(
        self, shift: Sequence[float], level: Sequence[float], lag: Sequence[float]
    ) -> "Specification":
        """The same, with columns in which each field has its `shift` or `level` taken off, and its
        `lag` made up for."""

        def by_field(values: Sequence[float]) -> dict[str, float]:
            pairs = zip(self.problem.symbols.fields, values, strict=False)
            return {name: value for name, value in pairs if value}

        shifts, levels, lags = by_field(shift), by_field(level), by_field(lag)
        if not (shifts or levels or lags):
            return self
        other = copy(self)
        other.columns = Columns(self.problem, shifts, levels, lags)
        other.features = Features(self.problem, other.columns)
        return other

    @property
    def time_order(self) -> int:
        return int(self.features.time_orders.max())

    @property
    def snapshot_bytes(self) -> int:
        return 8 * prod(self.grid.shape) * len(self.problem.symbols.fields)
