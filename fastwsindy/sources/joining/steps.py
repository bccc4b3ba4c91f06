"""A file of steps, each of which holds some of its arrays, as arrays with one axis of time."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...findings import Cause
from ...runtime.arrays import Array
from ..catalog import Catalog, Index, Variable
from ..lattices import is_ordered
from ..layout.clues import mesh_axis
from ..layout.components import component_axes
from ..layout.coordinates import is_temporal
from ..layout.request import Request, selected
from ..names import is_flag, letter_of, short
from ..views import take
from .cadences import common_steps, listed
from .grids import are_same_places


def _at(variable: Variable, held: Array, steps: Array) -> Variable:
    """The variable at these `steps`, with NaN at any that is not among those it is `held` in."""
    if np.array_equal(held, steps):
        return replace(variable, steps=None)
    places = np.searchsorted(held, steps).clip(max=held.size - 1)
    nearest = take(replace(variable, steps=None), 0, places)
    is_held = held[places] == steps
    if is_held.all():
        return nearest

    def fetch(index: Index) -> Any:
        values = variable.decode(nearest.fetch(index))
        return np.where(is_held[index[0]], values.T, np.nan).T

    return replace(nearest, dtype=np.result_type(variable.dtype, float), fetch=fetch, attrs={})


def _is_coordinate(name: str, variable: Variable) -> bool:
    """Whether it is a coordinate in space that is saved anew with each step."""
    if letter_of(name) not in ("x", "y", "z") or len(variable.shape) != 2 or variable.rank != 2:
        return False
    return is_ordered(variable.read((slice(0, 1), slice(None)))[0])


def _fixed(name: str, coordinate: Variable, held: Array, steps: Array, label: str) -> Variable:
    """The one vector that a coordinate is while these `steps` last."""
    first = max(int(np.searchsorted(held, steps[0], "right")) - 1, 0)
    end = int(np.searchsorted(held, steps[-1], "right"))
    places = coordinate.read((slice(first, first + 1), slice(None)))[0]
    for number in range(first + 1, end):
        if not are_same_places(
            places, coordinate.read((slice(number, number + 1), slice(None)))[0]
        ):
            raise InputError(
                f"the coordinate {name} of {label} changes at step {held[number]}, so the grid "
                "moves; read a stretch in which it stays with --select t=FIRST:END, or interpolate "
                "onto a fixed grid"
            )
    return Variable.of(places, attrs=coordinate.attrs)


def _clock(catalog: Catalog, held: dict[str, Array], fields: list[str]) -> str | None:
    """The array of times. One that is written once, for all steps, is added to `held`."""
    all_steps = np.unique(np.concatenate(list(held.values())))
    names = [k for k, v in catalog.variables.items() if k not in fields and is_temporal(k, v)]
    for name in sorted(names, key=lambda name: short(name) == "T"):  # as often a temperature
        for steps in all_steps, np.arange(all_steps[-1] + 1 if catalog.together else 0):
            if catalog.variables[name].shape == steps.shape:
                held.setdefault(name, steps)
        if name in held:
            return name
    return None


def _rank(catalog: Catalog, name: str, request: Request) -> int:
    """How many axes of time and space an array has. Time counts even if only one step holds it."""
    snapshot_axes = sum(size != 1 for size in catalog.variables[name].shape[1:])
    return 1 + snapshot_axes - len(component_axes(catalog, name, request))


def _fields(catalog: Catalog, held: dict[str, Array], request: Request) -> list[str]:
    """Those that the user lists; or else the arrays with the most axes, and those in terms."""
    ranks = {name: _rank(catalog, name, request) for name in held}
    ranks = {k: rank for k, rank in ranks.items() if rank > 1 and mesh_axis(catalog, k) is None}
    ranks = {k: rank for k, rank in ranks.items() if not is_flag(k) or request.mentions(k)} or ranks
    coordinates = [
        k for k in ranks if _is_coordinate(k, catalog.variables[k]) and not request.mentions(k)
    ]
    ranks = {k: rank for k, rank in ranks.items() if k not in coordinates} or ranks
    most = max(ranks.values(), default=0)
    by_default = [name for name, rank in ranks.items() if rank == most or request.mentions(name)]
    return listed(ranks, request) or by_default


def on_common_steps(catalog: Catalog, request: Request) -> Catalog:
    """The catalog with its arrays at the steps that hold all its fields. It is left as it is unless
    its arrays say which steps hold them."""
    stored = catalog.variables
    label = catalog.label
    held = {name: v.steps for name, v in stored.items() if v.steps is not None}
    fields = _fields(catalog, held, request) if held else []
    if not fields:
        return catalog
    steps, kept, doubts = common_steps({name: held[name] for name in fields}, request, label)
    left_out = set(fields) - set(kept)
    clock = _clock(catalog, held, fields)
    timed = np.intersect1d(steps, held[clock]) if clock else steps
    if clock and timed.size < steps.size:
        if request.dt is not None:
            left_out.add(clock)
        elif timed.size < 2:
            raise InputError(
                f"{clock} in {label} was saved at other steps than {kept[0]}; give the time "
                "between snapshots with dt (--dt)"
            )
        else:
            lost = steps.size - timed.size
            doubts += (Cause.UNTIMED_STEPS.finding(None, clock, count=lost, total=steps.size),)
            steps = timed
    select = request.select or {}
    wanted = selected("t", select.get("t", select.get("time", slice(None))), steps.size)
    variables = {name: variable for name, variable in stored.items() if name not in left_out}
    for name in held.keys() - left_out:
        if name not in fields and _is_coordinate(name, stored[name]):
            variables[name] = _fixed(name, stored[name], held[name], steps[wanted], label)
        else:
            variables[name] = _at(stored[name], held[name], steps)
    counter = steps.astype(float).tolist()
    return replace(catalog, variables=variables, counter=counter, doubts=catalog.doubts + doubts)
