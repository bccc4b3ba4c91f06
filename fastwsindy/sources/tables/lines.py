"""The lines of a text, a batch at a time, however it is encoded. The first bytes tell how."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

_BATCH = 2**19  # characters
_PLAIN = {0x2212: "-", 0xFEFF: None, 0x1A: None}
Line = tuple[int, str]  # its number in the file, and its text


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


def _tidied(text: str) -> str:
    """Bytes that are not UTF-8 are taken as Windows would write them."""
    if text.isascii():
        return text.replace("\x1a", "")
    strays = re.compile("[\udc80-\udcff]")
    text = strays.sub(lambda c: bytes([ord(c[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def batches(path: Path, encoding: str) -> Iterator[list[Line]]:
    """Without the lines that are blank."""
    errors, first = "surrogateescape" if "8" in encoding else "replace", 1
    with path.open(encoding=encoding, errors=errors) as file:
        while text := file.read(_BATCH) + file.readline():
            lines = _tidied(text).removesuffix("\n").split("\n")
            yield [(n, line) for n, line in enumerate(lines, first) if line.strip(' \t,;"')]
            first += len(lines)
