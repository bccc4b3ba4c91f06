"""Which arrays of a source are the fields."""

from ...errors import NO_ODES, InputError
from ..catalog import Catalog, Variable, texts
from ..names import is_flag, letter_of, short
from .clues import mesh_axis
from .coordinates import is_temporal
from .request import Request
from .staggering import interleave

_LEAST_POINTS = 5  # along two axes at least; smaller tables are parameters


def _listing(variables: dict[str, Variable]) -> str:
    return ", ".join(f"{name!r} {v.shape}" for name, v in list(variables.items())[:20]) or "none"


def _has_time(catalog: Catalog, variable: Variable) -> bool:
    return any(is_temporal(dim, catalog.variables.get(dim)) for dim in variable.dims or ())


def choose_fields(catalog: Catalog, request: Request) -> list[str]:
    """The names of the fields and the inputs, those with the most axes first.

    Unless the user lists them, any smaller array is taken too if a term names it, or the source's
    attribute `inputs` does.
    """
    chosen = _fields(catalog, request)
    lead = catalog.variables[chosen[0]]
    if not lead.shape:
        raise InputError(
            f"{chosen[0]!r} in {catalog.label} is one number, not a field; choose with variables "
            f"(--var) from: {_listing(catalog.variables)}"
        )
    if request.variables:
        return chosen
    for name, variable in catalog.variables.items():
        is_axis = letter_of(name) or name in (lead.dims or ())
        is_named = request.is_in_terms(name) or name in texts(catalog.attrs.get("inputs"))
        if is_named and not is_axis and variable.rank < lead.rank and variable.dtype.kind in "fiub":
            chosen.append(name)
    return chosen


def _refuse_unread(catalog: Catalog, names: list[str]) -> None:
    if names:
        raise InputError(
            f"cannot read {', '.join(map(repr, names[:20]))} in {catalog.label}, which "
            f"{'are' if names[1:] else 'is'} {catalog.unread[names[0]]}"
        )


def _resolved(catalog: Catalog, arrays: dict[str, Variable], name: str) -> list[str]:
    """The arrays that a name stands for. Its groups may be left out, where that is clear."""
    known = {key: [key] for key in arrays} | dict(catalog.vectors)
    alike = [key for key in known if short(key) == name or key == short(name)]
    if len(alike) > 1:  # a field comes before a parameter of the same name
        ranks = {key: max((arrays[k].rank for k in known[key]), default=0) for key in alike}
        alike = [key for key in alike if ranks[key] == max(ranks.values())]
    if name not in known and len(alike) != 1:
        _refuse_unread(catalog, [key for key in catalog.unread if name in (key, short(key))])
        raise InputError(
            f"{catalog.label} has no numeric array {name!r}; choose with variables (--var) "
            f"from: {_listing(arrays)}"
        )
    return known[name if name in known else alike[0]]


def _fields(catalog: Catalog, request: Request) -> list[str]:
    arrays = {n: v for n, v in catalog.variables.items() if v.dtype.kind in "fiubc"}
    if wanted := request.variables:
        keys = (key for name in wanted for key in _resolved(catalog, arrays, name))
        return sorted(dict.fromkeys(keys), key=lambda name: -arrays[name].rank)
    # Narrow the candidates: no meshgrids, then no flags or small tables if anything else is left.
    candidates = {
        name: variable
        for name, variable in arrays.items()
        if variable.rank >= 2 and mesh_axis(catalog, name) is None
    }
    unflagged = {n: v for n, v in candidates.items() if not is_flag(n) or request.mentions(n)}
    candidates = unflagged or candidates
    large = {n: v for n, v in candidates.items() if sorted(v.shape)[-2] >= _LEAST_POINTS}
    candidates = large or candidates
    if timed := [name for name, variable in candidates.items() if _has_time(catalog, variable)]:
        candidates = {
            name: variable
            for name, variable in candidates.items()
            if name in timed or interleave(catalog, timed[0], name)
        }
    if not candidates:
        _refuse_unread(catalog, list(catalog.unread))
        raise InputError(
            f"{catalog.label} has no numeric array with a time axis and a spatial one; its arrays "
            f"are: {_listing(catalog.variables)}. {NO_ODES}"
        )
    rank = max(variable.rank for variable in candidates.values())
    candidates = {name: variable for name, variable in candidates.items() if variable.rank == rank}
    named = [name for name in candidates if request.driven & {name, short(name)}]
    first = next(iter(named or candidates))
    is_system = catalog.together or candidates[first].dims
    vectors = [
        components for components in catalog.vectors.values() if set(components) <= set(candidates)
    ]
    if not is_system and len(vectors) == 1 and set(named) <= set(vectors[0]):
        return vectors[0]
    if is_system:
        alike = [name for name in candidates if interleave(catalog, first, name)]
    else:
        alike = [name for name in candidates if candidates[name].shape == candidates[first].shape]
    if len(candidates) > 1 and not named and not (is_system and len(alike) == len(candidates)):
        raise InputError(
            f"{catalog.label} holds several arrays that could be the field: "
            f"{_listing(candidates)}; choose with variables (--var NAME, repeated for a system)"
        )
    return alike
