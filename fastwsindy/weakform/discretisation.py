"""The discretisation of the weak form, and the integrator and window that it describes.

The test function is a product of bumps (see `bump`), one along each axis and one in time. Along a
spatial axis it covers 2 half_width + 1 points, and is placed at every `stride`-th point: those
are the *queries*, each of which gives one row of [G b]. In time it covers `memory` snapshots.

All sums are in grid units; see `basis`.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

from ..constants import MAX_ROWS, PAPER_TIME_DEGREE, PLAIN_FILTER, SPARE_TIME_DEGREE
from ..errors import NO_ODES, InputError
from ..runtime.arrays import Array
from ..settings import flag, per_axis
from .budget import check_working_memory
from .bump import analytic_weights, matched_weights
from .features import FACTOR, SHIFT, new_scaling
from .filters import Filters
from .grid import Stencil, query_count
from .integrator import Integrator, faster_engine
from .magnitudes import Magnitudes
from .specification import Specification
from .stacking import Stacking
from .stretched import StretchedStencil
from .window import Window


@dataclass(frozen=True)
class Discretisation:
    """The first three have an entry for each spatial axis, the next two for each field.

    A field enters the integrals as `(value - shift) * factor`.
    """

    half_width: tuple[int, ...]
    degree: tuple[int, ...]
    stride: tuple[int, ...]
    shift: tuple[float, ...]
    factor: tuple[float, ...]
    memory: int = 0  # until it is chosen
    time_degree: int = 0
    # For derivatives of the data, along each axis: the filter's half-width and degree, and the
    # noise's own filter (see `noise.form`). Empty stands for plain differences, and white noise.
    filters: tuple[Any, ...] = ()
    smoothing: tuple[Any, ...] = ()
    level: tuple[float, ...] = ()  # for each field, if any has one; see `terms.columns`
    centres_products: bool = True
    lag: tuple[float, ...] = ()  # for each field, if any was saved late; see `judgement.lags`
    orders: tuple[int, ...] = ()  # the highest that the weights are made for; else the problem's

    def record(self) -> dict[str, Any]:
        """Of its spatial half."""
        return {
            "half_width": self.half_width,
            "degree": self.degree,
            "stride": self.stride,
            "shift": self.shift,
            "factor": self.factor,
            "filters": self.filters,
            "smoothing": self.smoothing,
            "level": self.level,
            "centres_products": self.centres_products,
            "orders": self.orders,
            "lag": self.lag,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Discretisation":
        return cls(
            half_width=tuple(record["half_width"]),
            degree=tuple(record["degree"]),
            stride=tuple(record["stride"]),
            shift=tuple(record["shift"]),
            factor=tuple(record["factor"]),
            filters=tuple(record["filters"]),
            smoothing=tuple(record["smoothing"]),
            level=tuple(record["level"]),
            centres_products=record["centres_products"],
            orders=tuple(record.get("orders", ())),
            lag=tuple(record.get("lag", ())),
        )


def given(spec: Specification, name: str) -> tuple[int, ...] | None:
    """The user's value of a spatial setting for each axis, if any."""
    value = getattr(spec.settings, name)
    return per_axis(name, value, len(spec.grid.shape)) if isinstance(value, tuple) else None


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


def _weights(spec: Specification, half_width: int, degree: int, order: int) -> Array:
    make = matched_weights if spec.kind.is_corrected else analytic_weights
    return make(half_width, degree, order)


def time_degree(spec: Specification) -> int:
    # Matched weights are exact at any degree, and a low one uses more of the window.
    lowest = spec.time_order + SPARE_TIME_DEGREE
    default = lowest if spec.kind.is_corrected else PAPER_TIME_DEGREE
    return spec.settings.time_degree or default


