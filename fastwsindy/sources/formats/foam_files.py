"""OpenFOAM's files: a header, and then entries whose lists are text or binary.

A file may be compressed, as NAME.gz. Its header `FoamFile { ... }` gives the `class`, the `format`
and, for binary, the `arch`: the byte order, and the bits in a label and in a scalar. A list is
`N(items)`, or `N{item}` if all are the same. In binary, the items' bytes lie between the brackets.

Of a field only the `internalField` is parsed. So the conditions at its boundaries may hold any
directive, macro or code.
"""

import gzip
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ..limits import check_bytes

_HEAD_BYTES = 2**16  # of a field's file, which are read to tell its class
_PART_BYTES = 2**22  # of a list of faces, which are parsed at a time
_COMMENT = rb"//[^\n]*|/\*.*?\*/"
_GAP = rb"(?:\s|" + _COMMENT + rb")*+"
_HEADER = re.compile(_GAP + rb"FoamFile" + _GAP + rb"\{(.*?)\}", re.DOTALL)
_LIST = re.compile(_GAP + rb"(\d+)" + _GAP + rb"([({]?)", re.DOTALL)
_INTERNAL = re.compile(_COMMENT + rb"|(?<![\w$:.{])internalField\s+", re.DOTALL)
_NONUNIFORM = re.compile(rb"nonuniform\s+(?:List<\w+>)?")
_UNIFORM = re.compile(rb"uniform\s*\(?([-+.\deE\s]+)\)?\s*;")


def stored_as(path: Path) -> Path | None:
    """The file itself, or its compressed form, or None. OpenFOAM too tries them in that order."""
    return next((file for file in (path, Path(f"{path}.gz")) if file.is_file()), None)


def _content(path: Path, size: int = -1) -> bytes:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        if size < 0:
            check_bytes(path.stat().st_size, "a file, which must be read whole,")
        return file.read(size)


