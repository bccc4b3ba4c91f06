"""Which coefficients change.

A changing coefficient is piecewise linear in time, on a few or many pieces that all changing terms
share. Pieces span equal numbers of blocks, and blocks are short where the equation changes, so a
jump gets short pieces. Each changing term pays for itself once more, and for each piece.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .. import constants
from ..regression.block_moments import BlockMoments
from ..regression.moments import quadratic
from ..regression.subsets import counted_search, eliminate
from ..runtime.arrays import Array
from ..runtime.scaling import norms_from, quotient
from ..terms.problem import BARRED
from .gmm import GmmFit, iterated_gmm
from .varying import Change, VaryingCoefficientModel


def hats(evidence: BlockMoments, pieces: int) -> Array:
    """[block, piece]: piecewise linear shapes, which with a constant span all on these pieces."""
    centres = (evidence.edges[1:] + evidence.edges[:-1]) / 2
    filled = centres[evidence.rows > 0]
    knots = np.unique(filled[np.linspace(filled.size - 1, 0, pieces + 1).round().astype(int)])
    shapes = [np.interp(centres, knots, row) for row in np.eye(knots.size)[1:]]
    return np.reshape(shapes, (-1, len(centres))).T


def residual_scores(trial: GmmFit) -> Array:
    """[block, term]: each column's product with the residual, without the mean that noise adds."""
    evidence, fit = trial.family.evidence, trial.fit
    vectors = trial.family.by_block(fit.columns, fit.weights)[..., None]
    scores = fit.correction * np.matmul(evidence.noise, vectors) - np.matmul(evidence.gram, vectors)
    return np.asarray(scores[:, :-1, 0])


def _surprises(trial: GmmFit) -> Array:
    """[term]: the largest chi-squared, by counting, that a term has over any of the pieces."""
    family, evidence = trial.family, trial.family.evidence
    shapes = hats(evidence, constants.PIECES[-1])
    sizes = (shapes**2).T @ np.einsum("bjj->bj", evidence.gram)[:, :-1]
    gains = quotient((shapes.T @ residual_scores(trial)) ** 2, sizes)
    blur = constants.BLUR_SHARE**2 * (shapes**2).T @ evidence.energies / constants.ALARM
    variance = trial.fit.noise / family.pool.dof + blur
    chi_squared = quotient(gains, variance[:, None])
    return np.asarray(chi_squared.max(axis=0, initial=0) * (family.roles > BARRED))


def _shortlist(trial: GmmFit, surprises: Array) -> tuple[int, ...]:
    """The terms that come earliest in the best equations of each part of the record.

    The whole record's will not do: constant terms can imitate a change, and crowd out its term.
    """
    family, rows, searches = trial.family, trial.family.evidence.rows, [trial.search]
    weights = family.evidence.weights(family.is_recent)
    for part in filter(len, np.array_split(np.flatnonzero(rows), constants.PARTS)):
        pool = family.evidence.pool(np.isin(np.arange(len(rows)), part) * weights)
        fit = pool.fit(trial.support)
        searches.append(counted_search(pool, fit, family.candidates, trial.support))
    votes = np.sum([own.supports[: constants.SHORTLIST - 1] for own in searches], (0, 1), float)
    votes[[*np.argsort(-surprises)[:2], *family.candidates.varied]] = np.inf
    votes[(family.roles == BARRED) | family.candidates.held] = 0
    ranked = np.argsort(-votes, kind="stable")[: constants.SHORTLIST].tolist()
    return tuple(j for j in ranked if votes[j])


def _promising_sets(
    family: VaryingCoefficientModel, form: Array, constant: Array, prices: Array
) -> list[tuple[int, ...]]:
    """The few sets of changing terms that score best beside these constants, if any gain."""
    terms, width = family.change.terms, family.change.shapes.shape[1]
    inside = np.flatnonzero(np.append(family.columns(constant), True))
    sizes = np.append(norms_from(np.diag(form)[inside[:-1]]), 1)  # the shapes' do not matter
    form = eliminate(
        form[inside[:, None], inside] / sizes / sizes[:, None], np.arange(constant.sum())
    )
    form += constants.RESOLUTION * np.eye(len(form))
    # A set's shapes lower J by  p^T F^-1 p,  with F their part of the form and p their column of b.
    found: dict[tuple[int, ...], float] = {}
    for size in {*range(1, min(constants.LARGEST_SET, len(terms)) + 1), len(terms)}:
        sets = np.array(list(combinations(range(len(terms)), size)))
        places = (sets[..., None] * width + np.arange(width)).reshape(len(sets), -1)
        pull = form[places, -1][..., None]
        gains = (pull * np.linalg.solve(form[places[..., None], places[:, None]], pull)).sum((1, 2))
        gains -= prices[list(terms)][sets].sum(axis=1)
        found |= {tuple(terms[i] for i in sets[k]): gains[k] for k in np.argsort(-gains)[:2]}
    ranked = sorted((s for s in found if found[s] > 0), key=lambda s: -found[s])
    best, shortest = ranked[: constants.FINALISTS], sorted(ranked, key=len)[: constants.FINALISTS]
    return list(dict.fromkeys(best + shortest))


