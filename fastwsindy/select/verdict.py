"""The reasons to doubt a chosen equation, read off its fit and its nearest rivals.

They are numbers here, and `diagnose.verdicts` puts them in words. With v = (w, -1) in a block, its
squared residual is v^T A v, of which noise should give v^T N v. `regression.shares` has the formula
that turns these into the share of b that is left unexplained.
"""

from typing import NamedTuple

import numpy as np

from ..regression.block_moments import LONG_UPSET
from ..regression.criterion import TERM_PENALTY, TIE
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

# Whatever the noise, a fit is suspect if it leaves this share of b.
NEARLY_ALL = 0.9
# So is one that leaves `MUCH_LEFT`, and so many times b's own noise. True equations reach 4 times,
# by fourth derivatives at 150% noise.
MAGNIFIED = 6.0
# An equation is settled once each term earns so many times `TERM_PENALTY`. More evidence is then
# unlikely to change its terms, so a stream selects less often.
SETTLED = 30.0
# One block is less sure than the record. The equation plainly fails in it only if it leaves, beyond
# noise, this share of b there, and in squares so many times the noise besides.
FAILING_SHARE = 2 * UNEXPLAINED
FAILING_NOISE = 6.0
# A kept term is borderline if the square of its t statistic is under this, whatever it does for J.
WEAK_TERM = TERM_PENALTY / 2
# A term is simple up to this `Candidates.complexity`, which u^3 and u_xxxx have.
SIMPLE_TERM = 2


class Verdict(NamedTuple):
    steady: bool = False  # b is nothing but noise
    misfit: bool = False  # the library does not explain the data
    unexplained: float = 0.0  # the share of b that is left beyond noise
    suspect: float = 0.0  # the share that is left in all, if noise is too poor an excuse for it
    empty: bool = False  # the equation has no terms
    rival: Rival | None = None
    barely_kept: tuple[int, ...] = ()
    barely_missed: tuple[int, ...] = ()
    is_brief: bool = False  # its change has not lasted two windows
    set_aside: tuple[float, float] | None = None  # a stretch that it does not explain, in steps
    is_upset: bool = False  # that stretch reaches the present
    is_settled: bool = False  # more evidence is unlikely to change its terms


def _squares(vc_model: VaryingCoefficientModel, fit: Fit) -> tuple[Array, Array]:
    """[block] each: the squared residual, and what noise should give it.

    Each changing coefficient is free in every block, so that coarse pieces do not count as misfit.
    """
    blocks, changing = vc_model.blocks, list(vc_model.change.terms)
    vectors = vc_model.by_block(fit.columns, fit.weights)
    noise = quadratic(blocks.noise, vectors)
    if changing:
        rows = blocks.gram[:, changing]
        corrections = solve_normal_equations(rows[..., changing], rows @ vectors[..., None])
        vectors[:, changing] -= corrections[..., 0]
    return quadratic(blocks.gram, vectors), noise


def unexplained(vc_model: VaryingCoefficientModel, fit: Fit) -> float:
    """The share of b that a fit leaves beyond noise."""
    residual, noise = (vc_model.block_weights @ part for part in _squares(vc_model, fit))
    return float(unexplained_share(residual, noise, vc_model.normal.signal, vc_model.normal.rows))


def _failing_stretch(vc_model: VaryingCoefficientModel, fit: Fit) -> tuple[float, float] | None:
    """The stretch in which the equation plainly fails, if that matters: if it reaches the present,
    or is longer than any one bad snapshot could make it."""
    blocks = vc_model.blocks
    residual, noise = _squares(vc_model, fit)
    excess = beyond_noise(residual, noise, vc_model.normal.rows)
    allowed = FAILING_SHARE**2 * blocks.floored_energies
    allowed += FAILING_NOISE * noise
    allowed += blocks.blur(vc_model.by_block(fit.columns, fit.weights))
    failing = np.flatnonzero(excess > allowed)
    if not failing.size:
        return None
    start, end = blocks.edges[[failing[0], failing[-1] + 1]].tolist()
    is_long = np.diff(blocks.edges)[failing].sum() > LONG_UPSET * blocks.length
    reaches_present = end > blocks.edges[-1] - blocks.length
    return (start, end) if is_long or reaches_present else None


def _struck_out_alone(gmm: GmmFit) -> Array:
    """[term]: a simple one that earned its penalty, and was the only one struck out for being
    faint, from a constant equation that shows no sign of a solver's error."""
    vc_model, support, best = gmm.vc_model, gmm.support, gmm.search.best
    is_exact = not (gmm.artefacts.any() or vc_model.normal.unexplained(gmm.fit))
    if not is_exact or vc_model.change.terms or best.sum() != support.sum() + 1:
        return np.zeros_like(support)
    may_be_artefact = vc_model.candidates.refines[:, support].any(axis=1)
    is_simple = vc_model.candidates.complexity <= SIMPLE_TERM
    return np.asarray(best & ~support & ~may_be_artefact & is_simple)


