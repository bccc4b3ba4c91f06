"""A logger's table: a row for each time, and a column for each sensor, such as T5cm, T10cm, ...

Sensors of one quantity share the words around the number in their headings. If a unit of length
follows the number, it is their position. Other columns, such as a battery's voltage, are left out.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...findings import Cause
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable
from ..names import identifier, letter_of, letter_of_heading
from ..units import LENGTH, letter_of_unit, size_of
from ..views import vector
from .cells import without_unit
from .matrices import is_even
from .scanning import Table
from .times import STAMP

_FEWEST = 3  # sensors with positions; a line with fewer is surely a list of other quantities
_FEWEST_NUMBERED = 5  # without: T1 to T4 may be as many fields
# A minus belongs to the number only where it cannot be a hyphen, as it is in T-5cm.
_NUMBER = re.compile(r"((?:(?<![^\W_])-)?\d+(?:[.,]\d+|p\d+)?)[ _]?[(\[]?([^\W\d_]*)[)\]]?")


class _Sensor(NamedTuple):
    column: int
    number: float
    unit: str  # of length, or none


def _sensor(heading: str, column: int) -> tuple[str, _Sensor] | None:
    """The heading without its number, and the sensor. The number is the last that has a unit of
    length, or else the last."""
    numbers = list(_NUMBER.finditer(heading))
    placed = [number for number in numbers if size_of(number[2], LENGTH)]
    if not numbers:
        return None
    number = (placed or numbers)[-1]
    if letter_of_unit(number[2]) == "t":  # a profile at that time
        return None
    quantity = heading[: number.start()] + heading[number.end() if placed else number.end(1) :]
    value = float(re.sub("[,p]", ".", number[1]))
    unit = number[2] if placed else ""
    return without_unit(quantity)[0].strip(" _-=@:()"), _Sensor(column, value, unit)


def _quantities(table: Table, line: list[str]) -> dict[str, list[_Sensor]]:
    """{quantity: its sensors}, those with the most first."""
    quantities = defaultdict(list)
    for column, heading in enumerate(line):
        named = _sensor(heading, column) if table.columns[column].dtype.kind == "f" else None
        if named:
            quantity, sensor = named
            quantities[quantity].append(sensor)
    # Sensors may have a serial number as well as a place, as in "T1 (5 cm)", "T2 (10 cm)".
    serials = defaultdict(list)
    for quantity, sensors in quantities.items():
        if sensors[0].unit and re.search(r"\d", quantity):
            serials[re.sub(r"\d+", "", quantity).strip(" _-")].append(quantity)
    for stem, names in serials.items():
        placings = {tuple(sensor.number for sensor in quantities[name]) for name in names}
        is_one_each = len(names) >= _FEWEST and all(len(places) == 1 for places in placings)
        # Or they number whole profiles, which are alike; and a lone profile is not the 0th.
        are_profiles = len(placings) == 1 and not is_one_each
        are_profiles &= len(names) > 1 or not re.search(r"(?<!\d)0$", names[0])
        example = line[quantities[names[0]][0].column]
        if is_one_each and len(placings) == len(names):
            quantities[stem] = [quantities.pop(name)[0] for name in names]
        elif not are_profiles and re.search(r"\d_\d", example):
            raise InputError(
                f"in headings such as {example!r}, the underscore could be a decimal point or "
                "follow a sensor's number; write each position plainly, as in T_0.05m or T_5cm"
            )

    def are_enough(quantity: str, sensors: list[_Sensor]) -> bool:
        if all(sensor.unit for sensor in sensors):
            return len(sensors) >= _FEWEST
        is_axis = quantity != "T" and any(map(letter_of, re.findall(r"[^\W_]+", quantity)))
        is_named = quantity.isidentifier() and not is_axis  # else they are a matrix's labels
        return is_named and len(sensors) >= _FEWEST_NUMBERED

    kept = [pair for pair in quantities.items() if are_enough(*pair)]
    return dict(sorted(kept, key=lambda pair: -len(pair[1])))


def _positions(sensors: list[_Sensor]) -> Array:
    """The sensors' positions in the first one's unit; or their numbers, if they have no unit."""
    sizes = np.array([size_of(sensor.unit, LENGTH) or 1.0 for sensor in sensors])
    return np.array([sensor.number for sensor in sensors]) * (sizes / sizes[0])


def _time_column(table: Table, line: list[str]) -> tuple[int, str] | None:
    """The column that is named as a time, or by a unit of time; and its unit."""
    if table.time_unit:
        return 0, table.time_unit
    for column, heading in enumerate(line):
        name, unit = without_unit(heading)
        if not unit and len(name) > 1 and letter_of_unit(name) == "t":
            unit = name
        is_named = letter_of_heading(name) == "t" or STAMP.fullmatch(name)
        is_time = is_named or letter_of_unit(unit) == "t"
        if is_time and table.columns[column].dtype.kind == "f":
            return column, unit
    return None


def logger_table(label: str, table: Table) -> Catalog | None:
    """The table as fields of [t, x]; None unless its headings are those of sensors."""
    readings = [(_quantities(table, line), line) for line in table.headings]
    quantities, line = max(readings, key=lambda pair: len(pair[0]), default=({}, []))
    if not quantities or any(letter_of(without_unit(cell)[0]) in ("x", "y", "z") for cell in line):
        return None
    lead = next(iter(quantities.values()))
    places = np.sort(_positions(lead))
    unit = lead[0].unit
    clock = _time_column(table, line)
    if not clock and not (unit and next(iter(quantities))):
        return None
    if clock and not unit and 2 * np.unique(table.columns[clock[0]]).size <= len(table.columns[0]):
        return None  # with several rows to a time, it is a long table
    if np.unique(places).size < places.size:
        raise InputError(f"two sensors in {label} have the same place; remove or rename a column")
    variables = {}
    used = set()
    for quantity, sensors in quantities.items():
        order = np.argsort(_positions(sensors))
        if sensors[0].unit == unit and np.array_equal(_positions(sensors)[order], places):
            values = np.column_stack([table.columns[sensors[i].column] for i in order])
            name = identifier(quantity) if quantity else "u"
            variables[name] = Variable.of(values, dims=("t", "x"))
            used |= {sensor.column for sensor in sensors}
    catalog = Catalog(label, variables, table.notes, together=True)
    if len(variables) == 1:  # a lone field is u, as a matrix's is, and answers to its own name too
        ((name, field),) = variables.items()
        catalog = replace(catalog, variables={"u": field}, vectors={name: ["u"]}, is_bare=True)
    if clock:
        catalog.variables["t"] = vector(table.columns[clock[0]], "t", clock[1])
        used.add(clock[0])
    if unit:
        catalog.variables["x"] = vector(places, "x", unit)
    elif not is_even(places):
        catalog.doubts = (Cause.UNEVEN_SENSORS.finding(None, label, example=line[lead[0].column]),)
    if others := [heading for column, heading in enumerate(line) if column not in used and heading]:
        catalog.remarks = (f"the columns {', '.join(others)[:200]} were left out",)
    return catalog
