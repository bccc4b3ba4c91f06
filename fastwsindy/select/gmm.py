"""The best terms of one varying-coefficient model, by the iterated generalised method of moments.

The support is the one that minimises

    J(w) + its terms' penalties,    J = s^T V^-1 s,    s = (G^T G - c N) w - (G^T b - c N_b).

The covariance V[column, column] of the score s depends on the weights w, so V and the support are
found in turn. The weights on that support are the noise-corrected least squares of
`regression.normal_equations`.

Hansen (1982), Large sample properties of generalized method of moments estimators.
"""

from dataclasses import dataclass

import numpy as np

from ..regression.normal_equations import Fit
from ..regression.subsets import SubsetSearch
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import BARRED, FORCED
from .faint import split_off_artefacts
from .varying import VaryingCoefficientModel

# V and the support are found in turn, at most so often. Nearly always twice is enough.
MOST_ROUNDS = 3


@dataclass(frozen=True)
class GmmFit:
    vc_model: VaryingCoefficientModel
    support: Array  # [term]: those of the equation
    artefacts: Array  # [term]: a solver's truncation errors, which are fitted and not reported
    search: SubsetSearch  # which holds its rivals
    score_covariance: Array  # V[column, column], from noise alone

    @property
    def fitted(self) -> Array:
        """[term]: all that have a weight."""
        return np.asarray(self.support | self.artefacts)

    @property
    def fit(self) -> Fit:
        return self.vc_model.fit(self.fitted)

    @property
    def residual_share(self) -> float:
        """The share of b that it leaves, noise and all."""
        return float(np.sqrt(self.fit.residual) / self.vc_model.normal.norms[-1])

    def imprecision(self, other: "GmmFit", noise_only: bool = False) -> float:
        """The sum of variance / weight^2 over another fit's terms, were they fitted here."""
        fit = self.vc_model.fit(other.fitted)
        noise, misfit = self.vc_model.covariances(fit, self.score_covariance)
        variances = np.diag(noise if noise_only else noise + misfit).clip(0)  # round-off
        relative = quotient(variances, other.fit.weights**2, np.inf)
        return float(relative[other.support[fit.columns]].sum())


def iterated_gmm(vc_model: VaryingCoefficientModel, guess: Array) -> GmmFit:
    """From a `guess[term]` at the support, until that no longer changes."""
    changing, roles = vc_model.change.terms, vc_model.roles
    required = (roles == FORCED) | np.isin(range(vc_model.terms), changing)
    support = (guess & (roles > BARRED)) | required
    fit = vc_model.fit(support)
    for _ in range(MOST_ROUNDS):
        previous = support
        score_covariance = vc_model.score_covariance(fit)
        search = vc_model.search(vc_model.form(fit, score_covariance), changing, previous)
        physical, artefacts = split_off_artefacts(vc_model, search, score_covariance)
        support = vc_model.candidates.shortest_form(physical, search.roles == FORCED)
        fit = vc_model.fit(support | artefacts)
        if np.array_equal(previous, support):
            break
    return GmmFit(vc_model, support, artefacts, search, score_covariance)
