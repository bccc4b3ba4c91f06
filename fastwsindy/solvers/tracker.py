"""The arrays behind `tracker_kernels`, and views of them for the reviews."""

import numpy as np

from ..runtime.arrays import Array
from . import pool_kernels as kernels
from .layout import EXTRAS
from .linear_kernels import scratch
from .pool import Pool
from .pool_kernels import ALARM, BLOCK_LENGTH, BLOCKS, EPOCH, LEVELS, REGIME, WEIGHT
from .tracker_kernels import report

_BLOCKS = 64


class Tracker:
    """`overlaps` is how many rows of a window, and how many windows, share their noise."""

    STATE = (
        "grams", "weights", "status", "blocks", "columns", "sizes", "established", "anchors",
        "readout", "calibration",
    )  # fmt: skip

    def __init__(self, roles: Array, overlaps: tuple[float, float]) -> None:
        equations, terms = roles.shape
        self.terms, self.overlaps = terms, np.array(overlaps)
        self.grams = np.zeros((equations, LEVELS, 2, terms + 1, terms + 1))
        self.weights = np.zeros((equations, LEVELS, 3))
        self.status = np.zeros((equations, kernels.STATUS_SIZE))
        self.status[:, ALARM], self.status[:, BLOCK_LENGTH] = -1, 1
        self.blocks = np.zeros((equations, _BLOCKS, (terms + 1) ** 2))
        self.columns = np.full((equations, terms + 1), terms)
        self.sizes = np.zeros(equations, np.int64)
        self.established = np.zeros((equations, terms))
        self.anchors = np.zeros((equations, terms + 1))
        self.readout = np.zeros((equations, terms, terms))
        self.calibration = np.zeros((equations, terms))
        self.shape = (equations, 2 * terms + EXTRAS)
        self._work = scratch(2, terms + 1)
        self.arguments = (
            self.overlaps, self.grams, self.weights, self.status, self.blocks, roles, self.columns,
            self.sizes, self.established, self.anchors, self.readout, self.calibration, self._work,
        )  # fmt: skip

    def _dof(self, weights: Array) -> float:
        return kernels.degrees_of_freedom(weights, self.overlaps[1])

    def pool(self, equation: int, level: int) -> Pool:
        measured, noise = self.grams[equation, level]
        return Pool(measured, noise, self._dof(self.weights[equation, level]))

    def windows(self, equation: int, level: int) -> float:
        return float(self.weights[equation, level, WEIGHT])

    def before(self, equation: int, level: int) -> Pool | None:
        """The epoch without what a level holds, unless that is next to nothing."""
        windows, _, equations = self.weights[equation, EPOCH] - self.weights[equation, level]
        measured, noise = self.grams[equation, EPOCH] - self.grams[equation, level]
        lost = np.diag(measured) < 1e-3 * np.diag(self.grams[equation, EPOCH, 0])
        if windows < 2 or lost.any():
            return None
        return Pool(measured, noise, self._dof(np.array([windows, windows, equations])))

    def restart(self, equation: int, level: int, top: int) -> None:
        kernels.restart_from(
            self.grams[equation], self.weights[equation], self.status[equation], level, top
        )

    def merge(self, equation: int) -> None:
        """The changes that ended earlier regimes were the wrong support's doing: undo them."""
        self.grams[equation, REGIME] = self.grams[equation, EPOCH]
        self.weights[equation, REGIME] = self.weights[equation, EPOCH]
        self.status[equation, kernels.LIFE] = 0

    def block_scores(self, equation: int, columns: Array, weights: Array) -> tuple[Array, float]:
        """G^T (b - G w), less its noise, over each block of the regime; and a block's length."""
        count, length = self.status[equation, [BLOCKS, BLOCK_LENGTH]]
        blocks = self.blocks[equation, : int(count)].reshape(-1, self.terms + 1, self.terms + 1)
        rows = blocks[:, columns]
        return rows[:, :, -1] - rows[:, :, columns] @ weights, float(length)

    def follow(self, equation: int, columns: Array, readout: Array, calibration: Array) -> None:
        """Track these columns from now on, and report `readout @ weights`."""
        size = self.sizes[equation] = columns.size
        self.columns[equation, :size], self.columns[equation, size] = columns, self.terms
        self.readout[equation, :, :size], self.calibration[equation] = readout, calibration

    def report(self, equation: int, out: Array) -> None:
        e = equation
        report(
            self.grams[e], self.weights[e], self.status[e], self.overlaps[1],
            self.columns[e, : self.sizes[e] + 1], self.readout[e], self.calibration[e], self._work,
            out,
        )  # fmt: skip
