"""The one score by which equations are compared.

With the Gram matrices corrected for their noise, the score s(w) = G^T (G w - b) has mean zero for
the true weights. If V is its covariance, then

    J(w) = s(w)^T V^-1 s(w)

is chi-squared for the true equation (Hansen, 1982, Large sample properties of generalized method of
moments estimators). J is a quadratic form in (w, -1), so the best terms are found as in least
squares. An equation's score is its least J, plus a penalty for each term.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import COLLINEAR, RESOLUTION, RIDGE, ROUND_OFF, UNDERFLOW
from ..runtime.scaling import norms_from
from ..terms.problem import BARRED, FORCED, FREE
from . import subset_kernels as kernels
from .candidates import Candidates
from .criterion import LIVE_SHARE, MISFIT_EQUATIONS, MOST_TERMS, TIE
from .linear_kernels import scratch, sweep
from .normal_equations import Fit, NormalEquations


class Rival(NamedTuple):
    """Terms of the equation, and others that would fit as well in their place."""

    ours: list[int]
    theirs: list[int]


def quadratic_form(
    normal: NormalEquations, correction: float, covariance: Array, usable: Array
) -> Array:
    """F[column, column] with J = v^T F v, for v = (w, -1) and columns of unit length.

    `covariance` is V for the columns of G. Only the scores of the `usable` ones are tested.
    """
    gram, noise = normal.unit
    norms = normal.norms[:-1][usable] * normal.norms[-1]
    unit = covariance[np.ix_(usable, usable)] / np.outer(norms, norms)
    sizes = norms_from(np.abs(np.diag(unit)))  # an estimated noise can come out below zero
    variances, directions = np.linalg.eigh(unit / np.outer(sizes, sizes))
    whiten = (directions / np.sqrt(np.abs(variances) + RIDGE)).T / sizes
    scores = whiten @ (gram - correction * noise)[:-1][usable]
    return np.asarray(scores.T @ scores)


def eliminate(form: Array, out: Array) -> Array:
    """The form in the other columns, when those in `out` take their best values."""
    if not out.size:
        return form
    kept = np.delete(np.arange(len(form)), out)
    inner, cross = form[np.ix_(out, out)], form[np.ix_(out, kept)]
    ridge = np.diag(RIDGE * norms_from(np.diag(inner)) ** 2)
    return np.asarray(form[np.ix_(kept, kept)] - cross.T @ np.linalg.solve(inner + ridge, cross))


def best_subsets(
    gram: Array, roles: Array, costs: Array, start: Array, most: int
) -> tuple[Array, Array]:
    """The one subset search; see `subset_kernels`. `gram` is of unit columns, and last b.

    Returns the best support [size, term] with up to `most` free terms, and its residual plus its
    terms' `costs` [size], which is infinite if there is none. `start[term]` is worth trying.
    """
    forced = roles == FORCED
    start = (start & (roles > BARRED)) | forced
    sizes = max(most + forced.sum(), start.sum()) + 1
    supports, scores = np.zeros((sizes, roles.size), bool), np.full(sizes, np.inf)
    problem = kernels.Subsets(gram, roles, costs, supports, scores)
    spaces = (kernels.Candidate(start.copy(), swept) for swept in scratch(2, roles.size + 1))
    kernels.search(problem, start, *spaces)
    return supports, scores


class SubsetSearch:
    """The best support of each size for a `form` over the library's terms and b.

    `supports[k]` has k terms, and `misfits[k]` is its J; infinite if there is none. `best` is the
    support with the least `score`.
    """

    def __init__(self, form: Array, roles: Array, candidates: Candidates, start: Array) -> None:
        self.roles, self._candidates, self._penalties = roles, candidates, candidates.penalties
        # The kernel wants numbers of order 1: terms get unit columns, and J is in units of the
        # empty equation's.
        is_live = np.diag(form) > UNDERFLOW  # round-off can leave a square below zero
        form = form * np.outer(is_live, is_live)
        sizes = norms_from(np.diag(form))
        self._unit = max(sizes[-1] ** 2, 1.0)
        self._form = form / np.outer(sizes, sizes)
        self._form[-1, -1] = form[-1, -1] / self._unit
        self._form[-1, :-1] = self._form[:-1, -1] = form[-1, :-1] / sizes[:-1] / self._unit**0.5
        self._form[np.diag_indices(len(roles))] = 1 + ROUND_OFF
        self.supports, scores = self._run(roles, self._penalties, start, MOST_TERMS)
        self.misfits = np.maximum(scores - self.supports @ self._penalties, 0)
        self.best, self.score = self.supports[np.argmin(scores)], float(scores.min())

    def _run(self, roles: Array, penalties: Array, start: Array, most: int) -> tuple[Array, Array]:
        """The best support [size, term] with up to `most` free terms, and its score [size]."""
        supports, scores = best_subsets(self._form, roles, penalties / self._unit, start, most)
        return supports, scores * self._unit

    def _swept(self, support: Array) -> Array:
        size = support.size + 1
        swept = scratch(1, size)[0]
        swept[:size, :size] = self._form
        for j in np.flatnonzero(support).tolist():
            sweep(swept, size, j)
        return swept

    def strengths(self, support: Array) -> Array:
        """For each term, by how much J changes if it alone is taken out or put in."""
        swept, b = self._swept(support), support.size
        left = np.abs(np.diag(swept)[:b])
        return np.asarray(swept[:b, b] ** 2 / np.maximum(left, COLLINEAR) * self._unit)

    def rival(self, support: Array, artefacts: Array) -> Rival | None:
        """The best equation that lacks one of these terms and has another, if it scores as well.

        `artefacts` are terms that every equation gets for free.
        """
        free = support & (self.roles == FREE)
        support = support | artefacts
        misfit = self._swept(support)[support.size, support.size] * self._unit
        bar = misfit + support @ self._penalties + max(TIE, RESOLUTION * self._unit)
        # A travelling wave obeys a one-term linear equation as well as the one that shaped it.
        if free.sum() == 1 and self._candidates.linear[free].all():
            bar += self._penalties.max()
        rival = None
        for term in np.flatnonzero(free):
            roles = np.where(artefacts, FORCED, self.roles)
            roles[term] = BARRED
            others, scores = self._run(roles, self._penalties, support, int(free.sum()) + 1)
            scores[~(others & ~support).any(axis=1)] = np.inf  # a mere subset is no rival
            for size in np.flatnonzero(scores < bar):
                if self._candidates.restate(support, others[size]):
                    scores[size] = np.inf
            if scores.min() < bar:
                bar, other = scores.min(), others[np.argmin(scores)]
                ours, theirs = np.flatnonzero(support & ~other), np.flatnonzero(other & ~support)
                rival = Rival(ours.tolist(), theirs.tolist())
        return rival


def counted_search(
    normal: NormalEquations, fit: Fit, candidates: Candidates, start: Array
) -> SubsetSearch:
    """A search in which V is found by counting independent rows, which errs on the large side."""
    roles = live_roles(candidates, np.diag(normal.gram), np.diag(normal.noise))
    variance = max(fit.residual, fit.noise) / max(normal.rows, 1.0)
    variance += normal.unexplained(fit) ** 2 * normal.signal / MISFIT_EQUATIONS
    norms = normal.norms[:-1]
    covariance = variance * normal.unit[0][:-1, :-1] * np.outer(norms, norms)
    form = quadratic_form(normal, fit.correction, covariance, roles > BARRED)
    return SubsetSearch(form, roles, candidates, start)


def pruned(support: Array, is_free: Array, score: Callable[[Array], float], fewest: int) -> Array:
    """Drop free terms one at a time, down to the `fewest`, while that lowers the `score`."""
    while True:
        free = np.flatnonzero(support & is_free)
        if free.size <= fewest:
            return support
        best = min((support & (np.arange(support.size) != term) for term in free), key=score)
        if score(best) >= score(support):
            return support
        support = best


def live_roles(candidates: Candidates, squares: Array, noise: Array) -> Array:
    """The roles, with a column barred if it holds only round-off, by the diagonals of A and N."""
    is_live = squares[:-1] > LIVE_SHARE * np.abs(noise[:-1])
    return np.where(is_live, candidates.roles, BARRED)
