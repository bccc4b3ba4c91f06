"""All that the record has shown, as sums over a bounded number of blocks of time.

A block holds, for each length of window (*scale*), the Gram matrix of [G b] and the part of it that
is due to noise. Nothing is ever discarded: when there are too many blocks, two neighbours merge.
"""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import bound
from ..linear_kernels import scratch
from . import constants
from . import evidence_kernels as kernels


def counted_equations(rows: Any, samples: Any, in_space: float, in_time: Any) -> Any:
    """Independent equations in so many rows, given how many share their noise along each."""
    samples = np.maximum(samples, 1)
    return rows / samples / in_space * (1 + (samples - 1) / np.asarray(in_time))


class Overlaps(NamedTuple):
    """How many share their noise, and so make one independent equation between them."""

    rows: float  # of one window
    samples: float


class Sums(NamedTuple):
    """One equation's evidence at one scale. Its columns are the library's terms, and then b."""

    gram: Array  # [block, column, column]
    noise: Array  # [block, column, column]
    rows: Array  # [block]
    samples: Array  # [block]
    edges: Array  # [block + 1]: ticks
    blurred: Array  # [block]: residual due to merging blocks with unlike coefficients
    overlaps: Overlaps
    length: int  # of a window, in snapshots
    jump: Array  # [lag]: the covariance that two unit jumps in a shape give b's noise, by `Windows`
    pattern: float  # the share of the noise that all samples have in common

    @property
    def energies(self) -> Array:
        """[block]: |b|^2, but not far below the record's mean: where a field has died away, even
        a large share of it is nothing."""
        energies = self.gram[:, -1, -1]
        floor = (constants.SOLVER_SHARE / 10) ** 2 * energies.sum() / self.rows.sum()
        return np.asarray(energies + floor * self.rows + 1e-300)

    @property
    def jump_variances(self) -> Array:
        """[block]: times its Gram matrix, what a unit jump there adds to the score's covariance."""
        per_row = self.noise[:, -1, -1] / np.maximum(self.rows, 1)
        return np.asarray(per_row * self.overlaps.rows * self.jump[0] / np.maximum(self.samples, 1))

    def spread_jumps(self, jumps: Array) -> Array:
        """Jumps within a window of each other share their noise. Mix `jumps[block, column]` so
        that they can be summed as if they did not."""
        lags = np.abs(self.edges[:-1, None] - self.edges[:-1])
        correlation = np.interp(lags, np.arange(self.jump.size), self.jump / self.jump[0], right=0)
        values, vectors = np.linalg.eigh(correlation)
        return np.asarray((vectors * np.sqrt(values.clip(0))) @ (vectors.T @ jumps))

    def equations(self, weights: Array) -> float:
        """How many independent equations the weighted blocks are worth, by counting."""
        rows = (weights @ self.rows) ** 2 / (weights**2 @ self.rows)
        samples = rows * self.samples.sum() / self.rows.sum()
        in_one_window = counted_equations(rows / samples, 1, *self.overlaps)
        count = counted_equations(rows, samples, *self.overlaps)
        # More samples do not average an offset per pixel away.
        return float(count / (1 + self.pattern**2 * count / in_one_window))


class Windows(NamedTuple):
    """What the evidence must know of the test functions."""

    lengths: list[int]  # [scale]: snapshots in a window
    stride: int  # snapshots between the samples of scale 0
    space_overlap: float
    time_overlaps: list[float]  # [scale]
    jumps: list[list[Array]]  # [equation][scale]: see `scales.jump_covariance`
    pattern: float  # see `noise.form`


