"""The search for the best support of each size, on a Gram matrix whose last column is b."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ..linear_kernels import sweep

_COLLINEAR = 1e-10  # a unit column with less than this left adds nothing new


@kernel
def _swept(gram: Array, support: Array, out: Array) -> None:
    for i in range(len(gram)):
        for j in range(len(gram)):
            out[i, j] = gram[i, j]
    for j in range(support.size):
        if support[j]:
            sweep(out, len(gram), j)


@kernel
def best_swap(swept: Array, support: Array, roles: Array, costs: Array) -> tuple[float, int, int]:
    """The least change in residual plus costs from trading one term: (change, out, in)."""
    b, best, leaving, entering = support.size, np.inf, -1, -1
    for i in range(b):
        if support[i] and roles[i] == 1:
            inverse = -1 / swept[i, i]
            loss = swept[i, b] ** 2 * inverse - costs[i]
            for j in range(b):
                left = swept[j, j] + swept[i, j] ** 2 * inverse
                if not support[j] and roles[j] and left > _COLLINEAR:
                    gain = (swept[j, b] + swept[i, j] * swept[i, b] * inverse) ** 2 / left
                    if loss - gain + costs[j] < best:
                        best, leaving, entering = loss - gain + costs[j], i, j
    return best, leaving, entering


@kernel
def _polish(
    gram: Array, support: Array, roles: Array, costs: Array, work: Array, best: Array, scores: Array
) -> None:
    """Swap while it helps, and record the support if it is the best of its size."""
    size = 0
    for member in support:
        size += member
    for attempt in range(20):
        _swept(gram, support, work)
        change, leaving, entering = best_swap(work, support, roles, costs)
        if not change < -1e-14 or attempt == 19:
            break
        support[leaving], support[entering] = False, True
    score = work[support.size, support.size]
    for j in range(support.size):
        score += costs[j] * support[j]
    if score < scores[size]:
        scores[size] = score
        for j in range(support.size):
            best[size, j] = support[j]


@kernel
def _weakest(swept: Array, support: Array, roles: Array, costs: Array) -> int:
    found, least = -1, np.inf
    for j in range(support.size):
        if (
            support[j]
            and roles[j] == 1
            and -(swept[j, support.size] ** 2) / swept[j, j] - costs[j] < least
        ):
            found, least = j, -(swept[j, support.size] ** 2) / swept[j, j] - costs[j]
    return found


@kernel
def _strongest(swept: Array, support: Array, roles: Array, pair: bool) -> tuple[int, int]:
    """The term, or the two terms together, that remove the most residual."""
    first, second, most = -1, -1, -1.0
    for i in range(support.size):
        if support[i] or not roles[i] or swept[i, i] <= _COLLINEAR:
            continue
        gain = swept[i, support.size] ** 2 / swept[i, i]
        if not pair and gain > most:
            first, second, most = i, i, gain
        for j in range(i if pair else 0):
            slope = swept[i, j] / swept[i, i]
            left = swept[j, j] - slope * swept[i, j]
            if not support[j] and roles[j] and left > _COLLINEAR:
                both = gain + (swept[j, support.size] - slope * swept[i, support.size]) ** 2 / left
                if both > most:
                    first, second, most = i, j, both
    return first, second


@kernel
def search(
    gram: Array,
    roles: Array,
    costs: Array,
    start: Array,
    best: Array,
    scores: Array,
    work: Array,
    flags: Array,
) -> None:
    """Fill `best[size]` and `scores[size]`: the least residual plus costs found at each size.

    Roles are 0 barred, 1 free, 2 forced. Starts come from `start`, from backward elimination, and
    from the best supports one or two sizes away; each is polished by swaps.
    """
    terms, largest = roles.size, len(best) - 1
    support, trial = flags[0], flags[1]
    support[:] = False
    for j in range(terms):
        trial[j] = roles[j] == 2
    _polish(gram, trial, roles, costs, work[0], best, scores)
    _polish(gram, start, roles, costs, work[0], best, scores)
    _swept(gram, support, work[1])
    size = 0
    for role in (2, 1):
        for j in range(terms):
            if roles[j] == role and (role == 2 or work[1, j, j] > 100 * _COLLINEAR):
                sweep(work[1], terms + 1, j)
                support[j] = True
                size += 1
    while True:
        if size <= largest:
            for j in range(terms):
                trial[j] = support[j]
            _polish(gram, trial, roles, costs, work[0], best, scores)
        leaving = _weakest(work[1], support, roles, costs)
        if leaving < 0:
            break
        sweep(work[1], terms + 1, leaving)
        support[leaving] = False
        size -= 1
    for step in (1, 2, -1):
        for k in range(largest + 1):
            size = k if step > 0 else largest - k
            if scores[size] == np.inf or not 0 <= size + step <= largest:
                continue
            for j in range(terms):
                trial[j] = best[size, j]
            _swept(gram, trial, work[0])
            if step > 0:
                first, second = _strongest(work[0], trial, roles, step == 2)
            else:
                first = second = _weakest(work[0], trial, roles, costs)
            if first >= 0:
                trial[first] = trial[second] = step > 0
                _polish(gram, trial, roles, costs, work[0], best, scores)
