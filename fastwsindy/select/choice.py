"""Chooses one equation. It is a pure function, and so remembers nothing of the last choice.

1. Find the best constant equation in the shortest window, and then in longer and longer ones.
2. Let some coefficients change. Accept that if it scores better and leaves little but noise.
3. Otherwise take the constant equation from the window that measures it most precisely.
4. If that leaves misfit, keep only the terms that carry the dynamics.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..noise.differences import SAME_NOISE
from ..regression.block_moments import LONGEST_BLOCK, BlockMoments
from ..regression.candidates import Candidates
from ..regression.criterion import TERM_PENALTY
from ..regression.normal_equations import NormalEquations
from ..regression.shares import MUCH_LEFT, POOR_RESIDUAL, SOLVER_SHARE, UNEXPLAINED
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import FORCED
from .approximation import simplified
from .changes import CHANGE_LEAVES, Changing, best_change
from .gmm import GmmFit, iterated_gmm
from .minor import drop_terms_below_model_error
from .varying import Change, VaryingCoefficientModel
from .verdict import Verdict, judge, unexplained

# A change is sought in the shortest window whose relative errors are under this, or near the least.
CLEAR_ENOUGH = 0.02

CovarianceByScale = Callable[[int, Array], Array | None]


def by_counting(scale: int, vector: Array) -> None:
    """Rows are as independent as the evidence says."""


class Choice(NamedTuple):
    scale: int
    gmm: GmmFit
    verdict: Verdict
    changing: GmmFit | None = None  # the best with a change, whether that is believed or not
    noise_factor: float = 1.0  # that its families have on the evidence's N


def _imprecisions(gmm_fits: list[GmmFit]) -> Array:
    """[scale]: how badly each measures the terms of the trial that has the most to say."""

    def said(gmm: GmmFit) -> float:
        strengths = gmm.search.strengths(gmm.support)[gmm.support]
        return float(np.log(1 + strengths / TERM_PENALTY).sum())

    lead, pools = max(gmm_fits, key=said), [gmm.vc_model.normal for gmm in gmm_fits]
    if not lead.support.any():
        return np.array([quotient(normal.noise[-1, -1], normal.signal, np.inf) for normal in pools])
    return np.array([gmm.imprecision(lead) for gmm in gmm_fits])


def _best_scale(gmm_fits: list[GmmFit]) -> int:
    """The most precise, of those that leave no larger a share of b than the shortest window does.
    One that leaves more has filtered the signal out, and is precise about something else."""
    lefts = np.array([gmm.residual_share for gmm in gmm_fits])
    is_kept = lefts < SAME_NOISE * lefts[0] + SOLVER_SHARE
    return int(np.argmin(np.where(is_kept, _imprecisions(gmm_fits), np.inf)))


def _in_longer_windows(shortest: GmmFit, vc_models: list[VaryingCoefficientModel]) -> list[GmmFit]:
    """[scale], until one is neither the best nor leaves clearly less than the one before it."""
    gmm_fits = [shortest]
    for vc_model in vc_models[1:]:
        gmm_fits.append(iterated_gmm(vc_model, gmm_fits[-1].support))
        is_clearer = gmm_fits[-2].residual_share > max(
            SAME_NOISE * gmm_fits[-1].residual_share, MUCH_LEFT
        )
        if (
            gmm_fits[-1].support.any()
            and _best_scale(gmm_fits) < len(gmm_fits) - 1
            and not is_clearer
        ):
            break
    return gmm_fits


def _noisiness(gmm: GmmFit) -> float:
    """The relative error that noise alone gives a trial's weights."""
    return gmm.imprecision(gmm, noise_only=True) ** 0.5 if gmm.support.any() else np.inf


def explained_by_change(gmm: GmmFit) -> float:
    """The share of b that the trial explains only because its coefficients change."""
    return gmm.vc_model.normal.share_between(gmm.vc_model.fit(gmm.fitted, changing=()), gmm.fit)


