"""Takes some places and some bands of wavenumber out of a window's rows.

What comes out is rows on the same lattice: NaN at the places, as if data were missing there, and
elsewhere with their part in the bands subtracted. Each is still an equation for the same
coefficients, so nothing that uses them needs to know.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..constants import RESOLUTION
from ..runtime.arrays import Array
from .lattice import Lattice, Modes


def _squares(rows: Array) -> Array:
    """[..., 1]: summed over the queries, in double precision since a field may have grown."""
    return np.asarray(np.einsum("...q,...q->...", rows, rows, dtype=float)[..., None])


def gram_of(rows: Array) -> tuple[Array, int]:
    """Of `rows[column, query]` without those that hold NaN; and how many that leaves."""
    usable = rows[:, np.isfinite(rows.sum(axis=0))].astype(float)
    return usable @ usable.T, usable.shape[1]


class RowMask:
    """`places[query]` and `bands[band]` are those that are set aside. It is false if none is."""

    def __init__(
        self, lattice: Lattice, places: Array | None = None, bands: Array | None = None
    ) -> None:
        self.lattice = lattice
        self.places = np.zeros(lattice.size, bool) if places is None else places
        self._bands = bands if bands is not None and bands.any() else None
        self._is_on = bool(self.places.any()) or self._bands is not None
        self._modes: Modes | None = None

    @cached_property
    def bands(self) -> Array:
        return np.zeros(self.lattice.band_rows.size, bool) if self._bands is None else self._bands

    @property
    def has_bands(self) -> bool:
        return self._bands is not None

    def __bool__(self) -> bool:
        return self._is_on

    def __or__(self, other: "RowMask") -> "RowMask":
        bands = self.bands | other.bands if self.has_bands or other.has_bands else None
        return RowMask(self.lattice, self.places | other.places, bands)

    def __hash__(self) -> int:
        return hash((self.places.tobytes(), self._bands is None or self._bands.tobytes()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RowMask) and self.covers(other) and other.covers(self)

    def covers(self, other: "RowMask") -> bool:
        is_left = other.has_bands and (other.bands & ~self.bands).any()
        return not (is_left or (other.places & ~self.places).any())

    def apply(self, rows: Array) -> Array:
        """To `rows[..., column, query]`. Bands are taken of the queries that every window knows.

        Stacked components are sifted alike, as if they were more columns.
        """
        shape, rows = rows.shape, rows.reshape(*rows.shape[:-2], -1, self.places.size)
        known = np.isfinite(rows.sum(axis=-2, keepdims=True)) & ~self.places
        if self.has_bands and known.any():
            by_window = known.reshape(-1, self.places.size)
            known = known & (always := by_window[by_window.any(axis=1)].all(axis=0))
            if not (self._modes and np.array_equal(self._modes.known, always)):
                self._modes = Modes(self.lattice, always)
            rows = np.where(known, rows, 0)
            modes, is_aside = self._modes.of(rows), self.bands[self.lattice.bands]
            squares = _squares(rows)
            if self.bands[-1]:  # that band is all that the modes do not hold
                rows = self._modes.rows(modes * ~is_aside)
            else:
                rows -= self._modes.rows(modes * is_aside)
            # Of a column that lies in those bands, as 1 may, only round-off is left.
            rows *= _squares(rows) > RESOLUTION * squares
        return np.where(known, rows, np.nan).astype(np.float32, copy=False).reshape(shape)

    def moved_to(self, lattice: Lattice) -> "RowMask":
        """The same places and wavenumbers, on another lattice of the same grid."""
        pairs = zip(lattice.centres, self.lattice.centres, strict=True)
        nearest = (np.abs(new[:, None] - old).argmin(axis=1) for new, old in pairs)
        places = self.places.reshape(self.lattice.shape)[np.ix_(*nearest)].ravel()
        if not self.has_bands:
            return RowMask(lattice, places)
        ours = np.flatnonzero(self.lattice.band_rows)
        nearest_bands = np.abs(np.arange(lattice.band_rows.size)[:, None] - ours).argmin(axis=1)
        return RowMask(lattice, places, self.bands[ours[nearest_bands]] & (lattice.band_rows > 0))

    def record(self) -> dict[str, Any]:
        return {"places": np.flatnonzero(self.places), "bands": self._bands}

    @classmethod
    def from_record(cls, lattice: Lattice, record: dict[str, Any]) -> "RowMask":
        return cls(lattice, np.isin(np.arange(lattice.size), record["places"]), record["bands"])
