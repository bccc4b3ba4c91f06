"""The spatial half of the weak form.

The test function is a product of bumps (see `bump`), one along each axis, and a test function in
time (see `in_time`). Along a spatial axis it covers 2 half_width + 1 points, and is placed at every
`stride`-th point: those are the *queries*, each of which gives one row of [G b].

All sums are in grid units; see `basis`.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ..errors import NO_ODES, InputError
from ..runtime.arrays import Array
from ..runtime.serialise import Given
from ..settings import flag
from ..terms.structure import Structure
from .budget import check_working_memory
from .bump import bump_weights
from .features import FACTOR, SHIFT, new_scaling
from .filters import PLAIN_FILTER, Filters
from .grid import Stencil, overlap, query_count
from .integrator import Integrator, faster_engine
from .lattice import Lattice
from .magnitudes import Magnitudes
from .specification import Specification
from .stretched import StretchedStencil

# By default a window has fewer rows than this, which bounds the work and the memory of a step.
MAX_ROWS = 10_000


@dataclass(frozen=True)
class Discretisation:
    """The numbers that fix the spatial integrals.

    Attributes:
        half_width, degree, stride: [axis].
        shift, factor: [field]. A field enters the integrals as `(value - shift) * factor`.
        filters: [axis], the half-width and degree of the filter that differentiates the data.
            Empty stands for plain differences.
        smoothing: [axis], the noise's own filter (see `noise.form`). Empty stands for white noise.
        level: [field], if any has one; see `terms.columns`.
        lag: [field], if any was saved late; see `calibrate.lags`.
        orders: [axis], the highest derivative that the weights are made for, if that is not the
            problem's.
    """

    half_width: tuple[int, ...]
    degree: tuple[int, ...]
    stride: tuple[int, ...]
    shift: tuple[float, ...]
    factor: tuple[float, ...]
    filters: tuple[tuple[int, int], ...] = ()
    smoothing: tuple[list[float], ...] = ()
    level: tuple[float, ...] = ()
    lag: tuple[float, ...] = ()
    orders: tuple[int, ...] = ()


def thin_rows(
    spec: Specification, half_width: tuple[int, ...], least: tuple[int, ...]
) -> tuple[int, ...]:
    """The smallest strides, in proportion to `least`, that leave fewer than `MAX_ROWS` rows. In 3D
    a vector has three at each query; in 2D one, if its pressure is hidden."""
    grid, step = spec.grid, 0
    most = MAX_ROWS / (3 if spec.vectors and len(grid.shape) == 3 else 1)
    while True:
        strides = tuple(s + s * step // max(least) for s in least)
        if prod(map(query_count, grid.shape, half_width, strides, grid.periodic)) < most:
            return strides
        step += 1


def check_space(spec: Specification, half_width: tuple[int, ...], degree: tuple[int, ...]) -> None:
    axes = spec.problem.symbols.axes
    for axis, size, width, power in zip(axes, spec.grid.shape, half_width, degree, strict=True):
        order = spec.problem.highest_order(axis)
        if size < 2 * width + 1:
            smallest = max(2, (order + 1) // 2)
            if size > 2 * smallest:
                remedy = f"lower {flag('half_width')} to {(size - 1) // 2} or less"
            else:
                remedy = f"an axis needs at least {2 * smallest + 1} points"
                if len(axes) == 1:
                    remedy += f". If these are the states of a system: {NO_ODES}"
            raise InputError(
                f"the grid has {size} points along {axis}, too few for a test function of "
                f"{2 * width + 1}; {remedy}"
            )
        if power <= order or 2 * width < order:
            raise InputError(
                f"derivatives of order {order} along {axis} need a {flag('degree')} above {order} "
                f"and a {flag('half_width')} of {(order + 1) // 2} or more"
            )


def make_stencils(spec: Specification, discretisation: Discretisation) -> list[Stencil]:
    half_width, degree = discretisation.half_width, discretisation.degree
    check_space(spec, half_width, degree)
    grid = spec.grid
    stencils = [
        Stencil(
            grid.shape[i],
            bump_weights(half_width[i], degree[i], order, spec.method.corrects),
            discretisation.stride[i],
            grid.periodic[i],
        )
        for i, order in enumerate(discretisation.orders or spec.orders)
    ]
    for i, places in grid.places.items():
        stencils[i] = StretchedStencil.like(stencils[i], places, degree[i])
    return stencils


@dataclass(frozen=True)
class SpatialForm:
    """A discretisation of the problem that was `asked`, and all that follows from the two.

    Attributes:
        structure: what was decided of the vectors, if there are any.
        is_open: whether the components stay apart, as in a sample; see `Specification.opened`.
        special_factors: [special function], as the fields' factors. Left out, they are estimated.
    """

    asked: Given[Specification]
    discretisation: Discretisation
    structure: Structure | None = None
    is_open: bool = False
    special_factors: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        scaling = self.discretisation.shift, self.discretisation.factor, self.discretisation.level
        Magnitudes(self._uncentred, *scaling).check_range()
        if self.special_factors:
            return
        estimated = np.ones(len(self.spec.features.special))
        if self.spec.method.calibrates:
            estimated = Magnitudes(self.spec, *scaling).special_factors()
        object.__setattr__(self, "special_factors", tuple(estimated.tolist()))

    @cached_property
    def _uncentred(self) -> Specification:
        asked = self.asked
        return asked.opened(self.structure) if self.is_open else asked.tied(self.structure)

    @cached_property
    def spec(self) -> Specification:
        """The problem as it is integrated: with its vectors tied, and its fields centred."""
        numbers = self.discretisation
        return self._uncentred.centred(numbers.shift, numbers.level, numbers.lag)

    @property
    def factors(self) -> tuple[float, ...]:
        """[plane]: what the fields, and then the special functions, are multiplied by."""
        return *self.discretisation.factor, *self.special_factors

    @cached_property
    def stencils(self) -> list[Stencil]:
        return make_stencils(self.spec, self.discretisation)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.spec.grid, self.stencils)

    @cached_property
    def overlap(self) -> float:
        """How many queries make one independent equation, under white noise."""
        return prod(min(overlap(s.weights[0], s.stride), s.count) for s in self.stencils)

    @cached_property
    def engine(self) -> str:
        engine = self.spec.settings.engine
        return faster_engine(self.spec.features, self.stencils) if engine == "auto" else engine

    @cached_property
    def filters(self) -> Filters | None:
        """For derivatives of the data, if any term has one inside a product."""
        features, numbers, ndim = self.spec.features, self.discretisation, len(self.stencils)
        if not features.jets:
            return None
        shapes = numbers.filters or [PLAIN_FILTER] * ndim
        smoothing = numbers.smoothing or [[1.0]] * ndim
        return Filters(
            features.jets, features.symbols, self.spec.grid, shapes, smoothing, self.spec.team
        )

    def new_scaling(self) -> Array:
        """[plane, column] as in `features`, with no noise yet."""
        scaling, shift = new_scaling(self.spec.features.planes), self.discretisation.shift
        scaling[:, FACTOR] = self.factors
        scaling[: len(shift), SHIFT] = shift
        return scaling

    def new_integrator(self) -> Integrator:
        spec, stencils = self.spec, self.stencils
        check_working_memory(spec, stencils, spec.memory, self.engine)
        return Integrator(
            spec.features,
            spec.grid,
            stencils,
            self.new_scaling(),
            self.engine,
            spec.dtype,
            spec.team,
            self.filters,
        )
