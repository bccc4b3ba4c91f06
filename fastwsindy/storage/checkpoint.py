"""The checkpoint file: a .npz of plain arrays and one JSON header that refers to them."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..runtime.files import replacing
from . import format_1

FORMAT = 2


def check_format(found: Any, supported: int, path: Path) -> None:
    if found != supported:
        raise InputError(
            f"{path} has format {found!r}, and this version of fastwsindy reads up to format "
            f"{supported}; upgrade fastwsindy"
        )


def write_checkpoint(path: Path, state: dict[str, Any]) -> None:
    """Replace the file in one step, so that it is always whole."""
    arrays: dict[str, Any] = {}

    def refer(array: Array) -> dict[str, str]:
        arrays[name := f"array{len(arrays)}"] = array
        return {"$array": name}

    header = json.dumps({"fastwsindy_checkpoint": FORMAT, **state}, default=refer)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
        file.flush()
        os.fsync(file.fileno())


def _read(path: Path, whole: bool) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint file at {path}; check the path")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            state: dict[str, Any] = json.loads(
                arrays["header"].tobytes(),
                object_hook=lambda d: arrays[d["$array"]] if whole and "$array" in d else d,
            )
        if "fastwsindy_checkpoint" not in state:
            raise KeyError("no version")
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged or is not a fastwsindy checkpoint; use a file that save() wrote"
        ) from error
    return state


def read_header(path: Path) -> dict[str, Any]:
    """A checkpoint of any format, without its arrays."""
    return _read(path, whole=False)


def read_checkpoint(path: Path) -> dict[str, Any]:
    state = _read(path, whole=True)
    if state["fastwsindy_checkpoint"] == 1:
        return format_1.upgrade(state)
    check_format(state["fastwsindy_checkpoint"], FORMAT, path)
    return state
