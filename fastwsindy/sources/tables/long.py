"""Tables with a row for each point. A column is a coordinate if it tells the rows apart."""

import re
from math import prod
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...findings import Cause
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable
from ..lattices import LEAST_FILLED, LEAST_SPLIT, is_ordered, nearest, planes_of
from ..missing import UNSTRUCTURED
from ..names import is_counter, is_flag, is_place, is_run, letter_of
from ..views import vector
from .cells import without_unit
from .scanning import Table

_LEAST_REPEATS = 4  # of each value, in a column that is a coordinate without being named as one
_AXES = tuple("txyz")
_PARAVIEW = re.compile(r"(?i)(?:(points|coordinates|cell ?centers)[:_]|(.+):)([012])")
_AT_A_TIME = re.compile(r"(?i)(.+?)\s*@\s*(?:t|time)\s*=\s*([^\s,;]+(?:,\d+)?)")
_VALID = re.compile(r"(?i)(?:is_?)?valid|vtkValidPointMask")
Names = list[tuple[str, str]]  # of each column, with its unit


def _plain(heading: str) -> tuple[str, str]:
    if part := _PARAVIEW.fullmatch(heading):
        return (part[2] or "") + "xyz"[int(part[3])], ""
    name, unit = without_unit(heading)
    letter = letter_of(name)
    return (letter if letter and name != "T" else name), unit


def names_of(table: Table) -> Names | None:
    """Each column's name and unit, from the line of headings that names most axes."""
    lines = [[_plain(cell) for cell in line] for line in table.headings]
    names = max(reversed(lines), key=lambda line: len({*_AXES} & {*dict(line)}), default=None)
    return [("t", table.time_unit), *names[1:]] if names and table.time_unit else names


class _Key(NamedTuple):
    values: Array  # distinct, and in order
    at: Array  # [row]: an index into them

    @classmethod
    def of(cls, column: Array, values: Array) -> "_Key":
        return cls(values, np.searchsorted(values, column).astype(np.min_scalar_type(values.size)))

    def is_measured_by(self, column: Array) -> bool:
        """Whether the column rises, or falls, with this key and with nothing else."""
        by_value = np.zeros(self.values.size, column.dtype)
        by_value[self.at] = column
        return is_ordered(by_value) and np.array_equal(by_value[self.at], column)


def _put_on_planes(columns: dict[str, Array]) -> None:
    """Take the round-off out of the columns that are named as axes or as places, by the rule for a
    mesh's points. They are changed in place, since a table may be large."""
    names = (name for name in columns if name == "t" or is_place(name))
    usable = {name: columns[name] for name in names if columns[name].dtype.kind == "f"}
    usable = {name: column for name, column in usable.items() if np.isfinite(column).all()}
    times = usable.pop("t", None)
    space = list(usable.values())
    for column, planes in zip([*space, times], planes_of(space, times) or (), strict=False):
        if column is not None:
            column[:] = planes[nearest(planes, column)]


