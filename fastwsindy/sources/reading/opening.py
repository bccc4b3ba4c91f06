"""From whatever the user passed to a `Source`."""

import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..catalog import Catalog, reading
from ..formats.detection import is_zarr, open_file
from ..formats.objects import open_object
from ..layout.request import Request
from ..layout.runs import split_runs
from .series import list_files, natural_order, open_series
from .source import Source


def as_paths(data: Any) -> list[Path]:
    """The paths that `data` names; none if it is not a path or a list of them."""
    items = data if isinstance(data, list | tuple) else [data]
    named = all(isinstance(item, str | os.PathLike) for item in items)
    return [Path(os.path.expanduser(item)) for item in items] if named else []


def is_series(path: Path) -> bool:
    return not (path.is_file() or is_zarr(path))


def _open_paths(paths: list[Path], request: Request) -> tuple[Catalog, bool]:
    """The catalog, and whether it is a series of files."""
    if len(paths) == 1 and not is_series(paths[0]):
        return open_file(paths[0], request.growing), False
    label = str(paths[0]) if len(paths) == 1 else f"{len(paths)} files"
    files = list_files(paths[0]) if len(paths) == 1 else natural_order(paths)
    if request.skip_newest:
        files = files[:-1]
    if not files and paths[0].is_dir():
        raise InputError(
            f"{label} is a folder, but not a zarr store, and holds no data files; pass a file, a "
            "store, or a pattern such as 'run/step_*.npy'"
        )
    for path in files or paths:
        if not (files and path.exists()):
            raise InputError(f"{path} does not exist; check the path")
    if len(files) == 1 and not paths[0].is_dir():
        return open_file(files[0], request.growing), False
    return open_series(files, label), True


def open_sources(data: Any, request: Request, run_axis: int | str | None) -> list[Source]:
    """One for each run along `run_axis`, or just one. They share their resources.

    There is none for an iterable of snapshots, which has no more to say about itself.
    """
    if paths := as_paths(data):
        catalog, series = _open_paths(paths, request)
        request = replace(request, time_axis=0) if series else request
    elif found := open_object(data):
        catalog = found
    else:
        return []
    try:
        with reading(catalog.label) if run_axis is not None else nullcontext():
            runs = [catalog] if run_axis is None else split_runs(catalog, request, run_axis)
        return [Source(run, request) for run in runs]
    except BaseException:
        catalog.resources.close()
        raise


def open_source(data: Any, request: Request) -> Source | None:
    return next(iter(open_sources(data, request, None)), None)
