"""Holds the first snapshots while the discretisation is chosen from them.

Copies are held until the spatial test function is chosen, and then their integrals until the time
window is. All pass through the stages afterwards, so that none is lost.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InfiniteValues
from ..mending.frame_kernels import RESTART
from ..mending.frames import FrameInspector, obstacle_values
from ..mending.points import Mender
from ..noise.form import NoiseForm
from ..noise.measuring import measure_form
from ..noise.offsets import OffsetFilter, measure_offsets
from ..noise.probe import Probe
from ..runtime.arrays import Array
from ..runtime.spill import spilled
from ..runtime.threads import serial_blas
from ..weakform.discretisation import Discretisation, check_space, given, time_degree, time_weights
from ..weakform.features import VARIANCE
from ..weakform.givens import WARM_UP, Givens
from . import tuning_rules
from .reducer import Reducer, Snapshot
from .resampler import resampled
from .stages import Stages

RAW_BYTES = 2**26  # where fewer than 3 snapshots fit, the first alone sets the test function
_HELD_BYTES = 2**28
_LEAST_USABLE = 0.15  # of the queries; holes in the data narrow the test function until it is met
_MOST_QUERIES = 1000  # that the window's length is chosen from


def _usable_share(reducer: Reducer, snapshots: list[Snapshot]) -> float:
    """The share of queries that touch no hole in any of these snapshots that has data."""
    known = [np.isfinite(s.integrals[:, : reducer.integrator.rows]).all(axis=0) for s in snapshots]
    return float(np.all([known[0], *(k for k in known if k.any())], axis=0).mean())


def _bridged(series: Array, is_bad: Array) -> Array:
    """`series[snapshot, ...]` with straight lines across the bad frames; good enough to tune by."""
    good = np.flatnonzero(~is_bad)
    if not good.size or good.size == len(series):
        return series
    place = np.interp(np.arange(len(series)), good, np.arange(good.size))
    before, after = good[np.floor(place).astype(int)], good[np.ceil(place).astype(int)]
    share = (place % 1).reshape(-1, *[1] * (series.ndim - 1))
    return np.asarray((1 - share) * series[before] + share * series[after])


def _kept(snapshot: Snapshot) -> Snapshot:
    """A copy, whose integrals wait on disk if a whole warm-up of them is large."""
    if WARM_UP * snapshot.integrals.nbytes <= _HELD_BYTES:
        return snapshot.copy()
    return snapshot._replace(integrals=None).copy()._replace(integrals=spilled(snapshot.integrals))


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
            self.held.append(_kept(self.reducer.reduce(snapshot)))
            return self._has_enough()
        if not (self._has_data(snapshot) or self.held):
            return False
        if len(self.held) + 1 < self._raw_count:
            copies = [(at, tuple(a.copy() for a in arrays)) for at, arrays in snapshot.pieces or ()]
            self.held.append(snapshot._replace(pieces=copies))
            return False
        self._choose_space([*self.held, snapshot])
        return bool(self._givens.memory) or self._has_enough()

    def _has_enough(self) -> bool:
        """Uneven snapshots must also span that many steps of the window, if there is room."""
        held, settings = self.held, self._givens.settings
        is_brief = settings.is_uneven and held[-1].time - held[0].time < WARM_UP * settings.dt
        is_full = (
            len(held) * (held[0].integrals.nbytes + getattr(held[0].samples, "nbytes", 0))
            > _HELD_BYTES
        )
        return len(held) >= WARM_UP and (is_full or not is_brief)

    def _times(self, snapshots: list[Snapshot]) -> Array | None:
        """None if they are even."""
        return np.array([s.time for s in snapshots]) if self._givens.settings.is_uneven else None

    @property
    def _last_axis(self) -> Array | None:
        """Its places, if it is stretched."""
        grid = self._givens.grid
        return grid.places.get(len(grid.shape) - 1)

    def build(self) -> Stages:
        """The stages for the snapshots so far, with their window still empty."""
        reducer = self.reducer or self._choose_space(self.held)
        fields = self._givens.problem.symbols.fields
        with serial_blas:
            if reducer.noise and self._measures_form:
                reducer.noise.adopt(self._measure_form(reducer))
            memory = self._givens.memory or self._choose_memory(reducer)
            stages = Stages(self._givens, reducer, memory)
        if reducer.noise and reducer.mender:  # too few copies may have been held to see it sooner
            values = obstacle_values(reducer.noise.probe, self._held_samples()).tolist()
            stages.unmasked = {n: v for n, v in zip(fields, values, strict=True) if not np.isnan(v)}
        return stages

    @property
    def _measures_form(self) -> bool:
        return self._givens.kind.is_tuned and self._givens.settings.noise is None

    def _has_data(self, snapshot: Snapshot) -> bool:
        """Whether any rank has a value that is not NaN. Infinite values are refused."""
        known = False
        with self._givens.group.together():
            for array in (array for _, arrays in snapshot.pieces or () for array in arrays):
                if np.isinf(array).any():
                    raise InfiniteValues
                known = known or not np.isnan(array).all()
        return bool(self._givens.group.most(known))

    def _sample(self, raw: list[Snapshot], probe: Probe, mender: Mender | None = None) -> Array:
        """[snapshot, field, point]. With a `mender`, bad points are NaN."""
        givens = self._givens
        samples = np.zeros((len(raw), len(givens.problem.symbols.fields), probe.size))
        with givens.group.together():
            for snapshot, out in zip(raw, samples, strict=True):
                look = partial(probe.read, out=out)
                for piece in snapshot.pieces or ():
                    mender.mend(piece, look) if mender else look(piece)
        givens.group.sum(samples)
        return samples

    def _trusted(self, raw: list[Snapshot], probe: Probe, samples: Array) -> tuple[Array, Array]:
        """The samples with NaN for outliers, obstacles and bad frames; the obstacles' values."""
        inspector = FrameInspector(probe, self._givens.has_equation)
        inspector.prime(probe, samples)
        mender = Mender(self._givens.grid, inspector.state.bounds)
        trusted = np.full_like(samples, np.nan)
        for i, snapshot in enumerate(raw):
            found = self._sample([snapshot], probe, mender)[0]
            if inspector.inspect(found, snapshot.after_gap) <= RESTART:
                trusted[i] = found
        obstacles = obstacle_values(probe, trusted)
        trusted[trusted == obstacles[:, None]] = np.nan
        return (trusted if np.isfinite(trusted).any() else samples), obstacles

    def _choose_space(self, raw: list[Snapshot]) -> Reducer:
        givens = self._givens
        probe = Probe(givens.grid.shape, tuning_rules.PROBE_POINTS)
        samples = as_given = self._sample(raw, probe)
        with serial_blas:
            if givens.kind.is_tuned and givens.settings.mend:
                samples, obstacles = self._trusted(raw, probe, as_given)
            variances = tuning_rules.noise_variances(givens, probe, samples)
            form = NoiseForm.white(len(probe.lines), len(variances))
            if self._measures_form:
                form = measure_form(probe, samples, False, self._times(raw), self._last_axis)
                variances = form.mean_variances(samples, variances)
            trial: Discretisation | None
            trial = tuning_rules.choose_space(givens, probe, samples, variances, form)
            while trial:
                reducer = Reducer(givens, trial, variances)
                if reducer.inspector and reducer.mender:
                    reducer.inspector.prime(probe, as_given)
                    reducer.mender.obstacles = obstacles.tolist()
                reduced = [reducer.reduce(snapshot).copy() for snapshot in raw]
                is_starved = _usable_share(reducer, reduced[:9]) < _LEAST_USABLE
                may_narrow = is_starved and not given(givens, "half_width")
                trial = tuning_rules.narrower(givens, trial) if may_narrow else None
        self.reducer, self.held = reducer, reduced
        return reducer

    def _left_sides(self, reducer: Reducer, snapshots: list[Snapshot]) -> Array:
        """[snapshot, equation, query]: the integrals of each equation's own field."""
        features, terms = self._givens.features, len(self._givens.problem.terms)
        channels, queries = (
            features.column_channels[terms : features.columns],
            reducer.integrator.rows,
        )
        return np.array([s.integrals[channels, :queries] for s in snapshots], float)

    def _is_unfit(self) -> Array:
        """[snapshot]: those that no difference in time may include."""
        return np.array([snapshot.is_bad or snapshot.after_gap for snapshot in self.held])

    def _held_samples(self) -> Array:
        """[snapshot, field, point], NaN in unfit snapshots."""
        samples = np.array([snapshot.samples for snapshot in self.held])
        samples = samples[:, : len(self._givens.problem.symbols.fields)]
        samples[self._is_unfit()] = np.nan
        return samples

    def _measure_form(self, reducer: Reducer) -> NoiseForm:
        assert reducer.noise
        features, terms = self._givens.features, len(self._givens.problem.terms)
        series, times = self._left_sides(reducer, self.held), self._times(self.held)
        series[self._is_unfit()] = np.nan
        overlap = reducer.integrator.overlap
        found = [measure_offsets(own, overlap, times) for own in series.swapaxes(0, 1)]
        equation = int(np.argmin([weight for _, weight in found]))
        size, weight = found[equation]
        form = measure_form(
            reducer.noise.probe, self._held_samples(), weight < 1, times, self._last_axis
        )
        factor = reducer.discretisation.factor[features.column_fields[terms + equation]]
        # A filled point repeats its neighbours' noise, which adds twice its own at low frequency.
        filled = np.mean([sum(s.mended) for s in self.held]) / (self._givens.snapshot_bytes / 8)
        margin = form.margin * (1 + 2 * float(filled))
        return replace(form, frame_offset=size / factor, shared_weight=weight, margin=margin)

    def _choose_memory(self, reducer: Reducer) -> int:
        noise, features = reducer.noise, self._givens.features
        assert noise
        held, dt, gain = self.held, self._givens.settings.dt, 1.0
        if self._givens.settings.is_uneven and (even := resampled(held, dt)):
            held, gain = even, float(np.median(np.diff([s.time for s in held]))) / dt
        series = self._left_sides(reducer, held)
        if noise.form.shared_weight < 1:
            offsets = OffsetFilter(noise.form.shared_weight, series.shape[-1])
            for integrals in series:
                offsets.apply(integrals)
        series = series[..., :: 1 + series.shape[-1] // _MOST_QUERIES]
        series = _bridged(series, np.array([snapshot.is_bad for snapshot in held]))
        series[[snapshot.after_gap for snapshot in held]] = np.nan
        # A window must fit, several times over, the runs that hold most of the snapshots.
        runs = np.cumsum([snapshot.starts_run for snapshot in held])
        count = int(np.median(np.bincount(runs)[runs]))
        fields = features.column_fields[len(self._givens.problem.terms) : features.columns]
        factors = np.array(reducer.discretisation.factor)[: len(noise.levels)]
        variances = noise.scaling[: len(factors), VARIANCE]
        if np.isfinite(noise.form.variances).any():
            own_units = noise.form.mean_variances(self._held_samples(), variances / factors**2)
            variances = own_units * factors**2
        left = gain * noise.space_gain() * variances[fields]
        return tuning_rules.choose_memory(
            self._givens, series.swapaxes(0, 1), left, noise.form, count
        )
