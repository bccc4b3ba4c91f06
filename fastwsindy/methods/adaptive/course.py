"""The course of a chosen equation's coefficients over the record: their ranges and switches.

A changing coefficient is chosen as a smooth curve, which blurs a switch. So it is read again as a
staircase: on a run of blocks, its level is  sum of G_j^T r / sum of |G_j|^2,  where r is b less
all other terms. A switch is a step to or from a level that is zero within its error.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from . import constants
from .basis import Basis
from .changes import residual_scores
from .partition_kernels import partition
from .trial import Trial

_ZERO_WITHIN = 3.0  # standard errors


class Switch(NamedTuple):
    term: int
    on: bool
    tick: float


class Course:
    """Attributes:
    fit: on the trial's support, with the lower powers that `Basis` needs.
    noise, misfit: the two covariances of its weights.
    values: [block, term], the weights; exactly zero where a changing term is off.
    now: [term, column of `fit`], from the fit's weights to those of the last block.
    present: [term], those in use at the end, with their lower powers.
    """

    def __init__(self, trial: Trial, basis: Basis) -> None:
        self._trial, self._basis = trial, basis
        self.fit = fit = trial.pool.fit(trial.columns(basis.closure(trial.support) | trial.errors))
        self.noise, self.misfit = trial.covariances(fit)
        self._maps = trial.maps(fit.columns)
        self.values, self.now = self._maps @ fit.weights, self._maps[-1].copy()
        self.switches: list[Switch] = []
        self._support = trial.support.copy()
        scores = residual_scores(trial) * trial.weights[:, None]
        for term in trial.change.terms:
            self._read_as_steps(term, scores[:, term])
        self.present = basis.closure(self._support) | trial.errors

    def _read_as_steps(self, term: int, scores: Array) -> None:
        """Fit a staircase to a changing coefficient, with steps at least a window apart.

        It shows where the term is off. If it fits about as well as the smooth course, which
        overshoots at a jump, it takes the place of that.
        """
        trial, sums, smooth = self._trial, self._trial.sums, self.values[:, term].copy()
        signals = sums.gram[:, term, term] - self.fit.correction * sums.noise[:, term, term]
        sizes = np.maximum(signals, 0.1 * sums.gram[:, term, term]) * trial.weights + 1e-300
        mean = np.average(smooth, weights=sizes)
        own, energy = scores + sizes * (smooth - mean), sizes @ (smooth - mean) ** 2
        counted = trial.noise_level(self.fit) * self.fit.noise / trial.pool.dof
        price = min(constants.TERM_PRICE * (counted + trial.systematic_variance), 0.15 * energy)
        work, shortest = np.zeros((2, len(own) + 1)), min(sums.length, np.ptp(sums.edges) / 3)
        gain = partition(own, sizes, sums.edges, 0.75 * shortest, price, work)
        starts = [int(work[1, -1])]
        while starts[0]:
            starts.insert(0, int(work[1, starts[0]]))
        totals = np.add.reduceat(sizes, starts)
        values = mean + np.add.reduceat(own, starts) / totals
        rows = np.add.reduceat(self._maps[:, term] * sizes[:, None], starts) / totals[:, None]
        errors = np.einsum("pa,ab,pb->p", rows, self.noise + self.misfit, rows).clip(0) ** 0.5
        if gain + price * (len(starts) - 1) < 0.9 * energy:
            return
        off = self._find_switches(term, sums.edges[[*starts, len(own)]], values, errors)
        self.values[:, term] = np.repeat(values * ~off, np.diff([*starts, len(own)]))
        self._support[term] = not off[-1]
        if gain + price * (len(starts) - 1) > energy:
            self.now[term] = rows[-1] * values[-1] / (rows[-1] @ self.fit.weights or 1)

    def _find_switches(self, term: int, edges: Array, values: Array, errors: Array) -> Array:
        """[piece]: where the term is off: zero within its error, and clearly not so elsewhere."""
        sizes = np.abs(values)
        largest = np.max(sizes * (sizes > _ZERO_WITHIN * errors))
        off = sizes < np.maximum(_ZERO_WITHIN * errors, constants.OFF_SHARE * largest)
        off &= sizes + errors < largest / 3
        for piece in np.flatnonzero(off[1:] != off[:-1]).tolist():
            # Windows blur a switch into a ramp. Its time is that of the sharp step with the same
            # area as the ramp, which may be the piece next to the one that is off.
            direction = 1 if off[piece] else -1
            near = piece + 1 if off[piece] else piece
            far, tick = near + direction, edges[piece + 1]
            span = edges[near + 1] - edges[near]
            if 0 <= far < len(off) and not off[far] and span < 2 * self._trial.sums.length:
                tick += direction * span * (1 - np.clip(values[near] / values[far], 0, 1))
            self.switches.append(Switch(term, bool(off[piece]), float(tick)))
        return np.asarray(off)

    def readout(self) -> Array:
        """[term, present term]: from the present weights to the reported coefficients."""
        reported = self._basis.closure(self._support)
        now, signal = self.now[reported], self._trial.pool.signal
        floor = (constants.SOLVER_SHARE / 4) ** 2 * signal / (2 * constants.TERM_PRICE)
        covariance = self.noise + self.misfit + floor * self.fit.inverse
        readout = np.zeros((len(reported),) * 2)
        weights, covariance = now @ self.fit.weights, now @ covariance @ now.T
        readout[:, reported] = self._basis.readout(self._support, weights, covariance)
        return readout[:, self.present]

    def ranges(self, reported: Array) -> dict[int, tuple[float, float]]:
        """The least and the greatest value of each coefficient that has changed.

        `reported[term]` says which terms the equation has now.
        """
        series = self.values[self._trial.sums.rows > 0] @ self._basis.expansion.T
        changing = np.isin(np.arange(len(reported)), self._trial.change.terms)
        shown = changing | (reported & self._basis.closure(changing))
        low, high = series.min(axis=0).tolist(), series.max(axis=0).tolist()
        return {j: (low[j], high[j]) for j in np.flatnonzero(shown).tolist() if low[j] < high[j]}
