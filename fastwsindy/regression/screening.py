"""Picks the few dozen terms of a large library that are worth a choice.

A choice costs the cube of the library's size, and a screening only its size times the square of
the equation's. It is forward selection on M = A - c N, for columns of unit length. With S the
terms so far, and ' for what is left of a column once they are regressed out,

    putting term j in gains  (G_j'^T b')^2 / |G_j'|^2,

which is the score test of j against the residual. After each addition, any term of the library
may replace one of S: without that, an early stand-in can hide a true term for good. The terms so
found are kept for `subsets.best_subsets`, which would be too slow on them all. So are those that
come nearest to getting in, or that could stand in for another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import COLLINEAR, RESOLUTION, ROUND_OFF
from ..runtime.scaling import norms_from
from ..terms.problem import BARRED, FORCED
from .candidates import Candidates
from .criterion import LIVE_SHARE, MISFIT_EQUATIONS, MOST_TERMS, penalised_criterion
from .moments import Moments
from .shares import PARTIAL_CORRECTION

# A library of more than `weakform.budget.UNSCREENED` terms is screened down to about so many: three
# times as many as an equation may have.
SCREENED = 40
# After each addition, up to so many swaps are made, while one takes this share off the residual.
_MOST_SWAPS = 3
_LEAST_SWAP_GAIN = 0.01
# A support spans a column if it leaves less than this share of the column's norm.
_SPANNED_SHARE = 1e-3
# Each stretch of the record puts forward so many terms. The best of them is always kept.
_TERMS_FROM_A_PART = 4


class Moves(NamedTuple):
    """From one support, in shares of |b|^2."""

    residual: float  # the squared residual
    gains: Array  # [term]: from putting it in
    swaps: Array  # [place in the support, term]: from putting it in that place
    spanned: Array  # [term]: whether the support can say the same


class Path(NamedTuple):
    """A good support of each size."""

    supports: list[list[int]]  # by size
    residuals: Array  # squared, by size

    def scores(self, equations: float, penalties: Array) -> Array:
        """[support], as in least squares on so many equations, with an unknown variance."""
        costs = [penalties[support].sum() for support in self.supports]
        return np.asarray(penalised_criterion(equations, self.residuals + RESOLUTION, costs))


@dataclass(frozen=True, eq=False)
class Total(Moments):
    """One cell, on the library's terms and then every b, with its effective `rows`."""

    @cached_property
    def system(self) -> Array:
        """[column, column]: M = A - c N, for columns of unit length."""
        norms = norms_from(np.diag(self.gram))
        return np.asarray((self.gram - PARTIAL_CORRECTION * self.noise) / norms / norms[:, None])

    @cached_property
    def noise_shares(self) -> Array:
        """[column]: the diagonal of N, in the units of M."""
        return np.asarray(np.abs(np.diag(self.noise)) / norms_from(np.diag(self.gram)) ** 2)


