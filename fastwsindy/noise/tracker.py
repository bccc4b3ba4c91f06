"""Follows the level of the noise, and the covariance that it gives the features.

Both are measured on a fixed sample of grid lines (`probe`): the variance of white noise by
`level_kernels`, and the covariance by the series in `covariance`. `gram` turns the covariance into
the noise's Gram matrix.
"""

from dataclasses import replace

import numpy as np

from ..errors import Outgrown
from ..runtime.arrays import Array
from ..runtime.interpolation import difference_weights
from ..runtime.jit import bound
from ..runtime.precision import LARGEST_ROW
from ..runtime.serialise import Saved
from ..terms.term import Factor
from ..weakform.discretisation import SpatialForm
from ..weakform.evaluation import Evaluator, Scalars
from ..weakform.features import CURVE, FACTOR, SHIFT, VARIANCE
from ..weakform.grid import Piece, Stencil
from ..weakform.special import evaluate
from ..weakform.specification import Purpose
from . import level_kernels as kernels
from .covariance import for_curves, series, slope_row, source_row
from .covariance_kernels import RUNNING, Covariances
from .differences import SAME_NOISE
from .gains import GainNoise
from .levels import NoiseLevels, NoisePlan, least_variance
from .probe import NOISE_POINTS, Probe

# A special function is differentiated over one standard deviation of the noise, as if that had at
# least this variance in scaled units. A narrower difference would be mostly round-off.
_LEAST_STEP_VARIANCE = 1e-12


def signal_variances(samples: Array, noise: Array) -> Array:
    """Per field of `samples[snapshot, field, point]`, its variance less the noise's, if clear."""
    known = [values[np.isfinite(values)] for values in samples.swapaxes(0, 1)]
    total = np.array([values.var() if values.size and np.ptp(values) else 0.0 for values in known])
    return np.where(total > SAME_NOISE * noise, total - noise, 0.0)


