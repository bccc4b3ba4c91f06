"""Which coefficients change.

A changing coefficient is piecewise linear in time, on a few or many pieces that all changing terms
share. Pieces span equal numbers of blocks, and blocks are short where the equation changes, so a
jump gets short pieces. Each changing term pays for itself once more, and for each piece.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..noise.differences import NOISE_MARGIN
from ..regression.block_moments import PARTS, BlockMoments
from ..regression.criterion import PIECE_PENALTY
from ..regression.moments import quadratic
from ..regression.shares import BLUR_SHARE, GROSS, LEAST_CHANGE, ZERO_WITHIN
from ..regression.subsets import counted_search, eliminate
from ..runtime.arrays import Array
from ..runtime.precision import RESOLUTION
from ..runtime.scaling import norms_from, quotient
from ..terms.problem import BARRED
from ..weakform.budget import BLOCKS
from .alarm_kernels import ALARM, CLEARLY_LESS
from .gmm import GmmFit, iterated_gmm
from .varying import Change, VaryingCoefficientModel

# The numbers of pieces that are tried, before one for every block: each about doubles the last.
PIECES = (1, 3, 8, 16)
# So many terms are tried as changing: more than an equation of the generator has.
SHORTLIST = 10
# Of those, all sets up to this size are ranked roughly, which makes a few hundred.
LARGEST_SET = 4
# So many of the best sets, and of the shortest, then get a full search, which is slow.
FINALISTS = 3
# A change is believed only if it leaves, beyond noise, less than this share of what it explains.
# True changes on clean data leave up to 0.11, through the window's blur.
CHANGE_LEAVES = 0.15


def hats(evidence: BlockMoments, pieces: int) -> Array:
    """[block, piece]: piecewise linear shapes, which with a constant span all on these pieces."""
    centres = (evidence.edges[1:] + evidence.edges[:-1]) / 2
    filled = centres[evidence.rows > 0]
    knots = np.unique(filled[np.linspace(filled.size - 1, 0, pieces + 1).round().astype(int)])
    shapes = [np.interp(centres, knots, row) for row in np.eye(knots.size)[1:]]
    return np.reshape(shapes, (-1, len(centres))).T


def residual_scores(gmm: GmmFit) -> Array:
    """[block, term]: each column's product with the residual, without the mean that noise adds."""
    evidence, fit = gmm.vc_model.blocks, gmm.fit
    vectors = gmm.vc_model.by_block(fit.columns, fit.weights)[..., None]
    scores = fit.correction * np.matmul(evidence.noise, vectors) - np.matmul(evidence.gram, vectors)
    return np.asarray(scores[:, :-1, 0])


def _surprises(gmm: GmmFit) -> Array:
    """[term]: the largest chi-squared, by counting, that a term has over any of the pieces."""
    vc_model, evidence = gmm.vc_model, gmm.vc_model.blocks
    shapes = hats(evidence, PIECES[-1])
    sizes = (shapes**2).T @ np.einsum("bjj->bj", evidence.gram)[:, :-1]
    gains = quotient((shapes.T @ residual_scores(gmm)) ** 2, sizes)
    blur = BLUR_SHARE**2 * (shapes**2).T @ evidence.energies / ALARM
    variance = gmm.fit.noise / vc_model.normal.rows + blur
    chi_squared = quotient(gains, variance[:, None])
    return np.asarray(chi_squared.max(axis=0, initial=0) * (vc_model.roles > BARRED))


def _shortlist(gmm: GmmFit, surprises: Array) -> tuple[int, ...]:
    """The terms that come earliest in the best equations of each part of the record.

    The whole record's will not do: constant terms can imitate a change, and crowd out its term.
    """
    vc_model, rows, searches = gmm.vc_model, gmm.vc_model.blocks.rows, [gmm.search]
    weights = vc_model.blocks.weights(vc_model.is_recent)
    for part in filter(len, np.array_split(np.flatnonzero(rows), PARTS)):
        normal = vc_model.blocks.normal_equations(np.isin(np.arange(len(rows)), part) * weights)
        fit = normal.fit(gmm.support)
        searches.append(counted_search(normal, fit, vc_model.candidates, gmm.support))
    votes = np.sum([own.supports[: SHORTLIST - 1] for own in searches], (0, 1), float)
    votes[[*np.argsort(-surprises)[:2], *vc_model.candidates.varied]] = np.inf
    votes[(vc_model.roles == BARRED) | vc_model.candidates.held] = 0
    ranked = np.argsort(-votes, kind="stable")[:SHORTLIST].tolist()
    return tuple(j for j in ranked if votes[j])


def _promising_sets(
    vc_model: VaryingCoefficientModel, form: Array, constant: Array, penalties: Array
) -> list[tuple[int, ...]]:
    """The few sets of changing terms that score best beside these constants, if any gain."""
    terms, width = vc_model.change.terms, vc_model.change.shapes.shape[1]
    inside = np.flatnonzero(np.append(vc_model.columns(constant), True))
    sizes = np.append(norms_from(np.diag(form)[inside[:-1]]), 1)  # the shapes' do not matter
    form = eliminate(
        form[inside[:, None], inside] / sizes / sizes[:, None], np.arange(constant.sum())
    )
    form += RESOLUTION * np.eye(len(form))
    # A set's shapes lower J by  p^T F^-1 p,  with F their part of the form and p their column of b.
    found: dict[tuple[int, ...], float] = {}
    for size in {*range(1, min(LARGEST_SET, len(terms)) + 1), len(terms)}:
        sets = np.array(list(combinations(range(len(terms)), size)))
        places = (sets[..., None] * width + np.arange(width)).reshape(len(sets), -1)
        pull = form[places, -1][..., None]
        gains = (pull * np.linalg.solve(form[places[..., None], places[:, None]], pull)).sum((1, 2))
        gains -= penalties[list(terms)][sets].sum(axis=1)
        found |= {tuple(terms[i] for i in sets[k]): gains[k] for k in np.argsort(-gains)[:2]}
    ranked = sorted((s for s in found if found[s] > 0), key=lambda s: -found[s])
    best, shortest = ranked[:FINALISTS], sorted(ranked, key=len)[:FINALISTS]
    return list(dict.fromkeys(best + shortest))