def time_weights(spec: Specification, memory: int, degree: int) -> Array:
    """[time order, snapshot]."""
    order = spec.time_order
    if degree <= order or memory <= order:
        raise InputError(
            f"time derivatives of order {order} need a {flag('time_degree')} and a "
            f"{flag('memory')} above {order}"
        )
    return _weights(spec, memory // 2, degree, order)


def make_stencils(spec: Specification, discretisation: Discretisation) -> list[Stencil]:
    half_width, degree = discretisation.half_width, discretisation.degree
    check_space(spec, half_width, degree)
    grid = spec.grid
    stencils = [
        Stencil(
            grid.shape[i],
            _weights(spec, half_width[i], degree[i], order),
            discretisation.stride[i],
            grid.periodic[i],
        )
        for i, order in enumerate(discretisation.orders or spec.orders)
    ]
    for i, places in grid.places.items():
        stencils[i] = StretchedStencil.like(stencils[i], places, degree[i])
    return stencils


def make_integrator(spec: Specification, discretisation: Discretisation) -> Integrator:
    """The spatial half of the weak form."""
    grid, features, stencils = spec.grid, spec.features, make_stencils(spec, discretisation)
    engine = spec.settings.engine
    if engine == "auto":
        engine = faster_engine(features, stencils)
    check_working_memory(spec, stencils, spec.memory, engine)
    scaling = new_scaling(features.planes)
    fields, scaling[:, FACTOR] = scaling[: len(discretisation.shift)], 1
    fields[:, SHIFT], fields[:, FACTOR] = discretisation.shift, discretisation.factor
    if spec.kind.is_tuned:
        magnitudes = Magnitudes(spec, discretisation.shift, discretisation.factor)
        scaling[len(fields) :, FACTOR] = magnitudes.special_factors()
    filters = None
    if features.jets:
        shapes = discretisation.filters or [PLAIN_FILTER] * len(stencils)
        smoothing = discretisation.smoothing or [[1.0]] * len(stencils)
        filters = Filters(features.jets, features.symbols, grid, shapes, smoothing)
    return Integrator(features, grid, stencils, scaling, engine, spec.dtype, spec.team, filters)


def make_window(
    spec: Specification,
    discretisation: Discretisation,
    integrator: Integrator,
    mixing: Array | None,
) -> tuple[Window, Stacking | None]:
    """The temporal half, and what must come before it. `mixing` is that of `basis.Units`."""
    weights = time_weights(spec, discretisation.memory, discretisation.time_degree)
    check_working_memory(spec, integrator.stencils, discretisation.memory, integrator.engine)
    if mixing is None or spec.features.height == 1:
        return Window(spec.features, integrator.rows, weights, spec.dtype, spec.team, mixing), None
    stacking = Stacking(spec.features, mixing, integrator.rows, spec.dtype)
    return Window(
        stacking, stacking.rows, weights, spec.dtype, spec.team, stacking.mixing
    ), stacking


def describe(
    spec: Specification, discretisation: Discretisation, integrator: Integrator
) -> dict[str, Any]:
    """The settings in force, as `Estimate.settings` reports them."""
    settings, grid = spec.settings, spec.grid
    pairs = zip(spec.problem.symbols.fields, discretisation.lag, strict=False)
    lags = {name: lag for name, lag in pairs if lag}
    return {
        "method": settings.method,
        "fields": list(spec.problem.symbols.fields),
        **({"inputs": list(inputs)} if (inputs := spec.problem.symbols.inputs) else {}),
        **({"filters": list(map(list, discretisation.filters))} if discretisation.filters else {}),
        **({"lags": lags} if lags else {}),
        "axes": list(spec.problem.symbols.axes),
        **{k: own for k in ("geometry", "radius", "vorticity") if (own := getattr(settings, k))},
        "shape": list(grid.shape),
        "dx": list(grid.steps),
        "origin": list(grid.origin),
        "dt": settings.dt,
        "periodic": list(grid.periodic),
        "half_width": list(discretisation.half_width),
        "degree": list(discretisation.degree),
        "stride": list(discretisation.stride),
        "memory": discretisation.memory,
        "time_degree": discretisation.time_degree,
        "rows": integrator.rows,
        "columns": len(spec.problem.terms),
        "engine": integrator.engine,
        "precision": settings.precision,
    }
