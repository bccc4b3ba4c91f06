"""From whatever the user passed to a `Source`."""

from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...findings import Cause
from ...runtime.files import is_url, local_path
from ..catalog import interpreting
from ..formats.amrex import FINEST_LEVEL
from ..formats.objects import open_object
from ..joining.folders import open_paths, unpacked
from ..layout.components import split_components
from ..layout.request import Request
from ..layout.runs import selected_runs, split_runs
from .source import Source


def as_paths(data: Any) -> list[Path]:
    """The paths that `data` names; none if it is not a path or a list of them."""
    items = data if isinstance(data, list | tuple) else [data]
    paths = list(takewhile(bool, map(local_path, items)))
    return [path for path in paths if path] if len(paths) == len(items) else []


def open_sources(data: Any, request: Request) -> list[Source]:
    """A source for each run in `data`. They share their resources.

    There is none for an iterable of snapshots, which has no more to say about itself.
    """
    if paths := as_paths(data):
        catalogs = open_paths(paths, request)
    elif opened := open_object(data):
        catalogs = unpacked(opened, request)
    elif isinstance(data, list | tuple) and any(map(is_url, data)):
        raise InputError(
            "several URLs are not joined into one record; open them with xarray.open_mfdataset and "
            "pass that, or give runs (--runs) if each is a run"
        )
    else:
        return []
    if catalogs[0].geometry and not request.geometry:
        doubt = Cause.CURVED_COORDINATES.finding(
            None, catalogs[0].label, system=catalogs[0].geometry
        )
        catalogs = [replace(catalog, doubts=(*catalog.doubts, doubt)) for catalog in catalogs]
    try:
        with interpreting(catalogs[0].label):
            runs = [
                run
                for catalog in catalogs
                for run in split_runs(split_components(catalog, request), request)
            ]
        if FINEST_LEVEL in runs[0].attrs:  # it has been chosen on opening
            rest = {k: v for k, v in (request.select or {}).items() if k != "level"}
            request = replace(request, select=rest)
        runs, request = selected_runs(runs, request)
        sources = [Source(runs[0], request)]
        request = replace(request, repeated=sources[0].repeated)
        return sources + [Source(run, request) for run in runs[1:]]
    except BaseException:
        catalogs[0].resources.close()
        raise
