"""Tells faint physics from the errors of a solver, and of our own quadrature.

Both can stand far out of the noise. A solver's error shows itself by its form, or else by being one
of many: no single term accounts for it. So a term under `SOLVER_SHARE` of b is kept, however small,
if it has not that form and leaves next to nothing unexplained.

The form follows from Taylor's theorem. In grid units, central differences compute

    u_x + u_xxx / 6 + ...    for u_x,    and    u_xx + u_xxxx / 12 + ...    for u_xx.
"""

import numpy as np

from .. import constants
from ..regression.normal_equations import Fit
from ..regression.subsets import SubsetSearch
from ..runtime.arrays import Array
from ..terms.problem import FREE
from .varying import VaryingCoefficientModel


def _artefacts(family: VaryingCoefficientModel, fit: Fit) -> Array:
    """[term]: those with the form and the size, in grid units, of a central difference's error."""
    pool, terms = family.pool, family.terms
    sizes = np.abs(fit.spread(fit.weights, len(family.source)))[:terms]
    below = family.candidates.refines & (sizes[:, None] < constants.TRUNCATION * sizes)
    small = sizes * pool.norms[:terms] < constants.TRUNCATION / 2 * pool.energy**0.5
    return np.asarray(below.any(axis=1) & small & (sizes > 0))


def split_off_artefacts(
    family: VaryingCoefficientModel, search: SubsetSearch, from_noise: Array
) -> tuple[Array, Array]:
    """From a search: the terms of the equation, and those that are truncation errors.

    The latter stay in the fit, which removes their bias, but are not reported.
    """
    pool, free = family.pool, search.roles == FREE
    # A window blurs a changing coefficient, and faint terms would imitate that.
    is_blurred = family.change.terms or family.candidates.is_blurred
    # Walk down from the best score, until the term that would go next is physics.
    size, fainter, seen = int(search.best.sum()), 0.0, np.zeros(family.terms, bool)
    while size and np.isfinite(search.misfits[size - 1]):
        larger, smaller = search.supports[size], search.supports[size - 1]
        fit, gain = family.fit(larger), search.misfits[size - 1] - search.misfits[size]
        seen |= _artefacts(family, fit)
        share = pool.share_between(family.fit(smaller), fit)
        if share > constants.SOLVER_SHARE or (
            gain > constants.CLEAR_GAP * fainter
            and share**2 > constants.CLEAR_GAP * pool.unexplained(fit) ** 2
            and min(gain, *family.t_squared(fit, from_noise)[larger & ~smaller])
            > constants.FAINT_PRICE
            and (not is_blurred or share > constants.BLUR_SHARE)
        ):
            break
        fainter, size = max(fainter, gain), size - 1
    support = search.supports[size] & ~(
        free & _artefacts(family, family.fit(search.supports[size]))
    )
    finer = family.candidates.refines[:, support].any(axis=1) & free & ~support
    return support, finer & seen & _artefacts(family, family.fit(support | finer))
