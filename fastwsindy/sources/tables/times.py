"""One column of times, from dates, times of day, or columns for the hour, the minute and so on.

pandas reads the dates, all of a column in one format. Where day and month could be either, and it
matters, the table is refused.
"""

import re
import warnings
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..names import letter_of
from .cells import CLOCK, DATE, without_unit
from .scanning import Table

_DAY = 86400.0
_PARTS = {
    "year": r"years?|yr|yyyy",
    "month": r"months?|mon?",
    "day": r"days?|dd|doy|day_?of_?year|j(ulian_?)?day",
    "hour": r"hours?|hrs?|hh",
    "minute": r"minutes?|mins?",
    "second": r"seconds?|secs?|ss",
    "millisecond": r"milliseconds?|msecs?|ms",
}
_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "millisecond": 1e-3}
_ISO = "write them as 2024-01-20 or 2024-01-20 13:45:00"


def _formats(text: str) -> list[str]:
    """Those that a date may be in. With the year first, or with dots, the order is settled."""
    from pandas.tseries.api import guess_datetime_format

    if re.match(r"\d{4}-\d\d(-\d\d|$)", text):
        return ["ISO8601"]
    # pandas guesses no year of two digits, so it is shown one of four.
    longer, is_short = re.subn(r"^(\d\d?[-/. ]\w+[-/. ])(\d\d)(?=$|[ ,T])", r"\g<1>20\2", text)
    orders = [True, False]  # whether the day is first
    if re.match(r"\d{4}|\d+\.", text):
        orders = [not re.match(r"\d{4}", text)]
    with warnings.catch_warnings(action="ignore"):  # that the order asked for is not possible
        guesses = (guess_datetime_format(longer, first) for first in orders)
        formats = [guess for guess in guesses if guess]
    return list(dict.fromkeys(form.replace("%Y", "%y") if is_short else form for form in formats))


def _dates(texts: Array, label: str) -> tuple[Array, str]:
    """Seconds, and their unit, which says since when."""
    import pandas as pd

    at, distinct = pd.factorize(texts)
    days, _, clocks = np.char.partition(np.char.replace(distinct.astype(str), ", ", " "), " ").T
    readings: list[Any] = []
    for form in _formats(max(distinct[:100], key=len)):
        with suppress(ValueError):
            readings.append(pd.to_datetime(distinct, format=form, utc=True))
    # A spreadsheet leaves out a time of midnight, and whole seconds.
    for form in _formats(days[0]) if not readings and np.char.count(clocks, ":").any() else ():
        with suppress(ValueError):
            since_midnight = _times_of_day(np.where(clocks == "", "0:00", clocks), label)
            midnights = pd.to_datetime(days, format=form, utc=True)
            readings.append(midnights + pd.to_timedelta(since_midnight, "s"))
    if not readings or readings[0].isna().any():
        odd = next((text for text in distinct if not re.fullmatch(DATE, text, re.I)), distinct[0])
        raise InputError(
            f"the dates in {label}, such as {str(odd)[:40]!r}, are not all in one form "
            f"that can be read; {_ISO}"
        )
    first, *others = [np.asarray((dates - dates[0]).total_seconds()) for dates in readings]
    if any(not np.array_equal(first, other) for other in others):
        raise InputError(
            f"in the dates of {label}, such as {str(distinct[0])[:40]!r}, the day and the month "
            f"could each be first, which changes the times; {_ISO}"
        )
    if others and readings[0][0] != readings[1][0]:  # so that it is not joined to other files
        return first[at], f"seconds since {distinct[0]} (where day and month could be either)"
    return first[at], f"seconds since {readings[0][0].tz_localize(None)}"


def _times_of_day(texts: Array, label: str) -> Array:
    """Seconds since midnight. The hours may pass 24, as a stopwatch's do."""
    import pandas as pd

    at, distinct = pd.factorize(texts)
    spelt = pd.Series(distinct).str.replace(",", ".").str.upper()
    parts = spelt.str.extract(r"^(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?$")
    if parts[0].isna().any():
        stray = str(distinct[parts[0].isna().argmax()])[:40]
        raise InputError(f"{label} has {stray!r} among times of day; write it as 13:45:00")
    hours, minutes, seconds = (parts[i].astype(float).fillna(0).to_numpy() for i in range(3))
    hours = np.where(parts[3].isna(), hours, hours % 12 + 12 * (parts[3] == "PM"))
    return np.asarray(3600 * hours + 60 * minutes + seconds)[at]


