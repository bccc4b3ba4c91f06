"""One column of times, in place of those that spell the time out: a date, a time of day, or numbers
for the year, the month, the day, the hour and so on."""

import re
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..names import is_counter, is_place, letter_of_heading
from .cells import CLOCK, DATE, without_unit
from .dates import (
    DATE_ADVICE,
    DAY,
    HOUR,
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
    hold whole numbers, unless it is the seconds."""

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
            # In "yy mm dd hh mm", the minute is the later "mm".
            parts[part] = columns[-1] if part == "minute" else columns[0]
    return parts


def _past_midnight(seconds: Array, places: list[Array], period: float) -> Array:
    """The `seconds` with a `period` added each time the clock goes back, if each place's rows are
    otherwise in order, whether the oldest or the newest is first. `places` are the columns that
    say which sensor a row is from."""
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
    # The count starts again at each place.
    periods -= np.maximum.accumulate(np.where(np.r_[True, is_new_place], periods, 0))
    carried = seconds.copy()
    carried[order] += direction * period * periods
    return carried


def _without(table: Table, columns: Collection[int | None]) -> Table:
    kept = [i for i in range(len(table.columns)) if i not in columns]
    headings = [[line[i] for i in kept] for line in table.headings]
    return table._replace(headings=headings, columns=[table.columns[i] for i in kept])


def _count_of_steps(times: Array) -> int:
    """How many different steps there are between them: one, if they are even."""
    return np.unique(np.diff(np.unique(times))).size


def _as_dates(numbers: Array, names: list[str]) -> Array | None:
    """The dates as text, if the numbers are dates. Only under a heading that says "date" are
    numbers such as 45322.375 known to be days."""
    serials = serial_dates(numbers) if any("date" in name.lower() for name in names) else None
    return unpacked_dates(numbers) if serials is None else serials


def _as_time_of_day(numbers: Array, midnights: Array | None, label: str) -> Array | None:
    """Seconds since midnight, from a column of numbers that is called the time. They are times of
    day if they start again at each row's `midnights`, or are more evenly spaced when read as a
    clock's digits. Otherwise they are an elapsed time, and None is returned."""
    clock = unpacked_clock(numbers)
    starts_again = False
    if midnights is not None:
        in_order = numbers[np.lexsort((numbers, midnights))]
        starts_again = bool((np.diff(in_order) < 0).any())
    if not (
        starts_again or (clock is not None and _count_of_steps(clock) < _count_of_steps(numbers))
    ):
        return None
    if numbers.max() <= 24:  # hours, or a spreadsheet's fractions of a day
        return (HOUR if numbers.max() > 1 else DAY) * numbers
    if clock is None or (midnights is None and numbers.max() <= 2400):  # hhmm, or mmss
        raise InputError(
            f"the times in {label}, such as {numbers.max():g}, seem to be times of day, in a form "
            f"that could be read in several ways; {DATE_ADVICE}, or as 13:45:00"
        )
    return clock


def _names_a_time(name: str) -> bool:
    return bool(STAMP.fullmatch(name)) or letter_of_heading(name) == "t"


class _TimeColumns(NamedTuple):
    """The numbers of the columns that say something of the time."""

    date: int | None
    clock: int | None  # a time of day, as text
    parts: dict[str, int]  # as `_numbered_parts` gives them
    numeric: list[int]  # others that are called a time: elapsed, or of the day
    dates: Array | None  # [row]: the column of dates, as text


def _time_columns(table: Table) -> _TimeColumns:
    columns = table.columns

    def text_like(pattern: str) -> int | None:
        texts = (i for i, column in enumerate(columns) if column.dtype.kind == "U")
        return next((i for i in texts if re.fullmatch(pattern, columns[i][0], re.I)), None)

    date, clock = text_like(DATE), text_like(CLOCK)
    dates = None if date is None else columns[date]
    numeric = []
    for i, column in enumerate(columns):
        is_numeric = column.dtype.kind == "f" and np.isfinite(column[0])
        if is_numeric and any(map(_names_a_time, _names(table, i))):
            numeric.append(i)
    if dates is None:
        for i in numeric:
            dates = _as_dates(columns[i], _names(table, i))
            if dates is not None:
                date = i
                numeric.remove(i)
                break

    # A lone "hours" is an elapsed time, or a field. It is a part only beside another.
    parts = _numbered_parts(table)
    is_day_beside_a_time = bool(numeric) and "day" in parts
    if date is None and clock is None and len(parts) < 2 and not is_day_beside_a_time:
        parts = {}
    return _TimeColumns(date, clock, parts, numeric, dates)


def _midnights(
    dates: Array | None, parts: dict[str, Array], label: str
) -> tuple[Array | None, str]:
    """[row]: the seconds at its midnight, or at its very time if the dates have that; None if the
    table has no days. Also their unit, which says since when."""
    if dates is not None:
        return from_dates(dates, label)
    if "year" in parts:
        return from_calendar(parts, label)
    if "month" in parts and np.ptp(parts["month"]):
        raise InputError(f"{label} has months but no year, which their lengths need; add one")
    return (DAY * parts["day"] if "day" in parts else None), "seconds"


def _place_columns(table: Table) -> list[Array]:
    """Those that say which sensor a row is from: they are named so, and their values repeat."""
    places = []
    for i, column in enumerate(table.columns):
        is_named = any(is_place(name) or (name and is_counter(name)) for name in _names(table, i))
        if is_named and 2 * np.unique(column).size <= column.size:
            places.append(column)
    return places


def with_one_time(table: Table, label: str) -> Table:
    """The table with at most one account of the time.

    If it has a column of elapsed time, that is kept, and those that spell the time out are dropped.
    Otherwise these make way for a first column "t", in seconds. A table with neither is unchanged.
    """
    date, clock, parts, numeric, dates = _time_columns(table)
    numbers = {part: table.columns[i] for part, i in parts.items()}
    # Dates are read only if they are needed: beside an elapsed time, they may be ambiguous.
    midnights = cache(lambda: _midnights(dates, numbers, label))
    dates_have_times = dates is not None and np.char.find(dates, ":").max() >= 0

    time_of_day: Any = sum(size * numbers[k] for k, size in _SECONDS.items() if k in numbers)
    used = {date, clock, *parts.values()} - {None}
    if numeric:
        is_elapsed = dates_have_times or clock is not None or "hour" in parts
        if not is_elapsed:
            time_of_day = _as_time_of_day(table.columns[numeric[0]], midnights()[0], label)
            is_elapsed = time_of_day is None
        if is_elapsed:
            return _without(table, {date, clock, *(parts.values() if len(parts) > 1 else ())})
        used.add(numeric[0])
    elif clock is not None:
        heading = " ".join(line[clock] for line in table.headings)
        time_of_day = from_clock(table.columns[clock], label, heading)
    if not used:
        return table

    rest = _without(table, used)
    seconds, unit = midnights()
    if seconds is None:
        lacks_hours = "minute" in parts and "hour" not in parts
        seconds = _past_midnight(time_of_day, _place_columns(rest), HOUR if lacks_hours else DAY)
    elif not dates_have_times:
        seconds = seconds + time_of_day
    headings = [["t", *line] for line in rest.headings]
    return rest._replace(headings=headings, columns=[seconds, *rest.columns], time_unit=unit)
