"""One column of times, in place of those that spell the time out: a date, a time of day, or numbers
for the year, the month, the day, the hour and so on."""

import re
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..names import is_counter, is_place, letter_of_heading
from .cells import CLOCK, DATE, without_unit
from .dates import (
    DAY,
    HOUR,
    ISO,
    MINUTE,
    from_calendar,
    from_clock,
    from_dates,
    serial_dates,
    unpacked_clock,
    unpacked_dates,
)
from .scanning import Table

# {part: (its headings, its greatest value, the parts of which it needs one beside it)}. The minute
# comes before the month, so that "mm" is a month only where it can be no minute.
_PARTS = {
    "year": (r"years?|yr|yy|yyyy", 9999, ()),
    "day": (r"days?|dd|doy|day_?of_?year|j(ulian_?)?day", np.inf, ()),
    "hour": (r"hours?|hrs?|hh|h", 24, ()),
    "minute": (r"minutes?|mins?|mi|mm|m", 60, ("hour", "second")),
    "second": (r"seconds?|secs?|ss|s", 61, ("minute",)),
    "millisecond": (r"milliseconds?|msecs?|ms", 1000, ("second",)),
    "month": (r"months?|mon?|mm", 12, ("year", "day")),
}
_SECONDS = {"hour": HOUR, "minute": MINUTE, "second": 1.0, "millisecond": 1e-3}
STAMP = re.compile(
    r"(?i)(?:date|time|unix|epoch|elapsed)[ _]?(?:time|stamp)?(?:_start)?|hhmm(?:ss)?"
)
_FEW = 0.1  # the share of steps that may go back, in rows that are in order but for midnights


def _names(table: Table, column: int) -> list[str]:
    """A column's name in each line of headings."""
    return [without_unit(line[column])[0] for line in table.headings]


def _numbered_parts(table: Table) -> dict[str, int]:
    """{part of a date or a time: its column}. A lone letter may as well name a field, so it must
    hold whole numbers, or end a row of parts."""

    def columns_like(part: str) -> list[int]:
        pattern, most, _ = _PARTS[part]
        matching = []
        for i, column in enumerate(table.columns):
            for name in _names(table, i):
                is_named = re.fullmatch(pattern, name.lower().replace(" ", "_"))
                if not is_named or column.dtype.kind != "f":
                    continue
                is_in_range = column.min() >= 0 and column.max() <= most
                if is_in_range and (len(name) > 1 or part == "second" or not (column % 1).any()):
                    matching.append(i)
        return matching

    candidates = {part: columns_like(part) for part in _PARTS}
    parts: dict[str, int] = {}
    for part, (_, _, neighbours) in _PARTS.items():
        beside = {i + step for other in neighbours for i in candidates[other] for step in (-1, 1)}
        free = [i for i in candidates[part] if i not in parts.values()]
        if columns := [i for i in free if i in beside or not neighbours]:
            parts[part] = columns[-1] if part == "minute" else columns[0]
    return parts


def _past_midnight(seconds: Array, places: list[Array], period: float) -> Array:
    """The `seconds` with a `period` added each time the clock goes back, if each place's rows are
    otherwise in order, whether the oldest or the newest is first."""
    order = np.lexsort(places) if places else np.arange(seconds.size)  # which is stable
    is_new_place = np.zeros(seconds.size - 1, bool)
    for column in places:
        is_new_place |= column[order][1:] != column[order][:-1]
    steps = np.where(is_new_place, 0, np.diff(seconds[order]))
    direction = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
    is_back = direction * steps < 0
    is_midnight = np.abs(steps[is_back]) > period / 2
    if is_back.sum() > _FEW * np.count_nonzero(steps) and not is_midnight.all():
        return seconds
    periods = np.r_[0, np.cumsum(is_back)]
    periods -= np.maximum.accumulate(np.where(np.r_[True, is_new_place], periods, 0))
    carried = seconds.copy()
    carried[order] += direction * period * periods
    return carried


def _without(table: Table, columns: Collection[int | None]) -> Table:
    kept = [i for i in range(len(table.columns)) if i not in columns]
    headings = [[line[i] for i in kept] for line in table.headings]
    return table._replace(headings=headings, columns=[table.columns[i] for i in kept])


def _step_sizes(times: Array) -> int:
    return np.unique(np.diff(np.unique(times))).size


