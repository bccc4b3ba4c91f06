"""Chunked storage: a box put together from its chunks, and chunks decoded to their full size."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ...runtime.arrays import Array

_MARK = 0x7B  # as the last byte of a little-endian float, it would make it larger than 1e35


def check_length(length: int, size: int) -> None:
    if length != size:
        raise EOFError(f"a chunk decodes to {length} bytes and should have {size}")


def decode_exactly(codec: Any, stored: Any, size: int) -> Array:
    """The `size` bytes that a numcodecs Zstd or Blosc buffer holds.

    These codecs refuse to write past the end of `out`, but do not say if they stop short of it.
    A mark in its last byte shows that.
    """
    if codec.codec_id == "blosc" and int.from_bytes(stored[12:16], "little") != len(stored):
        raise EOFError("a chunk is shorter than its header says")  # Blosc would read past its end
    out = np.empty(size, np.uint8)
    out[-1] = _MARK
    codec.decode(stored, out=out)
    if out[-1] == _MARK:  # a whole chunk may end so by chance, so measure it
        check_length(len(codec.decode(stored)), size)
    return out


def assemble(
    chunk: Callable[[tuple[int, ...]], Array], wanted: list[range], chunks: tuple[int, ...]
) -> Array:
    """The box of the indices `wanted`, given the chunk with each tuple of chunk numbers.

    A box inside one chunk is a view of it.
    """
    parts = [_split(pick, size) for pick, size in zip(wanted, chunks, strict=True)]
    out = None
    for combination in product(*parts):
        numbers, inside, target = zip(*combination, strict=True)
        values = chunk(numbers)[inside]
        if max(map(len, parts)) == 1:
            return values
        if out is None:
            out = np.empty(tuple(map(len, wanted)), values.dtype)
        out[target] = values
    assert out is not None
    return out


def _split(pick: range, size: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that holds picked indices: its number, where in it, and where in the pick."""
    parts = []
    done = 0
    while done < len(pick):
        number, first = divmod(pick[done], size)
        count = min(len(range(first, size, pick.step)), len(pick) - done)
        inside = slice(first, first + (count - 1) * pick.step + 1, pick.step)
        parts.append((number, inside, slice(done, done + count)))
        done += count
    return parts
