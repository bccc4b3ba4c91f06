"""Finds the cells to which an equation's misfit is confined, if it is.

Neither the terms nor the cells are known, and each spoils the other. So they are found in turn, as
in least trimmed squares: the best terms for some cells, and then the cells in which those fail.
That can get stuck, so it starts from several guesses at the cells, and the best score wins.

A term that the library lacks also leaves more in some cells than in others. But it leaves some in
all, or else the cells that fit are those where nothing happens. So cells are set aside only if the
rest are far better explained, could have shown a like misfit, and can tell equations apart.
"""

from typing import NamedTuple

import numpy as np

from ..calibrate.symmetry import CONTRAST
from ..regression.candidates import Candidates
from ..regression.criterion import TERM_PENALTY, TIE
from ..regression.moments import quadratic
from ..regression.shares import (
    NEGLIGIBLE_SHARE,
    NOISE_ERROR,
    POOR_RESIDUAL,
    SOLVER_SHARE,
    UNEXPLAINED,
)
from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.scaling import equilibrated, quotient
from ..terms.problem import BARRED
from .cells import LEAST_DESCRIBED, LEAST_KEPT_BANDS, CellMoments, Explanation, best_weights
from .gmm import MOST_ROUNDS

# So many guesses at the failing cells are followed up, each with a few searches for terms.
GUESSES = 6
# Without the small scales, the rest must be worth so many modes: a few for each term.
FEWEST_MODES = 8.0


class Confined(NamedTuple):
    failing: Array  # [cell]
    doubtful: Array  # [cell]: those, and any that nearly fail
    misfits: Array  # [cell]: the squared residual beyond noise in those that fail
    left: float  # the share of b that the other cells leave beyond noise
    kept: float  # their share of what the equation describes
    is_fine: bool  # the cells are bands, and none that fits is finer than the worst
    support: Array  # [term]


def _guessed(cells: CellMoments, guesses: Array, usable: Array) -> Array:
    """[guess, cell]: the few without which the whole library leaves the least.

    A cell with extreme columns draws the fit to itself, and so hides its misfit. Beside the
    `guesses`, those are therefore tried that have the most leverage, trace(A^-1 A_cell).
    """
    inside = np.flatnonzero(np.append(usable, True))
    gram, noise = (part[:, inside[:, None], inside] for part in cells.stacked)

    if not cells.are_bands:
        unit, sizes = equilibrated(gram.sum(axis=0))
        leverage = np.tensordot(gram, np.linalg.inv(unit) / sizes / sizes.T, 2)
        guesses = np.vstack([guesses, leverage > np.quantile(leverage, [[2 / 3], [1 / 2]])])
    shares = (cells.described(0 * cells.lhs_weights) + cells.described(cells.typical)) / 2
    guesses = guesses[cells.is_enough(~guesses, shares)]
    gram, noise = (np.tensordot(1.0 - guesses, part, 1) for part in (gram, noise))
    unit, sizes = equilibrated(gram)
    weights = np.linalg.solve(unit[:, :-1, :-1], unit[:, :-1, -1:])[..., 0]
    vectors = np.append(weights, -np.ones((len(unit), 1)), axis=1) / sizes[..., 0]
    expected = np.abs(quadratic(noise, vectors))
    left = np.abs(quadratic(gram, vectors) - expected) + NOISE_ERROR * expected
    left = quotient(left, np.abs(quadratic(gram - noise, cells.lhs_weights[inside])), np.inf)
    return np.asarray(guesses[np.argsort(left, kind="stable")[:GUESSES]])


def _settled(
    cells: CellMoments, candidates: Candidates, aside: Array, start: Array, seen: set[bytes]
) -> list[Explanation]:
    """Terms and failing cells in turn, until cells come up that have been `seen`."""
    found: list[Explanation] = []
    while aside.tobytes() not in seen and len(found) < 2 * MOST_ROUNDS:
        seen.add(aside.tobytes())
        if not cells.rows[0] @ ~aside:
            break
        vector = best_weights(cells.normal_equations(~aside), candidates, start)
        found.append(cells.judged(vector, candidates.penalties))
        aside, start = found[-1].failing, found[-1].support
    return found


def _is_fine(cells: CellMoments, own: Explanation) -> bool:
    worst = np.argmax(cells.weights @ cells.excess(own.vector) * own.failing)
    is_clear = ~own.failing & (cells.described(own.vector) > LEAST_KEPT_BANDS)
    return bool(cells.are_bands and own.failing.any() and not is_clear[worst:].any())


