"""Text tables as arrays: long, with a row for each point, or a matrix, with a cell for each."""

import re
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable
from ..names import is_run, letter_of
from ..views import vector
from .missing import UNSTRUCTURED
from .text_cells import WIDEST_LONG, Table, number, read_table, without_unit

_LEAST_REPEATS = 4  # of each value, in a column that is a coordinate without being named as one
_LEAST_FILLED = 0.5  # of the grid's points
_BREAK = 5  # how much more a matrix's labels differ from its first line than that from its second


def _plain(heading: str) -> tuple[str, str]:
    name, unit = without_unit(heading)
    letter = letter_of(name)
    return (letter if letter and name != "T" else name), unit


def _names(table: Table) -> list[tuple[str, str]] | None:
    """Each column's name and unit, from the line that names most axes."""
    lines = [[_plain(cell) for cell in line] for line in table.headings]
    return max(reversed(lines), key=lambda line: len({*"txyz"} & {*dict(line)}), default=None)


def _keys(columns: dict[str, Array]) -> tuple[dict[str, tuple[Array, Array]], Array]:
    """The columns that tell the rows apart, as (values, each row's index into them); and each
    row's point. Those named as axes are tried first."""
    rows = len(next(iter(columns.values())))
    keys, point, count = {}, np.zeros(rows, int), 1
    for name in sorted(columns, key=lambda name: not (name in tuple("txyz") or is_run(name))):
        column = columns[name]
        values, index = np.unique(column, return_inverse=True)
        if (column != column).any() or not (
            name in tuple("txyz") or _LEAST_REPEATS * values.size <= rows
        ):
            continue
        points, split = np.unique(point * values.size + index, return_inverse=True)
        if points.size >= 1.5 * count:  # a column that repeats another, or a field, splits none
            keys[name], point, count = (values, index), split, points.size
    return keys, point


def _long(label: str, table: Table, names: list[tuple[str, str]]) -> Catalog | None:
    units = dict(names)
    if len(units) < len(names):
        twice = next(name for name in units if [own for own, _ in names].count(name) > 1)
        raise InputError(f"{label} has two columns called {twice!r}; rename one")
    # A row number has no heading, as pandas and R write it.
    columns = {
        n: c
        for n, c in zip(units, table.columns, strict=True)
        if not re.fullmatch(r"|index|Unnamed: \d+", n)
    }
    for name in columns.keys() & set("txyz"):
        if columns[name].dtype.kind == "f" and not np.isfinite(columns[name]).all():
            row = np.argmin(np.isfinite(columns[name])) + 1
            raise InputError(f"row {row} of {label} has no finite {name}; mend or remove it")
    keys, point = _keys(columns)
    keys = {
        name: keys[name]
        for name in sorted(keys, key=lambda n: (not is_run(n), n != "t", letter_of(n) or "~"))
    }
    if not keys or 2 * (point.max() + 1) <= point.size:
        return None
    shape = tuple(values.size for values, _ in keys.values())
    if point.max() + 1 < _LEAST_FILLED * prod(shape):
        raise InputError(
            f"the points in {label} are scattered, as on an unstructured mesh: {UNSTRUCTURED}"
        )
    last = point.size - 1 - np.unique(point[::-1], return_index=True)[1]
    variables = {name: vector(values, name, units[name]) for name, (values, _) in keys.items()}
    for name, column in columns.items():
        if name in keys or column.dtype.kind != "f" or np.isnan(column).all():
            continue
        # A column has only the axes along which it changes: it may be an input, or steady.
        grid, dims = np.full(shape, np.nan), list(keys)
        grid[tuple(index[last] for _, index in keys.values())] = column[last]
        for axis in reversed(range(len(shape))):
            low, high = np.fmin.reduce(grid, axis), np.fmax.reduce(grid, axis)
            if ("t" in keys or letter_of(name)) and np.array_equal(low, high, equal_nan=True):
                grid = np.asarray(low)
                del dims[axis]
        variables[name] = Variable.of(grid, dims=tuple(dims))
    repeats = point.size - last.size
    remarks = (f"{repeats} rows repeat a point; the later ones were used",) * bool(repeats)
    return Catalog(label, variables, table.notes, together=True, remarks=remarks)


