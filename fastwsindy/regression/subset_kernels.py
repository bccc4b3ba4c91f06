"""The search for the best support of each size, on a Gram matrix whose last column is b.

A support's score is its least-squares residual plus its terms' costs. Moves are scored from the
*swept* matrix A (see `linear_kernels.sweep`), without solving anything:

    putting term j in lowers the residual by  A[j, b]^2 / A[j, j],
    taking term i out raises it by           -A[i, b]^2 / A[i, i].

The search is local: backward elimination, single and paired additions, and swaps. See Miller,
Subset Selection in Regression.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import helper, inlined, kernel
from ..runtime.precision import COLLINEAR, ROUND_OFF
from ..runtime.simd import no_unrolling
from ..terms.problem import BARRED, FORCED, FREE
from .linear_kernels import sweep

_NONE = -1  # in place of a term's index
# A support is polished by at most so many swaps: one for each term of the largest equation.
_MOST_SWAPS = 14
# Backward elimination starts from the terms that keep this much of their squared norm beside those
# before them. It is well above `COLLINEAR`, so that later sweeps stay accurate.
_INDEPENDENT = 100 * COLLINEAR


class Subsets(NamedTuple):
    """A problem, and the best answers so far."""

    gram: Array  # [term or b, term or b], of unit columns
    roles: Array  # [term]
    costs: Array  # [term]
    best: Array  # [size, term]: the best support
    scores: Array  # [size]: its score; infinite until there is one


class Candidate(NamedTuple):
    """Scratch for one support."""

    support: Array  # [term]
    swept: Array  # the Gram matrix, swept on it; from `linear_kernels.scratch`


@inlined
def _copy(source: Array, target: Array) -> None:
    for j in range(source.size):
        target[j] = source[j]


@helper
def _sweep_anew(gram: Array, candidate: Candidate) -> None:
    for i in range(len(gram)):
        _copy(gram[i], candidate.swept[i])
    for j in range(candidate.support.size):
        if candidate.support[j]:
            sweep(candidate.swept, len(gram), j)


@inlined
def _best_swap(problem: Subsets, candidate: Candidate) -> tuple[float, int, int]:
    """The least change in score from trading one term for another: (change, out, in)."""
    support, swept, roles, costs = candidate.support, candidate.swept, problem.roles, problem.costs
    b, best, leaving, entering = support.size, np.inf, _NONE, _NONE
    for i in range(b):
        if support[i] and roles[i] == FREE:
            inverse = -1 / swept[i, i]
            loss = swept[i, b] ** 2 * inverse - costs[i]
            for j in range(b):
                left = swept[j, j] + swept[i, j] ** 2 * inverse  # A[j, j] once i is out
                if not support[j] and roles[j] != BARRED and left > COLLINEAR:
                    gain = (swept[j, b] + swept[i, j] * swept[i, b] * inverse) ** 2 / left
                    if loss - gain + costs[j] < best:
                        best, leaving, entering = loss - gain + costs[j], i, j
    return best, leaving, entering


@helper
def _polish(problem: Subsets, candidate: Candidate) -> None:
    """Swap while it helps, and record the support if it is the best of its size."""
    no_unrolling()
    support, b = candidate.support, candidate.support.size
    for swaps in range(_MOST_SWAPS + 1):
        _sweep_anew(problem.gram, candidate)
        change, leaving, entering = _best_swap(problem, candidate)
        if not change < -ROUND_OFF or swaps == _MOST_SWAPS:
            break
        support[leaving], support[entering] = False, True
    size, score = 0, candidate.swept[b, b]
    for j in range(b):
        size += support[j]
        score += problem.costs[j] * support[j]
    if score < problem.scores[size]:
        problem.scores[size] = score
        _copy(support, problem.best[size])


@helper
def _weakest(problem: Subsets, candidate: Candidate) -> int:
    """The term whose removal raises the score least."""
    support, swept, b = candidate.support, candidate.swept, candidate.support.size
    weakest, least = _NONE, np.inf
    for j in range(b):
        if support[j] and problem.roles[j] == FREE:
            change = -(swept[j, b] ** 2) / swept[j, j] - problem.costs[j]
            if change < least:
                weakest, least = j, change
    return weakest


@inlined
def _strongest(problem: Subsets, candidate: Candidate, pair: bool) -> tuple[int, int]:
    """The term (twice), or the two terms together, that remove the most residual."""
    support, swept, roles = candidate.support, candidate.swept, problem.roles
    b, first, second, most = support.size, _NONE, _NONE, -1.0
    for i in range(b):
        if support[i] or roles[i] == BARRED or swept[i, i] <= COLLINEAR:
            continue
        gain = swept[i, b] ** 2 / swept[i, i]
        if not pair and gain > most:
            first, second, most = i, i, gain
        for j in range(i if pair else 0):
            slope = swept[i, j] / swept[i, i]
            left = swept[j, j] - slope * swept[i, j]  # A[j, j] once i is in
            if not support[j] and roles[j] != BARRED and left > COLLINEAR:
                both = gain + (swept[j, b] - slope * swept[i, b]) ** 2 / left
                if both > most:
                    first, second, most = i, j, both
    return first, second


@inlined
def _eliminate(problem: Subsets, candidate: Candidate, shrinking: Candidate) -> None:
    """From every independent term down to the forced ones, polishing each size on the way."""
    support, swept, terms = shrinking.support, shrinking.swept, problem.roles.size
    support[:] = False
    _sweep_anew(problem.gram, shrinking)
    size = 0
    for role in (FORCED, FREE):
        for j in range(terms):
            if problem.roles[j] == role and (role == FORCED or swept[j, j] > _INDEPENDENT):
                sweep(swept, terms + 1, j)
                support[j] = True
                size += 1
    while True:
        if size < len(problem.best):
            _copy(support, candidate.support)
            _polish(problem, candidate)
        leaving = _weakest(problem, shrinking)
        if leaving == _NONE:
            break
        sweep(swept, terms + 1, leaving)
        support[leaving] = False
        size -= 1


@inlined
def _step_between_sizes(problem: Subsets, candidate: Candidate, step: int) -> None:
    """From the best support of each size, try for the size `step` away."""
    largest = len(problem.best) - 1
    for k in range(largest + 1):
        size = k if step > 0 else largest - k
        if problem.scores[size] == np.inf or not 0 <= size + step <= largest:
            continue
        _copy(problem.best[size], candidate.support)
        _sweep_anew(problem.gram, candidate)
        if step > 0:
            first, second = _strongest(problem, candidate, step == 2)
        else:
            first = second = _weakest(problem, candidate)
        if first != _NONE:
            candidate.support[first] = candidate.support[second] = step > 0
            _polish(problem, candidate)


@kernel
def search(problem: Subsets, start: Array, candidate: Candidate, spare: Candidate) -> None:
    """Fill `problem.best` and `problem.scores`. `start[term]` is a support worth trying."""
    no_unrolling()
    for j in range(start.size):
        candidate.support[j] = problem.roles[j] == FORCED
    _polish(problem, candidate)
    _copy(start, candidate.support)
    _polish(problem, candidate)
    _eliminate(problem, candidate, spare)
    for step in (1, 2, -1):
        _step_between_sizes(problem, candidate, step)
