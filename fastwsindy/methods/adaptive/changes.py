"""Which coefficients change.

A changing coefficient is piecewise linear in time, on a few or many pieces that all changing terms
share. Pieces span equal numbers of blocks, and blocks are short where the equation changes, so a
jump gets short pieces. Each changing term pays for itself once more, and for each piece.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import BARRED
from ..pool import Pool
from . import constants
from .evidence import Sums
from .score import counted_search, eliminate
from .trial import Change, Trial, quadratic

_LARGEST_SET = 4  # of the shortlist's terms, that is tried in every combination
_MOST_PIECES_FOR_ALL = 8  # with more pieces, only the terms already found to change are tried


def hats(sums: Sums, pieces: int) -> Array:
    """[block, piece]: piecewise linear shapes, which with a constant span all on these pieces.

    Knots are a third of a window apart at least: a window blurs anything finer.
    """
    centres = (sums.edges[1:] + sums.edges[:-1]) / 2
    filled = centres[sums.rows > 0]
    knots = [filled[-1]]
    for knot in filled[np.linspace(filled.size - 1, 0, pieces + 1).round().astype(int)]:
        if knots[-1] - knot >= sums.length / 3:
            knots.append(knot)
    knots[-1] = filled[0] if len(knots) > 1 else knots[-1]
    shapes = [np.interp(centres, knots[::-1], row) for row in np.eye(len(knots))[1:]]
    return np.reshape(shapes, (-1, len(centres))).T


def residual_scores(trial: Trial) -> Array:
    """[block, term]: each column's product with the residual, without the mean that noise adds."""
    sums, fit = trial.sums, trial.fit
    vectors = trial.by_block(fit.columns, fit.weights)[..., None]
    scores = fit.correction * np.matmul(sums.noise, vectors) - np.matmul(sums.gram, vectors)
    return np.asarray(scores[:, :-1, 0])


def _surprises(trial: Trial) -> Array:
    """[term]: the largest chi-squared, by counting, that a term has over any of the pieces."""
    sums, shapes = trial.sums, hats(trial.sums, 2 * _MOST_PIECES_FOR_ALL)
    sizes = (shapes**2).T @ np.einsum("bjj->bj", sums.gram)[:, :-1]
    gains = (shapes.T @ residual_scores(trial)) ** 2 / (sizes + 1e-300)
    variance = trial.fit.noise / trial.pool.dof + (constants.SOLVER_SHARE / 4) ** 2 * (
        (shapes**2).T @ sums.gram[:, -1, -1] / constants.ALARM + 1e-300
    )
    return np.asarray((gains / variance[:, None]).max(axis=0, initial=0) * (trial.roles > BARRED))


def _shortlist(trial: Trial, surprises: Array) -> tuple[int, ...]:
    """The terms that come earliest in the best equations of each third of the record.

    The whole record's will not do: constant terms can imitate a change, and crowd out its term.
    """
    sums, searches = trial.sums, [trial.search]
    for part in np.array_split(np.flatnonzero(sums.rows), 3):
        if part.size:
            inside = np.isin(np.arange(len(sums.rows)), part)
            pool = Pool(sums.gram[part].sum(0), sums.noise[part].sum(0), sums.equations(inside))
            fit = pool.fit(trial.support)
            searches.append(counted_search(pool, fit, trial.candidates, trial.support))
    votes = np.sum(
        [search.supports[: constants.SHORTLIST - 1] for search in searches], (0, 1), float
    )
    votes[np.argsort(-surprises)[:2]] = np.inf
    votes[trial.roles == BARRED] = 0
    return tuple(
        j for j in np.argsort(-votes, kind="stable")[: constants.SHORTLIST].tolist() if votes[j]
    )


def _promising_sets(trial: Trial, form: Array, constant: Array) -> list[tuple[int, ...]]:
    """The few sets of changing terms that score best beside these constants, if any gain."""
    terms, width = trial.change.terms, trial.change.shapes.shape[1]
    prices = trial.candidates.prices[list(terms)] + constants.PIECE_PRICE * width
    inside = np.flatnonzero(np.append(trial.columns(constant), True))
    form = eliminate(form[inside[:, None], inside], np.arange(constant.sum()))
    form[np.diag_indices(len(form))] += 1e-9 * np.diag(form) + 1e-300
    # A set's shapes lower J by  p^T F^-1 p,  with F their part of the form and p their column of b.
    found: dict[tuple[int, ...], float] = {}
    for size in {*range(1, min(_LARGEST_SET, len(terms)) + 1), len(terms)}:
        sets = np.array(list(combinations(range(len(terms)), size)))
        places = (sets[..., None] * width + np.arange(width)).reshape(len(sets), -1)
        pull = form[places, -1][..., None]
        gains = (pull * np.linalg.solve(form[places[..., None], places[:, None]], pull)).sum((1, 2))
        gains -= prices[sets].sum(axis=1) / 2  # constants that imitate a change take some of it
        found |= {tuple(terms[i] for i in sets[k]): gains[k] for k in np.argsort(-gains)[:2]}
    ranked = sorted((s for s in found if found[s] > 0), key=lambda s: -found[s])
    return list(dict.fromkeys(ranked[:3] + sorted(ranked, key=len)[:3]))


