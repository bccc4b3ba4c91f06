"""Replaces outliers and scattered missing points, so that one bad pixel voids no query.

A piece is mended from its own points alone, so slabs and ranks need no halo. Only a mended point
within three of a piece's edge can then differ from what the whole snapshot would give.
"""

import math
from collections.abc import Callable

import numpy as np

from ..runtime.arrays import Array
from ..runtime.threads import Team
from ..weakform.grid import Grid, Piece
from . import point_kernels as kernels

_THREADED_POINTS = 2**19  # a smaller piece is screened sooner than threads can be woken


class Mender:
    """Mends pieces by `point_kernels`. A field that needs it is copied first, so the caller's
    arrays are never changed.

    Attributes:
        bounds: [field, LIMIT or LOW or HIGH], which `FrameInspector` keeps current.
        obstacles: [field], a value that marks solid regions and so is missing data; NaN if none.
        outliers, missing: points that this process has mended, since the caller last reset them.
    """

    def __init__(self, grid: Grid, bounds: Array, team: Team | None = None) -> None:
        self._grid, self.bounds, self._team = grid, bounds, team or Team(1)
        self.obstacles: list[float] = [math.nan] * len(bounds)
        self.outliers = self.missing = 0
        self._suspect = np.zeros(0, np.bool_)

    def mend(self, piece: Piece, look: Callable[[Piece], None]) -> Piece:
        """The mended piece. `look` is shown it with NaN at its bad points, before they are filled,
        so that the noise is measured on no invented value."""
        offset, arrays = piece
        lines = arrays[0].size // arrays[0].shape[-1]
        if self._suspect.size < lines:
            self._suspect = np.zeros(lines, np.bool_)
        patches = []
        for field, array in enumerate(arrays):
            solid = self.obstacles[field]
            if not math.isnan(solid):
                array = np.where(array == solid, array.dtype.type(np.nan), array)
            if self._screen(field, array, lines):
                array, where, values = self._examine(field, array)
                patches.append((array, where, values))
            if array is not arrays[field]:
                arrays = (*arrays[:field], array, *arrays[field + 1 :])
        look((offset, arrays))
        for array, where, values in patches:
            if where.size:
                array.reshape(-1)[where] = values
        return offset, arrays

    def _screen(self, field: int, array: Array, lines: int) -> int:
        """Marks the lines that may have a bad point. Returns zero if there is none."""
        if array.size < _THREADED_POINTS:
            return kernels.screen(array, self.bounds, field, self._suspect)
        rows = array.reshape(lines, -1)
        step = -(-lines // (2 * self._team.size))
        counts: list[int] = []
        queue = iter(range(0, lines, step))

        def work(_: int) -> None:
            parts = (slice(start, start + step) for start in queue)
            counts.extend(
                [kernels.screen(rows[p], self.bounds, field, self._suspect[p]) for p in parts]
            )

        self._team.run(work)
        return sum(counts)

    def _examine(self, field: int, array: Array) -> tuple[Array, Array, Array]:
        """The array with NaN for its outliers, and the flat indices and values to fill in.

        It is a copy if there is anything to change.
        """
        # Past half of the points, what is missing is not scattered. Untouched pages cost nothing.
        indices, fills = np.empty(array.size // 2 + 1, np.int64), np.empty(array.size // 2 + 1)
        outliers = kernels.find_outliers(self._block(field, array), indices)
        if outliers:
            array = array.copy()
            array.reshape(-1)[indices[:outliers]] = np.nan
        filled = kernels.find_fills(self._block(field, array), indices, fills)
        if filled and not outliers:
            array = array.copy()
        self.outliers += outliers
        self.missing += max(filled - outliers, 0)
        return array, indices[:filled], fills[:filled]

    def _block(self, field: int, array: Array) -> kernels.Block:
        padding, grid = 3 - array.ndim, self._grid
        wraps = np.array(grid.periodic) & np.equal(array.shape, grid.shape)
        return kernels.Block(
            array.ctypes.data,
            array.itemsize,
            np.array((1,) * padding + array.shape),
            np.r_[np.zeros(padding, bool), wraps],
            self.bounds[field],
            self._suspect[: array.size // array.shape[-1]],
            *np.zeros((3, kernels.NEIGHBOURS)),
        )