def _best_set(
    family: VaryingCoefficientModel, guess: Array
) -> tuple[float, tuple[int, ...], Array]:
    """By how much the best set of changing terms beats constants; that set; and its support."""
    if not (family.change.terms and family.change.shapes.size):
        return 0.0, (), guess
    fit = family.fit(guess, ())
    form = family.form(fit, family.score_covariance(fit))
    prices = family.candidates.prices + constants.PIECE_PRICE * family.change.shapes.shape[1]
    constant = guess | np.isin(np.arange(family.terms), family.change.terms)
    if not (sets := _promising_sets(family, form, constant, prices)):
        return 0.0, (), guess
    searches = {changing: family.search(form, changing, guess) for changing in [(), *sets]}
    scores = {own: search.score + prices[list(own)].sum() for own, search in searches.items()}
    changing = min(scores, key=scores.__getitem__)
    return scores[()] - scores[changing], changing, searches[changing].best


def lasting_share(trial: GmmFit, term: int, windows: int) -> float:
    """The share of b that a term's changing accounts for, for so many window lengths in all.

    Anything briefer than one cannot be told from a bad snapshot. Nor does that count which the blur
    of the other terms' change could account for, or the greater error of a short block.
    """
    family, evidence, fit = trial.family, trial.family.evidence, trial.fit
    held = family.fit(trial.fitted, tuple(other for other in family.change.terms if other != term))
    others = family.by_block(held.columns, held.weights)
    moved = family.by_block(fit.columns, fit.weights) - others
    signals = quadratic(evidence.gram, moved) - fit.correction * quadratic(evidence.noise, moved)
    usual = np.append(np.average(others, axis=0, weights=evidence.rows)[:-1], 0)
    at_work = quadratic(evidence.gram, usual) - quadratic(evidence.noise, usual)
    # Where b is at rest, a share is of what the equation would make of it there.
    energies = np.maximum(evidence.floored_energies, constants.CLEARLY_LESS**2 * at_work)
    shares = np.sqrt(quotient((signals - evidence.blur(others)).clip(0), energies))
    stderr = family.stderr(fit, trial.from_noise, family.maps(fit.columns)[:, term])
    stderr -= stderr.min()
    shares *= (1 - quotient(constants.NOISE_MARGIN * stderr, np.abs(moved[:, term]), 1)).clip(0)
    order = np.argsort(-shares)
    spans = np.cumsum(np.diff(evidence.edges)[order])
    return float(shares[order[np.searchsorted(spans, evidence.lasting(windows))]])


class Changing(NamedTuple):
    gain: float  # by how much it beats the constant equation
    trial: GmmFit
    widest: GmmFit  # the same, with any terms whose change is too slight or brief to be claimed


def best_change(constant: GmmFit) -> Changing | None:
    family, guess, surprises = constant.family, constant.support, _surprises(constant)
    varied = tuple(j for j in family.candidates.varied if family.roles[j] > BARRED)
    is_trusted = (2 * family.trust >= family.evidence.weights(family.is_recent)).all()
    if surprises.max() <= constants.ALARM and is_trusted and not varied:
        # A quick look at the equation's own terms spares a steady record the full search.
        own = tuple(np.flatnonzero(guess)[: constants.SHORTLIST].tolist())
        quick = Change(own, hats(family.evidence, constants.PIECES[1]))
        if not _best_set(replace(family, change=quick), guess)[1]:
            return None
    terms, gain, best, tried = _shortlist(constant, surprises), 0.0, Change(), [0]
    # A change that stands far out of the noise pays for many pieces, so few need not be tried.
    is_plain = surprises.max() > constants.GROSS**2 * constants.ALARM
    counts = constants.PIECES[-2:-1] if is_plain else constants.PIECES
    for pieces in (*counts, constants.BLOCKS):
        shapes = hats(family.evidence, pieces)
        # The finest pieces are only for the terms that have been found to change.
        found = tuple(dict.fromkeys(best.terms + varied))
        terms = found if pieces >= constants.PIECES[-1] and found else terms
        if shapes.shape[1] in tried or (pieces > constants.PIECES[-1] and not found):
            continue
        tried.append(shapes.shape[1])
        earned, changing, support = _best_set(replace(family, change=Change(terms, shapes)), guess)
        # Few pieces may need a second term to make up for their coarseness.
        if changing and earned > gain / (2 if len(changing) < len(best.terms) else 1):
            gain, best, guess = earned, Change(changing, shapes), support
    # Flicker is taken out of b, but it still multiplies the terms, and so moves their weights.
    least = constants.LEAST_CHANGE + constants.ZERO_WITHIN * family.evidence.overlaps.flicker
    widest = None
    while best.terms:  # drop the terms whose change is slight or brief
        trial = iterated_gmm(replace(family, change=best), guess)
        widest = widest or trial
        shares = {term: lasting_share(trial, term, 1) for term in best.terms}
        weakest = min(shares, key=shares.__getitem__)
        if shares[weakest] > least:
            return Changing(gain, trial, widest)
        best = best._replace(terms=tuple(term for term in best.terms if term != weakest))
    return None
