"""Scratch memory that the plans of all blocks share, so that a steady step allocates none."""

from collections.abc import Callable, Hashable
from math import prod
from typing import Any, TypeVar

import numpy as np

from ...runtime.arrays import Array, aligned_zeros

Kept = TypeVar("Kept")


class Workspace:
    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype
        self._buffers: dict[str, Array] = {}
        self._kept: dict[Hashable, Any] = {}

    def get(self, name: str, shape: tuple[int, ...]) -> Array:
        """An aligned array with stale contents, valid until `name` is asked for again."""
        size = prod(shape)
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = aligned_zeros(size, self.dtype)
        return self._buffers[name][:size].reshape(shape)

    def keep(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What `make` returned the first time that `key` was asked for."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]
