"""Units of time, length and angle, as files spell them: the one table that every reader uses.

Letter case, a plural and the form of the micro sign do not count. So "MS" is a millisecond, as it
is in a heading in capitals. Only "Ms" and "Mm" are mega.
"""

import re
import unicodedata
from math import pi
from typing import NamedTuple

TIME, LENGTH, ANGLE = "time", "length", "angle"


class Unit(NamedTuple):
    """`size` is in seconds, metres or radians. It is None if it varies, as a month's does."""

    kind: str
    size: float | None


_PREFIXES = {
    ("f", "femto"): 1e-15,
    ("p", "pico"): 1e-12,
    ("n", "nano"): 1e-9,
    ("u", "μ", "micro"): 1e-6,
    ("m", "milli"): 1e-3,
    ("",): 1.0,
}
_PREFIXES_OF_LENGTH = _PREFIXES | {("c", "centi"): 1e-2, ("d", "deci"): 0.1, ("k", "kilo"): 1e3}
_OTHERS = {
    "min minute": Unit(TIME, 60.0),
    "h hr hour": Unit(TIME, 3600.0),
    "d day": Unit(TIME, 86400.0),
    "wk week": Unit(TIME, 7 * 86400.0),
    "month yr year": Unit(TIME, None),
    "micron": Unit(LENGTH, 1e-6),
    "å angstrom": Unit(LENGTH, 1e-10),
    "in inch inches": Unit(LENGTH, 0.0254),
    "ft foot feet": Unit(LENGTH, 0.3048),
    "px pixel": Unit(LENGTH, None),
    "rad radian": Unit(ANGLE, 1.0),
    "° deg degree": Unit(ANGLE, pi / 180),
}
_UNITS = {
    prefix + base: Unit(kind, size)
    for kind, bases, table in (
        (TIME, ("s", "sec", "second"), _PREFIXES),
        (LENGTH, ("m", "meter", "metre"), _PREFIXES_OF_LENGTH),
    )
    for prefixes, size in table.items()
    for prefix in prefixes
    for base in bases
} | {name: unit for names, unit in _OTHERS.items() for name in names.split()}
_COMPASS = re.compile(r"(?<=deg)(?:rees?)?_?(?:north|east|n|e)$")  # CF's degrees_north and its like


def unescaped(text: str) -> str:
    """ImageJ keeps its notes in ASCII, and so writes a micro sign as \\u00B5."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda escape: chr(int(escape[1], 16)), text)


def _plain(text: str) -> str:
    return _COMPASS.sub("", unicodedata.normalize("NFKC", text).strip().lower())


def unit_of(text: str) -> Unit | None:
    """None if it is none that we know."""
    if text.strip() in ("Ms", "Mm"):
        return Unit(TIME if text.strip() == "Ms" else LENGTH, 1e6)
    name = _plain(text)
    return _UNITS.get(name) or (_UNITS.get(name.removesuffix("s")) if len(name) > 3 else None)


def size_of(text: str, kind: str) -> float | None:
    """In seconds, metres or radians, if it is a fixed unit of this kind."""
    unit = unit_of(text)
    return unit.size if unit and unit.kind == kind else None


def letter_of_unit(text: str) -> str:
    """t for a unit of time, x for one of length, or nothing."""
    unit = unit_of(text)
    return {TIME: "t", LENGTH: "x"}.get(unit.kind, "") if unit else ""


def are_alike(one: str, other: str) -> bool:
    """Whether two units are the same, however they are spelt. One that is not given may be any."""
    if not (one.strip() and other.strip()):
        return True
    unit = unit_of(one)
    if unit and unit.size:
        return unit == unit_of(other)
    return _plain(one).removesuffix("s") == _plain(other).removesuffix("s")
