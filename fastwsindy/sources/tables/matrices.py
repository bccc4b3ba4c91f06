"""Tables with a cell for each point, whose first row and column may hold the coordinates."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable
from ..lattices import is_ordered
from ..names import letter_of
from ..units import letter_of_unit
from ..views import vector
from .cells import Style, without_unit
from .scanning import Table

# A matrix's first line is of labels if it differs from the second so many times more than the
# second does from the third. Less is enough if it is evenly spaced.
_BREAK = 5
_BREAK_IF_EVEN = 1.5
_EVEN = 0.02  # of a step: how much the steps of even values may differ
_LABEL = re.compile(
    r"(?i)(?:^|(?<![a-z])(time|[txyz])(\s*[=_ ]\s*)?)([-+]?[\d.,]*\d(?:e[-+]?\d+)?)\s*(\w*)"
)


def is_even(values: Array) -> bool:
    steps = np.diff(values)
    return bool(steps.size > 1 and np.ptp(steps) < _EVEN * np.abs(steps).min())


def _is_counting(values: Array) -> bool:
    return bool(values.dtype.kind == "f" and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _starts_with_labels(lines: Array) -> bool:
    """Whether the first of a matrix's lines labels the others: it is ordered, and not like them."""
    if len(lines) < 3 or lines.shape[1] < 4:
        return False
    first, second, third = lines[:3, 1:]
    change = np.nanmean(np.abs(np.append(second - third, 0)))
    distance = np.nanmean(np.abs(np.append(first - second, 0)))
    factor = _BREAK_IF_EVEN if is_even(first) else _BREAK
    return bool(is_ordered(first) and distance > factor * change)


def _labels(line: list[str], style: Style) -> tuple[str, Array | None]:
    """The axis and the coordinates in headings such as "x=0.1", "0.1 mm" or "u(t=0.1)"."""
    matches = [_LABEL.search(cell) for cell in line]
    values = [style.number(match[3]) if match else None for match in matches]
    first = matches[0] if matches else None
    if None in values or not first:
        return "", None
    if first[1] == "T" and not first[2]:  # T1, T2 and so on are thermometers
        return "", None
    return (first[1] or "").lower() or letter_of_unit(first[4]), np.array(values)


def _letters(corner: str, top: str) -> tuple[list[str], bool]:
    """The axes of the rows and of the columns; and whether the corner names the rows, as "t",
    "t\\x", "time (s) / x (mm)" or "depth (mm)" do."""
    words = [w for w in re.findall(r"\w+", re.sub(r"[(\[].*?[)\]]", "", corner)) if letter_of(w)]
    said = [*(words or [letter_of_unit(without_unit(corner)[1])]), ""]
    names = [letter_of(said[0]) or "", letter_of(said[1] or top) or ""]
    if names[1] == names[0]:
        names[1] = ""
    other = "x" if "t" in names else "t"
    return [name or other for name in names] if any(names) else names, bool(said[0])


def _unit_of_the_rows(corner: str, axis: str) -> str:
    """The first unit in the corner, as in "time (s) / x (mm)", if it suits the rows' axis."""
    unit = without_unit(corner)[1]
    return unit if letter_of_unit(unit) == ("t" if axis == "t" else "x") else ""


def _heading(table: Table) -> list[str]:
    """The last line whose labels are in order, or else the last: units may follow the labels."""

    def has_order(line: list[str]) -> bool:
        places = _labels(line[2:], table.style)[1]
        return places is not None and is_ordered(places)

    return max(reversed(table.headings), key=has_order, default=[])


def _split_labels(table: Table, label: str) -> tuple[Array, Array | None, Array | None, str, str]:
    """The values; the places of the rows and of the columns; the corner; the columns' axis."""
    columns = table.columns
    heading = _heading(table)
    if (
        heading[:1] == [""]
        and _is_counting(columns[0])
        and re.match(r"[^\W\d][^=\d]*$", heading[1])
    ):
        columns, heading = columns[1:], heading[1:]  # row numbers, as pandas writes them
    side = None
    if table.time_unit and not heading:
        heading = ["t", *[""] * (len(columns) - 1)]
    if columns[0].dtype.kind != "f":
        side, columns = columns[0], columns[1:]
    if not columns or any(column.dtype.kind != "f" for column in columns):
        raise InputError(
            f"{label} has columns of text that are no dates or times, and its headings name "
            "neither coordinates, such as t and x, nor sensors, such as T5cm; rename or remove some"
        )
    values = np.array(columns).T
    if not heading:
        has_corner = np.isnan(values[0, 0]) and np.isfinite([*values[0, 1:], *values[1:, 0]]).all()
        has_top = has_corner or _starts_with_labels(values)
        has_side = has_corner or _starts_with_labels(values.T)
        top = values[0, int(has_side) :] if has_top else None
        side = values[int(has_top) :, 0] if has_side else side
        return values[int(has_top) :, int(has_side) :], side, top, "", ""
    if side is None and len({re.sub(r"[-+\d.,]+", "", cell) for cell in heading}) == 1:
        axis, top = _labels(heading, table.style)  # the first column is like the others
        return values, None, top, "", axis
    axis, top = _labels(heading[1:], table.style)
    values, side = (values[:, 1:], values[:, 0]) if side is None else (values, side)
    return values, side, top, heading[0], axis


def matrix(label: str, table: Table) -> Catalog:
    values, side, top, corner, top_axis = _split_labels(table, label)
    names, is_named = _letters(corner, top_axis)
    variables = {}
    dims = tuple(name or f"column{i + 1}" for i, name in enumerate(names))
    for axis, places in enumerate((side, top)):
        if places is None or places.dtype.kind == "U":
            continue
        if np.unique(places).size == places.size and (places[1:] < places[:-1]).any():
            values = values.take(np.argsort(places), axis)
            places = np.sort(places)
        # Labels 0, 1, 2... count the lines, unless the heading says that they are a coordinate.
        if not _is_counting(places) or (axis == 0 and is_named):
            unit = table.time_unit or _unit_of_the_rows(corner, dims[0])
            variables[dims[axis]] = vector(places, dims[axis], "" if axis else unit)
    field = Variable.of(values)
    variables["u"] = replace(field, dims=dims) if variables or any(names) else field
    return Catalog(label, variables, table.notes, is_bare=True)


def stacked(label: str, table: Table) -> Catalog:
    """A matrix, or a line of values, for each block."""
    lengths = set(np.diff([*table.blocks, len(table.columns[0])]).tolist())
    if len(lengths) > 1 or any(column.dtype.kind != "f" for column in table.columns):
        raise InputError(
            f"the blocks of {label} have from {min(lengths)} to {max(lengths)} rows, and no "
            "columns of coordinates; give each time the same rows of numbers"
        )
    values = np.array(table.columns).T.reshape(len(table.blocks), -1, len(table.columns))
    variables = {"t": vector(list(table.blocks.values()), "t"), "u": Variable.of(values)}
    return Catalog(label, variables, table.notes, is_bare=True, time_axis=0)