class _Grid:
    """`keys` are the coordinates, in the order of the axes. `count` points have a row."""

    def __init__(self, columns: dict[str, Array], label: str) -> None:
        self.rows = len(next(iter(columns.values())))
        self.count = 1
        self.remarks: list[str] = []
        for name in columns.keys() & _AXES:
            if columns[name].dtype.kind == "f" and not np.isfinite(columns[name]).all():
                row = np.argmin(np.isfinite(columns[name])) + 1
                raise InputError(f"row {row} of {label} has no finite {name}; mend or remove it")
        _put_on_planes(columns)
        floats = {name: column for name, column in columns.items() if column.dtype.kind == "f"}
        self._counters = {
            name for name, column in floats.items() if is_counter(name) and not (column % 1).any()
        }
        keys = self._measured(self._splitting(columns), columns)
        order = sorted(keys, key=lambda n: (not is_run(n), n != "t", letter_of(n) or "~"))
        self.keys = {name: keys[name] for name in order}
        self.shape = tuple(key.values.size for key in self.keys.values())
        if self.is_whole and self.count < LEAST_FILLED * prod(self.shape):
            raise InputError(
                f"the points in {label} are scattered, as on an unstructured mesh: {UNSTRUCTURED}"
            )
        if repeats := self.rows - self.count:
            self.remarks.append(f"{repeats} rows repeat a point; the later ones were used")

    @property
    def is_whole(self) -> bool:
        """Whether most rows have a point of their own."""
        return bool(self.keys) and 2 * self.count > self.rows

    def _splitting(self, columns: dict[str, Array]) -> dict[str, _Key]:
        """The columns that tell rows apart which the columns before them do not. Those named as
        axes are tried first, and then those that count."""
        keys = {}
        point = np.zeros(self.rows, np.uint8)  # [row]: its point, by the keys so far
        for name in sorted(
            columns, key=lambda n: (not (n in _AXES or is_run(n)), n not in self._counters)
        ):
            column = columns[name]
            if self.count == self.rows or (column != column).any():
                continue
            values = np.unique(column)
            if name in _AXES or _LEAST_REPEATS * values.size <= self.rows:
                key = _Key.of(column, values)
                split = point.astype(np.min_scalar_type(self.count * values.size))
                split *= values.size
                split += key.at
                points = np.sort(split)
                points = points[np.r_[True, points[1:] != points[:-1]]]
                # A field, or a copy of a key, splits none.
                if points.size >= LEAST_SPLIT * self.count:
                    keys[name] = key
                    self.count = points.size
                    point = np.searchsorted(points, split).astype(split.dtype)
        return keys

    def _measured(self, keys: dict[str, _Key], columns: dict[str, Array]) -> dict[str, _Key]:
        """The keys, with a counter replaced by a column that measures it: a node's number gives way
        to its depth."""
        for counter in sorted(self._counters & keys.keys()):
            others = (n for n, c in columns.items() if n not in keys and c.dtype.kind == "f")
            if name := next((n for n in others if keys[counter].is_measured_by(columns[n])), None):
                del keys[counter]
                keys[name] = _Key.of(columns[name], np.unique(columns[name]))
                self.remarks.append(f"{name} is the coordinate, and {counter} only counts")
        return keys

    def coordinates(self, units: dict[str, str]) -> dict[str, Variable]:
        return {name: vector(key.values, name, units[name]) for name, key in self.keys.items()}

    def filled(self, column: Array) -> Array:
        grid = np.full(self.shape, np.nan)
        grid[tuple(key.at for key in self.keys.values())] = column
        return grid


def _variable(grid: _Grid, name: str, column: Array) -> Variable:
    """A column on the grid. It has only the axes along which it changes, since it may be an input,
    or steady."""
    values = grid.filled(column)
    dims = list(grid.keys)
    if "t" in dims or letter_of(name):
        for axis in reversed(range(len(dims))):
            low, high = np.fmin.reduce(values, axis), np.fmax.reduce(values, axis)
            if np.array_equal(low, high, equal_nan=True):
                values = np.asarray(low)
                del dims[axis]
    uniform = float(column[0]) if dims and (column == column[0]).all() else None
    return Variable.of(values, dims=tuple(dims), uniform=uniform)


def _void_rows(columns: dict[str, Array]) -> Array | None:
    """The rows that are marked as holding no values. A `mask` may mean either, but OpenPIV's, which
    stands beside its `flags`, is 1 where there are none."""
    if {"flags", "mask"} <= columns.keys():
        return np.asarray(columns["mask"] != 0)
    return next((column == 0 for name, column in columns.items() if _VALID.fullmatch(name)), None)


def _along_a_line(columns: dict[str, Array], units: dict[str, str]) -> list[str]:
    """ParaView's Plot Over Line gives each point's `arc_length`. If the line lies at an angle to
    the axes, that becomes x. Returns what is to be told."""
    changing = [axis for axis in _AXES[1:] if axis in columns and np.ptp(columns[axis])]
    if "arc_length" not in columns or len(changing) == 1:
        return []
    for axis in _AXES[1:]:
        columns.pop(axis, None)
    columns["x"] = columns.pop("arc_length")
    units["x"] = units["arc_length"]
    return ["x is the arc_length along the line"]


