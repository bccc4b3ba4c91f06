"""A whole run: from a source to a result."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from .errors import IdentificationWarning, InputError
from .runs.estimate import Estimate
from .runs.history import as_dataset
from .runs.result import Result
from .session import Session
from .settings import Settings
from .sources.opening import open_source
from .sources.reader import Reader
from .sources.source import Request, Source
from .sources.unwritten import check_ending


def _snapshots(source: Source) -> Iterator[tuple[Any, float | None]]:
    reader, index = Reader(source, (slice(None),) * len(source.axes), 2**29), 0
    for block in reader.blocks(0, source.shape[0]):
        for arrays in zip(*block.values(), strict=True):
            yield dict(zip(block, arrays, strict=True)), source.time_of(index)
            index += 1


def identify(
    data: Any,
    *,
    variables: str | Sequence[str] | None = None,
    time_axis: int | str | None = None,
    select: Mapping[str, slice] | None = None,
    callback: Callable[[Estimate], object] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Identify the equations behind `data`."""
    lhs = settings.get("lhs")
    request = Request(
        [variables] if isinstance(variables, str) else variables, time_axis, settings.get("dx"),
        settings.get("dt"), select, [lhs] if isinstance(lhs, str) else lhs or (),
    )  # fmt: skip
    source = open_source(data, request)
    snapshots: Iterable[tuple[Any, float | None]]
    if source:
        for field in source.fields.values():
            check_ending(field, source.middle())
        clock, *space = source.spacings
        settings |= {"dt": clock.step, "dx": [s.step for s in space]}
        settings = {"axes": source.axes, "origin": [s.origin for s in space]} | settings
        snapshots = _snapshots(source)
    elif isinstance(data, Iterable):
        snapshots = ((snapshot, None) for snapshot in data)
    else:
        raise InputError(f"cannot read {type(data).__name__}; pass a path, an array or an iterable")
    session, estimates = Session(Settings.from_keywords(settings)), []
    for snapshot, time in snapshots:
        estimates += session.take(snapshot, time)
    estimates += session.finish()
    for message in estimates[-1].warnings:
        warnings.warn(message, IdentificationWarning, stacklevel=2)
    return Result(estimates[-1], str(source), lambda: as_dataset(estimates, estimates[-1]._context))
