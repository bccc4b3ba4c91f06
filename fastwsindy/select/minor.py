"""Terms that stand out of the noise, and yet are not given as part of the equation.

`faint` strikes out those that it cannot tell from a solver's error. Noise can hide that error, and
a term that soaks some of it up then passes; but a longer window may show it.
"""

from dataclasses import replace

import numpy as np

from ..regression.shares import BLUR_SHARE, SOLVER_SHARE
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import FREE
from ..weakform.basis import Basis
from .faint import MINOR_PENALTY
from .gmm import GmmFit
from .varying import VaryingCoefficientModel
from .verdict import unexplained


def _shares(gmm: GmmFit, support: Array, terms: Array) -> Array:
    """[term]: the share of b that each of some `terms` of a support adds to the others."""
    vc_model, shares = gmm.vc_model, np.zeros(support.size)
    for j in np.flatnonzero(terms):
        others = vc_model.fit(support & (np.arange(support.size) != j))
        shares[j] = vc_model.normal.share_between(others, vc_model.fit(support))
    return shares


def drop_terms_below_model_error(gmm: GmmFit, vc_models: list[VaryingCoefficientModel]) -> GmmFit:
    """A trial of constants, whose faint terms are artefacts if the equation leaves more than they
    add, in any of the `families[scale]`."""
    fit, normal = gmm.fit, gmm.vc_model.normal
    squares = fit.scattered(fit.weights**2 / np.diag(fit.inverse), gmm.support.size)
    shares = np.sqrt(quotient(np.abs(squares), normal.signal, np.inf))
    soaking = gmm.support & (gmm.search.roles == FREE) & (shares < SOLVER_SHARE)
    if soaking.any():
        soaking &= shares < max(unexplained(own, own.fit(gmm.fitted)) for own in vc_models)
    return replace(gmm, support=gmm.support & ~soaking, artefacts=gmm.artefacts | soaking)


def minor_terms(gmm: GmmFit, basis: Basis, shown: Array) -> dict[str, float]:
    """Their coefficients, in a fit beside the terms that are `shown[term]`."""
    vc_model = gmm.vc_model
    minor = (gmm.search.best | gmm.artefacts) & ~gmm.support & ~shown
    if not minor.any() or vc_model.candidates.is_redundant(minor | gmm.support):
        return {}
    fit = vc_model.fit(support := basis.closure(minor | gmm.support))
    minor &= vc_model.t_squared(fit, gmm.from_noise) > MINOR_PENALTY
    if vc_model.change.terms or vc_model.candidates.is_blurred:  # as in `faint`
        minor &= _shares(gmm, support, minor) > BLUR_SHARE
    values = basis.expansion @ vc_model.by_block(fit.columns, fit.weights)[-1]
    return {basis.terms[j]: float(values[j]) for j in np.flatnonzero(minor)}
