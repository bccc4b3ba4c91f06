"""From the user's data and arguments to a source for each run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import InputError
from ..findings import Hint
from ..settings import flag
from ..sources.joining.files import list_files
from ..sources.layout.request import Request
from ..sources.reading.opening import as_paths, open_sources
from ..sources.reading.source import Source
from ..terms.library import as_library

_MOST_LIKELY_RUNS = 40  # a longer list is surely of snapshots


def _listed(names: str | Sequence[str] | None) -> Sequence[str]:
    if isinstance(names, Mapping):
        raise InputError(
            f"{names!r} is a dict where a name or a list of names is needed; pass that"
        )
    return [names] if isinstance(names, str) else () if names is None else list(map(str, names))


def request_for(
    variables: Any, time_axis: Any, run_axis: Any, select: Any, settings: Mapping[str, Any]
) -> Request:
    """From the arguments of `identify`."""
    lhs, library = _listed(settings.get("lhs")), settings.get("library")
    return Request(
        _listed(variables),
        time_axis,
        settings.get("dx"),
        settings.get("dt"),
        select,
        lhs or (list(library) if isinstance(library, Mapping) else ()),
        _listed(settings.get("axes")),
        terms=as_library(library).spelt_out,
        run_axis=run_axis,
        periodic=settings.get("periodic"),
    )


@contextmanager
def hinting(hint: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not hint:
            raise
        raise InputError(f"{error}{hint}") from None


def open_runs(data: Any, request: Request, runs: bool, stack: ExitStack) -> list[Source]:
    """A source for each run, which `stack` will close; none if the runs are iterables."""
    sources = []
    for number, item in enumerate(data if runs else [data]):
        with hinting(f" (in run {number})" if runs else ""):
            found = open_sources(item, request)
        if found:
            stack.enter_context(found[0].catalog.resources)
        elif not isinstance(item, Iterable):
            raise InputError(
                f"cannot read {type(item).__name__}; pass a path, an array or an iterable"
            )
        elif (
            request.variables
            or request.select
            or request.time_axis not in (None, 0)
            or request.run_axis is not None
        ):
            raise InputError(
                "variables, time_axis, run_axis and select apply to files and arrays, not iterables"
            )
        sources.append(found)
    if any(sources) and not all(sources):
        raise InputError("give all runs as files or arrays, or all as iterables of snapshots")
    return [source for found in sources for source in found]


def listed_runs(data: Any) -> list[Any]:
    """A pattern stands for the files that it matches."""
    if not (paths := as_paths(data)) and not isinstance(data, list | tuple):
        raise InputError(
            f"{flag('runs')} needs a list of runs; for an axis of them, {flag('run_axis')}"
        )
    if not data:
        raise InputError("the list of runs is empty")
    matches = ([path] if path.exists() else list_files(path) or [path] for path in paths)
    return [path for found in matches for path in found] or list(data)


def hint_at_runs(data: Any) -> Hint | None:
    """For a list whose items have the axes to be runs, and not just snapshots."""
    if not isinstance(data, list | tuple) or not 1 < len(data) <= _MOST_LIKELY_RUNS:
        return None
    items = data[0].values() if isinstance(data[0], Mapping) else data[:1]
    are_runs = as_paths(data) or any(getattr(item, "ndim", 0) >= 2 for item in items)
    return Hint.RUNS if are_runs else None
