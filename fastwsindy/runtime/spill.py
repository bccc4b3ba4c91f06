"""Arrays that are kept in temporary files, and take memory only while they are read."""

import mmap
import tempfile

import numpy as np

from .arrays import Array


def spilled(array: Array) -> Array:
    """A copy in a nameless temporary file, which takes memory only where it is read, and goes when
    the copy does. If there is no room for the file, an ordinary copy."""
    try:
        with tempfile.TemporaryFile() as file:
            file.write(np.ascontiguousarray(array).data)
            file.flush()
            return np.asarray(np.memmap(file, array.dtype, "c", shape=array.shape))
    except OSError:
        return array.copy()


def some_columns(array: Array, columns: Array) -> Array:
    """A copy of `array[:, columns]`. If it was `spilled`, and not written to since, the pages that
    this reads take no memory afterwards."""
    selected = array.take(columns, 1)
    pages = getattr(array.base, "base", None)
    if isinstance(pages, mmap.mmap):
        pages.madvise(mmap.MADV_DONTNEED)
    return selected
