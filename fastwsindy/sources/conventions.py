"""The CF conventions for packed and missing values:  value = stored * scale_factor + add_offset.

A stored value is missing if it equals `_FillValue` or `missing_value`, or lies outside
`valid_range`, `valid_min` or `valid_max`. In NetCDF a variable without `_FillValue` has its type's
default. These are the rules of the netCDF4 library, against which they are tested. It is not
thread-safe and reads only NetCDF, and xarray applies neither the range nor the default.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.arrays import Array

# Bytes have none: every one of their few values is likely to be data.
_NETCDF_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
DECODING_KEYS = (
    *RANGE_KEYS,
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
)


def netcdf_fill(dtype: np.dtype) -> Any:
    """What NetCDF stores where nothing was written; None for types that have no such value."""
    fill = _NETCDF_FILLS.get(dtype.str[1:])
    return None if fill is None else dtype.type(fill)


def with_netcdf_fill(attrs: Mapping[str, Any], dtype: np.dtype) -> dict[str, Any]:
    fill = netcdf_fill(dtype)
    return ({} if fill is None else {"_FillValue": fill}) | dict(attrs)


def _numbers(value: Any) -> list[Any]:
    """An attribute's numbers, as Python's. Some writers store them as text; NaN needs no mark."""
    numbers = []
    for stored in np.ravel([] if value is None else value).tolist():
        try:
            number = stored if isinstance(stored, int) else float(stored)
        except (TypeError, ValueError):
            continue
        if number == number:  # not NaN
            numbers.append(number)
    return numbers


def _first(numbers: list[Any], default: Any) -> Any:
    return numbers[0] if numbers else default


def _as_stored(number: Any, dtype: np.dtype, unsigned: bool) -> Any:
    """A mark or a bound as the stored values will be compared with it."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(number)  # -999.9 is not the same number in single precision
    return number + 2 ** (8 * dtype.itemsize) if unsigned and number < 0 else number


@dataclass(frozen=True)
class Decoding:
    """Turns stored values into a field's values, when called.

    `marks` are the values that mean "missing", and `low` and `high` bound the valid ones, all in
    stored units. `packing` is (scale, offset).
    """

    marks: tuple[Any, ...] = ()
    low: Any = None
    high: Any = None
    unsigned: bool = False
    packing: tuple[float, float] | None = None

    @classmethod
    def of(cls, attrs: Mapping[str, Any], dtype: np.dtype) -> "Decoding":
        if dtype.kind not in "fiu":
            return cls()
        unsigned = dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        scale, offset = (_numbers(attrs.get(key)) for key in ("scale_factor", "add_offset"))
        packing = (float(_first(scale, 1)), float(_first(offset, 0))) if scale or offset else None
        marks = _numbers(attrs.get("_FillValue")) + _numbers(attrs.get("missing_value"))
        bounds = _numbers(attrs.get("valid_range"))
        if len(bounds) != 2:
            bounds = [_first(_numbers(attrs.get(key)), None) for key in ("valid_min", "valid_max")]
        if packing and packing[0] and _are_unpacked(bounds, dtype, *packing):
            bounds = [b if b is None else round((b - packing[1]) / packing[0]) for b in bounds]
            bounds = bounds if packing[0] > 0 else bounds[::-1]
        else:
            bounds = [b if b is None else _as_stored(b, dtype, unsigned) for b in bounds]
        stored = tuple(_as_stored(mark, dtype, unsigned) for mark in marks)
        return cls(stored, bounds[0], bounds[1], unsigned, packing)

    def missing(self, stored: Array) -> Array | None:
        """Where stored values are missing; None if nowhere."""
        masks = [stored == mark for mark in self.marks]
        if self.low is not None:
            masks.append(stored < self.low)
        if self.high is not None:
            masks.append(stored > self.high)
        masks = [mask for mask in masks if mask.any()]
        return np.logical_or.reduce(masks) if masks else None

    def __call__(self, stored: Any) -> Array:
        """Values with NaN where they are missing; `stored` itself if there is nothing to do."""
        values = np.asanyarray(stored)
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.result_type(values, np.float32)), np.nan)
        if self.unsigned and values.dtype.kind == "i":
            values = values.view(values.dtype.str.replace("i", "u"))
        missing = self.missing(values)
        if self.packing:
            values = values * np.float64(self.packing[0]) + self.packing[1]
        return values if missing is None else np.where(missing, np.nan, values)


def _are_unpacked(bounds: list[Any], dtype: np.dtype, scale: float, offset: float) -> bool:
    """CF wants the range of packed integers in their own type, but many files give real values.

    Floats are such values if they are not whole, or if the packing can just about reach them.
    """
    given = [b for b in bounds if b is not None]
    if dtype.kind == "f" or not all(isinstance(b, float) and np.isfinite(b) for b in given):
        return False
    reach = 2.0 ** (8 * dtype.itemsize) * abs(scale)
    return any(b != round(b) for b in given) or all(abs(b - offset) <= reach for b in given)
