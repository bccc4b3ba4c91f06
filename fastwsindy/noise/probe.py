"""A fixed sample of grid lines, from which noise and spectra are measured."""

from math import prod
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..weakform.grid import Piece

# The field's spectrum is measured once, on about so many points.
SPECTRUM_POINTS = 32768
# Its noise is measured at each step, on about so many. That gives the level to 2%.
NOISE_POINTS = 4096
# No sampled line is longer, so that a very long axis costs no more than that.
LONGEST_LINE = 4096
_GOLDEN_FRACTION = 0.618034


class Sampler:
    """Reads the fixed points `indices[axis, point]` of the grid, from whichever piece has them."""

    def __init__(self, indices: Array) -> None:
        self.indices, self.size = indices, indices.shape[1]
        self._places: dict[tuple[tuple[int, ...], ...], tuple[Any, Any]] = {}

    def read(self, piece: Piece, out: Array) -> None:
        """Copy the points that lie in a piece to `out[field, point]`."""
        offset, arrays = piece
        key = (offset, arrays[0].shape)
        where, points = self._places.get(key) or self._places.setdefault(key, self._locate(*key))
        for field, array in enumerate(arrays):
            out[field, where] = array[points] if array.ndim == 1 else array.take(points)

    def _locate(self, offset: tuple[int, ...], shape: tuple[int, ...]) -> tuple[Any, Any]:
        """Which points lie in a piece, and their flat indices there. A run of them is a slice."""
        local = self.indices - np.array(offset)[:, None]
        inside = ((local >= 0) & (local < np.array(shape)[:, None])).all(axis=0)
        where = slice(None) if inside.all() else np.flatnonzero(inside)
        flat = np.ravel_multi_index(tuple(local[:, inside]), shape)
        if len(shape) == 1 and flat.size and (np.diff(flat) == 1).all():
            return where, slice(int(flat[0]), int(flat[-1]) + 1)
        return where, flat


class Probe(Sampler):
    """About `budget` points, on lines along every axis, spread over the grid.

    The points depend on the grid alone, not on how a snapshot is cut into pieces.
    `lines[axis]` is the (count, length) of that axis's lines, which are stored one after another.
    """

    def __init__(self, shape: tuple[int, ...], budget: int) -> None:
        self.lines, parts = [], []
        for axis, size in enumerate(shape):
            others, length = shape[:axis] + shape[axis + 1 :], min(size, LONGEST_LINE)
            count = min(max(budget // (len(shape) * length), 2), max(prod(others) // 4, 1))
            # The lines cross the other axes on a Fibonacci lattice, which covers a plane evenly.
            order = np.arange(count)[:, None]
            spread = [(order + 0.5) / count, (0.5 + order * _GOLDEN_FRACTION) % 1]
            index = [(share * n).astype(int) for share, n in zip(spread, others, strict=False)]
            index.insert(axis, (size - length) // 2 + np.arange(length)[None])
            parts.append(np.reshape(np.broadcast_arrays(*index), (len(shape), -1)))
            self.lines.append((count, length))
        super().__init__(np.concatenate(parts, axis=1))

    def split(self, values: Array) -> list[Array]:
        """From `[..., point]` to a `[..., line, point]` per axis."""
        ends = np.cumsum([prod(lines) for lines in self.lines])
        parts = zip(np.split(values, ends[:-1], axis=-1), self.lines, strict=True)
        return [part.reshape(*values.shape[:-1], *lines) for part, lines in parts]
