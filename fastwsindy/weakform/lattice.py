"""Two ways to divide a window's rows: into *tiles* of queries, and into *bands* of wavenumber.

The queries form a lattice. A *mode* is a pattern on it, and the rows summed against a mode are
again a row: that of a test function which is a wave. Modes are orthonormal, and are products of one
pattern along each axis:

    a periodic axis:   1, cos(k x), sin(k x), cos(2 k x), ...
    an open axis:      what each wave adds to all the longer ones, as the wavenumber rises.

An open axis has waves of every length and phase, and sines or cosines alone would spread each over
all wavenumbers. These patterns hold it in those up to its own, as Slepian's functions would.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import COLLINEAR
from .grid import Grid, Stencil, smoothed

# Bands are this narrow, so that little is lost when those that a forcing acts on are left out.
BANDS_AN_OCTAVE = 4
# A wavenumber on the edge between two bands goes to the lower, whatever its round-off.
_EDGE_TOLERANCE = 1e-10
# Only so many modes along an axis are sorted into bands; the finer ones make one last band.
MOST_MODES = 128
# On an open axis, this share of a wave may lie in modes of higher wavenumber.
LEAK = 0.01
# Where queries are missing, so many of the longest modes are made orthogonal again.
EXACT_MODES = 256


def _open_waves(places: Array, count: int) -> tuple[Array, Array]:
    """[mode, place], orthonormal; and the wavenumber from which each is needed."""
    x = places - places.mean()
    modes = np.zeros((count, places.size))
    wavenumbers: list[float] = []
    step = np.pi / (4 * np.ptp(places) or 1)
    for k, phase in product(step * np.arange(4 * places.size), (0, np.pi / 2)):
        wave, earlier = np.cos(k * x - phase), modes[: len(wavenumbers)]
        for _ in range(2):  # Gram and Schmidt, twice for round-off
            wave -= (earlier @ wave) @ earlier
        if wave @ wave > LEAK**2 * places.size:
            modes[len(wavenumbers)] = wave / np.linalg.norm(wave)
            wavenumbers.append(k)
        if len(wavenumbers) == count:
            break
    return modes[: len(wavenumbers)], np.array(wavenumbers)


def _waves(angles: Array, count: int) -> Array:
    """[mode, place], orthonormal, though the last step round the axis may be a short one."""
    numbers = np.arange(count)[:, None]
    waves = np.cos((numbers + 1) // 2 * angles - np.pi / 2 * (numbers % 2))
    return np.asarray(np.linalg.qr(waves.T)[0].T)


def along_axes(values: Array, matrices: Sequence[Array | int]) -> Array:
    """`values[..., point of a lattice]` times one matrix [new, old] along each of its axes. An axis
    that is to stay as it is has its size in place of one."""
    leading, sizes = values.shape[:-1], [m if isinstance(m, int) else m.shape[1] for m in matrices]
    for axis, matrix in enumerate(matrices):
        if isinstance(matrix, int):
            continue
        matrix, after = matrix.astype(values.dtype), prod(sizes[axis + 1 :])
        if after > 1:
            values = matrix @ values.reshape(-1, sizes[axis], after)
        else:
            values = values.reshape(-1, sizes[axis]) @ matrix.T
    return values.reshape(*leading, -1)


class Lattice:
    """The queries of a grid, with their tiles, modes and bands.

    Attributes:
        shape: the queries along each axis. On a periodic axis they begin past the first point.
        centres: [axis][query], in the user's coordinates.
    """

    def __init__(self, grid: Grid, stencils: list[Stencil]) -> None:
        self.grid, self.stencils = grid, stencils
        self.shape = tuple(stencil.count for stencil in stencils)
        self.size = prod(self.shape)
        self.centres = grid.coordinates([s.centres % s.size for s in stencils])

    def tile_shape(self, most: int) -> tuple[int, ...]:
        """How many tiles lie along each axis, if there may be so many in all."""
        shape = list(self.shape)
        while prod(shape) > most:
            widest = int(np.argmax(shape))
            shape[widest] = min(shape[widest] - 1, most)
        return tuple(shape)

    def tiles(self, shape: tuple[int, ...]) -> Array:
        """[query]: its tile, when there are so many along each axis."""
        along = (np.arange(n) * count // n for n, count in zip(self.shape, shape, strict=True))
        return np.ravel_multi_index(np.ix_(*along), shape).ravel()

    @cached_property
    def _axes(self) -> list[tuple[Array, Array]]:
        """[axis]: the patterns [mode, query], and their wavenumbers in the user's units."""
        axes = []
        for stencil, places, step in zip(self.stencils, self.centres, self.grid.steps, strict=True):
            numbers, step = np.arange(min(stencil.count, MOST_MODES)), abs(step)
            if stencil.periodic:
                angles = 2 * np.pi * np.arange(stencil.count) * stencil.stride / stencil.size
                first = 2 * np.pi / (stencil.size * step)
                axes.append((_waves(angles + np.pi / 4, numbers.size), (numbers + 1) // 2 * first))
            else:
                axes.append(_open_waves(places, numbers.size))
        return axes

    @cached_property
    def wavenumbers(self) -> Array:
        """[mode]: |k|."""
        return np.asarray(np.sqrt(reduce(np.add.outer, (k**2 for _, k in self._axes))).ravel())

    @cached_property
    def bands(self) -> Array:
        """[mode]: its band. The numbers stand for the same wavenumbers on any lattice of a grid."""
        longest = np.abs(np.multiply(self.grid.shape, self.grid.steps)).max()
        waves = self.wavenumbers * longest / (2 * np.pi)
        return np.ceil(BANDS_AN_OCTAVE * np.log2(1 + waves) - _EDGE_TOLERANCE).astype(int)

    @cached_property
    def band_rows(self) -> Array:
        """[band]: its modes. The last band has all that lie past `MOST_MODES` along some axis."""
        return np.append(np.bincount(self.bands), self.size - self.bands.size)

    def spans(self, bands: Array) -> list[tuple[float, float]]:
        """The least and the greatest wavenumber of each run of the `bands[band]`."""
        order = np.argsort(self.wavenumbers, kind="stable")
        wavenumbers = np.append(self.wavenumbers[order], self.wavenumbers.max())
        marked = np.append(bands[self.bands[order]], bands[-1] and self.band_rows[-1] > 0)
        ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        return [(wavenumbers.item(first), wavenumbers.item(end - 1)) for first, end in ends]

    def to_modes(self, rows: Array) -> Array:
        """[..., mode], from [..., query]."""
        return along_axes(rows, [patterns for patterns, _ in self._axes])

    def from_modes(self, modes: Array) -> Array:
        return along_axes(modes, [patterns.T for patterns, _ in self._axes])

    def _mode_products(self, axis: int, smoothing: Array) -> tuple[Array, Array]:
        """`Stencil.products` for each mode, [order, order, mode]; and summed over all queries.

        With u the pattern and C(d) the covariance of two queries d points apart, it is the sum over
        pairs of queries of  u(q) C(q - p) u(p).
        """
        stencil, patterns = self.stencils[axis], self._axes[axis][0]
        weights, places = smoothed(stencil.weights, smoothing), np.arange(stencil.count)
        by_lag = np.array([[np.correlate(a, b, "full") for a in weights] for b in weights])
        by_lag = (by_lag + by_lag[..., ::-1])[..., weights.shape[1] - 1 :]
        by_lag[..., 0] /= 2
        by_mode = np.zeros((*by_lag.shape[:2], len(patterns)))
        for lag in range(by_lag.shape[-1] // stencil.stride + 2):
            laps, others = np.divmod(places + lag, stencil.count)
            apart = (others - places) * stencil.stride + laps * stencil.size
            near = (apart < by_lag.shape[-1]) & (stencil.periodic | (laps == 0))
            by_mode += by_lag[..., apart[near]] @ (patterns[:, near] * patterns[:, others[near]]).T
        # On a stretched axis, `weights` have only about the size of each query's own.
        products = stencil.products(smoothing)
        sizes = np.sqrt(np.diag(products) / np.diag(by_lag[..., 0]))
        return by_mode * np.outer(sizes, sizes)[..., None], products * stencil.count

    def band_products(self, smoothings: list[Array], orders: Array) -> Array:
        """[band, i, j]: the covariance of unit noise under the derivatives `orders[i or j, axis]`
        of the test function, summed over the band's modes. `smoothings` are the noise's filters."""
        axes = [self._mode_products(axis, taps) for axis, taps in enumerate(smoothings)]
        by_band = np.zeros((self.band_rows.size, len(orders), len(orders)))
        for i, j in zip(*np.triu_indices(len(orders)), strict=True):
            if ((orders[i] + orders[j]) % 2).any():  # an odd and an even derivative are orthogonal
                continue
            by_mode, totals = [], []
            for (of_modes, of_all), a, b in zip(axes, orders[i], orders[j], strict=True):
                by_mode.append(of_modes[a, b])
                totals.append(of_all[a, b])
            modes = reduce(np.multiply.outer, by_mode).ravel()
            by_band[:-1, i, j] = by_band[:-1, j, i] = np.bincount(self.bands, modes)
            if self.band_rows[-1]:
                by_band[-1, i, j] = by_band[-1, j, i] = prod(totals) - modes.sum()
        return by_band


class Modes:
    """The modes of the queries that are `known`, where others are missing or set aside.

    A long wave with holes in it would seem to have every wavenumber. So the first modes, in order
    of wavenumber, are made orthonormal again on what is left (Gram and Schmidt, by Cholesky's
    factor). The others are taken of what those do not hold.
    """

    def __init__(self, lattice: Lattice, known: Array) -> None:
        self._lattice, self.known = lattice, known
        exact = 0 if known.all() else EXACT_MODES
        self._first = np.argsort(lattice.wavenumbers, kind="stable")[:exact]
        count = self._first.size
        if count:
            units = np.zeros((count, lattice.bands.size))
            units[range(count), self._first] = 1
            patterns = lattice.from_modes(units)[:, known]
            factor = np.linalg.cholesky(patterns @ patterns.T + COLLINEAR * np.eye(count))
            self._mixing = np.linalg.inv(factor)

    def of(self, rows: Array) -> Array:
        """[..., mode], from `rows[..., query]` that are zero where they are not known."""
        if not self._first.size:
            return self._lattice.to_modes(rows)
        modes = self._lattice.to_modes(rows.astype(float))
        first = modes[..., self._first] @ self._mixing.T
        modes[:] = 0
        modes[..., self._first] = first
        modes = self._lattice.to_modes(rows - self.rows(modes))
        modes[..., self._first] = first
        return modes

    def rows(self, modes: Array) -> Array:
        """The reverse of `of`."""
        if self._first.size:
            modes = modes.copy()
            modes[..., self._first] = modes[..., self._first] @ self._mixing
        return np.asarray(self._lattice.from_modes(modes) * self.known)
