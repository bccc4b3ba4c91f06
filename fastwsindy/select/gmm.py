"""The best equation of one family."""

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
    from_noise: Array  # V[column, column]

    @property
    def fitted(self) -> Array:
        return np.asarray(self.support | self.artefacts)

    @property
    def fit(self) -> Fit:
        return self.vc_model.fit(self.fitted)

    @property
    def residual_share(self) -> float:
        """The share of b that it leaves, noise and all."""
        return float(np.sqrt(self.fit.residual) / self.vc_model.normal.norms[-1])

    def imprecision(self, other: "GmmFit", noise_only: bool = False) -> float:
        """The summed relative variance that this trial gives the weights of another's fit."""
        fit = self.vc_model.fit(other.fitted)
        noise, misfit = self.vc_model.covariances(fit, self.from_noise)
        variances = np.diag(noise if noise_only else noise + misfit).clip(0)  # round-off
        relative = quotient(variances, other.fit.weights**2, np.inf)
        return float(relative[other.support[fit.columns]].sum())


def iterated_gmm(vc_model: VaryingCoefficientModel, guess: Array) -> GmmFit:
    """V depends on the equation, so start from a guess at the support, and go round again."""
    changing, roles = vc_model.change.terms, vc_model.roles
    support = (
        guess & (roles > BARRED) | (roles == FORCED) | np.isin(range(vc_model.terms), changing)
    )
    fit = vc_model.fit(support)
    for _ in range(MOST_ROUNDS):
        from_noise = vc_model.score_covariance(fit)
        search = vc_model.search(vc_model.form(fit, from_noise), changing, support)
        found, artefacts = split_off_artefacts(vc_model, search, from_noise)
        before, support = support, vc_model.candidates.shortest_form(found, search.roles == FORCED)
        fit = vc_model.fit(support | artefacts)
        if np.array_equal(before, support):
            break
    return GmmFit(vc_model, support, artefacts, search, from_noise)
