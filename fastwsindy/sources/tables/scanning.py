"""From a text table, however it was saved, to its headings and its columns.

A first pass finds the last lines, which tell the style and the width. The second parses a batch of
lines at a time, so that only the numbers are held. What comes before the first row is the preamble:
titles, comments, headings and units. Between rows, a line that notes a time begins a new block.
"""

import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..limits import check_bytes
from ..names import is_place, letter_of, letter_of_heading
from ..units import letter_of_unit
from .cells import (
    NUMBER,
    SHEET_ERRORS,
    Style,
    as_float,
    column,
    is_date_or_clock,
    refuse_thousands,
    stray_refusal,
    style_of,
)
from .lines import Line, batches

_HASH = rf"(?i:(?!{'|'.join(map(re.escape, SHEET_ERRORS))}))#"  # those are cells, not comments
_COMMENTED = re.compile(rf'[\s"]*(?:{_HASH}|%|!|//)')
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+.\d]')
_NOTE = re.compile(rf"(\w+)(?:\s*[\[(][^\])]*[\])])?\s*[=:]\s*({NUMBER})(?![\d:/-])")
# Tecplot's header: the names, which may take several lines, and what may begin a zone.
_VARIABLES = re.compile(r'(?im)^\s*VARIABLES\s*=\s*((?:"[^"]*"[\s,]*)+|.*)')
_ZONE = re.compile(r"(?i)\s*(?:ZONE\b|AUXDATA\b|(?:STRANDID|[IJKFT]|ZONETYPE|DATAPACKING|DT)\s*=)")
_IN_BLOCKS = re.compile(r"(?i)\b(?:DATAPACKING|F)\s*=\s*(?:FE)?BLOCK")
_SOLUTION_TIME = re.compile(r"(?i)\bSOLUTIONTIME\s*=")
_LAST_LINES = 30  # that are not comments, from which the style and the width are told
_HEADER_LINES = 100  # in which Tecplot's header is looked for
WIDEST_LONG = 8  # columns: a wider table is a matrix, unless its headings say otherwise


class Table(NamedTuple):
    headings: list[list[str]]  # the preamble's lines that have a cell for each column
    columns: list[Array]  # of floats or text
    notes: dict[str, float]  # from the preamble, such as "dx = 0.1"
    style: Style
    blocks: dict[int, float]  # {first row: time}, if there are several
    time_unit: str = ""  # of the column of times, where that was made from dates or a clock


def _notes(text: str) -> dict[str, float]:
    pairs = _NOTE.findall(re.sub(r"(?<=\d),(?=\d)", ".", text))
    return {
        "time" if key.upper() == "SOLUTIONTIME" else key: as_float(value) for key, value in pairs
    }


def _noted_time(line: str) -> float | None:
    """The time that a line notes, if any. T is as often a temperature, or a zone's title."""
    times = (v for key, v in _notes(line).items() if letter_of_heading(key) == "t")
    return next(times, None)


def _uncommented(line: str) -> str:
    return re.sub(rf"\s+{_HASH}.*", "", line) if "#" in line else line


