"""Which arrays of a source are the fields."""

import re
from collections.abc import Sequence

from ...errors import NO_ODES, InputError
from ..catalog import Catalog, Variable
from .clues import mesh_axis
from .coordinates import is_temporal
from .names import letter_of
from .request import Request

_LEAST_POINTS = 5  # along two axes at least; smaller tables are parameters


def _listing(variables: dict[str, Variable]) -> str:
    return ", ".join(f"{name!r} {v.shape}" for name, v in list(variables.items())[:20]) or "none"


def _has_time(catalog: Catalog, variable: Variable) -> bool:
    return any(is_temporal(dim, catalog.variables.get(dim)) for dim in variable.dims or ())


def choose_fields(catalog: Catalog, request: Request) -> list[str]:
    """The names of the fields and the inputs, those with the most axes first.

    Unless the user lists them, any smaller array that a term names is taken too.
    """
    chosen = _fields(catalog, request.variables, request.lhs)
    lead, text = catalog.variables[chosen[0]], " ".join(request.terms)
    for name, variable in catalog.variables.items() if not request.variables else ():
        is_axis = letter_of(name) or name in (lead.dims or ())
        is_named = re.search(rf"(?<!\w){re.escape(name)}(?![^\W_]|\()", text)
        if is_named and not is_axis and variable.rank < lead.rank and variable.dtype.kind in "fiub":
            chosen.append(name)
    return chosen


def _fields(catalog: Catalog, wanted: Sequence[str] | None, lhs: Sequence[str]) -> list[str]:
    arrays = {n: v for n, v in catalog.variables.items() if v.dtype.kind in "fiubc"}
    if wanted:
        for name in wanted:
            if name not in arrays:
                raise InputError(
                    f"{catalog.label} has no numeric array {name!r}; choose with variables (--var) "
                    f"from: {_listing(arrays)}"
                )
        return sorted(dict.fromkeys(wanted), key=lambda name: -arrays[name].rank)
    found = {
        name: variable
        for name, variable in arrays.items()
        if variable.rank >= 2 and mesh_axis(catalog, name) is None
    }
    large = {n: v for n, v in found.items() if sorted(v.shape)[-2] >= _LEAST_POINTS} or found
    found = {n: v for n, v in large.items() if _has_time(catalog, v)} or large
    if not found:
        raise InputError(
            f"{catalog.label} has no numeric array with a time axis and a spatial one; its arrays "
            f"are: {_listing(catalog.variables)}. {NO_ODES}"
        )
    rank = max(variable.rank for variable in found.values())
    found = {name: variable for name, variable in found.items() if variable.rank == rank}
    named = [found[name] for text in lhs if (name := text.rpartition("_")[0]) in found]
    if named:
        return [name for name, variable in found.items() if _same_grid(variable, named[0])]
    first = next(iter(found.values()))
    one_grid = all(_same_grid(variable, first) for variable in found.values())
    if len(found) > 1 and not (one_grid and (catalog.together or first.dims)):
        raise InputError(
            f"{catalog.label} holds several arrays that could be the field: {_listing(found)}; "
            "choose with variables (--var NAME, repeated for a system)"
        )
    return list(found)


def _same_grid(one: Variable, other: Variable) -> bool:
    if one.dims and other.dims:
        return sorted(one.dims) == sorted(other.dims)
    return one.shape == other.shape
