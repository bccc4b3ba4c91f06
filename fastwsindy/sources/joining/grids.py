"""Checks that the parts of a record lie on one grid."""

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable, interpreting
from ..layout.coordinates import units_of
from ..names import letter_of, short
from ..units import are_alike

# Two coordinates are the same if no point differs by more than either of these shares.
_SAME_OF_SPAN = 1e-4
_SAME_OF_STEP = 0.05


def are_same_places(before: Array, after: Array) -> bool:
    """Whether two coordinates of one length differ by no more than their round-off."""
    span = float(np.ptp(before))
    slack = min(_SAME_OF_SPAN * span, _SAME_OF_STEP * span / before.size)
    precision = max(
        (np.finfo(v.dtype).eps for v in (before, after) if v.dtype.kind == "f"), default=0
    )
    shift = np.abs(after.astype(float) - before).max()
    return not shift > slack + 2 * precision * np.abs(before).max()


def is_grid(catalog: Catalog, name: str) -> bool:
    """Whether the array is a coordinate of the grid, by its name or because a field says so."""
    variable = catalog.variables[name]
    fields = catalog.variables.values()
    is_named = variable.dims == (short(name),) or letter_of(name) in ("x", "y", "z")
    return variable.rank <= 1 and (is_named or any(name in field.coords for field in fields))


class Grid:
    """The coordinates with these `names` in the first part of a record."""

    def __init__(self, first: Catalog, names: list[str]) -> None:
        self._label = first.label
        vectors = {name: first.variables[name] for name in names}
        self._units = {name: units_of(vector) for name, vector in vectors.items()}
        with interpreting(first.label):
            self._places = {
                name: vector.values()
                for name, vector in vectors.items()
                if vector.rank and vector.dtype.kind in "fiu"
            }

    def names_for(self, field: Variable) -> set[str]:
        """The coordinates that a field states, or else all."""
        return (self._places.keys() & field.coords) or set(self._places)

    def check(self, part: Catalog, names: set[str]) -> None:
        """Refuse a part whose coordinates with these `names` are not the first's. One of another
        length is left to the check of the fields' shapes."""
        for name in sorted(names & part.variables.keys()):
            with interpreting(part.label):
                before, after = self._places[name], part.variables[name].values()
                has_moved = before.size == after.size and not are_same_places(before, after)
                if has_moved or not are_alike(self._units[name], units_of(part.variables[name])):
                    raise InputError(
                        f"the coordinate {name} in {part.label} is not that in {self._label}. "
                        "Narrow the pattern to one run; if the grid moves, interpolate onto a "
                        "fixed one"
                    )
