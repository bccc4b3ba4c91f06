"""The rectilinear grid behind an image's geometry, or behind a list of points.

A list of points is a grid if each of its coordinates clusters at a few values, the *planes* of that
axis, and the points fill more than half of the places where planes cross. Clusters are made by
splitting the sorted values at each gap wider than a threshold, which falls from the widest gap.
"""

from collections.abc import Iterator, Sequence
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
# The one tolerance for coordinates: the points of a plane may differ by this share of the step to
# the next plane. A share of the coordinate itself would merge the layers of a film.
STRAIGHT = 1e-2
# A coordinate, or a finer set of its planes, tells points apart if they then take so many times
# more places.
LEAST_SPLIT = 1.5


def is_ordered(values: Array) -> bool:
    """Whether the values rise throughout or fall throughout, as a coordinate's do."""
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def component_dim(count: int) -> str:
    """VTK's vectors have three components, even in a plane."""
    return "direction" if count == 3 else "component"


def check_extent(extent: Any) -> None:
    """Refuse an extent that is too large. It holds the first and last index along each axis."""
    for low, high in np.reshape(extent, (-1, 2)).tolist():
        check_count(high - low + 1, MOST_POINTS, "points along an axis")


def image_axes(
    label: str, extent: Any, origin: Any, steps: Any, direction: Any
) -> dict[str, Array]:
    """{axis: coordinates}, for the indices k, j and i in turn.

    Point (i, j, k) lies at  origin + direction @ (steps * (i, j, k)),  so the matrix `direction`
    may flip or swap axes.
    """
    check_extent(extent)
    direction = np.eye(3) if direction is None else np.reshape(direction, (3, 3))
    along = np.abs(direction).argmax(axis=0)
    if len(set(along)) < 3 or not np.allclose(np.abs(direction), np.eye(3)[:, along], atol=1e-6):
        raise InputError(
            f"{label} holds an image that lies at an angle to the axes; pass it through ParaView's "
            "Resample To Image, or give it the unit direction matrix to use its own axes"
        )
    axes = {}
    for i in 2, 1, 0:
        indices = np.arange(extent[2 * i], extent[2 * i + 1] + 1)
        axes["xyz"[along[i]]] = origin[along[i]] + direction[along[i], i] * steps[i] * indices
    return axes


def with_centres(edges: dict[str, Array]) -> dict[str, Variable]:
    """The coordinates of the cells' edges and centres, as `Point/x`, `Cell/x` and so on."""
    coordinates: dict[str, Variable] = {}
    for axis, points in edges.items():
        centres = (points[1:] + points[:-1]) / 2 if points.size > 1 else points
        coordinates |= {
            f"Point/{axis}": vector(points, axis),
            f"Cell/{axis}": vector(centres, axis),
        }
    return coordinates


class Lattice(NamedTuple):
    axes: dict[str, Array]  # the coordinates along z, y and x
    places: Array  # [point]: its index in the flattened grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(planes.size for planes in self.axes.values())

    def gridded(self, values: Array) -> Array:
        """From [point, component] to [z, y, x, component], with NaN in the holes."""
        dtype = np.result_type(values.dtype.newbyteorder("="), np.float32)
        grid = np.full((prod(self.shape), values.shape[1]), np.nan, dtype)
        grid[self.places] = values
        return grid.reshape(*self.shape, -1)


def groupings(values: Array) -> Iterator[Array]:
    """Each set of two or more planes that `values` cluster at sharply, from the fewest planes to
    the most. The last has all values that their type can tell apart."""
    distinct, counts = np.unique(values, return_counts=True)
    resolution = 4 * float(np.spacing(np.abs(distinct).max())) if values.dtype.kind == "f" else 0
    distinct = distinct.astype(float)
    gaps = np.diff(distinct)
    threshold = gaps.max(initial=0)
    finest = max(gaps.min(initial=np.inf) / 2, resolution)
    before = 1  # planes in the grouping that was tried last
    while threshold > finest:
        threshold = max(threshold / 3, finest)
        starts = np.flatnonzero(np.r_[True, gaps > threshold])
        if starts.size == before:
            continue
        before = starts.size
        low, high = distinct[starts], distinct[np.r_[starts[1:], distinct.size] - 1]
        apart = low[1:] - high[:-1]
        beside = np.minimum(np.r_[np.inf, apart], np.r_[apart, np.inf])
        if (high - low <= STRAIGHT * beside + resolution).all():
            above_low = distinct - np.repeat(low, np.diff(starts, append=distinct.size))
            offsets = np.add.reduceat(above_low * counts, starts) / np.add.reduceat(counts, starts)
            yield low + offsets  # the mean of each cluster


