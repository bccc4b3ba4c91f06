"""Which parts of a record hold its fields, since a solver need not save them all each time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...findings import Cause, Finding
from ..catalog import Catalog
from ..layout.request import Request
from ..names import is_flag, letter_of, short
from .cadences import common_steps, listed
from .grids import is_grid


class Contents(NamedTuple):
    """The ranks of a part's arrays, without its coordinates and single numbers. `uniform` has the
    one value of those that are known to have no other."""

    ranks: dict[str, int]
    uniform: dict[str, float]
    vectors: dict[str, list[str]]

    @classmethod
    def of(cls, catalog: Catalog) -> "Contents":
        stored = catalog.variables
        ranks = {
            name: variable.rank
            for name, variable in stored.items()
            if variable.rank and variable.dtype.kind in "fiubc" and not is_grid(catalog, name)
        }
        # By its name alone, a temperature T would pass for a coordinate.
        ranks = {k: n for k, n in ranks.items() if not letter_of(k) or short(k) == "T"} or ranks
        uniform = {name: v.uniform for name, v in stored.items() if v.uniform is not None}
        return cls(ranks, uniform, dict(catalog.vectors))


class Survey(NamedTuple):
    """The numbers of the `parts` that hold all the fields, and the arrays that are `left_out`."""

    parts: list[int]
    left_out: set[str]
    doubts: tuple[Finding, ...] = ()
    remarks: tuple[str, ...] = ()


def _listed_arrays(contents: Sequence[Contents], request: Request) -> list[str]:
    """The arrays that the user lists, themselves or as the components of a vector."""
    ranks = {name: rank for part in contents for name, rank in part.ranks.items()}
    names = listed(ranks, request)
    for part in contents:
        names += [name for vector in listed(part.vectors, request) for name in part.vectors[vector]]
    return [name for name in dict.fromkeys(names) if name in ranks]


def wanted_fields(contents: Sequence[Contents], request: Request) -> list[str]:
    """The arrays with the most axes, among those that the user lists if there are any."""
    ranks = {name: rank for part in contents for name, rank in part.ranks.items()}
    unflagged = [name for name in ranks if not is_flag(name) or request.mentions(name)]
    names = _listed_arrays(contents, request) or unflagged or list(ranks)
    most = max((ranks[name] for name in names), default=0)
    return [name for name in names if ranks[name] == most]


def survey(contents: Sequence[Contents], request: Request, label: str) -> Survey:
    """Choose the parts that hold all the fields, from the `contents` of every part."""
    wanted = wanted_fields(contents, request)
    if not wanted:
        return Survey(list(range(len(contents))), set())
    holders = defaultdict(list)
    for number, part in enumerate(contents):
        for name in part.ranks:
            holders[name].append(number)
    chosen = _listed_arrays(contents, request)
    steps = {name: np.array(holders[name]) for name in wanted}
    shared, _, doubts = common_steps(steps, replace(request, variables=chosen), label)
    parts = shared.tolist()
    left_out = {
        name
        for name, numbers in holders.items()
        if not (set(parts) <= set(numbers) or request.mentions(name))
    }
    # A part that holds only fields which were not asked for is no loss.
    is_empty = (not part.ranks.keys() & (holders if chosen else wanted) for part in contents)
    if count := sum(is_empty):
        doubts += (Cause.EMPTY_PARTS.finding(None, label, count=count, total=len(contents)),)
    remark = f"the fields are in {len(parts)} of {len(contents)} parts"
    return Survey(parts, left_out, doubts, (remark,) if len(parts) < len(contents) else ())
