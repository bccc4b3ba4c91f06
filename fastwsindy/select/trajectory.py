"""A chosen equation in the user's terms: its coefficients now, and their ranges and switches.

A changing coefficient is chosen as a smooth curve, which blurs a switch. So it is read again as a
staircase: on a run of blocks, its level is  sum of G_j^T r / sum of |G_j|^2,  where r is b less
all other terms. A switch is a step to or from a level that is zero within its error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..noise.differences import NOISE_MARGIN
from ..regression.criterion import TERM_PENALTY
from ..regression.normal_equations import Fit
from ..regression.shares import ZERO_WITHIN
from ..runtime.arrays import Array
from ..weakform.basis import Basis, Equation
from .alarm_kernels import CLEARLY_LESS
from .changes import CHANGE_LEAVES, residual_scores
from .gmm import GmmFit
from .partition_kernels import partition
from .varying import VaryingCoefficientModel

# A staircase stands for a coefficient if it has this share of the smooth course's variation. Its
# steps span at least so much of a window, so that one can hold the ramp of a blurred switch. Tuned.
STAIRCASE_SHARE = 0.9
SHORTEST_STEP = 0.75
# A coefficient is off if it is within its error of zero, or under this share of its largest value;
OFF_SHARE = 0.05


class Switch(NamedTuple):
    term: int
    on: bool
    tick: float


class Course(NamedTuple):
    """Of one coefficient, by block."""

    values: Array
    stderr: Array  # infinite where a block has no window

    def reach(self, margins: Array) -> tuple[float, float]:
        """The least and the greatest value, each brought in by its block's margin."""
        return float(np.min(self.values + margins)), float(np.max(self.values - margins))

    @property
    def surely_reached(self) -> tuple[float, float]:
        """A range that the true one covers. Its ends are crossed if the course may be flat."""
        return self.reach(ZERO_WITHIN * self.stderr)

    @property
    def range(self) -> tuple[float, float]:
        """The likely one. Short blocks scatter more than the best, which would widen it."""
        return self.reach(NOISE_MARGIN * (self.stderr - self.stderr.min()))


@dataclass(frozen=True)
class Trajectory:
    equation: Equation  # in the last block
    fit: Fit  # on the trial's terms, with those of lower degree that `Basis` needs
    present: Array  # [term]: those of them that have not switched off
    weights: Array  # [term], in the last block
    noise: Array  # [term, term]: their covariance from noise
    misfit: Array  # and from misfit
    readout: Array  # [term, term or b]: see `Basis.readout`
    courses: dict[int, Course]  # of the terms whose coefficient changed
    switches: list[Switch]


def _steps(gmm: GmmFit, fit: Fit, term: int, smooth: Array) -> tuple[Array, Array, Array] | None:
    """The first block of each step, its level, and the map [step, column] from the fit's weights to
    about that. None if the `smooth[block]` course fits clearly better than any staircase."""
    vc_model, evidence, normal = gmm.vc_model, gmm.vc_model.blocks, gmm.vc_model.normal
    sizes = evidence.gram[:, term, term] * vc_model.block_weights
    if not sizes.any():
        return None
    mean = np.average(smooth, weights=sizes)
    pulls = residual_scores(gmm)[:, term] * vc_model.block_weights + sizes * (smooth - mean)
    energy = sizes @ (smooth - mean) ** 2
    variance = normal.noise_level(fit) * fit.noise / normal.rows + vc_model.systematic_variance
    penalty = min(TERM_PENALTY * variance, CHANGE_LEAVES * energy)
    work, shortest = np.zeros((2, len(pulls) + 1)), SHORTEST_STEP * evidence.lasting(1)
    gain = partition(pulls, sizes, evidence.edges, shortest, penalty, work)
    starts = [int(work[1, -1])]
    while starts[0]:
        starts.insert(0, int(work[1, starts[0]]))
    if gain + penalty * (len(starts) - 1) < STAIRCASE_SHARE * energy:
        return None
    totals = np.add.reduceat(sizes, starts)
    maps = np.add.reduceat(vc_model.maps(fit.columns)[:, term] * sizes[:, None], starts)
    return np.array(starts), mean + np.add.reduceat(pulls, starts) / totals, maps / totals[:, None]


