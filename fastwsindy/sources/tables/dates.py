"""Seconds, from dates and times of day as tables spell them.

pandas reads the dates, all of a column in one format. Where they could be read in two ways, and it
matters, the table is refused.
"""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from .cells import DATE

DAY, HOUR, MINUTE = 86400.0, 3600.0, 60.0
DATE_ADVICE = "write them as 2024-01-20 or 2024-01-20 13:45:00"
_PACKED = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by digits
_SERIAL_DAYS = 18_264, 73_051  # the years 1950 and 2100, in days since 1899-12-30
_YEARS_FOR_DAYS = 100  # a record seems at least so many times longer if days are taken for years


def _formats(text: str) -> list[str]:
    """The formats that a date may be in. With the year first, or dots, the order is settled."""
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
    if is_short:
        formats = [form.replace("%Y", "%y") for form in formats]
        year_first = (re.sub(r"^%[dm]([-/])%[dm].%y", r"%y\1%m\1%d", form) for form in formats[:1])
        formats += list(year_first)
    return list(dict.fromkeys(formats))


def _plausible(readings: list[Any], has_clock: bool) -> list[Any]:
    """The plausible ones among several readings of a column of dates. Those under which the rows
    are in order are preferred. And dates with times of day are not a year apart."""
    ordered = [r for r in readings if r.is_monotonic_increasing or r.is_monotonic_decreasing]
    readings = ordered or readings
    spans = [(dates.max() - dates.min()).total_seconds() for dates in readings]
    pairs = zip(readings, spans, strict=True)
    return [r for r, span in pairs if not has_clock or span <= _YEARS_FOR_DAYS * min(spans)]


def from_dates(texts: Array, label: str) -> tuple[Array, str]:
    """The seconds from the first date to each, and their unit, which says since when."""
    import pandas as pd

    at, distinct = pd.factorize(texts)
    days, _, clocks = np.char.partition(np.char.replace(distinct.astype(str), ", ", " "), " ").T
    readings: list[Any] = []
    for form in _formats(max(distinct[:100], key=len)):
        with suppress(ValueError):
            readings.append(pd.to_datetime(distinct, format=form, utc=True))
    # A spreadsheet leaves out a time of midnight, and whole seconds.
    has_clock = bool(np.char.count(distinct.astype(str), ":").any())
    if has_clock and not readings:
        for form in _formats(days[0]):
            with suppress(ValueError):
                since_midnight = from_clock(np.where(clocks == "", "0:00", clocks), label)
                midnights = pd.to_datetime(days, format=form, utc=True)
                readings.append(midnights + pd.to_timedelta(since_midnight, "s"))
    if not readings or readings[0].isna().any():
        odd = next((text for text in distinct if not re.fullmatch(DATE, text, re.I)), distinct[0])
        raise InputError(
            f"the dates in {label}, such as {str(odd)[:40]!r}, are not all in one form "
            f"that can be read; {DATE_ADVICE}"
        )
    readings = _plausible(readings, has_clock)
    first, *others = [np.asarray((dates - dates[0]).total_seconds()) for dates in readings]
    if any(not np.array_equal(first, other) for other in others):
        raise InputError(
            f"in the dates of {label}, such as {str(distinct[0])[:40]!r}, the day and the month "
            f"could each be first, or a short year could, which changes the times; {DATE_ADVICE}"
        )
    if len({dates[0] for dates in readings}) > 1:  # so that it is not joined to other files
        return first[at], f"seconds since {distinct[0]} (where day and month could be either)"
    return first[at], f"seconds since {readings[0][0].tz_localize(None)}"


