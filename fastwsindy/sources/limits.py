"""The largest things that are read. A header can claim any size, so it is checked before use."""

from math import prod
from typing import Any

from ..errors import InputError
from ..runtime.allocation import usable_memory

MOST_SNAPSHOTS = 10**9
MOST_POINTS = 2**25  # along a spatial axis, and in a coordinate
MOST_COMPONENTS = 64
MOST_CHUNKS = 2**20  # in one read
COPIES = 3  # of a chunk or a snapshot at once: as stored, decoded, and the one that is read ahead


class TooLarge(InputError):
    """Its message lacks the subject, which `reading` puts before it."""


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 1e6 else f"{size / 1e6:.2g} MB"


def check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise TooLarge(
            f"it claims {count:,} {what}, past the limit of {most:,}. If that is no fault in its "
            "header, save a part of it"
        )


def check_bytes(size: int, what: str) -> None:
    if COPIES * size > usable_memory():
        raise TooLarge(
            f"it claims {what} of {megabytes(size)}, past the limit of "
            f"{megabytes(usable_memory() / COPIES)} for the memory here. If that is no fault in "
            "its header, save it uncompressed or in smaller chunks, as zarr or HDF5"
        )


def check_read(variable: Any, index: tuple[slice, ...]) -> None:
    """Refuse a read whose chunks would not fit in memory, or are too many to visit."""
    if not variable.chunks:
        return
    if variable.compressed:
        check_bytes(prod(variable.chunks) * variable.dtype.itemsize, "compressed chunks")
    picks = (range(size)[part] for size, part in zip(variable.shape, index, strict=True))
    counts = (
        min(len(pick), len(pick) * pick.step // max(chunk, 1) + 1)
        for pick, chunk in zip(picks, variable.chunks, strict=True)
    )
    check_count(prod(counts), MOST_CHUNKS, "chunks for one read")
