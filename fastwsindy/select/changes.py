"""Which coefficients change.

The record is cut into *blocks* of time, each with its Gram matrix of [G b]. In the equation
b = G w, a changing coefficient is piecewise linear in time,

    w_j(t) = w_j + sum over the pieces p of  a_jp h_p(t),

with hat functions h that all changing terms share. Pieces span equal numbers of blocks, and blocks
are short where the equation changes, so a jump gets short pieces. Fits are compared by the GMM
objective J = v^T F v (see `gmm`), for v = (w, a, -1) and a matrix F that is called its *form*. To
that is added each term's penalty, twice if it changes, and `PIECE_PENALTY` for each of its pieces.

1. A score test of the constant fit asks whether anything changes. For a term's column g, the
   residual r with the variance s^2, and a shape h[block], its chi-squared is
   (sum of h g^T r)^2 / (s^2 |h g|^2).
2. A shortlist of terms is drawn from the best equations of each part of the record.
3. For each number of pieces, sets of those terms are ranked, and the best get a full search.
4. Terms whose change is slight or brief are held constant again. A window averages over time, so
   a true change leaves a small residual, its *blur*, which other terms could seem to explain.

Rao (1948), Large sample tests of statistical hypotheses concerning several parameters with
applications to problems of estimation, for the score test.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..regression.block_moments import PARTS, BlockMoments
from ..regression.criterion import PIECE_PENALTY
from ..regression.moments import quadratic
from ..regression.shares import BLUR_SHARE, LEAST_CHANGE, ZERO_WITHIN
from ..regression.subsets import counted_search, eliminate
from ..runtime.arrays import Array
from ..runtime.precision import RESOLUTION
from ..runtime.scaling import norms_from, quotient
from ..terms.problem import BARRED
from ..weakform.budget import BLOCKS
from .gmm import GmmFit, iterated_gmm
from .varying import Change, VaryingCoefficientModel

# The numbers of pieces that are tried, before one for every block: each about doubles the last.
PIECES = (1, 3, 8, 16)
# A score test above this, which is four standard errors, calls for the full search.
SIGNIFICANT = 16.0
# So does a block whose Huber weight is under this: counting rows may understate the score tests.
LEAST_STEADY_WEIGHT = 0.5
# Above this score test, the change can pay for many pieces, so only `OBVIOUS_PIECES` are tried at
# first.
OBVIOUS = 100 * SIGNIFICANT
OBVIOUS_PIECES = 8
# So many terms are tried as changing: more than any equation of the benchmarks has.
SHORTLIST = 10
# The best supports with up to so many terms vote for them. Larger ones are mostly filled by chance.
LARGEST_VOTER = 8
# Of the shortlist, all sets up to this size are ranked roughly, which makes a few hundred.
LARGEST_SET = 4
# So many of the best sets, and of the shortest, then get a full search, which is slow.
FINALISTS = 3
# Few pieces may need a second term to make up for their coarseness. So finer pieces on fewer terms
# win with this share of the gain.
FEWER_TERMS_SHARE = 0.5
# Short blocks scatter more than the best one. So a coefficient's excursion in a block is discounted
# by so many times the excess of its standard error there over the least.
SCATTER_MARGIN = 1.5
# Where b is at rest, any change would be a large share of it. So b counts as at least this share of
# what the equation's mean weights would make of it there.
RESTING_SHARE = 1 / 3


class Changing(NamedTuple):
    gain: float  # by how much it beats the constant equation
    gmm: GmmFit
    unpruned: GmmFit  # the same, with any terms whose change is too slight or brief to be claimed


class _BestSet(NamedTuple):
    gain: float  # by how much it beats the constant equation
    terms: tuple[int, ...]  # that change; none if constants are best
    support: Array  # [term]


def hats(blocks: BlockMoments, pieces: int) -> Array:
    """[block, piece]: hat functions, which with a constant span all that is linear on the pieces.
    There are fewer if too few blocks have rows."""
    centres = (blocks.edges[1:] + blocks.edges[:-1]) / 2
    filled = centres[blocks.rows > 0]
    knots = np.unique(filled[np.linspace(filled.size - 1, 0, pieces + 1).round().astype(int)])
    shapes = [np.interp(centres, knots, row) for row in np.eye(knots.size)[1:]]
    return np.reshape(shapes, (-1, len(centres))).T


def residual_scores(gmm: GmmFit) -> Array:
    """[block, term]: each column's product with the residual, without the mean that noise adds."""
    blocks, fit = gmm.vc_model.blocks, gmm.fit
    vectors = gmm.vc_model.by_block(fit.columns, fit.weights)[..., None]
    scores = fit.correction * np.matmul(blocks.noise, vectors) - np.matmul(blocks.gram, vectors)
    return np.asarray(scores[:, :-1, 0])


