"""How much noise there is in the score  s = G^T (G w - b).

Windows overlap, and the noise in neighbouring rows largely cancels in their sum. Counting
independent rows therefore overstates the error of s, by 2 to 30 times. Its covariance follows
from summing by parts. With noise e_k in feature k, and the test function's derivatives D_k psi,

    s = sum over grid points p and columns k of  w_k e_k(p) Z_k(p),
    Z_k(p) = sum over rows q of  D_k psi(p - q) G(q),
    V = Cov(s) = sum over p, k and l of  w_k w_l Cov(e_k, e_l) Z_k(p) Z_l(p)^T.

b counts as a column with w = -1. The sum over p is taken on a few hundred points in space. In time
it is exact over the first and the latest samples of a scale, which hold the record's two ends,
where nothing cancels. The stretch between them is interpolated, and scaled to each period's own
columns and noise.

Correlated noise is white noise that has been smoothed, so psi is smoothed in its place (`form`). An
offset per pixel is the same at all times, so for it Z is summed over the record before squaring.
For a gain per pixel, that sum is weighted by the field.

V is the middle factor of the sandwich covariance of w. It is linearised in the noise, with the
columns G as they were observed. Over every point the sum is exact; on the points that are taken, it
is good to about a tenth.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.scaling import norms_from, quotient
from ..weakform.basis import Projection
from ..weakform.budget import SUMMED_POINTS
from ..weakform.bump import BUMP_SPAN
from ..weakform.grid import Stencil
from ..weakform.scales import EndRows, TimeScales
from ..weakform.special import Values, evaluate
from .cells import local_variances, uneven_columns
from .gram import NoiseGram

# The sum is taken over so many points for each query and each sample. It is not a whole number, so
# that the points lie at every phase between two of them.
OVERSAMPLING = 1.3
# An independent part of the columns' noise is left out if it has less than this share of a column's
# variance. Each part costs a Z of its own.
LEAST_PART_VARIANCE = 1e-3
# Z is kept in single precision, and squared in double precision so many values at a time.
_DOUBLES = 2**18
# These stand in place of a scale, for `EndRows.total` and `EndRows.weighted`.
_WHOLE, _WEIGHTED = -1, -2

Covariances = Callable[[Array], Array]  # from some features to their [point in time, row, row]


class Periods(NamedTuple):
    """Successive stretches of the record. Each array but `edges` has an entry a stretch."""

    edges: Array  # [period + 1]: steps, that is times over dt
    rows: Array  # how many it has
    squares: Array  # [period, place]: the mean square of each column, and last of b
    noise: Array  # the mean square that noise gives the residual

    def at(self, steps: Array) -> Array:
        """The period that each step lies in."""
        return np.searchsorted(self.edges[1:-1], steps)


class _End(NamedTuple):
    """The mean over the rows of the first samples, or of the latest."""

    rate: Array  # [column, column]: what one row adds to V
    squares: Array  # as in `Periods`
    noise: float


def _quadrature(stencil: Stencil, smoothing: Array, most: int) -> tuple[Array, Array]:
    """The points; and [order, point, query], D psi(point - query) times the root of its share.

    If the points are too few to cover the axis, half of them go to its ends. `smoothing` is the
    noise's filter.
    """
    size, taps = stencil.size, stencil.taps
    count = min(round(OVERSAMPLING * size / min(stencil.stride, taps / BUMP_SPAN)), size)
    density = np.ones(size)
    if count > most and not stencil.periodic and size > 4 * taps:
        density[:taps] = density[-taps:] = size / (2 * taps) - 1
    count = min(count, most)
    cumulative = np.cumsum(density)
    points = np.searchsorted(cumulative, (np.arange(count) + 0.5) * cumulative[-1] / count)
    shares = cumulative[-1] / count / density[points]
    values = stencil.at(points, smoothing)
    return points, np.asarray(values * np.sqrt(shares)[:, None], np.float32)


def _among(covariances: Array, slots: Array, rows: Array) -> Array:
    return np.asarray(covariances[np.ix_(slots, rows, rows)])


class ScoreQuadrature:
    """What a plan fixes of the sum over p.

    Attributes:
        in_time: [scale][time order, snapshot], psi in time, smoothed as the noise is.
        in_space: [axis][order, point, query], as `_quadrature` gives it.
        graded: the noise of a summand such as x^2 u is that of u, times a known function at each
            point. This has that function [point], by summand.
        noisy_rows: [summand], the feature whose noise it has.
        field_column: the column by which `EndRows.weighted` is weighted.
    """

    def __init__(
        self,
        noise: NoiseGram,
        scales: TimeScales,
        factors: Sequence[float],
        field_column: int | None,
    ) -> None:
        """`factors[plane]` are those of the fields and the special functions."""
        self.noise, self.scales, self.field_column = noise, scales, field_column
        features, grid, stencils = noise.features, noise.lattice.grid, noise.lattice.stencils
        self.in_time = [noise.form.temporal(weights) for weights in scales.weights]
        pairs = [
            _quadrature(stencil, noise.form.in_space[axis], SUMMED_POINTS[len(stencils) - 1])
            for axis, stencil in enumerate(stencils)
        ]
        points, self.in_space = zip(*pairs, strict=True)
        self.graded: dict[int, Array] = {}
        self.noisy_rows = features.column_rows.copy()
        symbols = features.symbols
        places = dict(zip(symbols.axes, grid.coordinates(np.ix_(*points)), strict=True))
        floors = dict(zip(symbols.axes, grid.steps, strict=True))
        for column, (field, grading) in features.graded.items():
            values = np.empty([len(along) for along in points])
            evaluate(grading, Values(symbols, places, floors=floors), values)
            values *= factors[features.column_rows[column] - 1] / factors[field]
            self.graded[column] = np.nan_to_num(values.ravel()).astype(np.float32)
            self.noisy_rows[column] = 1 + field


class ScoreCovariance:
    """V for the scores of the `tested` columns, the last of which is b.

    `scaling` is that of `NoiseLevels`. Sums over the rows are kept from one call to the next.
    """

    def __init__(
        self, quadrature: ScoreQuadrature, ends: EndRows, scaling: Array, tested: Projection
    ) -> None:
        self._quadrature, self._ends = quadrature, ends
        self._scaling, self._tested = scaling, tested
        noise = quadrature.noise
        self._features, self._form, self._lattice = noise.features, noise.form, noise.lattice.shape
        self._summed: dict[tuple[int, ...], Array] = {}

    def _rows(self, scale: int) -> Array:
        """[slot, tested column, row], with zero for what is missing."""
        key = (scale,)
        if key not in self._summed:
            ends = self._ends
            sums = {_WHOLE: ends.total, _WEIGHTED: ends.weighted}
            rows = sums[scale][None] if scale < 0 else ends.scales[scale].rows
            rows = self._tested.of_rows(rows).astype(np.float32, copy=False)
            known = np.isfinite(rows.sum(axis=1, keepdims=True))
            if not known.all():
                rows = np.where(known, rows, np.float32(0))
            self._summed[key] = rows
        return self._summed[key]

    def _in_space(self, scale: int, component: int, orders: tuple[int, ...]) -> Array:
        """[slot, tested column, point]: one component's rows, summed against psi's derivatives of
        these orders.

        `orders` may cover only the last axes; the others are then not summed yet.
        """
        if not orders:
            queries = prod(self._lattice)
            return self._rows(scale)[..., component * queries :][..., :queries]
        key = (scale, component, *orders)
        if key not in self._summed:
            values = self._in_space(scale, component, orders[1:])
            matrix = self._quadrature.in_space[-len(orders)][orders[0]]
            summed = values.reshape(-1, matrix.shape[1]) @ matrix.T
            summed = summed.reshape(*values.shape[:2], -1, len(matrix)).swapaxes(2, 3)
            self._summed[key] = np.ascontiguousarray(summed).reshape(*summed.shape[:2], -1)
        return self._summed[key]

    def _local_noise(self, scale: int, slots: list[int], column: int, smooth: Array) -> Array:
        """[point in time, point in space]: the size of a column's noise, over its mean size.

        `smooth[point in time, sample]` is the test function in time.
        """
        kept = self._ends.scales[scale].rows[: max(slots) + 1, :, : prod(self._lattice)]
        variances = local_variances(self._features, self._scaling, kept, np.array([column]))
        variances = np.abs(smooth) @ np.nan_to_num(variances[slots, 0])
        local = quotient(variances, variances.mean(axis=1, keepdims=True), 1)
        local = local.reshape(-1, *self._lattice)
        for quadrature in self._quadrature.in_space:
            bump = np.abs(quadrature[0])  # [point, query]; a point under no bump gets the mean
            shares = quotient(bump, bump.sum(axis=1, keepdims=True), 1 / bump.shape[1])
            local = np.tensordot(local, shares, (1, 1))
        return np.asarray(np.sqrt(local.reshape(len(local), -1)), np.float32)

    def _by_time(self, scale: int, slots: list[int], vector: Array) -> tuple[Array, Array]:
        """V[point in time, column, column] for successive samples; and the points' places, in
        samples from the first."""
        kernel, spacing = self._quadrature.in_time[scale], self._quadrature.scales.spacing(scale)
        length = (len(slots) - 1) * spacing + kernel.shape[1]
        count = min(round(OVERSAMPLING * length / spacing), length)
        points = ((np.arange(count) + 0.5) * length / count).astype(int)
        places = (points - kernel.shape[1] // 2) / spacing
        offsets = points[:, None] - spacing * np.arange(len(slots))
        inside = (offsets >= 0) & (offsets < kernel.shape[1])
        in_time = np.where(inside, kernel[:, offsets % kernel.shape[1]], 0)

        nearest = np.take(slots, np.rint(places).astype(int), mode="clip")
        covariances = partial(_among, self._ends.scales[scale].covariances, nearest)
        by_time = self._squared_sums(scale, slots, vector, in_time, covariances)
        return by_time * (length / count), places

    def _of_the_sensors(self, scale: int, vector: Array) -> Array:
        """[column, column]: the part of V that is due to their offsets and gains."""
        ends, size = self._ends, self._features.rows + len(self._features.sources)
        # A time derivative removes it. The longer scales have the same mean row, but fewer rows.
        in_time = np.zeros((len(self._quadrature.in_time[0]), 1, 1))
        in_time[0] = ends.scales[scale].count / ends.scales[0].count
        covariance = ends.scales[0].covariances.mean(axis=0, keepdims=True)
        faults = {}  # {the sum of rows that it meets: the covariance that it gives the features}
        if ends.total.size:
            faults[_WHOLE] = self._form.pattern_in_rows * covariance
        if ends.weighted.size:
            square = ends.weighted[self._quadrature.field_column].mean() / ends.scales[0].count
            faults[_WEIGHTED] = quotient(covariance[:, size:, size:], square)
        slot = np.zeros(1, int)
        sums = [
            self._squared_sums(rows, [0], vector, in_time, partial(_among, of_fault, slot))
            for rows, of_fault in faults.items()
        ]
        return np.asarray(sum(sums))[0]

    def _independent_parts(self, vector: Array, covariances: Covariances) -> tuple[Array, Array]:
        """Columns with the same derivatives share their Z, and make one *kind*. Returns the kinds,
        as (column or -1, component, time order, space orders), and their noise [point in time,
        kind, part], split into independent parts, of which few matter.
        """
        if self._quadrature.noise.mixing is not None:
            vector = self._quadrature.noise.mixing @ vector  # on the summands
        features, active = self._features, np.flatnonzero(vector)
        # A column whose noise is uneven in space is a kind by itself.
        is_uneven = uneven_columns(features, self._scaling)
        is_uneven[list(self._quadrature.graded)] = True
        uneven_column = np.where(is_uneven, np.arange(vector.size), -1)
        orders = np.column_stack(
            [uneven_column, features.components, features.time_orders, features.space_orders]
        )[active]
        kinds, kind_of = np.unique(orders, axis=0, return_inverse=True)
        rows = self._quadrature.noisy_rows[active]
        mixing = np.zeros((len(kinds), active.size))
        mixing[kind_of.ravel(), range(active.size)] = vector[active]
        covariance = mixing @ covariances(rows) @ mixing.T
        sizes = norms_from(np.abs(np.einsum("pkk->k", covariance)))
        variances, directions = np.linalg.eigh(covariance / np.outer(sizes, sizes))
        matter = variances.sum(axis=0) > LEAST_PART_VARIANCE
        parts = directions * np.sqrt(variances.clip(0))[:, None] * sizes[:, None]
        return kinds, parts[..., matter]

    def _squared_sums(
        self,
        scale: int,
        slots: list[int],
        vector: Array,
        in_time: Array,
        covariances: Covariances,
    ) -> Array:
        """[point in time, column, column]: the formula for V, summed over space only.

        `in_time[order, point in time, sample]` is psi.
        """
        kinds, parts = self._independent_parts(vector, covariances)
        count, width = len(parts), parts.shape[-1]
        unit = np.abs(parts).max(initial=0) or 1.0  # so that single precision does not underflow
        z: Any = 0
        for k, (column, component, time_order, *space_orders) in enumerate(kinds.tolist()):
            values = self._in_space(scale, component, tuple(space_orders))
            factors = np.zeros((count, width, len(values)), np.float32)
            factors[..., slots] = parts[:, k, :, None] / unit * in_time[time_order][:, None]
            part = factors.reshape(-1, len(values)) @ values.reshape(len(values), -1)
            part = part.reshape(count, width, *values.shape[1:])
            if column in self._quadrature.graded:
                part *= self._quadrature.graded[column]
            elif column >= 0 and scale >= 0:
                part *= self._local_noise(scale, slots, column, in_time[0])[:, None, None]
            z = np.add(z, part, out=part)
        size = z.shape[2]  # z is [point in time, part, column, point in space]
        squares = np.empty((count, size, size))
        step = max(_DOUBLES // max(z[0].size, 1), 1)
        for start in range(0, count, step):
            some = np.array(z[start : start + step].swapaxes(1, 2), float, order="C")
            some = some.reshape(len(some), size, -1)
            squares[start : start + step] = some @ some.swapaxes(1, 2) * unit**2
        return squares

    def _column_squares(self, scale: int, slots: list[int]) -> Array:
        """[one of the `slots`, tested column]: the sum of squares over that sample's rows."""
        rows = self._rows(scale)
        by_slot = {slot: np.square(rows[slot], dtype=float).sum(axis=1) for slot in set(slots)}
        return np.array([by_slot[slot] for slot in slots])

    def by_period(self, scale: int, weights: Array, periods: Periods) -> Array:
        """[period, place, place]: each period's part in V among the tested columns, for their
        `weights[place]`. The last is b, whose weight is -1."""
        vector = self._tested.back(weights, self._features.columns)
        if any(key[0] not in (scale, _WHOLE, _WEIGHTED) for key in self._summed):
            self._summed.clear()  # another scale's sums, which are large
        samples = self._ends.scales[scale]
        count, kept = samples.count, samples.first
        stretches = [(0, count)] if count <= 2 * kept else [(0, kept), (count - kept, count)]
        # In samples: how far from its centre a window still reads a point.
        spacing = self._quadrature.scales.spacing(scale)
        reach = self._quadrature.in_time[scale].shape[1] // 2 / spacing - 0.5

        parts = np.zeros((len(periods.rows), weights.size, weights.size))
        unsampled = periods.rows.copy()  # [period]: the rows that no stretch accounts for
        ends = []
        for start, stop in stretches:
            slots = [samples.slot(index) for index in range(start, stop)]
            period_of = periods.at(samples.steps[slots])  # [sample]
            rows = np.isfinite(samples.rows[slots, -1]).sum(axis=1)  # [sample]
            by_time, places = self._by_time(scale, slots, vector)
            nearest = np.rint(places).astype(int).clip(0, len(slots) - 1)  # [point]: its sample

            # Near an end of the stretch that is no end of the record, Z lacks some of its rows.
            past_start, before_stop = places >= reach, places <= len(slots) - 1 - reach
            exact = (past_start | (start == 0)) & (before_stop | (stop == count))
            in_period = period_of[nearest] == np.arange(len(parts))[:, None]
            parts += np.tensordot((in_period & exact).astype(float), by_time, 1)
            covered = np.unique(nearest[exact])
            np.subtract.at(unsampled, period_of[covered], rows[covered])

            # The points that are clear of both ends stand for the samples that were not kept.
            inner = past_start & before_stop
            if not inner.any():
                inner = exact
            share = np.full(inner.sum(), places[1] - places[0])  # of a sample, for each point
            inner_rows = share @ rows[nearest[inner]]
            if inner_rows:
                squares = self._column_squares(scale, np.take(slots, nearest[inner]).tolist())
                ends.append(
                    _End(
                        rate=by_time[inner].sum(axis=0) / inner_rows,
                        squares=share @ squares / inner_rows,
                        noise=periods.noise[period_of[nearest[inner]]].mean(),
                    )
                )

        if ends and unsampled.max() > 0:
            _interpolate(ends, periods, unsampled.clip(0), parts)
        if self._ends.total.size or self._ends.weighted.size:
            shares = periods.rows / periods.rows.sum()
            parts += shares[:, None, None] * self._of_the_sensors(scale, vector)
        parts *= self._form.margin
        return parts


