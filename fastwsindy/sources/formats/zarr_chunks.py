"""A short cut to the chunks of a plain zarr array on disk.

Uncompressed chunks are memory-mapped, and compressed ones decoded straight into their array, on
the calling thread. Anything else (shards, filters, other stores) is left to zarr. TensorStore would
decode about as fast (`benchmarks.performance decoders`), but aborts a process that forks.
"""

import mmap
from collections.abc import Callable
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
from zarr.storage import LocalStore

from ...runtime.arrays import Array, concatenated
from ..catalog import Index
from .chunks import assemble, decode_exactly
from .zstd_stream import PlaneStream

_CODECS = {"zstd": numcodecs.Zstd, "blosc": numcodecs.Blosc}
_WORTH_MAPPING = 2**20  # bytes in a chunk's file: a smaller one is read
_WORTH_STREAMING = 2**25  # bytes in a volume: a smaller one is decoded whole


def _encoding(array: Any) -> tuple[str | None, np.dtype] | None:
    """The compressor's name and the stored dtype, if the array is plain enough."""
    meta = array.metadata.to_dict()
    if not isinstance(array.store, LocalStore) or array.dtype.kind not in "fiuc" or not array.ndim:
        return None
    if meta["zarr_format"] == 2:
        name = array.compressors[0].codec_id if array.compressors else None
        plain = not array.filters and meta["order"] == "C"
        return (name, array.dtype) if plain and name in (None, *_CODECS) else None
    first, *rest = meta["codecs"]
    if first["name"] != "bytes" or len(rest) > 1 or any(c["name"] not in _CODECS for c in rest):
        return None
    big = first.get("configuration", {}).get("endian") == "big"
    return rest[0]["name"] if rest else None, array.dtype.newbyteorder(">" if big else "<")


def _contents(path: Path) -> Any:
    with path.open("rb") as file:
        if path.stat().st_size < _WORTH_MAPPING:
            return file.read()
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def is_streamed(array: Any) -> bool:
    """Whether its chunks are large whole volumes, which are decoded only as far as is read."""
    volume = array.shape[1:]
    encoding = _encoding(array)
    is_large = len(volume) == 3 and prod(volume) * array.dtype.itemsize >= _WORTH_STREAMING
    return bool(is_large and encoding and encoding[0] == "zstd" and array.chunks[1:] == volume)


def direct_fetch(array: Any, blank: Any) -> Callable[[Index], Any] | None:
    """A reader that bypasses zarr; None if the array is not plain enough."""
    encoding = _encoding(array)
    if encoding is None:
        return None
    codec, dtype = encoding
    folder = Path(array.store.root, array.path)
    shape, chunks = array.shape, array.chunks
    key = array.metadata.encode_chunk_key

    def chunk(numbers: tuple[int, ...]) -> Array:
        with suppress(FileNotFoundError):
            stored = _contents(folder / key(numbers))
            if codec is None:
                return np.frombuffer(stored, dtype).reshape(chunks)
            plain = decode_exactly(_CODECS[codec](), stored, prod(chunks) * dtype.itemsize)
            return plain.view(dtype).reshape(chunks)
        return np.broadcast_to(np.array(blank, dtype), chunks)

    stream = PlaneStream(shape[2:], dtype) if is_streamed(array) else None

    def slab(stream: PlaneStream, time: int, planes: range) -> Array:
        number, within = divmod(time, chunks[0])
        count = planes[-1] + 1 - planes[0]
        with suppress(FileNotFoundError):
            path = folder / key((number, 0, 0, 0))
            is_last = planes[-1] == shape[1] - 1 and (
                within + 1 == chunks[0] or time + 1 == shape[0]
            )
            return stream.read(path, within * shape[1] + planes[0], count, is_last)[:: planes.step]
        return np.broadcast_to(np.array(blank, dtype), (len(planes), *shape[2:]))

    def fetch(index: Index) -> Any:
        wanted = [range(n)[part] for n, part in zip(shape, index, strict=True)]
        if stream and all(wanted):
            slabs = [slab(stream, time, wanted[1])[:, index[2], index[3]] for time in wanted[0]]
            return concatenated([values[None] for values in slabs])
        return assemble(chunk, wanted, chunks) if all(wanted) else array[index]

    return fetch
