"""Finds the cells to which an equation's misfit is confined, if it is.

Neither the terms nor the cells are known, and each spoils the other. So they are found in turn, as
in least trimmed squares: the best terms for some cells, and then the cells in which those fail.
That can get stuck, so it starts from several guesses at the cells, and the best score of `cells`
wins. See Rousseeuw and Van Driessen (2006), "Computing LTS regression for large data sets".

A term that the library lacks also leaves more in some cells than in others. But it leaves some in
all, or else the cells that fit are those where nothing happens. So cells are set aside only if the
rest, the *control cells*, are far better explained, could have shown a like misfit, and can tell
equations apart.
"""

from typing import NamedTuple

import numpy as np

from ..regression.candidates import Candidates
from ..regression.criterion import TERM_PENALTY, TIE
from ..regression.moments import quadratic
from ..regression.shares import NEGLIGIBLE_SHARE, NOISE_ERROR, SOLVER_SHARE, UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.scaling import equilibrated, quotient
from ..terms.problem import BARRED
from .cells import EMPTY_BAND, CellMoments, Explanation, best_weights

# So many guesses at the failing cells are followed up, each with a few searches for terms.
GUESSES = 6
# From each guess, terms and cells are found in turn at most so often, since each is a search.
MOST_ALTERNATIONS = 6
# The cells that are kept must leave so many times less than all do. A term that the library lacks
# seldom gets there. Tuned.
CONTRAST = 3.0
# Control bands must be able to show a misfit so many times smaller than that of the failing ones.
BAND_SENSITIVITY = 3.0
# The same for control places. It is less because a region's fringe is among them.
PLACE_SENSITIVITY = 2.0
# Failing bands with over this share of the terms' squares are a large part of the record.
LARGE_PART = 0.2
# Without the small scales, the rest must be worth so many modes: a few for each term.
FEWEST_MODES = 8.0
# Cells prove nothing if their noise could hide a misfit of this share of b.
MOST_HIDDEN = 0.5


class Confined(NamedTuple):
    """A misfit that lies in some cells, and the equation that holds in the others."""

    failing: Array  # [cell]
    doubtful: Array  # [cell]: those, and any that nearly fail
    excess: Array  # [cell]: the squared residual beyond noise in those that fail, and otherwise 0
    unexplained: float  # the share of b that the other cells leave beyond noise
    kept_share: float  # their share of the terms' squares
    is_fine: bool  # the cells are bands, and none that fits is finer than the worst
    support: Array  # [term]


def _best_guesses(cells: CellMoments, guesses: Array, usable: Array) -> Array:
    """[guess, cell]: the few without which the `usable` terms together leave the least.

    A cell with extreme columns draws the fit to itself, and so hides its misfit. Beside the
    `guesses`, the third and the half of the places are therefore tried that have the most leverage,
    trace(A^-1 A_cell).
    """
    columns = np.flatnonzero(np.append(usable, True))
    gram, noise = (part[:, columns[:, None], columns] for part in cells.stacked)
    if not cells.are_bands:
        unit, norms = equilibrated(gram.sum(axis=0))
        leverage = np.tensordot(gram, np.linalg.inv(unit) / norms / norms.T, 2)
        guesses = np.vstack([guesses, leverage > np.quantile(leverage, [[2 / 3], [1 / 2]])])
    shares_of_b = cells.term_shares(np.zeros_like(cells.lhs_weights))
    shares = (shares_of_b + cells.term_shares(cells.typical)) / 2
    guesses = guesses[cells.is_enough(~guesses, shares)]

    # Least squares on the cells that each guess keeps.
    gram, noise = (np.tensordot(1.0 - guesses, part, 1) for part in (gram, noise))
    unit, norms = equilibrated(gram)
    weights = np.linalg.solve(unit[:, :-1, :-1], unit[:, :-1, -1:])[..., 0]
    vectors = np.append(weights, -np.ones((len(unit), 1)), axis=1) / norms[..., 0]
    expected = np.abs(quadratic(noise, vectors))
    excess = np.abs(quadratic(gram, vectors) - expected) + NOISE_ERROR * expected
    signal = np.abs(quadratic(gram - noise, cells.lhs_weights[columns]))
    order = np.argsort(quotient(excess, signal, np.inf), kind="stable")
    return np.asarray(guesses[order[:GUESSES]])


def _alternated(
    cells: CellMoments, candidates: Candidates, failing: Array, support: Array, seen: set[bytes]
) -> list[Explanation]:
    """Terms and failing cells in turn, until cells come up that have been `seen`. Adds to those."""
    explanations: list[Explanation] = []
    while failing.tobytes() not in seen and len(explanations) < MOST_ALTERNATIONS:
        seen.add(failing.tobytes())
        if not cells.has_rows[~failing].any():
            break
        vector = best_weights(cells.normal_equations(~failing), candidates, support)
        explanation = cells.explanation(vector, candidates.penalties)
        explanations.append(explanation)
        failing, support = explanation.failing, explanation.support
    return explanations


def _explanations(
    cells: CellMoments, candidates: Candidates, plain: Array, guesses: Array, starts: list[Array]
) -> list[Explanation]:
    """All that come up from no failing cells, from the weights `starts`, and from the `guesses`."""
    seen: set[bytes] = set()
    support = plain[:-1] != 0
    explanations = _alternated(cells, candidates, ~cells.everywhere, support, seen)
    for vector in starts:
        start = cells.explanation(vector, candidates.penalties)
        explanations += [start, *_alternated(cells, candidates, start.failing, start.support, seen)]
    for guess in _best_guesses(cells, guesses, candidates.roles > BARRED):
        explanations += _alternated(cells, candidates, guess, np.zeros_like(support), seen)
    return explanations


