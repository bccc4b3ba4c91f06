"""Whether coefficients differ by place, and whether a change in time only imitates that.

As a wave crosses a medium, it meets other coefficients at other times, and a few coefficients that
change in time can fit that closely. So the two explanations are scored on the same cells of place,
as in `cells`. One has a *course*: a column that is a term times the change that was found in it.
The other has *local* terms, whose weights are free in every cell c,

    b_c = G_c w + (the local columns of G_c) w_c,

and pays `PIECE_PENALTY` for each local term in each independent cell. Local terms are added one at
a time. Their weights are eliminated from the normal equations, as in Frisch and Waugh (1933),
"Partial time regressions as compared with individual trends".
"""

from typing import NamedTuple

import numpy as np

from ..regression.candidates import Candidates
from ..regression.criterion import CELL_PENALTY, PIECE_PENALTY, TERM_PENALTY
from ..regression.moments import quadratic
from ..regression.normal_equations import NormalEquations
from ..regression.shares import LEAST_CHANGE, PARTIAL_CORRECTION, UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.precision import COLLINEAR, RESOLUTION
from ..runtime.scaling import quotient
from ..terms.problem import BARRED
from .cells import CellMoments, best_weights, diagonals

# What weights that differ by place must earn beside their pieces. Chance has given 22.
MEDIUM_PENALTY = 2 * CELL_PENALTY
# Up to so many weights may differ by place. A graded diffusion in 2D needs three.
MOST_MAPS = 3
# So many of the terms that a score test ranks first get a full search, which is slow.
TERMS_TRIED = 3
# A medium may leave at most so many times the squared residual of constants, noise included. Huge
# weights on columns of noise would excuse any residual, but they leave more than constants do.
MOST_RESIDUAL_RATIO = 1.25
# A medium explains a misfit if it leaves so many times less than constants do.
MEDIUM_CONTRAST = 3.0
# It may leave this share of b besides, since its weights are constant within each cell.
WITHIN_CELLS = 0.005


class Medium(NamedTuple):
    terms: tuple[int, ...]  # whose weights differ by place
    support: Array  # [term]: those, and the constant ones beside them
    unexplained: float  # the share of b that they leave beyond noise
    explains_misfit: bool  # whether that is far less than constants leave
    needs_one_term: bool  # whether the first of the `terms` alone leaves next to nothing
    refutes_change: bool  # whether there are courses, and they do worse
    starts: list[Array]  # (w, -1), with the local weights at their medians; and without them


class _LocalFit(NamedTuple):
    terms: tuple[int, ...]  # the local ones
    support: Array  # [term]: the constant ones
    vectors: Array  # [cell, column]: (w, -1)
    score: float
    residual: float  # squared, with its noise


def _eliminated(cells: CellMoments, terms: list[int]) -> tuple[NormalEquations, Array]:
    """The sums once every column has lost its regression on these terms in each cell; and those
    slopes, [cell, one of the terms, column]. With S the slopes, a cell's matrix M becomes

        M - S^T M_t - M_t^T S + S^T M_tt S,    M_t its rows for the terms.
    """
    whole = cells.normal_equations(cells.everywhere)
    gram, noise = cells.stacked
    # Where a column is mostly noise, taking all of that off could leave nothing.
    ratios = quotient(diagonals(gram)[:, terms], 2 * np.abs(diagonals(noise)[:, terms]), np.inf)
    correction = ratios.min(axis=1, initial=PARTIAL_CORRECTION)[:, None, None]
    corrected = gram[:, terms] - correction * noise[:, terms]
    norms = whole.norms[terms, None]
    system = corrected[..., terms] / norms / norms.T + COLLINEAR * np.eye(len(terms))
    slopes = np.linalg.solve(system, corrected / norms) / norms
    slopes[..., terms] = np.eye(len(terms))

    def reduced(matrices: Array, total: Array) -> Array:
        rows = matrices[:, terms]
        half = np.tensordot(slopes, rows - rows[..., terms] @ slopes / 2, ((0, 1), (0, 1)))
        return np.asarray(total - half - half.T)

    # What is left of a column that the terms span is round-off, and may be negative.
    reduced_gram = reduced(gram, whole.gram) + np.diag(RESOLUTION * whole.norms**2)
    reduced_noise = reduced(noise, whole.noise)
    return NormalEquations(reduced_gram, reduced_noise, whole.rows, whole.lhs_weights), slopes


