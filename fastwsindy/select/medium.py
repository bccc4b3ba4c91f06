"""Whether coefficients differ by place, and whether a change in time only imitates that.

As a wave crosses a medium, it meets other coefficients at other times, and a few coefficients that
change in time can fit that closely. So the two explanations are scored on the same cells of place.
One has a *course*: a column that is a term times the change that was found in it. The other has a
term whose weight is free in every cell, and pays `PIECE_PENALTY` for each independent cell.
"""

from typing import NamedTuple

import numpy as np

from ..calibrate.symmetry import CONTRAST
from ..noise.differences import SAME_NOISE
from ..regression.candidates import Candidates
from ..regression.criterion import CELL_PENALTY, PIECE_PENALTY, TERM_PENALTY
from ..regression.moments import quadratic
from ..regression.normal_equations import NormalEquations
from ..regression.shares import BLUR_SHARE, LEAST_CHANGE, PARTIAL_CORRECTION, UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.precision import COLLINEAR, RESOLUTION
from ..runtime.scaling import quotient
from ..terms.problem import BARRED
from .cells import CellMoments, best_weights
from .changes import FINALISTS

# What weights that differ by place must earn beside their pieces. Chance has given 22.
MEDIUM_PENALTY = 2 * CELL_PENALTY
# Up to so many weights may differ by place. A graded diffusion in 2D needs three.
MOST_MAPS = 3


class Medium(NamedTuple):
    terms: tuple[int, ...]  # whose weights differ by place
    support: Array  # [term]: those, and the constant ones beside them
    left: float  # the share of b that they leave beyond noise
    is_enough: bool  # whether that is far less than constants do
    is_plain: bool  # whether the first term alone leaves next to nothing
    refutes: bool  # whether there are courses, which do worse
    leads: list[Array]  # (w, -1), with those weights at their medians; and without them


class _Fit(NamedTuple):
    terms: tuple[int, ...]  # that are free in each cell
    support: Array  # [term]: the constant ones
    vectors: Array  # [cell, column]: (w, -1)
    score: float
    residual: float  # squared, with its noise


def _freed(cells: CellMoments, terms: list[int]) -> tuple[NormalEquations, Array]:
    """The sums once every column has lost its regression on these terms in each cell; and those
    slopes, [cell, one of the terms, column]. With S the slopes, a cell's matrix M becomes

        M - S^T M_t - M_t^T S + S^T M_tt S,    M_t its rows for the terms.
    """
    whole, (gram, noise) = cells.normal_equations(cells.rows[0] >= 0), cells.stacked
    squares = np.einsum("cjj->cj", gram)[:, terms]
    # Where a column is mostly noise, taking all of that off could leave nothing.
    ratios = quotient(squares, 2 * np.abs(np.einsum("cjj->cj", noise)[:, terms]), np.inf)
    correction = ratios.min(axis=1, initial=PARTIAL_CORRECTION)[:, None, None]
    rows, sizes = gram[:, terms] - correction * noise[:, terms], whole.norms[terms, None]
    system = rows[..., terms] / sizes / sizes.T + COLLINEAR * np.eye(len(terms))
    slopes = np.linalg.solve(system, rows / sizes) / sizes
    slopes[..., terms] = np.eye(len(terms))

    def regressed(matrices: Array, total: Array) -> Array:
        rows = matrices[:, terms]
        half = np.tensordot(slopes, rows - rows[..., terms] @ slopes / 2, ((0, 1), (0, 1)))
        return np.asarray(total - half - half.T)

    # What is left of a column that the terms span is round-off, and may be negative.
    left = regressed(gram, whole.gram) + np.diag(RESOLUTION * whole.norms**2)
    return NormalEquations(
        left, regressed(noise, whole.noise), whole.rows, whole.lhs_weights
    ), slopes


def _fit(cells: CellMoments, candidates: Candidates, start: Array, terms: tuple[int, ...]) -> _Fit:
    free, penalties = list(terms), candidates.penalties
    (normal, slopes), offered = _freed(cells, free), candidates.without(free)
    vector = best_weights(normal, offered, best_weights(normal, offered, start)[:-1] != 0)
    vectors, support = np.tile(vector, (len(slopes), 1)), vector[:-1] != 0
    vectors[:, free] = -slopes @ vector
    pieces = PIECE_PENALTY * cells.unshared @ (cells.rows[0] > 0)
    penalty = penalties @ support + (2 * penalties[free] + pieces).sum()
    residual = float(quadratic(cells.stacked[0], vectors).sum())
    return _Fit(terms, support, vectors, cells.plain_score(vectors) + penalty, residual)


def _likeliest(cells: CellMoments, fit: _Fit, usable: Array) -> list[int]:
    """The terms to free next: those whose weights differ the most among the cells, by a score
    test. Other terms may be imitating the first, so those that explain most of b alone come too."""
    (gram, noise), found = cells.stacked, list[int]()
    squares = np.einsum("cjj->cj", gram)[:, :-1]
    squares = squares + COLLINEAR * squares.mean(axis=0)
    for vectors in [fit.vectors, *([] if fit.terms else [np.eye(usable.size + 1)[-1]])]:
        pulls = (gram @ vectors[..., None] - noise @ vectors[..., None])[:, :-1, 0]
        gains = quotient(pulls**2, squares).sum(axis=0) * usable
        gains[list(fit.terms)] = 0
        found += [j for j in np.argsort(-gains)[:FINALISTS].tolist() if gains[j]]
    return found


def by_place(
    cells: CellMoments, candidates: Candidates, start: Array, courses: Array
) -> Medium | None:
    """`courses[term]` marks those among the terms. None unless weights that differ by place score
    better than constants, and than any of the courses."""
    everywhere, steady = np.ones(len(cells.unshared), bool), candidates.without(courses)
    best = first = constant = _fit(cells, steady, start, ())
    in_time = _fit(cells, candidates, start, ()) if courses.any() else constant
    usable = steady.roles > BARRED
    simplest = np.flatnonzero(usable & (candidates.complexity < 1)).tolist()
    for count in range(MOST_MAPS):
        tried = dict.fromkeys(_likeliest(cells, best, usable) + simplest * (not count))
        fits = (_fit(cells, steady, best.support, (*best.terms, term)) for term in tried)
        # Huge weights on columns of noise would excuse any residual, but leave more than constants.
        fits = (own for own in fits if own.residual < SAME_NOISE * constant.residual)
        if len((best := min([best, *fits], key=lambda own: own.score)).terms) == count:
            break
        first = first if count else best
    before, after = (cells.weights @ cells.excess(own.vectors).sum(1) for own in (constant, best))
    energy = cells.weights @ cells.energies.sum(axis=1)
    share = np.sqrt(quotient(max(before - max(after, 0), 0), energy))
    left, alone, most = (cells.left(own.vectors, everywhere) for own in (best, first, constant))
    gain = min(in_time.score, constant.score) - best.score
    refutes = bool(courses.any() and gain > TERM_PENALTY)
    is_clear = gain > MEDIUM_PENALTY and share > LEAST_CHANGE
    if not (is_clear or refutes):
        return None
    is_free = np.isin(np.arange(usable.size + 1), best.terms)
    lead = np.median(best.vectors[cells.rows[0] > 0], axis=0)
    is_enough = is_clear and left < max(most, share) / CONTRAST + BLUR_SHARE
    is_plain = alone < max(UNEXPLAINED, most / CONTRAST**2)
    support, leads = best.support | is_free[:-1], [lead, lead * ~is_free]
    return Medium(best.terms, support, left, is_enough, is_plain, refutes, leads)
