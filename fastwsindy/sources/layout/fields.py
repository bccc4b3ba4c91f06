"""Which arrays of a source are the fields."""

from collections.abc import Sequence

from ...errors import InputError
from ..catalog import Catalog, Variable
from .clues import mesh_axis
from .coordinates import is_temporal

_LEAST_POINTS = 5  # along two axes at least; smaller tables are parameters


def _listing(variables: dict[str, Variable]) -> str:
    return ", ".join(f"{name!r} {v.shape}" for name, v in list(variables.items())[:20]) or "none"


def _has_time(catalog: Catalog, variable: Variable) -> bool:
    return any(is_temporal(dim, catalog.variables.get(dim)) for dim in variable.dims or ())


def choose_fields(catalog: Catalog, wanted: Sequence[str] | None, lhs: Sequence[str]) -> list[str]:
    """The names of the fields, those that change in time first."""
    arrays = {n: v for n, v in catalog.variables.items() if v.dtype.kind in "fiubc" and v.rank}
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
            f"are: {_listing(catalog.variables)}"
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
