"""The checkpoint file: a .npz of plain arrays and one JSON header that refers to them.

The header is what `runtime.serialise` makes of a stream (`state`), or of a run's final evidence
(`refit`). Its keys are the format, and a test fails if one changes. An older format is rewritten,
step by step, as the present one.
"""

import json
import os
import zipfile
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..runtime.files import replacing
from . import format_1, format_2, format_3
from .pinned import PinnedFile

FORMAT = 4
_UPGRADES = {1: format_1.upgrade, 2: format_2.upgrade, 3: format_3.upgrade}
Stored = Path | PinnedFile | bytes


def check_format(stored: Any, supported: int, path: Path | str) -> None:
    if stored != supported:
        raise InputError(
            f"{path} has format {stored!r}, and this version of fastwsindy reads up to format "
            f"{supported}; upgrade fastwsindy"
        )


def _write(file: IO[bytes], state: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {}

    def refer(array: Array) -> dict[str, str]:
        arrays[name := f"array{len(arrays)}"] = array
        return {"$array": name}

    header = json.dumps({"fastwsindy_checkpoint": FORMAT, **state}, default=refer)
    np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def write_checkpoint(path: Path, state: dict[str, Any]) -> None:
    """Replace the file in one step, so that it is always whole."""
    with replacing(path) as draft, draft.open("wb") as file:
        _write(file, state)
        file.flush()
        os.fsync(file.fileno())


def as_bytes(state: dict[str, Any]) -> bytes:
    """What the file would hold."""
    _write(buffer := BytesIO(), state)
    return buffer.getvalue()


def _opened(source: Stored) -> IO[bytes]:
    if isinstance(source, bytes):
        return BytesIO(source)
    if isinstance(source, PinnedFile):
        return source.open()
    if not source.is_file():
        raise InputError(f"there is no checkpoint file at {source}; check the path")
    return source.open("rb")


def _read(source: Stored, whole: bool) -> dict[str, Any]:
    file = _opened(source)
    try:
        with file, np.load(file, allow_pickle=False) as arrays:
            state: dict[str, Any] = json.loads(
                arrays["header"].tobytes(),
                object_hook=lambda d: arrays[d["$array"]] if whole and "$array" in d else d,
            )
        if "fastwsindy_checkpoint" not in state:
            raise KeyError("no version")
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{_named(source)} is damaged or is not a fastwsindy checkpoint; use a file that "
            "save() wrote"
        ) from error
    return state


def _named(source: Stored) -> Path | str:
    if isinstance(source, bytes):
        return "the pickled model"
    return source.path if isinstance(source, PinnedFile) else source


def read_header(source: Stored) -> dict[str, Any]:
    """A checkpoint of any format, without its arrays."""
    return _read(source, whole=False)


def read_checkpoint(source: Stored) -> dict[str, Any]:
    state = _read(source, whole=True)
    version = state["fastwsindy_checkpoint"]
    while isinstance(version, int) and version in _UPGRADES:
        state, version = _UPGRADES[version](state), version + 1
    check_format(version, FORMAT, _named(source))
    return state
