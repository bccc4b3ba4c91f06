"""Array types, aligned allocation, and joining without a needless copy."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
CACHE_LINE = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Zeros that start on a cache line, so that a vector load never straddles two."""
    shape = shape if isinstance(shape, tuple) else (int(shape),)
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


def concatenated(parts: Sequence[Array], axis: int = 0) -> Array:
    """As `numpy.concatenate`, but a lone part is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class ReadOnlyArrays:
    """Base of a frozen dataclass whose arrays cannot be changed through it.

    They are views, so one that was made of an accumulator's memory still changes with that.
    """

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                fields[name] = view = value.view()
                view.flags.writeable = False
