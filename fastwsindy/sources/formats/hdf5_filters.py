"""Compressed HDF5 chunks, decoded through numcodecs.

h5py has no zstd, bzip2 or Blosc, all of which NetCDF 4 writes. And HDF5 itself pads a chunk that
decodes short, so that damage would pass as data.
"""

import bz2
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from math import prod
from typing import Any

import h5py
import numcodecs
import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Index
from .chunks import assemble, check_length, decode_exactly

_SHUFFLE, _CHECKSUM = 2, 3
# By registered filter number: from stored bytes, and the most that they may hold, to plain ones.
_COMPRESSORS: dict[int, Callable[[Any, int], Any]] = {
    1: lambda stored, size: _inflate(zlib.decompressobj(), stored, size),
    307: lambda stored, size: _inflate(bz2.BZ2Decompressor(), stored, size),
    32001: lambda stored, size: decode_exactly(numcodecs.Blosc(), bytes(stored), size),
    32015: lambda stored, size: decode_exactly(numcodecs.Zstd(), stored, size),
}


def _inflate(decompressor: Any, stored: Any, size: int) -> bytes:
    plain: bytes = decompressor.decompress(stored, size + 1)
    if not decompressor.eof:
        raise EOFError("a compressed chunk does not end where it should")
    return plain


def filters_of(dataset: Any) -> list[int]:
    """The dataset's filters, in the order in which they were applied."""
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]


def _decode(stored: Any, filters: list[int], size: int, itemsize: int) -> Any:
    for i, number in reversed(list(enumerate(filters))):
        expected = size + 4 * filters[:i].count(_CHECKSUM)  # a checksum adds four bytes
        if number == _CHECKSUM:
            stored = numcodecs.Fletcher32().decode(stored)
        elif number == _SHUFFLE:
            check_length(len(stored), expected)
            plain = np.frombuffer(stored, np.uint8).copy()
            whole = expected // itemsize * itemsize
            numcodecs.Shuffle(itemsize).decode(memoryview(stored)[:whole], out=plain[:whole])
            stored = plain
        else:
            stored = _COMPRESSORS[number](stored, expected)
    check_length(len(stored), size)
    return stored


def through_hdf5(dataset: Any, filters: list[int]) -> Callable[[Index], Any]:
    """Leave it to HDF5, with hdf5plugin's filters if they are needed and installed."""
    if not all(map(h5py.h5z.filter_avail, filters)):
        with suppress(ImportError):
            import_module("hdf5plugin")
    lacking = [number for number in filters if not h5py.h5z.filter_avail(number)]
    if not lacking:
        return dataset.__getitem__

    def refuse(index: Index) -> Any:
        raise InputError(
            f"{dataset.name} is compressed by HDF5 filter {lacking[0]}, which is not installed; "
            "run pip install hdf5plugin, or point HDF5_PLUGIN_PATH at the filter"
        )

    return refuse


def hdf5_fetch(dataset: Any) -> Callable[[Index], Any]:
    """A reader that decodes the chunks itself if they have one known compressor, and otherwise
    leaves them to HDF5."""
    filters = filters_of(dataset)
    dtype = dataset.dtype
    compressors = [number for number in filters if number not in (_SHUFFLE, _CHECKSUM)]
    plain_type = not dtype.hasobject and dataset.id.get_type() == h5py.h5t.py_create(dtype)
    if len(compressors) != 1 or compressors[0] not in _COMPRESSORS or not plain_type:
        return through_hdf5(dataset, filters)
    shape, chunks = dataset.shape, dataset.chunks
    size = prod(chunks) * dtype.itemsize

    def chunk(numbers: tuple[int, ...]) -> Array:
        """A chunk. HDF5 is asked for one that was never written, or may be stored unfiltered."""
        box = tuple(slice(i * n, (i + 1) * n) for i, n in zip(numbers, chunks, strict=True))
        try:
            skipped, stored = dataset.id.read_direct_chunk(tuple(part.start for part in box))
        except (OSError, RuntimeError, ValueError, MemoryError):
            return np.asarray(dataset[box])
        if len(stored) == size and any(p.stop > n for p, n in zip(box, shape, strict=True)):
            with suppress(OSError):  # a filter that it lacks was applied after all
                return np.asarray(dataset[box])
        applied = [number for i, number in enumerate(filters) if not skipped >> i & 1]
        plain = _decode(stored, applied, size, dtype.itemsize)
        return np.frombuffer(plain, dtype).reshape(chunks)

    def fetch(index: Index) -> Any:
        wanted = [range(size)[part] for size, part in zip(shape, index, strict=True)]
        return assemble(chunk, wanted, chunks) if all(wanted) else dataset[index]

    return fetch
