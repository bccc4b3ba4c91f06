"""Terms that stand out of the noise, and yet are not given as part of the equation.

`faint` strikes out those that it cannot tell from a solver's error. Noise can hide that error, and
a term that absorbs some of it then passes; but a longer window may show it. With A the corrected
Gram matrix of the fitted terms, the share of b that term j adds to the others is

    sqrt(w_j^2 / (A^-1)_jj / |b|^2).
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


def _added_shares(vc_model: VaryingCoefficientModel, support: Array, terms: Array) -> Array:
    """[term]: the share of b that each of some `terms` of a support adds, by a fit without it."""
    shares = np.zeros(support.size)
    for j in np.flatnonzero(terms):
        without = vc_model.fit(support & (np.arange(support.size) != j))
        shares[j] = vc_model.normal.share_between(without, vc_model.fit(support))
    return shares


def drop_terms_below_model_error(gmm: GmmFit, vc_models: list[VaryingCoefficientModel]) -> GmmFit:
    """A fit of constants, with its faint terms made artefacts if they add less than the equation
    leaves unexplained, in any of the `vc_models[scale]`."""
    fit, normal = gmm.fit, gmm.vc_model.normal
    squares = fit.scattered(fit.weights**2 / np.diag(fit.inverse), gmm.support.size)
    shares = np.sqrt(quotient(np.abs(squares), normal.signal, np.inf))
    is_faint = gmm.support & (gmm.search.roles == FREE) & (shares < SOLVER_SHARE)
    if not is_faint.any():
        return gmm
    model_error = max(unexplained(vc_model, vc_model.fit(gmm.fitted)) for vc_model in vc_models)
    dropped = is_faint & (shares < model_error)
    return replace(gmm, support=gmm.support & ~dropped, artefacts=gmm.artefacts | dropped)


def minor_terms(gmm: GmmFit, basis: Basis, shown: Array) -> dict[str, float]:
    """The coefficients of the significant terms that were struck out, in a fit beside the
    equation's. None of those that are already `shown[term]` is listed."""
    vc_model = gmm.vc_model
    minor = (gmm.search.best | gmm.artefacts) & ~gmm.support & ~shown
    if not minor.any() or vc_model.candidates.is_redundant(minor | gmm.support):
        return {}
    support = basis.closure(minor | gmm.support)
    fit = vc_model.fit(support)
    minor &= vc_model.t_squared(fit, gmm.score_covariance) > MINOR_PENALTY
    if vc_model.change.terms or vc_model.candidates.is_blurred:  # as in `faint`
        minor &= _added_shares(vc_model, support, minor) > BLUR_SHARE
    coefficients = basis.expansion @ vc_model.by_block(fit.columns, fit.weights)[-1]
    return {basis.terms[j]: float(coefficients[j]) for j in np.flatnonzero(minor)}
