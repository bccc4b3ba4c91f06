"""Moments in *cells* of place or of band, and one score for what an equation leaves in each.

In cell c and a window of any length, let R be the squared residual, E what noise gives it, and S
the squared norm of b. Where the equation holds, but for a share rho that is the same everywhere,

    variance = E + rho^2 (S + its mean over the cells) / 2.

The mean keeps a cell with no signal from being held to no error at all. With x = R / variance and n
independent equations, minus twice the logarithm of the likelihood is  n (log variance + x).  A cell
that is given a variance of its own gains

    n (x - 1 - log x),

and *fails* if that exceeds `CELL_PENALTY`. Of a failing place's n log x, only `FAILING_WEIGHT` is
charged: it matters far less how badly it fails than that the rest fit. An explanation's score is
the sum over cells and lengths of window, at the best rho, plus the penalties of its terms and of
its failing cells. Lower is better.

Moments are indexed [scale, cell, column, column], where a scale is a length of window. A `vector`
is (w, -1) over the columns, and `kept[cell]` marks the cells that are used.

`CellMoments.heterogeneity` is the score test of Rao (1948), "Large sample tests of statistical
hypotheses concerning several parameters with applications to problems of estimation".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..regression.candidates import Candidates
from ..regression.criterion import CELL_EQUATIONS, CELL_PENALTY, variance_gain
from ..regression.moments import Moments, quadratic
from ..regression.normal_equations import NormalEquations
from ..regression.shares import MOST_CORRECTION, NEGLIGIBLE_SHARE, unexplained_share
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import BARRED, FORCED
from ..weakform.regions import LEAST_FITTING_AREA

# How large the misfit is in a place that fails counts only this much. In full, it would favour
# terms that imitate part of a source. Tuned.
FAILING_WEIGHT = 0.25
# So many values of rho are tried, from `NEGLIGIBLE_SHARE` to 1: each is 1.6 times the last.
SHARES_TRIED = 14
# A misfit of this share of b is added to the noise's variance, so that clean data have one too.
MISFIT_FLOOR = 0.01
# The places that are kept must hold this share of the squares of the equation's terms. Nearly all
# of a plume's lie at its source, so it is small.
LEAST_IN_PLACES = 0.05
# Small scales that are set aside may hold no more than this share of the squares of the terms.
MOST_IN_FINE_BANDS = 0.2
# A band with under this share of the squares of the terms holds nothing.
EMPTY_BAND = 1e-4

_RHOS = np.geomspace(NEGLIGIBLE_SHARE, 1, SHARES_TRIED)


def diagonals(matrices: Array) -> Array:
    """[cell, column], from [cell, column, column]."""
    return np.asarray(np.einsum("cjj->cj", matrices))


def _share(part: Array, whole: Array) -> Array:
    """part / whole, but at most 1. It is 0 where both are."""
    return np.asarray(quotient(part, np.maximum(part, whole)))


class Explanation(NamedTuple):
    """Some weights, and the cells in which they fail."""

    support: Array  # [term]
    vector: Array  # [column]: (w, -1)
    score: float
    gains: Array  # [cell]: from a variance of its own

    @property
    def failing(self) -> Array:
        return np.asarray(self.gains > CELL_PENALTY)


@dataclass(frozen=True, eq=False)
class CellMoments(Moments):
    """For one equation, by [scale, cell]. Its columns are the terms and then b."""

    equations: Array  # [scale, cell]: the independent ones among its rows
    unshared: Array  # [cell]: the share of those that its neighbours do not have too
    extents: Array  # [cell]: its share of a misfit that is white noise; for a tile, of the area
    are_bands: bool  # if so they rise in wavenumber, and the first holds the mean
    lhs_weights: Array  # [column]
    typical: Array  # [column]: weights that are about right, by which noise is weighed

    @property
    def everywhere(self) -> Array:
        """[cell]: true for all."""
        return np.ones(len(self.unshared), bool)

    @property
    def has_rows(self) -> Array:
        """[cell]."""
        return np.asarray(self.rows[0] > 0)

    @cached_property
    def energies(self) -> Array:
        """[scale, cell]: S."""
        return quadratic(self.gram, self.lhs_weights)

    @cached_property
    def _misfit_variances(self) -> Array:
        """[scale, cell]: what rho^2 multiplies."""
        means = self.extents * self.energies.sum(axis=1, keepdims=True)
        return np.asarray((self.energies + means) / 2)

    @cached_property
    def scale_weights(self) -> Array:
        """[scale]: under these, an independent equation of any scale has a variance of 1."""
        variances = np.abs(quadratic(self.noise, self.typical))
        variances += MISFIT_FLOOR**2 * self.energies
        return np.asarray(quotient(self.equations @ self.unshared, variances.sum(axis=1)))

    @cached_property
    def stacked(self) -> tuple[Array, Array]:
        """[cell, column, column]: A and N, of all scales together."""
        weights = self.scale_weights
        return np.tensordot(weights, self.gram, 1), np.tensordot(weights, self.noise, 1)

    def normal_equations(self, kept: Array) -> NormalEquations:
        gram, noise = (np.tensordot(kept.astype(float), part, 1) for part in self.stacked)
        independent = float(self.equations.sum(axis=0) @ (self.unshared * kept))
        return NormalEquations(gram, noise, independent, self.lhs_weights)

    def excess(self, vector: Array) -> Array:
        """[scale, cell]: R - E."""
        return np.asarray(quadratic(self.gram, vector) - quadratic(self.noise, vector))

    def misfit_bounds(self, vector: Array, kept: Array) -> tuple[Array, Array]:
        """[scale] each: the least and the greatest share of b that the `kept` cells may leave
        beyond noise. `vector` may have a row for each cell."""
        residual, noise = (part @ kept for part in self.squares(vector))
        equations = np.maximum(self.equations @ (self.unshared * kept), 1)
        energy = (self.energies @ kept).clip(0)
        least = np.minimum(unexplained_share(residual, noise, energy, equations), 1)
        chance = np.sqrt(2 / equations) * np.abs(noise)
        signal = (energy - quadratic(self.noise, self.lhs_weights) @ kept).clip(0)
        return least, np.sqrt(_share((residual - noise).clip(0) + chance, signal))

    def unexplained(self, vector: Array, kept: Array) -> float:
        """The share of b that is surely left, in the length of window that shows the most."""
        least, _ = self.misfit_bounds(vector, kept)
        return float(least.max())

    def term_shares(self, vector: Array) -> Array:
        """[cell]: its share of the terms' squares, without their noise. They may cancel in b.
        The band of the mean has none, since it says nothing of any derivative."""
        gram, noise = self.stacked
        squares = (diagonals(gram - noise) @ (vector + self.lhs_weights) ** 2).clip(0)
        if self.are_bands:
            squares[0] = 0
        return np.asarray(quotient(squares, squares.sum()))

    def is_enough(self, kept: Array, term_shares: Array) -> Array:
        """[...]: whether the cells `kept[..., cell]` can stand for the record.

        The test function weakens small scales, so little need be left above a stirring. But nearly
        any missing term is largest at the smallest scales, so those may hold only a small part.
        """
        if not self.are_bands:
            has_area = kept @ self.extents > LEAST_FITTING_AREA
            return np.asarray(has_area & (kept @ term_shares > LEAST_IN_PLACES))
        has_signal = kept & (term_shares > EMPTY_BAND)
        is_past_the_last = ~np.logical_or.accumulate(has_signal[..., ::-1], axis=-1)[..., ::-1]
        return np.asarray(is_past_the_last @ term_shares < MOST_IN_FINE_BANDS)

    def _likelihoods(self, vector: Array) -> tuple[Array, Array, Array]:
        """[rho, cell] each: n (log variance + x), up to a constant; the gain from a variance of
        the cell's own; and n log x."""
        residual = quadratic(self.gram, vector).clip(0)
        noise = MOST_CORRECTION * np.abs(quadratic(self.noise, vector))
        variances = noise + _RHOS[:, None, None] ** 2 * self._misfit_variances
        ratios = quotient(residual, variances)  # a cell with no rows has neither, and costs nothing
        equations = self.equations.clip(0, CELL_EQUATIONS)
        costs = (equations * (np.log(quotient(variances, variances[0], 1)) + ratios)).sum(axis=1)
        log_ratios = (equations * np.log(np.maximum(ratios, 1))).sum(axis=1)
        return costs, variance_gain(equations, ratios).sum(axis=1), log_ratios

    def plain_score(self, vector: Array) -> float:
        """Without penalties, if no cell may fail. `vector` may have a row for each cell."""
        costs, _, _ = self._likelihoods(vector)
        return float((costs @ self.unshared).min())

    def explanation(self, vector: Array, penalties: Array) -> Explanation:
        """At the best rho. Cells may fail only if enough others are left."""
        costs, gains, log_ratios = self._likelihoods(vector)
        gains[~self.is_enough(gains <= CELL_PENALTY, self.term_shares(vector))] = 0
        costs = costs - (gains - CELL_PENALTY).clip(0)
        if not self.are_bands:
            costs -= np.where(gains > CELL_PENALTY, log_ratios * (1 - FAILING_WEIGHT), 0)
        scores = costs @ self.unshared
        best = int(np.argmin(scores))
        support = vector[:-1] != 0
        return Explanation(support, vector, scores[best] + penalties @ support, gains[best])

    def heterogeneity(self, vector: Array) -> float:
        """By how many standard deviations any term's weight differs among the cells, by a score
        test. The variance is taken from the residual, so the noise need not be known."""
        gram, noise = self.stacked
        gradients = ((gram - noise) @ vector)[:, :-1]  # [cell, term]
        information = diagonals(gram)[:, :-1] + diagonals(np.abs(noise))[:, :-1]
        statistics = quotient(gradients**2, information).sum(axis=0)  # [term]
        statistics *= self.equations.sum(axis=0) @ self.unshared
        floor = MISFIT_FLOOR**2 * self.scale_weights @ self.energies.sum(axis=1)
        residual = np.abs(quadratic(gram, vector)).sum() + floor
        chi_squared = quotient(statistics.max(initial=0), residual)
        freedom = self.unshared @ self.has_rows
        return float((chi_squared - freedom) / np.sqrt(2 * freedom))


def best_weights(normal: NormalEquations, candidates: Candidates, start: Array) -> Array:
    """(w, -1) for the best terms, by a search from the support `start`."""
    support = (start | (candidates.roles == FORCED)) & (candidates.roles > BARRED)
    fit = normal.fit(counted_search(normal, normal.fit(support), candidates, support).best)
    return np.append(fit.scattered(fit.weights, support.size), -1)
