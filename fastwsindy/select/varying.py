"""The equations that are tried together at one scale: any terms, some of which may change in time.

A changing coefficient is a constant plus a few given shapes in time. Each shape is one more column:
the term's column, times the shape. Its sums follow from the blocks, so constant and changing
equations are scored alike, on the same data. For columns i and j with the shapes h_i and h_j,

    gram[i, j] = sum over blocks k of  trust[k] h_i[k] h_j[k] gram_k[term of i, term of j].
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..regression.block_moments import BlockMoments
from ..regression.candidates import Candidates
from ..regression.criterion import MISFIT_EQUATIONS, TERM_PENALTY
from ..regression.huber import OUTLYING, WEIGHTS_SETTLED, huber_weights
from ..regression.moments import quadratic
from ..regression.normal_equations import Fit, NormalEquations
from ..regression.shares import (
    LEAST_SHARE,
    NEGLIGIBLE_SHARE,
    NOISE_ERROR,
    PARTIAL_CORRECTION,
    beyond_noise,
)
from ..regression.subsets import SubsetSearch, eliminate, live_roles, quadratic_form
from ..runtime.arrays import Array
from ..runtime.precision import RIDGE
from ..runtime.scaling import quotient, solve_normal_equations, standard_errors
from ..terms.problem import BARRED, FORCED

# SPLIT: give this a name and a reason of its own.
MOST_ROUNDS = 3
# This share of the counted variance is added to the computed one, for its sampling error. Tuned.
COUNTED_SHARE = 0.004
# Under misfit, errors are from the scatter between so many parts of the record, at the least and at
# the most. With fewer, it is too unsure; with more, their misfits are not independent.
SCATTER_PARTS = (4, 8)

# From (w, -1) to each block's part in the covariance of the score, [block, column, column]. If
# that is None, the covariance is found by counting independent rows.
Covariance = Callable[[Array], Array | None]


class Change(NamedTuple):
    """The terms that may change, and the `shapes[block, shape]` that each may add."""

    terms: tuple[int, ...] = ()
    shapes: Array = np.zeros((1, 0))


@dataclass(frozen=True)
class VaryingCoefficientModel:
    """Its columns are the library's terms, then each changing term's shapes, then b."""

    blocks: BlockMoments
    candidates: Candidates
    covariance: Covariance
    change: Change
    is_recent: bool = False  # see `BlockMoments.weights`

    @property
    def terms(self) -> int:
        return len(self.candidates.roles)

    @cached_property
    def source(self) -> Array:
        """[column]: the term that it is a part of."""
        parts = np.repeat(np.array(self.change.terms, int), self.change.shapes.shape[1])
        return np.concatenate([np.arange(self.terms), parts, [self.terms]])

    @cached_property
    def _shapes(self) -> Array:
        """[block, column]: h."""
        shapes = np.ones((len(self.blocks.rows), len(self.source)))
        shapes[:, self.terms : -1] = np.tile(self.change.shapes, len(self.change.terms))
        return shapes

    @cached_property
    def roles(self) -> Array:
        sums = self.blocks.gram, self.blocks.noise
        return live_roles(self.candidates, *(np.einsum("bjj->j", own) for own in sums))

    @cached_property
    def _usable(self) -> Array:
        return np.asarray(self.roles[self.source[:-1]] > BARRED)

    @cached_property
    def block_weights(self) -> Array:
        """[block]: how much each counts: its `weights`, unless it fits far worse than the
        others.

        The fit is a robust one of the whole library, so it favours no support. It is Huber's, which
        has one solution; a harsher one could ignore whatever it had once set aside.
        """
        blocks, columns = self.blocks, np.flatnonzero(self._usable)
        prior = block_weights = blocks.weights(self.is_recent)
        rows = blocks.rows * prior / blocks.weights(False)
        for _ in range(MOST_ROUNDS * 2):
            gram = self._pooled(blocks.gram, np.sqrt(block_weights * prior))
            weights = solve_normal_equations(gram[np.ix_(columns, columns)], gram[columns, -1:])
            vectors = self.by_block(columns, weights[:, 0])
            parts = (quadratic(part, vectors) for part in (blocks.gram, blocks.noise))
            variance = quotient(prior * np.maximum(*parts), rows)
            order = np.argsort(variance)  # to find the median block, counting by rows
            middle = order[np.searchsorted(np.cumsum(rows[order]), rows.sum() / 2)]
            good = NEGLIGIBLE_SHARE**2 * (np.sqrt(block_weights * prior) @ blocks.energies)
            good /= rows.sum()
            limit = max(OUTLYING * variance[middle], good)
            if not limit > 0:  # b is zero, so no block fits worse than another
                break
            before, block_weights = block_weights, prior * huber_weights(variance, limit)
            if (np.abs(np.log(block_weights / before)) < WEIGHTS_SETTLED).all():
                break
        return block_weights

    @cached_property
    def normal(self) -> NormalEquations:
        blocks, whole = self.blocks, np.zeros(len(self.source))
        whole[np.r_[: self.terms, -1]] = blocks.lhs_weights
        gram, noise = (
            self._pooled(part, self.block_weights) for part in (blocks.gram, blocks.noise)
        )
        return NormalEquations(gram, noise, blocks.equations(self.block_weights), whole)

    @cached_property
    def systematic_variance(self) -> float:
        """What is added to a unit column's score by our own quadrature, and by misfit: the residual
        beyond noise that not even the whole library can remove."""
        normal, inside = self.normal, np.flatnonzero(np.append(self._usable, True))
        gram, noise = (matrix[inside[:, None], inside] for matrix in normal.unit)
        system = gram - PARTIAL_CORRECTION * normal.fit(self._usable).correction * noise
        vector = np.append(np.linalg.solve(system[:-1, :-1], system[:-1, -1]), -1)
        excess = beyond_noise(vector @ gram @ vector, vector @ noise @ vector, normal.rows)
        misfit = max(excess, 0) * normal.gram[-1, -1]
        floor = LEAST_SHARE**2 * normal.energy / TERM_PENALTY
        return float(misfit / MISFIT_EQUATIONS + floor)

    def _pooled(self, by_block: Array, block_weights: Array, shapes: Array | None = None) -> Array:
        """[column, column], from [block, term or b, term or b], by the formula at the top."""
        if not self.change.terms:
            return np.tensordot(block_weights, by_block, 1)
        shapes = self._shapes if shapes is None else shapes
        out, plain = np.zeros((len(self.source),) * 2), np.r_[: self.terms, -1]
        out[np.ix_(plain, plain)] = np.tensordot(block_weights * shapes[:, 0] ** 2, by_block, 1)
        for term in self.change.terms:
            own = self.terms + np.flatnonzero(self.source[self.terms : -1] == term)
            rows = (shapes[:, own].T * block_weights) @ (by_block[:, term, self.source] * shapes)
            out[own], out[:, own] = rows, rows.T
        return out

    def columns(self, support: Array, changing: tuple[int, ...] | None = None) -> Array:
        """[column of G]: a support, with the shapes of the `changing` terms; by default, all."""
        inside = np.array([changing is None or j in changing for j in self.change.terms], bool)
        return np.concatenate([support, np.repeat(inside, self.change.shapes.shape[1])])

    def fit(self, support: Array, changing: tuple[int, ...] | None = None) -> Fit:
        return self.normal.fit(self.columns(support, changing))

    def maps(self, columns: Array) -> Array:
        """[block, term, column]: how these columns' weights add up to each block's."""
        own = np.arange(self.terms)[:, None] == self.source[columns]
        return np.asarray(own * self._shapes[:, None, columns])

    def by_block(self, columns: Array, weights: Array) -> Array:
        """[block, term or b]: (w, -1) in each block, from these columns' weights."""
        own = self.source[columns, None] == np.arange(self.terms + 1)
        vectors = (self._shapes[:, columns] * weights) @ own
        vectors[:, -1] = -1
        return np.asarray(vectors)

    def score_covariance(self, fit: Fit) -> Array:
        """V[column, column]: what noise gives the scores, if the equation is about as in `fit`."""
        normal, blocks, squares = self.normal, self.blocks, self.block_weights**2
        vectors = self.by_block(fit.columns, fit.weights)
        energies = self.block_weights * blocks.energies
        typical = quotient(energies, energies.sum(), 1 / energies.size) @ vectors
        by_block, counted = self.covariance(typical), fit.noise / normal.rows * normal.gram
        if by_block is None:
            return np.asarray(normal.noise_level(fit) * counted)
        computed = self._pooled(by_block, squares) + COUNTED_SHARE * counted
        if self.change.terms:  # where a shape steps, the noise in b fails to cancel, as at an end
            jumps = blocks.spread_jumps(np.diff(self._shapes, axis=0, prepend=self._shapes[:1]))
            computed += self._pooled(blocks.gram, squares * blocks.jump_variances, jumps)
        return np.asarray(normal.noise_level(fit) * computed)

    def form(self, fit: Fit, from_noise: Array) -> Array:
        """The quadratic form J over all columns, given the `score_covariance` of a fit."""
        normal, systematic = self.normal, self.systematic_variance
        # The noise in a column, times that in the residual, has a mean that is itself uncertain.
        error = normal.noise_level(fit) ** 2 * (NOISE_ERROR**2 + 0.5 / normal.rows)
        covariance = from_noise + systematic * normal.gram + error * fit.noise * normal.noise
        covariance += np.diag(RIDGE * systematic * normal.norms**2)
        return quadratic_form(normal, fit.correction, covariance[:-1, :-1], self._usable)

    def search(self, form: Array, changing: tuple[int, ...], start: Array) -> SubsetSearch:
        """The search among the library's terms, when just these change."""
        inside = np.flatnonzero(np.append(self.columns(np.ones(self.terms, bool), changing), True))
        reduced = eliminate(form[np.ix_(inside, inside)], np.arange(self.terms, inside.size - 1))
        roles = np.where(np.isin(np.arange(self.terms), changing), FORCED, self.roles)
        return SubsetSearch(reduced, roles, self.candidates, start)

    def covariances(self, fit: Fit, from_noise: Array) -> tuple[Array, Array]:
        """Of a fit's weights: the sandwich A^-1 V A^-1 from noise; and that from what the fit
        leaves beyond noise, which more rows do not reduce: all of that is two standard errors."""
        noise = fit.inverse @ from_noise[np.ix_(fit.columns, fit.columns)] @ fit.inverse
        return noise, fit.inverse * self._misfit(fit)

    def _misfit(self, fit: Fit) -> float:
        return float((self.normal.unexplained(fit) / 2) ** 2 * self.normal.signal)

    def jackknife_covariance(self, fit: Fit) -> Array | None:
        """The covariance of a fit of constants, from how it moves when each part of the record is
        left out (the jackknife). None if too few parts are a window long."""
        blocks, (fewest, most) = self.blocks, SCATTER_PARTS
        count = min(int(np.ptp(blocks.edges) / blocks.length), most)
        shares = np.cumsum(blocks.rows) - blocks.rows / 2
        parts = (count * shares / blocks.rows.sum()).astype(int)
        if self.change.terms or (count := np.unique(parts[blocks.rows > 0]).size) < fewest:
            return None
        both = np.append(fit.columns, -1)
        sizes = self.normal.norms[both]
        corrected = (blocks.gram - fit.correction * blocks.noise)[:, both[:, None], both]
        kept = (parts != np.unique(parts[blocks.rows > 0])[:, None]) * self.block_weights
        systems = np.tensordot(kept, corrected / sizes / sizes[:, None], 1)
        weights = (np.linalg.pinv(systems[:, :-1, :-1]) @ systems[:, :-1, -1:])[..., 0]
        moves = (weights - weights.mean(axis=0)) * sizes[-1] / sizes[:-1]
        return np.asarray((count - 1) / count * moves.T @ moves)

    def stderr(self, fit: Fit, from_noise: Array, maps: Array) -> Array:
        """Of sums of a fit's weights, with the factors `maps[..., column]`. The two
        `covariances` are left in factors: where a field has all but vanished, they overflow."""
        noise = standard_errors(maps @ fit.inverse, from_noise[np.ix_(fit.columns, fit.columns)])
        misfit = standard_errors(maps, fit.inverse) * np.sqrt(self._misfit(fit))
        return np.asarray(np.hypot(noise, misfit))

    def t_squared(self, fit: Fit, from_noise: Array) -> Array:
        """[term]: each weight over its standard error from noise, squared."""
        squares = quotient(fit.weights**2, np.diag(self.covariances(fit, from_noise)[0]), np.inf)
        return fit.scattered(squares, len(self.source))[: self.terms]
