"""Recognises coordinates, runs, counters and flags by their names, and makes a file's names fit to
appear in terms."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import Any

_SUFFIX = (
    r"(?:s|[_-]?(?:data|vec|vector|vals|values|arr|array|list|grid|mesh|axis|points|pts|coords?"
    r"|coordinates?|star|all|span|eval|out|output|saved?|snaps?|hist|history|plot|sol))?"
)
_SPACE = re.compile(rf"([xyz])\1?{_SUFFIX}|(?:grid|mesh|coords?)[_-]?([xyz])")
_TIME = re.compile(
    rf"(?:tt?|time){_SUFFIX}"
    r"|(?:sim|simulation|saved?|out|output|snap|snapshot|frame|sample|grid|mesh)[_-]?(?:t|times?)"
)
_RUN = re.compile(
    r"(?:run|sample|trajector(?:y|ie)|member|ensemble|reali[sz]ation|batch|seed|case|trial"
    r"|sim(?:ulation)?|experiment|replicate|number)s?(?:_?id)?"
)
_FLAG = re.compile(
    r"flags?|mask|(?:is_?)?valid|chc|status|quality|qc|\w+_(?:qc|flags?)|vtk\w+"
    r"|(?:cell|patch|point|proc|process|material|block)_?ids?|cell_?type"
    r"|arc_?length|distance|points?_?magnitude|structured_?coordinates[xyz]?"  # ParaView's places
    r"|\w*ddt0\(.*"  # what OpenFOAM's Crank-Nicolson scheme saves for a restart
)
_COUNTER = re.compile(
    r"(?:node|cell|point|frame|step|time_?step|iter(?:ation)?|sensor|channel|record|row|[ijkn])?"
    r"_?(?:id|idx|index|no|nr|num|number)?"
)
_PLACE = re.compile(
    r"r|radius|depth|height|lat(itude)?|lon(gitude)?|pos(ition)?|distance|arc_?length"
)
_ON_A_MAP = {"lon": "x", "longitude": "x", "easting": "x", "lat": "y", "latitude": "y"}
_ON_A_MAP |= {"northing": "y"}
_ON_THE_GLOBE = {
    "lat": re.compile(r"degrees?_?n(orth)?|lat(itude)?"),
    "lon": re.compile(r"degrees?_?e(ast)?|lon(gitude)?"),
}
NUMBER = re.compile(r"(?:(?<=[=])-)?\d+(?:\.\d+(?:e[-+]\d\d)?)?")


def is_run(dim: str) -> bool:
    return bool(_RUN.fullmatch(dim.lower()))


def is_flag(name: str) -> bool:
    """Whether an array so named is no field: it says how good the others are, whose part a point
    is or where it lies, or it is a solver's bookkeeping."""
    return bool(_FLAG.fullmatch(short(name).lower().replace(" ", "_")))


def is_place(name: str) -> bool:
    """Whether a column so named says where in space its row lies."""
    return letter_of(name) in ("x", "y", "z") or bool(_PLACE.fullmatch(name.lower()))


def is_counter(name: str) -> bool:
    """Whether it numbers things, as `node` and `frame_id` do."""
    return bool(_COUNTER.fullmatch(re.sub(r"\W+", "_", short(name).lower()).strip("_")))


def globe_role(name: str, attrs: Mapping[str, Any]) -> str:
    """Return "lat" or "lon" if CF's units or standard name, or else the name, say so; or ""."""
    hints = [str(attrs.get(key, "")).lower() for key in ("units", "standard_name")]
    for hint in (*hints, name.lower()):
        for role, pattern in _ON_THE_GLOBE.items():
            if pattern.fullmatch(hint):
                return role
    return ""


def direction_of(name: str) -> str | None:
    """As `letter_of`, but a longitude or an easting runs along x too."""
    return letter_of(name) or _ON_A_MAP.get(short(name).lower())


def times_in_names(before: str, numbers: list[float]) -> list[float] | None:
    """The `numbers` in a series of names, if they are times: the text `before` them names a time,
    and some are not whole, as in t=0.25, so they cannot be counting steps."""
    is_time = re.search(r"(?<![a-z])(t|time)[_=/ ]*$", before.lower())
    return numbers if is_time and any(number % 1 for number in numbers) else None


def common_start(texts: list[str]) -> str:
    pairs = zip(min(texts, default=""), max(texts, default=""), strict=False)
    return "".join(a for a, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def short(name: str) -> str:
    """A name without its groups."""
    return name.rpartition("/")[2]


def letter_of(name: str) -> str | None:
    """The axis that a variable so named would be a coordinate of: t, x, y, z or none."""
    plain = short(name).lower()
    if match := _SPACE.fullmatch(plain):
        return match[1] or match[2]
    return "t" if _TIME.fullmatch(plain) else None


def letter_of_heading(name: str) -> str | None:
    """As `letter_of`, in a table, where T is a temperature."""
    return None if name == "T" else letter_of(name)


def _in_a_name(letter: str) -> str:
    """The letter if a name may hold it; or what it is a form of, as 2 for a subscript; or a gap."""
    for form in letter, unicodedata.normalize("NFKC", letter):
        if f"_{form}".isidentifier():
            return form
    return " "


def identifier(name: str) -> str:
    """A name from a file, made fit to appear in terms. Letters of any script are kept, with their
    accents composed, as a keyboard gives them."""
    letters = map(_in_a_name, unicodedata.normalize("NFC", short(name)))
    plain = "_".join("".join(letters).split()).strip("_")
    return plain if plain.isidentifier() else f"f{plain}"


def identifiers(names: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """A distinct `identifier` for each name, which does not depend on the order that they come in.

    Where several would have one, it goes to the name that needs no change, or else to the first
    by the alphabet. The others get zeros after it.
    """
    used = set(taken)
    given = {}
    for name in sorted(names, key=lambda name: (identifier(name) != name, name)):
        key = identifier(name)
        while key in used:
            key += "0"
        used.add(key)
        given[name] = key
    return given
