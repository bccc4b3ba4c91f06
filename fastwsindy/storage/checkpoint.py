"""The checkpoint file: a .npz of plain arrays and one JSON header that refers to them.

The header is `Identifier.record()`. Each part of a model writes its own share of that under keys
that it spells out, and derives all else when it is restored. Those keys are the format: attributes
may be renamed freely, and a test fails if a key changes. An older format is rewritten, step by
step, as the present one.
"""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..runtime.files import replacing
from . import format_1, format_2

FORMAT = 3
_UPGRADES = {1: format_1.upgrade, 2: format_2.upgrade}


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
    version = state["fastwsindy_checkpoint"]
    while isinstance(version, int) and version in _UPGRADES:
        state, version = _UPGRADES[version](state), version + 1
    check_format(version, FORMAT, path)
    return state
