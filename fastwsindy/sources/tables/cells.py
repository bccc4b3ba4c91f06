"""From a table's lines to their cells, and from cells to numbers."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..names import letter_of_heading
from ..units import letter_of_unit

# Fortran's exponents may have a D, and have no letter at all where they have three digits.
NUMBER = r"[-+]?(?:\d*\.\d+[-+]\d{3}|(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)"
# What looks like a date or a time of day. Reading them is left to pandas.
CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?|\.\d+)?(?: ?[ap]m)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = (
    rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[-/. ]{_MONTH}[-/., ]+\d\d(?:\d\d)?"
    rf"|{_MONTH} \d\d?,? \d{{4}}|\d{{4}}-\d\d(?=$))"
    rf"(?:(?:T|,? +){CLOCK} ?(?:Z|UTC|GMT)?(?:[-+]\d\d:?(?:\d\d)?)?)?"
)
SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
_MISSING = ("", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", *SHEET_ERRORS)
_BRACKETS = re.compile(r"\s*[\[({]([^\])}]*)[\])}]")
_CELL = re.compile(rf"{NUMBER}|{DATE}|{CLOCK}|[-+]?inf(?:inity)?", re.IGNORECASE)
_EVIDENT_UNIT = re.compile(r"\w?[sm]|px|\w{3,}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
# Between spaces, a name keeps its unit in brackets, and COMSOL's "@ t=0.1".
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?(?: @ \w+=\S+)?|\S+')


def as_float(number: str) -> float:
    """The value of text that matches `NUMBER`."""
    return float(re.sub(r"[dD]|(?<=\d)(?=[-+])", "e", number))


def is_date_or_clock(cell: str) -> bool:
    return bool(re.fullmatch(f"{DATE}|{CLOCK}", cell, re.IGNORECASE))


class Style(NamedTuple):
    separator: str
    mark: str  # the decimal one

    def cells(self, line: str) -> list[str]:
        if self.separator == " ":
            return [cell.strip('"') for cell in _WORD.findall(line)]
        reader = csv.reader([line], delimiter=self.separator, skipinitialspace=True)
        return [cell.strip() for cell in next(reader)]

    def width(self, line: str) -> int:
        """How many cells a line of numbers has. It is quicker than `cells`."""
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
        return as_float(text) if re.fullmatch(NUMBER, text) else None


def style_of(lines: list[str]) -> Style:
    """The style under which most cells of these lines are numbers."""

    def merit(style: Style) -> int:
        counts = (style.counts(style.cells(line)) for line in lines)
        return sum(max(numbers - 2 * others, 0) + (numbers > others) for numbers, others in counts)

    return max((Style(sep, mark) for sep in ",;\t| " for mark in ".,"), key=merit)


def refuse_thousands(cells: Iterable[str], label: str) -> None:
    """Refuse numbers with a separator of thousands. 1,234.5 can only be grouped. So can 1,234, if
    another number has a decimal point."""
    numbers = [
        cell
        for cell in cells
        if (_GROUPED.fullmatch(cell) or re.fullmatch(r"[-+\d.,]+", cell))
        and not is_date_or_clock(cell)
    ]
    marks = {mark for cell in numbers for mark in re.findall(r"(?<=\d)[.,](?=\d)", cell)}
    decimal = {  # the marks that occur in a number which cannot be grouped
        mark
        for mark in marks
        if any(mark in cell and not _GROUPED.fullmatch(cell) for cell in numbers)
    }
    for cell in numbers:
        if grouped := _GROUPED.fullmatch(cell):
            is_plain = re.fullmatch(r"[-+]?\d+[.,]\d+", cell)
            if not is_plain or (len(marks) > 1 and grouped[1] not in decimal):
                raise InputError(
                    f"{label} has {cell!r}; write plain numbers, with no separator of thousands"
                )


def stray_refusal(cell: str, label: str) -> InputError:
    return InputError(
        f"{label} has {cell[:40]!r} in a column of numbers; write a plain number, or leave the "
        "cell empty"
    )


def column(cells: Array, style: Style, label: str) -> Array:
    """Floats or text, from what pandas could not take as numbers. Dates stay text, since only the
    whole column shows how they are to be read."""
    texts = [str(cell).strip() for cell in cells]
    if is_date_or_clock(texts[0]):
        return np.array(texts)
    refuse_thousands(texts, label)
    values = [np.nan if text.lower() in _MISSING else style.number(text) for text in texts]
    if None not in values:
        return np.array(values)
    numeric = sum(bool(re.fullmatch(r"[-+(]?\d[\d.,' ]*[-)%]?|" + NUMBER, t)) for t in texts)
    if numeric > len(texts) / 2:
        raise stray_refusal(texts[values.index(None)], label)
    return np.array(texts)


def without_unit(heading: str) -> tuple[str, str]:
    """A heading's name and unit: "x (mm)", "x / mm" and "x_mm" all give ("x", "mm")."""
    unit = _BRACKETS.search(heading) or re.search(r"\s*/\s*(\S+)$", heading)
    last = None if unit else re.search(r"(?:_|\s+in\s+|\s+)([^\W\d_]+)$", heading)
    if last:
        # Any unit may follow a coordinate. But the h of K_h is no hour, nor the in of T_in an inch.
        name = heading[: last.start()]
        is_evident = letter_of_heading(name) or _EVIDENT_UNIT.fullmatch(last[1])
        unit = last if is_evident and letter_of_unit(last[1]) else None
    if not unit or not heading[: unit.start()].strip():
        return heading.strip(), ""
    return heading[: unit.start()].strip(), unit[1]