def _borderline(gmm: GmmFit) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The terms that were barely kept, and those that were barely left out.

    Of the many left out, chance brings one near its penalty in every tenth record. So such a term
    is named only if it would change the equation; or if it was `_struck_out_alone`, and is not so
    far out of the noise as to be listed as `minor`.
    """
    vc_model, search = gmm.vc_model, gmm.search
    penalties, is_free = vc_model.candidates.penalties, search.roles == FREE
    is_close = is_free & (np.abs(search.strengths(gmm.fitted) - penalties) < TIE)
    is_weak = is_free & (vc_model.t_squared(gmm.fit, gmm.score_covariance) < WEAK_TERM)
    kept = np.flatnonzero(gmm.support & (is_close | is_weak)).tolist()

    is_struck, missed = _struck_out_alone(gmm), []
    for j in np.flatnonzero((is_close | is_struck) & ~gmm.fitted).tolist():
        fit = vc_model.fit(gmm.fitted | (np.arange(vc_model.terms) == j))
        is_large = vc_model.normal.share_between(fit, gmm.fit) > SOLVER_SHARE
        is_near = penalties[j] < vc_model.t_squared(fit, gmm.score_covariance)[j] <= MINOR_PENALTY
        if is_large or (is_struck[j] and is_near):
            missed.append(j)
    return tuple(kept), tuple(missed)


def on_a_fit(normal: NormalEquations, fit: Fit, chosen: Array, left: float) -> Verdict:
    """What any method can say. `chosen[term]` are in the fit though they need not be, and `left`
    is the share that it leaves unexplained.

    Signal that is taken for noise, or huge terms that cancel, let noise account for any residual.
    So a fit that leaves nearly all of b, or much and far more than b's own noise, is not excused.
    Nor is one that leaves half though it has shapes in time, which can absorb so much more.
    """
    squares = np.maximum([fit.residual, normal.energy - normal.signal], 0)
    residual_share, noise_share = np.sqrt(quotient(squares, max(normal.energy, 0))).tolist()
    has_shapes = (fit.columns >= chosen.size).any()
    never_excused = POOR_RESIDUAL if has_shapes else NEARLY_ALL
    excused = min(max(MAGNIFIED * noise_share, MUCH_LEFT), never_excused)
    # A residual that is mostly unexplained is told as misfit instead.
    is_suspect = residual_share > max(excused, 2 * left) and fit.columns.size > 0
    has_known = bool(normal.lhs_weights[:-1].any())
    return Verdict(
        steady=normal.is_steady and not (chosen.any() or has_known),
        misfit=left > UNEXPLAINED,
        unexplained=left,
        suspect=residual_share if is_suspect else 0.0,
        empty=not (fit.columns.size or has_known),
    )


def _rival(gmm: GmmFit) -> Rival | None:
    """Other terms that would score as well."""
    vc_model, support, search = gmm.vc_model, gmm.support, gmm.search
    is_travelling_wave = support.sum() == 1 and vc_model.candidates.linear[support].all()
    if is_travelling_wave and not vc_model.change.terms:
        # The rival of a plain travelling wave has noisier terms, so V does not hold for it.
        search = counted_search(vc_model.normal, gmm.fit, vc_model.candidates, support)
    return search.rival(support, gmm.artefacts)


def verdict_on(gmm: GmmFit, shortest: VaryingCoefficientModel) -> Verdict:
    """`shortest` is the same model in the shortest window, where misfit in time shows best."""
    vc_model, support, search = gmm.vc_model, gmm.support, gmm.search
    short_fit = shortest.fit(gmm.fitted)
    left = max(unexplained(vc_model, gmm.fit), unexplained(shortest, short_fit))
    chosen = support & (vc_model.candidates.roles != FORCED)
    verdict = on_a_fit(vc_model.normal, gmm.fit, chosen, left)

    weakest = search.strengths(support)[support & (search.roles != FORCED)].min(initial=np.inf)
    is_clear = weakest > SETTLED * TERM_PENALTY and not verdict.empty
    barely_kept, barely_missed = _borderline(gmm)
    lasting = max((lasting_share(gmm, term, 2) for term in vc_model.change.terms), default=np.inf)
    return verdict._replace(
        rival=_rival(gmm),
        barely_kept=barely_kept,
        barely_missed=barely_missed,
        is_brief=lasting < LEAST_CHANGE,
        set_aside=_failing_stretch(shortest, short_fit),
        is_settled=bool(verdict.steady or verdict.misfit or is_clear),
    )
