"""The rectilinear grid behind an image's geometry, or behind a list of points."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from .catalog import Variable
from .limits import MOST_POINTS, check_count
from .missing import mesh_refusal
from .views import vector

LEAST_FILLED = 0.5  # of a grid's points: the rest are holes, such as an obstacle
# Shares of the largest coordinate within which points may lie in one plane. A mesh is often written
# with six digits; but the planes of a boundary layer may be closer than that.
_SAME_PLACE = (2e-5, 2e-6, 2e-7, 1e-12)
_STRAIGHT = 1e-2  # of the step beside it: the most by which a plane's points may differ


def is_ordered(values: Array) -> bool:
    """Whether they rise throughout or fall throughout, as a coordinate's do."""
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def component_dim(count: int) -> str:
    """VTK's vectors have three components, even in a plane."""
    return "direction" if count == 3 else "component"


def check_extent(extent: Any) -> None:
    """It is the first and the last index along each axis."""
    for low, high in np.reshape(extent, (-1, 2)).tolist():
        check_count(high - low + 1, MOST_POINTS, "points along an axis")


def image_axes(label: str, extent: Any, origin: Any, steps: Any, turn: Any) -> dict[str, Array]:
    """{axis: coordinates}, for the indices k, j and i in turn.

    Point (i, j, k) lies at  origin + turn @ (steps * (i, j, k)),  so `turn` may flip or swap axes.
    """
    check_extent(extent)
    turn = np.eye(3) if turn is None else np.reshape(turn, (3, 3))
    along = np.abs(turn).argmax(axis=0)
    if len(set(along)) < 3 or not np.allclose(np.abs(turn), np.eye(3)[:, along], atol=1e-6):
        raise InputError(
            f"{label} holds an image that lies at an angle to the axes; pass it through ParaView's "
            "Resample To Image, or give it the unit direction matrix to use its own axes"
        )
    found = {}
    for i in 2, 1, 0:
        indices = np.arange(extent[2 * i], extent[2 * i + 1] + 1)
        found["xyz"[along[i]]] = origin[along[i]] + turn[along[i], i] * steps[i] * indices
    return found


def with_centres(edges: dict[str, Array]) -> dict[str, Variable]:
    """The coordinates `Point/x`, `Cell/x` and so on."""
    found: dict[str, Variable] = {}
    for axis, own in edges.items():
        centres = (own[1:] + own[:-1]) / 2 if own.size > 1 else own
        found |= {f"Point/{axis}": vector(own, axis), f"Cell/{axis}": vector(centres, axis)}
    return found


class Lattice(NamedTuple):
    axes: dict[str, Array]  # the coordinates along z, y and x
    places: Array  # [point]: its index in the flattened grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(own.size for own in self.axes.values())

    def gridded(self, values: Array) -> Array:
        """From [point, component] to [z, y, x, component], with NaN in the holes."""
        dtype = np.result_type(values, np.float32)
        grid = np.full((prod(self.shape), values.shape[1]), np.nan, dtype)
        grid[self.places] = values
        return grid.reshape(*self.shape, -1)


def _planes(values: Array, reach: float) -> Array | None:
    """The places that `values` cluster at; None if the clusters are not sharp."""
    distinct = np.unique(values).astype(float)
    gaps = np.diff(distinct) / (reach or 1)
    for tolerance in _SAME_PLACE:
        starts = np.flatnonzero(np.r_[True, gaps > tolerance])
        low, high = distinct[starts], distinct[np.r_[starts[1:], distinct.size] - 1]
        beside = np.minimum(np.r_[np.inf, np.diff(low)], np.r_[np.diff(low), np.inf])
        if (high - low <= _STRAIGHT * beside).all():
            return np.asarray((low + high) / 2)
    return None


def lattice_of(points: Array, label: str) -> Lattice:
    """Of `points[point, (x, y, z)]`. Some may coincide, as where pieces of a mesh meet."""
    axes, places, size = {}, np.zeros(len(points), np.int64), 1
    if not np.isfinite(reach := float(np.abs(points).max())):
        raise mesh_refusal(label)
    for i in 2, 1, 0:
        planes = _planes(points[:, i], reach)
        if planes is None or LEAST_FILLED * (size := size * planes.size) > len(points):
            raise mesh_refusal(label)
        places *= planes.size
        places += np.searchsorted((planes[1:] + planes[:-1]) / 2, points[:, i])
        # Their round-off is that of the type in which they were stored.
        axes["xyz"[i]] = planes.astype(points.dtype)
    filled = np.zeros(size, bool)
    filled[places] = True
    if filled.mean() <= LEAST_FILLED:
        raise mesh_refusal(label)
    return Lattice(axes, places.astype(np.min_scalar_type(size)))
