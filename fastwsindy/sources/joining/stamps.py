"""Files that are named by the date and the time of day."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_CLOCK = (
    r"(?:[T_ -]?(?P<hour>\d\d)(?:[-_:.h]?(?P<minute>\d\d)"
    r"(?:[-_:.m]?(?P<second>\d\d)(?:[-_.,]?(?P<fraction>\d{1,9}))?)?)?)?"
)
_DATES = (
    rf"{_YEAR}[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)",
    rf"(?P<day>\d\d)[-_.](?P<month>\d\d)[-_.]{_YEAR}",
    rf"(?P<month>\d\d)[-_.](?P<day>\d\d)[-_.]{_YEAR}",
)
_STAMPS = [re.compile(rf"(?<!\d){date}{_CLOCK}(?!\d)") for date in _DATES]
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def _seconds(names: list[str], stamp: re.Pattern[str]) -> list[float] | None:
    """The seconds from the earliest stamp to that of each name; None unless all have one, each
    valid and different."""
    stamps = []
    for name in names:
        matches = list(stamp.finditer(name))
        if not matches:
            return None
        stamps.append(matches[-1])
    try:
        dates = [
            datetime.fromisoformat(
                "{}-{}-{}T{}:{}:{}".format(*(match[part] or "00" for part in _PARTS))
            )
            for match in stamps
        ]
    except ValueError:
        return None
    # The date of a run, followed by a frame's number, looks much the same.
    digits = sorted(int(re.sub(r"\D", "", match[0])) for match in stamps)
    if len(set(dates)) == 1 or digits == list(range(digits[0], digits[0] + len(digits))):
        return None
    start = min(dates)
    fractions = (float(f"0.{match['fraction'] or 0}") for match in stamps)
    times = [(date - start).total_seconds() + f for date, f in zip(dates, fractions, strict=True)]
    first = min(times)
    return [t - first for t in times] if len(set(times)) == len(times) else None


def stamped_times(paths: Sequence[Path]) -> list[float] | None:
    """The files' times in seconds, if every name has a stamp of its own. Where the dates can be
    read in two ways, the reading that gives the shorter record is taken."""
    names = [path.name for path in paths]
    readings = (_seconds(names, stamp) for stamp in _STAMPS) if len(names) > 1 else ()
    return min(filter(None, readings), key=max, default=None)