class _Form:
    """What the last lines say of the rows. `end` is the number of the last, and `most` a bound on
    their count."""

    def __init__(self, path: Path, encoding: str) -> None:
        self._has_solution_time = False
        self.most = 0
        label = str(path)
        last: deque[Line] = deque(maxlen=_LAST_LINES)
        for batch in batches(path, encoding):
            if not self.most:
                header = [line for _, line in batch[:_HEADER_LINES]]
                if any(map(_IN_BLOCKS.search, header)):
                    raise InputError(
                        f"{label} is Tecplot data in block packing; write it with point packing"
                    )
                self._has_solution_time = any(map(_SOLUTION_TIME.search, header))
            self.most += len(batch)
            backwards = ((n, line) for n, line in reversed(batch) if not _COMMENTED.match(line))
            last.extend(reversed(list(islice(backwards, _LAST_LINES))))
        lines = [(n, _uncommented(line)) for n, line in last]
        self.style = style = style_of([line for _, line in lines])
        rows = [(n, style.cells(line)) for n, line in lines if style.is_data(line)]
        if 2 * sum(style.counts(cells)[0] > 0 for _, cells in rows) < min(len(lines), 4):
            for between in r'[\s;|"]+', r'[\t;|"]+':  # a space may part cells, or thousands
                refuse_thousands(
                    (word for _, line in lines for word in re.split(between, line)), label
                )
        if not any(style.counts(cells)[0] for _, cells in rows):
            raise InputError(
                f"{label} is text, but holds no table of numbers; pass the data's file"
            )
        refuse_thousands((cell for _, cells in rows for cell in cells), label)
        self.end = rows[-1][0]
        self.width = mode(len(cells) for _, cells in rows)
        self._labels = mode(style.counts(cells[:2])[1] for _, cells in rows)

    def noting(self, text: str) -> str:
        """The part of a text that may note numbers. Tecplot's titles are free text, and count only
        in a file that gives no SOLUTIONTIME."""
        return re.sub(r'"[^"\n]*"', "", text) if self._has_solution_time else text

    def is_first_row(self, line: str) -> bool:
        """Whether a line can begin the rows. The grid's size cannot, which is shorter, nor can a
        matrix's headings after a word."""
        style = self.style
        is_wide = self.width > WIDEST_LONG
        cells = style.cells(line)
        is_headed = is_wide and style.counts(cells[:2])[1] > self._labels
        lacks_corner = is_wide and style.separator == " "
        fewest = self.width - 1 if lacks_corner else self.width
        is_full = len(cells) >= fewest and style.counts(cells)[0] > 0
        return style.is_data(line) and is_full and not is_headed


class _Scan:
    """Parts the rows from the `preamble`, and notes the `blocks`."""

    def __init__(self, form: _Form, label: str) -> None:
        self._form = form
        self._label = label
        self.preamble: list[str] = []
        self.blocks: dict[int, float] = {}
        self.count = 0

    def _is_between_rows(self, line: str) -> bool:
        """Whether a line among the rows is none itself; a time that it notes begins a block. The
        preamble comes again where tables were appended to one another."""
        if _STARTS_WITH_NUMBER.match(line):
            return line in self._repeated
        time = _noted_time(self._form.noting(line))
        if time is not None:
            self.blocks[self.count] = time
        is_other = _COMMENTED.match(line) or _ZONE.match(line)
        return bool(is_other) or time is not None or line in self._repeated

    def rows(self, batch: list[Line]) -> Iterator[str]:
        form = self._form
        width = form.style.width
        for n, line in batch:
            if n > form.end or (self.count and self._is_between_rows(line)):
                continue
            row = _uncommented(line)
            if not self.count:
                if _COMMENTED.match(line) or not form.is_first_row(row):
                    self.preamble.append(line)
                    time = _noted_time(form.noting(line))
                    if time is not None:
                        self.blocks[0] = time
                    continue
                self._repeated = set(self.preamble)
                if width(row) < form.width:  # a matrix's labels, with no corner
                    row = "nan " + row
            if width(row) != form.width:
                raise InputError(
                    f"line {n} of {self._label} has {width(row)} cells where the others have "
                    f"{form.width}; mend or remove it"
                )
            self.count += 1
            yield row