class Evidence:
    def __init__(self, terms: int, equations: int, windows: Windows) -> None:
        self.terms, self.windows = terms, windows
        slots, scales, columns = constants.BLOCKS, len(windows.lengths), terms + equations
        self.blocks = kernels.Blocks(
            gram=np.zeros((slots, scales, columns, columns)),
            noise=np.zeros((slots, scales, columns, columns)),
            rows=np.zeros((slots, scales)),
            samples=np.zeros((slots, scales)),
            start=np.zeros(slots),
            blurred=np.zeros((slots, equations)),
            contrast=np.zeros(slots),
            order=np.arange(slots),
            size=np.zeros(1, np.int64),
        )
        self.end = 0.0  # the tick of the latest window of scale 0
        self._comparison = kernels.Comparison(
            columns=np.repeat(terms + np.arange(equations)[:, None], terms + 1, axis=1),
            counts=np.ones(equations, np.int64),
            overlap=windows.space_overlap * windows.time_overlaps[0],
            floor=constants.LEAST_SHARE**2,
            work=scratch(1, terms + 1)[0],
        )

        gram = self.blocks.gram[0, 0]
        self._add = bound(
            kernels.add_sample, self.blocks, self._comparison, then=(0, 0.0, gram, gram, 0)
        )

    @property
    def slots(self) -> Array:
        """The slots in use, in order of time."""
        return self.blocks.order[: self.blocks.size[0]]

    def add(self, scale: int, tick: float, gram: Array, noise: Array, usable: int) -> None:
        self._add(scale, tick, gram, noise, usable)
        if not scale:
            self.end = tick

    def append(self, tick: float, gram: Array, noise: Array, rows: float, samples: float) -> None:
        """Add a whole block of scale 0, which starts at `tick`, to evidence that has room."""
        blocks, slot = self.blocks, self.blocks.order[self.blocks.size[0]]
        blocks.gram[slot, 0], blocks.noise[slot, 0], blocks.start[slot] = gram, noise, tick
        blocks.rows[slot, 0], blocks.samples[slot, 0] = rows, samples
        blocks.size[0] += 1

    def inherit(self, older: "Evidence", convert: Array, weights: list[float], end: float) -> None:
        """Copy the blocks that start before the tick `end`. Our columns are theirs times
        `convert`, and each scale is multiplied by its entry in `weights`."""
        ours, theirs, scales = self.blocks, older.blocks, len(weights)
        slots = older.slots[theirs.start[older.slots] < end - 0.5]
        count = ours.size[0] = len(slots)
        factors = np.array(weights)[:, None, None]
        ours.gram[:count, :scales] = convert.T @ theirs.gram[slots, :scales] @ convert * factors
        ours.noise[:count, :scales] = convert.T @ theirs.noise[slots, :scales] @ convert * factors
        ours.rows[:count, :scales] = theirs.rows[slots, :scales]
        ours.samples[:count, :scales] = theirs.samples[slots, :scales]
        ours.start[:count], ours.contrast[:count] = theirs.start[slots], theirs.contrast[slots]
        ours.blurred[:count] = (
            theirs.blurred[slots] * np.diag(convert)[self.terms :] ** 2 * weights[0]
        )

    def compare_on(self, supports: list[Array]) -> None:
        """From now on, judge how alike blocks are by each equation's fit on these terms."""
        on = self._comparison
        for equation, terms in enumerate(supports):
            on.counts[equation] = len(terms) + 1
            on.columns[equation, : len(terms) + 1] = *terms, self.terms + equation
        kernels.compare_all(self.blocks, on)

    def usable_scales(self) -> int:
        """How many scales, from the shortest, hold enough independent equations; at least one."""
        rows, samples = (
            part[self.slots].sum(axis=0) for part in (self.blocks.rows, self.blocks.samples)
        )
        counts = counted_equations(
            rows, samples, self.windows.space_overlap, self.windows.time_overlaps
        )
        return int(np.argmin(np.r_[True, counts[1:] >= constants.LEAST_EQUATIONS, False]))

    def sums(self, equation: int, scale: int) -> Sums:
        blocks, slots, windows = self.blocks, self.slots, self.windows
        gram, noise = blocks.gram[slots, scale], blocks.noise[slots, scale]
        if gram.shape[-1] > self.terms + 1:
            own = np.append(np.arange(self.terms), self.terms + equation)
            gram, noise = (matrix[:, own][:, :, own] for matrix in (gram, noise))
        return Sums(
            gram,
            noise,
            blocks.rows[slots, scale],
            blocks.samples[slots, scale],
            np.append(blocks.start[slots], self.end + windows.stride) - windows.stride / 2,
            blocks.blurred[slots, equation] * (scale == 0),
            Overlaps(windows.space_overlap, windows.time_overlaps[scale]),
            windows.lengths[scale],
            windows.jumps[equation][scale],
            windows.pattern,
        )
