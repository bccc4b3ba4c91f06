"""Arrays that wait on disk."""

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
