"""The reasons to doubt a chosen equation, read off its fit and its nearest rivals.

`regression.shares` has the formula for the share that it leaves unexplained.
"""

from typing import NamedTuple

import numpy as np

from ..regression.block_moments import LONG_UPSET
from ..regression.criterion import TERM_PENALTY, TIE
from ..regression.huber import OUTLYING
from ..regression.moments import quadratic
from ..regression.normal_equations import Fit, NormalEquations
from ..regression.shares import (
    LEAST_CHANGE,
    MUCH_LEFT,
    POOR_RESIDUAL,
    SOLVER_SHARE,
    UNEXPLAINED,
    beyond_noise,
    unexplained_share,
)
from ..regression.subsets import Rival, counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient, solve_normal_equations
from ..terms.problem import FORCED, FREE
from .changes import lasting_share
from .faint import MINOR_PENALTY
from .gmm import GmmFit
from .varying import VaryingCoefficientModel

# Whatever the noise, a fit is doubted if it leaves nearly all of b; or much of it, and so many
# times b's own noise. True equations reach 4 times, by fourth derivatives at 150% noise.
NEARLY_ALL = 0.9
MAGNIFIED = 6.0
# Otherwise the record grows by one of these factors between choices: while a term has less than
# `SETTLED` times its penalty, and once none has. They trade time for promptness.
SETTLED = 30.0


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


def _squares(vc_model: VaryingCoefficientModel, fit: Fit) -> tuple[Array, Array]:
    """[block] each: the squared residual, and what noise should give it.

    Each changing coefficient is free in every block, so that coarse pieces do not count as misfit.
    """
    evidence, free = vc_model.blocks, list(vc_model.change.terms)
    vectors = vc_model.by_block(fit.columns, fit.weights)
    noise = quadratic(evidence.noise, vectors)
    if free:
        rows = evidence.gram[:, free]
        steps = solve_normal_equations(rows[..., free], rows @ vectors[..., None])
        vectors[:, free] -= steps[..., 0]
    return quadratic(evidence.gram, vectors), noise


def unexplained(vc_model: VaryingCoefficientModel, fit: Fit) -> float:
    """The share of b that a fit leaves beyond noise."""
    residual, noise = (vc_model.block_weights @ part for part in _squares(vc_model, fit))
    return float(unexplained_share(residual, noise, vc_model.normal.signal, vc_model.normal.rows))


def _set_aside(vc_model: VaryingCoefficientModel, fit: Fit) -> tuple[float, float] | None:
    """The stretch in which the equation plainly fails, if that matters: if it reaches the present,
    or is longer than any one bad snapshot could make it."""
    evidence, (residual, noise) = vc_model.blocks, _squares(vc_model, fit)
    excess = beyond_noise(residual, noise, vc_model.normal.rows)
    allowed = (2 * UNEXPLAINED) ** 2 * evidence.floored_energies
    allowed += 2 * OUTLYING * noise
    allowed += evidence.blur(vc_model.by_block(fit.columns, fit.weights))
    if not (failing := np.flatnonzero(excess > allowed)).size:
        return None
    edges, length = evidence.edges, evidence.length
    start, end = edges[[failing[0], failing[-1] + 1]].tolist()
    is_long = np.diff(edges)[failing].sum() > LONG_UPSET * length
    return (start, end) if is_long or end > edges[-1] - length else None


def _borderline(gmm: GmmFit) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The terms that were barely kept, and those that were barely left out.

    Of the many left out, chance brings one near its penalty in every tenth record. So such a term
    is named only if it would change the equation; or if it is simple, did earn its penalty, and was
    the one term struck out for being faint, though not so far out of the noise as to be `minor`.
    """
    vc_model, support, search = gmm.vc_model, gmm.support, gmm.search
    free, candidates, penalties = (
        search.roles == FREE,
        vc_model.candidates,
        vc_model.candidates.penalties,
    )
    is_close = free & (np.abs(search.strengths(gmm.fitted) - penalties) < TIE)
    is_weak = free & (vc_model.t_squared(gmm.fit, gmm.from_noise) < TERM_PENALTY / 2)
    struck = search.best & ~support & ~candidates.refines[:, support].any(axis=1)
    struck &= (search.best.sum() == support.sum() + 1) & (candidates.complexity <= 2)
    is_exact = not (gmm.artefacts.any() or vc_model.normal.unexplained(gmm.fit))
    struck &= is_exact and not vc_model.change.terms
    missed = []
    for j in np.flatnonzero((is_close | struck) & ~gmm.fitted).tolist():
        fit = vc_model.fit(gmm.fitted | (np.arange(vc_model.terms) == j))
        is_large = vc_model.normal.share_between(fit, gmm.fit) > SOLVER_SHARE
        is_near = penalties[j] < vc_model.t_squared(fit, gmm.from_noise)[j] <= MINOR_PENALTY
        if is_large or (struck[j] and is_near):
            missed.append(j)
    return tuple(np.flatnonzero(support & (is_close | is_weak)).tolist()), tuple(missed)


def on_a_fit(normal: NormalEquations, fit: Fit, chosen: Array, left: float) -> Verdict:
    """What any method can say. `chosen[term]` are in the fit though they need not be, and `left`
    is the share that it leaves unexplained.

    Signal that is taken for noise, or huge terms that cancel, let noise account for any residual.
    So a fit that leaves nearly all of b, or much and far more than b's own noise, is not excused.
    Nor is one that leaves half though it has shapes in time, which can soak up so much more.
    """
    squares = np.maximum([fit.residual, normal.energy - normal.signal], 0)
    residual, own = np.sqrt(quotient(squares, max(normal.energy, 0))).tolist()
    limit = POOR_RESIDUAL if (fit.columns >= chosen.size).any() else NEARLY_ALL
    most = min(max(MAGNIFIED * own, MUCH_LEFT), limit)
    has_known = bool(normal.lhs_weights[:-1].any())
    return Verdict(
        steady=normal.is_steady and not (chosen.any() or has_known),
        misfit=left > UNEXPLAINED,
        unexplained=left,
        suspect=residual if residual > max(most, 2 * left) and fit.columns.size else 0.0,
        empty=not (fit.columns.size or has_known),
    )


def judge(gmm: GmmFit, shortest: VaryingCoefficientModel) -> Verdict:
    """`shortest` is the like family in the shortest window, where misfit in time shows best."""
    vc_model, support, search = gmm.vc_model, gmm.support, gmm.search
    short_fit, candidates = shortest.fit(gmm.fitted), vc_model.candidates
    changing = vc_model.change.terms
    left = max(unexplained(vc_model, gmm.fit), unexplained(shortest, short_fit))
    verdict = on_a_fit(vc_model.normal, gmm.fit, support & (candidates.roles != FORCED), left)
    weakest = search.strengths(support)[support & (search.roles != FORCED)].min(initial=np.inf)
    is_clear = weakest > SETTLED * TERM_PENALTY and not verdict.empty
    if support.sum() == 1 and candidates.linear[support].all() and not changing:
        # The rival of a plain travelling wave has noisier terms, so V does not hold for it.
        search = counted_search(vc_model.normal, gmm.fit, candidates, support)
    barely_kept, barely_missed = _borderline(gmm)
    lasting = max((lasting_share(gmm, term, 2) for term in changing), default=np.inf)
    return verdict._replace(
        rival=search.rival(support, gmm.artefacts),
        barely_kept=barely_kept,
        barely_missed=barely_missed,
        is_brief=lasting < LEAST_CHANGE,
        set_aside=_set_aside(shortest, short_fit),
        is_settled=bool(verdict.steady or verdict.misfit or is_clear),
    )