def nearest(planes: Array, values: Array) -> Array:
    """The index of each value's plane. Among even planes it is found without a search."""
    even, step = np.linspace(planes[0], planes[-1], planes.size, retstep=True)
    if planes.size > 1 and np.abs(planes - even).max() <= STRAIGHT * step:
        steps = np.subtract(values, planes[0] - step / 2, dtype=float)
        steps /= step
        return np.asarray(steps.clip(0, planes.size - 1, out=steps).astype(np.intp))
    return np.searchsorted((planes[1:] + planes[:-1]) / 2, values)


def _places(planes: Sequence[Array], columns: Sequence[Array]) -> tuple[Array, int] | None:
    """Each point's index in the flattened grid, and how many places are taken. None if those are
    too few for the points to be a grid."""
    size = prod(axis.size for axis in planes)
    if LEAST_FILLED * size >= len(columns[0]):
        return None
    places = np.zeros(len(columns[0]), np.min_scalar_type(size))
    for axis, column in zip(planes, columns, strict=True):
        places *= axis.size
        places += nearest(axis, column).astype(places.dtype)
    is_taken = np.zeros(size, bool)
    is_taken[places] = True
    taken = int(is_taken.sum())
    return (places, taken) if taken > LEAST_FILLED * size else None


def planes_of(columns: Sequence[Array], times: Array | None = None) -> list[Array] | None:
    """[axis]: the planes of the grid that points form, from a column of each of their coordinates.
    None if they form none. The `times` of a table's rows are one more axis, the last.

    Values that are close beside the spacing are one plane. So are all values of an axis that is
    thin beside the spacing of the others. But where that would pile up the points of several full
    layers, those are no round-off, and are kept apart.
    """
    choices = [list(groupings(column)) for column in columns]  # [axis][grouping]: its planes
    steps = []
    for candidates in filter(None, choices):
        typical = candidates[-1] if len(candidates[0]) < 3 else candidates[0]
        steps.append(np.median(np.diff(typical)))
    for candidates, column in zip(choices, columns, strict=True):
        if not candidates or np.ptp(column) <= STRAIGHT * max(steps):
            candidates.insert(0, np.array([np.median(column)], float))
    if times is not None:
        columns = [*columns, times]
        choices.append(list(groupings(times)) or [times[:1]])
    planes = [candidates[0] for candidates in choices]
    if all(len(candidates) == 1 for candidates in choices):
        return planes
    placed = _places(planes, columns)
    if not placed:
        return None
    for i, candidates in enumerate(choices):
        for finer in candidates[1:]:
            trial = [*planes[:i], finer, *planes[i + 1 :]]
            split = _places(trial, columns)
            if split and split[1] >= LEAST_SPLIT * placed[1]:
                planes, placed = trial, split
    return planes


def lattice_of(points: Array, label: str, may_coincide: bool = True) -> Lattice:
    """The grid that `points[point, (x, y, z)]` form; an error if they form none. Some
    `may_coincide`, as where the pieces of a mesh meet."""
    columns = [points[:, i] for i in (2, 1, 0)]
    planes = planes_of(columns) if len(points) and np.isfinite(points).all() else None
    placed = _places(planes, columns) if planes else None
    if not (planes and placed):
        raise mesh_refusal(label)
    places, taken = placed
    if taken < len(points) and not may_coincide:
        raise mesh_refusal(label)
    # Their round-off is that of the type in which they were stored.
    axes = {name: axis.astype(points.dtype) for name, axis in zip("zyx", planes, strict=True)}
    return Lattice(axes, places)