class ForwardSelection:
    """For the left-hand side in column `b`, among the terms that are `usable`."""

    def __init__(self, total: Total, b: int, usable: Array) -> None:
        self._system, self._b, self._usable = total.system, b, usable
        self._sizes = np.diag(total.system)[: usable.size]
        # Of a column that is mostly noise, the correction may leave next to nothing by chance.
        self._floors = (1 - PARTIAL_CORRECTION) / 2 * total.noise_shares[: usable.size]
        self._floors += RESOLUTION

    def moves(self, support: list[int]) -> Moves:
        """What each addition to the support, and each swap, would gain."""
        b, terms = self._b, slice(self._usable.size)
        rows = self._system[support]
        # Where a column holds only round-off, its noise makes M huge, which would drown the ridge.
        norms = np.sqrt(np.maximum(np.abs(self._sizes[support]), 1))
        outer = np.outer(norms, norms)
        inverse = np.linalg.inv(rows[:, support] / outer + COLLINEAR * np.eye(len(support))) / outer
        slopes = inverse @ rows  # [place, column]: each column's regression on the support
        sizes = self._sizes - (rows * slopes).sum(axis=0)[terms]  # |G_j'|^2
        scores = self._system[b] - rows[:, b] @ slopes  # G_j'^T b'
        is_open = self._usable.copy()
        is_open[support] = False
        gains = is_open * scores[terms] ** 2 / np.maximum(sizes, self._floors)

        # Taking a term out gives each column back its slope on that term, times the part of the
        # term that the rest of the support does not span. `unique` is that part's squared norm.
        unique = 1 / np.maximum(np.diag(inverse), RESOLUTION)[:, None]
        b_slopes, term_slopes = slopes[:, b, None], slopes[:, terms]
        regained = (scores[terms] + term_slopes * b_slopes * unique) ** 2
        regained /= np.maximum(sizes + term_slopes**2 * unique, self._floors)
        swaps = np.where(is_open, regained - b_slopes**2 * unique, -np.inf)
        spanned = is_open & (np.abs(sizes) < _SPANNED_SHARE**2)
        return Moves(float(scores[b]), gains, swaps, spanned)

    def path(self, forced: list[int], steps: int, penalties: Array) -> Path:
        """A good support of each size, with up to so many terms beside the `forced` ones. A term is
        added, the cheaper of two that gain alike, and then swaps are made while they help."""
        moves = self.moves(forced)
        supports, residuals = [forced], [moves.residual]
        while len(supports) <= steps and moves.gains.max() > ROUND_OFF:
            support = [*supports[-1], int(np.argmax(moves.gains / penalties))]
            moves = self.moves(support)
            for _ in range(_MOST_SWAPS):
                swaps = moves.swaps[len(forced) :]
                place, term = np.unravel_index(np.argmax(swaps), swaps.shape)
                if not swaps[place, term] > _LEAST_SWAP_GAIN * abs(moves.residual):
                    break
                support[len(forced) + place] = int(term)
                moves = self.moves(support)
            supports.append(support)
            residuals.append(moves.residual)
        return Path(supports, np.abs(residuals))


def _best(values: Array, count: int) -> list[int]:
    """The indices of up to so many positive values, the largest first."""
    return [j for j in np.argsort(-values)[:count].tolist() if values[j] > 0]


def screened(
    wholes: Sequence[Total], parts: Sequence[Total], b: int, candidates: Candidates, needed: Array
) -> tuple[Array, Array]:
    """[term] each: those to choose from, which include the `needed` ones; and those that could have
    been, since they are allowed and hold more than round-off.

    `wholes` are the whole record in windows of some lengths, and `parts` are stretches of it, in
    which a term may act that the whole hides.
    """
    roles, penalties = candidates.roles, candidates.penalties
    usable = (roles > BARRED) & (wholes[0].noise_shares[: roles.size] * LIVE_SHARE < 1)
    usable &= np.diag(wholes[0].system)[: roles.size] != 0
    forced = np.flatnonzero(usable & (roles == FORCED)).tolist()
    kept = needed | (roles == FORCED)
    spare: list[list[int]] = []  # rankings of further terms, to fill what room is left
    for total in wholes:
        stepwise = ForwardSelection(total, b, usable)
        path = stepwise.path(forced, MOST_TERMS, penalties)
        size = int(np.argmin(path.scores(min(total.rows, MISFIT_EQUATIONS), penalties)))
        likely = path.supports[size]
        moves = stepwise.moves(likely)
        kept[[j for support in path.supports[: size + 2] for j in support]] = True
        kept |= candidates.refines[:, likely].any(axis=1) & candidates.linear & usable
        kept[_best(moves.spanned / penalties, len(likely))] = True
        spare += [path.supports[-1], _best(moves.gains / penalties, SCREENED)]
        spare.append(np.argmax(moves.swaps, axis=1).tolist())
    for total in parts:
        gains = ForwardSelection(total, b, usable).moves(likely).gains
        ranking = _best(gains / penalties, _TERMS_FROM_A_PART)
        kept[ranking[:1]] = True
        spare.append(ranking)
    # The rankings take turns, each with its best first.
    in_turn = (ranking[i] for i in range(SCREENED) for ranking in spare if i < len(ranking))
    for j in in_turn:
        if usable[j] and kept.sum() < SCREENED:
            kept[j] = True
    return kept, usable
