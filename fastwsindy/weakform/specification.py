"""What is to be done: the settings, resolved against the fields and the grid."""

import re
from copy import copy
from math import prod
from typing import NamedTuple

import numpy as np

from ..constants import PAPER_MEMORY
from ..errors import InputError
from ..methods import METHODS
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..runtime.threads import Team
from ..settings import Settings, flag, per_axis
from ..terms.columns import Columns
from ..terms.problem import Problem
from .features import Features
from .grid import Grid
from .row_sample import RowSample


def _periodic(given: tuple[bool | str, ...], axes: tuple[str, ...]) -> tuple[bool, ...]:
    if given and all(isinstance(value, bool) for value in given):
        return tuple(map(bool, per_axis("periodic", given, len(axes))))
    if unknown := [name for name in given if name not in axes]:
        raise InputError(f"{flag('periodic')} names {unknown[0]!r}; the axes are {', '.join(axes)}")
    return tuple(axis in given for axis in axes)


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
        self.settings, self.kind, ndim = settings, METHODS[settings.method], len(shape)
        axes = settings.axes or tuple("xyz"[:ndim])
        if len(axes) != ndim:
            raise InputError(f"axes has {len(axes)} names but a snapshot has {ndim} axes")
        self.problem = Problem(fields, axes, lhs, settings.library, inputs)
        self.columns = Columns(self.problem, {})
        self.features = Features(self.problem, self.columns)
        places = {i: np.array(own) for i, own in enumerate(settings.places or ()) if own}
        # A stretched axis does not say how far its last point is from its first, so it cannot wrap.
        wraps = (
            own and i not in places for i, own in enumerate(_periodic(settings.periodic, axes))
        )
        steps, origin = (per_axis(name, getattr(settings, name), ndim) for name in ("dx", "origin"))
        self.grid = Grid(shape, steps, origin, tuple(wraps), places)
        self.memory = settings.memory or (0 if self.kind.is_tuned else PAPER_MEMORY)
        self.noise = _noise(None if settings.is_white else settings.noise, fields)
        left = {str(term.factors[0]) for term in self.problem.lhs}
        self.has_equation = np.array([name in left for name in fields])
        self.dtype = np.dtype(settings.precision)
        self.team, self.group, self.extent, self.row_sample = team, group, extent, row_sample

    def with_settings(
        self, settings: Settings, lhs: list[str] | None, extent: Extent = ENDLESS
    ) -> "Specification":
        """Another problem, on the same fields, inputs and grid, and with the same workers."""
        fields, inputs = self.problem.symbols.fields, self.problem.symbols.inputs
        return Specification(
            settings, fields, lhs, self.grid.shape, self.team, self.group, inputs, extent
        )

    def centred(
        self, shift: tuple[float, ...], level: tuple[float, ...], in_products: bool
    ) -> "Specification":
        """The same, with columns in which each field has its `shift` or `level` taken off."""
        pairs = (zip(self.problem.symbols.fields, own, strict=False) for own in (shift, level))
        shifts, levels = ({name: c for name, c in own if c} for own in pairs)
        if not (shifts or levels):
            return self
        other = copy(self)
        other.columns = Columns(self.problem, shifts, levels, in_products)
        other.features = Features(self.problem, other.columns)
        return other

    @property
    def snapshot_bytes(self) -> int:
        return 8 * prod(self.grid.shape) * len(self.problem.symbols.fields)
