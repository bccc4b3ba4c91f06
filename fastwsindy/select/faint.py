"""Tells faint physics from the errors of a solver, and of our own quadrature.

Both can stand far out of the noise. A solver's error shows itself by its form, or else by being one
of many: no single term accounts for it. So a *faint* term, which is under `SOLVER_SHARE` of b, is
kept, however small, if it has not that form and leaves next to nothing unexplained.

The form follows from Taylor's theorem. In grid units, central differences compute

    u_x + u_xxx / 6 + ...    for u_x,    and    u_xx + u_xxxx / 12 + ...    for u_xx.

Warming and Hyett (1974), The modified equation approach to the stability and accuracy analysis of
finite-difference methods.
"""

import numpy as np

from ..regression.criterion import TERM_PENALTY
from ..regression.normal_equations import Fit
from ..regression.shares import BLUR_SHARE, SOLVER_SHARE
from ..regression.subsets import SubsetSearch
from ..runtime.arrays import Array
from ..terms.problem import FREE
from .varying import VaryingCoefficientModel

# What a faint term must earn: 5.5 standard errors, since their tails are not quite normal.
FAINT_PENALTY = 30.0
# What one must earn to be listed beside the equation, as `minor`. Chance seldom gives that.
MINOR_PENALTY = 2 * TERM_PENALTY
# A faint term must also explain so many times more, in squares, than it leaves, and than any
# fainter term does. Tuned.
CLEAR_GAP = 300.0
# Central differences add 1/6 or 1/12 of a term's second derivative, in grid units. A weight up to
# this share of the term's own may be such an error.
TRUNCATION = 0.3
# On a grid that resolves the field, that error is under this share of b.
LARGEST_ARTEFACT = TRUNCATION / 2


def _artefacts(vc_model: VaryingCoefficientModel, fit: Fit) -> Array:
    """[term]: those with the form and the size, in grid units, of a central difference's error."""
    normal, terms = vc_model.normal, vc_model.terms
    sizes = np.abs(fit.scattered(fit.weights, len(vc_model.column_terms)))[:terms]
    is_error_of = vc_model.candidates.refines & (sizes[:, None] < TRUNCATION * sizes)
    is_small = sizes * normal.norms[:terms] < LARGEST_ARTEFACT * normal.energy**0.5
    return np.asarray(is_error_of.any(axis=1) & is_small & (sizes > 0))


def _is_physics(
    vc_model: VaryingCoefficientModel,
    larger: Array,
    smaller: Array,
    gain: float,
    fainter_gain: float,
    score_covariance: Array,
) -> bool:
    """Whether to keep what the `larger` support adds to the `smaller`. That lowers J by the `gain`,
    and no further term lowers it by more than the `fainter_gain`."""
    normal, fit = vc_model.normal, vc_model.fit(larger)
    share = normal.share_between(vc_model.fit(smaller), fit)
    if share > SOLVER_SHARE:
        return True
    # A window blurs a changing coefficient, and faint terms would imitate that.
    is_blurred = vc_model.change.terms or vc_model.candidates.is_blurred
    return bool(
        gain > CLEAR_GAP * fainter_gain
        and share**2 > CLEAR_GAP * normal.unexplained(fit) ** 2
        and min(gain, *vc_model.t_squared(fit, score_covariance)[larger & ~smaller]) > FAINT_PENALTY
        and (not is_blurred or share > BLUR_SHARE)
    )


def split_off_artefacts(
    vc_model: VaryingCoefficientModel, search: SubsetSearch, score_covariance: Array
) -> tuple[Array, Array]:
    """[term] each, from a search: the terms of the equation, and those that are truncation errors.

    The latter stay in the fit, which removes their bias, but are not reported.
    """
    # Go down from the best support, until the term that would go next is physics.
    size = int(search.best.sum())
    fainter_gain = 0.0
    seen_as_artefact = np.zeros(vc_model.terms, bool)
    while size and np.isfinite(search.misfits[size - 1]):
        larger, smaller = search.supports[size], search.supports[size - 1]
        gain = search.misfits[size - 1] - search.misfits[size]
        seen_as_artefact |= _artefacts(vc_model, vc_model.fit(larger))
        if _is_physics(vc_model, larger, smaller, gain, fainter_gain, score_covariance):
            break
        fainter_gain = max(fainter_gain, gain)
        size -= 1

    kept, is_free = search.supports[size], search.roles == FREE
    support = kept & ~(is_free & _artefacts(vc_model, vc_model.fit(kept)))
    possible = vc_model.candidates.refines[:, support].any(axis=1) & is_free & ~support
    confirmed = _artefacts(vc_model, vc_model.fit(support | possible))
    return support, possible & seen_as_artefact & confirmed
