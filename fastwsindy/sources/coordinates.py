"""From coordinate values to an even step."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from .catalog import Variable

TIME_NAMES = ("t", "tt", "time", "times", "ts", "tspan", "t-coordinate")
SPACE_NAMES = {
    alias: axis for axis in "xyz" for alias in (axis, axis * 2, axis + "s", axis + "-coordinate")
}
_SECONDS = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_UNEVEN = 1e-3  # of a step


@dataclass(frozen=True)
class Spacing:
    """Point i lies at `origin + step * ticks[i]`. Ticks skip only where time has gaps."""

    origin: float
    step: float
    ticks: Array | None = None
    descending: bool = False
    unit: str = ""


def is_temporal(name: str, variable: Variable | None) -> bool:
    if name.lower() in TIME_NAMES:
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


def numbers(name: str, variable: Variable) -> tuple[Array, str]:
    """The values and their unit. Dates and durations become seconds from the first."""
    values, unit = variable.values(), str(variable.attrs.get("units", ""))
    if values.dtype.kind == "O" and hasattr(values[0], "timetuple"):  # cftime's calendars
        return np.array([(value - values[0]).total_seconds() for value in values]), "seconds"
    if values.dtype.kind in "mM":
        return (values - values[0]) / np.timedelta64(1, "s"), "seconds"
    if values.dtype.kind not in "fiu":
        raise InputError(
            f"the coordinate {name} holds {values.dtype} values, not numbers; give the step with "
            "dx (--dx) or dt (--dt)"
        )
    if " since " in unit or str(variable.attrs.get("dtype")).startswith("timedelta"):
        for prefix, seconds in _SECONDS.items():
            if unit.lower().startswith(prefix):
                return (values - values[0]).astype(float) * seconds, "seconds"
    return values, unit.partition(" since ")[0]


def spacing(name: str, values: Array, unit: str, option: str) -> Spacing:
    """Check that values are evenly spaced, up to round-off. Time (`dt`) may skip steps."""
    rounding = np.finfo(values.dtype).eps if values.dtype.kind == "f" else 0.0
    points = values.astype(float)
    descending = bool(points[-1] < points[0])
    points = points[::-1] if descending else points
    gaps = np.diff(points)
    remedy = f"interpolate to an even grid, select an even part (--select), or set --{option}"
    if not gaps.size or not np.isfinite(points).all() or gaps.min() <= 0:
        raise InputError(
            f"the coordinate {name} gives no step: it has a single, repeated, missing or "
            f"unordered value; {remedy}"
        )
    ticks = np.arange(points.size)
    if option == "dt":
        usual = gaps[gaps < 1.5 * gaps.min()]
        if 2 * usual.size > gaps.size:
            ticks = np.append(0, np.cumsum(np.rint(gaps / usual.mean()))).astype(int)
    step = (points[-1] - points[0]) / ticks[-1]
    error = np.abs(points - points[0] - step * ticks).max()
    if error > _UNEVEN * step + 2 * rounding * np.abs(points).max():
        raise InputError(
            f"the coordinate {name} is unevenly spaced (steps from {gaps.min():.6g} to "
            f"{gaps.max():.6g}); {remedy}"
        )
    return Spacing(float(points[0]), float(step), ticks, descending, unit)
