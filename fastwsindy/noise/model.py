"""What measurement noise does to the weak form.

Over so many rows, it adds to the Gram matrix of [G b]

    N_ab = rows * Cov(f_a, f_b) * <D_a psi, D_b psi>,

where column a is the derivative D_a of the feature f_a, and psi is the test function, smoothed
if the noise is correlated (`form`). The variance of white noise (`level_kernels`) and the features'
covariance (`covariance`) are followed on a fixed sample of grid lines (`probe`).
"""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ..constants import LARGEST_ROW, NOISE_POINTS, RIDGE, ROUND_OFF, SAME_NOISE
from ..errors import Outgrown
from ..runtime.arrays import Array
from ..runtime.interpolation import difference_weights
from ..runtime.jit import bound
from ..weakform.evaluation import Evaluator, Scalars
from ..weakform.features import CURVE, FACTOR, SHIFT, SLOPE, VARIANCE, Features
from ..weakform.grid import Grid, Piece, Stencil, overlap
from ..weakform.special import evaluate
from . import level_kernels as kernels
from .covariance import for_curves, series, slope_row, source_row
from .covariance_kernels import RUNNING, Covariances
from .differences import SHARING
from .form import NoiseForm
from .gains import GainNoise
from .probe import Probe


def signal_variances(samples: Array, noise: Array) -> Array:
    """Per field of `samples[snapshot, field, point]`, its variance less the noise's, if clear."""
    known = [values[np.isfinite(values)] for values in samples.swapaxes(0, 1)]
    total = np.array([values.var() if values.size and np.ptp(values) else 0.0 for values in known])
    return np.where(total > SAME_NOISE * noise, total - noise, 0.0)