def _is_fine(cells: CellMoments, explanation: Explanation) -> bool:
    """Whether it fails at the small scales: no band with a signal fits past the worst."""
    vector, failing = explanation.vector, explanation.failing
    if not (cells.are_bands and failing.any()):
        return False
    worst = np.argmax(cells.scale_weights @ cells.excess(vector) * failing)
    fits_a_signal = ~failing & (cells.term_shares(vector) > EMPTY_BAND)
    return not fits_a_signal[worst:].any()


def _keeps_few_modes(cells: CellMoments, explanation: Explanation) -> bool:
    """Whether it keeps only a few of the longest waves, which nearly any terms would fit.

    If band c has n modes and the share s, the bands are worth (sum of s)^2 / sum of (s^2 / n).
    """
    if not _is_fine(cells, explanation):
        return False
    shares = cells.term_shares(explanation.vector) * ~explanation.failing
    modes = cells.rows[0] / np.min(cells.rows[0], initial=np.inf, where=cells.has_rows)
    return bool(shares.sum() ** 2 < FEWEST_MODES * np.sum(shares**2 / np.maximum(modes, 1)))


def _is_hidden_by_noise(cells: CellMoments, explanation: Explanation) -> bool:
    """Whether its cells fit only because huge terms, which cancel, magnify the noise."""
    if not explanation.failing.any():
        return False
    least, most = cells.misfit_bounds(explanation.vector, ~explanation.failing)
    return bool((most - least).min() > MOST_HIDDEN)


def _control_cells(cells: CellMoments, explanation: Explanation) -> Array:
    """[cell]: those that fit. But if a large part of the bands fails, only those finer than all."""
    failing = explanation.failing
    if cells.are_bands and cells.term_shares(explanation.vector) @ failing > LARGE_PART:
        return np.asarray(np.arange(failing.size) > np.flatnonzero(failing)[-1])
    return ~failing


def _controls_would_show(cells: CellMoments, explanation: Explanation) -> bool:
    """Whether the control cells could show a misfit like that of the others, through the noise."""
    controls = _control_cells(cells, explanation)
    if not cells.has_rows[controls].any():
        return False
    least_in_failing, _ = cells.misfit_bounds(explanation.vector, explanation.failing)
    _, most_in_controls = cells.misfit_bounds(explanation.vector, controls)
    sensitivity = BAND_SENSITIVITY if cells.are_bands else PLACE_SENSITIVITY
    if not (sensitivity * most_in_controls < least_in_failing).any():
        return False
    return not cells.normal_equations(~explanation.failing).is_steady


def _moves_a_weight(cells: CellMoments, plain: Array, vector: Array) -> bool:
    """Whether a weight differs by `SOLVER_SHARE` of itself; or a term that is no longer needed had
    that share of b, and so was not faint."""
    norms = np.sqrt(np.einsum("cjj->j", cells.stacked[0]).clip(0))
    norm_of_b = np.sqrt(cells.scale_weights @ cells.energies.sum(axis=1))
    sizes = np.where(vector != 0, np.abs(vector), quotient(norm_of_b, norms, np.inf))
    return bool((np.abs(plain - vector) > SOLVER_SHARE * sizes).any())


def _score_to_beat(cells: CellMoments, candidates: Candidates, plain: Array) -> float:
    """That of the `plain` weights. Their cells may fail too, if they hold terms that are barred."""
    support = plain[:-1] != 0
    score = cells.plain_score(plain) + candidates.penalties @ support
    if (support & (candidates.roles == BARRED)).any():
        score = min(score, cells.explanation(plain, candidates.penalties).score)
    return float(score)


def confined(
    cells: CellMoments,
    candidates: Candidates,
    plain: Array,
    guesses: Array,
    starts: list[Array],
    is_misfit: bool,
) -> Confined | None:
    """None unless the misfit is confined, and matters.

    Args:
        plain: the best weights (w, -1) for all cells, which are to be beaten. They may hold terms
            that the `candidates` bar, such as a change in time.
        guesses: [guess, cell], cells to try without.
        starts: weights (w, -1) that may hold in most cells.
        is_misfit: whether the equation that was chosen leaves too much.
    """
    credible = [
        explanation
        for explanation in _explanations(cells, candidates, plain, guesses, starts)
        if not (_keeps_few_modes(cells, explanation) or _is_hidden_by_noise(cells, explanation))
    ]
    best = min(credible, key=lambda explanation: explanation.score, default=None)
    if best is None or not best.failing.any():
        return None

    kept = ~best.failing
    gain = _score_to_beat(cells, candidates, plain) - best.score
    in_kept = cells.unexplained(best.vector, kept)
    in_all = cells.unexplained(best.vector, cells.everywhere)
    matters = is_misfit or _moves_a_weight(cells, plain, best.vector)
    least = NEGLIGIBLE_SHARE if matters else UNEXPLAINED
    is_better = gain > TERM_PENALTY and in_all > max(CONTRAST * in_kept, least)
    if not (is_better and _controls_would_show(cells, best)):
        return None

    excess = cells.scale_weights @ cells.excess(best.vector)
    positive = excess.clip(ROUND_OFF * np.abs(excess).max())
    return Confined(
        failing=best.failing,
        doubtful=best.gains > TIE,
        excess=positive * best.failing,
        unexplained=in_kept,
        kept_share=float(cells.term_shares(best.vector) @ kept),
        is_fine=_is_fine(cells, best),
        support=best.support,
    )
