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
    families: Families = defaultdict(dict)
    for name in names:
        for number in NUMBER.finditer(name):
            families[name[: number.start()], name[number.end() :]][number[0]] = name
    return families


def _name_in_part(before: str, after: str) -> str:
    if "/" in after:
        return after.partition("/")[2]
    return (before.rstrip("_-.=/ ") + after).strip("_-.")


def _array_name(before: str, after: str, request: Request) -> str:
    """The name of a family's array within a step: u if its name only says that it is a step. T is
    as often a temperature, unless it is `T=`."""
    name = _name_in_part(before, after)
    listed = request.variables or ()
    is_temperature = short(name) == "T" and not before.endswith("=") and "u" not in listed
    is_listed = name in listed or short(name) in listed
    if "/" in after or is_listed or is_temperature or not _NAMELESS.fullmatch(short(name)):
        return name
    return "u"


def _of_the_steps(families: Families, arrays: Families, largest: tuple[str, str]) -> Families:
    """The families that are numbered as the `largest` of the `arrays` is. An array may be in only
    some of the steps, which shows by its lying in their groups, or in many of them."""
    start, end = largest
    members = arrays[largest]

    def belongs(before: str, after: str) -> bool:
        shared = len(members.keys() & families[before, after].keys())
        is_in_the_groups = before == start and "/" in after and "/" in end
        is_partial = (before, after) in arrays and (is_in_the_groups or shared >= _FEWEST)
        return shared == len(members) or is_partial

    return {key: names for key, names in families.items() if belongs(*key)}


def split_steps(catalog: Catalog, request: Request) -> list[Catalog]:
    """The catalog with its steps joined, or as it is if it has none. Several, if they are runs."""
    variables = catalog.variables
    families = _families(variables)
    arrays = {
        k: names for k, names in families.items() if variables[next(iter(names.values()))].rank
    }
    if not arrays:
        return [catalog]
    largest = max(arrays, key=lambda key: len(arrays[key]))
    stepped = _of_the_steps(families, arrays, largest)
    prefix = largest[0]
    members = {n: name for k, names in stepped.items() if k in arrays for n, name in names.items()}
    numbers = sorted(members, key=float)
    is_named = any(name in variables and NUMBER.search(name) for name in request.variables or ())
    if len(numbers) < 2 or is_named or catalog.together:
        return [catalog]
    parts = {n: replace(catalog, variables={}, attrs={}, resources=ExitStack()) for n in numbers}
    shared = dict(variables)
    for key, names in stepped.items():
        name = _array_name(*key, request) if key in arrays else _name_in_part(*key)
        for number in names.keys() & parts.keys():
            parts[number].variables[name] = variables[names[number]]
            shared.pop(names[number], None)
    for (before, after), names in _families(map(str, catalog.attrs)).items():
        for number in names.keys() & parts.keys():
            part = parts[number]
            part.attrs = {**part.attrs, _name_in_part(before, after): catalog.attrs[names[number]]}
    first = parts[numbers[0]]
    keys = [*first.variables, *first.attrs, *(k for v in first.variables.values() for k in v.attrs)]
    fields = {
        name for name, variable in first.variables.items() if variable.rank and short(name) == "T"
    }
    has_clock = any(is_temporal(str(key), None) for key in keys if key not in fields)
    if len(numbers) < _FEWEST and not has_clock:
        return [catalog]
    labels = {n: f"{prefix}{n} in {catalog.label}" for n in numbers}
    listed = [
        Part(label, partial(replace, parts[n], label=label), is_at_hand=True)
        for n, label in labels.items()
    ]
    values = [float(number) for number in numbers]
    try:
        times = None if has_clock else times_in_names(prefix, values)
        records = [join(listed, catalog.label, request, values, times)]
    except SameTimes:
        records = list(parts.values())
    return [
        replace(
            record,
            variables=shared | record.variables,
            attrs={**catalog.attrs, **record.attrs} if len(records) == 1 else record.attrs,
            resources=catalog.resources,
        )
        for record in records
    ]