def _best_set(trial: Trial, guess: Array) -> tuple[float, tuple[int, ...], Array]:
    """By how much the best set of changing terms beats constants; that set; and its support."""
    form = trial.form(trial.pool.fit(trial.columns(guess, ())), roughly=True)
    prices = trial.candidates.prices + constants.PIECE_PRICE * trial.change.shapes.shape[1]
    constant = guess.copy()
    constant[list(trial.change.terms)] = True
    if not (sets := _promising_sets(trial, form, constant)):
        return 0.0, (), guess
    found = {}
    for changing in [(), *sets]:
        search = trial.search_with(form, changing, guess)
        found[changing] = search.score + prices[list(changing)].sum(), search.best
    changing = min(found, key=lambda changing: found[changing][0])
    return found[()][0] - found[changing][0], changing, found[changing][1]


def _lasting_shares(trial: Trial, term: int) -> tuple[float, float]:
    """The shares of b that a term's changing accounts for, for one window and for two.

    Anything briefer than one cannot be told from a bad snapshot.
    """
    sums, fit = trial.sums, trial.fit
    others = tuple(other for other in trial.change.terms if other != term)
    held = trial.refit(trial.support, others)
    changing, constant = (trial.by_block(f.columns, f.weights) for f in (fit, held))
    signals = sums.gram - fit.correction * sums.noise
    shares = quadratic(signals, changing - constant) / sums.energies  # [block], squared
    # The share that is exceeded for so long: go through the blocks from the largest share down.
    order = np.argsort(-shares)
    spans = np.cumsum(np.diff(sums.edges)[order])
    durations = np.minimum([sums.length, 2 * sums.length], spans[-1] / 3)
    one, two = np.sqrt(shares[order[np.searchsorted(spans, durations)]].clip(0))
    # What a bad snapshot leaves after one window is only the foot of its peak.
    return float(one if (5 * one) ** 2 > shares.max() else two), float(two)


def is_brief(trial: Trial) -> bool:
    """Whether no change has lasted two windows, so that a bad snapshot may yet be its cause."""
    shares = (_lasting_shares(trial, term)[1] for term in trial.change.terms)
    return max(shares) < constants.SOLVER_SHARE / 2


def _may_change(constant: Trial, surprises: Array, attempt: Callable[[Change], Trial]) -> bool:
    """A quick look, which spares a steady record the full search."""
    if surprises.max() > constants.ALARM or constant.weights.min() < 0.5:
        return True
    own, shapes = np.flatnonzero(constant.support)[: constants.SHORTLIST], hats(constant.sums, 3)
    if not (own.size and shapes.size):
        return False
    return _best_set(attempt(Change(tuple(own.tolist()), shapes)), constant.support)[0] > 0


def best_change(constant: Trial, attempt: Callable[[Change], Trial]) -> tuple[float, Trial | None]:
    """By how much the best changing equation beats the constant one; and that, if there is one."""
    surprises = _surprises(constant)
    if not _may_change(constant, surprises, attempt):
        return 0.0, None
    terms, guess = _shortlist(constant, surprises), constant.support
    if not terms:
        return 0.0, None
    gain, best, tried = 0.0, Change(), [0]
    # A change that stands far out of the noise pays for many pieces; few need not be tried.
    counts = (8,) if surprises.max() > 100 * constants.ALARM else (1, 3, 8, 16)
    for pieces in (*counts, constants.BLOCKS):
        shapes = hats(constant.sums, pieces)
        terms = best.terms if pieces > _MOST_PIECES_FOR_ALL and best.terms else terms
        if shapes.shape[1] in tried or (pieces > 2 * _MOST_PIECES_FOR_ALL and not best.terms):
            continue
        tried.append(shapes.shape[1])
        earned, changing, support = _best_set(attempt(Change(terms, shapes)), guess)
        # Few pieces may need a second term to make up for their coarseness.
        if changing and earned > gain / (2 if len(changing) < len(best.terms) else 1):
            gain, best, guess = earned, Change(changing, shapes), support
    while best.terms:  # drop the terms whose change is slight or brief
        trial = attempt(best).settle(guess)
        shares = {term: _lasting_shares(trial, term)[0] for term in best.terms}
        if min(shares.values()) > constants.SOLVER_SHARE / 2:
            return gain, trial
        weakest = min(shares, key=shares.__getitem__)
        best = best._replace(terms=tuple(term for term in best.terms if term != weakest))
    return 0.0, None