def from_clock(texts: Array, label: str, heading: str = "") -> Array:
    """Seconds since midnight, or on a stopwatch. Two numbers are hours and minutes, unless a
    fraction or the `heading` shows that they are minutes and seconds."""
    import pandas as pd

    at, distinct = pd.factorize(texts)
    spelt = pd.Series(distinct).str.replace(",", ".").str.upper()
    parts = spelt.str.extract(r"^(\d+):(\d\d(?:\.\d+)?)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?$")
    if parts[0].isna().any():
        stray = str(distinct[parts[0].isna().argmax()])[:40]
        raise InputError(f"{label} has {stray!r} among times of day; write it as 13:45:00")
    hours, minutes, seconds = (parts[i].astype(float).fillna(0).to_numpy() for i in range(3))
    if parts[2].isna().all() and not re.search(r"(?i)h+:m", heading):
        if re.search(r"(?i)m(?:in)?:s|\bmin", heading) or parts[1].str.contains(r"\.").any():
            return np.asarray(MINUTE * hours + minutes)[at]
        if hours.max() > 24 or re.search(r"(?i)elapsed|duration", heading):
            raise InputError(
                f"times in {label} such as {str(distinct[-1])!r} could be hours and minutes, or "
                "minutes and seconds; add (hh:mm) or (mm:ss) to their heading"
            )
    hours = np.where(parts[3].isna(), hours, hours % 12 + 12 * (parts[3] == "PM"))
    return np.asarray(HOUR * hours + MINUTE * minutes + seconds)[at]


def from_calendar(parts: dict[str, Array], label: str) -> tuple[Array, str]:
    """As `from_dates`, for a year with a month, a day or both. With no month, the day is the
    year's."""
    import pandas as pd

    frame = pd.DataFrame({"year": parts["year"], "month": parts.get("month", 1), "day": 1})
    frame["year"] += np.where(frame["year"] < 100, 2000, 0)
    starts = pd.to_datetime(frame, errors="coerce")
    if starts.isna().any():
        row = starts.isna().argmax() + 1
        raise InputError(f"row {row} of {label} has no valid year and month; mend or remove it")
    seconds = np.asarray((starts - starts[0]).dt.total_seconds())
    return seconds + DAY * (parts.get("day", 1) - 1), f"seconds since {starts[0]}"


def _are_whole(numbers: Array) -> bool:
    return bool(numbers.min() >= 0 and numbers.max() < 1e15 and not (numbers % 1).any())


def unpacked_dates(numbers: Array) -> Array | None:
    """The dates as text, if all are in bare digits: 20240120, or with its time 202401201345."""
    import pandas as pd

    form = _PACKED.get(len(f"{numbers[0]:.0f}"))
    if not (form and _are_whole(numbers) and f"{numbers[0]:.0f}"[:2] in ("19", "20")):
        return None
    at, distinct = pd.factorize(numbers)
    dates = pd.to_datetime(distinct.astype(np.int64).astype(str), format=form, errors="coerce")
    spelling = "%Y-%m-%d %H:%M:%S" if "H" in form else "%Y-%m-%d"
    return None if dates.isna().any() else np.array(dates.strftime(spelling), str)[at]


def serial_dates(numbers: Array) -> Array | None:
    """The dates as text, if all are a spreadsheet's numbers for days between 1950 and 2100."""
    import pandas as pd

    if not _SERIAL_DAYS[0] < numbers.min() <= numbers.max() < _SERIAL_DAYS[1]:
        return None
    at, distinct = pd.factorize(numbers)
    dates = pd.to_datetime(distinct, unit="D", origin="1899-12-30")
    spelling = "%Y-%m-%d" if _are_whole(distinct) else "%Y-%m-%d %H:%M:%S.%f"
    return np.asarray(np.array(dates.strftime(spelling), str)[at])


def unpacked_clock(numbers: Array) -> Array | None:
    """Seconds since midnight, if all could be times of day in bare digits: 1345, or 134500."""
    if not _are_whole(numbers):
        return None
    digits = numbers if numbers.max() > 2400 else 100 * numbers
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    is_valid = hours.max() <= 24 and max(minutes.max(), seconds.max()) < 60
    return HOUR * hours + MINUTE * minutes + seconds if is_valid else None
