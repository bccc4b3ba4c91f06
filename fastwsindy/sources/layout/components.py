"""Vectors, tensors and channels: each entry of a short or labelled axis becomes an array."""

import re
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from ..catalog import Catalog, Variable, texts
from ..limits import MOST_COMPONENTS, check_count
from ..names import identifier, is_run, letter_of, short
from ..views import unstack
from .axes import given_axis, labels, named_axis
from .clues import find_clues, mesh_axis
from .coordinates import is_temporal
from .request import Request

_NAMES = ("component", "components", "comp", "channel", "field", "variable", "species", "direction")
_VELOCITIES = ("u", "v", "vel", "velocity")
_ROUND_OFF = 1e-12  # of a vector's largest component
SHORT_AXIS = 4  # entries; time and space need more


def _levels(coordinate: Variable | None) -> list[str] | None:
    """The labels for an axis that is measured, as heights are, but is too short for derivatives."""
    if coordinate is None or {"units", "axis", "positive"}.isdisjoint(coordinate.attrs):
        return None
    return [f"{value:g}".replace("-", "m").replace(".", "p") for value in coordinate.values()]


def component_axes(catalog: Catalog, name: str, request: Request) -> dict[int, list[str] | None]:
    """An array's axes of components, with the label of each entry if they have them."""
    variable = catalog.variables[name]
    shape = variable.shape
    dims = labels(variable)
    time = (
        given_axis(request.time_axis, variable) if catalog.time_axis is None else catalog.time_axis
    )
    taken = (time, given_axis(request.run_axis, variable))
    entries: dict[int, list[str] | None] = {}
    for i, size in enumerate(shape):
        if size == 1 or i in taken:
            continue
        if dims:
            axis = named_axis(catalog, name, i)
            if is_run(dims[i]) or axis.letter == "t" or is_temporal(axis.coordinate, axis.values):
                continue
            if axis.values is not None and axis.values.dtype.kind in "OUST":
                check_count(size, MOST_COMPONENTS, "components")
                entries[i] = texts(axis.values.values())
            elif dims[i].lower() in _NAMES or (
                size <= SHORT_AXIS and not axis.letter and variable.rank > 2
            ):
                entries[i] = _levels(axis.values)
        elif size <= SHORT_AXIS and variable.rank - len(entries) > 2:
            # A short first axis is a short record, unless time is known to be another.
            if i or time is not None:
                entries[i] = None
                continue
            clock = find_clues(catalog, name).get("t")
            if (clock and clock.length != size) or variable.rank > 4:
                entries[i] = None
    return entries if variable.rank > len(entries) else {}


def _names(
    name: str, entries: list[list[str] | None], counts: list[int], is_lone: bool, may_be_uvw: bool
) -> list[str]:
    """A name for each component of the array `name`: u, v and w for a velocity or a lone vector,
    or else its `entries` (the labels along each axis of components) or their numbers."""
    first = entries[0]
    plain = identifier(name)
    is_spatial = first is None or all(
        letter_of(label) in ("x", "y", "z") or label in ("r", "theta", "phi") for label in first
    )
    if len(counts) == 1 and is_spatial and counts[0] <= 3 and (is_lone or may_be_uvw):
        return list("uvw"[: counts[0]])
    parts = [
        axis_labels or map(str, range(count))
        for axis_labels, count in zip(entries, counts, strict=True)
    ]
    is_suffix = all(re.fullmatch(r"m?\d\w*|[xyz]+", label) for label in first or ())
    prefix = plain if is_spatial or is_suffix or not is_lone else ""
    return [prefix + "".join(words) for words in product(*parts)]


def _idle(parts: list[Variable], entries: list[str]) -> list[bool]:
    """Whether each component is to be left out. Plane data are often saved with components across
    the plane, which hold zeros or a solver's round-off. `entries` are the labels of the `parts`,
    such as "z" or "xz"."""
    dims, shape = parts[0].dims or (), parts[0].shape
    flat = {dim for dim, size in zip(dims, shape, strict=False) if size == 1}
    are_across = [
        label in flat or (len(label) == 2 and not flat.isdisjoint(label)) for label in entries
    ]
    if not any(are_across):
        return are_across
    sample = tuple(slice(None, None, max((n - 1) // 3, 1)) for n in shape)
    sizes = [np.abs(np.nan_to_num(part.read(sample))).max() for part in parts]
    pairs = zip(are_across, sizes, strict=True)
    return [is_across and size <= _ROUND_OFF * max(sizes) for is_across, size in pairs]


def split_components(catalog: Catalog, request: Request) -> Catalog:
    """The catalog with an array for each component. Those keep the axes that they came from, with
    length 1."""
    stored = catalog.variables
    numeric = [
        name
        for name, v in stored.items()
        if v.dtype.kind in "fiubc" and v.rank > 1 and 0 not in v.shape
    ]
    split = {}
    for name in numeric:
        if axes := component_axes(catalog, name, request):
            split[name] = axes
    if not split:
        return catalog
    ranks = {
        name: stored[name].rank - len(split.get(name, ()))
        for name in numeric
        if mesh_axis(catalog, name) is None
    }
    candidates = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    listed = [name for name in stored if {name, short(name)} & set(request.variables or ())]
    variables = {name: variable for name, variable in stored.items() if name not in split}
    vectors = dict(catalog.vectors)
    for name, axes in split.items():
        variable = stored[name]
        counts = [variable.shape[axis] for axis in axes]
        check_count(prod(counts), MOST_COMPONENTS, "components")
        parts = [variable]
        for axis in axes:
            parts = [part for whole in parts for part in unstack(whole, axis)]
        dims = labels(variable)
        axis, entries = next(iter(axes.items()))
        # Among bare arrays, a vector is the field. Listed with others, it keeps its name.
        is_lone = (listed or candidates) == [name] or (
            not listed
            and not dims
            and not catalog.together
            and [n for n in candidates if n in split] == [name]
        )
        is_numbered = (
            len(listed) > 1
            and not entries
            and (axis == len(variable.shape) - 1 or bool(dims and dims[axis].lower() in _NAMES))
        )
        is_free = not set("uvw"[: counts[0]]) & {short(key) for key in variables}
        is_velocity = short(name).lower() in _VELOCITIES and not is_numbered
        names = _names(name, list(axes.values()), counts, is_lone, is_velocity and is_free)
        group = name[: len(name) - len(short(name))]
        vectors[name] = []
        idle = _idle(parts, entries) if entries and len(axes) == 1 else [False] * len(parts)
        for component, part, is_idle in zip(names, parts, idle, strict=True):
            if not is_idle:
                key = group + component
                while key in variables:
                    key = f"{name}/{short(key)}" if f"{name}/{short(key)}" != key else key + "0"
                variables[key] = part
                vectors[name].append(key)
    order = [key for name in stored for key in (vectors[name] if name in split else [name])]
    return replace(catalog, variables={key: variables[key] for key in order}, vectors=vectors)
