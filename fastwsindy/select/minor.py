"""Terms that stand out of the noise, and yet are not given as part of the equation.

`faint` strikes out those that it cannot tell from a solver's error. Noise can hide that error, and
a term that soaks some of it up then passes; but a longer window may show it.
"""

from dataclasses import replace

import numpy as np

from .. import constants
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import FREE
from ..weakform.basis import Basis
from .gmm import GmmFit
from .varying import VaryingCoefficientModel
from .verdict import unexplained


def _shares(trial: GmmFit, support: Array, terms: Array) -> Array:
    """[term]: the share of b that each of some `terms` of a support adds to the others."""
    family, shares = trial.family, np.zeros(support.size)
    for j in np.flatnonzero(terms):
        others = family.fit(support & (np.arange(support.size) != j))
        shares[j] = family.pool.share_between(others, family.fit(support))
    return shares


def drop_terms_below_model_error(trial: GmmFit, families: list[VaryingCoefficientModel]) -> GmmFit:
    """A trial of constants, whose faint terms are artefacts if the equation leaves more than they
    add, in any of the `families[scale]`."""
    fit, pool = trial.fit, trial.family.pool
    squares = fit.spread(fit.weights**2 / np.diag(fit.inverse), trial.support.size)
    shares = np.sqrt(quotient(np.abs(squares), pool.signal, np.inf))
    soaking = trial.support & (trial.search.roles == FREE) & (shares < constants.SOLVER_SHARE)
    if soaking.any():
        soaking &= shares < max(unexplained(own, own.fit(trial.fitted)) for own in families)
    return replace(trial, support=trial.support & ~soaking, artefacts=trial.artefacts | soaking)


def minor_terms(trial: GmmFit, basis: Basis, shown: Array) -> dict[str, float]:
    """Their coefficients, in a fit beside the terms that are `shown[term]`."""
    family = trial.family
    minor = (trial.search.best | trial.artefacts) & ~trial.support & ~shown
    if not minor.any() or family.candidates.is_redundant(minor | trial.support):
        return {}
    fit = family.fit(support := basis.closure(minor | trial.support))
    minor &= family.t_squared(fit, trial.from_noise) > constants.MINOR_PRICE
    if family.change.terms or family.candidates.is_blurred:  # as in `faint`
        minor &= _shares(trial, support, minor) > constants.BLUR_SHARE
    values = basis.expansion @ family.by_block(fit.columns, fit.weights)[-1]
    return {basis.terms[j]: float(values[j]) for j in np.flatnonzero(minor)}
