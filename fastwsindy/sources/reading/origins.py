"""Which files lie behind what the user passed as data, so that no output is written over them."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.files import local_path
from ..formats.detection import INDEXES
from ..formats.objects import package_of
from ..joining.files import list_files, read_index
from ..joining.folders import is_series


def _named(data: Any) -> Iterator[Any]:
    """Paths, and what an object says that it was opened from."""
    package = package_of(data)
    if isinstance(data, str | os.PathLike):
        yield local_path(data)
    elif isinstance(data, np.memmap):
        yield data.filename
    elif package == "xarray":
        holders = (data, *getattr(data, "variables", {}).values())
        yield from (local_path(holder.encoding.get("source")) for holder in holders)
        for holder in holders:  # see `open_dataset`
            yield from holder.encoding.get("sources", ())
    elif package == "h5py":
        yield data.file.filename
    elif package == "zarr":
        store = getattr(data, "store", data)
        yield getattr(store, "root", None) or getattr(store, "path", None)
    elif isinstance(data, np.lib.npyio.NpzFile):
        yield data.zip and data.zip.filename
    elif isinstance(data, dict | list | tuple):
        for item in data.values() if isinstance(data, Mapping) else data:
            if not isinstance(item, int | float | complex):
                yield from _named(item)


def named_paths(data: Any) -> list[Path]:
    """The absolute paths that `data` names. A folder or a pattern stands for itself."""
    names = (name for name in _named(data) if isinstance(name, str | os.PathLike))
    return [Path(name).absolute() for name in dict.fromkeys(names)]


def input_files(data: Any) -> list[Path]:
    """The absolute paths of what is read, with folders, patterns and indexes listed."""
    files: list[Path] = []
    for path in named_paths(data):
        with suppress(OSError, InputError):  # whoever reads them says what is wrong
            listed = list_files(path) if is_series(path) else [path]
            files += listed
            for index in (file for file in listed if file.suffix in INDEXES):
                files += read_index(index)[0]
    return files
