"""Rows in *cells* of place or of band, and one score for what an equation leaves in each.

In cell c and a window of any length, let R be the squared residual, E what noise gives it, and S
the squared norm of b. Where the equation holds, but for a share rho that is the same everywhere,

    variance = E + rho^2 (S + its mean over the cells) / 2.

The mean keeps a cell with no signal from being held to no error at all. With x = R / variance and n
independent equations, minus twice the logarithm of the likelihood is  n (log variance + x).  A cell
that is given a variance of its own gains

    n (x - 1 - log x),

and *fails* if that pays `CELL_PENALTY`. Of a failing place's n log x, only `FAILING_WEIGHT` is
charged: it matters far less how badly it fails than that the rest fit. An explanation's score is
the sum over cells and lengths of window, at the best rho, plus the penalties of its terms and of
its failing cells.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..regression.candidates import Candidates
from ..regression.criterion import CELL_EQUATIONS, CELL_PENALTY, variance_gain
from ..regression.moments import Moments, quadratic
from ..regression.normal_equations import NormalEquations
from ..regression.shares import (
    LEAST_CHANGE,
    MOST_CORRECTION,
    NEGLIGIBLE_SHARE,
    unexplained_share,
)
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import BARRED, FORCED
from ..weakform.regions import LEAST_AREA

# How large the misfit is in a place that fails counts only this much. In full, it would favour
# terms that imitate part of a source. Tuned.
FAILING_WEIGHT = 0.25
# So many shares of even misfit are tried, from `NEGLIGIBLE_SHARE` to 1: each 1.6 times the last.
SHARES_TRIED = 14
# They must also hold this share of the squares of the equation's terms. Nearly all of a plume's lie
# at its source.
LEAST_IN_PLACES = 0.05
# Small scales that are set aside may hold no more than this share of those squares.
LEAST_DESCRIBED = 0.2
# A band with under this share of those squares holds nothing.
LEAST_KEPT_BANDS = 1e-4

_SHARES = np.geomspace(NEGLIGIBLE_SHARE, 1, SHARES_TRIED)


def _share(part: Array, whole: Array) -> Array:
    """part / whole, but at most 1. Nothing is no share, even of nothing."""
    return np.asarray(quotient(part, np.maximum(part, whole)))


class Explanation(NamedTuple):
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

    equations: Array  # [scale, cell]: the independent ones among those rows
    unshared: (
        Array  # [cell]: the share of those that it does not have in common with its neighbours
    )
    reach: Array  # [cell]: its share of a misfit that is white noise
    are_bands: bool
    lhs_weights: Array  # [column]
    typical: Array  # [column]: weights that are about right, by which noise is weighed

    @cached_property
    def energies(self) -> Array:
        """[scale, cell]: S."""
        return quadratic(self.gram, self.lhs_weights)

    @cached_property
    def _sizes(self) -> Array:
        """[scale, cell]: what rho^2 multiplies."""
        return np.asarray((self.energies + self.reach * self.energies.sum(1, keepdims=True)) / 2)

    @cached_property
    def weights(self) -> Array:
        """[scale]: under these, an independent equation of any scale has a variance of 1."""
        variances = np.abs(quadratic(self.noise, self.typical))
        variances += LEAST_CHANGE**2 * self.energies
        return np.asarray(quotient(self.equations @ self.unshared, variances.sum(axis=1)))

    @cached_property
    def stacked(self) -> tuple[Array, Array]:
        """[cell, column, column]: A and N, of all scales together."""
        return np.tensordot(self.weights, self.gram, 1), np.tensordot(self.weights, self.noise, 1)

    def normal_equations(self, kept: Array) -> NormalEquations:
        gram, noise = (np.tensordot(kept * 1.0, part, 1) for part in self.stacked)
        return NormalEquations(
            gram,
            noise,
            float(self.equations.sum(axis=0) @ (self.unshared * kept)),
            self.lhs_weights,
        )

    def excess(self, vector: Array) -> Array:
        """[scale, cell]: R - E."""
        return np.asarray(quadratic(self.gram, vector) - quadratic(self.noise, vector))

    def misfits(self, vector: Array, kept: Array) -> tuple[Array, Array]:
        """[scale] each: the least and the greatest share of b that some cells may leave beyond
        noise. `vector` may have a row for each cell."""
        residual, noise = (part @ kept for part in self.squares(vector))
        equations = np.maximum(self.equations @ (self.unshared * kept), 1)
        chance = np.sqrt(2 / equations) * np.abs(noise)
        excess, energy = residual - noise, (self.energies @ kept).clip(0)
        least = np.minimum(unexplained_share(residual, noise, energy, equations), 1)
        signal = (energy - quadratic(self.noise, self.lhs_weights) @ kept).clip(0)
        return least, np.sqrt(_share(excess.clip(0) + chance, signal))

    def left(self, vector: Array, kept: Array) -> float:
        """The share that is surely left, in the window that shows the most."""
        return float(self.misfits(vector, kept)[0].max())

    def described(self, vector: Array) -> Array:
        """[cell]: its share of the terms' squares, without their noise. They may cancel in b.
        The band of the mean has none, since it says nothing of any derivative."""
        squares = np.einsum("cjj->cj", self.stacked[0] - self.stacked[1])
        found = (squares @ (vector + self.lhs_weights) ** 2).clip(0)
        found[0] *= not self.are_bands
        return np.asarray(quotient(found, found.sum()))

    def is_enough(self, kept: Array, shares: Array) -> Array:
        """[...]: whether the cells `kept[..., cell]` can stand for the record, by their `shares`.

        The test function weakens small scales, so little need be left above a stirring. But nearly
        any missing term is largest at the smallest scales, so those may hold only a small part.
        """
        if not self.are_bands:
            is_most = kept @ self.reach > LEAST_AREA[0]
            return np.asarray(is_most & (kept @ shares > LEAST_IN_PLACES))
        is_clear = kept & (shares > LEAST_KEPT_BANDS)
        is_finer = ~np.logical_or.accumulate(is_clear[..., ::-1], axis=-1)[..., ::-1]
        return np.asarray(is_finer @ shares < LEAST_DESCRIBED)

    def scores(self, vector: Array) -> tuple[Array, Array, Array]:
        """[rho, cell] each: the cost of these weights; the gain from a variance of its own; and
        n log x."""
        residual = quadratic(self.gram, vector).clip(0)
        noise = MOST_CORRECTION * np.abs(quadratic(self.noise, vector))
        variances = noise + _SHARES[:, None, None] ** 2 * self._sizes
        ratios = quotient(residual, variances)  # a cell with no rows has neither, and costs nothing
        equations = self.equations.clip(0, CELL_EQUATIONS)
        costs = (equations * (np.log(quotient(variances, variances[0], 1)) + ratios)).sum(axis=1)
        logs = (equations * np.log(np.maximum(ratios, 1))).sum(axis=1)
        return costs, variance_gain(equations, ratios).sum(axis=1), logs

    def plain_score(self, vector: Array) -> float:
        """Without penalties, if no cell may fail. `vector` may have a row for each cell."""
        return float((self.scores(vector)[0] @ self.unshared).min())

    def judged(self, vector: Array, penalties: Array) -> Explanation:
        """With the cells that fail, if enough are left."""
        (costs, gains, logs), support = self.scores(vector), vector[:-1] != 0
        gains *= self.is_enough(gains <= CELL_PENALTY, self.described(vector))[:, None]
        spared = (gains > CELL_PENALTY) * logs * (1 - FAILING_WEIGHT) * (not self.are_bands)
        scores = (costs - (gains - CELL_PENALTY).clip(0) - spared) @ self.unshared
        best = int(np.argmin(scores))
        return Explanation(support, vector, scores[best] + penalties @ support, gains[best])

    def local_surprise(self, vector: Array) -> float:
        """By how many standard deviations any term's weight differs among the cells, by a score
        test. The variance is the residual's own, so noise need not be known."""
        gram, noise = self.stacked
        sizes, cells = np.einsum("cjj->cj", gram)[:, :-1], self.unshared @ (self.rows[0] > 0)
        pulls = ((gram - noise) @ vector)[:, :-1]
        floor = LEAST_CHANGE**2 * self.weights @ self.energies.sum(axis=1)
        variance = np.abs(quadratic(gram, vector)).sum() + floor
        gains = quotient(pulls**2, sizes + np.einsum("cjj->cj", np.abs(noise))[:, :-1]).sum(axis=0)
        gains *= self.equations.sum(axis=0) @ self.unshared
        return float((quotient(gains.max(initial=0), variance) - cells) / np.sqrt(2 * cells))


def best_weights(normal: NormalEquations, candidates: Candidates, start: Array) -> Array:
    """(w, -1) for the best terms, from a `start` at them."""
    support = (start | (candidates.roles == FORCED)) & (candidates.roles > BARRED)
    fit = normal.fit(counted_search(normal, normal.fit(support), candidates, support).best)
    return np.append(fit.scattered(fit.weights, support.size), -1)
