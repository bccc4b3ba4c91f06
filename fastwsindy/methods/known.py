"""Checks the coefficients that the user gave against the data.

A known term is taken over to the left-hand side, but keeps its column. If the given value is wrong,
that column explains some of what is left, and other terms would be made to stand in for it.
"""

from dataclasses import replace

import numpy as np

from ..runtime.arrays import Array
from ..terms.problem import FORCED, Problem
from .adaptive.candidates import Candidates
from .adaptive.constants import FAINT_PRICE, SOLVER_SHARE
from .adaptive.score import counted_search
from .doubts import Doubts
from .pool import Pool


def doubts_about_known(
    problem: Problem, equation: int, pool: Pool, choices: Candidates, readout: Array
) -> Doubts:
    """`readout[term, term]` takes the pool's weights to the user's coefficients."""
    given, lhs = problem.known[equation], problem.lhs_names[equation]
    support = given != 0
    freed = replace(choices, roles=np.where(support, FORCED, choices.roles))
    for _ in range(2):  # the search's variance depends on the fit
        support = counted_search(pool, pool.fit(support), freed, support).best | (given != 0)
    fit = pool.fit(support)
    weights, errors = (fit.spread(values, given.size) for values in (fit.weights, fit.errors))
    found = given + readout @ weights
    is_off = (weights**2 > FAINT_PRICE * errors**2) & ~np.isclose(found, given, SOLVER_SHARE, 0)
    return {
        f"{lhs} {problem.term_names[j]} known": (
            f"the data contradict the given coefficient of {problem.term_names[j]} in {lhs}: they "
            f"give {found[j]:.4g}, not {given[j]:.4g}. Correct it (--known), or leave it out"
        )
        for j in np.flatnonzero(is_off & (given != 0))
    }
