"""The form of the noise: how it depends on the field, and how it is correlated.

At points p and q, and snapshots s and t, a field's noise has the covariance

    sqrt(v(u) v(u')) * prod over axes of rho_axis(p - q) * (rho_time(s - t) + pattern),

where v(u) = a + b u + c u^2. White noise has constant v, and every rho zero but at lag 0. Counted
(Poisson) noise has only b, and proportional noise only c. `pattern` is the share of the variance
that never changes: an offset per pixel. The correlations are the same for all fields.

Each rho is kept as a symmetric filter h, with rho = h * h. Noise of that form is white noise
smoothed by h, so every formula for white noise holds with the test function smoothed by h.

An offset or a gain per frame is not in this formula: `weakform.shared` takes it out of the rows.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..weakform.grid import smoothed


def _unit() -> Array:
    return np.ones(1)


@dataclass(frozen=True)
class NoiseForm:
    """The numbers in the formula above, and the sizes of the instrument's other faults."""

    in_space: list[Array]  # [axis]: h
    in_time: Array = field(default_factory=_unit)  # h, whose squares add up to 1 - pattern
    pattern: float = 0.0
    # [field, a or b or c] in the fields' own units; NaN where the level is followed as it comes.
    variances: Array = field(default_factory=lambda: np.zeros((0, 3)))
    margin: float = 1.0  # on the noise's Gram matrix, for the error of these estimates
    frame_offset: float = 0.0  # its standard deviation, in the units of the field that has most
    shared_weight: float = 1.0  # see `offsets`
    frame_gain: float = 0.0  # its standard deviation, in the field that has most
    flicker: float = 0.0  # the largest `Flicker.share`
    gain_limits: list[float] = field(default_factory=list)  # [equation]: see `offsets`; 0 for none
    pixel_gains: list[float] = field(default_factory=list)  # [field], if any has them: see `gains`
    kept_pattern: float | None = None  # what is left of `pattern`, if it is taken out of the rows

    @classmethod
    def white(cls, axes: int, fields: int) -> "NoiseForm":
        return cls([_unit() for _ in range(axes)], variances=np.full((fields, 3), np.nan))

    @property
    def has_law(self) -> Array:
        """[field]: whether v(u) was measured."""
        return np.asarray(np.isfinite(self.variances[:, 0]))

    @property
    def pattern_in_rows(self) -> float:
        return self.pattern if self.kept_pattern is None else self.kept_pattern

    def temporal(self, weights: Array) -> Array:
        """`weights[order, snapshot]`, smoothed by h in time."""
        return smoothed(weights, self.in_time)

    def in_time_products(self, weights: Array) -> Array:
        """[order, order]: the covariance that unit noise has, once summed against `weights`."""
        filtered, sums = self.temporal(weights), weights.sum(axis=1)
        return np.asarray(filtered @ filtered.T + self.pattern_in_rows * np.outer(sums, sums))

    def mean_variances(self, samples: Array, otherwise: Array) -> Array:
        """[field]: v(u) averaged over `samples[snapshot, field, point]`, where v was measured."""
        means = otherwise.copy()
        for i in np.flatnonzero(self.has_law):
            u = samples[:, i][np.isfinite(samples[:, i])]
            means[i] = np.polynomial.polynomial.polyval(u, self.variances[i]).clip(0).mean()
        return means

    def describe(self, fields: tuple[str, ...], axes: tuple[str, ...]) -> dict[str, Any]:
        """As `settings["noise_form"]` reports it: empty for white noise.

        A correlation is given as its sum over all lags: the points that share their noise.
        """
        filters = dict(zip((*axes, "t"), (*self.in_space, self.in_time), strict=True))
        parts: dict[str, Any] = {
            "correlation": {
                a: float(h.sum() ** 2 / (h @ h)) for a, h in filters.items() if h.size > 1
            },
            "variance": {
                name: law.tolist()
                for name, law in zip(fields, self.variances, strict=True)
                if np.nan_to_num(law[1:]).any()
            },
            "pixel_offset_share": self.pattern,
            "pixel_gain": max(self.pixel_gains, default=0.0),
            "frame_offset": self.frame_offset,
            "frame_gain": self.frame_gain,
        }
        return {key: value for key, value in parts.items() if value}
