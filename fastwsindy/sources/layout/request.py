"""What the user said about a source."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ..names import short


@dataclass(frozen=True)
class Request:
    """A source that is `growing` ends where its times do; `skip_newest` leaves out a file."""

    variables: Sequence[str] | None = None
    time_axis: int | str | None = None
    dx: Any = None
    dt: Any = None
    select: Mapping[str, Any] | None = None
    lhs: Sequence[str] = ()
    axes: Sequence[str] = ()
    growing: bool = False
    skip_newest: bool = False
    terms: Sequence[str] = ()  # those spelt out, which may name steady fields and inputs
    run_axis: int | str | None = None
    periodic: Any = None
    repeated: Sequence[int] | None = None  # the axes that repeat their end, once that is known
    is_lenient: bool = False  # a step that is not given is noted as missing, and taken as 1
    geometry: str | None = None

    @property
    def driven(self) -> set[str]:
        """The fields that the left-hand sides name."""
        return {text.rpartition("_")[0] for text in self.lhs}

    def is_in_terms(self, name: str) -> bool:
        return bool(
            re.search(rf"(?<!\w){re.escape(short(name))}(?![^\W_]|\()", " ".join(self.terms))
        )

    def mentions(self, name: str) -> bool:
        is_listed = name in (self.variables or ())
        return is_listed or short(name) in self.driven or self.is_in_terms(name)

    def wraps(self, number: int, name: str) -> bool:
        """Whether spatial axis `number` is periodic. A faulty setting is refused later."""
        said = [self.periodic] if isinstance(self.periodic, str) else self.periodic
        if not hasattr(said, "__iter__"):
            return bool(said)
        items = list(said)
        if any(isinstance(item, str) for item in items):
            return (self.axes[number] if number < len(self.axes) else name) in items
        return number < len(items) and bool(items[number])


def selected(name: str, part: Any, size: int) -> range:
    """The indices that an entry of `select` stands for."""
    try:
        picked = range(size)[part if isinstance(part, slice) else slice(*part)]
    except (TypeError, ValueError):
        picked = range(0)
    if not picked or picked.step < 0:
        raise InputError(
            f"select (--select) for {name} must be an increasing range of indices within 0:{size}, "
            f"not {part!r}"
        )
    return picked
