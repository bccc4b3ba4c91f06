"""The discretisation of the weak form, and the integrator and window that it describes.

The test function is a product of bumps (see `bump`), one along each axis and one in time. Along a
spatial axis it covers 2 half_width + 1 points, and is placed at every `stride`-th point: those
are the *queries*, each of which gives one row of [G b]. In time it covers `memory` snapshots.

All sums are in *grid units*, where every step is 1 and the fields are of order 1. That keeps the
Gram matrix well scaled in any units. `column_scales` converts back.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ..errors import NO_ODES, InputError
from ..runtime.arrays import Array
from ..settings import flag, per_axis
from ..terms.term import TIME
from .budget import check_working_memory
from .bump import analytic_weights, matched_weights
from .features import FACTOR, SHIFT, new_scaling
from .filters import PLAIN, Filters
from .givens import Givens
from .grid import Stencil, query_count
from .integrator import Integrator, faster_engine
from .stretched import StretchedStencil
from .window import Window

MAX_ROWS = 10_000
PAPER_HALF_WIDTH, PAPER_DEGREE, PAPER_TIME_DEGREE = 21, 11, 9


@dataclass(frozen=True)
class Discretisation:
    """The first three have an entry for each spatial axis, the next two for each plane.

    A plane (see `Features`) enters the integrals as `(value - shift) * factor`.
    """

    half_width: tuple[int, ...]
    degree: tuple[int, ...]
    stride: tuple[int, ...]
    shift: tuple[float, ...]
    factor: tuple[float, ...]
    memory: int = 0  # until it is chosen
    time_degree: int = 0
    shared_weight: float = 1.0  # of the part that all rows of a window share; see `noise.offsets`
    # For derivatives of the data, along each axis: the filter's half-width and degree, and the
    # noise's own filter (see `noise.form`). Empty stands for plain differences, and white noise.
    filters: tuple[Any, ...] = ()
    smoothing: tuple[Any, ...] = ()


def given(givens: Givens, name: str) -> tuple[int, ...] | None:
    """The user's value of a spatial setting for each axis, if any."""
    value = getattr(givens.settings, name)
    return per_axis(name, value, len(givens.grid.shape)) if isinstance(value, tuple) else None


