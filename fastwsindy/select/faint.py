"""Tells faint physics from the errors of a solver, and of our own quadrature.

Both can stand far out of the noise. A solver's error shows itself by its form, or else by being one
of many: no single term accounts for it. So a term under `SOLVER_SHARE` of b is kept, however small,
if it has not that form and leaves next to nothing unexplained.

The form follows from Taylor's theorem. In grid units, central differences compute

    u_x + u_xxx / 6 + ...    for u_x,    and    u_xx + u_xxxx / 12 + ...    for u_xx.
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
MINOR_PENALTY = 2 * TERM_PENALTY  # and one that is only told as minor: chance seldom gives that
# A faint term must also leave so many times less, in squares, than it explains. Tuned.
CLEAR_GAP = 300.0
# Central differences add 1/6 or 1/12 of a term's second derivative, in grid units; a little more.
TRUNCATION = 0.3


def _artefacts(vc_model: VaryingCoefficientModel, fit: Fit) -> Array:
    """[term]: those with the form and the size, in grid units, of a central difference's error."""
    normal, terms = vc_model.normal, vc_model.terms
    sizes = np.abs(fit.scattered(fit.weights, len(vc_model.source)))[:terms]
    below = vc_model.candidates.refines & (sizes[:, None] < TRUNCATION * sizes)
    small = sizes * normal.norms[:terms] < TRUNCATION / 2 * normal.energy**0.5
    return np.asarray(below.any(axis=1) & small & (sizes > 0))


def split_off_artefacts(
    vc_model: VaryingCoefficientModel, search: SubsetSearch, from_noise: Array
) -> tuple[Array, Array]:
    """From a search: the terms of the equation, and those that are truncation errors.

    The latter stay in the fit, which removes their bias, but are not reported.
    """
    normal, free = vc_model.normal, search.roles == FREE
    # A window blurs a changing coefficient, and faint terms would imitate that.
    is_blurred = vc_model.change.terms or vc_model.candidates.is_blurred
    # Walk down from the best score, until the term that would go next is physics.
    size, fainter, seen = int(search.best.sum()), 0.0, np.zeros(vc_model.terms, bool)
    while size and np.isfinite(search.misfits[size - 1]):
        larger, smaller = search.supports[size], search.supports[size - 1]
        fit, gain = vc_model.fit(larger), search.misfits[size - 1] - search.misfits[size]
        seen |= _artefacts(vc_model, fit)
        share = normal.share_between(vc_model.fit(smaller), fit)
        if share > SOLVER_SHARE or (
            gain > CLEAR_GAP * fainter
            and share**2 > CLEAR_GAP * normal.unexplained(fit) ** 2
            and min(gain, *vc_model.t_squared(fit, from_noise)[larger & ~smaller]) > FAINT_PENALTY
            and (not is_blurred or share > BLUR_SHARE)
        ):
            break
        fainter, size = max(fainter, gain), size - 1
    support = search.supports[size] & ~(
        free & _artefacts(vc_model, vc_model.fit(search.supports[size]))
    )
    finer = vc_model.candidates.refines[:, support].any(axis=1) & free & ~support
    return support, finer & seen & _artefacts(vc_model, vc_model.fit(support | finer))
