"""A dataset or a group for each step, or for each run, inside one file.

Their names differ in one number, as in `step_12/u`, `u_0012` or `fields/u/12`. Those with the same
number form a part, in which they go by the rest of their names.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ..catalog import Catalog
from ..layout.coordinates import is_temporal
from ..layout.request import Request
from ..names import NUMBER, short, times_in_names
from .parts import Part, SameTimes, join

_FEWEST = 5  # parts without times of their own; fewer are likelier to be fields: u1, u2, u3
_NAMELESS = re.compile(
    r"(?:time_?)?steps?|snap(?:shot)?s?|frames?|data(?:set)?|out(?:put)?|i|it|iter(?:ation)?|n|t|time|",
    re.IGNORECASE,
)
Families = dict[tuple[str, str], dict[str, str]]  # {(before, after): {number: name}}


def _families(names: Iterable[str]) -> Families:
    found: Families = defaultdict(dict)
    for name in names:
        for number in NUMBER.finditer(name):
            found[name[: number.start()], name[number.end() :]][number[0]] = name
    return found


def _name_in_part(before: str, after: str, is_array: bool) -> str:
    if "/" in after:
        return after.partition("/")[2]
    name = (before.rstrip("_-.=/ ") + after).strip("_-.")
    return "u" if is_array and _NAMELESS.fullmatch(short(name)) else name


def split_steps(catalog: Catalog, request: Request) -> list[Catalog]:
    """The catalog with its steps joined, or as it is if it has none. Several, if they are runs."""
    variables = catalog.variables
    families = _families(variables)
    arrays = [own for own in families.values() if variables[next(iter(own.values()))].rank]
    members = max(arrays, key=len, default={})
    numbers = sorted(members, key=float)
    is_named = any(name in variables and NUMBER.search(name) for name in request.variables or ())
    if len(numbers) < 2 or is_named or catalog.together:
        return [catalog]
    parts = {n: replace(catalog, variables={}, attrs={}, resources=ExitStack()) for n in numbers}
    shared, prefix = dict(variables), ""
    for (before, after), own in families.items():
        if set(numbers) <= set(own):
            prefix = before if own is members else prefix
            for number, part in parts.items():
                variable = shared.pop(own[number], variables[own[number]])
                part.variables[_name_in_part(before, after, variable.rank > 0)] = variable
    for (before, after), own in _families(map(str, catalog.attrs)).items():
        for number in own.keys() & parts.keys():
            part = parts[number]
            part.attrs = {
                **part.attrs,
                _name_in_part(before, after, False): catalog.attrs[own[number]],
            }
    first = parts[numbers[0]]
    keys = [*first.variables, *first.attrs, *(k for v in first.variables.values() for k in v.attrs)]
    has_clock = any(is_temporal(str(key), None) for key in keys)
    if len(numbers) < _FEWEST and not has_clock:
        return [catalog]
    listed = [Part(f"{members[n]} in {catalog.label}", partial(replace, parts[n])) for n in numbers]
    values = [float(number) for number in numbers]
    try:
        times = None if has_clock else times_in_names(prefix, values)
        found = [join(listed, catalog.label, request, values, times)]
    except SameTimes:
        found = list(parts.values())
    return [
        replace(
            own,
            variables=shared | own.variables,
            attrs={**catalog.attrs, **own.attrs} if len(found) == 1 else own.attrs,
            resources=catalog.resources,
        )
        for own in found
    ]
