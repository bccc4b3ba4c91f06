"""Chooses one equation. It is a pure function, and so remembers nothing of the last choice.

The evidence is one `BlockMoments` for each *scale*, which is a length of window.

1. Find the best constant equation in the shortest window, and then in longer and longer ones.
2. Let some coefficients change. Accept that if it scores better and leaves little but noise.
3. Otherwise take the constant equation from the window that measures it most precisely.
4. If that leaves misfit, keep only the terms that carry the dynamics.

A score is Hansen's J plus penalties (`regression.subsets`), and a share is of the norm of b
(`regression.shares`).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..regression.block_moments import LONGEST_BLOCK, BlockMoments
from ..regression.candidates import Candidates
from ..regression.criterion import TERM_PENALTY
from ..regression.normal_equations import NormalEquations
from ..regression.shares import MUCH_LEFT, SOLVER_SHARE, UNEXPLAINED
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import FORCED
from .approximation import simplified
from .changes import Changing, best_change
from .gmm import GmmFit, iterated_gmm
from .minor import drop_terms_below_model_error
from .varying import Change, VaryingCoefficientModel
from .verdict import Verdict, unexplained, verdict_on

# A change is sought in the shortest window where noise gives the weights a relative error under
# this, or at most twice the least of any window.
CLEAR_ENOUGH = 0.02
# Two windows leave the same share of b if their shares differ by less than this factor.
SAME_RESIDUAL = 1.25
# b is more than noise if least squares leaves no more than this part of its sum of squares.
NOT_NOISE = 0.5
# A change is believed only if it leaves, beyond noise, less than this share of what it explains.
# True changes on clean data leave up to 0.11, through the window's blur.
CHANGE_LEAVES = 0.15

# From a scale and (w, -1) to the score's covariance there; see `varying.Covariance`.
CovarianceByScale = Callable[[int, Array], Array | None]


def by_counting(scale: int, vector: Array) -> None:
    """The `CovarianceByScale` for rows that are as independent as the evidence says."""


class Choice(NamedTuple):
    scale: int
    gmm: GmmFit
    verdict: Verdict
    changing: GmmFit | None = None  # the best fit with a change, whether that is believed or not
    noise_factor: float = 1.0  # by which the evidence's N was multiplied for these fits


def _noise_factor(normal: NormalEquations, candidates: Candidates) -> float:
    """A factor on N. Signal that is as fast as noise is measured as noise, and b may then seem to
    be nothing else. But noise in b obeys no equation, so it is at most what a plain fit leaves."""
    if not normal.is_steady:
        return 1.0
    uncorrected = replace(normal, noise=0 * normal.noise)
    fit = uncorrected.fit(_first_guess(uncorrected, candidates, candidates.roles == FORCED))
    if fit.residual > NOT_NOISE * normal.energy:
        return 1.0
    vector = np.append(fit.scattered(fit.weights, candidates.roles.size), -1)
    expected = float(vector @ normal.noise @ vector)
    return fit.residual / expected if expected > fit.residual else 1.0


def _first_guess(normal: NormalEquations, candidates: Candidates, forced: Array) -> Array:
    """[term]: the best support if V is found by counting, which is far quicker than computing
    it."""
    return counted_search(normal, normal.fit(forced), candidates, forced).best


def _scaled_covariance(
    covariance: CovarianceByScale, factor: float, scale: int, vector: Array
) -> Array | None:
    by_block = covariance(scale, vector)
    if by_block is None or factor == 1:
        return by_block
    return factor * by_block


def _information(gmm: GmmFit) -> float:
    """A measure that grows with the number of a fit's terms, and slowly with their significance."""
    strengths = gmm.search.strengths(gmm.support)[gmm.support]
    return float(np.log(1 + strengths / TERM_PENALTY).sum())


def _imprecisions(gmm_fits: list[GmmFit]) -> Array:
    """[scale]: how badly each measures the terms of the most informative fit. If that has none,
    it is the ratio of noise to signal in b."""
    reference = max(gmm_fits, key=_information)
    if reference.support.any():
        return np.array([gmm.imprecision(reference) for gmm in gmm_fits])
    normals = [gmm.vc_model.normal for gmm in gmm_fits]
    return np.array([quotient(normal.noise[-1, -1], normal.signal, np.inf) for normal in normals])


def _best_scale(gmm_fits: list[GmmFit]) -> int:
    """The most precise, of those that leave no larger a share of b than the shortest window does.
    One that leaves more has filtered the signal out, and is precise about something else."""
    residuals = np.array([gmm.residual_share for gmm in gmm_fits])
    is_eligible = residuals < SAME_RESIDUAL * residuals[0] + SOLVER_SHARE
    return int(np.argmin(np.where(is_eligible, _imprecisions(gmm_fits), np.inf)))


