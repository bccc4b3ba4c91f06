"""Where no equation is exact, as in a laboratory: the few terms that carry the dynamics.

Misfit is smooth, so nearly any term can absorb some of it, and will seem significant against the
noise. The fair comparison is then with the misfit itself. As in least squares with an unknown
variance, a support that leaves the share r of b unexplained has the score

    n log(r^2) + its terms' penalties,    n = `ROUGH_EQUATIONS`.

Such data settle less, so what is plausible counts for more. Terms that differ only in their axis,
like u_xx and u_yy, are one effect, and all but the first of them are cheap.

Schwarz (1978), Estimating the dimension of a model, has a criterion of this form.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..regression.criterion import TIE, penalised_criterion
from ..regression.shares import SOLVER_SHARE
from ..regression.subsets import counted_search, pruned
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import BARRED, FREE
from .gmm import GmmFit
from .varying import VaryingCoefficientModel

# Where no equation is exact, b counts as so many equations: a term must then remove about a quarter
# of the misfit's norm. Tuned on the generator's equations that lack a term.
ROUGH_EQUATIONS = 20.0
# So many of the shortest supports are also tried along all axes. Each then takes many fits to
# prune.
WIDENED_SUPPORTS = 5


def _score(vc_model: VaryingCoefficientModel, noise: float, support: Array) -> float:
    """The formula at the top, where `noise` is the part of the squared residual that is excused."""
    normal, candidates = vc_model.normal, vc_model.candidates
    squared_share = quotient(normal.fit(support).residual - noise, normal.signal)
    squared_share = max(squared_share, SOLVER_SHARE**2)  # that is as good as exact
    terms = np.flatnonzero(support)
    firsts = terms[np.unique(candidates.effects[terms], return_index=True)[1]]  # of each effect
    penalties = candidates.penalties[firsts].sum() + TIE * (terms.size - firsts.size)
    return float(penalised_criterion(ROUGH_EQUATIONS, squared_share, penalties))


def simplified(gmm: GmmFit) -> GmmFit:
    """A fit of constants, with the support that has the best such score.

    Those tried are least squares' best of each size, and the shorter of them along all axes.
    """
    vc_model = gmm.vc_model
    effects, roles = vc_model.candidates.effects, vc_model.roles
    search = counted_search(vc_model.normal, gmm.fit, vc_model.candidates, gmm.support)
    supports = [
        support
        for support in search.supports[np.isfinite(search.misfits)]
        if support.sum() <= gmm.support.sum() and (support & (roles == FREE)).any()
    ]
    if not supports:
        return gmm
    # One noise for all supports: each one's own would reward weights that amplify it.
    noise = float(np.median([vc_model.fit(support).noise for support in supports]))
    score = partial(_score, vc_model, noise)
    for support in supports[:WIDENED_SUPPORTS]:
        widened = np.isin(effects, effects[support]) & (roles != BARRED)
        if widened.sum() > support.sum():
            supports.append(pruned(widened, roles == FREE, score, fewest=1))
    return replace(gmm, support=min(supports, key=score), artefacts=np.zeros_like(gmm.artefacts))