class NoiseTracker:
    """Takes the sampled lines of each snapshot in turn.

    The covariance costs the square of the library, and is left out where only rows are wanted.

    Attributes:
        samples: [field or jet, point], where `sample` puts what it reads.
        covariance: [feature, feature], a running mean over about one window. Where sensors have
            gains, it is twice as large, and has what those give as a second block.
        gain: where time is uneven, a factor that the covariance includes; see
            `accumulate.timeline`.
    """

    scaling: Saved[Array]  # [plane, column]: see `weakform.features`
    _recent: Saved[Array]  # [snapshot number % 5, field, sampled point], scaled
    _statistics: Saved[Array]  # [field, column]: the `levels` of `level_kernels`
    _covariances: Saved[Array]  # [running or latest, feature, feature]
    _seen: Saved[int]  # snapshots observed since the last gap
    _count: Saved[int]  # and in this run
    gain: Saved[float]
    _times: Saved[Array]  # of the last five snapshots, if the steps are uneven

    def __init__(self, space: SpatialForm, plan: NoisePlan, evaluator: Evaluator) -> None:
        """The level is written into `evaluator.measured`."""
        spec, features = space.spec, space.spec.features
        self.form, self.scaling = plan.form, evaluator.measured
        self._features, self._evaluator = features, evaluator
        self._with_covariance = spec.purpose is not Purpose.ROWS
        self.probe = probe = Probe(spec.grid.shape, NOISE_POINTS)
        self._fields = fields = len(features.symbols.fields)
        self.samples = np.zeros((fields + len(features.jets), probe.size))
        self.field_samples = self.samples[:fields]
        self._recent = np.zeros((kernels.DEPTH, fields, probe.size))
        self._statistics = np.zeros((fields, kernels.SPACE_ROUGHNESS + len(spec.grid.shape)))
        self._statistics[:, kernels.FLOOR] = least_variance(spec.dtype)
        self.scaling[:] = plan.scaling(space)
        self._is_followed = np.isnan(spec.noise) & ~plan.form.has_law & plan.is_followed
        self._seen = self._count = 0
        self.gain, self._times = 1.0, np.zeros(kernels.DEPTH)
        self._in_time = np.array([1.0, -4, 6, -4, 1])

        self._gains: GainNoise | None = None
        if plan.form.pixel_gains and self._with_covariance:
            zeros = -self.scaling[:fields, SHIFT] * self.scaling[:fields, FACTOR]
            self._gains = GainNoise(features, plan.form.pixel_gains, zeros, probe.size)
            self._gains.means[:] = 0 if plan.steady_means is None else plan.steady_means
        self._size = features.rows + len(features.sources)
        with_gains = 2 * self._size if self._gains else self._size
        self._covariances = np.zeros((2, with_gains, with_gains))
        self.covariance = self._covariances[RUNNING]
        self._moments = self._new_moments(space.stencils)
        then = self.samples, 0, 0.0
        self._observe = bound(kernels.observe, self._new_levels(), self._moments, then=then)

    def _new_levels(self) -> kernels.Levels:
        features = self._features
        counts, lengths = (np.array(column) for column in zip(*self.probe.lines, strict=True))
        degree = max(*map(sum, features.monomials), *(term.degree for term in features.special), 1)
        return kernels.Levels(
            recent=self._recent,
            counts=counts,
            lengths=lengths,
            scaling=self.scaling,
            learn=self._is_followed,
            levels=self._statistics,
            in_time=self._in_time,
            changes=np.zeros(self.probe.size),
            largest=LARGEST_ROW ** (1 / degree),
        )

    def _new_moments(self, stencils: list[Stencil]) -> Covariances:
        features, probe = self._features, self.probe
        rows = features.rows
        if self._with_covariance:
            rows = source_row(features, len(features.sources))
        entries, powers = series(features, self._with_covariance)
        curves = self.scaling[: self._fields, CURVE]
        entries["coefficient"] *= for_curves(features, entries, powers, curves)
        along = [s.coverage()[index] for s, index in zip(stencils, probe.indices, strict=True)]
        return Covariances(
            rows=np.ones((rows, probe.size)),
            program=features.program,
            coverage=np.prod(along, axis=0),
            entries=entries,
            powers=powers,
            weights=np.zeros(probe.size),
            terms=np.zeros(probe.size),
            covariances=self._covariances,
        )

    def levels(self) -> NoiseLevels:
        """As they are now."""
        return NoiseLevels(
            self.scaling.copy(), self._statistics.copy(), self.covariance.copy(), self._is_followed
        )

    def recent_samples(self) -> tuple[Array, Array]:
        """The last few snapshots' samples, and the noise variances, in the fields' own units."""
        fields = self.scaling[: self._fields]
        samples = self._recent / fields[:, FACTOR, None] + fields[:, SHIFT, None]
        return samples, self.levels().sigmas ** 2

    def field_variances(self) -> Array:
        """Of each field, noise and all, over the last few hundred snapshots."""
        factors = self.scaling[: self._fields, FACTOR]
        return np.asarray(self._statistics[:, kernels.SPREAD] / factors**2)

    def sample(self, piece: Piece) -> None:
        self.probe.read(piece, self.samples)

    def sample_jets(self, piece: Piece) -> None:
        """Of a piece that has the fields and then the jets."""
        offset, arrays = piece
        self.probe.read((offset, arrays[self._fields :]), self.samples[self._fields :])

    def relearn(self) -> None:
        """Another run begins, whose noise may have another level."""
        self._statistics[:, kernels.SAMPLES] = self._count = 0

    def recent_variances(self) -> Array:
        """The variance of each field's signal of late; zero where it is lost in the noise."""
        return signal_variances(*self.recent_samples())

    def note_time(self, time: float, after_gap: bool) -> None:
        """Of the snapshot that is observed next, if the steps are uneven."""
        self._times[:] = [*self._times[1:], time]
        if self._seen >= kernels.DEPTH - 1 and not after_gap:
            self._in_time[:] = difference_weights(self._times, 4)[0] * kernels.GAIN**0.5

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
            self._seen = 0
        if samples is None:
            return
        if self._features.special:
            if self._with_covariance:
                self._differentiate_special(samples, scalars)
            samples = samples[: self._fields]
        rate = max(1 / (self._count + 1), 2 / (memory + 1))
        if self.gain == 1:
            is_taken = self._observe(samples, self._seen, rate)
        else:
            self.covariance[: self._size] /= self.gain
            is_taken = self._observe(samples, self._seen, rate)
            self.covariance[: self._size] *= self.gain
        if not is_taken:
            raise self._outgrown(samples)
        self._count += 1
        if self._gains:  # the kernel has let their block fade
            latest = self._gains.covariance(self._moments.rows, self._moments.weights)
            self.covariance[self._size :, self._size :] += rate * latest
        self._seen += 1

    def _outgrown(self, samples: Array) -> Outgrown:
        fields = self.scaling[: self._fields]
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
        values = replace(values, noisy=())  # a slope need not be corrected to second order
        below = np.empty(self.probe.size)
        for i, term in enumerate(features.special):
            for j, name in enumerate(fields):
                slope = self._moments.rows[slope_row(features, i, j)]
                if Factor(name) not in term.variables:
                    slope[:] = 0
                    continue
                width = np.sqrt(max(scaling[j, VARIANCE], _LEAST_STEP_VARIANCE))
                with np.errstate(all="ignore"):
                    for out, step in (slope, width), (below, -width):
                        moved = {name: values.arrays[name] + step / scaling[j, FACTOR]}
                        evaluate(term, replace(values, arrays={**values.arrays, **moved}), out)
                    slope[:] = (slope - below) * scaling[len(fields) + i, FACTOR] / (2 * width)
        for i, source in enumerate(features.sources):
            evaluate(source.slope, values, self._moments.rows[source_row(features, i)])