def _interpolate(ends: list[_End], periods: Periods, rows: Array, out: Array) -> None:
    """Add to `out[period, place, place]` the V of so many `rows[period]` that were not sampled.

    V_ij goes as the noise times the sizes of the columns i and j, but differently where those are
    signal and where they are noise. So the two ends are mixed, and the mixture is then scaled.
    """
    shares = _shares([end.squares[-1] for end in ends], periods.squares[:, -1])
    mixed = np.transpose(shares) @ [end.squares for end in ends]
    sizes = np.sqrt(np.divide(periods.squares, mixed, out=np.ones_like(mixed), where=mixed > 0))
    for end, share in zip(ends, shares, strict=True):
        noise_ratios = periods.noise / end.noise if end.noise > 0 else 1
        factors = np.sqrt(share * rows * noise_ratios)
        for period, row in enumerate(sizes * factors[:, None]):
            out[period] += end.rate * row * row[:, None]


def _shares(ends: list[float], energies: Array) -> list[Array]:
    """How much of each end's V a row to give the periods between, by their |b|^2 a row."""
    least, most = min(ends), max(ends)
    if not most:  # b is zero at both ends
        return [np.maximum(energies, 1) / len(ends)] * len(ends)
    if least > most / 2:  # the ends are alike: both are samples of the same thing
        return [np.maximum(energies / np.mean(ends), 0) / len(ends)] * len(ends)
    strong = np.maximum(energies - least, 0) / (most - least)
    return [strong if energy == most else (1 - strong).clip(0) for energy in ends]
