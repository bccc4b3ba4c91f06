"""From a text table, however it was saved, to its headings and its columns.

The encoding is told by the first bytes. The separator and the decimal mark are the pair under
which most of the last lines are numbers. What comes before the first such line is the preamble:
titles, comments, headings and units.
"""

import codecs
import csv
import io
import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..limits import check_bytes

_STYLES = [(sep, mark) for sep in (",", ";", "\t", "|", " ") for mark in ".,"]
_COMMENTED = re.compile(r'[\s"]*(?:#(?!N/A)|%|!|//)')
_MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_BRACKETS = re.compile(r"\s*[\[({]([^\])}]*)[\])}]")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?"
_CELL = re.compile(rf"{_NUMBER}|{_DATE}|[-+]?inf(?:inity)?", re.IGNORECASE)
_NOTE = re.compile(rf"(\w+)(?:\s*[\[(][^\])]*[\])])?\s*[=:]\s*({_NUMBER})(?![\d:/-])")
_GROUPED = re.compile(r"\b\d{1,3}(?:[.,']\d{3})+[.,]\d+")
_LAST_LINES = 30
WIDEST_LONG = 8  # columns: a wider table is a matrix, unless its headings say otherwise
Line = tuple[int, str]  # its number in the file, and its text


class Table(NamedTuple):
    headings: list[list[str]]  # the preamble's lines that have a cell for each column
    columns: list[Array]  # of floats, dates or text
    notes: dict[str, float]  # from the preamble, such as "dx = 0.1"
    mark: str  # the decimal one


def encoding_of(head: bytes) -> str | None:
    """None if these bytes do not begin a text."""
    for name in "utf-32", "utf-16", "utf-8-sig":
        marks = (
            [codecs.BOM_UTF8] if "8" in name else ["\ufeff".encode(name + e) for e in ("le", "be")]
        )
        if head.startswith(tuple(marks)):
            return name
    for name, high in ("utf-16le", head[1::2]), ("utf-16be", head[::2]):
        if high.count(0) > 0.9 * len(high) and head.count(0) < 0.6 * len(head):
            return name
    return None if not head or re.search(rb"[\x00-\x08\x0e-\x19]", head) else "utf-8"


def number(cell: str, mark: str) -> float | None:
    text = cell.strip().replace(mark, ".")
    return float(re.sub("[dD]", "e", text)) if re.fullmatch(_NUMBER, text) else None


def without_unit(heading: str) -> tuple[str, str]:
    """ "x (mm)", "x / mm" and "x_mm" are ("x", "mm")."""
    found = _BRACKETS.search(heading) or re.search(
        r"\s*/\s*(\S+)$|(?:_|\s+in\s+|\s+)([mnuµμ]?s|sec|seconds|min|days?|[cmknuµμ]?m|px)$",
        heading,
    )
    if not found or not heading[: found.start()].strip():
        return heading.strip(), ""
    return heading[: found.start()].strip(), found[found.lastindex or 0]


def _cells(line: str, sep: str) -> list[str]:
    if sep == " ":  # a unit in brackets stays with its name
        return [
            cell.strip('"')
            for cell in re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+', line)
        ]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=sep, skipinitialspace=True))]


def _numeric(cells: list[str], mark: str) -> tuple[int, int]:
    """How many cells are numbers, and how many are other text."""
    filled = [cell.replace(mark, ".") for cell in cells if cell.lower() not in _MISSING]
    count = sum(bool(_CELL.fullmatch(cell)) for cell in filled)
    return count, len(filled) - count


def _style(lines: list[str]) -> tuple[str, str]:
    def merit(style: tuple[str, str]) -> int:
        counts = (_numeric(_cells(line, style[0]), style[1]) for line in lines)
        return sum(max(numbers - 2 * others, 0) + (numbers > others) for numbers, others in counts)

    return max(_STYLES, key=merit)


def _column(cells: Array, mark: str, label: str) -> Array:
    """From what pandas could not take as numbers."""
    import pandas as pd

    texts = [str(cell).strip() for cell in cells]
    values = [np.nan if text.lower() in _MISSING else number(text, mark) for text in texts]
    if None not in values:
        return np.array(values)
    if re.fullmatch(_DATE, texts[0]):
        with suppress(ValueError):
            return np.asarray(pd.to_datetime(texts, format="ISO8601", utc=True).tz_localize(None))
    if (
        sum(bool(re.fullmatch(r"[-+(]?\d[\d.,' ]*[-)%]?|" + _NUMBER, t)) for t in texts)
        > len(texts) / 2
    ):
        raise InputError(
            f"{label} has {texts[values.index(None)][:40]!r} in a column of numbers; write a "
            "plain number, with no separator of thousands, or leave the cell empty"
        )
    return np.array(texts)


