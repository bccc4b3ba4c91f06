"""Rows in *cells* of place or of band, and one score for what an equation leaves in each.

In cell c and a window of any length, let R be the squared residual, E what noise gives it, and S
the squared norm of b. Where the equation holds, but for a share rho that is the same everywhere,

    variance = E + rho^2 (S + its mean over the cells) / 2.

The mean keeps a cell with no signal from being held to no error at all. With x = R / variance and n
independent equations, minus twice the logarithm of the likelihood is  n (log variance + x).  A cell
that is given a variance of its own gains

    n (x - 1 - log x),

and *fails* if that pays `CELL_PRICE`. Of a failing place's n log x, only `FAILING_WEIGHT` is
charged: it matters far less how badly it fails than that the rest fit. An explanation's score is
the sum over cells and lengths of window, at the best rho, plus the prices of its terms and of its
failing cells.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import constants
from ..regression.candidates import Candidates
from ..regression.moments import quadratic
from ..regression.normal_equations import NormalEquations
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.problem import BARRED, FORCED

_SHARES = np.geomspace(constants.NEGLIGIBLE_SHARE, 1, constants.SHARES_TRIED)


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
        return np.asarray(self.gains > constants.CELL_PRICE)


@dataclass(frozen=True)
class CellMoments:
    """For one equation. Its columns are the terms and then b, as in `evidence.Sums`."""

    gram: Array  # [scale, cell, column, column]
    noise: Array  # the same
    rows: Array  # [scale, cell]
    equations: Array  # [scale, cell]: the independent ones among those rows
    own: Array  # [cell]: the share of those that it does not have in common with its neighbours
    reach: Array  # [cell]: its share of a misfit that is white noise
    are_bands: bool
    whole: Array  # [column]
    typical: Array  # [column]: weights that are about right, by which noise is weighed

    @cached_property
    def energies(self) -> Array:
        """[scale, cell]: S."""
        return quadratic(self.gram, self.whole)

    @cached_property
    def _sizes(self) -> Array:
        """[scale, cell]: what rho^2 multiplies."""
        return np.asarray((self.energies + self.reach * self.energies.sum(1, keepdims=True)) / 2)

    @cached_property
    def weights(self) -> Array:
        """[scale]: under these, an independent equation of any scale has a variance of 1."""
        variances = np.abs(quadratic(self.noise, self.typical))
        variances += constants.LEAST_CHANGE**2 * self.energies
        return np.asarray(quotient(self.equations @ self.own, variances.sum(axis=1)))

    @cached_property
    def stacked(self) -> tuple[Array, Array]:
        """[cell, column, column]: A and N, of all scales together."""
        return np.tensordot(self.weights, self.gram, 1), np.tensordot(self.weights, self.noise, 1)

    def pool(self, kept: Array) -> NormalEquations:
        gram, noise = (np.tensordot(kept * 1.0, part, 1) for part in self.stacked)
        return NormalEquations(
            gram, noise, float(self.equations.sum(axis=0) @ (self.own * kept)), self.whole
        )

    def excess(self, vector: Array) -> Array:
        """[scale, cell]: R - E."""
        return np.asarray(quadratic(self.gram, vector) - quadratic(self.noise, vector))

    def misfits(self, vector: Array, kept: Array) -> tuple[Array, Array]:
        """[scale] each: the least and the greatest share of b that some cells may leave beyond
        noise. `vector` may have a row for each cell."""
        residual, noise = (quadratic(part, vector) @ kept for part in (self.gram, self.noise))
        equations = np.maximum(self.equations @ (self.own * kept), 1)
        chance = np.sqrt(2 / equations) * np.abs(noise)
        margin = constants.ZERO_WITHIN * (constants.NOISE_ERROR * np.abs(noise) + chance)
        excess, energy = residual - noise, (self.energies @ kept).clip(0)
        least, most = (excess - margin).clip(0), excess.clip(0) + chance
        signal = (energy - quadratic(self.noise, self.whole) @ kept).clip(0)
        return np.sqrt(_share(least, energy)), np.sqrt(_share(most, signal))

    def left(self, vector: Array, kept: Array) -> float:
        """The share that is surely left, in the window that shows the most."""
        return float(self.misfits(vector, kept)[0].max())

    def described(self, vector: Array) -> Array:
        """[cell]: its share of the terms' squares, without their noise. They may cancel in b.
        The band of the mean has none, since it says nothing of any derivative."""
        squares = np.einsum("cjj->cj", self.stacked[0] - self.stacked[1])
        found = (squares @ (vector + self.whole) ** 2).clip(0)
        found[0] *= not self.are_bands
        return np.asarray(quotient(found, found.sum()))

    def is_enough(self, kept: Array, shares: Array) -> Array:
        """[...]: whether the cells `kept[..., cell]` can stand for the record, by their `shares`.

        The test function weakens small scales, so little need be left above a stirring. But nearly
        any missing term is largest at the smallest scales, so those may hold only a small part.
        """
        if not self.are_bands:
            is_most = kept @ self.reach > constants.LEAST_AREA[0]
            return np.asarray(is_most & (kept @ shares > constants.LEAST_IN_PLACES))
        is_clear = kept & (shares > constants.LEAST_KEPT_BANDS)
        is_finer = ~np.logical_or.accumulate(is_clear[..., ::-1], axis=-1)[..., ::-1]
        return np.asarray(is_finer @ shares < constants.LEAST_DESCRIBED)

    def scores(self, vector: Array) -> tuple[Array, Array, Array]:
        """[rho, cell] each: the cost of these weights; the gain from a variance of its own; and
        n log x."""
        residual = quadratic(self.gram, vector).clip(0)
        noise = constants.MOST_CORRECTION * np.abs(quadratic(self.noise, vector))
        variances = noise + _SHARES[:, None, None] ** 2 * self._sizes
        ratios = quotient(residual, variances)  # a cell with no rows has neither, and costs nothing
        equations = self.equations.clip(0, constants.CELL_EQUATIONS)
        costs = (equations * (np.log(quotient(variances, variances[0], 1)) + ratios)).sum(axis=1)
        ratios = np.maximum(ratios, 1)
        logs = (equations * np.log(ratios)).sum(axis=1)
        return costs, (equations * (ratios - 1)).sum(axis=1) - logs, logs

    def plain_score(self, vector: Array) -> float:
        """Without prices, if no cell may fail. `vector` may have a row for each cell."""
        return float((self.scores(vector)[0] @ self.own).min())

    def judged(self, vector: Array, prices: Array) -> Explanation:
        """With the cells that fail, if enough are left."""
        (costs, gains, logs), support = self.scores(vector), vector[:-1] != 0
        gains *= self.is_enough(gains <= constants.CELL_PRICE, self.described(vector))[:, None]
        spared = (
            (gains > constants.CELL_PRICE)
            * logs
            * (1 - constants.FAILING_WEIGHT)
            * (not self.are_bands)
        )
        scores = (costs - (gains - constants.CELL_PRICE).clip(0) - spared) @ self.own
        best = int(np.argmin(scores))
        return Explanation(support, vector, scores[best] + prices @ support, gains[best])

    def local_surprise(self, vector: Array) -> float:
        """By how many standard deviations any term's weight differs among the cells, by a score
        test. The variance is the residual's own, so noise need not be known."""
        gram, noise = self.stacked
        sizes, cells = np.einsum("cjj->cj", gram)[:, :-1], self.own @ (self.rows[0] > 0)
        pulls = ((gram - noise) @ vector)[:, :-1]
        floor = constants.LEAST_CHANGE**2 * self.weights @ self.energies.sum(axis=1)
        variance = np.abs(quadratic(gram, vector)).sum() + floor
        gains = quotient(pulls**2, sizes + np.einsum("cjj->cj", np.abs(noise))[:, :-1]).sum(axis=0)
        gains *= self.equations.sum(axis=0) @ self.own
        return float((quotient(gains.max(initial=0), variance) - cells) / np.sqrt(2 * cells))


def best_weights(pool: NormalEquations, candidates: Candidates, start: Array) -> Array:
    """(w, -1) for the best terms, from a `start` at them."""
    support = (start | (candidates.roles == FORCED)) & (candidates.roles > BARRED)
    fit = pool.fit(counted_search(pool, pool.fit(support), candidates, support).best)
    return np.append(fit.spread(fit.weights, support.size), -1)
