"""Sums the tape's rows by place and by band, for one equation, in windows of every length."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..accumulate.evidence import Evidence
from ..calibrate.rules import LEAST_USABLE
from ..noise.cells import CellNoise
from ..regression.block_moments import PARTS, Overlaps
from ..regression.shares import NEGLIGIBLE_SHARE
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..weakform.basis import Projection
from ..weakform.lattice import Modes
from ..weakform.row_buffer import BUFFER_SAMPLES
from ..weakform.row_mask import RowFilter, RowMask
from ..weakform.scale_kernels import FILTER
from ..weakform.scales import lengthened
from .cells import CellMoments

# There are at most so many tiles in 1D, 2D and 3D; and fewer if their Gram matrices would have over
# so many values in all.
TILES = (64, 256, 512)
TILE_VALUES = 2**19


class CellColumns(NamedTuple):
    """Those of the cells. Column i is column `source[i]` of the `projection`, times its shape."""

    projection: Projection
    source: Array  # [column]
    shapes: Array  # [sample, column]: 1 but for a course
    lhs_weights: Array  # [column]
    typical: Array  # [column]
    rows_a_query: int  # that are independent

    def among(self, columns: Array) -> "CellColumns":
        kept, source = np.unique(self.source[columns], return_inverse=True)
        parts = self.shapes[:, columns], self.lhs_weights[columns], self.typical[columns]
        return CellColumns(self.projection.then(kept), source, *parts, self.rows_a_query)


def _grams(rows: Array, cells: Array, count: int) -> Array:
    """[cell, column, column], from `rows[sample, column, row]` and `cells[row]`."""
    order, ends = np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells, minlength=count))
    rows, found = rows.transpose(1, 2, 0)[:, order], np.zeros((count, *[rows.shape[1]] * 2))
    for cell, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        part = rows[:, start:end].reshape(len(rows), -1).astype(float)
        found[cell] = part @ part.T
    return found


class CellSums:
    """Of the rows that pass a mask."""

    def __init__(self, evidence: Evidence, columns: CellColumns, mask: RowMask) -> None:
        assert evidence.recent and evidence.noise
        plan = self._plan = evidence.plan
        self._recent, self.columns, self._mask = evidence.recent, columns, mask
        self._noise = CellNoise(plan.noise_gram, evidence.noise.scaling, evidence.shared_mixing)
        self._lattice, self._weights = plan.space.lattice, plan.all_scales.weights
        lattice, shapes = self._lattice, columns.shapes
        rows = self._recent.of_columns(columns.projection)[:, columns.source]
        rows *= shapes[..., None].astype(rows.dtype)
        self.rows = RowFilter(mask, lattice)(rows)  # [sample, column, row]
        self._height = rows.shape[-1] // lattice.size  # components
        known = np.isfinite(self.rows[:, -1, : lattice.size])
        self._is_there = np.asarray(known.any(axis=1))  # [sample]: it is no gap
        self._always = np.asarray(known[self._is_there].all(axis=0))  # [query]
        self.has_rows = bool(self._is_there.any())
        self.is_everywhere = self.has_rows and bool(self._always.all())
        most = TILES[len(lattice.shape) - 1]
        most = min(most, max(TILE_VALUES // columns.source.size**2, 1))
        self.tile_shape = lattice.tile_shape(most)
        self.tiles = lattice.tiles(self.tile_shape)  # [query]

    def _scales(self, rows: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each with its rows, which are zero where they are not known; and [sample, row], where
        they are."""
        for scale in range(len(self._weights)):
            if (known := np.isfinite(rows[:, -1])).any():
                yield scale, rows if known.all() else np.nan_to_num(rows), known
            if len(rows) < len(FILTER):
                break
            rows = lengthened(rows)

    @cached_property
    def _covariance(self) -> Array:
        return np.asarray(self._recent.covariances.mean(axis=0))

    def _shaped(self, noise: Array) -> Array:
        """From N[..., column, column] on the record's columns at the projection's `indices`."""
        projection, source, shapes = self.columns[:3]
        noise = Projection(np.arange(noise.shape[-1]), projection.mixing).of_grams(noise)
        return np.asarray(noise[..., source[:, None], source] * (shapes.T @ shapes / len(shapes)))

    def _in_time(self, scale: int, samples: Any, noise: Array) -> Any:
        """The independent equations in so many windows of one query, whose N[..., column, column]
        is like this `noise`. More windows do not average the sensors' offsets and gains away, but
        those are only in the terms' part of the residual."""
        typical = self.columns.typical
        count = Overlaps(samples=self._plan.time_overlaps[scale]).equations(samples, samples)
        of_terms, whole = (own @ noise @ own for own in (np.append(typical[:-1], 0), typical))
        fixed = self._noise.fixed_share(self._covariance, self._weights[scale])
        fixed = fixed * np.clip(quotient(of_terms, whole), 0, 1)
        return count / (1 + fixed**2 * (count - 1))

    def _cells(
        self, parts: Sequence[tuple[Array, ...]], own: Array, reach: Array, are_bands: bool
    ) -> CellMoments:
        gram, noise, rows, equations = map(np.array, zip(*parts, strict=True))
        return CellMoments(
            gram,
            noise,
            rows,
            equations,
            own,
            reach / reach.sum(),
            are_bands,
            self.columns.lhs_weights,
            self.columns.typical,
        )

    @cached_property
    def by_place(self) -> CellMoments:
        noise, weights, tiles = self._noise, self._weights, np.tile(self.tiles, self._height)
        indices, count, parts = self.columns.projection.indices, prod(self.tile_shape), []
        sizes = noise.by_place(
            self._recent.rows[:: 1 + len(self.rows) // BUFFER_SAMPLES[0]],
            indices,
            tiles,
        )
        # A tile smaller than the test function has one equation a window, but shares it.
        worth = (
            np.bincount(self.tiles)
            * self.columns.rows_a_query
            / self._plan.noise_gram.space_overlap(self._mask)
        )
        for scale, rows, known in self._scales(self.rows):
            counts = np.bincount(tiles, known.sum(axis=0))
            row = noise.of_a_row(self._covariance, weights[scale], indices, self._mask)
            local = self._shaped(row * sizes[:, None] * sizes[..., None]) * counts[:, None, None]
            samples = counts / np.bincount(tiles)
            equations = self._in_time(scale, samples, local) * np.maximum(worth, 1)
            parts.append((_grams(rows, tiles, count), local, counts, equations))
        return self._cells(parts, np.minimum(worth, 1), parts[0][2], False)

    def _modes(self) -> tuple[Array, Array]:
        """[sample, column, component and mode], of the queries that are always known; and the band
        of each."""
        lattice, is_there, always = self._lattice, self._is_there, self._always
        rows, modes = self.rows.reshape(len(self.rows), -1, lattice.size), Modes(lattice, always)
        rows = np.where(always & is_there[:, None, None], rows, 0)
        values, bands = modes.of(rows).astype(np.float32, copy=False), lattice.bands
        if lattice.band_rows[-1]:  # all that the modes do not hold
            values = np.append(values, (rows - modes.rows(values)).astype(np.float32), axis=-1)
            bands = np.append(bands, np.full(lattice.size, lattice.band_rows.size - 1))
        values[~is_there] = np.nan
        return values.reshape(*self.rows.shape[:2], -1), np.tile(bands, self._height)

    @cached_property
    def by_band(self) -> CellMoments | None:
        """None if too few queries are known throughout."""
        if (share := float(self._always.mean())) < LEAST_USABLE:
            return None
        (values, bands), lattice = self._modes(), self._lattice
        noise, weights = self._noise, self._weights
        indices, parts = self.columns.projection.indices, []
        counts = lattice.band_rows * share
        for scale, own, known in self._scales(values):
            samples = int(known[:, 0].sum())
            by_band = self._shaped(noise.by_band(self._covariance, weights[scale], indices))
            equations = self._in_time(scale, samples, by_band) * counts * self.columns.rows_a_query
            gram = _grams(own, bands, counts.size)
            stacked = samples * self._height
            parts.append((gram, by_band * stacked * share, stacked * counts, equations))
        return self._cells(
            parts,
            np.ones(counts.size),
            noise.white_by_band() + NEGLIGIBLE_SHARE * counts / counts.sum(),
            True,
        )

    def place_guesses(self) -> Array:
        """[guess, tile]: slabs across each axis, the margins, and the parts of a coarse grid."""
        along = np.indices(self.tile_shape).reshape(len(self.tile_shape), -1) + 0.5
        along /= np.array(self.tile_shape)[:, None]
        starts = np.arange(2 * PARTS) / (2 * PARTS)
        offsets = (along[:, None] - starts[:, None]) % 1
        slabs, halves = offsets < 1 / PARTS, offsets < 1 / 2
        margins = np.abs(along - 0.5) > 0.5 - starts[1]
        blocks = reduce(lambda a, b: (a[:, None] & b).reshape(-1, a.shape[-1]), slabs)
        found = [*np.vstack([*slabs, *halves]), margins.any(axis=0), *blocks]
        return np.unique(found, axis=0)

    def band_guesses(self) -> Array:
        """[guess, band]: all below some band, or all above it."""
        is_there = self._lattice.band_rows > 0
        below = np.arange(is_there.size) <= np.flatnonzero(is_there)[:-1, None]
        return np.concatenate([below, ~below]) & is_there
