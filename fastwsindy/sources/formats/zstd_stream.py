"""Slabs of a large Zstd chunk that holds whole volumes, without decoding all of it at once."""

import threading
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from .chunks import check_length

_READ_BYTES = 2**20  # at a time: from a chunk's file, and of decoded values that are thrown away


class PlaneStream:
    """Reads planes from one chunk after another. In rising order each is decoded just once."""

    def __init__(self, plane: tuple[int, ...], dtype: np.dtype) -> None:
        self._plane = plane
        self._dtype = dtype
        self._lock = threading.Lock()
        self._size = prod(plane) * dtype.itemsize
        self._path: Path | None = None
        self._stream: Any = None

    def read(self, path: Path, start: int, count: int, is_last: bool) -> Array:
        """[plane, ...], counted through all the volumes in the chunk. After the last with data,
        the rest is decoded too: a checksum comes at the very end."""
        from zstandard import ZstdDecompressor

        with self._lock:
            if path != self._path or self._stream.tell() > start * self._size:
                stored: Any = _Stored(path)
                self._stream = ZstdDecompressor().stream_reader(
                    stored, _READ_BYTES, read_across_frames=True
                )
            self._path = None  # if this read fails, the next starts afresh
            self._stream.seek(start * self._size)
            out = np.empty(count * self._size, np.uint8)
            done = 0
            while done < out.size:
                more = self._stream.readinto(out[done:].data)
                if not more:
                    break
                done += more
            check_length(self._stream.tell(), (start + count) * self._size)
            while is_last and self._stream.read(_READ_BYTES):
                pass
            self._path = path
        return out.view(self._dtype).reshape(count, *self._plane)


class _Stored:
    """A file that is open only while it is being read, so that nothing has to close it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._at = 0

    def read(self, count: int) -> bytes:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._at)
            data = file.read(count)
        self._at += len(data)
        return data
