"""From the user's data and arguments to a source for each run, and a feed of their snapshots."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from ..accumulate.accumulator import Start
from ..accumulate.step import evidence_accumulator
from ..errors import InputError
from ..findings import Hint
from ..runtime.group import DIFFERENT_RUNS, Group
from ..settings import Settings, flag
from ..sources.joining.files import list_files
from ..sources.layout.request import Request
from ..sources.reading.following import Tail
from ..sources.reading.opening import as_paths, open_sources
from ..sources.reading.shelving import RunShelf
from ..sources.reading.source import Source
from ..streaming.stream import Stream
from ..terms.library import as_library
from ..weakform.specification import ENDLESS, Purpose
from .agreement import check_agreement, data_marks
from .feeds import Feed, FollowFeed, SourceFeed
from .iterable_feed import IterableFeed
from .naming import field_names, settings_for
from .read_sizes import extent_of
from .runs_feed import RunsFeed

_MOST_OPEN_RUNS = 8  # each of which may hold several files
_MOST_LIKELY_RUNS = 40  # a longer list is surely of snapshots


def _listed(names: str | Sequence[str] | None) -> Sequence[str]:
    if isinstance(names, Mapping):
        raise InputError(
            f"{names!r} is a dict where a name or a list of names is needed; pass that"
        )
    if names is None:
        return ()
    return [names] if isinstance(names, str) else list(map(str, names))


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
        geometry=settings.get("geometry"),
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
    items = data if runs else [data]
    sources = []
    shelf = RunShelf()
    stack.callback(shelf.close)
    for number, item in enumerate(items):
        with hinting(f" (in run {number})" if runs else ""):
            opened = open_sources(item, request)
        if opened and len(items) > _MOST_OPEN_RUNS and as_paths(item):
            shelf.put_away(opened, partial(open_sources, item, request))
        elif opened:
            stack.enter_context(opened[0].catalog.resources)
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
        sources.append(opened)
    if any(sources) and not all(sources):
        raise InputError("give all runs as files or arrays, or all as iterables of snapshots")
    return [source for opened in sources for source in opened]


def listed_runs(data: Any) -> list[Any]:
    """A pattern stands for the files that it matches."""
    paths = as_paths(data)
    if not paths and not isinstance(data, list | tuple):
        raise InputError(
            f"{flag('runs')} needs a list of runs; for an axis of them, {flag('run_axis')}"
        )
    if not data:
        raise InputError("the list of runs is empty")
    matches: list[Any] = []
    for path in paths:
        files = [] if path.exists() else list_files(path)
        matches += files or [path]
    return matches or list(data)


def hint_at_runs(data: Any) -> Hint | None:
    """For a list whose items have the axes to be runs, and not just snapshots."""
    if not isinstance(data, list | tuple) or not 1 < len(data) <= _MOST_LIKELY_RUNS:
        return None
    items = data[0].values() if isinstance(data[0], Mapping) else data[:1]
    are_runs = as_paths(data) or any(getattr(item, "ndim", 0) >= 2 for item in items)
    return Hint.RUNS if are_runs else None


class Opening(NamedTuple):
    """The arguments of `identify` that say how the data are to be read."""

    variables: Any
    time_axis: Any
    run_axis: Any
    select: Any
    runs: bool
    settings: dict[str, Any]


def _check_following(data: Any, how: Opening, group: Group) -> None:
    if how.runs or how.run_axis is not None:
        raise InputError(f"{flag('follow')} takes one run; leave out {flag('runs')} and its axis")
    if group.comm or how.settings.get("max_memory") or not as_paths(data):
        raise InputError(
            f"{flag('follow')} needs a path, and reads whole snapshots in one process: leave out "
            f"MPI and {flag('max_memory')}"
        )
    Settings.from_keywords(how.settings | {"dx": 1, "dt": 1})  # a slip should not wait for the data


def _feed(sources: list[Source], tail: Tail | None, stream: Stream) -> Feed:
    names = field_names(sources[0], stream.settings)
    if tail:
        return FollowFeed(tail, sources[0], names, stream)
    if len(sources) > 1:
        return RunsFeed(sources, names, stream)
    return SourceFeed(sources[0], names, stream)


def open_data(
    data: Any,
    how: Opening,
    group: Group,
    stack: ExitStack,
    idle_timeout: float | None = None,
    storing: Mapping[str, Any] | None = None,
    start: Start = evidence_accumulator,
    purpose: Purpose = Purpose.EQUATIONS,
) -> tuple[Stream, Feed, Source | None]:
    """A new stream, its feed, and the first source unless the data are iterables. Collective.

    With an `idle_timeout` the data are followed as they grow. `storing` are the arguments about a
    run store. `start` and `purpose` are the stream's. Until `stack` closes, an error gets any
    hint that the data suggest. Closing it ends the stream's threads, and closes the files.
    """
    runs, settings = how.runs, how.settings
    with group.together(DIFFERENT_RUNS):
        request = request_for(how.variables, how.time_axis, how.run_axis, how.select, settings)
        if idle_timeout is not None:
            _check_following(data, how, group)
        data = listed_runs(data) if runs else data
    tail = None if idle_timeout is None else Tail(data, request, idle_timeout)
    hint = None if runs else hint_at_runs(data)
    stack.enter_context(hinting(f". {hint}" if hint else ""))
    with group.together(DIFFERENT_RUNS):
        sources = [tail.first()] if tail else open_runs(data, request, runs, stack)
        source = sources[0] if sources else None
        chosen = settings_for(sources, settings) if source else Settings.from_keywords(settings)
        marks = [data_marks(run) for run in sources] if group.comm else None
    if group.comm:  # these decide which collective calls a rank makes
        given = {"data": (marks, source and source.shape), **chosen.decisive(), **(storing or {})}
        check_agreement(group, given | {"max_memory": chosen.max_memory, "read": str(source)})
    extent = (
        extent_of(sources, chosen.max_memory, group.share.memory)
        if source and not tail
        else ENDLESS
    )
    if purpose is Purpose.ROWS:
        chosen.refuse_maps("weak_system")
    stream = Stream(chosen, group, extent=extent, start=start, purpose=purpose)
    stack.callback(stream.team.close)  # before the files close, since its reader uses them
    if not source:
        remember = bool(storing and storing["out"])
        return stream, IterableFeed(data if runs else [data], remember), None
    with group.together(DIFFERENT_RUNS):
        return stream, _feed(sources, tail, stream), source
