"""Chooses one equation from the evidence. It remembers nothing from one choice to the next.

1. Find the best constant equation in the shortest window, and then in longer and longer ones.
2. Let some coefficients change. Accept that if it scores better and leaves little but noise.
3. Otherwise take the constant equation from the window that measures it most precisely.
4. If that leaves misfit, keep only the terms that carry the dynamics.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import FORCED
from . import constants
from .approximation import simplify
from .changes import best_change
from .score import counted_search
from .trial import Change, Trial
from .verdict import Verdict, judge, unexplained

Attempt = Callable[[int, Change], Trial]  # at a scale


class Choice(NamedTuple):
    scale: int
    trial: Trial
    verdict: Verdict


def _first_guess(trial: Trial) -> Array:
    """The best terms by the counted variance, which takes far less computing than V."""
    support = trial.roles == FORCED
    for _ in range(2):
        support = counted_search(
            trial.pool, trial.pool.fit(support), trial.candidates, support
        ).best
    return np.asarray(support)


def _imprecisions(trials: list[Trial]) -> Array:
    """[scale]: how badly each measures the terms of the trial that has the most to say."""

    def evidence(trial: Trial) -> float:
        strengths = trial.search.strengths(trial.support)[trial.support]
        return float(np.log(1 + strengths / constants.TERM_PRICE).sum())

    lead = max(trials, key=evidence)
    if not lead.support.any():
        return np.array([t.pool.noise[-1, -1] / (t.pool.signal + 1e-200) for t in trials])
    return np.array([trial.imprecision(lead) for trial in trials])


def _constant_trials(attempt: Attempt, scales: int, shortest: Trial) -> list[Trial]:
    """In longer and longer windows, until one is clearly less precise."""
    trials = [shortest]
    for scale in range(1, scales):
        trials.append(attempt(scale, Change()).settle(trials[-1].support))
        imprecisions = _imprecisions(trials)
        if trials[-1].support.any() and imprecisions[-1] > 1.2 * imprecisions.min():
            break
    return trials


def _noisiness(trial: Trial) -> float:
    """The relative error that noise alone gives a trial's weights."""
    return trial.imprecision(trial, noise_only=True) ** 0.5 if trial.support.any() else np.inf


def _scale_for_change(trials: list[Trial]) -> int:
    """The shortest window in which noise does not drown the terms, of those that fit twice."""
    errors = np.array([_noisiness(trial) for trial in trials])
    scale = int(np.argmax(errors <= max(2 * errors.min(), constants.CLEAR_ENOUGH)))
    while scale and 2 * trials[scale].sums.length > np.ptp(trials[0].sums.edges):
        scale -= 1
    return scale


def _explained_by_change(trial: Trial) -> float:
    """The share of b that the trial explains only because its coefficients change."""
    return trial.pool.share_between(trial.refit(trial.support, changing=()), trial.fit)


def _is_believed(changing: Trial) -> bool:
    allowed = min(constants.UNEXPLAINED, constants.CHANGE_LEAVES * _explained_by_change(changing))
    return unexplained(changing, changing.fit) < allowed


def choose(attempt: Attempt, scales: int) -> Choice:
    shortest = attempt(0, Change())
    shortest.settle(_first_guess(shortest))
    scale, (gain, changing) = 0, best_change(shortest, partial(attempt, 0))
    is_plain = changing and _noisiness(shortest) < constants.CLEAR_ENOUGH and _is_believed(changing)
    trials = [shortest] if is_plain else _constant_trials(attempt, scales, shortest)
    if longer := _scale_for_change(trials):
        other_gain, other = best_change(trials[longer], partial(attempt, longer))
        scale, changing = (longer, other) if other_gain > gain else (scale, changing)
    if changing and _is_believed(changing):
        return Choice(scale, changing, judge(changing, changing))
    scale = int(np.argmin(_imprecisions(trials)))
    verdict = judge(trials[scale], shortest)
    if verdict.misfit or changing:  # constants do not fit, and nor does any change
        left = max(verdict.unexplained, _explained_by_change(changing) if changing else 0.0)
        if left > constants.UNEXPLAINED:
            simplify(trials[scale])
            verdict = judge(trials[scale], shortest)
        left = max(left, verdict.unexplained)
        verdict = verdict._replace(misfit=True, unexplained=left)
    return Choice(scale, trials[scale], verdict)
