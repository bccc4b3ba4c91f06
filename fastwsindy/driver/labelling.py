"""Sources as a lazy xarray Dataset. Its values come from the reader that feeds a run."""

import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from ..errors import InputError
from ..runtime.arrays import Array
from ..settings import Settings, flag
from ..sources.reading.source import Source
from ..weakform.specification import grid_of

_SAME_TIME = 1e-3  # of a step: runs whose times differ by less share a coordinate


class Record:
    """The sources of a Dataset. Like xarray's own files, they are opened again if they are read
    after they were closed, or in another process."""

    def __init__(self, opener: Callable[[ExitStack], list[Source]]) -> None:
        self.opener = opener
        self._resources, self._lock = ExitStack(), threading.Lock()
        self._sources: list[Source] = []

    def sources(self) -> list[Source]:
        with self._lock, ExitStack() as stack:
            if not self._sources:
                self._sources = self.opener(stack)
                self._resources = stack.pop_all()
            return self._sources

    def close(self) -> None:
        with self._lock, self._resources:
            self._sources = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Record, (self.opener,)

    def __deepcopy__(self, memo: Any) -> "Record":
        return self


class _LazyField(BackendArray):
    """The field that the first run calls `name`, as [run, time, space...]."""

    def __init__(self, record: Record, name: str) -> None:
        self._record, self._name = record, name
        runs = record.sources()
        self.shape = (len(runs), *runs[0].shape)
        self._token = uuid.uuid4().hex  # Dask names its chunks by this
        corner = runs[0].fields[name].read((slice(0, 1),) * len(runs[0].shape))
        # Whether integers become floats depends on whether any is missing, so all become floats.
        self.dtype = np.result_type(corner, np.float32).newbyteorder("=")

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
        sources = self._record.sources()[which] if values.size else []
        for run, source in enumerate(sources):
            if source.shape != self.shape[1:]:
                raise InputError(f"{source.label} has changed since it was opened; open it again")
            # Runs with one field each may call it what they like.
            field = source.fields.get(self._name) or next(iter(source.fields.values()))
            values[run] = field.read(tuple(box))
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]

    def __dask_tokenize__(self) -> str:
        return self._token


def _common_times(sources: Sequence[Source]) -> Array:
    first = sources[0].times()
    for number, source in enumerate(sources):
        times, slack = source.times(), _SAME_TIME * source.spacings[0].step
        if times.shape != first.shape or not np.allclose(times, first, rtol=0, atol=slack):
            raise InputError(
                f"runs 0 and {number} have different times, so they do not fit in one Dataset; "
                f"open each on its own, or choose one with {flag('select')} run=0:1"
            )
    return first


def labelled(record: Record, names: Sequence[str], settings: Settings) -> xarray.Dataset:
    """`names` are those of the first source's fields in terms."""
    sources = record.sources()
    first, times = sources[0], _common_times(sources)
    dims = ("time", *settings.axes)
    places = (times, *grid_of(settings, first.shape[1:], settings.axes).points)
    coordinates = {
        dim: (dim, values, {"units": spacing.unit} if spacing.unit else {})
        for dim, values, spacing in zip(dims, places, first.spacings, strict=True)
    }
    arrays = {}
    for name, stored_name in zip(names, first.fields, strict=True):
        lazy: Any = indexing.LazilyIndexedArray(_LazyField(record, stored_name))
        editable = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))  # as xarray's are
        units = first.fields[stored_name].variable.attrs.get("units")
        attributes = {"units": units} if isinstance(units, str) else {}
        arrays[name] = xarray.Variable(("run", *dims), editable, attributes)
    for name in first.inputs:
        values = [[run.inputs_at(i)[name] for i in range(len(times))] for run in sources]
        arrays[name] = xarray.Variable(("run", "time"), values)
    about: dict[str, Any] = {"source": str(first)}
    if settings.lhs:  # so that `identify` gives a steady field no equation here either
        about["lhs"] = list(settings.lhs)
    if first.inputs:
        about["inputs"] = list(first.inputs)
    dataset = xarray.Dataset(arrays, coordinates, about)
    return dataset if len(sources) > 1 else dataset.isel(run=0)
