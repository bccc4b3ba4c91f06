"""Which terms a pool of evidence supports."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from . import subset_kernels as kernels
from .linear_kernels import scratch, sweep
from .pool import Fit, Pool

BARRED, FREE, FORCED = 0, 1, 2
LEAST_SHARE = 0.02  # of b, in norm, that a term must explain and no other can
SIGNIFICANT = 12.0  # the chi-squared that a term must earn
_FAINT_SHARE = 0.002  # enough, for a term that explains all that is left
_MISFIT_SHARE = 0.15  # of what no support explains, in squares: less may be a stand-in for it
_TRUNCATION = 0.3  # in grid units; central differences err by 1/6 or 1/12 of the next term
_MOST_TERMS = 14
_SIMPLICITY = 0.1  # of the price of a term, per unit of complexity
_TIE = 2.0  # chi-squared within which two equations fit equally well


@dataclass(frozen=True)
class Candidates:
    """What is known of the terms before any data.

    `complexity` breaks near ties. `refines[i, j]` says that term i is term j twice more
    differentiated, as a central difference's truncation error is; columns are in grid units.
    """

    roles: Array
    complexity: Array
    linear: Array
    refines: Array


class Search:
    """The best support of each size on one pool."""

    def __init__(self, pool: Pool, candidates: Candidates, start: Array) -> None:
        self.pool, self.candidates = pool, candidates
        live = np.diag(pool.gram) > 0.01 * np.abs(np.diag(pool.noise))
        self.roles = np.where(live[:-1], candidates.roles, BARRED)
        self._b = pool.norms[-1] ** 2
        plain = np.zeros(len(start))
        supports, scores = self._run(self.roles, plain, start)
        size = min(int(np.argmin(scores)), int(pool.dof // 3))
        full = pool.fit(supports[size if np.isfinite(scores[size]) else np.argmin(scores)])
        self.variance = max(full.residual, full.noise, 1e-12 * self._b) / self._b
        self.variance /= max(pool.dof - full.columns.size, 1.0)
        self._signal = pool.signal / self._b
        self._misfit = pool.unexplained(full) ** 2 * self._signal
        self._costs = _SIMPLICITY * SIGNIFICANT * self.variance * candidates.complexity
        self.supports, self.scores = self._run(self.roles, self._costs, start)

    def _run(
        self, roles: Array, costs: Array, start: Array, most: int = _MOST_TERMS
    ) -> tuple[Array, Array]:
        forced = roles == FORCED
        start = (start & (roles > BARRED)) | forced
        sizes = max(most + forced.sum(), start.sum()) + 1
        supports, scores = np.zeros((sizes, roles.size), bool), np.full(sizes, np.inf)
        flags = np.empty((2, roles.size), bool)
        work = scratch(2, roles.size + 1)
        kernels.search(self.pool.corrected, roles, costs, start, supports, scores, work, flags)
        return supports, scores

    def _at_share(self, share: float) -> int:
        price = max(
            SIGNIFICANT * self.variance, share**2 * self._signal, _MISFIT_SHARE * self._misfit
        )
        return int(np.argmin(self.scores + price * np.arange(self.scores.size)))

    def choose(self) -> Array:
        """The support: terms that are significant, large enough, and not numerical artefacts."""
        size, fine = self._at_share(LEAST_SHARE), self._at_share(_FAINT_SHARE)
        support = self.supports[size].copy()
        if size < fine <= size + 3 and (self.supports[fine] >= support).all():
            before, after = (self.pool.fit(self.supports[k]) for k in (size, fine))
            left = self.pool.unexplained(after) ** 2 * self.pool.signal
            # Where one faint term is a solver's error, the others may well be too.
            clean = not _is_artefact(self.pool, after, self.candidates.refines).any()
            if clean and left < 0.02 * (before.residual - after.residual):
                support = self.supports[fine].copy()
        return prune(self.pool, support, self.roles == FORCED, self.candidates.refines)

    def rival(self, support: Array) -> tuple[Array, Array] | None:
        """Terms of the support, and others that would fit as well in their place."""
        free = support & (self.roles == FREE)
        if not free.any():
            return None
        b = support.size
        swept = scratch(1, b + 1)[0]
        swept[: b + 1, : b + 1] = self.pool.corrected
        for j in np.flatnonzero(support).tolist():
            sweep(swept, b + 1, j)
        tie = max(_TIE * self.variance, 0.5 * self._misfit, 1e-9)
        plain, each = np.zeros(support.size), np.arange(support.size)
        change, leaving, entering = kernels.best_swap(swept, support, self.roles, plain)
        if change < tie:
            return each == leaving, each == entering
        # A travelling wave obeys a one-term linear equation as well as the one that shaped it.
        most = int(free.sum() + (free.sum() == 1 and self.candidates.linear[free].all()))
        others, scores = self._run(np.where(free, BARRED, self.roles), plain, support, most)
        close = np.flatnonzero(scores < swept[b, b] + tie)
        return (free, others[close[0]] & ~support) if close.size else None


def _is_artefact(pool: Pool, fit: Fit, refines: Array) -> Array:
    """Small terms with the form and the size, in grid units, of a truncation error."""
    size = np.abs(fit.weights)
    below = refines[fit.columns[:, None], fit.columns] & (size[:, None] < _TRUNCATION * size)
    return np.asarray(below.any(axis=1) & (size * pool.norms[fit.columns] < 0.15 * pool.norms[-1]))


def prune(pool: Pool, support: Array, keep: Array, refines: Array) -> Array:
    """Drop, weakest first, the terms that the exact fit does not bear out."""
    support = support.copy()
    while (support & ~keep).any():
        fit = pool.fit(support)
        strength = np.where(_is_artefact(pool, fit, refines), 0, (fit.weights / fit.errors) ** 2)
        strength[keep[fit.columns]] = np.inf
        if strength.min() >= 0.75 * SIGNIFICANT:
            break
        support[fit.columns[np.argmin(strength)]] = False
    return support
