"""Sums the latest rows by place and by band, for one equation, in windows of every length.

With r the row of [G b] for one sample and one query, a tile of queries has

    A[scale, tile] = the sum of r r^T over its queries and over the samples of that scale.

A band has the same sum over its modes, once the rows are transformed to the lattice's orthonormal
modes. So either way the cells add up to the Gram matrix of all rows. The samples of each longer
scale are filtered from those of the one before (`weakform.scales`), and `noise.cells` gives N.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..accumulate.evidence import Evidence
from ..noise.cells import CellNoise
from ..regression.block_moments import Overlaps
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..weakform.basis import Projection
from ..weakform.lattice import Modes
from ..weakform.row_mask import RowFilter, RowMask
from ..weakform.scale_kernels import FILTER
from ..weakform.scales import lengthened
from .cells import CellMoments

# There are at most so many tiles in 1D, 2D and 3D.
MOST_TILES = (64, 256, 512)
# There are fewer if their Gram matrices would have over so many values in all.
TILE_VALUES = 2**19
# How the noise differs by place is read off at most so many samples, which are evenly spaced.
NOISE_SAMPLES = 12
# Bands are summed only if this share of the queries is known in every sample.
LEAST_KNOWN = 0.15
# This share of an even misfit is spread over all modes alike, since the test function lets next to
# none into the finest bands, and those would otherwise be held to no error.
UNFILTERED_SHARE = 0.002
# Slabs that may hold a misfit begin at so many even steps along each axis.
SLAB_STARTS = 6
# A narrow slab has this share of its axis: two steps, so that neighbours overlap by half.
SLAB_WIDTH = 1 / 3


class CellColumns(NamedTuple):
    """The columns to sum. Column i is column `source[i]` of the `projection`, times its shape."""

    projection: Projection
    source: Array  # [column]
    shapes: Array  # [sample, column]: 1, but for the change in a coefficient
    lhs_weights: Array  # [column]
    typical: Array  # [column]: weights that are about right
    rows_a_query: int  # that are independent

    def among(self, columns: Array) -> "CellColumns":
        kept, source = np.unique(self.source[columns], return_inverse=True)
        return CellColumns(
            self.projection.then(kept),
            source,
            self.shapes[:, columns],
            self.lhs_weights[columns],
            self.typical[columns],
            self.rows_a_query,
        )


class _ScaleSums(NamedTuple):
    """The fields of `CellMoments` for one length of window."""

    gram: Array
    noise: Array
    rows: Array
    equations: Array


def _grams(rows: Array, cells: Array, count: int) -> Array:
    """[cell, column, column] for so many cells, from `rows[sample, column, row]`, `cells[row]`."""
    columns = rows.shape[1]
    by_cell = rows.transpose(1, 2, 0)[:, np.argsort(cells, kind="stable")]
    ends = np.cumsum(np.bincount(cells, minlength=count))
    grams = np.zeros((count, columns, columns))
    for cell, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        part = by_cell[:, start:end].reshape(columns, -1).astype(float)
        grams[cell] = part @ part.T
    return grams


class CellSums:
    """Of the latest rows that pass a mask.

    Attributes:
        rows: [sample, column, row], the oldest first. They are NaN where missing or masked.
        has_rows: whether any is known.
        is_everywhere: whether every query is known, but for gaps in time.
        tile_shape: how many tiles lie along each axis.
        tiles: [query], its tile.
    """

    def __init__(self, evidence: Evidence, columns: CellColumns, mask: RowMask) -> None:
        assert evidence.recent and evidence.noise
        plan, lattice = evidence.plan, evidence.plan.space.lattice
        self.columns = columns
        self._plan = plan
        self._lattice = lattice
        self._mask = mask
        self._recent = evidence.recent
        self._time_weights = plan.all_scales.weights
        self._noise = CellNoise(plan.noise_gram, evidence.noise.scaling, evidence.shared_mixing)

        rows = self._recent.of_columns(columns.projection)[:, columns.source]
        rows *= columns.shapes[..., None].astype(rows.dtype)
        self.rows = RowFilter(mask, lattice)(rows)
        self._components = rows.shape[-1] // lattice.size
        known = np.isfinite(self.rows[:, -1, : lattice.size])
        self._is_no_gap = np.asarray(known.any(axis=1))  # [sample]
        self._always_known = np.asarray(known[self._is_no_gap].all(axis=0))  # [query]
        self.has_rows = bool(self._is_no_gap.any())
        self.is_everywhere = self.has_rows and bool(self._always_known.all())

        affordable = max(TILE_VALUES // columns.source.size**2, 1)
        self.tile_shape = lattice.tile_shape(min(MOST_TILES[len(lattice.shape) - 1], affordable))
        self.tiles = lattice.tiles(self.tile_shape)

    def _by_scale(self, rows: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each scale that has any; its rows, with zeros where unknown; and `known[sample, row]`."""
        for scale in range(len(self._time_weights)):
            known = np.isfinite(rows[:, -1])
            if known.any():
                yield scale, rows if known.all() else np.nan_to_num(rows), known
            if len(rows) < len(FILTER):
                break
            rows = lengthened(rows)

    @cached_property
    def _covariance(self) -> Array:
        """[feature, feature]: the noise's, on average over the samples."""
        return np.asarray(self._recent.covariances.mean(axis=0))

    def _on_columns(self, noise: Array) -> Array:
        """N[..., column, column], from that of the record's columns at the projection's indices."""
        source, shapes = self.columns.source, self.columns.shapes
        mixed = Projection(np.arange(noise.shape[-1]), self.columns.projection.mixing)
        noise = mixed.of_grams(noise)
        return np.asarray(noise[..., source[:, None], source] * (shapes.T @ shapes / len(shapes)))

    def _equations_in_time(self, scale: int, samples: Any, noise: Array) -> Any:
        """The independent equations in so many windows of one query, whose N[..., column, column]
        is like this `noise`. More windows do not average the sensors' offsets and gains away, but
        those are only in the terms' part of the residual."""
        typical, terms_only = self.columns.typical, np.append(self.columns.typical[:-1], 0)
        count = Overlaps(samples=self._plan.time_overlaps[scale]).equations(samples, samples)
        in_terms = quotient(terms_only @ noise @ terms_only, typical @ noise @ typical)
        fixed = self._noise.fixed_share(self._covariance, self._time_weights[scale])
        correlation = fixed * np.clip(in_terms, 0, 1)
        return count / (1 + correlation**2 * (count - 1))

    def _moments(
        self, by_scale: Sequence[_ScaleSums], unshared: Array, extents: Array, are_bands: bool
    ) -> CellMoments:
        gram, noise, rows, equations = map(np.array, zip(*by_scale, strict=True))
        return CellMoments(
            gram,
            noise,
            rows,
            equations,
            unshared,
            extents / extents.sum(),
            are_bands,
            self.columns.lhs_weights,
            self.columns.typical,
        )

    @cached_property
    def by_place(self) -> CellMoments:
        tiles = np.tile(self.tiles, self._components)  # [row]
        indices = self.columns.projection.indices
        some_rows = self._recent.rows[:: 1 + len(self.rows) // NOISE_SAMPLES]
        noise_sizes = self._noise.by_place(some_rows, indices, tiles)  # [tile, column]
        # A tile smaller than the test function has one equation a window, but shares it.
        overlap = self._plan.noise_gram.space_overlap(self._mask)
        in_space = np.bincount(self.tiles) * self.columns.rows_a_query / overlap
        by_scale = []
        for scale, rows, known in self._by_scale(self.rows):
            counts = np.bincount(tiles, known.sum(axis=0))
            weights = self._time_weights[scale]
            of_a_row = self._noise.of_a_row(self._covariance, weights, indices, self._mask)
            local = of_a_row * noise_sizes[:, None] * noise_sizes[..., None]
            noise = self._on_columns(local) * counts[:, None, None]
            in_time = self._equations_in_time(scale, counts / np.bincount(tiles), noise)
            gram = _grams(rows, tiles, prod(self.tile_shape))
            by_scale.append(_ScaleSums(gram, noise, counts, in_time * np.maximum(in_space, 1)))
        return self._moments(by_scale, np.minimum(in_space, 1), by_scale[0].rows, are_bands=False)

    def _modes(self) -> tuple[Array, Array]:
        """[sample, column, component and mode], of the queries that are always known; and the band
        of each."""
        lattice, modes = self._lattice, Modes(self._lattice, self._always_known)
        rows = self.rows.reshape(len(self.rows), -1, lattice.size)
        rows = np.where(self._always_known & self._is_no_gap[:, None, None], rows, 0)
        values, bands = modes.of(rows).astype(np.float32, copy=False), lattice.bands
        if lattice.band_rows[-1]:  # the last band is all that the modes do not hold
            values = np.append(values, (rows - modes.rows(values)).astype(np.float32), axis=-1)
            bands = np.append(bands, np.full(lattice.size, lattice.band_rows.size - 1))
        values[~self._is_no_gap] = np.nan
        return values.reshape(*self.rows.shape[:2], -1), np.tile(bands, self._components)

    @cached_property
    def by_band(self) -> CellMoments | None:
        """None if too few queries are known throughout."""
        known_share = float(self._always_known.mean())
        if known_share < LEAST_KNOWN:
            return None
        values, bands = self._modes()
        indices = self.columns.projection.indices
        counts = self._lattice.band_rows * known_share
        by_scale = []
        for scale, rows, known in self._by_scale(values):
            samples = int(known[:, 0].sum())
            of_a_window = self._on_columns(
                self._noise.by_band(self._covariance, self._time_weights[scale], indices)
            )
            in_time = self._equations_in_time(scale, samples, of_a_window)
            copies = samples * self._components
            by_scale.append(
                _ScaleSums(
                    gram=_grams(rows, bands, counts.size),
                    noise=of_a_window * copies * known_share,
                    rows=copies * counts,
                    equations=in_time * counts * self.columns.rows_a_query,
                )
            )
        extents = self._noise.white_by_band() + UNFILTERED_SHARE * counts / counts.sum()
        return self._moments(by_scale, np.ones(counts.size), extents, are_bands=True)

    def place_guesses(self) -> Array:
        """[guess, tile]: slabs across each axis, the margins, and the boxes where slabs cross."""
        centres = np.indices(self.tile_shape).reshape(len(self.tile_shape), -1) + 0.5
        centres /= np.array(self.tile_shape)[:, None]  # [axis, tile], from 0 to 1
        starts = np.arange(SLAB_STARTS) / SLAB_STARTS
        offsets = (centres[:, None] - starts[:, None]) % 1  # [axis, start, tile]
        slabs, halves = offsets < SLAB_WIDTH, offsets < 1 / 2
        margins = (np.abs(centres - 0.5) > 0.5 - starts[1]).any(axis=0)
        boxes = reduce(lambda a, b: (a[:, None] & b).reshape(-1, a.shape[-1]), slabs)
        return np.unique(np.vstack([*slabs, *halves, margins, boxes]), axis=0)

    def band_guesses(self) -> Array:
        """[guess, band]: all below some band, or all above it."""
        has_modes = self._lattice.band_rows > 0
        below = np.arange(has_modes.size) <= np.flatnonzero(has_modes)[:-1, None]
        return np.concatenate([below, ~below]) & has_modes
