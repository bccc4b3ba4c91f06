"""What is fixed once the first snapshot has shown the fields and the grid."""

from math import prod

import numpy as np

from ..errors import InputError
from ..runtime.threads import Team, default_threads
from ..settings import Settings, flag, per_axis
from ..terms.problem import Problem
from ..weakform.features import Features
from ..weakform.grid import Grid


def _periodic(given: tuple[bool | str, ...], axes: tuple[str, ...]) -> tuple[bool, ...]:
    if given and all(isinstance(value, bool) for value in given):
        return tuple(map(bool, per_axis("periodic", given, len(axes))))
    if unknown := [name for name in given if name not in axes]:
        raise InputError(f"{flag('periodic')} names {unknown[0]!r}; the axes are {', '.join(axes)}")
    return tuple(axis in given for axis in axes)


class Setup:
    def __init__(
        self,
        settings: Settings,
        fields: tuple[str, ...],
        lhs: list[str] | None,
        shape: tuple[int, ...],
    ) -> None:
        self.settings, ndim = settings, len(shape)
        axes = settings.axes or tuple("xyz"[:ndim])
        if len(axes) != ndim:
            raise InputError(f"axes has {len(axes)} names but a snapshot has {ndim} axes")
        self.problem = Problem(fields, axes, lhs, settings.library)
        self.features = Features(self.problem)
        self.grid = Grid(
            shape,
            per_axis("dx", settings.dx, ndim),
            per_axis("origin", settings.origin, ndim),
            _periodic(settings.periodic, axes),
        )
        self.dtype = np.dtype(settings.precision)
        self.team = Team(settings.threads or default_threads())

    @property
    def snapshot_bytes(self) -> int:
        return 8 * prod(self.grid.shape) * len(self.problem.symbols.fields)