class NoiseModel:
    """Follows each field's noise variance, in `scaling`, and the features' covariance.

    `learn` says for each field whether to estimate the variance or keep the one in `scaling`. The
    covariance costs the square of the library, and is needed only by a method.

    Attributes:
        samples: [field or jet, point], where `sample` puts what it reads.
        covariance: [feature, feature], a running mean over about one window. Where sensors have
            `gains`, it is twice as large, and has what those give as a second block.
        seen, count: snapshots observed since the last gap, and in all.
        gain, times: where time is uneven, a factor that the covariance includes, and the times of
            the last few snapshots.
    """

    def __init__(
        self,
        features: Features,
        grid: Grid,
        stencils: list[Stencil],
        scaling: Array,
        learn: Array,
        dtype: np.dtype,
        evaluator: Evaluator | None = None,
        with_covariance: bool = True,
    ) -> None:
        self._with_covariance = with_covariance
        self._evaluator = evaluator or Evaluator(features, grid, scaling, None)
        self._features, self._stencils, self.scaling = features, stencils, scaling
        self.probe = probe = Probe(grid.shape, NOISE_POINTS)
        fields = len(features.symbols.fields)
        self.samples = np.zeros((fields + len(features.jets), probe.size))
        self.field_samples = self.samples[:fields]
        self.recent = np.zeros((kernels.DEPTH, fields, probe.size))
        self.levels = np.zeros((fields, kernels.SPACE_ROUGHNESS + len(grid.shape)))
        # Round-off is noise too: a column that holds nothing else must not pass for signal.
        floor = self.levels[:, kernels.FLOOR] = (
            10 * ROUND_OFF * (10 * ROUND_OFF if dtype == np.float64 else 1)
        )
        scaling[:fields, VARIANCE] = np.maximum(scaling[:fields, VARIANCE], floor)
        self.seen = self.count = 0
        self.gain, self.times = 1.0, np.zeros(kernels.DEPTH)
        self._in_time = np.array([1.0, -4, 6, -4, 1])
        rows = source_row(features, len(features.sources)) if with_covariance else features.rows
        self._rows = np.ones((rows, probe.size))
        along = [s.coverage()[index] for s, index in zip(stencils, probe.indices, strict=True)]
        counts, lengths = (np.array(column) for column in zip(*probe.lines, strict=True))
        changes = np.zeros(probe.size)
        degree = max(*map(sum, features.monomials), *(term.degree for term in features.special), 1)
        self._levels = kernels.Levels(
            self.recent,
            counts,
            lengths,
            scaling,
            learn,
            self.levels,
            self._in_time,
            changes,
            LARGEST_ROW ** (1 / degree),
        )
        self._series = series(features, with_covariance)
        self._coverage, self._learn, self._is_unknown = np.prod(along, axis=0), learn, learn.copy()
        self._size = features.rows + len(features.sources)
        self.adopt(NoiseForm.white(len(grid.shape), fields))

    def adopt(self, form: NoiseForm) -> None:
        """Take a measured form, before any snapshot is observed. A field that has a variance there
        keeps it from now on."""
        self.form, features, fields = form, self._features, self.scaling[: len(self.levels)]
        self._learn[:], fields[:, SLOPE], fields[:, CURVE] = self._is_unknown, 0, 0
        for field in np.flatnonzero(np.isfinite(form.variances[:, 0])):
            (a, b, c), own = form.variances[field], fields[field]
            shift, factor = own[SHIFT], own[FACTOR]
            own[VARIANCE] = (a + b * shift + c * shift**2) * factor**2
            own[SLOPE], own[CURVE] = (b + 2 * c * shift) * factor, c
            self._learn[field] = False
        self.gains: GainNoise | None = None
        if form.pixel_gains and self._with_covariance:
            zeros = -fields[:, SHIFT] * fields[:, FACTOR]
            self.gains = GainNoise(features, form.pixel_gains, zeros, self.probe.size)
        self.covariances = np.zeros((2, *[self._size * (2 if self.gains else 1)] * 2))
        self.covariance = self.covariances[RUNNING]
        entries, powers = self._series[0].copy(), self._series[1]
        entries["coefficient"] *= for_curves(features, entries, powers, fields[:, CURVE])
        self._moments = Covariances(
            rows=self._rows,
            program=features.program,
            coverage=self._coverage,
            entries=entries,
            powers=powers,
            weights=np.zeros(self.probe.size),
            terms=np.zeros(self.probe.size),
            covariances=self.covariances,
        )
        then = self.samples, 0, 0.0
        self._observe = bound(kernels.observe, self._levels, self._moments, then=then)

    def _mean_variances(self) -> Array:
        """[field]: of the noise over the field of late, in scaled units."""
        law, level = self.scaling[: len(self.levels)], self.levels
        mean, square = (
            level[:, kernels.MEAN],
            level[:, kernels.MEAN] ** 2 + level[:, kernels.SPREAD],
        )
        return np.asarray(
            (law[:, VARIANCE] + law[:, SLOPE] * mean + law[:, CURVE] * square).clip(0)
        )

    def sample(self, piece: Piece) -> None:
        self.probe.read(piece, self.samples)

    def sample_jets(self, piece: Piece) -> None:
        """Of a piece that has the fields and then the jets."""
        fields = len(self.levels)
        self.probe.read((piece[0], piece[1][fields:]), self.samples[fields:])

    def relearn(self) -> None:
        """Another run begins, whose noise may have another level."""
        self.levels[:, kernels.SAMPLES] = self.count = 0

    def recent_samples(self) -> tuple[Array, Array]:
        """The last few snapshots' samples, and the noise variances, in the fields' own units."""
        fields = self.scaling[: len(self.levels)]
        samples = self.recent / fields[:, FACTOR, None] + fields[:, SHIFT, None]
        return samples, self._mean_variances() / fields[:, FACTOR] ** 2

    def recent_variances(self) -> Array:
        """The variance of each field's signal of late; zero where it is lost in the noise."""
        return signal_variances(*self.recent_samples())

    def spreads(self) -> Array:
        """The variance of each field, noise and all, over the last few hundred snapshots."""
        factors = self.scaling[: len(self.levels), FACTOR]
        return np.asarray(self.levels[:, kernels.SPREAD] / factors**2)

    def note_time(self, time: float, after_gap: bool) -> None:
        """Of the snapshot that is observed next, if the steps are uneven."""
        self.times[:] = [*self.times[1:], time]
        if self.seen >= kernels.DEPTH - 1 and not after_gap:
            self._in_time[:] = difference_weights(self.times, 4)[0] * kernels.GAIN**0.5

    def note_gain(self, gain: float, memory: int) -> None:
        """The integrals that enter the window next have `gain` times one snapshot's noise.

        With a `memory` of 1 they are its first.
        """
        mean = self.gain + 2 / (memory + 1) * (gain - self.gain)
        self.covariance[: self._size] *= mean / self.gain
        self.gain = mean

    def observe(
        self, samples: Array | None, after_gap: bool, memory: int, scalars: Scalars | None = None
    ) -> None:
        """Take a snapshot's `samples[field, point]`, or None for a bad frame.

        The covariance is averaged over about `memory` snapshots.
        """
        if after_gap or samples is None:
            self.seen = 0
        if samples is None:
            return
        if self._features.special:
            if self._with_covariance:
                self._differentiate_special(samples, scalars)
            samples = samples[: len(self.levels)]
        rate = max(1 / (self.count + 1), 2 / (memory + 1))
        if self.gain == 1:
            is_taken = self._observe(samples, self.seen, rate)
        else:
            self.covariance[: self._size] /= self.gain
            is_taken = self._observe(samples, self.seen, rate)
            self.covariance[: self._size] *= self.gain
        if not is_taken:
            raise self._outgrown(samples)
        self.count += 1
        if self.gains:  # the kernel has let their block fade
            latest = self.gains.covariance(self._rows, self._moments.weights)
            self.covariance[self._size :, self._size :] += rate * latest
        self.seen += 1

    def _outgrown(self, samples: Array) -> Outgrown:
        fields = self.scaling[: len(self.levels)]
        values = np.nanmax(np.abs(samples - fields[:, SHIFT, None]), axis=1, initial=0)
        field = int(np.argmax(values * fields[:, FACTOR]))
        return Outgrown(
            f"{self._features.symbols.fields[field]} reaches {values[field]:.3g}, which is too far "
            "beyond its size in the snapshots before for its powers to be summed beside theirs; "
            "begin where it has grown with select (--select), or if it starts from zero, rescale "
            "it to be nearer 1"
        )

    def _differentiate_special(self, samples: Array, scalars: Scalars | None) -> None:
        """Central differences one noise level wide, in the units of the scaled fields."""
        features, fields, scaling = self._features, self._features.symbols.fields, self.scaling
        values = self._evaluator.values(list(samples), list(self.probe.indices), scalars)
        below = np.empty(self.probe.size)
        for i, term in enumerate(features.special):
            for j, name in enumerate(fields):
                slope = self._rows[slope_row(features, i, j)]
                if not any(name in f.arguments and not f.derivative for f in term.factors):
                    slope[:] = 0
                    continue
                width = np.sqrt(max(scaling[j, VARIANCE], RIDGE))
                with np.errstate(all="ignore"):
                    for out, step in (slope, width), (below, -width):
                        moved = {name: values.arrays[name] + step / scaling[j, FACTOR]}
                        evaluate(term, replace(values, arrays={**values.arrays, **moved}), out)
                    slope[:] = (slope - below) * scaling[len(fields) + i, FACTOR] / (2 * width)
        for i, source in enumerate(features.sources):
            evaluate(source.slope, values, self._rows[source_row(features, i)])

    def _spatial_products(self) -> list[Array]:
        return [s.products(h) for s, h in zip(self._stencils, self.form.in_space, strict=True)]

    def space_gain(self) -> float:
        """The share of the noise's variance that is left in an integral without derivatives."""
        return float(prod(products[0, 0] for products in self._spatial_products()))

    def space_overlap(self) -> float:
        """How many queries share their noise."""
        pairs = zip(self._stencils, self.form.in_space, strict=True)
        bumps = ((s, np.convolve(s.weights[0], h)) for s, h in pairs)
        return float(prod(min(overlap(bump, s.stride), s.count) for s, bump in bumps))

    def space_products(self) -> Array:
        """[summand, summand]: <D_a psi, D_b psi> is this times `time_products`."""
        pairs = zip(self._spatial_products(), self._features.space_orders.T, strict=True)
        return np.asarray(np.prod([along[np.ix_(k, k)] for along, k in pairs], axis=0))

    def time_products(self, time_weights: Array) -> Array:
        """[summand, summand]. Two summands meet only in the rows of their own component."""
        features, along = self._features, self.form.in_time_products(time_weights)
        meeting = (features.components == features.components[:, None]) / features.height
        in_time = along[np.ix_(features.time_orders, features.time_orders)]
        return np.asarray(self.form.margin * in_time * meeting)

    def from_gains(self, covariance: Array, summands: Array) -> Array:
        """[summand, summand]: as `at_a_point`, what the sensors' gains add to it."""
        features = self._features
        rows, parts = features.column_rows[summands] + self._size, features.components[summands]
        is_plain = features.time_orders[summands] == 0
        meeting = np.outer(is_plain, is_plain) * (parts == parts[:, None]) / features.height
        return np.asarray(covariance[np.ix_(rows, rows)] * meeting)

    def at_a_point(self, covariance: Array, time_weights: Array, summands: Array) -> Array:
        """[summand, summand]: N for one row is this times `space_products`."""
        rows, pairs = self._features.column_rows[summands], np.ix_(summands, summands)
        found = covariance[np.ix_(rows, rows)] * self.time_products(time_weights)[pairs]
        if self.gains:
            found += self.from_gains(covariance, summands) * time_weights[0].sum() ** 2
        return np.asarray(found)

    def of_a_row(self, covariance: Array, time_weights: Array) -> Array:
        """[summand, summand]: N."""
        summands = np.arange(self._features.column_rows.size)
        return np.asarray(
            self.space_products() * self.at_a_point(covariance, time_weights, summands)
        )

    def level_error(self) -> float:
        """The relative error of the least sure of the variances that are followed."""
        counts = self.levels[self._learn, kernels.SAMPLES]
        return float(np.sqrt(2 * SHARING / max(counts.min(initial=np.inf), SHARING)))

    def sigmas(self) -> dict[str, float]:
        """Each field's root-mean-square noise, in its own units."""
        sizes = np.sqrt(self._mean_variances()) / self.scaling[: len(self.levels), FACTOR]
        return dict(zip(self._features.symbols.fields, sizes.tolist(), strict=True))

    def shares(self, field: int) -> tuple[float, list[float]]:
        """Of a field's variance, the signal's share; of that, what each axis fails to resolve.

        Time comes first among the axes.
        """
        level, variance = self.levels[field], self._mean_variances()[field]
        if self.gains:
            variance += self.gains.variance(field, level[kernels.MEAN], level[kernels.SPREAD])
        signal = max(level[kernels.SPREAD] - variance, 0.0)
        if signal <= ROUND_OFF * level[kernels.MEAN] ** 2:
            return 0.0, [0.0] * (len(level) - kernels.TIME_ROUGHNESS)
        rough = np.maximum(level[kernels.TIME_ROUGHNESS :] - SAME_NOISE * variance, 0.0) / signal
        return signal / level[kernels.SPREAD], rough.tolist()

    def record(self) -> dict[str, Any]:
        return {
            "form": self.form.record(),
            "recent": self.recent,  # [snapshot number % 5, field, sampled point]
            # [field, 6 + axes]: round-off, samples, mean, spread, steps, and roughness by axis
            "levels": self.levels,
            "covariances": self.covariances,  # [mean or latest, feature, feature]
            "scaling": self.scaling,  # [plane, 5]: shift, factor, and the variance's a, b and c
            "seen": self.seen,
            "count": self.count,
            "gain": self.gain,
            "times": self.times,
            "gain_means": self.gains and self.gains.means,
        }

    def restore(self, record: dict[str, Any]) -> None:
        """A `form` of None is white."""
        self.scaling[:] = record["scaling"]
        if record["form"]:
            self.adopt(NoiseForm.from_record(record["form"]))
        self.recent[:], self.levels[:] = record["recent"], record["levels"]
        self.covariances[:], self.scaling[:] = record["covariances"], record["scaling"]
        if self.gains:
            self.gains.means[:] = record["gain_means"]
        self.seen, self.count = record["seen"], record["count"]
        self.gain, self.times[:] = record["gain"], record["times"]
