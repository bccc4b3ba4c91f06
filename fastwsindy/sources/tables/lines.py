"""The lines of a text, a batch at a time."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

_BATCH = 2**19  # characters
# A minus sign, a byte-order mark, and DOS's end of file.
_PLAIN = {0x2212: "-", 0xFEFF: None, 0x1A: None}
# A table has too few letters to tell legacy code pages apart by: given all of them, the library
# takes Windows's "µm" for Chinese. So it chooses among Unicode's encodings and the Western ones.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
Line = tuple[int, str]  # its number in the file, and its text


def encoding_of(path: Path) -> str | None:
    """A file's encoding; None if it is no text. Words in a wrong code page only garble a name, so
    any are accepted."""
    from charset_normalizer import from_bytes

    with path.open("rb") as file:
        sample = file.read(_BATCH).rstrip(bytes(range(128, 256)))  # not to end within a letter
    best = from_bytes(
        sample, threshold=100, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    # Any bytes are text in some encoding. A table is mostly ASCII, and has no control codes.
    text = str(best or "")
    is_text = 2 * len(text.encode("ascii", "ignore")) > len(text) and not _CONTROL.search(text)
    return best.encoding if best and is_text else None


def _tidied(text: str) -> str:
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def batches(path: Path, encoding: str) -> Iterator[list[Line]]:
    """Yield the file's numbered lines in batches, without those that are blank."""
    first = 1
    with path.open(encoding=encoding, errors="replace") as file:
        while text := file.read(_BATCH) + file.readline():
            lines = _tidied(text).removesuffix("\n").split("\n")
            yield [(n, line) for n, line in enumerate(lines, first) if line.strip(' \t,;|"')]
            first += len(lines)
