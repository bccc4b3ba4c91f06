"""The varying-coefficient model at one length of window: any terms, of which some change in time.

A changing coefficient is a constant plus a few given shapes in time. Each shape is one more column:
the term's column, times the shape. Its sums follow from the blocks, so constant and changing
equations are scored alike, on the same data. For columns i and j with the shapes h_i and h_j,

    gram[i, j] = sum over blocks k of  block_weights[k] h_i[k] h_j[k] gram_k[term of i, term of j].

The blocks' matrices are [block, term or b, term or b], and the model's are [column, column].

Hastie and Tibshirani (1993), Varying-coefficient models.
Huber (1964), Robust estimation of a location parameter, for the weights of the blocks.
Künsch (1989), The jackknife and the bootstrap for general stationary observations.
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

# The blocks are reweighted at most so often. A round is one least-squares fit of the whole library.
HUBER_ROUNDS = 6
# This share of the counted variance is added to the computed one, for its sampling error. Tuned.
COUNTED_SHARE = 0.004
# The jackknife cuts the record into so many parts, at the least and at the most. With fewer, it is
# too unsure; with more, their misfits are not independent.
JACKKNIFE_PARTS = (4, 8)

# From (w, -1) to each block's part in the covariance of the score, [block, term or b, term or b].
# If that is None, the covariance is found by counting independent rows.
Covariance = Callable[[Array], Array | None]


class Change(NamedTuple):
    """The terms that may change, and the `shapes[block, shape]` that each may add."""

    terms: tuple[int, ...] = ()
    shapes: Array = np.zeros((1, 0))


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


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
        """How many the library has."""
        return len(self.candidates.roles)

    @cached_property
    def column_terms(self) -> Array:
        """[column]: the term that it is a part of. b counts as one more term."""
        of_shapes = np.repeat(np.array(self.change.terms, int), self.change.shapes.shape[1])
        return np.concatenate([np.arange(self.terms), of_shapes, [self.terms]])

    @cached_property
    def _shapes(self) -> Array:
        """[block, column]: h."""
        shapes = np.ones((len(self.blocks.rows), len(self.column_terms)))
        shapes[:, self.terms : -1] = np.tile(self.change.shapes, len(self.change.terms))
        return shapes

    @cached_property
    def roles(self) -> Array:
        """[term]: the candidates', with a term barred if its column holds only round-off."""
        squares = np.einsum("bjj->j", self.blocks.gram)
        return live_roles(self.candidates, squares, np.einsum("bjj->j", self.blocks.noise))

    @cached_property
    def _usable(self) -> Array:
        """[column of G]: those whose term is not barred."""
        return np.asarray(self.roles[self.column_terms[:-1]] > BARRED)

    @cached_property
    def block_weights(self) -> Array:
        """[block]: its `BlockMoments.weights`, times a Huber weight that is less than 1 if it fits
        far worse than the median block.

        The fit is of the whole library, so it favours no support. Huber's loss is convex, and so
        has one solution; a harsher one could ignore whatever it had once set aside.
        """
        blocks, columns = self.blocks, np.flatnonzero(self._usable)
        prior = block_weights = blocks.weights(self.is_recent)
        rows = blocks.rows * prior / blocks.weights(False)
        for _ in range(HUBER_ROUNDS):
            # Huber's loss weighs by the residual's norm, and `huber_weights` by its square.
            fit_weights = np.sqrt(block_weights * prior)
            gram = self._summed(blocks.gram, fit_weights)
            weights = solve_normal_equations(gram[np.ix_(columns, columns)], gram[columns, -1:])
            vectors = self.by_block(columns, weights[:, 0])
            squares = np.maximum(quadratic(blocks.gram, vectors), quadratic(blocks.noise, vectors))
            variances = quotient(prior * squares, rows)
            negligible = NEGLIGIBLE_SHARE**2 * (fit_weights @ blocks.energies) / rows.sum()
            limit = max(OUTLYING * _weighted_median(variances, rows), negligible)
            if not limit > 0:  # b is zero, so no block fits worse than another
                break
            previous, block_weights = block_weights, prior * huber_weights(variances, limit)
            if (np.abs(np.log(block_weights / previous)) < WEIGHTS_SETTLED).all():
                break
        return block_weights

    @cached_property
    def normal(self) -> NormalEquations:
        blocks, block_weights = self.blocks, self.block_weights
        lhs_weights = np.zeros(len(self.column_terms))
        lhs_weights[np.r_[: self.terms, -1]] = blocks.lhs_weights
        gram = self._summed(blocks.gram, block_weights)
        noise = self._summed(blocks.noise, block_weights)
        return NormalEquations(gram, noise, blocks.equations(block_weights), lhs_weights)

    @cached_property
    def systematic_variance(self) -> float:
        """What is added to a unit column's score by our own quadrature, and by misfit: the residual
        beyond noise that not even the whole library can remove."""
        normal = self.normal
        inside = np.flatnonzero(np.append(self._usable, True))
        gram, noise = (matrix[inside[:, None], inside] for matrix in normal.unit)
        system = gram - PARTIAL_CORRECTION * normal.fit(self._usable).correction * noise
        vector = np.append(np.linalg.solve(system[:-1, :-1], system[:-1, -1]), -1)
        excess = beyond_noise(vector @ gram @ vector, vector @ noise @ vector, normal.rows)
        misfit = max(excess, 0) * normal.gram[-1, -1]
        quadrature = LEAST_SHARE**2 * normal.energy / TERM_PENALTY
        return float(misfit / MISFIT_EQUATIONS + quadrature)

    def _summed(self, by_block: Array, block_weights: Array, shapes: Array | None = None) -> Array:
        """[column, column], from [block, term or b, term or b], by the formula at the top. Other
        `shapes[block, column]` than h must be alike in all constant columns."""
        if not self.change.terms:
            return np.tensordot(block_weights, by_block, 1)
        shapes = self._shapes if shapes is None else shapes
        total = np.zeros((len(self.column_terms),) * 2)
        constant = np.r_[: self.terms, -1]
        constant_weights = block_weights * shapes[:, 0] ** 2
        total[np.ix_(constant, constant)] = np.tensordot(constant_weights, by_block, 1)
        for term in self.change.terms:
            shaped = self.terms + np.flatnonzero(self.column_terms[self.terms : -1] == term)
            products = by_block[:, term, self.column_terms] * shapes
            rows = (shapes[:, shaped].T * block_weights) @ products
            total[shaped], total[:, shaped] = rows, rows.T
        return total

    def columns(self, support: Array, changing: tuple[int, ...] | None = None) -> Array:
        """[column of G]: a support, with the shapes of the `changing` terms; by default, all."""
        changes = np.array([changing is None or j in changing for j in self.change.terms], bool)
        return np.concatenate([support, np.repeat(changes, self.change.shapes.shape[1])])

    def fit(self, support: Array, changing: tuple[int, ...] | None = None) -> Fit:
        return self.normal.fit(self.columns(support, changing))

    def factors(self, columns: Array) -> Array:
        """[block, term, column]: times these columns' weights, each term's weight in each block."""
        is_part = np.arange(self.terms)[:, None] == self.column_terms[columns]
        return np.asarray(is_part * self._shapes[:, None, columns])

    def by_block(self, columns: Array, weights: Array) -> Array:
        """[block, term or b]: (w, -1) in each block, from these columns' weights."""
        is_part = self.column_terms[columns, None] == np.arange(self.terms + 1)
        vectors = (self._shapes[:, columns] * weights) @ is_part
        vectors[:, -1] = -1
        return np.asarray(vectors)

    def score_covariance(self, fit: Fit) -> Array:
        """V[column, column]: what noise gives the scores, if the equation is about as in `fit`."""
        normal, blocks = self.normal, self.blocks
        vectors = self.by_block(fit.columns, fit.weights)
        energies = self.block_weights * blocks.energies
        typical = quotient(energies, energies.sum(), 1 / energies.size) @ vectors
        counted = fit.noise / normal.rows * normal.gram
        by_block = self.covariance(typical)
        if by_block is None:
            return np.asarray(normal.noise_level(fit) * counted)
        squared_weights = self.block_weights**2
        computed = self._summed(by_block, squared_weights) + COUNTED_SHARE * counted
        if self.change.terms:  # where a shape jumps, the noise in b fails to cancel, as at an end
            jumps = blocks.spread_jumps(np.diff(self._shapes, axis=0, prepend=self._shapes[:1]))
            computed += self._summed(blocks.gram, squared_weights * blocks.jump_variances, jumps)
        return np.asarray(normal.noise_level(fit) * computed)

    def form(self, fit: Fit, score_covariance: Array) -> Array:
        """The quadratic form J over all columns, with systematic errors added to a fit's V."""
        normal, systematic = self.normal, self.systematic_variance
        # The noise in a column, times that in the residual, has a mean that is itself uncertain.
        error = normal.noise_level(fit) ** 2 * (NOISE_ERROR**2 + 0.5 / normal.rows)
        covariance = score_covariance + systematic * normal.gram + error * fit.noise * normal.noise
        covariance += np.diag(RIDGE * systematic * normal.norms**2)
        return quadratic_form(normal, fit.correction, covariance[:-1, :-1], self._usable)

    def search(self, form: Array, changing: tuple[int, ...], start: Array) -> SubsetSearch:
        """The search among the library's terms, when just these change. The weights of their
        shapes are eliminated, and so take their best values for every support."""
        inside = np.flatnonzero(np.append(self.columns(np.ones(self.terms, bool), changing), True))
        reduced = eliminate(form[np.ix_(inside, inside)], np.arange(self.terms, inside.size - 1))
        roles = np.where(np.isin(np.arange(self.terms), changing), FORCED, self.roles)
        return SubsetSearch(reduced, roles, self.candidates, start)

    def covariances(self, fit: Fit, score_covariance: Array) -> tuple[Array, Array]:
        """Of a fit's weights: the sandwich A^-1 V A^-1 from noise, and that from misfit."""
        noise = fit.inverse @ score_covariance[np.ix_(fit.columns, fit.columns)] @ fit.inverse
        return noise, fit.inverse * self._misfit_variance(fit)

    def _misfit_variance(self, fit: Fit) -> float:
        """More rows do not reduce what a fit leaves beyond noise. If all of it lay along one
        column, it would move that weight by what counts as two standard errors."""
        return float((self.normal.unexplained(fit) / 2) ** 2 * self.normal.signal)

    def jackknife_covariance(self, fit: Fit) -> Array | None:
        """The covariance of a fit of constants, from the weights w_p without each of n parts of
        the record:  (n - 1) / n  times the sum of  (w_p - mean)(w_p - mean)^T.

        It is None if a coefficient changes, or if too few parts are a window long.
        """
        blocks = self.blocks
        fewest, most = JACKKNIFE_PARTS
        wanted = min(int(np.ptp(blocks.edges) / blocks.length), most)
        middle_rows = np.cumsum(blocks.rows) - blocks.rows / 2
        part_of_block = (wanted * middle_rows / blocks.rows.sum()).astype(int)
        parts = np.unique(part_of_block[blocks.rows > 0])
        if self.change.terms or parts.size < fewest:
            return None
        with_b = np.append(fit.columns, -1)
        norms = self.normal.norms[with_b]
        corrected = (blocks.gram - fit.correction * blocks.noise)[:, with_b[:, None], with_b]
        without_part = (part_of_block != parts[:, None]) * self.block_weights  # [part, block]
        systems = np.tensordot(without_part, corrected / norms / norms[:, None], 1)
        weights = (np.linalg.pinv(systems[:, :-1, :-1]) @ systems[:, :-1, -1:])[..., 0]
        deviations = (weights - weights.mean(axis=0)) * norms[-1] / norms[:-1]
        return np.asarray((parts.size - 1) / parts.size * deviations.T @ deviations)

    def stderr(self, fit: Fit, score_covariance: Array, factors: Array) -> Array:
        """Of the sums of a fit's weights times `factors[..., column]`. The two `covariances` are
        never multiplied out: where a field has all but vanished, they overflow."""
        of_fit = score_covariance[np.ix_(fit.columns, fit.columns)]
        noise = standard_errors(factors @ fit.inverse, of_fit)
        misfit = standard_errors(factors, fit.inverse) * np.sqrt(self._misfit_variance(fit))
        return np.asarray(np.hypot(noise, misfit))

    def t_squared(self, fit: Fit, score_covariance: Array) -> Array:
        """[term]: each weight over its standard error from noise, squared."""
        noise, _ = self.covariances(fit, score_covariance)
        squares = quotient(fit.weights**2, np.diag(noise), np.inf)
        return fit.scattered(squares, len(self.column_terms))[: self.terms]