def _in_longer_windows(shortest: GmmFit, vc_models: list[VaryingCoefficientModel]) -> list[GmmFit]:
    """[scale], until one is neither the best nor leaves clearly less than the one before it."""
    gmm_fits = [shortest]
    for scale, vc_model in enumerate(vc_models[1:], 1):
        shorter = gmm_fits[-1]
        gmm = iterated_gmm(vc_model, shorter.support)
        gmm_fits.append(gmm)
        is_clearer = shorter.residual_share > max(SAME_RESIDUAL * gmm.residual_share, MUCH_LEFT)
        if gmm.support.any() and _best_scale(gmm_fits) < scale and not is_clearer:
            break
    return gmm_fits


def _noise_error(gmm: GmmFit) -> float:
    """The relative error that noise alone gives a fit's weights."""
    return gmm.imprecision(gmm, noise_only=True) ** 0.5 if gmm.support.any() else np.inf


def _first_clear_scale(gmm_fits: list[GmmFit]) -> int:
    """The shortest window in which noise does not drown the terms."""
    errors = np.array([_noise_error(gmm) for gmm in gmm_fits])
    return int(np.argmax(errors <= max(2 * errors.min(), CLEAR_ENOUGH)))


def explained_by_change(gmm: GmmFit) -> float:
    """The share of b that a fit explains only because its coefficients change."""
    return gmm.vc_model.normal.share_between(gmm.vc_model.fit(gmm.fitted, changing=()), gmm.fit)


def _is_believed(changing: Changing | None) -> bool:
    """Shapes in time can absorb part of any misfit. So a change must leave little but noise, and
    far less than it explains, unless its terms have already gone up and down many times."""
    if not changing:
        return False
    _, gmm, unpruned = changing
    vc_model = gmm.vc_model
    allowed = CHANGE_LEAVES * explained_by_change(gmm)
    is_proven = set(vc_model.change.terms) <= set(vc_model.candidates.proven)
    return unexplained(vc_model, gmm.fit) < UNEXPLAINED and (
        is_proven or unexplained(unpruned.vc_model, unpruned.fit) < allowed
    )


def _change(constant: GmmFit) -> Changing | None:
    """`best_change`. If a long record shows none that is believed, its last stretch may."""
    overall = best_change(constant)
    is_long = constant.vc_model.blocks.samples.max() > LONGEST_BLOCK
    if not is_long or _is_believed(overall):
        return overall
    recent_model = replace(constant.vc_model, is_recent=True)
    recent = best_change(iterated_gmm(recent_model, constant.support))
    return recent if _is_believed(recent) else overall


def _constant_choice(
    gmm_fits: list[GmmFit], vc_models: list[VaryingCoefficientModel], rejected: GmmFit | None
) -> Choice:
    """Steps 3 and 4. `rejected` is a fit with a change that scored better but was not believed,
    which shows that constants do not fit either."""
    scale, shortest = _best_scale(gmm_fits), vc_models[0]
    gmm = drop_terms_below_model_error(gmm_fits[scale], vc_models)
    verdict = verdict_on(gmm, shortest)

    # A longer window may have lost just because it shows misfit that noise hides in this one.
    misfits = [verdict.unexplained]
    for longer in gmm_fits[scale + 1 :]:
        misfits.append(unexplained(longer.vc_model, longer.vc_model.fit(gmm.fitted)))
    if rejected:
        misfits.append(explained_by_change(rejected))
    misfit = max(misfits)

    if misfit > UNEXPLAINED:
        gmm = simplified(gmm)
        verdict = verdict_on(gmm, shortest)
    if misfit > UNEXPLAINED or rejected:
        verdict = verdict._replace(misfit=True, unexplained=max(misfit, verdict.unexplained))
    return Choice(scale, gmm, verdict, rejected)


def choose(
    evidence: Sequence[BlockMoments],
    candidates: Candidates,
    covariance: CovarianceByScale = by_counting,
) -> Choice:
    """From `evidence[scale]`, the shortest window first."""
    factor = _noise_factor(evidence[0].normal_equations(evidence[0].weights(False)), candidates)
    if factor < 1:
        evidence = [replace(blocks, noise=factor * blocks.noise) for blocks in evidence]
    vc_models = [
        VaryingCoefficientModel(
            blocks, candidates, partial(_scaled_covariance, covariance, factor, scale), Change()
        )
        for scale, blocks in enumerate(evidence)
    ]
    guess = _first_guess(vc_models[0].normal, candidates, vc_models[0].roles == FORCED)
    shortest = iterated_gmm(vc_models[0], guess)

    scale, changing = 0, _change(shortest)
    if _noise_error(shortest) < CLEAR_ENOUGH and _is_believed(changing):
        gmm_fits = [shortest]  # longer windows would only blur the change
    else:
        gmm_fits = _in_longer_windows(shortest, vc_models)

    clear_scale = _first_clear_scale(gmm_fits)
    if clear_scale > 0:
        clearer = _change(gmm_fits[clear_scale])
        gain_to_beat = changing.gain if changing else 0
        if clearer and clearer.gain > gain_to_beat:
            scale, changing = clear_scale, clearer

    if changing and _is_believed(changing):
        gmm = changing.gmm
        return Choice(scale, gmm, verdict_on(gmm, gmm.vc_model), gmm, factor)
    rejected = changing.gmm if changing else None
    return _constant_choice(gmm_fits, vc_models, rejected)._replace(noise_factor=factor)
