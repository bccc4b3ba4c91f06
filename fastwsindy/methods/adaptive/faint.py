"""Tells faint physics from the errors of a solver, and of our own quadrature.

Both can stand far out of the noise. A solver's error shows itself by its form, or else by being one
of many: no single term accounts for it. So a term under `SOLVER_SHARE` of b is kept, however small,
if it has not that form and leaves next to nothing unexplained.

The form follows from Taylor's theorem. In grid units, central differences compute

    u_x + u_xxx / 6 + ...    for u_x,    and    u_xx + u_xxxx / 12 + ...    for u_xx.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import FREE
from ..pool import Fit
from . import constants

if TYPE_CHECKING:
    from .trial import Trial


def _truncation_errors(trial: "Trial", fit: Fit) -> Array:
    """[term]: those with the form and the size, in grid units, of a central difference's error."""
    norms = trial.pool.norms
    sizes = np.abs(fit.spread(fit.weights, len(trial.source)))[: trial.terms]
    below = trial.candidates.refines & (sizes[:, None] < constants.TRUNCATION * sizes)
    small = sizes * norms[: trial.terms] < constants.TRUNCATION / 2 * norms[-1]
    return np.asarray(below.any(axis=1) & small & (sizes > 0) & (trial.search.roles == FREE))


def _is_physics(trial: "Trial", size: int, without: Fit, fit: Fit, leftover: float) -> bool:
    """Whether the faint step up to the search's support of this size is beyond doubt.

    `leftover` is the most that any fainter term took off J.
    """
    search, share = trial.search, trial.pool.share_between(without, fit)
    gain = search.misfits[size - 1] - search.misfits[size]
    added = search.supports[size] & ~search.supports[size - 1]
    by_block = trial.residuals(without) - trial.residuals(fit)
    elsewhere = 1 - by_block.max() / by_block.sum() if np.count_nonzero(by_block) > 3 else 1
    return bool(
        min(gain, trial.t_squared(fit)[added].min()) > constants.FAINT_PRICE
        and gain > constants.CLEAR_GAP * leftover
        and share**2 > constants.CLEAR_GAP * trial.pool.unexplained(fit) ** 2
        # An unresolved start, or one odd snapshot, is no ground for a term.
        and gain * elsewhere > constants.TERM_PRICE
        # A window blurs a changing coefficient, and faint terms would imitate that.
        and (not trial.change.terms or share > constants.SOLVER_SHARE / 4)
    )


def split_off_errors(trial: "Trial") -> tuple[Array, Array]:
    """From the trial's search: the terms of the equation, and those that are truncation errors.

    The latter stay in the fit, which removes their bias, but are not reported.
    """
    search, pool = trial.search, trial.pool

    def fitted(support: Array) -> Fit:
        return pool.fit(trial.columns(support))

    # Walk down from the best score, until the term that would go next is physics.
    size, leftover = int(search.best.sum()), 0.0
    errors = np.zeros(trial.terms, bool)
    while size and np.isfinite(search.misfits[size - 1]):
        fit, smaller = fitted(search.supports[size]), fitted(search.supports[size - 1])
        errors |= (is_error := _truncation_errors(trial, fit))
        is_large = pool.share_between(smaller, fit) > constants.SOLVER_SHARE
        is_possible = size <= trial.sums.rows.sum() / 2
        if is_possible and (
            is_large or (not is_error.any() and _is_physics(trial, size, smaller, fit, leftover))
        ):
            break
        leftover, size = max(leftover, search.misfits[size - 1] - search.misfits[size]), size - 1
    fit = fitted(search.supports[size])
    support = search.supports[size] & ~_truncation_errors(trial, fit)

    # Errors that are too weak to earn their own prices can together pay for a false term.
    finer = trial.candidates.refines[:, support].any(axis=1) & (search.roles == FREE) & ~support
    likely = finer & _truncation_errors(trial, fitted(support | finer))
    is_weak = search.strengths(support | likely) < trial.candidates.prices / 2
    for term in np.flatnonzero(support & is_weak & (search.roles == FREE)):
        without = support & (np.arange(trial.terms) != term)
        if pool.share_between(fitted(without), fit) < 2 * constants.SOLVER_SHARE:
            support = without
    return support, likely & errors