def _is_believed(changing: Changing | None) -> bool:
    if not changing:
        return False
    _, gmm, widest = changing
    vc_model, most = gmm.vc_model, CHANGE_LEAVES * explained_by_change(gmm)
    is_proven = set(vc_model.change.terms) <= set(vc_model.candidates.proven)
    return unexplained(vc_model, gmm.fit) < UNEXPLAINED and (
        is_proven or unexplained(widest.vc_model, widest.fit) < most
    )


def _change(constant: GmmFit) -> Changing | None:
    """`best_change`. If a long record shows none that is believed, its last stretch may."""
    found = best_change(constant)
    if constant.vc_model.blocks.samples.max() > LONGEST_BLOCK and not _is_believed(found):
        recent = best_change(
            iterated_gmm(replace(constant.vc_model, is_recent=True), constant.support)
        )
        return recent if _is_believed(recent) else found
    return found


def _true_noise(normal: NormalEquations, candidates: Candidates) -> float:
    """A factor on N. Signal that is as fast as noise is measured as noise, and b may then seem to
    be nothing else. But noise in b obeys no equation, so it is at most what a plain fit leaves."""
    if not normal.is_steady:
        return 1.0
    plain, forced = replace(normal, noise=0 * normal.noise), candidates.roles == FORCED
    fit = plain.fit(counted_search(plain, plain.fit(forced), candidates, forced).best)
    if fit.residual > POOR_RESIDUAL * normal.energy:
        return 1.0
    vector = np.append(fit.scattered(fit.weights, forced.size), -1)
    expected = float(vector @ normal.noise @ vector)
    return fit.residual / expected if expected > fit.residual else 1.0


def _scaled(
    covariance: CovarianceByScale, factor: float, scale: int, vector: Array
) -> Array | None:
    found = covariance(scale, vector)
    return found if found is None or factor == 1 else factor * found


def choose(
    evidence: Sequence[BlockMoments],
    candidates: Candidates,
    covariance: CovarianceByScale = by_counting,
) -> Choice:
    """From `evidence[scale]`, the shortest window first."""
    if (
        factor := _true_noise(evidence[0].normal_equations(evidence[0].weights(False)), candidates)
    ) < 1:
        evidence = [replace(own, noise=factor * own.noise) for own in evidence]
    vc_models = [
        VaryingCoefficientModel(
            own, candidates, partial(_scaled, covariance, factor, scale), Change()
        )
        for scale, own in enumerate(evidence)
    ]
    normal, forced = vc_models[0].normal, vc_models[0].roles == FORCED
    guess = counted_search(
        normal, normal.fit(forced), candidates, forced
    ).best  # V takes far longer
    shortest = iterated_gmm(vc_models[0], guess)
    scale, changing = 0, _change(shortest)
    is_plain = _noisiness(shortest) < CLEAR_ENOUGH and _is_believed(changing)
    gmm_fits = [shortest] if is_plain else _in_longer_windows(shortest, vc_models)

    # Change is sought again in the shortest window in which noise does not drown the terms.
    noisiness = np.array(list(map(_noisiness, gmm_fits)))
    if longer := int(np.argmax(noisiness <= max(2 * noisiness.min(), CLEAR_ENOUGH))):
        other = _change(gmm_fits[longer])
        if other and other.gain > (changing.gain if changing else 0):
            scale, changing = longer, other
    if changing and _is_believed(changing):
        verdict = judge(changing.gmm, changing.gmm.vc_model)
        return Choice(scale, changing.gmm, verdict, changing.gmm, factor)

    scale = _best_scale(gmm_fits)
    verdict = judge(gmm := drop_terms_below_model_error(gmm_fits[scale], vc_models), vc_models[0])
    # A longer window may have lost just because it shows misfit that noise hides in this one.
    hidden = [
        unexplained(own.vc_model, own.vc_model.fit(gmm.fitted)) for own in gmm_fits[scale + 1 :]
    ]
    left = max(verdict.unexplained, *hidden, explained_by_change(changing.gmm) if changing else 0)
    if left > UNEXPLAINED or changing:  # constants do not fit, and nor does any change
        if left > UNEXPLAINED:
            verdict = judge(gmm := simplified(gmm), vc_models[0])
        verdict = verdict._replace(misfit=True, unexplained=max(left, verdict.unexplained))
    return Choice(scale, gmm, verdict, changing and changing.gmm, factor)
