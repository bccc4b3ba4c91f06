"""Moments summed over all rows, and the noise-corrected fit of one support to it.

Noise in G biases least squares towards zero, because it adds N to the Gram matrix. The cure is the
method of moments for errors in variables (Fuller, 1987, Measurement Error Models):

    (G^T G - c N) w = G^T b - c N_b,    with c near 1.

With v = (w, -1) and A = [G b]^T [G b], the squared residual is v^T A v, of which noise alone would
give v^T N v. What is left over is misfit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import RIDGE, ROUND_OFF
from ..runtime.scaling import definite_cholesky, norms_from, quotient
from ..weakform.basis import LOWER_POWER_PENALTY
from .moments import Moments
from .shares import BLUR_SHARE, MOST_CORRECTION, noise_slack, unexplained_share


@dataclass(frozen=True)
class Fit:
    """Squared norms are sums over all rows. A *place* is an index into `columns`."""

    columns: Array  # [place]: the support
    weights: Array  # [place]
    covariance: Array  # [place, place]: by counting independent rows, which errs on the large side
    correction: float  # c
    residual: float  # v^T A v
    noise: float  # v^T N v
    inverse: Array  # [place, place]: of G^T G - c N

    def scattered(self, values: Array, terms: int) -> Array:
        """A value per column of the fit, as one per term of the library."""
        full = np.zeros(terms)
        full[self.columns] = values
        return full


@dataclass(frozen=True, eq=False)
class NormalEquations(Moments):
    """One equation's, as a single cell. Its `rows` are the *effective* ones: the independent
    equations among rows that overlap in space and time."""

    lhs_weights: Array  # [column]: the left-hand side with its known terms; shares are of this

    @cached_property
    def norms(self) -> Array:
        return norms_from(np.diag(self.gram))

    @cached_property
    def unit(self) -> tuple[Array, Array]:
        """Both matrices, for columns of unit length."""
        outer = np.outer(self.norms, self.norms)
        return self.gram / outer + RIDGE * np.eye(len(outer)), self.noise / outer

    @property
    def slack(self) -> float:
        return float(noise_slack(self.rows))

    @cached_property
    def energy(self) -> float:
        """|b|^2, with any known terms put back."""
        return float(self.lhs_weights @ self.gram @ self.lhs_weights)

    @cached_property
    def signal(self) -> float:
        """The `energy`, without its noise."""
        return float(max(self.energy - self.lhs_weights @ self.noise @ self.lhs_weights, 0.0))

    @property
    def is_steady(self) -> bool:
        """Whether b is nothing but noise."""
        return self.signal <= self.slack * (self.energy - self.signal)

    def noise_level(self, fit: Fit) -> float:
        """A factor on N. That can be overstated, on clean data by far; the residual bounds it."""
        most = fit.residual * (1 + self.slack)
        return 1.0 if self.is_steady or fit.noise <= most else most / fit.noise

    def tolerance(self, fit: Fit) -> Array:
        """A covariance of its weights by which a term under `BLUR_SHARE` of b is not worth keeping
        for the sake of centring, however clean the data."""
        return np.asarray(BLUR_SHARE**2 * self.signal / LOWER_POWER_PENALTY * fit.inverse)

    def unexplained(self, fit: Fit) -> float:
        """The share of b, in norm, that is left over and cannot be noise."""
        return float(unexplained_share(fit.residual, fit.noise, self.signal, self.rows))

    def share_between(self, one: Fit, other: Fit) -> float:
        """The share of b, in norm, by which two fits' predictions differ."""
        terms = len(self.gram) - 1
        change = one.scattered(one.weights, terms) - other.scattered(other.weights, terms)
        corrected = (self.gram - min(one.correction, other.correction) * self.noise)[:-1, :-1]
        return float(np.sqrt(quotient(max(change @ corrected @ change, 0), self.signal, np.inf)))

    def fit(self, support: Array) -> Fit:
        """Solve (G^T G - c N) w = G^T b - c N_b on a support.

        c is the smallest ratio of residual to expected noise that any weights attain, as in total
        least squares, less Fuller's margin: the system then stays positive definite, and the
        weights' variance finite.
        """
        key = support.tobytes()
        if key not in self._fits:
            self._fits[key] = self._solve(support)
        return self._fits[key]

    @cached_property
    def _fits(self) -> dict[bytes, Fit]:
        return {}

    def _solve(self, support: Array) -> Fit:
        columns = np.flatnonzero(support)
        both = np.append(columns, len(support))
        gram, noise = (matrix[both[:, None], both] for matrix in self.unit)

        # The greatest v^T N v / v^T A v is a generalised eigenvalue, and c is its inverse.
        factor, shift = definite_cholesky(gram, RIDGE)
        whiten, gram = np.linalg.inv(factor), gram + shift * np.eye(both.size)
        largest = np.linalg.eigvalsh(whiten @ noise @ whiten.T)[-1]
        # Fuller's margin takes c under that, by a share of about 2 / rows.
        correction = 1 / largest if largest * MOST_CORRECTION > 1 else MOST_CORRECTION
        correction = correction * self.rows / (self.rows + 2)

        system = gram - correction * noise
        inverse = np.linalg.inv(system[:-1, :-1])
        vector = np.append(inverse @ system[:-1, -1], -1.0)
        residual, expected = max(vector @ gram @ vector, ROUND_OFF), vector @ noise @ vector
        variance = max(
            residual / max(self.rows - columns.size, 1.0), expected / max(self.rows, 1.0)
        )

        # Back from unit columns.
        scale, energy = self.norms[-1] / self.norms[columns], self.norms[-1] ** 2
        return Fit(
            columns=columns,
            weights=vector[:-1] * scale,
            covariance=variance * inverse @ gram[:-1, :-1] @ inverse * np.outer(scale, scale),
            correction=correction,
            residual=residual * energy,
            noise=expected * energy,
            inverse=inverse * np.outer(scale, scale) / energy,
        )