class Header(NamedTuple):
    """`label` and `scalar` are the types of binary items, or None in text."""

    kind: str
    label: np.dtype | None
    scalar: np.dtype | None
    end: int

    @classmethod
    def of(cls, content: bytes) -> "Header | None":
        header = _HEADER.match(content)
        if not header:
            return None
        text = re.sub(_COMMENT, b"", header[1], flags=re.DOTALL).decode(errors="replace")
        entries = dict(re.findall(r"""(\w+)\s+("[^"]*"|[^;]*);""", text))
        kind = entries.get("class", "").strip()
        arch = entries.get("arch", "")
        if entries.get("format", "").strip() != "binary":
            return cls(kind, None, None, header.end())
        bits = {"label": "32", "scalar": "64"} | dict(re.findall(r"(\w+)=(\d+)", arch))
        order = ">" if "MSB" in arch else "<"
        label, scalar = (int(bits[name]) // 8 for name in ("label", "scalar"))
        return cls(kind, np.dtype(f"{order}i{label}"), np.dtype(f"{order}f{scalar}"), header.end())


def _internal_field(content: bytes, start: int) -> int | None:
    """Where the value of that entry begins. The word may also be in a comment, or a macro."""
    entries = (match for match in _INTERNAL.finditer(content, start) if match[0][:1] != b"/")
    return next((match.end() for match in entries), None)


def field_class(path: Path) -> tuple[str, bool]:
    """A file's class, or ""; and whether its values are plain numbers. Those of a start that was
    written by hand may need OpenFOAM itself: a macro, #eval, #codeStream or a referenceLevel."""
    head = _content(path, _HEAD_BYTES)
    header = Header.of(head)
    if not header:
        return "", False
    at = _internal_field(head, header.end)
    if at is None:
        return header.kind, False
    if _NONUNIFORM.match(head, at):
        return header.kind, True
    is_final = _internal_field(head, at) is None and b"referenceLevel" not in head
    return header.kind, bool(_UNIFORM.match(head, at)) and is_final


class FoamFile:
    """One file, read whole. Each of its lists is taken in turn."""

    def __init__(self, path: Path) -> None:
        self._name = Path(*path.parts[-3:])
        self._content = _content(path)
        header = Header.of(self._content)
        if not header:
            raise EOFError(f"{self._name} has no header")
        self.header = header
        self._at = header.end  # the next byte to be parsed

    def _opening(self) -> tuple[int, bytes]:
        """The next list's length and its bracket. An empty one may have none."""
        opening = _LIST.match(self._content, self._at)
        if not opening:
            raise EOFError(f"{self._name} lacks a list")
        self._at = opening.end()
        return int(opening[1]), opening[2]

    def _text_until(self, ending: bytes) -> bytes:
        start = self._at
        self._at = self._content.find(ending, start) + 1
        if not self._at:
            raise self._cut_short()
        return self._content[start : self._at - 1]

    def _nested_text(self) -> bytes:
        """A list whose items have brackets of their own. It is the last thing in its entry."""
        end = self._content.find(b";", self._at)
        start = self._at
        self._at = self._content.rfind(b")", start, None if end < 0 else end)
        return self._content[start : self._at]

    def _cut_short(self) -> EOFError:
        return EOFError(f"a list in {self._name} does not hold the numbers that it claims")

    def _numbers(self, text: bytes, count: int | None) -> Array:
        """The numbers in `text`, of which there must be `count` if that is known."""
        from .number_kernels import parse_numbers

        most = len(text) // 2 + 1
        values = np.empty(min(count or most, most))
        parsed = parse_numbers(np.frombuffer(text, np.uint8), values)
        if parsed < 0 or count not in (None, parsed):
            raise self._cut_short()
        return values[:parsed]

    def _list(self, width: int, binary: np.dtype | None) -> Array:
        """[item, component]."""
        count, bracket = self._opening()
        if bracket == b"{" and not binary:
            return np.broadcast_to(self._numbers(self._text_until(b"}"), width), (count, width))
        if not count:
            self._at += len(bracket)
            return np.zeros((0, width))
        if not binary:
            text = self._text_until(b")") if width == 1 else self._nested_text()
            return self._numbers(text, count * width).reshape(count, width)
        start = self._at
        self._at += count * width * binary.itemsize + 1
        if bracket != b"(" or self._content[self._at - 1 : self._at] != b")":
            raise self._cut_short()
        return np.frombuffer(self._content, binary, count * width, start).reshape(count, width)

    def labels(self) -> Array:
        labels = self._list(1, self.header.label)[:, 0]
        return labels if labels.dtype.kind == "i" else labels.astype(np.int32)

    def scalars(self, width: int) -> Array:
        """[item, component]."""
        return self._list(width, self.header.scalar)

    def faces(self) -> tuple[Array, Array]:
        """Where each face's corners start, with the end of the last; and all corners' points."""
        if self.header.kind == "faceCompactList":
            return self.labels(), self.labels()
        count, _ = self._opening()
        end = self._content.rfind(b")")
        sizes, corners = [], []
        while self._at < end:  # in parts, since the numbers take more room than their labels
            stop = self._content.find(b")", self._at + _PART_BYTES, end) + 1 or end
            # Each face is "4(a b c d)". With -1 for its opening bracket, its size is before that.
            text = self._content[self._at : stop].replace(b"(", b" -1 ")
            self._at = stop
            numbers = self._numbers(text, None).astype(np.int32)
            brackets = np.flatnonzero(numbers == -1)
            sizes.append(numbers[brackets - 1])
            corners.append(np.delete(numbers, np.r_[brackets - 1, brackets]))
        starts = np.cumsum(np.concatenate([[0], *sizes]))
        if starts.size != count + 1 or sum(map(len, corners)) != starts[-1]:
            raise self._cut_short()
        return starts, np.concatenate(corners)

    def internal_field(self, cells: int, width: int) -> Array:
        """[cell, component]."""
        at = _internal_field(self._content, self._at) or 0
        if uniform := _UNIFORM.match(self._content, at):
            return np.broadcast_to(self._numbers(uniform[1], width), (cells, width))
        nonuniform = _NONUNIFORM.match(self._content, at)
        if not nonuniform:
            raise EOFError(f"{self._name} has no internalField")
        self._at = nonuniform.end()
        values = self.scalars(width)
        if len(values) != cells:
            raise EOFError(f"{self._name} has {len(values):,} values for {cells:,} cells")
        return values
