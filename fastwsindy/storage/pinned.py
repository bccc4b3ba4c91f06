"""Files as they were at one moment, so that a `Result` keeps to its own run.

A store may be resumed or overwritten while a result that was read from it is still in use. The
result holds the newest few megabytes in memory, which is all of most runs. The rest it reads when
asked, and only from the very files that it saw.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import IO

from ..errors import InputError

HELD_BYTES = 2**23


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    """Every file of a store is replaced whole and never changed, so this tells it from the next."""
    return status.st_ino, status.st_mtime_ns, status.st_size


class PinnedFile:
    """Its content is held in memory if it has no more than `room` bytes."""

    def __init__(self, path: Path, room: float) -> None:
        self.path = path.absolute()
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            self._identity, self.size = _identity(status), status.st_size
            self._content = file.read() if self.size <= room else None

    def open(self) -> IO[bytes]:
        if self._content is not None:
            return BytesIO(self._content)
        with suppress(FileNotFoundError):
            file = self.path.open("rb")
            if _identity(os.fstat(file.fileno())) == self._identity:
                return file
            file.close()
        raise InputError(
            f"{self.path} is no longer that of this result: its store was moved, resumed or "
            "overwritten. Open the store again, and give each run that you keep its own out"
        )


def _pinned(path: Path, room: float) -> PinnedFile | None:
    """None if there is no such file."""
    try:
        return PinnedFile(path, room)
    except (FileNotFoundError, NotADirectoryError):
        return None


def pin_all(folder: Path, always: Iterable[Path], if_room: Iterable[Path]) -> dict[str, PinnedFile]:
    """By their names within `folder`. The first are `always` held, and the others in their order
    until `HELD_BYTES` are spent."""
    files = list(filter(None, (_pinned(path, float("inf")) for path in always)))
    room = HELD_BYTES
    for path in if_room:
        file = _pinned(path, room)
        if file:
            files.append(file)
            room -= file.size
    return {file.path.relative_to(folder.absolute()).as_posix(): file for file in files}
