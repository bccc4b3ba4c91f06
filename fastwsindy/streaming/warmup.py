"""Holds the first snapshots while the discretisation is chosen from them.

Copies are held until the spatial test function is chosen, and then their integrals until the time
window is. All pass through the stages afterwards, so that none is lost.
"""

from math import prod

import numpy as np

from ..errors import InfiniteValues
from ..noise.probe import Probe
from ..runtime.arrays import Array
from ..runtime.threads import serial_blas
from ..weakform.discretisation import Discretisation, check_space, given, time_degree, time_weights
from ..weakform.features import VARIANCE
from ..weakform.givens import WARM_UP, Givens
from . import tuning_rules
from .reducer import Reducer, Snapshot
from .stages import Stages

RAW_BYTES = 2**26  # where fewer than 3 snapshots fit, the first alone sets the test function
_LEAST_USABLE = 0.15  # of the queries; holes in the data narrow the test function until it is met
_MOST_QUERIES = 1000  # that the window's length is chosen from


def _integrals(snapshots: list[Snapshot], queries: slice) -> list[Array]:
    """[snapshot][channel, query]."""
    return [s.integrals[:, queries] for s in snapshots if s.integrals is not None]


def _usable_share(reducer: Reducer, snapshots: list[Snapshot]) -> float:
    """The share of queries that touch no hole in any of these snapshots that has data."""
    integrals = _integrals(snapshots, slice(reducer.integrator.rows))
    known = [np.isfinite(values).all(axis=0) for values in integrals]
    return float(np.all([known[0], *(k for k in known if k.any())], axis=0).mean())


class Warmup:
    """`held` are the snapshots so far: with their pieces until there is a `reducer`."""

    def __init__(self, givens: Givens) -> None:
        self._givens = givens
        self.held: list[Snapshot] = []
        self.reducer: Reducer | None = None
        fit = min(RAW_BYTES // givens.snapshot_bytes, givens.memory or WARM_UP, WARM_UP)
        self._raw_count = fit if fit >= 3 else 1
        # What cannot work is refused now, not when the warm-up ends.
        orders = [givens.problem.highest_order(axis) for axis in givens.problem.symbols.axes]
        check_space(
            givens,
            given(givens, "half_width") or tuple(max(2, (k + 1) // 2) for k in orders),
            given(givens, "degree") or tuple(k + 1 for k in orders),
        )
        time_weights(givens, givens.memory or WARM_UP - 1, time_degree(givens))

    def take(self, snapshot: Snapshot) -> bool:
        """True once there is enough for `build`."""
        if self.reducer:
            self.held.append(self.reducer.reduced(snapshot))
            return len(self.held) >= WARM_UP
        if not (self._has_data(snapshot) or self.held):
            return False
        if len(self.held) + 1 < self._raw_count:
            copies = [(at, tuple(a.copy() for a in arrays)) for at, arrays in snapshot.pieces]
            self.held.append(snapshot._replace(pieces=copies))
            return False
        self._choose_space([*self.held, snapshot])
        return bool(self._givens.memory) or len(self.held) >= WARM_UP

    def build(self) -> Stages:
        """The stages for the snapshots so far, with their window still empty."""
        reducer = self.reducer or self._choose_space(self.held)
        with serial_blas:
            memory = self._givens.memory or self._choose_memory(reducer)
            return Stages(self._givens, reducer, memory)

    def _has_data(self, snapshot: Snapshot) -> bool:
        """Whether any rank has a value that is not NaN. Infinite values are refused."""
        known = False
        with self._givens.group.together():
            for array in (array for _, arrays in snapshot.pieces for array in arrays):
                if np.isinf(array).any():
                    raise InfiniteValues
                known = known or not np.isnan(array).all()
        return bool(self._givens.group.most(known))

    def _sample(self, raw: list[Snapshot], probe: Probe) -> Array:
        """[snapshot, field, point]."""
        givens = self._givens
        samples = np.zeros((len(raw), len(givens.problem.symbols.fields), probe.size))
        with givens.group.together():
            for snapshot, out in zip(raw, samples, strict=True):
                for piece in snapshot.pieces:
                    probe.read(piece, out)
        givens.group.sum(samples)
        return samples

    def _choose_space(self, raw: list[Snapshot]) -> Reducer:
        givens = self._givens
        probe = Probe(givens.grid.shape, tuning_rules.PROBE_POINTS)
        samples = self._sample(raw, probe)
        with serial_blas:
            variances = tuning_rules.noise_variances(givens, probe, samples)
            trial: Discretisation | None
            trial = tuning_rules.choose_space(givens, probe, samples, variances)
            while trial:
                reducer = Reducer(givens, trial, variances)
                reduced = [reducer.reduced(snapshot) for snapshot in raw]
                is_starved = _usable_share(reducer, reduced[:9]) < _LEAST_USABLE
                may_narrow = is_starved and not given(givens, "half_width")
                trial = tuning_rules.narrower(givens, trial) if may_narrow else None
        self.reducer, self.held = reducer, reduced
        return reducer

    def _choose_memory(self, reducer: Reducer) -> int:
        assert reducer.noise
        features, integrator = self._givens.features, reducer.integrator
        left = slice(len(self._givens.problem.terms), None)  # the left-hand sides' columns
        queries = slice(0, integrator.rows, 1 + integrator.rows // _MOST_QUERIES)
        channels = features.column_channels[left]
        series = np.stack([values[channels] for values in _integrals(self.held, queries)], axis=1)
        series[:, [snapshot.after_gap for snapshot in self.held]] = np.nan
        # Smoothing by weights w leaves |w|^2 of white noise's variance, along each axis.
        gain = prod(stencil.weights[0] @ stencil.weights[0] for stencil in integrator.stencils)
        noise = gain * reducer.noise.scaling[features.column_rows[left] - 1, VARIANCE]
        return tuning_rules.choose_memory(self._givens, series.astype(float), noise)
