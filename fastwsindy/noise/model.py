"""What white measurement noise does to the weak form.

Noise adds  N_ab = rows * Cov(f_a, f_b) * <D_a psi, D_b psi>  to the Gram matrix. For the
unbiased (Hermite) features, an unbiased estimate of the covariance at a point is

    sum over multi-indices k > 0 of  -(-sigma^2)^k / k!  d^k f_a  d^k f_b

and each derivative is a multiple of a lower feature.
"""

from itertools import product
from math import factorial, perm, prod

import numpy as np

from ..runtime.arrays import Array
from ..weakform.features import Features
from ..weakform.grid import Grid, Piece, Stencil
from ..weakform.integrator import FACTOR, SHIFT, VARIANCE, field_variances
from ..weakform.special import evaluate
from . import level_kernels as kernels
from .probe import Probe

PROBE_POINTS = 4096


def _derivatives(features: Features) -> dict[int, dict[tuple[int, ...], tuple[int, int]]]:
    """For each row in use, its derivatives in the fields as `{k: (multiple, row)}`."""
    fields = len(features.symbols.fields)
    found = {}
    for exponents, row in features.monomials.items():
        orders = [k for k in product(*(range(p + 1) for p in exponents)) if any(k)]
        found[row] = {
            k: (prod(map(perm, exponents, k)), features.monomials[tuple(np.subtract(exponents, k))])
            for k in orders
        }
    units = [tuple(unit) for unit in np.eye(fields, dtype=int).tolist()]
    for i in range(len(features.special)):
        found[1 + fields + i] = {
            k: (1, features.rows + i * fields + j) for j, k in enumerate(units)
        }
    return {row: found[row] for row in sorted(set(features.column_rows.tolist()))}


def _covariance_table(features: Features) -> tuple[Array, Array, Array]:
    """The `entries`, `coefficients` and `powers` of `feature_covariance`."""
    table = []
    for (a, left), (b, right) in product(_derivatives(features).items(), repeat=2):
        for k in left.keys() & right.keys() if a <= b else ():
            coefficient = -((-1) ** sum(k)) * left[k][0] * right[k][0] / prod(map(factorial, k))
            table.append((sorted((left[k][1], right[k][1])), [a, b], coefficient, k))
    moments, targets, coefficients, powers = zip(*sorted(table), strict=True)
    return np.hstack([targets, moments]), np.array(coefficients), np.array(powers)


def signal_variances(samples: Array, noise: Array) -> Array:
    """Per field of `samples[snapshot, field, point]`, its variance less the noise's, if clear."""
    known = [values[np.isfinite(values)] for values in samples.swapaxes(0, 1)]
    total = np.array([values.var() if values.size and np.ptp(values) else 0.0 for values in known])
    return np.where(total > 1.3 * noise, total - noise, 0.0)


class NoiseModel:
    """Follows each field's noise variance, in `scaling`, and the features' covariance.

    `learn` says for each field whether to estimate the variance or keep the one in `scaling`.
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
        self.covariance = self.covariances[0]
        self.seen = self.count = 0
        self._rows = np.ones((features.rows + len(features.special) * fields, probe.size))
        self._coordinates = grid.coordinates(list(probe.indices))
        along = [s.coverage()[index] for s, index in zip(stencils, probe.indices, strict=True)]
        self._arguments = (
            self.recent, np.array(probe.lines), scaling, learn, self.levels, self._rows,
            features.program, np.prod(along, axis=0), *_covariance_table(features),
            np.zeros((1, probe.size)), self.covariances,
        )  # fmt: skip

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
        kernels.observe(self.samples, self.seen, rate, *self._arguments)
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
                slope = self._rows[features.rows + i * fields + j]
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
