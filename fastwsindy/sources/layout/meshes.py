"""Refuses fields whose coordinates show scattered nodes or a curved grid, not a rectilinear one."""

import re

import numpy as np

from ..catalog import Catalog, Variable
from ..missing import mesh_refusal
from ..names import direction_of
from .axes import Axes
from .clues import mesh_axis

_NODES = re.compile(r"(?i)coord|point|node|vert|geometry|pos")


def _changes_direction(values: np.ndarray) -> bool:
    return bool(np.diff(np.sign(np.diff(values * 1.0))).any())


def _is_scattered(catalog: Catalog, nodes: int) -> bool:
    """Whether the one spatial axis lists `nodes` whose places are given in 2D or 3D."""
    variables = catalog.variables
    by_direction = {direction_of(k): v for k, v in variables.items() if v.shape == (nodes,)}
    places = [by_direction[letter] for letter in "xyz" if letter in by_direction]
    tables = [k for k, v in variables.items() if v.shape in ((nodes, 2), (nodes, 3))]
    is_winding = len(places) > 1 and any(
        _changes_direction(coordinate.values()) for coordinate in places
    )
    return is_winding or any(_NODES.search(key) for key in tables)


def _is_curved(catalog: Catalog, name: str, sizes: list[int]) -> bool:
    """Whether this coordinate has a value at each point, and changes along more than one axis."""
    variable: Variable = catalog.variables[name]
    is_on_grid = variable.rank > 1 and sorted(n for n in variable.shape if n > 1) == sizes
    return is_on_grid and variable.dtype.kind == "f" and mesh_axis(catalog, name) is None


def refuse_meshes(catalog: Catalog, fields: list[str], axes: Axes) -> None:
    lead = catalog.variables[fields[0]]
    sizes = sorted(lead.shape[axis.index] for axis in axes.space)
    unplaced = {axis.letter for axis in axes.space if axis.values is None}
    places = [k for k in catalog.variables if k not in fields and direction_of(k) in unplaced]
    is_curved = any(_is_curved(catalog, name, sizes) for name in places)
    if is_curved or (len(sizes) == 1 and _is_scattered(catalog, sizes[0])):
        raise mesh_refusal(catalog.label)
