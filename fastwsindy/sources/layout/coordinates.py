"""From coordinate values to a step, and to the places of points that are not evenly spaced."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Variable, texts
from ..names import letter_of
from ..units import TIME, size_of

_UNEVEN = 1e-3  # of a step: points that are farther than this from an even grid are uneven
_HOLE = 5  # a step is a hole if it is so many times longer than those around it
_BESIDE = 8  # the steps on each side that a hole is compared with
_FEWEST_PRINTED = 9  # fewer values may look like rounded even ones by chance


class Points(NamedTuple):
    """A coordinate in double precision. `rounding` is the error that storing it may have made."""

    values: Array
    unit: str = ""
    rounding: float = 0.0


@dataclass(frozen=True)
class Spacing:
    """Point i lies at `origin + step * ticks[i]`.

    Ticks are whole numbers, which skip only where time has a few gaps. If it `is_uneven` they are
    any, `step` is the mean, and `holes` are the points that follow a gap too wide to bridge.
    """

    origin: float
    step: float
    ticks: Array | None = None
    descending: bool = False
    unit: str = ""
    is_uneven: bool = False
    holes: frozenset[int] = frozenset()


class NoStep(InputError):
    """A coordinate that is not in order. The message lacks the remedy."""


def units_of(variable: Variable) -> str:
    """CF's attribute is `units`; other files spell it in other ways."""
    keys = (key for key in ("units", "unit", "Units", "Unit") if key in variable.attrs)
    return " ".join(texts(variable.attrs.get(next(keys, "units"))))


def is_temporal(name: str, variable: Variable | None) -> bool:
    if letter_of(name) == "t":
        return True
    if variable is None:
        return False
    attrs = variable.attrs
    return (
        variable.dtype.kind in "mM"
        or " since " in units_of(variable).lower()
        or str(attrs.get("axis")) == "T"
        or str(attrs.get("standard_name")) == "time"
    )


def seconds_since(dates: Array, start: Any) -> Array:
    """The seconds from `start` to NumPy's dates or durations, or cftime's. A difference in
    nanoseconds overflows past 292 years, so whole seconds are subtracted apart from the rest."""
    if dates.dtype.kind == "O":
        return np.array([(date - start).total_seconds() for date in dates])
    whole, first = (moment.astype(f"{dates.dtype.kind}8[s]") for moment in (dates, start))
    second = np.timedelta64(1, "s")
    return np.asarray((whole - first) / second + ((dates - whole) - (start - first)) / second)


def numbers(variable: Variable) -> Points | None:
    """A coordinate's values as floats; None if it holds no numbers. Dates and durations become
    seconds from the first.

    A unit that is not a fixed number of seconds, or that we do not know, is kept as it is.
    """
    values = variable.values()
    unit = units_of(variable)
    if values.dtype.kind in "mM" or (values.dtype.kind == "O" and hasattr(values[0], "timetuple")):
        return Points(seconds_since(values, values[0]), "seconds")
    if values.dtype.kind not in "fiu":
        return None
    rounding = 0.0
    if values.dtype.kind == "f":
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        rounding = float(np.finfo(values.dtype).eps * largest)
    unit, *since = re.split(r"(?i) since ", unit)
    is_time = since or str(variable.attrs.get("dtype")).startswith("timedelta")
    seconds = size_of(unit, TIME) if is_time else None
    if seconds:
        wide = values.astype(float if values.dtype.kind == "f" else np.int64)
        return Points((wide - wide[0]) * float(seconds), "seconds", rounding * seconds)
    return Points(values.astype(float), unit, rounding)


def _printed_step(values: Array) -> float | None:
    """The step, if values that are even would give these when printed with so few decimals."""
    index = np.arange(values.size)
    step, start = np.polyfit(index, values, 1)
    spread = np.ptp(values - start - step * index)
    larger = values[np.abs(values) >= np.median(np.abs(values))]  # these have the fewest
    if not spread:
        return float(step)
    unit = 10.0 ** np.ceil(np.log10(spread / 1.1))
    is_printed = np.abs(larger / unit - np.rint(larger / unit)).max() < 1e-3
    if is_printed and unit < 0.35 * step and values.size >= _FEWEST_PRINTED:
        return float(step)
    return None


def _holes(gaps: Array) -> Array:
    """The indices of the steps that are far longer than the mean, and than those on either side.
    Steps that merely go on growing make none."""
    holes = np.flatnonzero(gaps > _HOLE * np.median(gaps))
    sides = ((gaps[max(i - _BESIDE, 0) : i], gaps[i + 1 : i + 1 + _BESIDE]) for i in holes)
    beside = [max(np.median(side) for side in pair if side.size) for pair in sides]
    padded = np.pad(gaps, 1, constant_values=np.inf)
    adjacent = np.minimum(padded[holes], padded[holes + 2])
    holes = holes[gaps[holes] > _HOLE * np.maximum(beside, adjacent)]
    return holes[gaps[holes] > _HOLE * np.delete(gaps, holes).mean()]


def whole_ticks(points: Points) -> Array | None:
    """The whole number of steps from the first of some rising values to each, if most are one step
    apart and the rest a whole number of steps. None otherwise."""
    values = points.values
    gaps = np.diff(values)
    usual = gaps[gaps < 1.5 * gaps.min()]
    candidates = [np.arange(values.size)]
    if 2 * usual.size > gaps.size:
        candidates.append(np.append(0, np.cumsum(np.rint(gaps / usual.mean()))).astype(int))
    for ticks in candidates:
        step = (values[-1] - values[0]) / ticks[-1]
        if np.abs(values - values[0] - step * ticks).max() <= _UNEVEN * step + 2 * points.rounding:
            return ticks
    return None


def spacing(name: str, points: Points, may_skip: bool) -> Spacing:
    """The spacing of a coordinate, which is even if its values are so up to round-off. Time
    `may_skip` a few steps and still be even."""
    descending = bool(points.values[-1] < points.values[0])
    values = points.values[::-1] if descending else points.values
    gaps = np.diff(values)
    origin = float(values[0])
    if not gaps.size or not np.isfinite(values).all() or gaps.min() <= 0:
        raise NoStep(
            f"the coordinate {name} gives no step: it has a single, repeated, missing or "
            "unordered value"
        )
    ticks = whole_ticks(points._replace(values=values))
    # The window restarts at each skip, which costs too much if there are many.
    most_skips = max(2, gaps.size // 100) if may_skip else 0
    if ticks is not None and np.sum(np.diff(ticks) > 1) <= most_skips:
        return Spacing(
            origin, float(values[-1] - origin) / int(ticks[-1]), ticks, descending, points.unit
        )
    if step := _printed_step(values):
        return Spacing(origin, step, np.arange(values.size), descending, points.unit)
    holes = _holes(gaps)
    step = float(np.delete(gaps, holes).mean())
    return Spacing(
        origin,
        step,
        (values - origin) / step,
        descending,
        points.unit,
        is_uneven=True,
        holes=frozenset((holes + 1).tolist()),
    )
