"""One family of equations tried at one scale: any terms, some of which may change in time.

A changing coefficient is a constant plus a few given shapes in time. Each shape is one more column:
the term's column, times the shape. Its sums follow from the blocks, so constant and changing
equations are scored alike, on the same data. For columns i and j with the shapes h_i and h_j,

    gram[i, j] = sum over blocks k of  weight[k] h_i[k] h_j[k] gram_k[term of i, term of j].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import BARRED, FORCED
from ..pool import Fit, Pool
from . import constants
from .candidates import Candidates
from .evidence import Sums
from .faint import split_off_errors
from .score import Search, eliminate, live_roles, quadratic_form

# From (w, -1) and the blocks that count, to each block's part in the covariance of the score:
# [block, term, term].
ScoreNoise = Callable[[Array, Array], Array | None]

_REWEIGHTINGS = 6
_RIDGE = 1e-10
_BAD = 1e-3  # a block with less weight may hold anything, and must not touch its neighbours' noise


class Change(NamedTuple):
    """The terms that may change, and the `shapes[block, shape]` that each may add."""

    terms: tuple[int, ...] = ()
    shapes: Array = np.zeros((1, 0))


def quadratic(blocks: Array, vectors: Array) -> Array:
    """[block]: v^T M v."""
    return np.asarray((np.matmul(blocks, vectors[..., None])[..., 0] * vectors).sum(axis=-1))


def _least_squares(gram: Array, right: Array) -> Array:
    sizes = np.sqrt(np.diag(gram)) + 1e-100
    unit = gram / sizes / sizes[:, None] + _RIDGE * np.eye(len(gram))
    return np.asarray(np.linalg.solve(unit, right / sizes) / sizes)


class Trial:
    """Columns are the library's terms, then each changing term's shapes, then b.

    Attributes:
        source: [column], the term that a column is a part of.
        weights: [block], how much each counts; 1 unless it fits far worse than the others.
        pool: the weighted sums.
        support, errors, fit, search: after `settle`, the best terms, the truncation errors beside
            them, the weights of both, and the rivals.
    """

    def __init__(
        self, sums: Sums, candidates: Candidates, change: Change, noise: ScoreNoise
    ) -> None:
        self.sums, self.change, self.candidates, self._score_noise = sums, change, candidates, noise
        self.terms, blocks = len(candidates.roles), len(sums.rows)
        parts = np.repeat(np.array(change.terms, int), change.shapes.shape[1])
        self.source = np.concatenate([np.arange(self.terms), parts, [self.terms]])
        self._factors = np.ones((blocks, len(self.source)))  # on each column, in each block
        self._factors[:, self.terms : -1] = np.tile(change.shapes, len(change.terms))
        self.roles = live_roles(candidates, *(np.einsum("bjj->j", m) for m in sums[:2]))
        self._usable = self.roles[self.source[:-1]] > BARRED
        self.weights = self._weigh()
        gram, noise_gram = (self._pooled(part, self.weights) for part in (sums.gram, sums.noise))
        self.pool = Pool(gram, noise_gram, sums.equations(self.weights))
        # The variance, for a unit column, that misfit and our own quadrature add to a score.
        floor = constants.LEAST_SHARE**2 * gram[-1, -1] / constants.TERM_PRICE
        self.systematic_variance = float(
            self._misfit() / constants.MISFIT_EQUATIONS + floor + 1e-200
        )

    def _pooled(self, blocks: Array, weights: Array, factors: Array | None = None) -> Array:
        """[column, column], from [block, term or b, term or b], by the formula at the top.

        `factors[block, column]` are the shapes, by default the trial's own.
        """
        if not self.change.terms and factors is None:
            return np.tensordot(weights, blocks, 1)
        factors = self._factors if factors is None else factors
        out = np.zeros((len(self.source),) * 2)
        plain = np.r_[: self.terms, -1]
        if factors[:, 0].any():  # the plain columns' factors are all 1, or all 0
            out[np.ix_(plain, plain)] = np.tensordot(weights, blocks, 1)
        for term in self.change.terms:
            own = self.terms + np.flatnonzero(self.source[self.terms : -1] == term)
            rows = (factors[:, own].T * weights) @ (blocks[:, term, self.source] * factors)
            out[own], out[:, own] = rows, rows.T
        return out

    def columns(self, support: Array, changing: tuple[int, ...] | None = None) -> Array:
        """[column of G]: a support, with the shapes of the `changing` terms; by default, all."""
        inside = [changing is None or term in changing for term in self.change.terms]
        return np.concatenate(
            [support, np.repeat(np.array(inside, bool), self.change.shapes.shape[1])]
        )

    def refit(self, support: Array, changing: tuple[int, ...] | None = None) -> Fit:
        """The fit of a support beside the trial's truncation `errors`."""
        return self.pool.fit(self.columns(support | self.errors, changing))

    def maps(self, columns: Array) -> Array:
        """[block, term, column]: how these columns' weights add up to each block's coefficients."""
        own = np.arange(self.terms)[:, None] == self.source[columns]
        return np.asarray(own * self._factors[:, None, columns])

    def by_block(self, columns: Array, values: Array) -> Array:
        """[block, term or b]: the coefficients, then -1, that these columns' weights add up to."""
        own = self.source[columns, None] == np.arange(self.terms + 1)
        vectors = (self._factors[:, columns] * values) @ own
        vectors[:, -1] = -1
        return np.asarray(vectors)

    def residuals(self, fit: Fit) -> Array:
        """[block]: a fit's weighted residual, less what noise accounts for."""
        vectors = self.by_block(fit.columns, fit.weights)
        measured, noise = (quadratic(part, vectors) for part in (self.sums.gram, self.sums.noise))
        return np.asarray(self.weights * (measured - self.noise_level(fit) * noise))

    def _weigh(self) -> Array:
        """The blocks' weights.

        The weights come from a robust fit of the whole library, so they favour no support. It is
        Huber's, which has one solution; harsher weights would let the fit ignore whatever it had
        once set aside.
        """
        sums, columns = self.sums, np.flatnonzero(self._usable)
        weights, rows = np.ones(len(sums.rows)), np.maximum(sums.rows, 1)
        for _ in range(_REWEIGHTINGS):
            gram = self._pooled(sums.gram, np.sqrt(weights))
            solution = _least_squares(gram[np.ix_(columns, columns)], gram[columns, -1])
            vectors = self.by_block(columns, solution)
            residual, noise = (quadratic(part, vectors) for part in (sums.gram, sums.noise))
            variance = np.maximum(residual, noise) / rows
            order = np.argsort(variance)  # to find the median block, counting by rows
            middle = order[np.searchsorted(np.cumsum(sums.rows[order]), sums.rows.sum() / 2)]
            # On clean data every block is good enough that is well within a solver's error.
            good = (constants.SOLVER_SHARE / 10) ** 2 * gram[-1, -1] / sums.rows.sum()
            limit = max(constants.OUTLYING * variance[middle], good, 1e-200)
            before, weights = weights, limit / np.maximum(variance, limit)
            if (np.abs(np.log(weights / before)) < 0.3).all():
                break
        return weights

    def _misfit(self) -> float:
        """The residual beyond noise that not even the whole library can remove."""
        pool, inside = self.pool, np.flatnonzero(np.append(self._usable, True))
        gram, noise = (matrix[inside[:, None], inside] for matrix in pool.unit)
        # With all of the noise taken off, columns that are all noise would make this singular.
        system = gram - 0.8 * pool.fit(self._usable).correction * noise
        vector = np.append(np.linalg.solve(system[:-1, :-1], system[:-1, -1]), -1)
        return float(
            max(vector @ (gram - (1 + pool.slack) * noise) @ vector, 0) * pool.gram[-1, -1]
        )

    def noise_level(self, fit: Fit) -> float:
        """The noise can be overstated, on clean data by far; the residual bounds it."""
        if self.pool.is_steady:
            return 1.0
        return min(1.0, fit.residual * (1 + self.pool.slack) / max(fit.noise, 1e-300))

    def _noise_covariance(self, fit: Fit, roughly: bool) -> Array:
        """V[column, column]: what noise gives the scores, if the equation is about as in `fit`."""
        pool, sums, level = self.pool, self.sums, self.noise_level(fit)
        vectors = self.by_block(fit.columns, fit.weights)
        typical = np.average(vectors, axis=0, weights=self.weights * sums.gram[:, -1, -1] + 1e-300)
        by_block = self._score_noise(typical, (self.weights > _BAD) | roughly)
        counted = fit.noise / pool.dof * pool.gram
        if by_block is None:
            return np.asarray(level * counted)
        computed = self._pooled(by_block, self.weights**2)
        if self.change.terms:  # where a shape steps, the noise in b fails to cancel, as at an end
            jumps = sums.spread_jumps(np.diff(self._factors, axis=0, prepend=self._factors[:1]))
            computed += self._pooled(sums.gram, self.weights**2 * sums.jump_variances, jumps)
        return np.asarray(level * (computed + constants.COUNTED_SHARE * counted))

    def form(self, fit: Fit, roughly: bool = False) -> Array:
        """The quadratic form J over all columns, with the noise of an equation like `fit`.

        `roughly` saves computing the noise anew without the blocks that these weights set aside.
        """
        pool = self.pool
        self._covariance = self._noise_covariance(fit, roughly)
        covariance = self._covariance + self.systematic_variance * pool.gram
        # The noise in a column, times that in the residual, has a mean that is itself uncertain.
        error = self.noise_level(fit) ** 2 * (constants.NOISE_ERROR**2 + 0.5 / pool.dof)
        covariance += error * fit.noise * pool.noise
        covariance += np.diag(1e-12 * self.systematic_variance * pool.norms**2)
        return quadratic_form(pool, fit.correction, covariance[:-1, :-1], self._usable)

    def search_with(self, form: Array, changing: tuple[int, ...], start: Array) -> Search:
        """The search among the library's terms, when just these change."""
        inside = np.flatnonzero(np.append(self.columns(np.ones(self.terms, bool), changing), True))
        reduced = eliminate(form[np.ix_(inside, inside)], np.arange(self.terms, inside.size - 1))
        roles = self.roles.copy()
        roles[list(changing)] = FORCED
        return Search(reduced, roles, self.candidates, start)

    def settle(self, guess: Array) -> "Trial":
        """Find the best support. V depends on it, so start from a guess and go round again."""
        self.support = (guess & (self.roles > BARRED)) | (self.roles == FORCED)
        self.support[list(self.change.terms)] = True
        self.fit = self.pool.fit(self.columns(self.support))
        for _ in range(3):
            self.search = self.search_with(self.form(self.fit), self.change.terms, self.support)
            before = self.support
            self.support, self.errors = split_off_errors(self)
            self.support = self.candidates.shortest_form(self.support, self.search.roles == FORCED)
            self.fit = self.refit(self.support)
            if np.array_equal(before, self.support):
                break
        return self

    def covariances(self, fit: Fit) -> tuple[Array, Array]:
        """Of a fit's weights: the sandwich A^-1 V A^-1 from noise; and that from what the fit
        leaves beyond noise, which more rows do not reduce."""
        noise = fit.inverse @ self._covariance[np.ix_(fit.columns, fit.columns)] @ fit.inverse
        return noise, fit.inverse * self.pool.unexplained(fit) ** 2 * self.pool.signal / 4

    def t_squared(self, fit: Fit) -> Array:
        """[term]: each weight over its standard error from noise, squared."""
        squares = fit.weights**2 / (np.diag(self.covariances(fit)[0]) + 1e-300)
        return fit.spread(squares, len(self.source))[: self.terms]

    def imprecision(self, other: "Trial", noise_only: bool = False) -> float:
        """The summed relative variance that this trial gives the weights of another's fit."""
        fit = self.pool.fit(self.columns(other.support | other.errors))
        noise, misfit = self.covariances(fit)
        relative = np.diag(noise if noise_only else noise + misfit) / other.fit.weights**2
        return float(relative[other.support[fit.columns]].sum())
