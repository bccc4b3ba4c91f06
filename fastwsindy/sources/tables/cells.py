"""From a table's lines to their cells, and from cells to numbers."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
_MISSING = ("", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", *SHEET_ERRORS)
_BRACKETS = re.compile(r"\s*[\[({]([^\])}]*)[\])}]")
_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?"
_CELL = re.compile(rf"{NUMBER}|{_DATE}|[-+]?inf(?:inity)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
# Between spaces, a name keeps its unit in brackets, and COMSOL's "@ t=0.1".
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?(?: @ \w+=\S+)?|\S+')


class Style(NamedTuple):
    separator: str
    mark: str  # the decimal one

    def cells(self, line: str) -> list[str]:
        if self.separator == " ":
            return [cell.strip('"') for cell in _WORD.findall(line)]
        reader = csv.reader([line], delimiter=self.separator, skipinitialspace=True)
        return [cell.strip() for cell in next(reader)]

    def width(self, line: str) -> int:
        """Of a line of numbers, quickly."""
        if '"' in line:
            return len(self.cells(line))
        return len(line.split()) if self.separator == " " else line.count(self.separator) + 1

    def counts(self, cells: list[str]) -> tuple[int, int]:
        """How many cells are numbers, and how many are other text."""
        filled = [cell.replace(self.mark, ".") for cell in cells if cell.lower() not in _MISSING]
        count = sum(bool(_CELL.fullmatch(cell)) for cell in filled)
        return count, len(filled) - count

    def is_data(self, line: str) -> bool:
        numbers, others = self.counts(self.cells(line))
        return numbers > others or not others

    def number(self, cell: str) -> float | None:
        text = cell.strip().replace(self.mark, ".")
        return float(re.sub("[dD]", "e", text)) if re.fullmatch(NUMBER, text) else None


def style_of(lines: list[str]) -> Style:
    """That under which most cells are numbers."""

    def merit(style: Style) -> int:
        counts = (style.counts(style.cells(line)) for line in lines)
        return sum(max(numbers - 2 * others, 0) + (numbers > others) for numbers, others in counts)

    return max((Style(sep, mark) for sep in ",;\t| " for mark in ".,"), key=merit)


def refuse_thousands(cells: Iterable[str], label: str) -> None:
    """1,234.5 can only be grouped. So can 1,234, if another number has a decimal point."""
    numbers = [
        cell for cell in cells if _GROUPED.fullmatch(cell) or re.fullmatch(r"[-+\d.,]+", cell)
    ]
    marks = {mark for cell in numbers for mark in re.findall(r"(?<=\d)[.,](?=\d)", cell)}
    decimal = {m for m in marks for cell in numbers if m in cell and not _GROUPED.fullmatch(cell)}
    for cell in numbers:
        if found := _GROUPED.fullmatch(cell):
            is_plain = re.fullmatch(r"[-+]?\d+[.,]\d+", cell)
            if not is_plain or (len(marks) > 1 and found[1] not in decimal):
                raise InputError(
                    f"{label} has {cell!r}; write plain numbers, with no separator of thousands"
                )


def stray_refusal(cell: str, label: str) -> InputError:
    return InputError(
        f"{label} has {cell[:40]!r} in a column of numbers; write a plain number, or leave the "
        "cell empty"
    )


def column(cells: Array, style: Style, label: str) -> Array:
    """Floats, dates or text, from what pandas could not take as numbers."""
    import pandas as pd

    texts = [str(cell).strip() for cell in cells]
    refuse_thousands(texts, label)
    values = [np.nan if text.lower() in _MISSING else style.number(text) for text in texts]
    if None not in values:
        return np.array(values)
    if re.fullmatch(_DATE, texts[0]):
        with suppress(ValueError):
            dates = pd.to_datetime(texts, format="ISO8601", utc=True).tz_localize(None)
            return np.asarray(dates)
    if (
        sum(bool(re.fullmatch(r"[-+(]?\d[\d.,' ]*[-)%]?|" + NUMBER, t)) for t in texts)
        > len(texts) / 2
    ):
        raise stray_refusal(texts[values.index(None)], label)
    return np.array(texts)


def without_unit(heading: str) -> tuple[str, str]:
    """ "x (mm)", "x / mm" and "x_mm" are ("x", "mm")."""
    found = _BRACKETS.search(heading) or re.search(
        r"\s*/\s*(\S+)$|(?:_|\s+in\s+|\s+)([mnuµμ]?s|sec|seconds|min|days?|[cmknuµμ]?m|px)$",
        heading,
    )
    if not found or not heading[: found.start()].strip():
        return heading.strip(), ""
    return heading[: found.start()].strip(), found[found.lastindex or 0]