def thin_rows(
    givens: Givens, half_width: tuple[int, ...], least: tuple[int, ...]
) -> tuple[int, ...]:
    """The smallest strides, in proportion to `least`, that leave fewer than `MAX_ROWS` queries."""
    grid, step = givens.grid, 0
    while True:
        strides = tuple(s + s * step // max(least) for s in least)
        if prod(map(query_count, grid.shape, half_width, strides, grid.periodic)) < MAX_ROWS:
            return strides
        step += 1


def check_space(givens: Givens, half_width: tuple[int, ...], degree: tuple[int, ...]) -> None:
    axes = givens.problem.symbols.axes
    for axis, size, width, power in zip(axes, givens.grid.shape, half_width, degree, strict=True):
        order = givens.problem.highest_order(axis)
        if size < 2 * width + 1:
            smallest = max(2, (order + 1) // 2)
            remedy = (
                f"lower {flag('half_width')} to {(size - 1) // 2} or less"
                if size > 2 * smallest
                else f"an axis needs at least {2 * smallest + 1} points"
                + f". If these are the states of a system: {NO_ODES}" * (len(axes) == 1)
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


def _weights(givens: Givens, half_width: int, degree: int, axis: str) -> Array:
    make = matched_weights if givens.kind.is_corrected else analytic_weights
    return make(half_width, degree, givens.problem.highest_order(axis))


def time_degree(givens: Givens) -> int:
    # Matched weights are exact at any degree, and a low one uses more of the window.
    lowest = givens.problem.highest_order(TIME) + 4
    default = lowest if givens.kind.is_corrected else PAPER_TIME_DEGREE
    return givens.settings.time_degree or default


def time_weights(givens: Givens, memory: int, degree: int) -> Array:
    """[time order, snapshot]."""
    order = givens.problem.highest_order(TIME)
    if degree <= order or memory <= order:
        raise InputError(
            f"time derivatives of order {order} need a {flag('time_degree')} and a "
            f"{flag('memory')} above {order}"
        )
    return _weights(givens, memory // 2, degree, TIME)


def make_stencils(givens: Givens, discretisation: Discretisation) -> list[Stencil]:
    half_width, degree = discretisation.half_width, discretisation.degree
    check_space(givens, half_width, degree)
    grid, features = givens.grid, givens.features
    stencils = [
        Stencil(
            grid.shape[i],
            _weights(givens, half_width[i], degree[i], axis),
            discretisation.stride[i],
            grid.periodic[i],
        )
        for i, axis in enumerate(features.symbols.axes)
    ]
    for i, places in grid.places.items():
        stencils[i] = StretchedStencil.like(stencils[i], places, degree[i])
    return stencils


def make_integrator(givens: Givens, discretisation: Discretisation) -> Integrator:
    """The spatial half of the weak form."""
    grid, features, stencils = givens.grid, givens.features, make_stencils(givens, discretisation)
    engine = givens.settings.engine
    if engine == "auto":
        engine = faster_engine(features, stencils)
    check_working_memory(givens, stencils, givens.memory, engine)
    scaling = new_scaling(features.planes)
    scaling[:, SHIFT], scaling[:, FACTOR] = discretisation.shift, discretisation.factor
    filters = None
    if features.jets:
        shapes = discretisation.filters or [PLAIN] * len(stencils)
        smoothing = discretisation.smoothing or [[1.0]] * len(stencils)
        filters = Filters(features.jets, features.symbols, grid, shapes, smoothing)
    return Integrator(features, grid, stencils, scaling, engine, givens.dtype, givens.team, filters)


def make_window(givens: Givens, discretisation: Discretisation, integrator: Integrator) -> Window:
    """The temporal half."""
    weights = time_weights(givens, discretisation.memory, discretisation.time_degree)
    check_working_memory(givens, integrator.stencils, discretisation.memory, integrator.engine)
    return Window(
        givens.features,
        integrator.rows,
        weights,
        givens.dtype,
        givens.team,
        mixing(givens, discretisation),
    )


def _summand_scales(givens: Givens, discretisation: Discretisation) -> Array:
    """[summand]: from grid units to the user's, with its weight in its column."""
    features = givens.features
    # The constant is not integrated, so it has not had the weight that the shared part gets.
    rows = [discretisation.shared_weight, *(1 / factor for factor in discretisation.factor)]
    for line in features.program:
        rows.append(rows[1 + line["field"]] * rows[line["lower"]])
    rows += [rows[1 + source.field] for source in features.sources]
    in_space = np.prod(np.array(givens.grid.steps) ** features.space_orders, axis=1)
    in_time = givens.settings.dt**features.time_orders
    return np.asarray(np.array(rows)[features.column_rows] / in_space / in_time * features.weights)


def column_scales(givens: Givens, discretisation: Discretisation) -> Array:
    """[column]: the factor that turns each column of [G b] from grid units into the user's.

    A weight w in grid units is thus the coefficient  w * scales[b] / scales[term].
    """
    return np.asarray(np.abs(_summand_scales(givens, discretisation)[: givens.features.columns]))


def mixing(givens: Givens, discretisation: Discretisation) -> Array | None:
    """[summand, column]: how columns are summed, in grid units. None if each is one summand."""
    features = givens.features
    if not features.is_mixed:
        return None
    is_part = features.targets[:, None] == np.arange(features.columns)
    weights = _summand_scales(givens, discretisation)[:, None] * is_part
    return np.asarray(weights / column_scales(givens, discretisation))


def describe(
    givens: Givens, discretisation: Discretisation, integrator: Integrator
) -> dict[str, Any]:
    """The settings in force, as `Estimate.settings` reports them."""
    settings, grid = givens.settings, givens.grid
    return {
        "method": settings.method,
        "fields": list(givens.problem.symbols.fields),
        **({"inputs": list(inputs)} if (inputs := givens.problem.symbols.inputs) else {}),
        **({"filters": list(map(list, discretisation.filters))} if discretisation.filters else {}),
        "axes": list(givens.problem.symbols.axes),
        "shape": list(grid.shape),
        "dx": list(grid.steps),
        "dt": settings.dt,
        "periodic": list(grid.periodic),
        "half_width": list(discretisation.half_width),
        "degree": list(discretisation.degree),
        "stride": list(discretisation.stride),
        "memory": discretisation.memory,
        "time_degree": discretisation.time_degree,
        "rows": integrator.rows,
        "columns": len(givens.problem.terms),
        "engine": integrator.engine,
        "precision": settings.precision,
    }
