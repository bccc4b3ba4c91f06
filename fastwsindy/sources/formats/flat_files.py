"""An array that lies in a file just as it would in memory.

It is read, and not mapped: a mapped file that is cut short ends the process with a bus error.
"""

from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...runtime.arrays import Array
from ..catalog import Index, Variable

# Values that lie between the wanted ones are read with them, up to so many bytes in one read.
_MOST_SPANNED = 2**24
_WORTH_SKIPPING = 2**14  # bytes: reading a shorter gap costs less than another read would


def _read(file: IO[bytes], start: int, strides: list[int], wanted: list[range], out: Array) -> None:
    """Fill `out` with a box of the array that begins at the byte `start`."""
    steps = [pick.step * stride for pick, stride in zip(wanted, strides, strict=True)]
    spans = [(len(pick) - 1) * step for pick, step in zip(wanted, steps, strict=True)]
    size = sum(spans) + out.itemsize
    if wanted and size > out.nbytes:
        is_sparse = len(wanted[0]) == 1 or steps[0] - sum(spans[1:]) > _WORTH_SKIPPING
        if is_sparse:
            for i, at in enumerate(wanted[0]):
                _read(file, start + at * strides[0], strides[1:], wanted[1:], out[i, ...])
            return
        if size > _MOST_SPANNED:
            for half in slice(len(out) // 2), slice(len(out) // 2, None):
                _read(file, start, strides, [wanted[0][half], *wanted[1:]], out[half])
            return
    spanned = out.reshape(-1).view(np.uint8) if size == out.nbytes else np.empty(size, np.uint8)
    file.seek(start + sum(pick[0] * stride for pick, stride in zip(wanted, strides, strict=True)))
    if file.readinto(spanned) != size:  # type: ignore[attr-defined]
        raise EOFError("the file is shorter than its header says")
    if size > out.nbytes:
        out[...] = np.ndarray(out.shape, out.dtype, spanned, strides=steps)


def read_box(
    file: IO[bytes],
    offset: int,
    shape: Sequence[int],
    dtype: np.dtype,
    wanted: list[range],
    record_bytes: int | None = None,
) -> Array:
    """The `wanted` indices of an array whose last axis is fastest. See `flat_variable`."""
    strides = [prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
    if record_bytes:
        strides[0] = record_bytes
    out = np.empty(list(map(len, wanted)), dtype)
    if out.nbytes:
        _read(file, offset, strides, wanted, out)
    return out


def flat_variable(
    path: Path,
    offset: int,
    shape: tuple[int, ...],
    fortran: bool,
    dtype: Any,
    record_bytes: int | None = None,
) -> Variable:
    """A lazy array whose values begin at the byte `offset`, with the first axis fastest if it is
    `fortran`.

    Entries of the slowest axis are `record_bytes` apart, where other arrays lie between them.
    """
    if path.stat().st_size < offset + prod(shape) * dtype.itemsize:
        raise EOFError("the file is shorter than its header says")
    order = slice(None, None, -1 if fortran else 1)

    def fetch(index: Index) -> Any:
        wanted = [range(size)[part] for size, part in zip(shape, index, strict=True)][order]
        with path.open("rb") as file:
            out = read_box(file, offset, shape[order], dtype, wanted, record_bytes)
        return out.T if fortran else out

    # numpy.lib.format.open_memmap makes a file of zeros, which is then filled.
    return Variable(shape, dtype, fetch, blank=dtype.type(0) if dtype.kind in "fiuc" else None)