def _past_midnight(seconds: Array, period: float) -> Array:
    """A clock that starts again after a `period` is carried on, if the rows are then in order."""
    carried = seconds + period * np.r_[0, np.cumsum(np.diff(seconds) < -period / 2)]
    return carried if (np.diff(carried) >= 0).all() else seconds


def _numbered_parts(table: Table) -> dict[str, int]:
    """{part of a date or a time: its column}."""
    best: dict[str, int] = {}
    for line in table.headings:
        names = [without_unit(cell)[0].lower().replace(" ", "_") for cell in line]
        parts = {
            part: i
            for part, pattern in _PARTS.items()
            for i, name in reversed(list(enumerate(names)))
            if re.fullmatch(pattern, name) and table.columns[i].dtype.kind == "f"
        }
        best = max(best, parts, key=len)
    return best


def _calendar_days(parts: dict[str, Array], label: str) -> tuple[Array, str]:
    """`_dates`, from a year with a month, a day or both. With no month, the day is the year's."""
    import pandas as pd

    frame = pd.DataFrame({"year": parts["year"], "month": parts.get("month", 1), "day": 1})
    frame["year"] += 2000 * (frame["year"] < 100)
    if (starts := pd.to_datetime(frame, errors="coerce")).isna().any():
        row = starts.isna().argmax() + 1
        raise InputError(f"row {row} of {label} has no valid year and month; mend or remove it")
    seconds = np.asarray((starts - starts[0]).dt.total_seconds())
    return seconds + _DAY * (parts.get("day", 1) - 1), f"seconds since {starts[0]}"


def _without(table: Table, columns: Collection[int | None]) -> Table:
    kept = [i for i in range(len(table.columns)) if i not in columns]
    headings = [[line[i] for i in kept] for line in table.headings]
    return table._replace(headings=headings, columns=[table.columns[i] for i in kept])


def _has_elapsed_time(table: Table) -> bool:
    """Whether a column of numbers is called the time. T is a temperature."""
    for line in table.headings:
        for cell, column in zip(line, table.columns, strict=True):
            name = without_unit(cell)[0]
            if name != "T" and letter_of(name) == "t" and column.dtype.kind == "f":
                return True
    return False


def _seconds(
    dates: Array | None, clock: Array | None, parts: dict[str, Array], label: str
) -> tuple[Array, str]:
    """Each row's time and their unit, as its day plus its time of day."""
    of_the_day: Any = 0.0
    if clock is not None:
        of_the_day = _times_of_day(clock, label)
    else:
        of_the_day = sum(size * parts[part] for part, size in _SECONDS.items() if part in parts)
    if dates is not None:
        seconds, unit = _dates(dates, label)
        has_clock = np.char.find(dates, ":").max() >= 0
        return seconds if has_clock else seconds + of_the_day, unit
    if "year" in parts:
        seconds, unit = _calendar_days(parts, label)
        return seconds + of_the_day, unit
    if "month" in parts and np.ptp(parts["month"]):
        raise InputError(f"{label} has months but no year, which their lengths need; add a column")
    if "day" in parts:
        return _DAY * parts["day"] + of_the_day, "seconds"
    has_hours = clock is not None or "hour" in parts
    return _past_midnight(of_the_day, _DAY if has_hours else _SECONDS["hour"]), "seconds"


def with_one_time(table: Table, label: str) -> Table:
    """The table with a first column "t", in seconds, in place of those that spell out the time.
    A column of elapsed time comes before them."""

    def first_like(pattern: str) -> int | None:
        texts = (i for i, column in enumerate(table.columns) if column.dtype.kind == "U")
        return next((i for i in texts if re.fullmatch(pattern, table.columns[i][0], re.I)), None)

    date, clock, numbered = first_like(DATE), first_like(CLOCK), _numbered_parts(table)
    if date is None and clock is None and len(numbered) < 2:  # a lone "hours" is an elapsed time
        return table
    rest = _without(table, {date, clock, *numbered.values()})
    if _has_elapsed_time(rest):
        return rest
    dates, clocks = (None if i is None else table.columns[i] for i in (date, clock))
    parts = {part: table.columns[i] for part, i in numbered.items()}
    seconds, unit = _seconds(dates, clocks, parts, label)
    headings = [["t", *line] for line in rest.headings]
    return rest._replace(headings=headings, columns=[seconds, *rest.columns], time_unit=unit)
