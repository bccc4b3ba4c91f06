"""What people call their coordinates."""

import re

_SUFFIX = (
    r"(?:s|[_-]?(?:data|vec|vector|vals|values|arr|array|list|grid|mesh|axis|points|pts|coords?"
    r"|coordinates?|star|all|span|eval|out|output|saved?|snaps?|hist|history|plot|sol))?"
)
_SPACE = re.compile(rf"([xyz])\1?{_SUFFIX}|(?:grid|mesh|coords?)[_-]?([xyz])")
_TIME = re.compile(
    rf"(?:tt?|time){_SUFFIX}"
    r"|(?:sim|simulation|saved?|out|output|snap|snapshot|frame|sample|grid|mesh)[_-]?(?:t|times?)"
)


def short(name: str) -> str:
    """A name without its groups."""
    return name.rpartition("/")[2]


def letter_of(name: str) -> str | None:
    """The axis that a variable so named would be a coordinate of: t, x, y, z or none."""
    plain = short(name).lower()
    if found := _SPACE.fullmatch(plain):
        return found[1] or found[2]
    return "t" if _TIME.fullmatch(plain) else None


def identifier(name: str) -> str:
    """A name from a file, made fit to appear in terms."""
    plain = re.sub(r"\W+", "_", short(name), flags=re.ASCII).strip("_")
    return plain if plain.isidentifier() else f"f{plain}"
