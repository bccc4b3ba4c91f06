"""Picks the few dozen terms of a large library that are worth a choice.

A choice costs the cube of the library's size, and a screening only its size times the square of
the equation's. It is stepwise least squares on M = A - c N, for columns of unit length. With S the
terms so far, and ' for what is left of a column once they are regressed out,

    putting term j in gains  (G_j'^T b')^2 / |G_j'|^2,

which is the score test of j against the residual. Every term that is in at some size is kept, and
so are those that come nearest to getting in, or that could stand in for another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import constants
from ..runtime.arrays import Array
from ..runtime.scaling import norms_from
from ..terms.problem import BARRED, FORCED
from .candidates import Candidates


class Moves(NamedTuple):
    """From one support, in shares of |b|^2."""

    left: float  # the squared residual
    gains: Array  # [term]: from putting it in
    swaps: Array  # [place in the support, term]: from putting it in that place
    spanned: Array  # [term]: whether the support can say the same


class Path(NamedTuple):
    supports: list[list[int]]  # each has one term more than the last
    lefts: Array  # their squared residuals

    def scores(self, equations: float, prices: Array) -> Array:
        """[support], as in least squares on so many equations, with an unknown variance."""
        costs = [prices[support].sum() for support in self.supports]
        return np.asarray(equations * np.log(self.lefts + constants.RESOLUTION) + costs)


class Total(NamedTuple):
    """Some rows' Gram matrix, on the library's terms and then every b. All equations share it."""

    system: Array  # M
    noise: Array  # [column]: the diagonal of N, in the same units
    equations: float  # that are independent

    @classmethod
    def of(cls, gram: Array, noise: Array, equations: float) -> "Total":
        norms = norms_from(np.diag(gram))
        system = (gram - constants.PARTIAL_CORRECTION * noise) / norms / norms[:, None]
        return cls(system, np.abs(np.diag(noise)) / norms**2, equations)


class Stepwise:
    """For the left-hand side in column `b`, among the terms that are `usable`."""

    def __init__(self, total: Total, b: int, usable: Array) -> None:
        self._system, self._b, self._usable = total.system, b, usable
        self._sizes = np.diag(total.system)[: usable.size]
        # Of a column that is mostly noise, the correction may leave next to nothing by chance.
        self._floors = (1 - constants.PARTIAL_CORRECTION) / 2 * total.noise[: usable.size]
        self._floors += constants.RESOLUTION

    def moves(self, support: list[int]) -> Moves:
        rows, b, terms = self._system[support], self._b, slice(self._usable.size)
        inverse = np.linalg.inv(rows[:, support] + constants.COLLINEAR * np.eye(len(support)))
        slopes = inverse @ rows  # [place, column]: each column's regression on the support
        sizes = self._sizes - (rows * slopes).sum(axis=0)[terms]
        pulls = self._system[b] - rows[:, b] @ slopes
        is_open = self._usable.copy()
        is_open[support] = False
        gains = is_open * pulls[terms] ** 2 / np.maximum(sizes, self._floors)

        # Taking a term out gives each column back its slope on it, times what is that term's own.
        own = 1 / np.maximum(np.diag(inverse), constants.RESOLUTION)[:, None]
        ours, theirs = slopes[:, b, None], slopes[:, terms]
        regained = (pulls[terms] + theirs * ours * own) ** 2
        regained /= np.maximum(sizes + theirs**2 * own, self._floors)
        swaps = np.where(is_open, regained - ours**2 * own, -np.inf)
        spanned = is_open & (np.abs(sizes) < (constants.NEGLIGIBLE_SHARE / 2) ** 2)
        return Moves(float(pulls[b]), gains, swaps, spanned)

    def path(self, forced: list[int], steps: int, prices: Array) -> Path:
        """A good support of each size: a term is added, and then swaps are made while they help.

        Of two terms that gain alike, the one with the lower price is added.
        """
        moves = self.moves(forced)
        found, lefts = [forced], [moves.left]
        while len(found) <= steps and moves.gains.max() > constants.ROUND_OFF:
            support = [*found[-1], int(np.argmax(moves.gains / prices))]
            moves = self.moves(support)
            for _ in range(constants.MOST_ROUNDS):
                swaps = moves.swaps[len(forced) :]
                place, term = np.unravel_index(np.argmax(swaps), swaps.shape)
                if not swaps[place, term] > constants.LEAST_CHANGE * abs(moves.left):
                    break
                support[len(forced) + place] = int(term)
                moves = self.moves(support)
            found.append(support)
            lefts.append(moves.left)
        return Path(found, np.abs(lefts))


def _best(values: Array, count: int) -> list[int]:
    return [j for j in np.argsort(-values)[:count].tolist() if values[j] > 0]


def screened(
    wholes: Sequence[Total], parts: Sequence[Total], b: int, candidates: Candidates, needed: Array
) -> tuple[Array, Array]:
    """[term] each: those to choose from, which include the `needed` ones; and those that could have
    been, since they are allowed and hold more than round-off.

    `wholes` are the whole record in windows of some lengths, and `parts` are stretches of it, in
    which a term may act that the whole hides.
    """
    roles, prices = candidates.roles, candidates.prices
    usable = (roles > BARRED) & (wholes[0].noise[: roles.size] * constants.LIVE_SHARE < 1)
    usable &= np.diag(wholes[0].system)[: roles.size] != 0
    forced = np.flatnonzero(usable & (roles == FORCED)).tolist()
    kept, spare = needed | (roles == FORCED), list[list[int]]()
    for total in wholes:
        stepwise = Stepwise(total, b, usable)
        path = stepwise.path(forced, constants.MOST_TERMS, prices)
        size = int(np.argmin(path.scores(min(total.equations, constants.MISFIT_EQUATIONS), prices)))
        moves = stepwise.moves(likely := path.supports[size])
        kept[[j for support in path.supports[: size + 2] for j in support]] = True
        kept |= candidates.refines[:, likely].any(axis=1) & candidates.linear & usable
        kept[_best(moves.spanned / prices, len(likely))] = True
        spare += [path.supports[-1], _best(moves.gains / prices, constants.SCREENED)]
        spare.append(np.argmax(moves.swaps, axis=1).tolist())
    for total in parts:
        spare.append(_best(Stepwise(total, b, usable).moves(likely).gains / prices, 4))
        kept[spare[-1][:1]] = True
    # The lists of further terms take turns, each with its best first.
    for j in (own[i] for i in range(constants.SCREENED) for own in spare if i < len(own)):
        kept[j] |= kept.sum() < constants.SCREENED and usable[j]
    return kept, usable
