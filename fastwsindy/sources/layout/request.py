"""What the user said about a source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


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