def _local_fit(
    cells: CellMoments, candidates: Candidates, start: Array, terms: tuple[int, ...]
) -> _LocalFit:
    """With these local `terms`, and the best constant ones by two searches from `start`."""
    local, penalties = list(terms), candidates.penalties
    normal, slopes = _eliminated(cells, local)
    others = candidates.without(local)
    first = best_weights(normal, others, start)
    vector = best_weights(normal, others, first[:-1] != 0)
    support = vector[:-1] != 0
    vectors = np.tile(vector, (len(slopes), 1))
    vectors[:, local] = -slopes @ vector
    pieces = PIECE_PENALTY * cells.unshared @ cells.has_rows
    penalty = penalties @ support + (2 * penalties[local] + pieces).sum()
    residual = float(quadratic(cells.stacked[0], vectors).sum())
    return _LocalFit(terms, support, vectors, cells.plain_score(vectors) + penalty, residual)


def _ranked(cells: CellMoments, vectors: Array, eligible: Array) -> list[int]:
    """The few `eligible` terms whose local weights would take the most off the residual of
    `vectors[..., column]`, by a score test."""
    gram, noise = cells.stacked
    information = diagonals(gram)[:, :-1]
    information = information + COLLINEAR * information.mean(axis=0)
    gradients = (gram @ vectors[..., None] - noise @ vectors[..., None])[:, :-1, 0]
    gains = quotient(gradients**2, information).sum(axis=0) * eligible
    return [term for term in np.argsort(-gains)[:TERMS_TRIED].tolist() if gains[term]]


def _terms_to_try(cells: CellMoments, candidates: Candidates, fit: _LocalFit) -> list[int]:
    """As the next local term. Constant terms may be imitating the first, which hides it from the
    score test. So the simplest terms are then tried too, and those that explain most of b alone."""
    eligible = candidates.roles > BARRED
    eligible[list(fit.terms)] = False
    terms = _ranked(cells, fit.vectors, eligible)
    if not fit.terms:
        only_b = np.eye(eligible.size + 1)[-1]
        terms += _ranked(cells, only_b, eligible)
        terms += np.flatnonzero(eligible & (candidates.complexity < 1)).tolist()
    return list(dict.fromkeys(terms))


def _forward_selection(
    cells: CellMoments, candidates: Candidates, constant: _LocalFit
) -> list[_LocalFit]:
    """The best fits with no local term, one, two and so on, for as long as the score improves."""
    path = [constant]
    for _ in range(MOST_MAPS):
        best = last = path[-1]
        for term in _terms_to_try(cells, candidates, last):
            fit = _local_fit(cells, candidates, last.support, (*last.terms, term))
            if fit.score < best.score and fit.residual < MOST_RESIDUAL_RATIO * constant.residual:
                best = fit
        if best is last:
            break
        path.append(best)
    return path


def _explained_share(cells: CellMoments, constant: _LocalFit, local: _LocalFit) -> float:
    """The share of b that is explained only because weights differ by place."""
    weights = cells.scale_weights
    before, after = (weights @ cells.excess(fit.vectors).sum(axis=1) for fit in (constant, local))
    energy = weights @ cells.energies.sum(axis=1)
    return float(np.sqrt(quotient(max(before - max(after, 0), 0), energy)))


def best_medium(
    cells: CellMoments, candidates: Candidates, start: Array, courses: Array
) -> Medium | None:
    """None unless weights that differ by place score better than constants, and than any courses.

    `start[term]` is a support to search from, and `courses[term]` marks those among the terms.
    """
    steady = candidates.without(courses)
    constant = _local_fit(cells, steady, start, ())
    in_time = _local_fit(cells, candidates, start, ()) if courses.any() else constant
    path = _forward_selection(cells, steady, constant)
    if len(path) == 1:
        return None
    first, best = path[1], path[-1]

    gain = min(in_time.score, constant.score) - best.score
    explained = _explained_share(cells, constant, best)
    refutes_change = bool(courses.any() and gain > TERM_PENALTY)
    is_clear = gain > MEDIUM_PENALTY and explained > LEAST_CHANGE
    if not (is_clear or refutes_change):
        return None

    left_by_best, left_by_first, left_by_constants = (
        cells.unexplained(fit.vectors, cells.everywhere) for fit in (best, first, constant)
    )
    allowed = max(left_by_constants, explained) / MEDIUM_CONTRAST + WITHIN_CELLS
    is_local = np.isin(np.arange(start.size + 1), best.terms)
    medians = np.median(best.vectors[cells.has_rows], axis=0)
    return Medium(
        terms=best.terms,
        support=best.support | is_local[:-1],
        unexplained=left_by_best,
        explains_misfit=is_clear and left_by_best < allowed,
        needs_one_term=left_by_first < max(UNEXPLAINED, left_by_constants / MEDIUM_CONTRAST**2),
        refutes_change=refutes_change,
        starts=[medians, medians * ~is_local],
    )
