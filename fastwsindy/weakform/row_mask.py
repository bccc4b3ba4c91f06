"""Leaves some places and some bands of wavenumber out of a window's rows.

What comes out is rows on the same lattice: NaN at the places, as if data were missing there, and
elsewhere with their part in the bands subtracted. Each is still an equation for the same
coefficients, so nothing that uses them needs to know. `lattice` defines the bands.
"""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import RESOLUTION
from .lattice import Lattice, Modes


def gram_of(rows: Array) -> tuple[Array, int]:
    """Of `rows[column, query]` without those that hold NaN; and how many that leaves."""
    usable = rows[:, np.isfinite(rows.sum(axis=0))].astype(float)
    return usable @ usable.T, usable.shape[1]


def _numbers(is_in: Array | None) -> frozenset[int]:
    return frozenset(() if is_in is None else np.flatnonzero(is_in).tolist())


def _flags(numbers: frozenset[int], size: int) -> Array:
    flags = np.zeros(size, bool)
    flags[list(numbers)] = True
    return flags


@dataclass(frozen=True)
class RowMask:
    """The numbers of the queries and of the bands that are left out. It is false if none is."""

    places: frozenset[int] = frozenset()
    bands: frozenset[int] = frozenset()

    @classmethod
    def of(cls, places: Array | None = None, bands: Array | None = None) -> "RowMask":
        """From truth values `places[query]` and `bands[band]`."""
        return cls(_numbers(places), _numbers(bands))

    def __bool__(self) -> bool:
        return bool(self.places or self.bands)

    def __or__(self, other: "RowMask") -> "RowMask":
        return RowMask(self.places | other.places, self.bands | other.bands)

    def by_query(self, lattice: Lattice) -> Array:
        return _flags(self.places, lattice.size)

    def by_band(self, lattice: Lattice) -> Array:
        return _flags(self.bands, lattice.band_rows.size)

    def moved(self, old: Lattice, new: Lattice) -> "RowMask":
        """The same places and wavenumbers, on another lattice of the same grid."""
        pairs = zip(new.centres, old.centres, strict=True)
        nearest = (np.abs(theirs[:, None] - ours).argmin(axis=1) for theirs, ours in pairs)
        places = self.by_query(old).reshape(old.shape)[np.ix_(*nearest)].ravel()
        if not self.bands:
            return RowMask.of(places)
        old_bands = np.flatnonzero(old.band_rows)
        nearest_bands = np.abs(np.arange(new.band_rows.size)[:, None] - old_bands).argmin(axis=1)
        return RowMask.of(places, self.by_band(old)[old_bands[nearest_bands]] & (new.band_rows > 0))


NO_MASK = RowMask()


def _squares(rows: Array) -> Array:
    """[..., 1]: summed over the queries, in double precision since a field may have grown."""
    return np.asarray(np.einsum("...q,...q->...", rows, rows, dtype=float)[..., None])


class RowFilter:
    """Applies a mask. It keeps the modes of the queries that were last known, which are costly."""

    def __init__(self, mask: RowMask, lattice: Lattice) -> None:
        self._lattice, self._places = lattice, mask.by_query(lattice)
        self._bands = mask.by_band(lattice) if mask.bands else None
        self._modes: Modes | None = None

    def __call__(self, rows: Array) -> Array:
        """To `rows[..., column, query]`. Bands are taken of the queries that every window knows.

        Stacked components are filtered alike, as if they were more columns.
        """
        shape, queries = rows.shape, self._lattice.size
        rows = rows.reshape(*shape[:-2], -1, queries)
        known = np.isfinite(rows.sum(axis=-2, keepdims=True)) & ~self._places
        if self._bands is not None and known.any():
            by_window = known.reshape(-1, queries)
            always = by_window[by_window.any(axis=1)].all(axis=0)
            known = known & always
            rows = self._without_bands(np.where(known, rows, 0), always, self._bands)
        return np.where(known, rows, np.nan).astype(np.float32, copy=False).reshape(shape)

    def _without_bands(self, rows: Array, known: Array, bands: Array) -> Array:
        if self._modes is None or not np.array_equal(self._modes.known, known):
            self._modes = Modes(self._lattice, known)
        modes, is_left_out = self._modes.of(rows), bands[self._lattice.bands]
        squares = _squares(rows)
        if bands[-1]:  # that band is all that the modes do not hold
            rows = self._modes.rows(modes * ~is_left_out)
        else:
            rows -= self._modes.rows(modes * is_left_out)
        # Of a column that lies in those bands, as 1 may, only round-off is left.
        rows *= _squares(rows) > RESOLUTION * squares
        return rows