def _best_set(
    vc_model: VaryingCoefficientModel, guess: Array
) -> tuple[float, tuple[int, ...], Array]:
    """By how much the best set of changing terms beats constants; that set; and its support."""
    if not (vc_model.change.terms and vc_model.change.shapes.size):
        return 0.0, (), guess
    fit = vc_model.fit(guess, ())
    form = vc_model.form(fit, vc_model.score_covariance(fit))
    penalties = vc_model.candidates.penalties + PIECE_PENALTY * vc_model.change.shapes.shape[1]
    constant = guess | np.isin(np.arange(vc_model.terms), vc_model.change.terms)
    if not (sets := _promising_sets(vc_model, form, constant, penalties)):
        return 0.0, (), guess
    searches = {changing: vc_model.search(form, changing, guess) for changing in [(), *sets]}
    scores = {own: search.score + penalties[list(own)].sum() for own, search in searches.items()}
    changing = min(scores, key=scores.__getitem__)
    return scores[()] - scores[changing], changing, searches[changing].best


def lasting_share(gmm: GmmFit, term: int, windows: int) -> float:
    """The share of b that a term's changing accounts for, for so many window lengths in all.

    Anything briefer than one cannot be told from a bad snapshot. Nor does that count which the blur
    of the other terms' change could account for, or the greater error of a short block.
    """
    vc_model, evidence, fit = gmm.vc_model, gmm.vc_model.blocks, gmm.fit
    held = vc_model.fit(
        gmm.fitted, tuple(other for other in vc_model.change.terms if other != term)
    )
    others = vc_model.by_block(held.columns, held.weights)
    moved = vc_model.by_block(fit.columns, fit.weights) - others
    signals = quadratic(evidence.gram, moved) - fit.correction * quadratic(evidence.noise, moved)
    usual = np.append(np.average(others, axis=0, weights=evidence.rows)[:-1], 0)
    at_work = quadratic(evidence.gram, usual) - quadratic(evidence.noise, usual)
    # Where b is at rest, a share is of what the equation would make of it there.
    energies = np.maximum(evidence.floored_energies, CLEARLY_LESS**2 * at_work)
    shares = np.sqrt(quotient((signals - evidence.blur(others)).clip(0), energies))
    stderr = vc_model.stderr(fit, gmm.from_noise, vc_model.maps(fit.columns)[:, term])
    stderr -= stderr.min()
    shares *= (1 - quotient(NOISE_MARGIN * stderr, np.abs(moved[:, term]), 1)).clip(0)
    order = np.argsort(-shares)
    spans = np.cumsum(np.diff(evidence.edges)[order])
    return float(shares[order[np.searchsorted(spans, evidence.lasting(windows))]])


class Changing(NamedTuple):
    gain: float  # by how much it beats the constant equation
    gmm: GmmFit
    widest: GmmFit  # the same, with any terms whose change is too slight or brief to be claimed


def best_change(constant: GmmFit) -> Changing | None:
    vc_model, guess, surprises = constant.vc_model, constant.support, _surprises(constant)
    varied = tuple(j for j in vc_model.candidates.varied if vc_model.roles[j] > BARRED)
    is_trusted = (2 * vc_model.block_weights >= vc_model.blocks.weights(vc_model.is_recent)).all()
    if surprises.max() <= ALARM and is_trusted and not varied:
        # A quick look at the equation's own terms spares a steady record the full search.
        own = tuple(np.flatnonzero(guess)[:SHORTLIST].tolist())
        quick = Change(own, hats(vc_model.blocks, PIECES[1]))
        if not _best_set(replace(vc_model, change=quick), guess)[1]:
            return None
    terms, gain, best, tried = _shortlist(constant, surprises), 0.0, Change(), [0]
    # A change that stands far out of the noise pays for many pieces, so few need not be tried.
    is_plain = surprises.max() > GROSS**2 * ALARM
    counts = PIECES[-2:-1] if is_plain else PIECES
    for pieces in (*counts, BLOCKS):
        shapes = hats(vc_model.blocks, pieces)
        # The finest pieces are only for the terms that have been found to change.
        found = tuple(dict.fromkeys(best.terms + varied))
        terms = found if pieces >= PIECES[-1] and found else terms
        if shapes.shape[1] in tried or (pieces > PIECES[-1] and not found):
            continue
        tried.append(shapes.shape[1])
        earned, changing, support = _best_set(
            replace(vc_model, change=Change(terms, shapes)), guess
        )
        # Few pieces may need a second term to make up for their coarseness.
        if changing and earned > gain / (2 if len(changing) < len(best.terms) else 1):
            gain, best, guess = earned, Change(changing, shapes), support
    # Flicker is taken out of b, but it still multiplies the terms, and so moves their weights.
    least = LEAST_CHANGE + ZERO_WITHIN * vc_model.blocks.overlaps.flicker
    widest = None
    while best.terms:  # drop the terms whose change is slight or brief
        gmm = iterated_gmm(replace(vc_model, change=best), guess)
        widest = widest or gmm
        shares = {term: lasting_share(gmm, term, 1) for term in best.terms}
        weakest = min(shares, key=shares.__getitem__)
        if shares[weakest] > least:
            return Changing(gain, gmm, widest)
        best = best._replace(terms=tuple(term for term in best.terms if term != weakest))
    return None
