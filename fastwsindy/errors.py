"""The one error and the one warning that users catch, and the kinds that we tell apart."""

import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class IdentificationWarning(UserWarning):
    """A reason to doubt the identified equation. `finding` has its kind, equation and flags."""

    def __init__(self, *args: object, finding: Any = None) -> None:
        super().__init__(*args)
        self.finding = finding


def printable(message: object) -> str:
    """With control characters escaped: names from a file must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))


def warn_of(doubts: Iterable[Any]) -> None:
    """For the caller of the function that calls this."""
    for doubt in doubts:
        warnings.warn(IdentificationWarning(printable(doubt.text), finding=doubt), stacklevel=3)


class InfiniteValues(InputError):
    """A snapshot was refused. Whoever knows which one it was can catch this, and say so."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "the snapshot holds infinite values, so it was not used; mark missing data with NaN"
        )


class Outgrown(InputError):
    """A snapshot is too large for the scale that was chosen from earlier ones. Whoever can choose
    another catches this."""


NO_ODES = "ODEs are not handled, only fields that vary in space; for an ODE, try PySINDy"
