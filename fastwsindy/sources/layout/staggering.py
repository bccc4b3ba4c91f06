"""Fields on staggered grids, carried onto one.

Along each axis the grid is that of most fields. The others are shifted onto it as they are read,
by an all-pass filter, so their noise keeps its level and its form. Unless the axis is periodic,
that costs two or three points at each end.
"""

import re
from dataclasses import replace
from itertools import product

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ...runtime.interpolation import ALL_PASS_ORDER, all_pass_weights
from ..catalog import Catalog, Variable
from ..names import common_start
from ..views import interpolated, put, take
from .axes import Axes, Axis, labels, named_axis
from .coordinates import is_temporal
from .request import Request

_WRAPPED = 16  # points that are added at each end of a periodic axis
_SAME = 1e-3  # of a step


def _places(
    catalog: Catalog, name: str, index: int, is_time: bool = False
) -> tuple[str, Array | None]:
    """A labelled array's coordinate along an axis, and its values if they are numbers. A writer may
    have stopped with more times than snapshots, or fewer."""
    variable = catalog.variables[name]
    axis = named_axis(catalog, name, index) if labels(variable) else None
    if not axis or axis.values is None or axis.values.dtype.kind not in "fiu":
        return "", None
    values = axis.values.values().astype(float)
    size = variable.shape[index]
    return axis.coordinate, values[:size] if is_time or values.size == size else None


def _live(variable: Variable) -> list[int]:
    return [i for i, size in enumerate(variable.shape) if size != 1]


def _pairs(catalog: Catalog, lead: str, other: str) -> dict[int, int] | None:
    """{axis of the lead: the other's}, matched by name, and the rest in order. None if different
    numbers of axes are left."""
    one, two = catalog.variables[lead], catalog.variables[other]
    live, other_live = _live(one), _live(two)
    dims, other_dims = labels(one), labels(two)
    pairs = {}
    if dims and other_dims:
        pairs = {i: other_dims.index(dims[i]) for i in live if dims[i] in other_dims}
    rest = [i for i in live if i not in pairs]
    other_rest = [j for j in other_live if j not in pairs.values()]
    if len(rest) != len(other_rest):
        return None
    return pairs | dict(zip(rest, other_rest, strict=True))


def interleave(catalog: Catalog, lead: str, other: str) -> bool:
    """Whether two arrays lie on one grid, or on two that are within a step of each other."""
    one, two = catalog.variables[lead], catalog.variables[other]
    pairs = _pairs(catalog, lead, other)
    if pairs is None:
        return False
    dims, other_dims = labels(one), labels(two)
    for i, j in pairs.items():
        is_time = dims and other_dims and dims[i] == other_dims[j] and is_temporal(dims[i], None)
        if abs(one.shape[i] - two.shape[j]) > 1 and not is_time:  # a writer may stop anywhere
            return False
        if (
            dims
            and other_dims
            and (dims[i], one.coords[i : i + 1]) != (other_dims[j], two.coords[j : j + 1])
        ):
            a, b = _places(catalog, lead, i)[1], _places(catalog, other, j)[1]
            if a is None or b is None:
                if one.shape[i] == two.shape[j] and dims[i] != other_dims[j]:
                    return False
            elif np.abs(a[[0, -1]] - b[[0, -1]]).max() > 1.01 * np.abs(np.diff(a)).max():
                return False
    return True


def _weights(places: Array, targets: Array, period: float | None) -> tuple[Array, Array]:
    """The indices into `places` and the weights, both [target, node], that interpolate to the
    `targets`."""
    sign = np.sign(places[-1] - places[0])
    samples = np.arange(places.size)
    places, targets = sign * places, sign * targets
    if period:
        count = round(period / np.diff(places).mean())  # without an end point that repeats
        turns, samples = np.divmod(np.arange(-_WRAPPED, count + _WRAPPED), count)
        places = places[samples] + turns * period
    nodes, weights = all_pass_weights(places, targets)
    return samples[nodes], weights


def _common_name(dims: set[str]) -> str:
    """One name for an axis's staggered dimensions: x for xC and x_face; lon for lon_u and lon_v."""
    if len(dims) > 1:
        return common_start(list(dims)).rstrip("_") or min(dims)
    match = re.fullmatch(r"([xyz])(?:[a-zA-Z]|_\w+)", min(dims))
    return match[1] if match else min(dims)


def _members(catalog: Catalog, names: list[str], axes: Axes) -> dict[str, dict[int, int]]:
    """{array: {axis of the first array: its matching axis}}, for steady fields and inputs too."""
    stored = catalog.variables
    lead = stored[names[0]]
    peers = (name for name in names if stored[name].rank == lead.rank)
    members = {
        n: _pairs(catalog, names[0], n) or {} for n in peers if interleave(catalog, names[0], n)
    }
    known: dict[str, int] = {}  # {dimension: axis of the first array}
    for name, pairs in members.items():
        if dims := labels(stored[name]):
            known |= {dims[j]: i for i, j in pairs.items()}
    for name in (name for name in names if stored[name].rank < lead.rank):
        variable = stored[name]
        live = _live(variable)
        if dims := labels(variable):
            members[name] = {known[dims[j]]: j for j in live if dims[j] in known}
            continue
        readings = [axis.index for axis in axes.space], [axes.time.index]
        for slack, lead_axes in product((0, 1), readings):  # one that fits exactly comes first
            pairs = dict(zip(lead_axes, live, strict=False))
            if len(lead_axes) == len(live) and all(
                abs(lead.shape[i] - variable.shape[j]) <= slack for i, j in pairs.items()
            ):
                members.setdefault(name, pairs)
    return members


