"""A chosen equation in the user's terms: its coefficients now, and their ranges and switches.

A changing coefficient is chosen as a smooth curve, which blurs a switch. So it is read again as a
staircase, whose *segments* are runs of blocks (`partition_kernels`). On a segment, its level is

    sum of G_j^T r / sum of |G_j|^2,

where r is b less all other terms. A switch is a jump to or from a level that is zero within its
error. Times are in *steps*: a time over dt.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..regression.criterion import TERM_PENALTY
from ..regression.normal_equations import Fit
from ..regression.shares import ZERO_WITHIN
from ..runtime.arrays import Array
from ..weakform.basis import Basis, Equation
from .alarm_kernels import CLEARLY_LESS
from .changes import SCATTER_MARGIN, residual_scores
from .gmm import GmmFit
from .partition_kernels import partition
from .varying import VaryingCoefficientModel

# A staircase stands for a coefficient if it has this share of the smooth course's variation. Tuned.
STAIRCASE_SHARE = 0.9
# A segment spans at least so much of a window, so that one can hold the ramp of a blurred switch.
# Tuned.
SHORTEST_SEGMENT = 0.75
# A segment's penalty is at most this share of the smooth course's variation. The change has already
# been accepted, so noise must not rule out the jump that makes it.
MOST_SEGMENT_PENALTY = 0.15
# A coefficient under this share of its largest value is off, even if it is not within its error of
# zero.
OFF_SHARE = 0.05


class Switch(NamedTuple):
    term: int
    on: bool
    step: float


class Course(NamedTuple):
    """Of one coefficient, by block."""

    values: Array
    stderr: Array  # infinite where a block has no window

    def _extremes(self, margins: Array) -> tuple[float, float]:
        """The least and the greatest value, each brought in by its block's margin."""
        return float(np.min(self.values + margins)), float(np.max(self.values - margins))

    @property
    def surely_reached(self) -> tuple[float, float]:
        """A range that the true one covers. Its ends are crossed if the course may be flat."""
        return self._extremes(ZERO_WITHIN * self.stderr)

    @property
    def range(self) -> tuple[float, float]:
        """The likely one. Short blocks scatter more than the best, which would widen it."""
        return self._extremes(SCATTER_MARGIN * (self.stderr - self.stderr.min()))


@dataclass(frozen=True)
class Trajectory:
    equation: Equation  # in the last block
    fit: Fit  # on the chosen terms, with those of lower degree that `Basis` needs
    present: Array  # [term]: those of them that have not switched off
    weights: Array  # [term], in the last block
    noise: Array  # [term, term]: their covariance from noise
    misfit: Array  # [term, term]: and from misfit
    readout: Array  # [term, term or b]: see `Basis.readout`
    courses: dict[int, Course]  # of the terms whose coefficient changed
    switches: list[Switch]


class _Staircase(NamedTuple):
    starts: Array  # [segment]: its first block
    levels: Array  # [segment]
    factors: Array  # [segment, column]: times the fit's weights, about its level


def _staircase(gmm: GmmFit, fit: Fit, term: int, smooth: Array) -> _Staircase | None:
    """The best one for a term, or None if its `smooth[block]` course fits clearly better."""
    vc_model, blocks, normal = gmm.vc_model, gmm.vc_model.blocks, gmm.vc_model.normal
    sizes = blocks.gram[:, term, term] * vc_model.block_weights
    if not sizes.any():
        return None
    mean = np.average(smooth, weights=sizes)
    # The column's product with the residual that is left if the coefficient is held at its mean.
    scores = residual_scores(gmm)[:, term] * vc_model.block_weights + sizes * (smooth - mean)
    variation = sizes @ (smooth - mean) ** 2
    variance = normal.noise_level(fit) * fit.noise / normal.rows + vc_model.systematic_variance
    penalty = min(TERM_PENALTY * variance, MOST_SEGMENT_PENALTY * variation)

    work = np.zeros((2, len(scores) + 1))
    shortest = SHORTEST_SEGMENT * blocks.lasting(1)
    gain = partition(scores, sizes, blocks.edges, shortest, penalty, work)
    starts = [int(work[1, -1])]
    while starts[0]:
        starts.insert(0, int(work[1, starts[0]]))
    if gain + penalty * (len(starts) - 1) < STAIRCASE_SHARE * variation:
        return None

    totals = np.add.reduceat(sizes, starts)
    levels = mean + np.add.reduceat(scores, starts) / totals
    factors = np.add.reduceat(vc_model.factors(fit.columns)[:, term] * sizes[:, None], starts)
    return _Staircase(np.array(starts), levels, factors / totals[:, None])