def _as_dates(numbers: Array, names: list[str]) -> Array | None:
    """The dates as text, if the numbers are dates. Only under a heading that says "date" are
    numbers such as 45322.375 known to be days."""
    serials = serial_dates(numbers) if any("date" in name.lower() for name in names) else None
    return unpacked_dates(numbers) if serials is None else serials


def _as_time_of_day(numbers: Array, days: Array | None, label: str) -> Array | None:
    """Seconds since midnight, from a column of numbers that is called the time. None if they are
    an elapsed time. They are not if they start again with the `days`; nor if they are evenly spaced
    only when read as a clock's digits."""
    clock = unpacked_clock(numbers)
    starts_again = False
    if days is not None:
        in_order = numbers[np.lexsort((numbers, days))]
        starts_again = bool((np.diff(in_order) < 0).any())
    if not (starts_again or (clock is not None and _step_sizes(clock) < _step_sizes(numbers))):
        return None
    if numbers.max() <= 24:  # hours, or a spreadsheet's fractions of a day
        return (HOUR if numbers.max() > 1 else DAY) * numbers
    if clock is None or (days is None and numbers.max() <= 2400):
        raise InputError(
            f"the times in {label}, such as {numbers.max():g}, seem to be times of day, in a form "
            f"that could be read in several ways; {ISO}, or as 13:45:00"
        )
    return clock


def _names_a_time(name: str) -> bool:
    return bool(STAMP.fullmatch(name)) or letter_of_heading(name) == "t"


def with_one_time(table: Table, label: str) -> Table:
    """The table with a first column "t", in seconds. A column of elapsed time comes before all that
    spell the time out, which are then only left out."""
    columns = table.columns

    def text_like(pattern: str) -> int | None:
        texts = (i for i, column in enumerate(columns) if column.dtype.kind == "U")
        return next((i for i in texts if re.fullmatch(pattern, columns[i][0], re.I)), None)

    date, clock = text_like(DATE), text_like(CLOCK)
    parts = _numbered_parts(table)
    dates = None if date is None else columns[date]
    # The columns of numbers that are called a date or a time.
    timed = []
    for i, column in enumerate(columns):
        is_numeric = column.dtype.kind == "f" and np.isfinite(column[0])
        if is_numeric and any(map(_names_a_time, _names(table, i))):
            timed.append(i)
    if dates is None:
        for i in timed:
            dates = _as_dates(columns[i], _names(table, i))
            if dates is not None:
                date = i
                timed.remove(i)
                break
    if date is None and clock is None and len(parts) < 2 and not (timed and "day" in parts):
        parts = {}  # a lone "hours" is an elapsed time, or a field
    numbers = {part: columns[i] for part, i in parts.items()}

    @cache
    def days() -> tuple[Array | None, str]:
        """Seconds at each row's midnight, or at its very time if the dates have that."""
        if dates is not None:
            return from_dates(dates, label)
        if "year" in numbers:
            return from_calendar(numbers, label)
        if "month" in numbers and np.ptp(numbers["month"]):
            raise InputError(f"{label} has months but no year, which their lengths need; add one")
        return (DAY * numbers["day"] if "day" in numbers else None), "seconds"

    has_whole_stamps = dates is not None and np.char.find(dates, ":").max() >= 0
    of_the_day: Any = sum(size * numbers[k] for k, size in _SECONDS.items() if k in numbers)
    time_columns = {date, clock, *parts.values()} - {None}
    if timed:
        is_told = has_whole_stamps or clock is not None or "hour" in parts
        of_the_day = None if is_told else _as_time_of_day(columns[timed[0]], days()[0], label)
        if of_the_day is None:
            return _without(table, {date, clock, *(parts.values() if len(parts) > 1 else ())})
        time_columns.add(timed[0])
    elif clock is not None:
        heading = " ".join(line[clock] for line in table.headings)
        of_the_day = from_clock(columns[clock], label, heading)
    if not time_columns:
        return table
    rest = _without(table, time_columns)
    seconds, unit = days()
    if seconds is None:
        places = []
        for i, column in enumerate(rest.columns):
            names = _names(rest, i)
            is_named = any(is_place(name) or (name and is_counter(name)) for name in names)
            if is_named and 2 * np.unique(column).size <= column.size:
                places.append(column)
        lacks_hours = "minute" in parts and "hour" not in parts
        seconds = _past_midnight(of_the_day, places, HOUR if lacks_hours else DAY)
    elif not has_whole_stamps:
        seconds = seconds + of_the_day
    headings = [["t", *line] for line in rest.headings]
    return rest._replace(headings=headings, columns=[seconds, *rest.columns], time_unit=unit)
