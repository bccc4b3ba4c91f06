"""Checks the coefficients that the user gave, by a choice in which their terms are free.

A known term is taken over to b, but keeps its column. If that is chosen beyond doubt, the given
value is wrong, and other terms would be made to stand in for the difference.
"""

import numpy as np

from ..regression.block_moments import BlockMoments
from ..regression.candidates import Candidates
from ..regression.shares import SOLVER_SHARE
from ..weakform.basis import Basis
from .choice import CovarianceByScale, by_counting, choose
from .model import Contradiction
from .trajectory import trajectory


def contradictions(
    by_scale: list[BlockMoments],
    candidates: Candidates,
    basis: Basis,
    covariance: CovarianceByScale = by_counting,
) -> tuple[Contradiction, ...]:
    if not basis.known.any():
        return ()
    choice = choose(by_scale, candidates.freeing(basis.known), covariance)
    verdict = choice.verdict
    if verdict.misfit:
        return ()
    fitted, given = trajectory(choice.gmm, basis).equation.coefficients, -basis.expansion[:, -1]
    is_off = basis.known & ~np.isclose(fitted, given, SOLVER_SHARE, 0)
    is_off[[*verdict.barely_kept, *(verdict.rival.ours if verdict.rival else ())]] = False
    return tuple(Contradiction(basis.terms[j], fitted[j], given[j]) for j in np.flatnonzero(is_off))
