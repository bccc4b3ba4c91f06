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
    """{axis of the lead: the other's}: by name, and what is left in order."""
    one, two = catalog.variables[lead], catalog.variables[other]
    left, right, dims, own = _live(one), _live(two), labels(one), labels(two)
    pairs = {i: own.index(dims[i]) for i in left if dims[i] in own} if dims and own else {}
    rest = [i for i in left if i not in pairs], [j for j in right if j not in pairs.values()]
    return pairs | dict(zip(*rest, strict=True)) if len(rest[0]) == len(rest[1]) else None


def interleave(catalog: Catalog, lead: str, other: str) -> bool:
    """Whether two arrays lie on one grid, or on two that are within a step of each other."""
    one, two = catalog.variables[lead], catalog.variables[other]
    if (pairs := _pairs(catalog, lead, other)) is None:
        return False
    dims, own = labels(one), labels(two)
    for i, j in pairs.items():
        is_time = dims and own and dims[i] == own[j] and is_temporal(dims[i], None)
        if abs(one.shape[i] - two.shape[j]) > 1 and not is_time:  # a writer may stop anywhere
            return False
        if dims and own and (dims[i], one.coords[i : i + 1]) != (own[j], two.coords[j : j + 1]):
            a, b = _places(catalog, lead, i)[1], _places(catalog, other, j)[1]
            if a is None or b is None:
                if one.shape[i] == two.shape[j] and dims[i] != own[j]:
                    return False
            elif np.abs(a[[0, -1]] - b[[0, -1]]).max() > 1.01 * np.abs(np.diff(a)).max():
                return False
    return True


def _weights(places: Array, targets: Array, period: float | None) -> tuple[Array, Array]:
    """The samples [target, node] and their weights."""
    sign, samples = np.sign(places[-1] - places[0]), np.arange(places.size)
    places, targets = sign * places, sign * targets
    if period:
        count = round(period / np.diff(places).mean())  # without an end point that repeats
        turns, samples = np.divmod(np.arange(-_WRAPPED, count + _WRAPPED), count)
        places = places[samples] + turns * period
    nodes, weights = all_pass_weights(places, targets)
    return samples[nodes], weights


def _plain(dims: set[str]) -> str:
    """x for xC and x_face; lon for lon_u and lon_v."""
    found = re.fullmatch(r"([xyz])(?:[a-zA-Z]|_\w+)", min(dims))
    name = common_start(list(dims)).rstrip("_") if len(dims) > 1 else found[1] if found else ""
    return name or min(dims)


def _members(catalog: Catalog, names: list[str], axes: Axes) -> dict[str, dict[int, int]]:
    """{array: {axis of the first: its own}}, for steady fields and inputs too."""
    stored, lead = catalog.variables, catalog.variables[names[0]]
    peers = (name for name in names if stored[name].rank == lead.rank)
    found = {
        n: _pairs(catalog, names[0], n) or {} for n in peers if interleave(catalog, names[0], n)
    }
    known = {
        dims[j]: i
        for n, own in found.items()
        if (dims := labels(stored[n]))
        for i, j in own.items()
    }
    for name in (name for name in names if stored[name].rank < lead.rank):
        variable, live = stored[name], _live(stored[name])
        if dims := labels(variable):
            found[name] = {known[dims[j]]: j for j in live if dims[j] in known}
            continue
        readings = [axis.index for axis in axes.space], [axes.time.index]
        for slack, own in product((0, 1), readings):  # one that fits exactly comes first
            pairs = dict(zip(own, live, strict=False))
            if len(own) == len(live) and all(
                abs(lead.shape[i] - variable.shape[j]) <= slack for i, j in pairs.items()
            ):
                found.setdefault(name, pairs)
    return found


