"""The arrays by which VTK says that a point or a cell has no value of its own.

The bits of `vtkGhostType` are those of vtkDataSetAttributes. A *duplicate* belongs to another
piece, and its copy here may never have been filled. A *hidden* one is blanked.
`vtkValidPointMask` is 0 where a probe fell outside the data, and the values there are zeros.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .catalog import Index, Variable

GHOSTS, VALID = MARKS = ("vtkGhostType", "vtkValidPointMask")
DUPLICATE = 1
_HIDDEN = {"Point": 2, "Cell": 32}


def is_void(name: str, marks: Array, where: str) -> Array:
    """Where points or cells have no value, by the array of `marks` that has this `name`."""
    if name == VALID:
        return np.asarray(marks == 0)
    return (marks.astype(np.uint8) & (DUPLICATE | _HIDDEN[where])) != 0


def without_voids(variable: Variable, marks: Mapping[str, Variable], where: str) -> Variable:
    """The variable with NaN where it has no value. The `marks` have its axes, of which the last is
    of components."""

    def fetch(index: Index) -> Any:
        values = variable.fetch(index)
        for name, mark in marks.items():
            void = is_void(name, mark.fetch((*index[:-1], slice(0, 1))), where)
            values = np.where(void, np.nan, values) if void.any() else values
        return values

    return replace(variable, fetch=fetch, blank=None) if marks else variable
