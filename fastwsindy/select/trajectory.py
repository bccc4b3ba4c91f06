"""A chosen equation in the user's terms: its coefficients now, and their ranges and switches.

A changing coefficient is chosen as a smooth curve, which blurs a switch. So it is read again as a
staircase: on a run of blocks, its level is  sum of G_j^T r / sum of |G_j|^2,  where r is b less
all other terms. A switch is a step to or from a level that is zero within its error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import constants
from ..regression.normal_equations import Fit
from ..runtime.arrays import Array
from ..weakform.basis import Basis, Equation
from .changes import residual_scores
from .gmm import GmmFit
from .partition_kernels import partition
from .varying import VaryingCoefficientModel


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
        return self.reach(constants.ZERO_WITHIN * self.stderr)

    @property
    def range(self) -> tuple[float, float]:
        """The likely one. Short blocks scatter more than the best, which would widen it."""
        return self.reach(constants.NOISE_MARGIN * (self.stderr - self.stderr.min()))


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


def _steps(trial: GmmFit, fit: Fit, term: int, smooth: Array) -> tuple[Array, Array, Array] | None:
    """The first block of each step, its level, and the map [step, column] from the fit's weights to
    about that. None if the `smooth[block]` course fits clearly better than any staircase."""
    family, evidence, pool = trial.family, trial.family.evidence, trial.family.pool
    sizes = evidence.gram[:, term, term] * family.trust
    if not sizes.any():
        return None
    mean = np.average(smooth, weights=sizes)
    pulls = residual_scores(trial)[:, term] * family.trust + sizes * (smooth - mean)
    energy = sizes @ (smooth - mean) ** 2
    variance = pool.noise_level(fit) * fit.noise / pool.dof + family.systematic_variance
    price = min(constants.TERM_PRICE * variance, constants.CHANGE_LEAVES * energy)
    work, shortest = np.zeros((2, len(pulls) + 1)), constants.SHORTEST_STEP * evidence.lasting(1)
    gain = partition(pulls, sizes, evidence.edges, shortest, price, work)
    starts = [int(work[1, -1])]
    while starts[0]:
        starts.insert(0, int(work[1, starts[0]]))
    if gain + price * (len(starts) - 1) < constants.STAIRCASE_SHARE * energy:
        return None
    totals = np.add.reduceat(sizes, starts)
    maps = np.add.reduceat(family.maps(fit.columns)[:, term] * sizes[:, None], starts)
    return np.array(starts), mean + np.add.reduceat(pulls, starts) / totals, maps / totals[:, None]


def _is_off(levels: Array, stderr: Array) -> Array:
    """[step]: zero within its error, or beside the largest level; and clearly less than that."""
    sizes, margins = np.abs(levels), constants.ZERO_WITHIN * stderr
    largest = np.max(sizes * (sizes > margins))
    is_small = sizes < np.maximum(margins, constants.OFF_SHARE * largest)
    return np.asarray(is_small & (sizes + stderr < constants.CLEARLY_LESS * largest))


def _switches(
    family: VaryingCoefficientModel, term: int, starts: Array, levels: Array, off: Array
) -> Iterator[Switch]:
    """Windows blur a switch into a ramp. Its time is that of the sharp step with the same area as
    the ramp, which may be the step next to the one that is off, if that is brief but for one
    block, which a merge may have lengthened."""
    edges = family.evidence.edges[[*starts, -1]]
    longest = np.maximum.reduceat(np.diff(family.evidence.edges), starts)
    is_ramp = np.diff(edges) - longest < 2 * family.evidence.length
    for step in np.flatnonzero(off[1:] != off[:-1]).tolist():
        direction, near = (1, step + 1) if off[step] else (-1, step)
        far, tick, span = near + direction, edges[step + 1], edges[near + 1] - edges[near]
        if 0 <= far < len(off) and not off[far] and is_ramp[near]:
            tick += direction * span * (1 - np.clip(levels[near] / levels[far], 0, 1))
        yield Switch(term, bool(off[step]), float(tick))


def trajectory(trial: GmmFit, basis: Basis, is_misfit: bool = False) -> Trajectory:
    """A slight misfit is a solver's error, which is alike throughout, and so is bounded as a bias.
    If no equation fits, there is no truth to be biased from: the errors then say how far another
    stretch of the record would move the coefficients."""
    family, support, switches = trial.family, trial.support.copy(), list[Switch]()
    fit = family.fit(basis.closure(support) | trial.artefacts)
    noise, misfit = family.covariances(fit, trial.from_noise)
    vectors, by_block = family.by_block(fit.columns, fit.weights), family.maps(fit.columns)
    now = by_block[-1].copy()
    for term in family.change.terms:
        if steps := _steps(trial, fit, term, vectors[:, term]):
            starts, levels, maps = steps
            off = _is_off(levels, family.stderr(fit, trial.from_noise, maps))
            switches += _switches(family, term, starts, levels, off)
            lengths = np.diff([*starts, len(vectors)])
            vectors[:, term] = np.repeat(levels * ~off, lengths)
            by_block[:, term] = np.repeat(maps * ~off[:, None], lengths, axis=0)
            support[term] = not off[-1]

    weights, tolerance = now @ fit.weights, now @ family.pool.tolerance(fit) @ now.T
    noise, misfit = now @ noise @ now.T, now @ misfit @ now.T
    readout = basis.readout(support, weights, noise + misfit + tolerance)
    if is_misfit and (scatter := family.scatter(fit)) is not None:
        misfit = now @ scatter @ now.T
    equation = basis.equation(readout, weights, noise + misfit)

    changing = np.isin(np.arange(family.terms), family.change.terms)
    shown = changing | (equation.coefficients != 0) & basis.expansion[:, :-1][:, changing].any(1)
    series = basis.expansion @ vectors.T
    terms = np.flatnonzero(shown & (np.ptp(series, axis=1) > 0))
    stderr = family.stderr(fit, trial.from_noise, basis.expansion[terms, :-1] @ by_block).T
    stderr[:, family.evidence.rows == 0] = np.inf
    courses = dict(zip(terms.tolist(), map(Course, series[terms], stderr), strict=True))
    present = basis.closure(support) | trial.artefacts
    return Trajectory(equation, fit, present, weights, noise, misfit, readout, courses, switches)
