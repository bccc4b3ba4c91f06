"""The best equation of one family."""

from dataclasses import dataclass

import numpy as np

from ... import constants
from ...runtime.arrays import Array
from ...runtime.scaling import quotient
from ...terms.problem import BARRED, FORCED
from ..pool import Fit
from .faint import split_off_artefacts
from .family import Family
from .score import Search


@dataclass(frozen=True)
class Trial:
    family: Family
    support: Array  # [term]: those of the equation
    artefacts: Array  # [term]: a solver's truncation errors, which are fitted and not reported
    search: Search  # which holds its rivals
    from_noise: Array  # V[column, column]

    @property
    def fitted(self) -> Array:
        return np.asarray(self.support | self.artefacts)

    @property
    def fit(self) -> Fit:
        return self.family.fit(self.fitted)

    def imprecision(self, other: "Trial", noise_only: bool = False) -> float:
        """The summed relative variance that this trial gives the weights of another's fit."""
        fit = self.family.fit(other.fitted)
        noise, misfit = self.family.covariances(fit, self.from_noise)
        variances = np.diag(noise if noise_only else noise + misfit).clip(0)  # round-off
        relative = quotient(variances, other.fit.weights**2, np.inf)
        return float(relative[other.support[fit.columns]].sum())


def settle(family: Family, guess: Array) -> Trial:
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
    return Trial(family, support, artefacts, search, from_noise)