def _has_few_patterns(cells: CellMoments, own: Explanation) -> bool:
    """Whether it keeps only a few of the longest waves, which nearly any terms would fit.

    If band c has n modes and the share s, the bands are worth (sum of s)^2 / sum of (s^2 / n).
    """
    shares = cells.described(own.vector) * ~own.failing
    modes = cells.rows[0] / np.min(cells.rows[0], initial=np.inf, where=cells.rows[0] > 0)
    spread = np.sum(shares**2 / np.maximum(modes, 1))
    return _is_fine(cells, own) and shares.sum() ** 2 < FEWEST_MODES * spread


def _is_drowned(cells: CellMoments, own: Explanation) -> bool:
    """Whether its cells fit only because huge terms, which cancel, magnify the noise."""
    least, most = cells.misfits(own.vector, ~own.failing)
    return bool(own.failing.any() and (most - least).min() > POOR_RESIDUAL)


def _would_show(cells: CellMoments, best: Explanation) -> bool:
    """Whether the cells that fit could show a misfit like that of the others, through the noise.

    Of bands, only those finer than all that fail may vouch for a large part being set aside.
    """
    failing, witnesses = best.failing, ~best.failing
    if cells.are_bands and cells.described(best.vector) @ failing > LEAST_DESCRIBED:
        witnesses = np.arange(failing.size) > np.flatnonzero(failing)[-1]
    there, here = cells.misfits(best.vector, failing)[0], cells.misfits(best.vector, witnesses)[1]
    contrast = CONTRAST if cells.are_bands else 2  # a region's fringe is among them
    is_shown = bool(cells.rows[0] @ witnesses and (contrast * here < there).any())
    return is_shown and not cells.normal_equations(~failing).is_steady


def _is_moved(cells: CellMoments, plain: Array, vector: Array) -> bool:
    """Whether a weight differs by `SOLVER_SHARE` of itself; or a term that is no longer needed had
    that share of b, and so was not faint."""
    sizes = np.sqrt(np.einsum("cjj->j", cells.stacked[0]).clip(0))
    size = np.sqrt(cells.weights @ cells.energies.sum(axis=1))
    allowed = SOLVER_SHARE * np.where(vector, np.abs(vector), quotient(size, sizes, np.inf))
    return bool((np.abs(plain - vector) > allowed).any())


def confined(
    cells: CellMoments,
    candidates: Candidates,
    plain: Array,
    guesses: Array,
    leads: list[Array],
    is_misfit: bool,
) -> Confined | None:
    """None unless the misfit is confined, and matters.

    Args:
        plain: the best weights (w, -1) for all cells, which are to be beaten. If they hold terms
            that the `candidates` bar, such as a change in time, their cells may fail as well.
        guesses: [guess, cell], cells to try without.
        leads: weights that may hold in most cells.
        is_misfit: whether the equation that was chosen leaves too much.
    """
    everywhere, seen, penalties = (
        np.ones(len(cells.unshared), bool),
        set[bytes](),
        candidates.penalties,
    )
    start = plain[:-1] != 0
    found = _settled(cells, candidates, ~everywhere, start, seen)
    for lead in (cells.judged(vector, penalties) for vector in leads):
        found += [lead, *_settled(cells, candidates, lead.failing, lead.support, seen)]
    for guess in _guessed(cells, guesses, candidates.roles > BARRED):
        found += _settled(cells, candidates, guess, start & False, seen)
    found = [own for own in found if not (_has_few_patterns(cells, own) or _is_drowned(cells, own))]
    best = min(found, key=lambda own: own.score, default=None)
    if not (best and best.failing.any()):
        return None
    rival = cells.plain_score(plain) + penalties @ start
    if (start & (candidates.roles == BARRED)).any():
        rival = min(rival, cells.judged(plain, penalties).score)
    kept, gain = ~best.failing, rival - best.score
    left, before = cells.left(best.vector, kept), cells.left(best.vector, everywhere)
    matters = is_misfit or _is_moved(cells, plain, best.vector)
    least = NEGLIGIBLE_SHARE if matters else UNEXPLAINED
    is_better = gain > TERM_PENALTY and before > max(CONTRAST * left, least)
    if not (is_better and _would_show(cells, best)):
        return None
    excess = cells.weights @ cells.excess(best.vector)
    misfits = excess.clip(ROUND_OFF * np.abs(excess).max()) * best.failing  # none is 0
    share, is_fine = float(cells.described(best.vector) @ kept), _is_fine(cells, best)
    doubtful = best.gains > TIE
    return Confined(best.failing, doubtful, misfits, left, share, is_fine, best.support)