def _is_ruler(lines: Array) -> bool:
    """Whether the first of a matrix's lines labels the others: it is ordered, and not like them."""
    if len(lines) < 3 or lines.shape[1] < 4:
        return False
    first, second, third = lines[:3, 1:]
    steps, change = np.diff(first), np.nanmean(np.abs(np.append(second - third, 0)))
    is_ordered = (steps > 0).all() or (steps < 0).all()
    is_even = is_ordered and np.ptp(steps) < 0.02 * np.abs(steps).min()
    distance = np.nanmean(np.abs(np.append(first - second, 0)))
    return bool(is_ordered and distance > (1.5 if is_even else _BREAK) * change)


def _labels(line: list[str], mark: str) -> tuple[str, Array | None]:
    """The axis and the coordinates in headings such as "x=0.1", "0.1 mm" or "u(t=0.1)"."""
    found = [
        re.search(
            r"(?:^|(?<![a-z])(time|[txyz])\s*[=_ ]?\s*)([-+]?[\d.,]*\d(?:e[-+]?\d+)?)", cell.lower()
        )
        for cell in line
    ]
    values = [number(own[2], mark) if own else None for own in found]
    if None in values or not found[0]:
        return "", None
    return found[0][1] or "", np.array(values)


def _matrix(label: str, table: Table) -> Catalog:
    columns, heading = table.columns, [*table.headings[-1:], None][0]
    corner, top, side = "", None, None
    if columns[0].dtype.kind != "f":
        side, columns = columns[0], columns[1:]
    if not columns or any(column.dtype.kind != "f" for column in columns):
        raise InputError(
            f"{label} has columns of text but no headings such as t, x and u; add them"
        )
    values, names = np.array(columns).T, ["", ""]
    if heading:
        corner, (names[1], top) = heading[0], _labels(heading[1:], table.mark)
        stems = {re.sub(r"[-+\d.,]+", "", cell) for cell in heading}
        if side is None and len(stems) == 1:  # the first column is like the others
            corner, top = "", _labels(heading, table.mark)[1]
        elif side is None:
            side, values = values[:, 0], values[:, 1:]
    else:
        has_corner = np.isnan(values[0, 0]) and np.isfinite([*values[0, 1:], *values[1:, 0]]).all()
        has_top, has_side = has_corner or _is_ruler(values), has_corner or _is_ruler(values.T)
        top = values[0, int(has_side) :] if has_top else None
        side = values[int(has_top) :, 0] if has_side else side
        values = values[int(has_top) :, int(has_side) :]
    # The corner names the rows, and perhaps the columns: "t", "t\x" or "time (s) / x (mm)".
    words = [w for w in re.findall(r"\w+", re.sub(r"[(\[].*?[)\]]", "", corner)) if letter_of(w)]
    said = [*words, "", ""]
    names = [letter_of(said[0]) or "", letter_of(said[1] or names[1]) or ""]
    if "t" in names or any(names):
        names = [name or ("x" if "t" in names else "t") for name in names]
    variables, dims = {}, tuple(name or f"column{i + 1}" for i, name in enumerate(names))
    for axis, places in enumerate((side, top)):
        if places is None or places.dtype.kind == "U":
            continue
        if np.unique(places).size == places.size:
            values, places = values.take(np.argsort(places), axis), np.sort(places)
        # Labels 0, 1, 2... count the lines, unless the heading says that they are a coordinate.
        is_count = places.dtype.kind == "f" and places[0] in (0, 1) and (np.diff(places) == 1).all()
        if not is_count or (axis == 0 and words):
            variables[dims[axis]] = vector(places, dims[axis])
    field = Variable.of(values)
    variables["u"] = replace(field, dims=dims) if variables or any(names) else field
    return Catalog(label, variables, table.notes, is_bare=True)


def open_table(path: Path, encoding: str) -> Catalog:
    table = read_table(path, encoding)
    label, names, width = str(path), _names(table), len(table.columns)
    stems = {re.sub(r"[-+\d.,]+", "", name) for name, _ in (names or [])[1:]}
    if names and (width <= WIDEST_LONG or len(stems) > 2):
        if catalog := _long(label, table, names):
            return catalog
        raise InputError(
            f"the columns of {label} ({', '.join(name for name, _ in names)[:200]}) do not give "
            "each row a point of its own; it needs one for time and one for each axis: t, x, y, z"
        )
    unnamed = [(f"column{i + 1}", "") for i in range(width)]
    if 2 < width <= WIDEST_LONG and (catalog := _long(label, table, unnamed)):
        fields = [name for name, v in catalog.variables.items() if v.dims != (name,)]
        renamed = dict(zip(fields, "uvw" if len(fields) <= 3 else (), strict=False))
        return replace(
            catalog, variables={renamed.get(k, k): v for k, v in catalog.variables.items()}
        )
    return _matrix(label, table)