def _comes_round_again(times: Array, count: int) -> bool:
    """Whether rows that are in the order of their `count` times go back to before their start, and
    then on into the times that they have had."""
    visited = times[np.r_[True, times[1:] != times[:-1]]]
    back = np.flatnonzero(np.diff(visited) < 0)
    early = back[visited[back + 1] < visited[0]]
    if not early.size or visited.size > 4 * count or 10 * back.size > visited.size:
        return False
    later = visited[early[0] + 1 :]
    return bool(((later >= visited[0]) & (later <= visited[early[0]])).any())


def long_table(label: str, table: Table, names: Names) -> Catalog | None:
    """The table on its grid; None unless the columns give each row a point."""
    units = dict(names)
    if len(units) < len(names):
        twice = next(name for name in units if [other for other, _ in names].count(name) > 1)
        raise InputError(f"{label} has two columns called {twice!r}; rename one")
    # A row number has no heading, as pandas and R write it.
    pairs = zip(units, table.columns, strict=True)
    columns = {n: c for n, c in pairs if not re.fullmatch(r"|index|Unnamed: \d+", n)}
    if table.blocks and "t" not in columns:
        lengths = np.diff([*table.blocks, len(table.columns[0])])
        columns["t"] = np.repeat(list(table.blocks.values()), lengths)
        units["t"] = ""
    remarks = _along_a_line(columns, units)
    grid = _Grid(columns, label)
    if not grid.is_whole:
        return None
    variables = grid.coordinates(units)
    is_void = _void_rows(columns)
    for name, column in columns.items():
        if name not in grid.keys and column.dtype.kind == "f" and not np.isnan(column).all():
            known = (
                column if is_void is None or is_flag(name) else np.where(is_void, np.nan, column)
            )
            variables[name] = _variable(grid, name, known)
    catalog = Catalog(label, variables, table.notes, together=True)
    catalog.remarks = (*remarks, *grid.remarks)
    if "t" in grid.keys and _comes_round_again(columns["t"], grid.keys["t"].values.size):
        catalog.doubts = (Cause.MIXED_ROWS.finding(None, label),)
    return catalog


def table_by_times(label: str, table: Table) -> Catalog | None:
    """The table on its grid, if it is as COMSOL exports: the coordinates, then columns such as
    "T (K) @ t=0.1". None if not so."""
    heading = next((line for line in table.headings if any(map(_AT_A_TIME.match, line))), [])
    places = {}
    units = {}
    fields: dict[str, dict[float, Array]] = {}
    for cell, column in zip(heading, table.columns, strict=False):
        match = _AT_A_TIME.match(cell)
        t = table.style.number(match[2]) if match else None
        if match and t is not None:
            by_time = fields.setdefault(without_unit(match[1])[0], {})
            if t in by_time:
                raise InputError(f"{label} has two columns for {match[0]!r}; export one solution")
            by_time[t] = column
        else:
            name, units[name] = _plain(cell)
            places[name] = column
    if not (fields and places):
        return None
    # With one row a point, a coordinate such as r has no repeats to be known by.
    named = dict(zip("xyz", places.values(), strict=False)) if len(places) == 1 else places
    grid = _Grid(named, label)
    if not grid.is_whole:
        return None
    times = sorted({t for by_time in fields.values() for t in by_time})
    variables = grid.coordinates(dict(zip(named, units.values(), strict=True)))
    variables["t"] = vector(times, "t")
    for name, by_time in fields.items():
        values = np.empty((len(times), *grid.shape))
        for i, t in enumerate(times):
            values[i] = grid.filled(by_time[t]) if t in by_time else np.nan
        variables[name] = Variable.of(values, dims=("t", *grid.keys))
    return Catalog(label, variables, table.notes, together=True, remarks=tuple(grid.remarks))
