"""How much noise there is in the score  s = G^T (G w - b).

Windows overlap, and the noise in neighbouring rows largely cancels in their sum. Counting
independent rows therefore overstates the error of s, by 2 to 30 times. Its covariance follows
from summing by parts. With noise e_k in feature k, and the test function's derivatives D_k psi,

    s = sum over grid points p and columns k of  w_k e_k(p) Z_k(p),
    Z_k(p) = sum over rows q of  D_k psi(p - q) G(q),
    V = Cov(s) = sum over p, k and l of  w_k w_l Cov(e_k, e_l) Z_k(p) Z_l(p)^T.

b counts as a column with w = -1. The sum over p is taken on a few hundred points in space. In time
it is exact over the first and the latest samples of a scale, which hold the record's two ends,
where nothing cancels. The stretch between them is interpolated.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..weakform.features import Features
from ..weakform.grid import Grid, Stencil
from ..weakform.scales import Scales
from ..weakform.special import evaluate

_MOST_POINTS = {1: 160, 2: 16, 3: 6}  # along an axis, by the number of axes
_OVERSAMPLING = 1.3  # points for each query: not a whole number, so that they take every phase
_NEGLIGIBLE = 1e-3  # of the noise


class Periods(NamedTuple):
    """Successive stretches of the record. Each array but `edges` has an entry a stretch."""

    edges: Array  # ticks
    weights: Array  # on its rows
    rows: Array
    energies: Array  # |b|^2

    def at(self, ticks: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], ticks)


def _quadrature(stencil: Stencil, most: int) -> tuple[Array, Array]:
    """The points; and [order, point, query], D psi(point - query) times the root of its share.

    If the points are too few to cover the axis, half of them go to its ends.
    """
    size, taps = stencil.size, stencil.taps
    count = min(round(_OVERSAMPLING * size / min(stencil.stride, taps / 7)), size)
    density = np.ones(size)
    if count > most and not stencil.periodic and size > 4 * taps:
        density[:taps] = density[-taps:] = size / (2 * taps) - 1
    count, reach = min(count, most), np.cumsum(density)
    points = np.searchsorted(reach, (np.arange(count) + 0.5) * reach[-1] / count)
    shares = reach[-1] / count / density[points]
    offsets = (points[:, None] - stencil.stride * np.arange(stencil.count)) % size
    values = np.where(offsets < taps, stencil.weights[:, np.minimum(offsets, taps - 1)], 0)
    return points, np.asarray(values * np.sqrt(shares)[:, None], np.float32)


class ScoreNoise:
    def __init__(
        self,
        scales: Scales,
        grid: Grid,
        stencils: list[Stencil],
        features: Features,
        factors: Array,
    ) -> None:
        """The fields enter the integrals times `factors`."""
        self._scales, self._features = scales, features
        self._lattice = tuple(stencil.count for stencil in stencils)
        pairs = [_quadrature(s, _MOST_POINTS[len(stencils)]) for s in stencils]
        points, self._quadratures = zip(*pairs, strict=True)
        # The noise of a term such as x^2 u is that of u, times a known function at each point.
        self._graded: dict[int, Array] = {}
        self._noisy_rows, symbols = features.column_rows.copy(), features.symbols
        places = dict(zip(symbols.axes, grid.coordinates(np.ix_(*points)), strict=True))
        for column, (field, grading) in features.graded.items():
            values = np.empty([len(along) for along in points])
            evaluate(grading, places, {}, symbols, values)
            self._graded[column] = np.nan_to_num(values.ravel() / factors[field]).astype(np.float32)
            self._noisy_rows[column] = 1 + field
        self._summed: dict[tuple[int, ...], Array] = {}

    def forget(self) -> None:
        """Drop what was computed from the samples. Call it when they change."""
        self._summed.clear()

    def _in_space(self, scale: int, orders: tuple[int, ...]) -> Array:
        """[slot, column, point]: the rows summed against psi's derivatives of these orders.

        `orders` may cover only the last axes; the others are then not summed yet.
        """
        key = (scale, *orders)
        if key not in self._summed:
            if orders:
                values = self._in_space(scale, orders[1:])
                matrix = self._quadratures[-len(orders)][orders[0]]
                summed = values.reshape(-1, matrix.shape[1]) @ matrix.T
                summed = summed.reshape(*values.shape[:2], -1, len(matrix)).swapaxes(2, 3)
            else:
                summed = self._scales.rows[scale, : self._scales.counts[scale]]
                if not (known := np.isfinite(summed.sum(axis=1, keepdims=True))).all():
                    summed = np.where(known, summed, np.float32(0))
            self._summed[key] = np.ascontiguousarray(summed).reshape(*summed.shape[:2], -1)
        return self._summed[key]

    def _local_noise(self, scale: int, slots: list[int], column: int, smooth: Array) -> Array:
        """[point in time, point in space]: the size of a power's noise, over its mean size.

        The noise of u^d goes as u^(d - 1), which is read off the column's own rows.
        `smooth[point in time, sample]` is the test function in time.
        """
        degree = self._features.column_degrees[column]
        rows = np.nan_to_num(self._scales.rows[scale, slots, column]).astype(float)
        variances = smooth @ np.abs(rows) ** (2 - 2 / degree) + 1e-300
        local = (variances / variances.mean(axis=1, keepdims=True)).reshape(-1, *self._lattice)
        for quadrature in self._quadratures:
            bump = quadrature[0] + np.float32(1e-30)
            local = np.tensordot(local, bump / bump.sum(axis=1, keepdims=True), (1, 1))
        return np.asarray(np.sqrt(local.reshape(len(local), -1)), np.float32)

    def _by_time(
        self, scale: int, slots: list[int], vector: Array, weights: Array
    ) -> tuple[Array, Array]:
        """V[point in time, column, column] for successive samples; and the points' places, in
        samples from the first."""
        scales, features = self._scales, self._features
        kernel, spacing = scales.weights[scale], scales.spacing(scale)
        length = (len(slots) - 1) * spacing + kernel.shape[1]
        count = min(round(_OVERSAMPLING * length / spacing), length)
        points = ((np.arange(count) + 0.5) * length / count).astype(int)
        places = (points - kernel.shape[1] // 2) / spacing
        offsets = points[:, None] - spacing * np.arange(len(slots))
        inside = (offsets >= 0) & (offsets < kernel.shape[1])
        in_time = np.where(inside, kernel[:, offsets % kernel.shape[1]], 0) * weights

        # Columns with the same derivatives share their Z. Their noise is split into independent
        # parts, of which few matter.
        active = np.flatnonzero(vector)
        # A power's noise is largest where it is, so each has a Z of its own.
        is_uneven = (features.column_degrees > 1) | np.isin(
            np.arange(vector.size), list(self._graded)
        )
        own = np.where(is_uneven, np.arange(vector.size), -1)
        orders = np.column_stack([own, features.time_orders, features.space_orders])[active]
        kinds, kind_of = np.unique(orders, axis=0, return_inverse=True)
        mixing = np.zeros((len(kinds), features.rows))
        np.add.at(mixing, (kind_of.ravel(), self._noisy_rows[active]), vector[active])
        nearest = np.take(slots, np.rint(places).astype(int), mode="clip")
        covariance = mixing @ scales.covariances[scale, nearest] @ mixing.T
        sizes = np.sqrt(np.abs(np.einsum("pkk->k", covariance))) + 1e-100
        variances, directions = np.linalg.eigh(covariance / np.outer(sizes, sizes))
        matter = variances.sum(axis=0) > _NEGLIGIBLE
        parts = (directions * np.sqrt(variances.clip(0))[:, None] * sizes[:, None])[..., matter]

        unit = np.abs(parts).max(initial=1e-300)  # so that single precision does not underflow
        z: Any = 0
        for k, (power, in_t, *in_x) in enumerate(kinds.tolist()):
            values = self._in_space(scale, tuple(in_x))
            factors = np.zeros((count, parts.shape[-1], len(values)), np.float32)
            factors[..., slots] = parts[:, k, :, None] / unit * in_time[in_t][:, None]
            part = factors.reshape(-1, len(values)) @ values.reshape(len(values), -1)
            part = part.reshape(count, parts.shape[-1], *values.shape[1:])
            if power in self._graded:
                part *= self._graded[power]
            elif power >= 0:
                part *= self._local_noise(scale, slots, power, in_time[0])[:, None, None]
            z = z + part
        z = np.array(z.swapaxes(1, 2), float, order="C").reshape(count, vector.size, -1)
        return z @ z.swapaxes(1, 2) * (unit**2 * length / count), places

    def by_period(self, scale: int, vector: Array, b: int, periods: Periods) -> Array:
        """[period, column, column]: each period's part in V, for the weights `vector[column]`,
        whose column `b` is -1."""
        scales = self._scales
        count, kept, spacing = scales.counts[scale], scales.kept, scales.spacing(scale)
        reach = scales.weights[scale].shape[1] // 2 / spacing - 0.5
        stretches = [(0, count)] if count <= 2 * kept else [(0, kept), (count - kept, count)]
        parts = np.zeros((len(periods.rows), vector.size, vector.size))
        unsampled, rates = periods.rows.copy(), []
        for start, stop in stretches:
            slots = scales.slots(start, stop)
            ticks, left = scales.ticks[scale, slots], scales.rows[scale, slots, b].astype(float)
            weights = periods.weights[periods.at(ticks)]
            by_time, places = self._by_time(scale, slots, vector, weights)
            nearest = np.rint(places).astype(int).clip(0, len(slots) - 1)
            # Near an end of the stretch that is no end of the record, Z lacks some of its rows.
            after, before = places >= reach, places <= len(slots) - 1 - reach
            exact = (after | (start == 0)) & (before | (stop == count))
            owner = periods.at(ticks[nearest]) == np.arange(len(parts))[:, None]
            parts += np.tensordot(owner * exact * 1.0, by_time, 1)
            rows, covered = np.isfinite(left).sum(axis=1), np.unique(nearest[exact])
            np.subtract.at(unsampled, periods.at(ticks[covered]), rows[covered])
            inner = after & before if (after & before).any() else exact
            share = weights[nearest[inner]] ** 2 * (places[1] - places[0])
            if size := share @ rows[nearest[inner]]:
                energy = share @ np.nansum(left[nearest[inner]] ** 2, axis=1)
                rates.append((by_time[inner].sum(axis=0) / size, energy / size))
        if rates and unsampled.max() > 0:
            energies = periods.energies / np.maximum(periods.rows, 1)
            amounts = periods.weights**2 * unsampled.clip(0)
            for (rate, _), share in zip(rates, _shares(rates, energies), strict=True):
                parts += (share * amounts)[:, None, None] * rate
        return parts


def _shares(rates: list[tuple[Array, float]], energies: Array) -> list[Array]:
    """How much of each end's V a row to give the periods between, by their |b|^2 a row."""
    ends = [energy for _, energy in rates]
    least, most = min(ends), max(ends)
    if least > most / 2 or not most:  # the ends are alike: both are samples of the same thing
        return [np.maximum(energies / (np.mean(ends) or 1), not most) / len(ends)] * len(ends)
    strong = np.maximum(energies - least, 0) / (most - least)
    return [strong if energy == most else (1 - strong).clip(0) for energy in ends]