def _score_tests(gmm: GmmFit) -> Array:
    """[term]: its largest chi-squared over the finest hats. The variance is the noise's squares
    over the independent rows, and is raised so that a change of `BLUR_SHARE` is not significant
    however clean the data."""
    vc_model, blocks = gmm.vc_model, gmm.vc_model.blocks
    shapes = hats(blocks, PIECES[-1])
    squared_norms = (shapes**2).T @ np.einsum("bjj->bj", blocks.gram)[:, :-1]
    gains = quotient((shapes.T @ residual_scores(gmm)) ** 2, squared_norms)
    blur = BLUR_SHARE**2 * (shapes**2).T @ blocks.energies / SIGNIFICANT
    variance = gmm.fit.noise / vc_model.normal.rows + blur
    chi_squared = quotient(gains, variance[:, None])
    return np.asarray(chi_squared.max(axis=0, initial=0) * (vc_model.roles != BARRED))


def _shortlist(gmm: GmmFit, chi_squared: Array) -> tuple[int, ...]:
    """The terms that come earliest in the best equations of each part of the record, after the two
    with the largest score tests, and any that have changed before.

    The whole record's will not do: constant terms can imitate a change, and crowd out its term.
    """
    vc_model, blocks, candidates = gmm.vc_model, gmm.vc_model.blocks, gmm.vc_model.candidates
    weights = blocks.weights(vc_model.is_recent)
    searches = [gmm.search]
    for part in np.array_split(np.flatnonzero(blocks.rows), PARTS):
        if part.size:
            normal = blocks.normal_equations(np.isin(np.arange(weights.size), part) * weights)
            fit = normal.fit(gmm.support)
            searches.append(counted_search(normal, fit, candidates, gmm.support))
    votes = np.sum([search.supports[: LARGEST_VOTER + 1] for search in searches], (0, 1), float)
    # `varied` have changed in an earlier choice. `held` are those that may not change.
    votes[[*np.argsort(-chi_squared)[:2], *candidates.varied]] = np.inf
    votes[(vc_model.roles == BARRED) | candidates.held] = 0
    ranked = np.argsort(-votes, kind="stable")[:SHORTLIST].tolist()
    return tuple(j for j in ranked if votes[j])


def _promising_sets(
    vc_model: VaryingCoefficientModel, form: Array, support: Array, penalties: Array
) -> list[tuple[int, ...]]:
    """The few sets of changing terms that score best beside a support's constants, if any gain.

    A set's shapes lower J by  p^T F^-1 p,  where F is their part of the form and p is their part of
    its last column, once the constants are eliminated.
    """
    terms, pieces = vc_model.change.terms, vc_model.change.shapes.shape[1]
    inside = np.flatnonzero(np.append(vc_model.columns(support), True))
    norms = np.append(norms_from(np.diag(form)[inside[:-1]]), 1)  # b keeps its scale, and so does J
    unit_form = form[inside[:, None], inside] / norms / norms[:, None]
    reduced = eliminate(unit_form, np.arange(support.sum()))
    reduced += RESOLUTION * np.eye(len(reduced))

    gain_of: dict[tuple[int, ...], float] = {}
    for size in {*range(1, min(LARGEST_SET, len(terms)) + 1), len(terms)}:
        sets = np.array(list(combinations(range(len(terms)), size)))
        places = (sets[..., None] * pieces + np.arange(pieces)).reshape(len(sets), -1)
        scores = reduced[places, -1][..., None]
        systems = reduced[places[..., None], places[:, None]]
        gains = (scores * np.linalg.solve(systems, scores)).sum((1, 2))
        gains -= penalties[list(terms)][sets].sum(axis=1)
        for k in np.argsort(-gains)[:2]:
            gain_of[tuple(terms[i] for i in sets[k])] = gains[k]
    gaining = [changing for changing, gain in gain_of.items() if gain > 0]
    ranked = sorted(gaining, key=lambda changing: -gain_of[changing])
    best, shortest = ranked[:FINALISTS], sorted(ranked, key=len)[:FINALISTS]
    return list(dict.fromkeys(best + shortest))


def _best_set(vc_model: VaryingCoefficientModel, guess: Array) -> _BestSet:
    """Of the terms that a model lets change, those that should. `guess[term]` is a support."""
    no_change = _BestSet(0.0, (), guess)
    if not (vc_model.change.terms and vc_model.change.shapes.size):
        return no_change
    fit = vc_model.fit(guess, ())
    form = vc_model.form(fit, vc_model.score_covariance(fit))
    penalties = vc_model.candidates.penalties + PIECE_PENALTY * vc_model.change.shapes.shape[1]
    support = guess | np.isin(np.arange(vc_model.terms), vc_model.change.terms)
    sets = _promising_sets(vc_model, form, support, penalties)
    if not sets:
        return no_change
    searches = {terms: vc_model.search(form, terms, guess) for terms in [(), *sets]}
    scores = {terms: searches[terms].score + penalties[list(terms)].sum() for terms in searches}
    best = min(scores, key=scores.__getitem__)
    return _BestSet(scores[()] - scores[best], best, searches[best].best)


