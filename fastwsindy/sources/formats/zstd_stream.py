"""Slabs of a large Zstd chunk that holds whole volumes, without decoding all of it at once."""

import threading
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from .chunks import check_length


class PlaneStream:
    """Reads planes from one chunk after another. In rising order each is decoded just once."""

    def __init__(self, plane: tuple[int, ...], dtype: np.dtype) -> None:
        self._plane, self._dtype, self._lock = plane, dtype, threading.Lock()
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
                    stored, 2**20, read_across_frames=True
                )
            self._path = None  # if this read fails, the next starts afresh
            self._stream.seek(start * self._size)
            out, done = np.empty(count * self._size, np.uint8), 0
            while done < out.size and (more := self._stream.readinto(out[done:].data)):
                done += more
            check_length(self._stream.tell(), (start + count) * self._size)
            while is_last and self._stream.read(2**20):
                pass
            self._path = path
        return out.view(self._dtype).reshape(count, *self._plane)


class _Stored:
    """A file that is open only while it is being read, so that nothing has to close it."""

    def __init__(self, path: Path) -> None:
        self._path, self._at = path, 0

    def read(self, count: int) -> bytes:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._at)
            data = file.read(count)
        self._at += len(data)
        return data
