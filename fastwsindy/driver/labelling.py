"""Sources as a lazy xarray Dataset. Its values come from the reader that feeds a run."""

import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from ..errors import InputError
from ..runtime.arrays import Array
from ..settings import Settings, flag
from ..sources.reading.field import Field
from ..sources.reading.source import Source
from ..weakform.specification import grid_of


class _LazyField(BackendArray):
    """One field of each run, as [run, time, space...]."""

    def __init__(self, runs: Sequence[Field], shape: tuple[int, ...]) -> None:
        self._runs, self.shape = runs, (len(runs), *shape)
        self._token = uuid.uuid4().hex  # Dask names its chunks by this
        corner = (slice(0, 1),) * len(shape)
        # Whether integers become floats depends on whether any is missing, so all become floats.
        self.dtype = np.result_type(runs[0].read(corner), np.float32).newbyteorder("=")

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        """`key` has an index or a rising slice for each axis."""
        which, *box = (part if isinstance(part, slice) else slice(part, part + 1) for part in key)
        counts = (
            len(range(size)[part]) for size, part in zip(self.shape, (which, *box), strict=True)
        )
        values = np.empty(tuple(counts), self.dtype)
        for run, field in enumerate(self._runs[which] if values.size else ()):
            values[run] = field.read(tuple(box))
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]

    def __deepcopy__(self, memo: Any) -> "_LazyField":
        """It never changes, and its open files could not be copied."""
        return self

    def __dask_tokenize__(self) -> str:
        return self._token


def _common_times(sources: Sequence[Source]) -> Array:
    first = sources[0].times()
    for number, source in enumerate(sources):
        times, slack = source.times(), 1e-3 * source.spacings[0].step
        if times.shape != first.shape or not np.allclose(times, first, rtol=0, atol=slack):
            raise InputError(
                f"runs 0 and {number} have different times, so they do not fit in one Dataset; "
                f"open each on its own, or choose one with {flag('select')} run=0:1"
            )
    return first


def labelled(sources: Sequence[Source], names: Sequence[str], settings: Settings) -> xarray.Dataset:
    """`names` are those of the first source's fields in terms."""
    first, times = sources[0], _common_times(sources)
    dims = ("time", *settings.axes)
    places = (times, *grid_of(settings, first.shape[1:], settings.axes).points)
    coordinates = {
        dim: (dim, values, {"units": spacing.unit} if spacing.unit else {})
        for dim, values, spacing in zip(dims, places, first.spacings, strict=True)
    }
    arrays = {}
    for name, stored_name in zip(names, first.fields, strict=True):
        # Runs with one field each may call it what they like.
        fields = [run.fields.get(stored_name) or next(iter(run.fields.values())) for run in sources]
        lazy = indexing.LazilyIndexedArray(_LazyField(fields, first.shape))
        units = fields[0].variable.attrs.get("units")
        attributes = {"units": units} if isinstance(units, str) else {}
        arrays[name] = xarray.Variable(("run", *dims), lazy, attributes)
    for name in first.inputs:
        values = [[run.inputs_at(i)[name] for i in range(len(times))] for run in sources]
        arrays[name] = xarray.Variable(("run", "time"), values)
    about: dict[str, Any] = {"source": str(first)}
    if settings.lhs:  # so that `identify` gives a steady field no equation here either
        about["lhs"] = list(settings.lhs)
    dataset = xarray.Dataset(arrays, coordinates, about)
    return dataset if len(sources) > 1 else dataset.isel(run=0)
