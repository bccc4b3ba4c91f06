"""What people call their coordinates, their runs and their steps."""

import re
from itertools import takewhile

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
NUMBER = re.compile(r"(?:(?<=[=])-)?\d+(?:\.\d+(?:e[-+]\d\d)?)?")


def is_run(dim: str) -> bool:
    return bool(_RUN.fullmatch(dim.lower()))


def times_in_names(before: str, numbers: list[float]) -> list[float] | None:
    """The numbers in names such as t=0.25, which cannot be counting steps."""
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
    if found := _SPACE.fullmatch(plain):
        return found[1] or found[2]
    return "t" if _TIME.fullmatch(plain) else None


def identifier(name: str) -> str:
    """A name from a file, made fit to appear in terms."""
    plain = re.sub(r"\W+", "_", short(name), flags=re.ASCII).strip("_")
    return plain if plain.isidentifier() else f"f{plain}"
