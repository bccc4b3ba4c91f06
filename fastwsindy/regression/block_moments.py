"""One equation's moments by *block* of time, for one length of window.

A block k is a run of consecutive windows, with the sums A_k and N_k of `moments`, each
[column, column]. Under weights h[block], the normal equations are

    A = sum of h_k A_k,    N = sum of h_k N_k.

With r_k rows in block k, they are worth (sum of h_k r_k)^2 / (sum of h_k^2 r_k) rows of equal
weight (Kish, 1965, Survey Sampling). Rows that overlap share their noise, so they make fewer
independent equations than that (`Overlaps`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import UNDERFLOW
from ..weakform.bump import BUMP_SPAN
from .moments import Moments, quadratic
from .normal_equations import NormalEquations
from .shares import GROSS, NEGLIGIBLE_SHARE

# A change is also sought with little weight on blocks of more than so many samples. A record of any
# length is then like its last few thousand snapshots.
LONGEST_BLOCK = 32
# The record is also judged in so many parts: before, during and after. In a short record, what
# lasts for a part has lasted.
PARTS = 3
# One bad snapshot spoils at most two window lengths of blocks. A stretch of so many is reported.
LONG_UPSET = 3
# Once a field's amplitude has grown by this factor, its past is weighted up. Below it, as in most
# records, all blocks count alike.
MOST_UNWEIGHTED_GROWTH = 30.0


class Overlaps(NamedTuple):
    """What is known of how the noise of rows and windows is shared; by default it is not."""

    rows: float = 1.0  # so many of one window make one independent equation
    samples: Any = 1.0  # and so many windows in a row
    jump: Array = np.ones(1)  # [lag]: see `Scales.jump_covariance`
    pattern: float = 0.0  # the share of the noise that all windows have in common
    flicker: float = 0.0  # the share of the field by which all rows of a snapshot may be off

    def equations(self, rows: Any, samples: Any) -> Any:
        """Independent equations in so many rows, from so many windows."""
        samples = np.maximum(samples, 1)
        return rows / samples / self.rows * (1 + (samples - 1) / np.asarray(self.samples))


@dataclass(frozen=True, eq=False)
class BlockMoments(Moments):
    """For one equation. The columns are the library's terms, and then b. Times are in *steps*: time
    over dt."""

    lhs_weights: Array  # [column]: the left-hand side with its known terms; shares are of this
    samples: Array  # [block]: windows
    edges: Array  # [block + 1]: steps
    length: int  # of a window, in snapshots
    overlaps: Overlaps

    @classmethod
    def of(
        cls, gram: Array, noise: Array, rows: Any, lhs_weights: Array | None = None
    ) -> "BlockMoments":
        """From `gram[block]` and `noise[block]` of so many independent rows each, a step apart."""
        if lhs_weights is None:
            lhs_weights = np.eye(gram.shape[-1])[-1]
        ones = np.ones(len(gram))
        edges = np.arange(len(gram) + 1.0)
        return cls(gram, noise, rows * ones, lhs_weights, ones, edges, 1, Overlaps())

    @cached_property
    def energies(self) -> Array:
        """[block]: the squared norm of the left-hand side. It is clipped at 0, which known terms
        that cancel could take it under."""
        return quadratic(self.gram, self.lhs_weights).clip(0)

    def lasting(self, windows: int) -> float:
        """The steps in so many window lengths; less, in a record that is too short for that."""
        return min(windows * self.length, float(np.ptp(self.edges)) / PARTS)

    @cached_property
    def _growth_weights(self) -> Array:
        """[block]: weights under which the energy per row stays within `MOST_UNWEIGHTED_GROWTH`^2
        times what it was a few windows after it first stood out of the noise. The last is 1."""
        peaks = np.maximum.accumulate(self.energies / np.maximum(self.rows, 1))
        if not peaks[-1] > 0:
            return np.ones(peaks.size)
        has_begun = self.energies > GROSS * np.abs(quadratic(self.noise, self.lhs_weights))
        begun = self.edges[:-1][has_begun].min(initial=np.inf) + self.lasting(LONG_UPSET)
        start = peaks[self.edges[1:] >= begun].min(initial=peaks[-1])
        most = MOST_UNWEIGHTED_GROWTH**2 * start + UNDERFLOW**0.5 * peaks[-1]
        return np.asarray(max(peaks[-1], most) / np.maximum(peaks, most))

    def weights(self, is_recent: bool) -> Array:
        """[block]: how much each counts before any fit; in most records, 1.

        Sums are ruled by their largest parts, so a field that grows without end would drown its own
        past. Once it has grown far, the past counts for more. A long past can likewise drown a
        change in the present. So if `is_recent`, a block of over `LONGEST_BLOCK` samples counts for
        the less the longer it is, which leaves mostly the last stretch.
        """
        if not is_recent:
            return self._growth_weights.copy()
        return self._growth_weights / np.maximum(self.samples / LONGEST_BLOCK, 1) ** 2

    @cached_property
    def floored_energies(self) -> Array:
        """[block]: the energies, kept from falling far below their mean. Where a field has died
        away, even a large share of it is nothing."""
        floor = NEGLIGIBLE_SHARE**2 * (self._growth_weights @ self.energies) / self.rows.sum()
        return np.asarray(self.energies + floor * self.rows / self._growth_weights)

    def blur(self, vectors: Array) -> Array:
        """[block]: the most that weights `vectors[block, column]` leave, in squares, by changing
        within a window. That change is their slope times the window's standard deviation."""
        if len(vectors) < 2:
            return np.zeros(len(vectors))
        slopes = np.gradient(vectors, (self.edges[1:] + self.edges[:-1]) / 2, axis=0)
        return quadratic(self.gram, slopes * self.length / BUMP_SPAN)

    @property
    def jump_variances(self) -> Array:
        """[block]: times its Gram matrix, what a unit jump there adds to the score's covariance."""
        per_row, overlaps = self.noise[:, -1, -1] / np.maximum(self.rows, 1), self.overlaps
        return np.asarray(per_row * overlaps.rows * overlaps.jump[0] / np.maximum(self.samples, 1))

    def spread_jumps(self, jumps: Array) -> Array:
        """Jumps within a window of each other share their noise. Mix `jumps[block, column]` so
        that they can be summed as if they did not."""
        lags = np.abs(self.edges[:-1, None] - self.edges[:-1])
        shared = self.overlaps.jump
        correlation = np.interp(lags, np.arange(shared.size), shared / shared[0], right=0)
        values, vectors = np.linalg.eigh(correlation)
        return np.asarray((vectors * np.sqrt(values.clip(0))) @ (vectors.T @ jumps))

    def equations(self, weights: Array) -> float:
        """How many independent equations the weighted blocks are worth, by counting."""
        rows = (weights @ self.rows) ** 2 / (weights**2 @ self.rows)
        samples = rows * self.samples.sum() / self.rows.sum()
        count = self.overlaps.equations(rows, samples)
        in_one_window = self.overlaps.equations(rows / samples, 1)
        # More samples do not average an offset per pixel away.
        return float(count / (1 + self.overlaps.pattern**2 * count / in_one_window))

    def normal_equations(self, weights: Array) -> NormalEquations:
        gram, noise = (np.tensordot(weights, part, 1) for part in (self.gram, self.noise))
        return NormalEquations(gram, noise, self.equations(weights), self.lhs_weights)
