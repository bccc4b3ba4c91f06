"""The best equation of one family."""

from dataclasses import dataclass

import numpy as np

from .. import constants
from ..regression.normal_equations import Fit
from ..regression.subsets import SubsetSearch
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import BARRED, FORCED
from .faint import split_off_artefacts
from .varying import VaryingCoefficientModel


@dataclass(frozen=True)
class GmmFit:
    family: VaryingCoefficientModel
    support: Array  # [term]: those of the equation
    artefacts: Array  # [term]: a solver's truncation errors, which are fitted and not reported
    search: SubsetSearch  # which holds its rivals
    from_noise: Array  # V[column, column]

    @property
    def fitted(self) -> Array:
        return np.asarray(self.support | self.artefacts)

    @property
    def fit(self) -> Fit:
        return self.family.fit(self.fitted)

    @property
    def residual_share(self) -> float:
        """The share of b that it leaves, noise and all."""
        return float(np.sqrt(self.fit.residual) / self.family.pool.norms[-1])

    def imprecision(self, other: "GmmFit", noise_only: bool = False) -> float:
        """The summed relative variance that this trial gives the weights of another's fit."""
        fit = self.family.fit(other.fitted)
        noise, misfit = self.family.covariances(fit, self.from_noise)
        variances = np.diag(noise if noise_only else noise + misfit).clip(0)  # round-off
        relative = quotient(variances, other.fit.weights**2, np.inf)
        return float(relative[other.support[fit.columns]].sum())


def iterated_gmm(family: VaryingCoefficientModel, guess: Array) -> GmmFit:
    """V depends on the equation, so start from a guess at the support, and go round again."""
    changing, roles = family.change.terms, family.roles
    support = guess & (roles > BARRED) | (roles == FORCED) | np.isin(range(family.terms), changing)
    fit = family.fit(support)
    for _ in range(constants.MOST_ROUNDS):
        from_noise = family.score_covariance(fit)
        search = family.search(family.form(fit, from_noise), changing, support)
        found, artefacts = split_off_artefacts(family, search, from_noise)
        before, support = support, family.candidates.shortest_form(found, search.roles == FORCED)
        fit = family.fit(support | artefacts)
        if np.array_equal(before, support):
            break
    return GmmFit(family, support, artefacts, search, from_noise)
