"""From coordinate values to an even step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Variable
from .names import letter_of

_SECONDS = {
    name + plural: seconds
    for names, seconds in {
        "nanosecond nanosec": 1e-9,
        "microsecond microsec": 1e-6,
        "millisecond millisec": 1e-3,
        "second sec": 1,
        "minute min": 60,
        "hour hr": 3600,
        "day": 86400,
    }.items()
    for name in names.split()
    for plural in ("", "s")
} | {"s": 1, "h": 3600, "d": 86400}
_UNEVEN = 1e-3  # of a step


class Points(NamedTuple):
    """A coordinate in double precision. `rounding` is the error that storing it may have made."""

    values: Array
    unit: str = ""
    rounding: float = 0.0


@dataclass(frozen=True)
class Spacing:
    """Point i lies at `origin + step * ticks[i]`. Ticks skip only where time has gaps."""

    origin: float
    step: float
    ticks: Array | None = None
    descending: bool = False
    unit: str = ""


class NoStep(InputError):
    """A coordinate that shows that no one step is right. The message lacks the remedy."""


def is_temporal(name: str, variable: Variable | None) -> bool:
    if letter_of(name) == "t":
        return True
    if variable is None:
        return False
    attrs = variable.attrs
    return (
        variable.dtype.kind in "mM"
        or " since " in str(attrs.get("units"))
        or str(attrs.get("axis")) == "T"
        or str(attrs.get("standard_name")) == "time"
    )


def numbers(variable: Variable) -> Points | None:
    """Dates and durations become seconds from the first. None if it holds no numbers.

    A unit that is not a fixed number of seconds, or that we do not know, is kept as it is.
    """
    values, unit = variable.values(), str(variable.attrs.get("units", ""))
    if values.dtype.kind == "O" and hasattr(values[0], "timetuple"):  # cftime's calendars
        return Points(np.array([(v - values[0]).total_seconds() for v in values]), "seconds")
    if values.dtype.kind in "mM":
        return Points((values - values[0]) / np.timedelta64(1, "s"), "seconds")
    if values.dtype.kind not in "fiu":
        return None
    rounding = 0.0
    if values.dtype.kind == "f":
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        rounding = float(np.finfo(values.dtype).eps * largest)
    unit, since, _ = unit.partition(" since ")
    is_time = since or str(variable.attrs.get("dtype")).startswith("timedelta")
    if is_time and (seconds := _SECONDS.get(unit.strip().lower())):
        wide = values.astype(float if values.dtype.kind == "f" else np.int64)
        return Points((wide - wide[0]) * float(seconds), "seconds", rounding * seconds)
    return Points(values.astype(float), unit, rounding)


def spacing(name: str, points: Points, may_skip: bool) -> Spacing:
    """Check that values are evenly spaced, up to round-off. Time `may_skip` steps."""
    descending = bool(points.values[-1] < points.values[0])
    values = points.values[::-1] if descending else points.values
    gaps = np.diff(values)
    if not gaps.size or not np.isfinite(values).all() or gaps.min() <= 0:
        raise NoStep(
            f"the coordinate {name} gives no step: it has a single, repeated, missing or "
            "unordered value"
        )
    ticks = np.arange(values.size)
    if may_skip:
        usual = gaps[gaps < 1.5 * gaps.min()]
        if 2 * usual.size > gaps.size:
            ticks = np.append(0, np.cumsum(np.rint(gaps / usual.mean()))).astype(int)
    step = (values[-1] - values[0]) / ticks[-1]
    if np.abs(values - values[0] - step * ticks).max() > _UNEVEN * step + 2 * points.rounding:
        raise NoStep(
            f"the coordinate {name} is unevenly spaced (steps from {gaps.min():.6g} to "
            f"{gaps.max():.6g})"
        )
    return Spacing(float(values[0]), float(step), ticks, descending, points.unit)


def longest_even_part(points: Points) -> range:
    """The indices of the longest stretch that `spacing` accepts; empty if there is none."""
    gaps = np.diff(points.values)
    alike = np.abs(np.diff(gaps)) <= 1e-6 * np.abs(gaps[1:]) + 4 * points.rounding
    breaks = np.flatnonzero(np.r_[True, ~alike | (gaps[1:] == 0), True])
    longest = int(np.argmax(np.diff(breaks)))
    part = range(breaks[longest], min(breaks[longest + 1] + 1, points.values.size))
    try:
        spacing("", points._replace(values=points.values[part.start : part.stop]), False)
    except NoStep:
        return range(0)
    return part
