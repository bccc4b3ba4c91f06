"""The reasons to doubt a chosen equation, read off its fit and its nearest rivals.

With v = (w, -1), a block's Gram matrix A and its noise's N, the residual beyond noise is

    excess = v^T A v - (1 + slack) v^T N v,

where the slack allows for chance and for an error in the noise level. The unexplained share is the
root of the summed excess over |b|^2 without its noise.
"""

from typing import NamedTuple

import numpy as np

from .. import constants
from ..regression.moments import quadratic
from ..regression.normal_equations import Fit, NormalEquations
from ..regression.subsets import Rival, counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient, solve_normal_equations
from ..terms.problem import FORCED, FREE
from .changes import lasting_share
from .gmm import GmmFit
from .varying import VaryingCoefficientModel


class Verdict(NamedTuple):
    steady: bool = False  # b is nothing but noise
    misfit: bool = False
    unexplained: float = 0.0  # the share of b that is left beyond noise
    suspect: float = 0.0  # the share that is left in all, if noise is too poor an excuse for it
    empty: bool = False
    rival: Rival | None = None
    barely_kept: tuple[int, ...] = ()
    barely_missed: tuple[int, ...] = ()
    is_brief: bool = False  # its change has not lasted two windows
    set_aside: tuple[float, float] | None = None  # ticks of a stretch that it does not explain
    is_upset: bool = False  # that stretch reaches the present
    is_settled: bool = False  # more evidence is unlikely to change its terms


def _excess(family: VaryingCoefficientModel, fit: Fit) -> tuple[Array, Array]:
    """[block] each: the residual beyond noise, and the noise.

    Each changing coefficient is free in every block, so that coarse pieces do not count as misfit.
    """
    evidence, free = family.evidence, list(family.change.terms)
    vectors = family.by_block(fit.columns, fit.weights)
    noise = quadratic(evidence.noise, vectors)
    if free:
        rows = evidence.gram[:, free]
        steps = solve_normal_equations(rows[..., free], rows @ vectors[..., None])
        vectors[:, free] -= steps[..., 0]
    return quadratic(evidence.gram, vectors) - (1 + family.pool.slack) * noise, noise


def unexplained(family: VaryingCoefficientModel, fit: Fit) -> float:
    """The share of b that a fit leaves beyond noise."""
    excess = max(float(family.trust @ _excess(family, fit)[0]), 0.0)
    return float(np.sqrt(excess / family.pool.signal)) if family.pool.signal else 0.0


def _set_aside(family: VaryingCoefficientModel, fit: Fit) -> tuple[float, float] | None:
    """The stretch in which the equation plainly fails, if that matters: if it reaches the present,
    or is longer than any one bad snapshot could make it."""
    evidence, (excess, noise) = family.evidence, _excess(family, fit)
    allowed = (2 * constants.UNEXPLAINED) ** 2 * evidence.floored_energies
    allowed += 2 * constants.OUTLYING * noise
    allowed += evidence.blur(family.by_block(fit.columns, fit.weights))
    if not (failing := np.flatnonzero(excess > allowed)).size:
        return None
    edges, length = evidence.edges, evidence.length
    start, end = edges[[failing[0], failing[-1] + 1]].tolist()
    is_long = np.diff(edges)[failing].sum() > constants.LONG_UPSET * length
    return (start, end) if is_long or end > edges[-1] - length else None


def _borderline(trial: GmmFit) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The terms that were barely kept, and those that were barely left out.

    Of the many left out, chance brings one near its price in every tenth record. So such a term
    is named only if it would change the equation; or if it is simple, did earn its price, and was
    the one term struck out for being faint, though not so far out of the noise as to be `minor`.
    """
    family, support, search = trial.family, trial.support, trial.search
    free, candidates, prices = search.roles == FREE, family.candidates, family.candidates.prices
    is_close = free & (np.abs(search.strengths(trial.fitted) - prices) < constants.TIE)
    is_weak = free & (family.t_squared(trial.fit, trial.from_noise) < constants.TERM_PRICE / 2)
    struck = search.best & ~support & ~candidates.refines[:, support].any(axis=1)
    struck &= (search.best.sum() == support.sum() + 1) & (candidates.complexity <= 2)
    is_exact = not (trial.artefacts.any() or family.pool.unexplained(trial.fit))
    struck &= is_exact and not family.change.terms
    missed = []
    for j in np.flatnonzero((is_close | struck) & ~trial.fitted).tolist():
        fit = family.fit(trial.fitted | (np.arange(family.terms) == j))
        is_large = family.pool.share_between(fit, trial.fit) > constants.SOLVER_SHARE
        is_near = prices[j] < family.t_squared(fit, trial.from_noise)[j] <= constants.MINOR_PRICE
        if is_large or (struck[j] and is_near):
            missed.append(j)
    return tuple(np.flatnonzero(support & (is_close | is_weak)).tolist()), tuple(missed)


def on_a_fit(pool: NormalEquations, fit: Fit, chosen: Array, left: float) -> Verdict:
    """What any method can say. `chosen[term]` are in the fit though they need not be, and `left`
    is the share that it leaves unexplained.

    Signal that is taken for noise, or huge terms that cancel, let noise account for any residual.
    So a fit that leaves nearly all of b, or much and far more than b's own noise, is not excused.
    Nor is one that leaves half though it has shapes in time, which can soak up so much more.
    """
    squares = np.maximum([fit.residual, pool.energy - pool.signal], 0)
    residual, own = np.sqrt(quotient(squares, max(pool.energy, 0))).tolist()
    limit = constants.POOR_RESIDUAL if (fit.columns >= chosen.size).any() else constants.NEARLY_ALL
    most = min(max(constants.MAGNIFIED * own, constants.MUCH_LEFT), limit)
    has_known = bool(pool.whole[:-1].any())
    return Verdict(
        steady=pool.is_steady and not (chosen.any() or has_known),
        misfit=left > constants.UNEXPLAINED,
        unexplained=left,
        suspect=residual if residual > max(most, 2 * left) and fit.columns.size else 0.0,
        empty=not (fit.columns.size or has_known),
    )


def judge(trial: GmmFit, shortest: VaryingCoefficientModel) -> Verdict:
    """`shortest` is the like family in the shortest window, where misfit in time shows best."""
    family, support, search = trial.family, trial.support, trial.search
    short_fit, candidates = shortest.fit(trial.fitted), family.candidates
    changing = family.change.terms
    left = max(unexplained(family, trial.fit), unexplained(shortest, short_fit))
    verdict = on_a_fit(family.pool, trial.fit, support & (candidates.roles != FORCED), left)
    weakest = search.strengths(support)[support & (search.roles != FORCED)].min(initial=np.inf)
    is_clear = weakest > constants.SETTLED * constants.TERM_PRICE and not verdict.empty
    if support.sum() == 1 and candidates.linear[support].all() and not changing:
        # The rival of a plain travelling wave has noisier terms, so V does not hold for it.
        search = counted_search(family.pool, trial.fit, candidates, support)
    barely_kept, barely_missed = _borderline(trial)
    lasting = max((lasting_share(trial, term, 2) for term in changing), default=np.inf)
    return verdict._replace(
        rival=search.rival(support, trial.artefacts),
        barely_kept=barely_kept,
        barely_missed=barely_missed,
        is_brief=lasting < constants.LEAST_CHANGE,
        set_aside=_set_aside(shortest, short_fit),
        is_settled=bool(verdict.steady or verdict.misfit or is_clear),
    )