class _StaggeredAxis:
    """Where each array that has it lies along one axis.

    Attributes:
        index, keys, places: {array: its number for the axis, its coordinate, that one's values}.
        reference: an array on the commonest grid.
        shifted: the arrays on another grid.
        coordinate: the name of the reference's coordinate.
    """

    def __init__(self, catalog: Catalog, index: dict[str, int], axis: Axis, is_time: bool) -> None:
        self.index = index
        self.keys: dict[str, str] = {}
        self.places: dict[str, Array] = {}
        for name, number in index.items():
            variable = catalog.variables[name]
            self.keys[name], places = _places(catalog, name, number, is_time)
            if places is None:  # the array with a point more lies on the faces of the cells
                size = variable.shape[number]
                places = np.arange(size) - (0.0 if is_time else (size - 1) / 2)
            self.places[name] = places + (variable.delay if is_time else 0.0)
        if is_time:  # while they are being written, some fields have a snapshot more
            count = min(times.size for times in self.places.values())
            self.places = {name: times[:count] for name, times in self.places.items()}
        self.slack = _SAME * np.abs(np.diff(next(iter(self.places.values())))).mean()
        self.reference = min(
            index, key=lambda name: (len(self._apart(name)), self.places[name].size)
        )
        self.shifted = self._apart(self.reference)
        self.coordinate = self.keys[self.reference] or axis.coordinate
        self.dims: set[str] = set()
        for name, number in index.items():
            if dims := labels(catalog.variables[name]):
                self.dims.add(dims[number])
        if not self.dims:
            self.name = axis.name
        elif is_time:
            self.name = min(self.dims)
        else:
            self.name = _common_name(self.dims)

    def _apart(self, reference: str) -> list[str]:
        """The arrays whose points are not those of this one."""
        targets = self.places[reference]
        return [
            name
            for name, places in self.places.items()
            if places.size != targets.size or np.abs(places - targets).max() > self.slack
        ]

    def move(self, variables: dict[str, Variable], wraps: bool) -> None:
        """Put all arrays on the reference's points, but for those that some do not surround."""
        targets = self.places[self.reference]
        kept = np.arange(targets.size)
        steps = np.abs(np.diff(targets))
        period = None
        if wraps and np.ptp(steps) < self.slack:
            period = min(places.size for places in self.places.values()) * steps.mean()
        if not period:
            for name in self.shifted:
                rising = np.sort(self.places[name])
                low, high = rising[:ALL_PASS_ORDER][-1], rising[-ALL_PASS_ORDER:][0]
                kept = kept[(targets[kept] > low) & (targets[kept] < high)]
        if not kept.size:
            raise InputError(
                "the staggered fields share too few points; identify them apart with --var"
            )
        for name, axis in self.index.items():
            if name in self.shifted:
                weights = _weights(self.places[name], targets[kept], period)
                variables[name] = interpolated(variables[name], axis, *weights)
            else:
                variables[name] = take(variables[name], axis, kept)
        if self.coordinate and variables[self.coordinate].rank == 1:
            coordinate = variables[self.coordinate]
            variables[self.coordinate] = take(coordinate, _live(coordinate)[0], kept)

    def rename(self, variables: dict[str, Variable]) -> None:
        for name, axis in self.index.items():
            variable = variables[name]
            if dims := labels(variable):
                coords = put(variable.coords or ("",) * len(dims), axis, self.keys[self.reference])
                variables[name] = replace(variable, dims=put(dims, axis, self.name), coords=coords)


def on_one_grid(catalog: Catalog, names: list[str], axes: Axes, request: Request) -> Catalog:
    """The catalog with the fields `names` on one grid; itself if they already are. `axes` are those
    of the first field."""
    members = _members(catalog, names, axes)
    if len(members) < 2:
        return catalog
    lines = {}
    for number, axis in enumerate((axes.time, *axes.space), -1):
        index = {name: pairs[axis.index] for name, pairs in members.items() if axis.index in pairs}
        if index:
            lines[number] = _StaggeredAxis(catalog, index, axis, axis is axes.time)
    if not any(line.shifted or len(line.dims) > 1 for line in lines.values()):
        return catalog
    variables = dict(catalog.variables)
    for number, line in lines.items():
        if line.shifted:
            line.move(variables, number >= 0 and request.wraps(number, line.name))
        line.rename(variables)
    clock = lines.get(-1)
    if clock and clock.coordinate and variables[clock.reference].delay:
        delay = variables[clock.reference].delay
        coordinate = variables[clock.coordinate]
        variables[clock.coordinate] = Variable.of(
            coordinate.values() + delay, dims=coordinate.dims, attrs=coordinate.notes
        )
    moved = [name for name in members if any(name in line.shifted for line in lines.values())]
    remarks = [f"{', '.join(moved)} interpolated from a staggered grid"] if moved else []
    return replace(catalog, variables=variables, remarks=(*catalog.remarks, *remarks))