class _Line:
    """Where each array that has it lies along one axis.

    Attributes:
        index, keys, places: {array: its own axis, its coordinate, and that one's values}.
        host: an array on the commonest grid. guests: those on another.
    """

    def __init__(self, catalog: Catalog, index: dict[str, int], axis: Axis, is_time: bool) -> None:
        self.index, self.keys, self.places = index, {}, {}
        for name, own in index.items():
            variable = catalog.variables[name]
            self.keys[name], places = _places(catalog, name, own, is_time)
            if places is None:  # the array with a point more lies on the faces of the cells
                places = np.arange(variable.shape[own]) - (variable.shape[own] - 1) / 2 * (
                    not is_time
                )
            self.places[name] = places + variable.delay * is_time
        if is_time:  # while they are being written, some fields have a snapshot more
            count = min(own.size for own in self.places.values())
            self.places = {name: own[:count] for name, own in self.places.items()}
        self.slack = _SAME * np.abs(np.diff(next(iter(self.places.values())))).mean()
        self.host = min(index, key=lambda name: (len(self._apart(name)), self.places[name].size))
        self.guests = self._apart(self.host)
        self.ruler = self.keys[self.host] or axis.coordinate
        self.dims = {d[i] for name, i in index.items() if (d := labels(catalog.variables[name]))}
        self.name = axis.name if not self.dims else min(self.dims) if is_time else _plain(self.dims)

    def _apart(self, host: str) -> list[str]:
        targets = self.places[host]
        return [
            name
            for name, own in self.places.items()
            if own.size != targets.size or np.abs(own - targets).max() > self.slack
        ]

    def move(self, variables: dict[str, Variable], wraps: bool) -> None:
        """Put the guests on the host's points, and leave out those that they do not surround."""
        targets, period = self.places[self.host], None
        kept, steps = np.arange(targets.size), np.abs(np.diff(targets))
        if wraps and np.ptp(steps) < self.slack:
            period = min(own.size for own in self.places.values()) * steps.mean()
        for name in self.guests if not period else ():
            rising = np.sort(self.places[name])
            edge = ALL_PASS_ORDER - 1
            kept = kept[
                (targets[kept] > rising[: edge + 1][-1]) & (targets[kept] < rising[-edge - 1 :][0])
            ]
        if not kept.size:
            raise InputError(
                "the staggered fields share too few points; identify them apart with --var"
            )
        for name, axis in self.index.items():
            if name in self.guests:
                weights = _weights(self.places[name], targets[kept], period)
                variables[name] = interpolated(variables[name], axis, *weights)
            else:
                variables[name] = take(variables[name], axis, kept)
        if self.ruler and (ruler := variables[self.ruler]).rank == 1:
            variables[self.ruler] = take(ruler, _live(ruler)[0], kept)

    def rename(self, variables: dict[str, Variable]) -> None:
        for name, axis in self.index.items():
            if dims := labels(variable := variables[name]):
                coords = put(variable.coords or ("",) * len(dims), axis, self.keys[self.host])
                variables[name] = replace(variable, dims=put(dims, axis, self.name), coords=coords)


def on_one_grid(catalog: Catalog, names: list[str], axes: Axes, request: Request) -> Catalog:
    """`names` are the fields, and `axes` those of the first. The catalog itself if all is well."""
    if len(members := _members(catalog, names, axes)) < 2:
        return catalog
    lines = {}
    for number, axis in enumerate((axes.time, *axes.space), -1):
        if index := {name: own[axis.index] for name, own in members.items() if axis.index in own}:
            lines[number] = _Line(catalog, index, axis, axis is axes.time)
    if not any(line.guests or len(line.dims) > 1 for line in lines.values()):
        return catalog
    variables = dict(catalog.variables)
    for number, line in lines.items():
        if line.guests:
            line.move(variables, number >= 0 and request.wraps(number, line.name))
        line.rename(variables)
    clock = lines.get(-1)
    if clock and clock.ruler and (delay := variables[clock.host].delay):
        ruler = variables[clock.ruler]
        variables[clock.ruler] = Variable.of(
            ruler.values() + delay, dims=ruler.dims, attrs=ruler.notes
        )
    moved = [name for name in members if any(name in line.guests for line in lines.values())]
    remarks = [f"{', '.join(moved)} interpolated from a staggered grid"] * bool(moved)
    return replace(catalog, variables=variables, remarks=(*catalog.remarks, *remarks))
