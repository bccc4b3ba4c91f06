"""What white measurement noise does to the weak form.

Over so many rows, it adds to the Gram matrix of [G b]

    N_ab = rows * Cov(f_a, f_b) * <D_a psi, D_b psi>,

where column a is the derivative D_a of the feature f_a, and psi is the test function. The noise's
variance (`level_kernels`) and the features' covariance (`covariance`) are followed on a fixed
sample of grid lines (`probe`).
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import bound
from ..weakform.features import FACTOR, SHIFT, VARIANCE, Features, field_variances
from ..weakform.grid import Grid, Piece, Stencil
from ..weakform.special import evaluate
from . import level_kernels as kernels
from .covariance import series, slope_row
from .covariance_kernels import RUNNING, Covariances
from .probe import Probe

PROBE_POINTS = 4096


def signal_variances(samples: Array, noise: Array) -> Array:
    """Per field of `samples[snapshot, field, point]`, its variance less the noise's, if clear."""
    known = [values[np.isfinite(values)] for values in samples.swapaxes(0, 1)]
    total = np.array([values.var() if values.size and np.ptp(values) else 0.0 for values in known])
    return np.where(total > 1.3 * noise, total - noise, 0.0)


class NoiseModel:
    """Follows each field's noise variance, in `scaling`, and the features' covariance.

    `learn` says for each field whether to estimate the variance or keep the one in `scaling`.

    Attributes:
        samples: [field, point], of the snapshot that is next to be observed.
        covariance: [feature, feature], a running mean over about one window.
        seen, count: snapshots observed since the last gap, and in all.
    """

    def __init__(
        self,
        features: Features,
        grid: Grid,
        stencils: list[Stencil],
        scaling: Array,
        learn: Array,
        dtype: np.dtype,
    ) -> None:
        self._features, self._stencils, self.scaling = features, stencils, scaling
        self.probe = probe = Probe(grid.shape, PROBE_POINTS)
        fields = len(features.symbols.fields)
        self.samples = np.zeros((fields, probe.size))
        self.recent = np.zeros((kernels.DEPTH, fields, probe.size))
        self.levels = np.zeros((fields, kernels.SPACE_ROUGHNESS + len(grid.shape)))
        # Round-off is noise too: a column that holds nothing else must not pass for signal.
        floor = self.levels[:, kernels.ROUND_OFF] = 1e-26 if dtype == np.float64 else 1e-13
        scaling[:fields, VARIANCE] = np.maximum(scaling[:fields, VARIANCE], floor)
        self.covariances = np.zeros((2, features.rows, features.rows))
        self.covariance = self.covariances[RUNNING]
        self.seen = self.count = 0
        self._rows = np.ones((features.rows + len(features.special) * fields, probe.size))
        self._coordinates = grid.coordinates(list(probe.indices))
        along = [s.coverage()[index] for s, index in zip(stencils, probe.indices, strict=True)]
        counts, lengths = (np.array(column) for column in zip(*probe.lines, strict=True))
        levels = kernels.Levels(
            self.recent, counts, lengths, scaling, learn, self.levels, np.zeros(probe.size)
        )
        entries, powers = series(features)
        moments = Covariances(
            rows=self._rows,
            program=features.program,
            coverage=np.prod(along, axis=0),
            entries=entries,
            powers=powers,
            weights=np.zeros(probe.size),
            covariances=self.covariances,
        )
        self._observe = bound(kernels.observe, levels, moments, self.samples, then=(0, 0.0))

    def sample(self, piece: Piece) -> None:
        self.probe.read(piece, self.samples)

    def recent_samples(self) -> tuple[Array, Array]:
        """The last few snapshots' samples, and the noise variances, in the fields' own units."""
        fields = self.scaling[: len(self.samples)]
        samples = self.recent / fields[:, FACTOR, None] + fields[:, SHIFT, None]
        return samples, fields[:, VARIANCE] / fields[:, FACTOR] ** 2

    def recent_variances(self) -> Array:
        """The variance of each field's signal of late; zero where it is lost in the noise."""
        return signal_variances(*self.recent_samples())

    def observe(self, after_gap: bool, memory: int) -> None:
        """Take `samples`; the covariance is averaged over about `memory` snapshots."""
        if after_gap:
            self.seen = 0
        if self._features.special:
            self._differentiate_special()
        self.count += 1
        rate = max(1 / self.count, 2 / (memory + 1))
        self._observe(self.seen, rate)
        self.seen += 1

    def _differentiate_special(self) -> None:
        """Central differences one noise level wide, in the units of the scaled fields."""
        features, symbols, scaling = self._features, self._features.symbols, self.scaling
        names = (*symbols.fields, *symbols.axes)
        values = dict(zip(names, (*self.samples, *self._coordinates), strict=True))
        variances = field_variances(symbols.fields, scaling)
        fields, below = len(symbols.fields), np.empty(self.probe.size)
        for i, term in enumerate(features.special):
            for j, name in enumerate(symbols.fields):
                slope = self._rows[slope_row(features, i, j)]
                if not any(name in factor.arguments for factor in term.factors):
                    slope[:] = 0
                    continue
                width = max(np.sqrt(scaling[j, VARIANCE]), 1e-6)
                with np.errstate(all="ignore"):
                    for out, step in (slope, width), (below, -width):
                        moved = {name: values[name] + step / scaling[j, FACTOR]}
                        evaluate(term, values | moved, variances, symbols, out)
                    slope[:] = (slope - below) * scaling[fields + i, FACTOR] / (2 * width)

    def kernel_products(self, time_weights: Array) -> Array:
        """<D_a psi, D_b psi> for each pair of columns."""
        features = self._features
        weights = [stencil.weights for stencil in self._stencils] + [time_weights]
        orders = [*features.space_orders.T, features.time_orders]
        return np.asarray(
            np.prod([(w @ w.T)[np.ix_(k, k)] for w, k in zip(weights, orders, strict=True)], axis=0)
        )

    def sigmas(self) -> dict[str, float]:
        variances = field_variances(self._features.symbols.fields, self.scaling)
        return {name: float(np.sqrt(variance)) for name, variance in variances.items()}

    def shares(self, field: int) -> tuple[float, list[float]]:
        """Of a field's variance, the signal's share; of that, what each axis fails to resolve.

        Time comes first among the axes.
        """
        level, variance = self.levels[field], self.scaling[field, VARIANCE]
        signal = max(level[kernels.SPREAD] - variance, 0.0)
        if signal <= 1e-14 * level[kernels.MEAN] ** 2:
            return 0.0, [0.0] * (len(level) - kernels.TIME_ROUGHNESS)
        rough = np.maximum(level[kernels.TIME_ROUGHNESS :] - 1.2 * variance, 0.0) / signal
        return signal / level[kernels.SPREAD], rough.tolist()
