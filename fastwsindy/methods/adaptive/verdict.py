"""The reasons to doubt a chosen equation, read off its fit and its nearest rivals.

With v = (w, -1), a block's Gram matrix A and its noise's N, the residual beyond noise is

    excess = v^T A v - (1 + slack) v^T N v,

where the slack allows for chance and for an error in the noise level. The unexplained share is the
root of the summed excess over |b|^2 without its noise.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import FORCED, FREE
from ..pool import Fit
from . import constants
from .changes import is_brief
from .score import Rival, counted_search
from .trial import Trial, quadratic


class Verdict(NamedTuple):
    steady: bool = False  # b is nothing but noise
    misfit: bool = False
    unexplained: float = 0.0  # the share of b that is left beyond noise
    empty: bool = False
    rival: Rival | None = None
    barely_kept: tuple[int, ...] = ()
    barely_missed: tuple[int, ...] = ()
    is_brief: bool = False  # its change has not lasted two windows
    set_aside: tuple[float, float] | None = None  # ticks of a stretch that it does not explain


def _excess(trial: Trial, fit: Fit) -> tuple[Array, Array]:
    """[block] each: the residual beyond noise, and the noise.

    Each changing coefficient is free in every block, so that coarse pieces do not count as misfit.
    """
    sums, free = trial.sums, list(trial.change.terms)
    vectors = trial.by_block(fit.columns, fit.weights)
    noise = quadratic(sums.noise, vectors)
    if free:
        inner = sums.gram[:, free][:, :, free]
        inner = inner + np.eye(len(free)) * (1e-10 * inner + 1e-300)
        pull = np.matmul(sums.gram[:, free], vectors[..., None])
        vectors[:, free] -= np.linalg.solve(inner, pull)[..., 0]
    residual = quadratic(sums.gram, vectors) - sums.blurred * bool(free)
    return residual - (1 + trial.pool.slack) * noise, noise


def unexplained(trial: Trial, fit: Fit) -> float:
    """The share of b that a fit leaves beyond noise."""
    excess = max(float(trial.weights @ _excess(trial, fit)[0]), 0.0)
    return float(np.sqrt(excess / trial.pool.signal)) if trial.pool.signal else 0.0


def _set_aside(trial: Trial, fit: Fit) -> tuple[float, float] | None:
    """The stretch in which the equation plainly fails, if that matters: if it reaches the present,
    or is longer than any one bad snapshot could make it."""
    sums, (excess, noise) = trial.sums, _excess(trial, fit)
    allowed = 2 * constants.OUTLYING * noise + (2 * constants.UNEXPLAINED) ** 2 * sums.energies
    failing = np.flatnonzero(excess > allowed)
    if not failing.size:
        return None
    start, end = sums.edges[failing[0]], sums.edges[failing[-1] + 1]
    is_long = np.diff(sums.edges)[failing].sum() > 3 * sums.length
    return (float(start), float(end)) if is_long or end > sums.edges[-1] - sums.length else None


def _borderline(trial: Trial) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The terms that were barely kept, and those that were barely left out.

    Of the many left out, chance brings one near its price in every tenth record. So such a term
    is named only if it would change the equation; or if it is simple, did earn its price, and was
    the one term struck out for being faint.
    """
    support, search, candidates = trial.support, trial.search, trial.candidates
    margins = search.strengths(support | trial.errors) - candidates.prices
    is_close = (np.abs(margins) < constants.TIE) & (search.roles == FREE)
    is_weak = (trial.t_squared(trial.fit) < constants.TERM_PRICE / 2) & (search.roles == FREE)
    struck = search.best & ~support & ~candidates.refines[:, support].any(axis=1)
    struck &= (search.best.sum() == support.sum() + 1) & (candidates.complexity <= 2)
    struck &= not (trial.change.terms or trial.errors.any() or trial.pool.unexplained(trial.fit))
    missed = []
    for term in np.flatnonzero((is_close | struck) & ~support & ~trial.errors).tolist():
        fit = trial.refit(support | (np.arange(trial.terms) == term))
        is_large = trial.pool.share_between(fit, trial.fit) > constants.SOLVER_SHARE
        if is_large or (struck[term] and trial.t_squared(fit)[term] > candidates.prices[term]):
            missed.append(term)
    return tuple(np.flatnonzero(support & (is_close | is_weak)).tolist()), tuple(missed)


def judge(trial: Trial, shortest: Trial) -> Verdict:
    """`shortest` is the like trial in the shortest window, where misfit in time shows best."""
    support, search, pool, candidates = trial.support, trial.search, trial.pool, trial.candidates
    short_fit = shortest.pool.fit(shortest.columns(support | trial.errors))
    left = max(unexplained(trial, trial.fit), unexplained(shortest, short_fit))
    if support.sum() == 1 and candidates.linear[support].all() and not trial.change.terms:
        # The rival of a plain travelling wave has noisier terms, so V does not hold for it.
        search = counted_search(pool, trial.fit, candidates, support)
    barely_kept, barely_missed = _borderline(trial)
    return Verdict(
        steady=pool.is_steady and not (support & (candidates.roles != FORCED)).any(),
        misfit=left > constants.UNEXPLAINED,
        unexplained=left,
        empty=not support.any(),
        rival=search.rival(support, trial.errors),
        barely_kept=barely_kept,
        barely_missed=barely_missed,
        is_brief=bool(trial.change.terms) and is_brief(trial),
        set_aside=_set_aside(shortest, short_fit),
    )
