"""Where no equation is exact, as in a laboratory: the few terms that carry the dynamics.

Misfit is smooth, so nearly any term can soak up some of it, and will seem significant against the
noise. The fair comparison is then with the misfit itself. As in least squares with an unknown
variance, a support that leaves the share r of b unexplained has the score

    n log(r^2) + its terms' prices,    n = `ROUGH_EQUATIONS`.

Such data settle less, so what is plausible counts for more. Terms that differ only in their axis,
like u_xx and u_yy, are one effect, and all but the first of them are cheap.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import BARRED, FREE
from . import constants
from .score import counted_search
from .trial import Trial


def _score(trial: Trial, noise: float, support: Array) -> float:
    pool, candidates = trial.pool, trial.candidates
    left = (pool.fit(support).residual - noise) / max(pool.signal, 1e-300)
    left = max(left, constants.SOLVER_SHARE**2)  # that is as good as exact
    terms = np.flatnonzero(support)
    firsts = terms[np.unique(candidates.effects[terms], return_index=True)[1]]
    prices = candidates.prices[firsts].sum() + constants.TIE * (terms.size - firsts.size)
    return float(constants.ROUGH_EQUATIONS * np.log(left) + prices)


def _pruned(trial: Trial, score: Callable[[Array], float], support: Array) -> Array:
    """Drop terms, one at a time, while that improves the score."""
    everything = np.arange(support.size)
    while (free := np.flatnonzero(support & (trial.roles == FREE))).size > 1:
        best = min((support & (everything != term) for term in free), key=score)
        if score(best) >= score(support):
            break
        support = best
    return support


def simplify(trial: Trial) -> None:
    """Give a settled trial of constants the support that has the best such score.

    Those tried are least squares' best of each size, and each of them along all axes.
    """
    effects, size = trial.candidates.effects, trial.support.sum()
    search = counted_search(trial.pool, trial.fit, trial.candidates, trial.support)
    supports = [
        support
        for support in search.supports[np.isfinite(search.misfits)]
        if support.sum() <= size and (support & (trial.roles == FREE)).any()
    ]
    if not supports:
        return
    # One noise for all supports: each one's own would reward weights that amplify it.
    score = partial(_score, trial, float(np.median([trial.pool.fit(s).noise for s in supports])))
    for support in supports[: constants.SHORTLIST // 2]:
        widened = np.isin(effects, effects[support]) & (trial.roles != BARRED)
        if widened.sum() > support.sum():
            supports.append(_pruned(trial, score, widened))
    trial.support, trial.errors = min(supports, key=score), np.zeros_like(trial.errors)
    trial.fit = trial.refit(trial.support)
