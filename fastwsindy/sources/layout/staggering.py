"""Fields on staggered grids, carried onto one.

Along each axis the grid is that of most fields. The others are interpolated to it, as they are
read, by polynomials through 8 points. That damps their noise at the shortest wavelengths alone,
which the noise model measures like any other colour.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ...runtime.arrays import Array
from ...runtime.interpolation import choose_nodes, weights_at
from ..catalog import Catalog, Variable
from ..names import common_start
from ..views import interpolated, put, take
from .axes import Axes, labels, named_axis
from .request import Request

_NODES = 8
_SAME = 1e-3  # of a step


def _places(catalog: Catalog, name: str, index: int) -> tuple[str, Array | None]:
    """A labelled array's coordinate along an axis, and its values if they are numbers."""
    variable = catalog.variables[name]
    axis = named_axis(catalog, name, index) if labels(variable) else None
    if not axis or axis.values is None or axis.values.dtype.kind not in "fiu":
        return "", None
    values = axis.values.values().astype(float)
    return axis.coordinate, values if values.size == variable.shape[index] else None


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
        if abs(one.shape[i] - two.shape[j]) > 1:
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
        turns, samples = np.divmod(np.arange(-_NODES, count + _NODES), count)
        places = places[samples] + turns * period
    nodes, weights = weights_at(places, choose_nodes(places, _NODES), targets)
    return samples[nodes], weights


def _plain(dims: set[str]) -> str:
    """x for xC and x_face; lon for lon_u and lon_v."""
    found = re.fullmatch(r"([xyz])(?:[a-zA-Z]|_\w+)", min(dims))
    name = common_start(list(dims)).rstrip("_") if len(dims) > 1 else found[1] if found else ""
    return name or min(dims)


def on_one_grid(catalog: Catalog, names: list[str], axes: Axes, request: Request) -> Catalog:
    """`names` are the fields, and `axes` those of the first. The catalog itself if all is well."""
    stored, lead = catalog.variables, catalog.variables[names[0]]
    peers = [n for n in names if stored[n].rank == lead.rank and interleave(catalog, names[0], n)]
    if len(peers) < 2:
        return catalog
    pairs = {name: _pairs(catalog, names[0], name) or {} for name in peers}
    variables, moved, renamed = dict(stored), set(), {}
    for number, axis in enumerate((axes.time, *axes.space)):
        if axis.index not in pairs[names[0]]:
            continue
        index = {name: pairs[name][axis.index] for name in peers}
        sizes = {name: stored[name].shape[index[name]] for name in peers}
        keys, places = {}, {}
        for name in peers:
            keys[name], own = _places(catalog, name, index[name])
            # Without coordinates, the array with a point more lies on the faces of the cells.
            if own is None:
                own = np.arange(sizes[name]) - (sizes[name] - 1) / 2 * bool(number)
            places[name] = own + stored[name].delay * (not number)
        step = np.abs(np.diff(places[names[0]])).min()
        if not number:  # while they are being written, some fields have a snapshot more
            places = {name: own[: min(sizes.values())] for name, own in places.items()}
        if not step > 0:
            continue
        marks = {
            name: (own.size, *np.rint(own[[0, -1]] / (_SAME * step)))
            for name, own in places.items()
        }
        votes = Counter(marks.values())
        host = min(peers, key=lambda name: (-votes[marks[name]], sizes[name]))
        targets, period, kept = places[host], None, np.arange(places[host].size)
        guests = [
            name
            for name in peers
            if places[name].size != targets.size
            or np.abs(places[name] - targets).max() > _SAME * step
        ]
        dims = {(stored[name].dims or ())[index[name]] for name in peers if labels(stored[name])}
        plain = _plain(dims) if dims and number else axis.name
        if (
            guests
            and number
            and request.wraps(number - 1, plain)
            and np.ptp(np.diff(targets)) < _SAME * step
        ):
            period = min(own.size for own in places.values()) * np.abs(np.diff(targets)).mean()
        for name in guests if not period else ():
            low, high = places[name].min() - _SAME * step, places[name].max() + _SAME * step
            kept = kept[(targets[kept] >= low) & (targets[kept] <= high)]
        for name in guests:
            variables[name] = interpolated(
                variables[name], index[name], *_weights(places[name], targets[kept], period)
            )
        if kept.size < targets.size:
            for name in set(peers) - set(guests):
                variables[name] = take(variables[name], index[name], kept)
            ruler = keys[host] or axis.coordinate
            if ruler and stored[ruler].shape == (targets.size,):
                variables[ruler] = take(stored[ruler], 0, kept)
        moved |= set(guests)
        if dims:
            renamed[axis.index] = (plain if number else min(dims), keys[host], len(dims) > 1)
    if not moved and not any(differs for *_, differs in renamed.values()):
        return catalog
    for name in (name for name in peers if labels(stored[name])):
        own_dims, coords = tuple(stored[name].dims or ()), ("",) * len(stored[name].shape)
        for i, (dim, key, _) in renamed.items():
            own_dims, coords = put(own_dims, pairs[name][i], dim), put(coords, pairs[name][i], key)
        variables[name] = replace(variables[name], dims=own_dims, coords=coords)
    remark = f"{', '.join(n for n in peers if n in moved)} interpolated from a staggered grid"
    return replace(
        catalog, variables=variables, remarks=(*catalog.remarks, *[remark] * bool(moved))
    )