def _lines(path: Path, encoding: str) -> list[Line]:
    """Those that are not blank."""
    check_bytes(4 * path.stat().st_size, "a text, which must be read whole,")
    try:
        text = path.read_bytes().decode(encoding)
    except UnicodeDecodeError:
        text = path.read_bytes().decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0xFEFF: None, 0x1A: None})
    numbered = enumerate(re.split("\r\n|\r|\n", text), 1)
    return [(n, line) for n, line in numbered if line.strip(' \t,;"')]


def _uncommented(lines: list[Line]) -> list[Line]:
    """A spreadsheet's #N/A is a cell, and no comment."""
    kept = ((n, line) for n, line in lines if not _COMMENTED.match(line))
    return [(n, re.sub(r"\s+#(?!N/A).*", "", line) if "#" in line else line) for n, line in kept]


def _rows(lines: list[Line], sep: str, mark: str, label: str) -> tuple[list[Line], int]:
    """What is left without the preamble and a footer, and how many cells each line has."""

    def is_data(line: Line) -> bool:
        numbers, others = _numeric(_cells(line[1], sep), mark)
        return numbers > others or not others

    tail = [_cells(line[1], sep) for line in lines[-_LAST_LINES:] if is_data(line)]
    if not any(_numeric(cells, mark)[0] for cells in tail):
        ending = "\n".join(line for _, line in lines[-_LAST_LINES:])
        if grouped := _GROUPED.search(ending):
            raise InputError(
                f"{label} has {grouped[0]!r}; write plain numbers, with no separator of thousands"
            )
        raise InputError(f"{label} is text, but holds no table of numbers; pass the data's file")
    width = mode(map(len, tail))
    has_labels = mode(_numeric(cells[:1], mark)[1] for cells in tail)
    lacks_corner = sep == " " and width > WIDEST_LONG  # a matrix's first line may

    def is_row(line: Line) -> bool:
        """Not the grid's size, which is shorter, nor a matrix's headings after a word."""
        cells = _cells(line[1], sep)
        is_headed = width > WIDEST_LONG and _numeric(cells[:1], mark)[1] > has_labels
        is_full = len(cells) >= width - lacks_corner and _numeric(cells, mark)[0] > 0
        return is_data(line) and is_full and not is_headed

    start = next(i for i, line in enumerate(lines) if is_row(line))
    end = next(i for i in range(len(lines), 0, -1) if is_data(lines[i - 1]))
    repeated = {line for _, line in lines[:start]}  # where tables were appended to one another
    rows = [(n, line) for n, line in lines[start:end] if line not in repeated]
    if len(_cells(rows[0][1], sep)) < width:
        rows[0] = rows[0][0], f"nan {rows[0][1]}"
    for n, line in rows:
        count = len(_cells(line, sep) if '"' in line else line.split(sep.strip(" ") or None))
        if count != width:
            raise InputError(
                f"line {n} of {label} has {count} cells where the others have {width}; mend or "
                "remove it"
            )
    return rows, width


def _heading(cells: list[str], used: list[int], width: int) -> list[str] | None:
    """The cells over the columns that are `used`, if each but perhaps the first has one."""
    own = [cells[i] for i in used] if len(cells) == width else cells
    return own if len(own) == len(used) and all(own[1:]) else None


def read_table(path: Path, encoding: str) -> Table:
    import pandas as pd

    lines = _lines(path, encoding)
    plain = _uncommented(lines)
    sep, mark = _style([line for _, line in plain[-_LAST_LINES:]])
    rows, width = _rows(plain, sep, mark, str(path))
    frame = pd.read_csv(
        io.StringIO("\n".join(line for _, line in rows)),
        sep=r"\s+" if sep == " " else sep,
        decimal=mark if mark != sep else ".",
        header=None,
        skipinitialspace=True,
        low_memory=False,
    )
    columns = [
        own.to_numpy(float) if own.dtype.kind in "fiu" else _column(own.to_numpy(), mark, str(path))
        for _, own in frame.items()
    ]
    # Spreadsheets leave empty columns, and a separator may end each line.
    used = [
        i
        for i in range(width)
        if frame[i].notna().any() or (width > WIDEST_LONG and 0 < i < width - 1)
    ]
    preamble = [line.lstrip("#%!/ ") for n, line in lines if n < rows[0][0]]
    headings = []
    for line in filter(None, preamble):  # a comment may list the names in its own way
        split = (_cells(line, own) for own in sep + ", ")
        headings += [own for own in (_heading(cells, used, width) for cells in split) if own][:1]
    text = re.sub(r"(?<=\d),(?=\d)", ".", "\n".join(preamble))
    notes = {key: number(value, ".") or 0.0 for key, value in _NOTE.findall(text)}
    return Table(headings, [columns[i] for i in used], notes, mark)
