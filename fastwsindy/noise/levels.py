"""How large the noise is: as it is expected at the start of a pass, and as it has been measured.

Variances are in *scaled* units, those of (u - shift) * factor, unless they are said to be in the
fields' own. A field's law is  v(u) = a + b u + c u^2,  as in `form`.
"""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array, ReadOnlyArrays
from ..runtime.precision import ROUND_OFF
from ..weakform.discretisation import SpatialForm
from ..weakform.features import CURVE, FACTOR, SHIFT, SLOPE, VARIANCE
from . import level_kernels as kernels
from .differences import SAME_NOISE, SHARING
from .form import NoiseForm


def least_variance(dtype: np.dtype) -> float:
    """Round-off is noise too: a column that holds nothing else must not pass for signal."""
    return 10 * ROUND_OFF * (10 * ROUND_OFF if dtype == np.float64 else 1)


@dataclass(frozen=True)
class NoisePlan(ReadOnlyArrays):
    """What calibration has found of the noise.

    Attributes:
        variances: [field], to start from, where the form has no law.
        steady_means: [field, sampled point], see `GainNoise.means`; None for zero.
        is_followed: whether a level that the user did not give is measured again as data come.
    """

    form: NoiseForm
    variances: Array
    steady_means: Array | None = None
    is_followed: bool = True

    def scaling(self, space: SpatialForm) -> Array:
        """[plane, column] as in `weakform.features`, with each field's law."""
        scaling = space.new_scaling()
        fields = scaling[: len(self.variances)]
        fields[:, VARIANCE] = np.maximum(self.variances, least_variance(space.spec.dtype))
        for field in np.flatnonzero(self.form.has_law):
            a, b, c = self.form.variances[field]
            shift, factor = fields[field, [SHIFT, FACTOR]]
            fields[field, VARIANCE] = (a + b * shift + c * shift**2) * factor**2
            fields[field, SLOPE], fields[field, CURVE] = (b + 2 * c * shift) * factor, c
        return scaling


@dataclass(frozen=True)
class NoiseLevels(ReadOnlyArrays):
    """What a `NoiseTracker` has measured, at one moment."""

    scaling: Array  # [plane, column]: see `weakform.features`
    statistics: Array  # [field, column]: the `levels` of `level_kernels`
    covariance: Array  # [feature, feature]: what noise gives the features, over about a window
    is_followed: Array  # [field]: whether its variance is measured as the data come

    @property
    def _mean_variances(self) -> Array:
        """[field]: v(u), averaged over the field of late."""
        law, mean = self.scaling[: len(self.statistics)], self.statistics[:, kernels.MEAN]
        square = mean**2 + self.statistics[:, kernels.SPREAD]
        variances = law[:, VARIANCE] + law[:, SLOPE] * mean + law[:, CURVE] * square
        return np.asarray(variances.clip(0))

    @property
    def sigmas(self) -> Array:
        """[field]: the root-mean-square noise, in the fields' own units."""
        factors = self.scaling[: len(self.statistics), FACTOR]
        return np.asarray(np.sqrt(self._mean_variances) / factors)

    @property
    def relative_error(self) -> float:
        """Of the least sure of the variances that are followed."""
        counts = self.statistics[self.is_followed, kernels.SAMPLES]
        return float(np.sqrt(2 * SHARING / max(counts.min(initial=np.inf), SHARING)))

    def shares(self, field: int, form: NoiseForm) -> tuple[float, list[float]]:
        """Of a field's variance, the signal's share; and of the signal, the share that each axis
        fails to resolve. Time comes first among the axes."""
        statistics, noise = self.statistics[field], self._mean_variances[field]
        mean, variance = statistics[kernels.MEAN], statistics[kernels.SPREAD]
        if form.pixel_gains:
            zero = -self.scaling[field, SHIFT] * self.scaling[field, FACTOR]
            noise += form.pixel_gains[field] ** 2 * ((mean - zero) ** 2 + variance)
        signal, roughness = max(variance - noise, 0.0), statistics[kernels.TIME_ROUGHNESS :]
        if signal <= ROUND_OFF * mean**2:
            return 0.0, [0.0] * roughness.size
        unresolved = np.maximum(roughness - SAME_NOISE * noise, 0.0) / signal
        return signal / variance, unresolved.tolist()
