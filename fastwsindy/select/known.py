"""Checks the coefficients that the user gave, by a choice in which their terms are free.

A known term is taken over to b, but keeps its column, whose weight is then the true coefficient
less the given one. If that column is chosen beyond doubt, the given value is wrong, and other terms
would be made to stand in for the difference.
"""

import numpy as np

from ..regression.block_moments import BlockMoments
from ..regression.candidates import Candidates
from ..weakform.basis import Basis
from .choice import CovarianceByScale, by_counting, choose
from .model import Contradiction
from .trajectory import trajectory

# A given coefficient stands within this relative error, which a solver's differences can cause.
KNOWN_TOLERANCE = 0.02


def contradictions(
    by_scale: list[BlockMoments],
    candidates: Candidates,
    basis: Basis,
    covariance: CovarianceByScale = by_counting,
) -> tuple[Contradiction, ...]:
    """The known coefficients that the evidence refutes. There are none if no equation fits."""
    if not basis.known.any():
        return ()
    choice = choose(by_scale, candidates.freeing(basis.known), covariance)
    verdict = choice.verdict
    if verdict.misfit:
        return ()
    fitted = trajectory(choice.gmm, basis).equation.coefficients
    given = -basis.expansion[:, -1]
    is_wrong = basis.known & ~np.isclose(fitted, given, rtol=KNOWN_TOLERANCE, atol=0)
    is_wrong[list(verdict.barely_kept)] = False
    if verdict.rival:
        is_wrong[verdict.rival.ours] = False
    wrong = np.flatnonzero(is_wrong)
    return tuple(Contradiction(basis.terms[j], fitted[j], given[j]) for j in wrong)
