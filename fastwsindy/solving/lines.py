"""The method of lines: a system on a grid, as ordinary differential equations for one vector.

In a periodic box the vector holds the states' Fourier modes. Otherwise it holds their values at
the *free* points: those whose stencils touch no open end and no hole. The others follow the data,
which thus give as many boundary conditions as the equations need.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..runtime.arrays import Array
from ..terms.term import TIME
from ..weakform.grid import Grid
from .replay import Replay
from .spaces import Fourier, Space, Stencils, project
from .system import System
from .waves import Link, jacobian, links_of

_LEAST_FREE = 0.1  # of the points; with fewer, the result would be the data and no solution
Derived = Callable[[Mapping[str, Any]], Mapping[str, Any]]


class Lines:
    """The ordinary differential equations  d vector / dt = rates(time, vector).

    Attributes:
        start: [state, point...], the first snapshot.
        free: [point...], whether it is solved for.
        is_driven: whether anything after the start comes from the data.
    """

    def __init__(
        self,
        system: System,
        grid: Grid,
        replay: Replay,
        maps: Mapping[str, Array],
        derived: Derived | None = None,
    ) -> None:
        """`derived` gives further fields from the others, as a vorticity's velocity."""
        self.system = system
        self.grid = grid
        self.replay = replay
        self._derived = derived
        axes = system.symbols.axes
        first = replay.read(0)
        fields = self._fields(0)
        coordinates = np.ix_(*grid.points)
        self._steady = {**maps, **dict(zip(axes, coordinates, strict=True))}
        self._given = sorted(system.names & set(first) - set(fields))
        velocities = {f"{name}_{TIME}": replay.first_velocity(name) for name in self._fields(1)}
        self.start = np.array([(first | velocities)[str(state)] for state in system.states])
        needed = self.start, *(first[name] for name in self._given)
        has_no_holes = all(np.isfinite(array).all() for array in needed)
        is_box = all(grid.periodic) and has_no_holes
        if (system.flows or derived) and not is_box:
            raise InputError(
                "simulate can find a pressure, or a vorticity's velocity, only in a periodic box "
                "with no missing point; if this is one, give periodic (--periodic)"
            )
        # Fourier modes would ring at a jump in a map.
        is_spectral = is_box and bool(system.flows or derived or not maps)
        self.space: Space = Fourier(grid, axes) if is_spectral else Stencils(grid, axes)
        self.free = np.ones(grid.shape, bool) if is_spectral else self._free_points()
        self._pinned = [] if self.free.all() else system.states
        self.is_driven = bool(self._given or self._pinned)
        self._is_known = {name: np.isfinite(first[name]) for name in (*fields, *self._given)}
        self._checked = 0  # how many snapshots `_check_data` has passed

    def _fields(self, order: int) -> list[str]:
        """The fields whose time derivative of this order, 0 or 1, is a state."""
        return [state.name for state in self.system.states if len(state.derivative) == order]

    def _free_points(self) -> Array:
        """[point...]: whether the first states and their rates are all finite there."""
        time = self.replay.times[0]
        coded = self.start
        given = {name: self.replay.read(0)[name] for name in self._given}
        rates = self.system.rates(self.space, coded, self._arrays(time, coded, given))
        free = np.isfinite(rates + coded).all(axis=0)
        if free.sum() <= _LEAST_FREE * np.isfinite(coded[0]).sum():
            raise InputError(
                f"only {free.mean():.0%} of the points are clear of the ends and of missing data "
                "(NaN), so nearly all would be taken from the data; fill the holes, use a larger "
                "grid, or give periodic (--periodic) if it is"
            )
        return np.asarray(free)

    def _arrays(self, time: float, coded: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        states = zip(map(str, self.system.states), self.space.decode(coded), strict=True)
        arrays = {**self._steady, **given, **dict(states), TIME: time}
        return {**arrays, **self._derived(arrays)} if self._derived else arrays

    def _check_data(self, time: float) -> None:
        """Refuse missing values among those that are taken from the snapshots around a time."""
        for index in range(self._checked, self.replay.around(time).stop):
            for name, is_known in self._is_known.items():
                is_needed = is_known if name in self._given else is_known & ~self.free
                if (is_needed & ~np.isfinite(self.replay.read(index)[name])).any():
                    raise InputError(
                        f"{name} is missing (NaN) at t = {self.replay.times[index]:.6g}, where "
                        "simulate takes it from the data; fill it, or select (--select) a stretch "
                        "without holes"
                    )
            self._checked = index + 1

    def first_vector(self) -> Array:
        if isinstance(self.space, Stencils):
            return np.asarray(self.start[:, self.free].ravel())
        coded = project(self.space.encode(self.start), self.space.waves, self.system.flows)
        return coded.view(float).ravel()

    def _coded(self, time: float, vector: Array) -> Array:
        """The states [state, ...] as the space codes them, with the data at the points not free."""
        count = len(self.start)
        shape = self.grid.shape
        if isinstance(self.space, Fourier):
            return np.ascontiguousarray(vector).view(complex).reshape(count, *shape[:-1], -1)
        coded = np.empty(self.start.shape)
        for i, state in enumerate(self._pinned):
            name = state.name
            coded[i] = self.replay.at(time, [name], len(state.derivative))[name]
        coded[:, self.free] = vector.reshape(count, -1)
        return coded

    def _state(self, time: float, vector: Array) -> tuple[Space, Array, dict[str, Any]]:
        """The arguments of `System.rates`, for a time and a vector."""
        if self.is_driven:
            self._check_data(time)
        coded = self._coded(time, vector)
        return self.space, coded, self._arrays(time, coded, self.replay.at(time, self._given))

    def fields(self, time: float, vector: Array) -> Array:
        """The states on the grid, as [state, point...]."""
        return self.space.decode(self._coded(time, vector))

    def rates(self, time: float, vector: Array) -> Array:
        rates = self.system.rates(*self._state(time, vector))
        if isinstance(self.space, Stencils):
            return np.asarray(rates[:, self.free].ravel())
        return project(rates, self.space.waves, self.system.flows).view(float).ravel()

    def links(self, time: float, vector: Array) -> list[Link]:
        return list(links_of(self.system, *self._state(time, vector)))

    def for_newton(self, links: list[Link]) -> dict[str, Any]:
        """What an implicit solver of SciPy's needs: the Jacobian, or where it is not zero."""
        space = self.space
        system = self.system
        if isinstance(space, Fourier):
            return {"jac": lambda time, vector: jacobian(self.links(time, vector), system, space)}
        derivatives = {((), ()), *((link.outer, link.inner) for link in links)}
        pattern: Any = sum(space.pattern(outer, inner) for outer, inner in derivatives)
        free = self.free.ravel()
        states = np.ones((len(self.start), len(self.start)))
        return {"jac_sparsity": sparse.kron(states, pattern[free][:, free], "csc")}