def _is_off(levels: Array, stderr: Array) -> Array:
    """[step]: zero within its error, or beside the largest level; and clearly less than that."""
    sizes, margins = np.abs(levels), ZERO_WITHIN * stderr
    largest = np.max(sizes * (sizes > margins))
    is_small = sizes < np.maximum(margins, OFF_SHARE * largest)
    return np.asarray(is_small & (sizes + stderr < CLEARLY_LESS * largest))


def _switches(
    vc_model: VaryingCoefficientModel, term: int, starts: Array, levels: Array, off: Array
) -> Iterator[Switch]:
    """Windows blur a switch into a ramp. Its time is that of the sharp step with the same area as
    the ramp, which may be the step next to the one that is off, if that is brief but for one
    block, which a merge may have lengthened."""
    edges = vc_model.blocks.edges[[*starts, -1]]
    longest = np.maximum.reduceat(np.diff(vc_model.blocks.edges), starts)
    is_ramp = np.diff(edges) - longest < 2 * vc_model.blocks.length
    for step in np.flatnonzero(off[1:] != off[:-1]).tolist():
        direction, near = (1, step + 1) if off[step] else (-1, step)
        far, tick, span = near + direction, edges[step + 1], edges[near + 1] - edges[near]
        if 0 <= far < len(off) and not off[far] and is_ramp[near]:
            tick += direction * span * (1 - np.clip(levels[near] / levels[far], 0, 1))
        yield Switch(term, bool(off[step]), float(tick))


def trajectory(gmm: GmmFit, basis: Basis, is_misfit: bool = False) -> Trajectory:
    """A slight misfit is a solver's error, which is alike throughout, and so is bounded as a bias.
    If no equation fits, there is no truth to be biased from: the errors then say how far another
    stretch of the record would move the coefficients."""
    vc_model, support, switches = gmm.vc_model, gmm.support.copy(), list[Switch]()
    fit = vc_model.fit(basis.closure(support) | gmm.artefacts)
    noise, misfit = vc_model.covariances(fit, gmm.from_noise)
    vectors, by_block = vc_model.by_block(fit.columns, fit.weights), vc_model.maps(fit.columns)
    now = by_block[-1].copy()
    for term in vc_model.change.terms:
        if steps := _steps(gmm, fit, term, vectors[:, term]):
            starts, levels, maps = steps
            off = _is_off(levels, vc_model.stderr(fit, gmm.from_noise, maps))
            switches += _switches(vc_model, term, starts, levels, off)
            lengths = np.diff([*starts, len(vectors)])
            vectors[:, term] = np.repeat(levels * ~off, lengths)
            by_block[:, term] = np.repeat(maps * ~off[:, None], lengths, axis=0)
            support[term] = not off[-1]

    weights, tolerance = now @ fit.weights, now @ vc_model.normal.tolerance(fit) @ now.T
    noise, misfit = now @ noise @ now.T, now @ misfit @ now.T
    readout = basis.readout(support, weights, noise + misfit + tolerance)
    if is_misfit and (scatter := vc_model.jackknife_covariance(fit)) is not None:
        misfit = now @ scatter @ now.T
    equation = basis.equation(readout, weights, noise + misfit)

    changing = np.isin(np.arange(vc_model.terms), vc_model.change.terms)
    shown = changing | (equation.coefficients != 0) & basis.expansion[:, :-1][:, changing].any(1)
    series = basis.expansion @ vectors.T
    terms = np.flatnonzero(shown & (np.ptp(series, axis=1) > 0))
    stderr = vc_model.stderr(fit, gmm.from_noise, basis.expansion[terms, :-1] @ by_block).T
    stderr[:, vc_model.blocks.rows == 0] = np.inf
    courses = dict(zip(terms.tolist(), map(Course, series[terms], stderr), strict=True))
    present = basis.closure(support) | gmm.artefacts
    return Trajectory(equation, fit, present, weights, noise, misfit, readout, courses, switches)