def lasting_share(gmm: GmmFit, term: int, windows: int) -> float:
    """The largest share of b that a term's change reaches for so many window lengths in total.

    Anything briefer than one cannot be told from a bad snapshot. Each block's share is first
    reduced by the blur of the other terms' change, and by the greater error of a short block.
    """
    vc_model, blocks, fit = gmm.vc_model, gmm.vc_model.blocks, gmm.fit
    other_terms = tuple(other for other in vc_model.change.terms if other != term)
    constant_fit = vc_model.fit(gmm.fitted, other_terms)
    without_change = vc_model.by_block(constant_fit.columns, constant_fit.weights)
    moved = vc_model.by_block(fit.columns, fit.weights) - without_change
    signals = quadratic(blocks.gram, moved) - fit.correction * quadratic(blocks.noise, moved)

    mean_weights = np.append(np.average(without_change, axis=0, weights=blocks.rows)[:-1], 0)
    predicted = quadratic(blocks.gram, mean_weights) - quadratic(blocks.noise, mean_weights)
    energies = np.maximum(blocks.floored_energies, RESTING_SHARE**2 * predicted)
    shares = np.sqrt(quotient((signals - blocks.blur(without_change)).clip(0), energies))

    stderr = vc_model.stderr(fit, gmm.score_covariance, vc_model.factors(fit.columns)[:, term])
    margins = SCATTER_MARGIN * (stderr - stderr.min())
    shares *= (1 - quotient(margins, np.abs(moved[:, term]), 1)).clip(0)

    order = np.argsort(-shares)
    spans = np.cumsum(np.diff(blocks.edges)[order])
    return float(shares[order[np.searchsorted(spans, blocks.lasting(windows))]])


def _looks_steady(constant: GmmFit, chi_squared: Array) -> bool:
    """A quick test, which spares a steady record the full search: no score test is significant, no
    block has lost half its weight, and a few pieces do nothing for the equation's own terms."""
    vc_model, blocks = constant.vc_model, constant.vc_model.blocks
    least_weights = LEAST_STEADY_WEIGHT * blocks.weights(vc_model.is_recent)
    all_blocks_fit = (vc_model.block_weights >= least_weights).all()
    if not (chi_squared.max() <= SIGNIFICANT and all_blocks_fit):
        return False
    terms = tuple(np.flatnonzero(constant.support)[:SHORTLIST].tolist())
    coarse = replace(vc_model, change=Change(terms, hats(blocks, PIECES[1])))
    return not _best_set(coarse, constant.support).terms


def _best_pieces(
    constant: GmmFit, chi_squared: Array, varied: tuple[int, ...]
) -> tuple[_BestSet, Array]:
    """The best set over all numbers of pieces, and its shapes [block, piece]."""
    vc_model = constant.vc_model
    terms = _shortlist(constant, chi_squared)
    best, best_shapes = _BestSet(0.0, (), constant.support), Change().shapes
    counts = (OBVIOUS_PIECES,) if chi_squared.max() > OBVIOUS else PIECES
    tried = {0}
    for pieces in (*counts, BLOCKS):
        # The finest pieces are only for the terms that are already known to change.
        known_to_change = tuple(dict.fromkeys(best.terms + varied))
        if pieces >= PIECES[-1] and known_to_change:
            terms = known_to_change
        shapes = hats(vc_model.blocks, pieces)
        if shapes.shape[1] in tried or (pieces > PIECES[-1] and not known_to_change):
            continue
        tried.add(shapes.shape[1])
        finer = _best_set(replace(vc_model, change=Change(terms, shapes)), best.support)
        has_fewer_terms = len(finer.terms) < len(best.terms)
        gain_to_beat = FEWER_TERMS_SHARE * best.gain if has_fewer_terms else best.gain
        if finer.terms and finer.gain > gain_to_beat:
            best, best_shapes = finer, shapes
    return best, best_shapes


def best_change(constant: GmmFit) -> Changing | None:
    """The best equation with changing coefficients, if any beats this fit of constants."""
    vc_model, chi_squared = constant.vc_model, _score_tests(constant)
    varied = tuple(j for j in vc_model.candidates.varied if vc_model.roles[j] != BARRED)
    if not varied and _looks_steady(constant, chi_squared):
        return None
    best, shapes = _best_pieces(constant, chi_squared, varied)

    # A gain that flickers from frame to frame is taken out of b. But it still multiplies the terms,
    # and so moves their weights: a change must exceed a few of its standard deviations.
    least = LEAST_CHANGE + ZERO_WITHIN * vc_model.blocks.overlaps.flicker
    terms, unpruned = best.terms, None
    while terms:  # drop the terms whose change is slight or brief
        gmm = iterated_gmm(replace(vc_model, change=Change(terms, shapes)), best.support)
        unpruned = unpruned or gmm
        shares = {term: lasting_share(gmm, term, 1) for term in terms}
        weakest = min(shares, key=shares.__getitem__)
        if shares[weakest] > least:
            return Changing(best.gain, gmm, unpruned)
        terms = tuple(term for term in terms if term != weakest)
    return None
