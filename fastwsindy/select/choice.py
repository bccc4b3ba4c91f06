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

from .. import constants
from ..regression.block_moments import BlockMoments
from ..regression.candidates import Candidates
from ..regression.normal_equations import NormalEquations
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import FORCED
from .approximation import simplified
from .changes import Changing, best_change
from .gmm import GmmFit, iterated_gmm
from .minor import drop_terms_below_model_error
from .varying import Change, VaryingCoefficientModel
from .verdict import Verdict, judge, unexplained

CovarianceByScale = Callable[[int, Array], Array | None]


def by_counting(scale: int, vector: Array) -> None:
    """Rows are as independent as the evidence says."""


class Choice(NamedTuple):
    scale: int
    trial: GmmFit
    verdict: Verdict
    changing: GmmFit | None = None  # the best with a change, whether that is believed or not
    noise_factor: float = 1.0  # that its families have on the evidence's N


def _imprecisions(trials: list[GmmFit]) -> Array:
    """[scale]: how badly each measures the terms of the trial that has the most to say."""

    def said(trial: GmmFit) -> float:
        strengths = trial.search.strengths(trial.support)[trial.support]
        return float(np.log(1 + strengths / constants.TERM_PRICE).sum())

    lead, pools = max(trials, key=said), [trial.family.pool for trial in trials]
    if not lead.support.any():
        return np.array([quotient(pool.noise[-1, -1], pool.signal, np.inf) for pool in pools])
    return np.array([trial.imprecision(lead) for trial in trials])


def _best_scale(trials: list[GmmFit]) -> int:
    """The most precise, of those that leave no larger a share of b than the shortest window does.
    One that leaves more has filtered the signal out, and is precise about something else."""
    lefts = np.array([trial.residual_share for trial in trials])
    is_kept = lefts < constants.SAME_NOISE * lefts[0] + constants.SOLVER_SHARE
    return int(np.argmin(np.where(is_kept, _imprecisions(trials), np.inf)))


def _in_longer_windows(shortest: GmmFit, families: list[VaryingCoefficientModel]) -> list[GmmFit]:
    """[scale], until one is neither the best nor leaves clearly less than the one before it."""
    trials = [shortest]
    for family in families[1:]:
        trials.append(iterated_gmm(family, trials[-1].support))
        is_clearer = trials[-2].residual_share > max(
            constants.SAME_NOISE * trials[-1].residual_share, constants.MUCH_LEFT
        )
        if trials[-1].support.any() and _best_scale(trials) < len(trials) - 1 and not is_clearer:
            break
    return trials


def _noisiness(trial: GmmFit) -> float:
    """The relative error that noise alone gives a trial's weights."""
    return trial.imprecision(trial, noise_only=True) ** 0.5 if trial.support.any() else np.inf


def explained_by_change(trial: GmmFit) -> float:
    """The share of b that the trial explains only because its coefficients change."""
    return trial.family.pool.share_between(trial.family.fit(trial.fitted, changing=()), trial.fit)


def _is_believed(changing: Changing | None) -> bool:
    if not changing:
        return False
    _, trial, widest = changing
    family, most = trial.family, constants.CHANGE_LEAVES * explained_by_change(trial)
    is_proven = set(family.change.terms) <= set(family.candidates.proven)
    return unexplained(family, trial.fit) < constants.UNEXPLAINED and (
        is_proven or unexplained(widest.family, widest.fit) < most
    )


def _change(constant: GmmFit) -> Changing | None:
    """`best_change`. If a long record shows none that is believed, its last stretch may."""
    found = best_change(constant)
    if constant.family.evidence.samples.max() > constants.LONGEST_BLOCK and not _is_believed(found):
        recent = best_change(
            iterated_gmm(replace(constant.family, is_recent=True), constant.support)
        )
        return recent if _is_believed(recent) else found
    return found


def _true_noise(pool: NormalEquations, candidates: Candidates) -> float:
    """A factor on N. Signal that is as fast as noise is measured as noise, and b may then seem to
    be nothing else. But noise in b obeys no equation, so it is at most what a plain fit leaves."""
    if not pool.is_steady:
        return 1.0
    plain, forced = replace(pool, noise=0 * pool.noise), candidates.roles == FORCED
    fit = plain.fit(counted_search(plain, plain.fit(forced), candidates, forced).best)
    if fit.residual > constants.POOR_RESIDUAL * pool.energy:
        return 1.0
    vector = np.append(fit.spread(fit.weights, forced.size), -1)
    expected = float(vector @ pool.noise @ vector)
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
    if (factor := _true_noise(evidence[0].pool(evidence[0].weights(False)), candidates)) < 1:
        evidence = [replace(own, noise=factor * own.noise) for own in evidence]
    families = [
        VaryingCoefficientModel(
            own, candidates, partial(_scaled, covariance, factor, scale), Change()
        )
        for scale, own in enumerate(evidence)
    ]
    pool, forced = families[0].pool, families[0].roles == FORCED
    guess = counted_search(pool, pool.fit(forced), candidates, forced).best  # V takes far longer
    shortest = iterated_gmm(families[0], guess)
    scale, changing = 0, _change(shortest)
    is_plain = _noisiness(shortest) < constants.CLEAR_ENOUGH and _is_believed(changing)
    trials = [shortest] if is_plain else _in_longer_windows(shortest, families)

    # Change is sought again in the shortest window in which noise does not drown the terms.
    noisiness = np.array(list(map(_noisiness, trials)))
    if longer := int(np.argmax(noisiness <= max(2 * noisiness.min(), constants.CLEAR_ENOUGH))):
        other = _change(trials[longer])
        if other and other.gain > (changing.gain if changing else 0):
            scale, changing = longer, other
    if changing and _is_believed(changing):
        verdict = judge(changing.trial, changing.trial.family)
        return Choice(scale, changing.trial, verdict, changing.trial, factor)

    scale = _best_scale(trials)
    verdict = judge(trial := drop_terms_below_model_error(trials[scale], families), families[0])
    # A longer window may have lost just because it shows misfit that noise hides in this one.
    hidden = [unexplained(own.family, own.family.fit(trial.fitted)) for own in trials[scale + 1 :]]
    left = max(verdict.unexplained, *hidden, explained_by_change(changing.trial) if changing else 0)
    if left > constants.UNEXPLAINED or changing:  # constants do not fit, and nor does any change
        if left > constants.UNEXPLAINED:
            verdict = judge(trial := simplified(trial), families[0])
        verdict = verdict._replace(misfit=True, unexplained=max(left, verdict.unexplained))
    return Choice(scale, trial, verdict, changing and changing.trial, factor)
