"""Where no equation is exact, as in a laboratory: the few terms that carry the dynamics.

Misfit is smooth, so nearly any term can soak up some of it, and will seem significant against the
noise. The fair comparison is then with the misfit itself. As in least squares with an unknown
variance, a support that leaves the share r of b unexplained has the score

    n log(r^2) + its terms' prices,    n = `ROUGH_EQUATIONS`.

Such data settle less, so what is plausible counts for more. Terms that differ only in their axis,
like u_xx and u_yy, are one effect, and all but the first of them are cheap.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .. import constants
from ..regression.subsets import counted_search, pruned
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import BARRED, FREE
from .gmm import GmmFit
from .varying import VaryingCoefficientModel


def _score(family: VaryingCoefficientModel, noise: float, support: Array) -> float:
    pool, candidates = family.pool, family.candidates
    left = quotient(pool.fit(support).residual - noise, pool.signal)
    left = max(left, constants.SOLVER_SHARE**2)  # that is as good as exact
    terms = np.flatnonzero(support)
    firsts = terms[np.unique(candidates.effects[terms], return_index=True)[1]]
    prices = candidates.prices[firsts].sum() + constants.TIE * (terms.size - firsts.size)
    return float(constants.ROUGH_EQUATIONS * np.log(left) + prices)


def simplified(trial: GmmFit) -> GmmFit:
    """A trial of constants, with the support that has the best such score.

    Those tried are least squares' best of each size, and the shorter of them along all axes.
    """
    family, effects, roles = trial.family, trial.family.candidates.effects, trial.family.roles
    search = counted_search(family.pool, trial.fit, family.candidates, trial.support)
    supports = [
        support
        for support in search.supports[np.isfinite(search.misfits)]
        if support.sum() <= trial.support.sum() and (support & (roles == FREE)).any()
    ]
    if not supports:
        return trial
    # One noise for all supports: each one's own would reward weights that amplify it.
    score = partial(_score, family, float(np.median([family.fit(s).noise for s in supports])))
    for support in supports[: constants.SHORTLIST // 2]:
        widened = np.isin(effects, effects[support]) & (roles != BARRED)
        if widened.sum() > support.sum():
            supports.append(pruned(widened, roles == FREE, score, fewest=1))
    return replace(trial, support=min(supports, key=score), artefacts=trial.artefacts & False)
