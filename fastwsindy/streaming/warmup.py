"""Holds the first snapshots while the discretisation is chosen from them.

Copies are held until the spatial test function is chosen, and then their integrals until the time
window is. All are replayed afterwards, so that none is lost.
"""

from collections.abc import Iterable, Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..noise.probe import Probe
from ..runtime.arrays import Array
from ..runtime.threads import serial_blas
from ..weakform.discretisation import Design, check_space, given, time_degree, time_weights
from ..weakform.givens import WARM_UP, Setup
from ..weakform.grid import Piece
from ..weakform.integrator import VARIANCE
from . import tuning_rules as tuning
from .stages import INFINITE, Front, Pipeline

RAW_BYTES = 2**26  # where fewer than 3 snapshots fit, the first alone sets the test function
_LEAST_USABLE = 0.15  # of the queries; holes in the data narrow the test function until it is met


class Held(NamedTuple):
    """`content` is a snapshot's pieces, or later its integrals and samples."""

    time: float
    after_gap: bool
    content: Any


class Warmup:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.held: list[Held] = []
        self.front: Front | None = None
        fit = min(RAW_BYTES // setup.snapshot_bytes, setup.memory or WARM_UP, WARM_UP)
        self._raw_count = fit if fit >= 3 else 1
        # What cannot work is refused now, not when the warm-up ends.
        orders = [setup.problem.highest_order(axis) for axis in setup.problem.symbols.axes]
        check_space(
            setup,
            given(setup, "half_width") or tuple(max(2, (k + 1) // 2) for k in orders),
            given(setup, "degree") or tuple(k + 1 for k in orders),
        )
        time_weights(setup, setup.memory or WARM_UP - 1, time_degree(setup))

    def push(self, pieces: Iterable[Piece], time: float, after_gap: bool) -> bool:
        """True once there is enough for `build`. `pieces` may be iterated more than once."""
        if self.front:
            self.held.append(self._integrated(self.front, Held(time, after_gap, pieces)))
            return len(self.held) >= WARM_UP
        known = False
        with self._setup.group.together():
            for array in (array for _, arrays in pieces for array in arrays):
                if np.isinf(array).any():
                    raise InputError(INFINITE)
                known = known or not np.isnan(array).all()
        if not (self._setup.group.most(known) or self.held):
            return False
        if len(self.held) + 1 < self._raw_count:
            copies = [(offset, tuple(a.copy() for a in arrays)) for offset, arrays in pieces]
            self.held.append(Held(time, after_gap, copies))
            return False
        self._choose_space([*self.held, Held(time, after_gap, pieces)])
        return bool(self._setup.memory) or len(self.held) >= WARM_UP

    def build(self) -> Pipeline:
        """The pipeline for the snapshots so far, with its window still empty."""
        front = self.front or self._choose_space(self.held)
        with serial_blas:
            return Pipeline(front, self._setup.memory or self._choose_memory(front))

    def replay(self) -> Iterator[tuple[Array, float, bool]]:
        """The arguments of `Pipeline.advance` for each snapshot held, which is then let go."""
        assert self.front
        while self.held:
            time, after_gap, (latest, samples) = self.held.pop(0)
            if self.front.noise:
                self.front.noise.samples[:] = samples
            yield latest, time, after_gap

    @staticmethod
    def _integrated(front: Front, raw: Held) -> Held:
        latest = front.integrate(raw.content).copy()
        samples = front.noise.samples.copy() if front.noise else np.zeros(0)
        return raw._replace(content=(latest, samples))

    def _choose_space(self, raw: list[Held]) -> Front:
        setup = self._setup
        probe = Probe(setup.grid.shape, tuning.PROBE_POINTS)
        samples = np.zeros((len(raw), len(setup.problem.symbols.fields), probe.size))
        with setup.group.together():
            for held, out in zip(raw, samples, strict=True):
                for piece in held.content:
                    probe.read(piece, out)
        setup.group.sum(samples)
        with serial_blas:
            variances = tuning.noise_variances(setup, probe, samples)
            design: Design | None = tuning.choose_space(setup, probe, samples, variances)
            while design:
                front = Front(setup, design, variances)
                integrated = [self._integrated(front, held) for held in raw]
                starved = self._usable(front, integrated[:9]) < _LEAST_USABLE
                free = not given(setup, "half_width")
                design = tuning.narrower(setup, design) if starved and free else None
        self.front, self.held = front, integrated
        return front

    @staticmethod
    def _usable(front: Front, integrated: list[Held]) -> float:
        """The share of queries that touch no hole in any of these snapshots that has data."""
        rows = front.space.integrator.rows
        known = [np.isfinite(held.content[0][:, :rows]).all(axis=0) for held in integrated]
        return float(np.all([known[0], *(k for k in known if k.any())], axis=0).mean())

    def _choose_memory(self, front: Front) -> int:
        assert front.noise
        features, terms = self._setup.features, len(self._setup.problem.terms)
        rows = front.space.integrator.rows
        gain = prod(stencil.weights[0] @ stencil.weights[0] for stencil in front.space.stencils)
        integrals = [held.content[0][:, : rows : 1 + rows // 1000] for held in self.held]
        series = np.stack([part[features.column_channels[terms:]] for part in integrals], axis=1)
        series[:, [held.after_gap for held in self.held]] = np.nan
        noise = gain * front.noise.scaling[features.column_rows[terms:] - 1, VARIANCE]
        return tuning.choose_memory(self._setup, series.astype(float), noise)