def _parsed(rows: list[str], style: Style, label: str) -> tuple[Array, dict[int, Array]]:
    """The numbers as [column, row], with NaN in the columns of text; and those columns."""
    import pandas as pd

    frame = pd.read_csv(
        io.StringIO("\n".join(rows)),
        sep=r"\s+" if style.separator == " " else style.separator,
        decimal=style.mark if style.mark != style.separator else ".",
        header=None,
        skipinitialspace=True,
        low_memory=False,
    )
    others: dict[int, Array] = {}
    for i in (i for i, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiu"):
        cells = column(frame[i].to_numpy(), style, label)
        if cells.dtype.kind == "f":
            frame[i] = cells
        else:
            frame[i] = np.nan
            others[i] = cells
    return frame.to_numpy(float).T, others


def _columns(path: Path, encoding: str, form: _Form, scan: _Scan) -> list[Array]:
    check_bytes(8 * form.width * form.most, "a table, which must be held whole,")
    values = np.empty((form.width, form.most))
    others: dict[int, list[Array]] = {}
    for batch in batches(path, encoding):
        if rows := list(scan.rows(batch)):
            numbers, texts = _parsed(rows, form.style, str(path))
            values[:, scan.count - len(rows) : scan.count] = numbers
            for i, part in texts.items():
                others.setdefault(i, []).append(part)
    columns = list(values[:, : scan.count])
    for i, parts in others.items():
        if sum(map(len, parts)) < scan.count or len({part.dtype.kind for part in parts}) > 1:
            strays = [part for part in parts if part.dtype.kind == "U"] or parts
            raise stray_refusal(str(strays[0][0]), str(path))
        columns[i] = np.concatenate(parts)
    return columns


def _headings(preamble: list[str], style: Style, used: list[int], width: int) -> list[list[str]]:
    """The cells over the columns that are `used`, where each but perhaps the first has one."""
    if declared := _VARIABLES.search("\n".join(preamble)):
        names = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', declared[1])]
        if len(names) == width:
            return [[names[i] for i in used]]
    headings = []
    for line in filter(None, preamble):
        for separator in style.separator + ", ":  # a comment may list the names in its own way
            cells = Style(separator, ".").cells(line)
            if len(cells) == width:
                cells = [cells[i] for i in used]
            if len(cells) == len(used) and all(cells[1:]) and "=" not in cells:
                headings.append(cells)
                break
    return headings


def _with_units(headings: list[list[str]]) -> list[list[str]]:
    """A line of units under a line of names is joined to it: "x" over "mm" becomes "x (mm)"."""
    for names, below in pairwise(headings):
        units = [cell.strip("[]() ") for cell in below]
        if any(map(letter_of_unit, units)) and not any(map(letter_of, units)):
            for i, (name, unit) in enumerate(zip(names, units, strict=True)):
                is_coordinate = letter_of_heading(name) or is_place(name)
                if unit.strip("-") and name.isidentifier() and (is_coordinate or not i):
                    names[i] = f"{name} ({unit})"
    return headings


def _with_whole_dates(
    columns: list[Array], used: list[int], preamble: list[str], style: Style
) -> tuple[list[int], list[list[str]]]:
    """Joins a time of day to the date before it. Returns the columns that are left, and their
    headings."""
    for before, after in pairwise(used):
        if all(is_date_or_clock(str(columns[i][0])) for i in (before, after)):
            columns[before] = np.char.add(np.char.add(columns[before], " "), columns[after])
            used = [i for i in used if i != after]
            break
    return used, _headings(preamble, style, list(range(len(used))), len(used))


def read_table(path: Path, encoding: str) -> Table:
    form = _Form(path, encoding)
    scan = _Scan(form, str(path))
    width = form.width
    columns = _columns(path, encoding, form, scan)
    # Spreadsheets leave empty columns, and a separator may end each line.
    used = [
        i
        for i, cells in enumerate(columns)
        if (width > WIDEST_LONG and 0 < i < width - 1) or (cells == cells).any()
    ]
    preamble = [line.lstrip("#%!/ ") for line in scan.preamble]
    blocks = scan.blocks if 0 in scan.blocks and len(set(scan.blocks.values())) > 1 else {}
    noted = _notes(form.noting("\n".join(preamble)))
    notes = {key: value for key, value in noted.items() if not blocks or letter_of(key) != "t"}
    named = [line for line in preamble if not blocks or _noted_time(line) is None]
    headings = _headings(named, form.style, used, width)
    if form.style.separator == " " and not headings:
        # A space also parts a date from its time of day, and the two may share one heading.
        used, headings = _with_whole_dates(columns, used, named, form.style)
    return Table(_with_units(headings), [columns[i] for i in used], notes, form.style, blocks)
