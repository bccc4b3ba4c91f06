"""The discretisation, and the parts of the weak form that it describes."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..settings import flag, per_axis
from ..terms.term import TIME
from .budget import check_working_memory
from .bump import analytic_weights, matched_weights
from .givens import Setup
from .grid import Stencil, overlap, query_count
from .integrator import Integrator, faster_engine
from .window import Window

MAX_ROWS = 10_000
PAPER_TIME_DEGREE = 9


@dataclass(frozen=True)
class Design:
    """Planes (see `Features`) enter the integrals as `(value - shift) * factor`."""

    half_width: tuple[int, ...]
    degree: tuple[int, ...]
    stride: tuple[int, ...]
    shift: tuple[float, ...]
    factor: tuple[float, ...]
    memory: int = 0  # until it is chosen
    time_degree: int = 0


def given(setup: Setup, name: str) -> tuple[int, ...] | None:
    """The user's value of a spatial setting for each axis, if any."""
    value = getattr(setup.settings, name)
    return per_axis(name, value, len(setup.grid.shape)) if isinstance(value, tuple) else None


def thin_rows(setup: Setup, half_width: tuple[int, ...], least: tuple[int, ...]) -> tuple[int, ...]:
    """The smallest strides, in proportion to `least`, that leave fewer than `MAX_ROWS` queries."""
    grid, step = setup.grid, 0
    while True:
        strides = tuple(s + s * step // max(least) for s in least)
        if prod(map(query_count, grid.shape, half_width, strides, grid.periodic)) < MAX_ROWS:
            return strides
        step += 1


def check_space(setup: Setup, half_width: tuple[int, ...], degree: tuple[int, ...]) -> None:
    axes = setup.problem.symbols.axes
    for axis, size, width, power in zip(axes, setup.grid.shape, half_width, degree, strict=True):
        order = setup.problem.highest_order(axis)
        if size < 2 * width + 1:
            smallest = max(2, (order + 1) // 2)
            remedy = (
                f"lower {flag('half_width')} to {(size - 1) // 2} or less"
                if size > 2 * smallest
                else f"an axis needs at least {2 * smallest + 1} points"
            )
            raise InputError(
                f"the grid has {size} points along {axis}, too few for a test function of "
                f"{2 * width + 1}; {remedy}"
            )
        if power <= order or 2 * width < order:
            raise InputError(
                f"derivatives of order {order} along {axis} need a {flag('degree')} above {order} "
                f"and a {flag('half_width')} of {(order + 1) // 2} or more"
            )


def _weights(setup: Setup, half_width: int, degree: int, axis: str) -> Array:
    make = matched_weights if setup.settings.method == "adaptive" else analytic_weights
    return make(half_width, degree, setup.problem.highest_order(axis))


def time_degree(setup: Setup) -> int:
    adaptive = setup.settings.method == "adaptive"
    default = setup.problem.highest_order(TIME) + 4 if adaptive else PAPER_TIME_DEGREE
    return setup.settings.time_degree or default


def time_weights(setup: Setup, memory: int, degree: int) -> Array:
    order = setup.problem.highest_order(TIME)
    if degree <= order or memory <= order:
        raise InputError(
            f"time derivatives of order {order} need a {flag('time_degree')} and a "
            f"{flag('memory')} above {order}"
        )
    return _weights(setup, memory // 2, degree, TIME)


class Space:
    """The spatial half of the weak form."""

    def __init__(self, setup: Setup, design: Design) -> None:
        check_space(setup, design.half_width, design.degree)
        grid, features, settings = setup.grid, setup.features, setup.settings
        self.stencils = [
            Stencil(
                grid.shape[i],
                _weights(setup, design.half_width[i], design.degree[i], axis),
                design.stride[i],
                grid.periodic[i],
            )
            for i, axis in enumerate(features.symbols.axes)
        ]
        self.engine = settings.engine
        if self.engine == "auto":
            self.engine = faster_engine(features, self.stencils)
        check_working_memory(setup, self.stencils, setup.memory, self.engine)
        scaling = np.stack([design.shift, design.factor, np.zeros(features.planes)], 1)
        self.integrator = Integrator(
            features, grid, self.stencils, scaling, self.engine, setup.dtype, setup.team
        )
        self.overlap = prod(min(overlap(s.weights[0], s.stride), s.count) for s in self.stencils)


def make_window(setup: Setup, design: Design, space: Space) -> Window:
    weights = time_weights(setup, design.memory, design.time_degree)
    check_working_memory(setup, space.stencils, design.memory, space.engine)
    return Window(setup.features, space.integrator.rows, weights, setup.dtype, setup.team)


def column_scales(setup: Setup, design: Design) -> Array:
    """What turns each column of [G b] from grid units into the user's."""
    features = setup.features
    rows = [1.0, *(1 / factor for factor in design.factor)]
    for a, b, *_ in features.program:
        rows.append(rows[a] * rows[b])
    steps = np.prod(np.array(setup.grid.steps) ** features.space_orders, axis=1)
    return np.array(rows)[features.column_rows] / steps / setup.settings.dt**features.time_orders


def describe(setup: Setup, design: Design, space: Space) -> dict[str, Any]:
    """The settings in force, as `Estimate.settings` reports them."""
    settings, grid = setup.settings, setup.grid
    return {
        "method": settings.method,
        "fields": list(setup.problem.symbols.fields),
        "axes": list(setup.problem.symbols.axes),
        "shape": list(grid.shape),
        "dx": list(grid.steps),
        "dt": settings.dt,
        "periodic": list(grid.periodic),
        "half_width": list(design.half_width),
        "degree": list(design.degree),
        "stride": list(design.stride),
        "memory": design.memory,
        "time_degree": design.time_degree,
        "rows": space.integrator.rows,
        "columns": len(setup.problem.terms),
        "engine": space.engine,
        "precision": settings.precision,
    }