def _is_off(levels: Array, stderr: Array) -> Array:
    """[segment]: zero within its error, or next to nothing beside the largest level. With its
    error, it must also be clearly less than that; otherwise noise would make a switch of drift."""
    sizes, margins = np.abs(levels), ZERO_WITHIN * stderr
    largest = np.max(sizes * (sizes > margins))
    is_small = sizes < np.maximum(margins, OFF_SHARE * largest)
    return np.asarray(is_small & (sizes + stderr < CLEARLY_LESS * largest))


def _switches(
    vc_model: VaryingCoefficientModel, term: int, staircase: _Staircase, is_off: Array
) -> Iterator[Switch]:
    """Windows blur a switch into a ramp, so it is dated as the sharp jump with the same area.

    The segment next to the one that is off is such a ramp if it is brief. Its longest block does
    not count for that, since a merge may have lengthened it.
    """
    blocks, (starts, levels, _) = vc_model.blocks, staircase
    edges = blocks.edges[[*starts, -1]]
    spans = np.diff(edges)
    longest_blocks = np.maximum.reduceat(np.diff(blocks.edges), starts)
    is_ramp = spans - longest_blocks < 2 * blocks.length
    for before in np.flatnonzero(is_off[1:] != is_off[:-1]).tolist():
        turns_on, step = bool(is_off[before]), edges[before + 1]
        # The two segments on the side where the term is on.
        direction = 1 if turns_on else -1
        near = before + 1 if turns_on else before
        far = near + direction
        if 0 <= far < len(is_off) and not is_off[far] and is_ramp[near]:
            step += direction * spans[near] * (1 - np.clip(levels[near] / levels[far], 0, 1))
        yield Switch(term, turns_on, float(step))


def _courses(
    gmm: GmmFit, fit: Fit, basis: Basis, equation: Equation, vectors: Array, factors: Array
) -> dict[int, Course]:
    """Of the changing terms, and of those in the equation that centring makes change with them.

    `vectors[block, term or b]` are (w, -1), and `factors[block, term, column]` give them from the
    fit's weights.
    """
    vc_model = gmm.vc_model
    is_changing = np.isin(np.arange(vc_model.terms), vc_model.change.terms)
    follows_change = basis.expansion[:, :-1][:, is_changing].any(axis=1)
    is_shown = is_changing | ((equation.coefficients != 0) & follows_change)
    series = basis.expansion @ vectors.T
    terms = np.flatnonzero(is_shown & (np.ptp(series, axis=1) > 0))
    stderr = vc_model.stderr(fit, gmm.score_covariance, basis.expansion[terms, :-1] @ factors).T
    stderr[:, vc_model.blocks.rows == 0] = np.inf
    return dict(zip(terms.tolist(), map(Course, series[terms], stderr), strict=True))


def trajectory(gmm: GmmFit, basis: Basis, is_misfit: bool = False) -> Trajectory:
    """A slight misfit is a solver's error, which is alike throughout, and so is bounded as a bias.
    If no equation fits, there is no truth to be biased from: the errors are then the jackknife's,
    and say how far another stretch of the record would move the coefficients."""
    vc_model, support = gmm.vc_model, gmm.support.copy()
    fit = vc_model.fit(basis.closure(support) | gmm.artefacts)
    vectors = vc_model.by_block(fit.columns, fit.weights)
    factors = vc_model.factors(fit.columns)
    latest = factors[-1].copy()  # [term, column]: the present weights come from the smooth course

    switches: list[Switch] = []
    for term in vc_model.change.terms:
        staircase = _staircase(gmm, fit, term, vectors[:, term])
        if staircase is None:
            continue
        stderr = vc_model.stderr(fit, gmm.score_covariance, staircase.factors)
        is_off = _is_off(staircase.levels, stderr)
        switches += _switches(vc_model, term, staircase, is_off)
        lengths = np.diff([*staircase.starts, len(vectors)])
        vectors[:, term] = np.repeat(staircase.levels * ~is_off, lengths)
        factors[:, term] = np.repeat(staircase.factors * ~is_off[:, None], lengths, axis=0)
        support[term] = not is_off[-1]

    weights = latest @ fit.weights
    noise, misfit = (latest @ c @ latest.T for c in vc_model.covariances(fit, gmm.score_covariance))
    tolerance = latest @ vc_model.normal.tolerance(fit) @ latest.T
    readout = basis.readout(support, weights, noise + misfit + tolerance)
    jackknife = vc_model.jackknife_covariance(fit) if is_misfit else None
    if jackknife is not None:
        misfit = latest @ jackknife @ latest.T
    equation = basis.equation(readout, weights, noise + misfit)

    courses = _courses(gmm, fit, basis, equation, vectors, factors)
    present = basis.closure(support) | gmm.artefacts
    return Trajectory(equation, fit, present, weights, noise, misfit, readout, courses, switches)
