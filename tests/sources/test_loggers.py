"""Dates, clocks and loggers' tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastwsindy as fw

from .support import read
from .test_tables import GERMAN, LONG, U, X, csv, save

pytestmark = pytest.mark.usefixtures("in_a_folder")
DEPTHS = np.array([5, 10, 20, 30, 50, 75])
VALUES = U[:, :6]
STAMPS = pd.date_range("2024-01-31 09:00", periods=30, freq="90min")
SECONDS = 5400.0 * np.arange(30)


def logger(clock, names="T{}cm", **options):
    sensors = pd.DataFrame(VALUES, columns=[names.format(depth) for depth in DEPTHS])
    return csv(pd.concat([pd.DataFrame(clock), sensors], axis=1), **options)


def stamped(form, stamps=STAMPS):
    return {"Timestamp": stamps.strftime(form)}


ISO = stamped("%Y-%m-%d %H:%M:%S")
CLOCKS = {
    "ISO": ISO,
    "with a zone": stamped("%Y-%m-%dT%H:%M:%S+01:00"),
    "day first": stamped("%d/%m/%Y %H:%M"),
    "month first": stamped("%m/%d/%Y %I:%M:%S %p"),
    "short years": stamped("%m/%d/%y %H:%M"),
    "dots": stamped("%d.%m.%Y %H:%M"),
    "year first": stamped("%Y/%m/%d %H:%M"),
    "month's name": stamped("%d-%b-%Y %H:%M"),
    "no time at midnight": {"when": STAMPS.strftime("%d/%m/%Y %H:%M").str.removesuffix(" 00:00")},
    "date and time": {"Date": STAMPS.strftime("%d/%m/%Y"), "Time": STAMPS.strftime("%H:%M:%S")},
    "date and hour": {"date": STAMPS.date, "hour": STAMPS.hour, "minute": STAMPS.minute},
    "time of day": {"Time": STAMPS.strftime("%H:%M")},
    "hour, minute, second": {"Hour": STAMPS.hour, "Minute": STAMPS.minute, "Second": STAMPS.second},
    "calendar": {
        part: getattr(STAMPS, part) for part in ("year", "month", "day", "hour", "minute")
    },
    "day of the year": {
        "year": 2024,
        "DOY": STAMPS.day_of_year,
        "hour": STAMPS.hour + STAMPS.minute / 60,
    },
    "bare digits": stamped("%Y%m%d%H%M"),
    "date and HHMM": {"Date": STAMPS.date, "Time": STAMPS.strftime("%H%M")},
    "both in bare digits": {"date": STAMPS.strftime("%Y%m%d"), "time": STAMPS.strftime("%H%M%S")},
    "a spreadsheet's days": {"DateTime": (45322.375 + SECONDS / 86400).round(8)},
    "its days and their fractions": {
        "Date": 45322 + (32400 + SECONDS) // 86400,
        "Time": (32400 + SECONDS) % 86400 / 86400,
    },
    "short year first": stamped("%y-%m-%d %H:%M"),
    "hh mm ss": {"hh": STAMPS.hour, "mm": STAMPS.minute, "ss": STAMPS.second},
    "h min s": {"h": STAMPS.hour, "min": STAMPS.minute, "s": STAMPS.second},
    "MM and mm": {
        name: STAMPS.strftime(f"%{code}")
        for name, code in {"YYYY": "Y", "MM": "m", "DD": "d", "hh": "H", "mm": "M"}.items()
    },
    "a minimum is no minute": ISO | {"min": np.linspace(0, 20, 30), "max": 30.5},
    "elapsed": {"time (s)": SECONDS},
    "elapsed beside a date": ISO | {"t": SECONDS},
    "with other columns": {"RECORD": range(30)} | ISO | {"Batt_V": 12.5, "Site": "north"},
}


def assert_logged(found, **fields):
    assert list(found) == list(fields)
    assert all(np.allclose(found[name], values) for name, values in fields.items())
    assert np.allclose(found.t - found.t[0], SECONDS) and np.allclose(found.x, DEPTHS)
    assert found.x.units.lower() == "cm"


@pytest.mark.parametrize("style", [{}, GERMAN], ids=["commas", "German"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_clocks(clock, style):
    assert_logged(read(save(logger(CLOCKS[clock], **style))), u=VALUES)


@pytest.mark.parametrize(
    "names", ["T_{}cm", "Temp {} cm (°C)", "soil2_{}CM_Avg", "{} cm", "T-{}cm", "T ({} cm)"]
)
def test_headings(names):
    assert_logged(read(save(logger(ISO, names))), u=VALUES)


def test_a_sensors_number_is_not_its_position():
    text = logger(ISO)
    for number, depth in enumerate(DEPTHS):
        text = text.replace(f"T{depth}cm", f"T{number + 1} ({depth} cm)")
    assert_logged(read(save(text)), u=VALUES)


@pytest.mark.parametrize("names", ["T_0_{:02}m", "T_{}_5cm"])
def test_an_underscore_that_could_be_a_decimal_point(names):
    with pytest.raises(fw.InputError, match="underscore could be a decimal point"):
        read(save(logger(ISO, names)))


@pytest.mark.parametrize(
    ("heading", "form"), [("time (mm:ss)", "%M:%S"), ("time", "%M:%S.0"), ("Time", "%H%M%S")]
)
def test_short_records(heading, form):
    stamps = pd.date_range("2024-01-31 10:00", periods=30, freq="10s")
    found = read(save(logger({heading: stamps.strftime(form)})))
    assert np.allclose(found.t - found.t[0], 10 * np.arange(30))


def test_two_numbers_that_could_be_hours_or_minutes():
    stamps = pd.date_range("2024-01-31", periods=30, freq="90s")
    with pytest.raises(fw.InputError, match=r"add \(hh:mm\) or \(mm:ss\)"):
        read(save(logger(stamped("%M:%S", stamps))))


def test_times_of_day_with_the_newest_first():
    heading, *rows = logger(CLOCKS["time of day"]).splitlines()
    assert_logged(read(save("\n".join([heading, *rows[::-1]]))), u=VALUES)


def test_times_of_day_one_place_after_another():
    clock = LONG.assign(time=STAMPS.strftime("%H:%M").repeat(20))
    found = read(save(csv(clock.sort_values(LONG.columns[1], kind="stable"))))
    assert np.allclose(found.u, U) and np.allclose(found.t - found.t[0], SECONDS)


def test_spaces_part_a_date_from_its_time():
    assert_logged(read(save(logger(ISO, sep=" ").replace('"', ""))), u=VALUES)


def test_two_quantities_in_any_order_under_lines_of_notes():
    frame = pd.read_csv(save(logger(ISO)))
    frame = frame.assign(**{f"VWC{depth}cm": -frame[f"T{depth}cm"] for depth in DEPTHS[::-1]})
    heading, rows = csv(frame).split("\n", 1)
    path = save(f'"TOA5","plot 2"\n{heading}\nTS{",degC" * 12}\n{",Avg" * 12}\n{rows}')
    assert_logged(read(path), T=VALUES, VWC=-VALUES)
    assert_logged(read(save(logger(ISO)), variables="T"), u=VALUES)


def test_what_a_table_lacks():
    with pytest.raises(fw.InputError, match=r"step along t.*--dt"):
        read(save(logger({})))
    with pytest.raises(fw.InputError, match=r"step along x.*--dx"):
        read(save(logger(ISO, "T{}")))
    with pytest.warns(fw.IdentificationWarning, match=r"numbered unevenly.*T5cm"):
        fw.open_dataset("a.csv", dx=1)
    with pytest.raises(fw.InputError, match="months but no year"):
        read(save(logger({"month": STAMPS.month, "day": STAMPS.day, "hour": STAMPS.hour})))


def test_day_and_month_that_could_be_either():
    week = pd.date_range("2024-03-04", periods=30, freq="6h")
    with pytest.raises(fw.InputError, match="the day and the month could each be first"):
        read(save(logger(stamped("%d/%m/%Y %H:%M", week))))
    for day in 4, 5:  # within one day it does not matter, but between files it does
        minutes = pd.date_range(f"2024-03-0{day} 10:00", periods=30, freq="min")
        path = save(logger(stamped("%d/%m/%Y %H:%M", minutes)))
        assert np.allclose(read(path).t, 60 * np.arange(30))
        Path(path).rename(f"day{day}.csv")
    with pytest.raises(fw.InputError, match="day and month could be either"):
        read("day*.csv")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%Y-%m-%d"])
def test_a_long_table_with_dates(form):
    days = pd.date_range("2024-01-05", periods=30).strftime(form).repeat(20)
    found = read(save(csv(LONG.assign(time=days).rename(columns={"time": "Date"}))))
    assert np.allclose(found.u, U) and np.allclose(found.x, X)
    assert np.allclose(found.t, 86400 * np.arange(30)) and found.t.units == "seconds"


def test_a_date_that_cannot_be_read():
    with pytest.raises(fw.InputError, match=r"dates in a.csv.*not all in one form"):
        read(save(logger(ISO).replace("2024-02-01 12:00:00", "2024-02-31 12:00:00")))


def test_rows_that_a_clock_brings_round_again():
    with pytest.warns(fw.IdentificationWarning, match="a.csv goes back to before its start"):
        fw.open_dataset(save(csv(LONG.assign(time=(5 + LONG.index // 20) % 24))))
