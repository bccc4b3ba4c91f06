"""A record as `identify` reads it, for the user to look at."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

from .driver.labelling import Record, labelled
from .driver.naming import field_names, settings_for
from .driver.opening import listed_runs, open_runs, request_for
from .driver.runs_feed import check_alike
from .errors import InputError, warn_of
from .findings import in_order
from .sources.layout.request import Request
from .sources.reading.opening import as_paths
from .sources.reading.origins import input_files
from .sources.reading.source import Source
from .sources.reading.unwritten import check_ending

if TYPE_CHECKING:
    import xarray


def _opened(
    data: Any, request: Request, runs: bool, settings: Mapping[str, Any], stack: ExitStack
) -> list[Source]:
    sources = open_runs(listed_runs(data) if runs else data, request, runs, stack)
    if not sources:
        raise InputError(
            "an iterable can be read only once, in order, so it cannot be opened; pass it to "
            "identify, or stack its snapshots with numpy.array"
        )
    chosen = settings_for(sources, settings)
    for number, source in enumerate(sources):
        check_alike(sources[0], source, number, chosen.is_uneven)
        check_ending(source, chosen.lhs or ())
    return sources


def open_dataset(
    data: Any,
    *,
    variables: str | Sequence[str] | None = None,
    time_axis: int | str | None = None,
    select: Mapping[str, slice] | None = None,
    runs: bool = False,
    run_axis: int | str | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Open a record just as `identify` would, with the same refusals and warnings about it.

    Args:
        data, and the rest: as for `identify`, except that an iterable cannot be opened. Of the
            settings, those that change what is read are `dx`, `dt`, `axes`, `origin`, `periodic`,
            and `lhs` and `library`, which may name arrays.

    Returns:
        A lazy Dataset. Each field lies over ("time", *axes), in ascending order and under the name
        that it has in terms, with NaN where it is missing. A steady field is repeated at every
        time, and an input lies over "time" alone. The coordinates are the numbers that the
        equations are in, so dates have become seconds. Several runs at the same times lie along a
        first dimension, "run". The attribute `source` is the line that `identify` prints first.
        Close it, or use it in a `with`, to close its files.

    Raises:
        InputError: if `identify` would refuse the data.
    """
    request = request_for(variables, time_axis, run_axis, select, settings)
    record = Record(partial(_opened, data, request, runs, settings))
    with ExitStack() as on_failure:
        on_failure.callback(record.close)
        sources = record.sources()
        chosen = settings_for(sources, settings)
        dataset = labelled(record, field_names(sources[0], chosen), chosen)
        warn_of(in_order(doubt for source in sources for doubt in source.doubts))
        on_failure.pop_all()
    paths = [path.absolute() for path in as_paths(data)]  # wherever it is opened again from
    if paths:
        record.opener = partial(_opened, paths, request, runs, settings)
    files = input_files(data)
    for holder in dataset, *dataset.data_vars.values():
        holder.encoding["sources"] = files
    dataset.set_close(record.close)
    return dataset
