"""Holds the first snapshots while the discretisation is chosen from them.

Copies are held until the spatial test function is chosen, and then their integrals until the time
window is. All pass through the stages afterwards, so that none is lost.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..accumulate.pipeline import Pipeline
from ..accumulate.reducer import Reducer, Snapshot
from ..accumulate.timeline import at_even_times
from ..constants import (
    ACCURATE_MEMORY,
    BRIEF_SNAPSHOTS,
    FEW_SNAPSHOTS,
    FEWEST_SNAPSHOTS,
    KEPT_BYTES,
    LEAST_USABLE,
    NOISE_POINTS,
    SAME_NOISE,
    SPECTRUM_POINTS,
    WARM_UP,
)
from ..errors import InfiniteValues
from ..mending.frame_kernels import RESTART
from ..mending.frames import FrameInspector, obstacle_values
from ..mending.points import Mender
from ..noise.form import NoiseForm
from ..noise.measuring import measure_form
from ..noise.offsets import measure_flicker, offset_filter, without_gain
from ..noise.probe import Probe
from ..runtime.arrays import Array
from ..runtime.spill import spilled
from ..runtime.threads import serial_blas
from ..terms.structure import Structure
from ..terms.term import TIME
from ..weakform.budget import SPARE_BYTES
from ..weakform.discretisation import Discretisation, check_space, given, time_degree, time_weights
from ..weakform.features import VARIANCE
from ..weakform.intervals import warped
from ..weakform.magnitudes import check_squares
from ..weakform.specification import Specification
from .in_space import choose_memory, choose_space, narrower, noise_variances
from .lags import Lags, lags_of
from .pilot import pilot_of
from .pilot_fits import Pilot, share_left, trusted
from .steady import steady_part
from .symmetry import decided

RAW_BYTES, _HELD_BYTES = KEPT_BYTES, 4 * KEPT_BYTES  # of snapshots, and of their integrals


def _usable_share(reducer: Reducer, snapshots: list[Snapshot]) -> float:
    """The share of queries that touch no hole in any of these snapshots that has data."""
    known = [np.isfinite(s.integrals[:, : reducer.integrator.rows]).all(axis=0) for s in snapshots]
    return float(np.all([known[0], *(k for k in known if k.any())], axis=0).mean())


def _kept(snapshot: Snapshot, spec: Specification) -> Snapshot:
    """A copy, whose integrals wait on disk if a whole warm-up of them is large."""
    most = SPARE_BYTES if spec.is_open and spec.settings.max_memory else _HELD_BYTES
    if WARM_UP * snapshot.integrals.nbytes <= most:
        return snapshot.copy()
    return snapshot._replace(integrals=None).copy()._replace(integrals=spilled(snapshot.integrals))


class Decided(NamedTuple):
    structure: Structure | None
    lag: Lags


class Warmup:
    """`held` are the snapshots so far: with their pieces until there is a `reducer`."""

    def __init__(self, spec: Specification, kept: Decided | None = None) -> None:
        """The first decides. A later one has that `kept`, so that the terms stay the same."""
        self._given, self._kept = spec, kept
        is_open = kept.structure if kept else spec.vectors is not None
        self._spec = spec = spec.opened(kept and kept.structure) if is_open else spec
        self.held: list[Snapshot] = []
        self.reducer: Reducer | None = None
        # After `build`, so many of the first still have the channels of every structure.
        self._wide, self._narrowed = 0, lambda snapshot: snapshot
        self._form: tuple[int, NoiseForm] | None = None  # as the first so many snapshots gave it
        fit = min(RAW_BYTES // spec.snapshot_bytes, spec.memory or WARM_UP, WARM_UP)
        # Where fewer than 3 snapshots fit, the first alone sets the test function.
        self._raw_count = fit if fit >= 3 else 1
        # What cannot work is refused now, not when the warm-up ends.
        orders = spec.orders
        check_space(
            spec,
            given(spec, "half_width") or tuple(max(2, (k + 1) // 2) for k in orders),
            given(spec, "degree") or tuple(k + 1 for k in orders),
        )
        time_weights(spec, spec.memory or WARM_UP - 1, time_degree(spec))

    def take(self, snapshot: Snapshot) -> bool:
        """True once there is enough for `build`."""
        if self.reducer:
            self.held.append(_kept(self.reducer.reduce(snapshot), self.reducer.spec))
            return self._is_ready()
        if not (self._has_data(snapshot) or self.held):
            return False
        if len(self.held) + 1 < self._raw_count:
            copies = [(at, tuple(map(self._copy, arrays))) for at, arrays in snapshot.pieces or ()]
            self.held.append(snapshot._replace(pieces=copies))
            return False
        self._choose_space([*self.held, snapshot])
        return self._is_ready()

    def _is_ready(self) -> bool:
        """If the window's length is given, one window will do; or less, with nothing to decide."""
        if not (memory := self._spec.memory):
            return self._has_enough()
        if self._kept or not (self._spec.is_open or self._may_lag):
            return True
        has_window = len(self.held) >= memory and not self._is_unfit()[1 - memory :].any()
        return self._has_enough() or (has_window and not self.held[-1].is_uneven)

    @property
    def _may_lag(self) -> bool:
        spec, left = self._given, self._given.problem.lhs
        is_system = len(left) > 1 and all(own.is_bare and own.derivative == (TIME,) for own in left)
        is_judged = spec.kind.is_corrected and spec.kind.judges and spec.row_sample is None
        return is_system and is_judged and spec.settings.mend

    def _copy(self, array: Array) -> Array:
        """Under a budget it waits on disk, unless it is so small that the files would be many."""
        is_large = self._spec.settings.max_memory and array.nbytes > RAW_BYTES // (2 * WARM_UP)
        return spilled(array) if is_large else array.copy()

    def _has_enough(self) -> bool:
        """Uneven snapshots must also span that many steps of the window, if there is room."""
        held, settings = self.held, self._spec.settings
        is_brief = held[-1].is_uneven and held[-1].time - held[0].time < WARM_UP * settings.dt
        is_full = (
            len(held) * (held[0].integrals.nbytes + getattr(held[0].samples, "nbytes", 0))
            > _HELD_BYTES
        )
        return len(held) >= WARM_UP and (is_full or not is_brief)

    def _times(self, snapshots: list[Snapshot]) -> Array | None:
        """None if they are even. A field is smoother in their warped time, if they are few."""
        times = np.array([s.time for s in snapshots])
        if not snapshots[-1].is_uneven:
            return None
        return warped(times, times) if 1 < times.size <= BRIEF_SNAPSHOTS else times

    @property
    def _last_axis(self) -> Array | None:
        """Its places, if it is stretched."""
        grid = self._spec.grid
        return grid.places.get(len(grid.shape) - 1)

    def is_brief(self) -> bool:
        """Whether the snapshots, if no more come, are best taken whole: see `take_whole`."""
        spec, held = self._spec, self.held
        is_allowed = spec.kind.is_corrected and spec.kind.judges and not spec.memory
        if not (is_allowed and spec.time_order and held[-1].is_uneven):
            return False
        if not self.reducer:  # which finds the bad frames
            self._choose_space(held)
        count = sum(not own.is_bad for own in self.held)
        is_one_stretch = not any(own.after_gap for own in self.held[1:])
        return is_one_stretch and FEWEST_SNAPSHOTS <= count <= BRIEF_SNAPSHOTS

    def build(self, is_brief: bool = False) -> Pipeline:
        """The stages for the snapshots so far, with their window still empty."""
        reducer = self.reducer or self._choose_space(self.held)
        fields = self._spec.problem.symbols.fields
        with serial_blas:
            if reducer.noise and self._measures_form:
                reducer.noise.adopt(self._measure_form(reducer))
            memory = (len(self.held) + 2) | 1 if is_brief else self._spec.memory
            memory = memory or self._explaining(reducer, self._choose_memory(reducer))
            structure, lag = self._kept or self._decided(reducer, memory)
            if lag or reducer.spec.is_open:
                reducer, self._narrowed = reducer.narrowed(self._given.tied(structure), lag)
                self.reducer, self._wide = reducer, len(self.held)
            stages = Pipeline(reducer, memory, self._steady_part(reducer, memory), is_brief)
        if reducer.noise and reducer.mender:  # too few copies may have been held to see it sooner
            values = obstacle_values(reducer.noise.probe, self._held_samples()).tolist()
            stages.unmasked = {n: v for n, v in zip(fields, values, strict=True) if not np.isnan(v)}
        return stages

    def _steady_part(self, reducer: Reducer, memory: int) -> Array | None:
        if not (reducer.noise and (reducer.noise.form.pattern or reducer.noise.form.pixel_gains)):
            return None
        held, variances = map(self._narrowed, self.held), self._variances(reducer)
        return steady_part(reducer, held, self._held_samples(), memory, variances)

    def _decided(self, reducer: Reducer, memory: int) -> Decided:
        @cache
        def moments(lag: Lags) -> Pilot | None:
            own = reducer.narrowed(self._spec, lag)[0] if lag else reducer
            found = pilot_of(own, self.held, memory)
            return found and trusted(found, spec.problem)

        spec, structure, lag = self._given, None, Lags()
        if self._may_lag and (found := moments(lag)):
            lag = lags_of(found, spec.problem, spec.settings.dt)
        if spec.vectors is not None and (found := moments(lag)):
            structure = decided(found, spec.problem, spec.vectors, bool(spec.settings.vectors))
        return Decided(structure, lag)

    def pop(self) -> Snapshot:
        """The oldest snapshot, for the stages that were built."""
        snapshot, self._wide = self.held.pop(0), self._wide - 1
        return self._narrowed(snapshot) if self._wide >= 0 else snapshot

    @property
    def _measures_form(self) -> bool:
        return self._spec.kind.is_tuned and self._spec.settings.noise is None

    def _has_data(self, snapshot: Snapshot) -> bool:
        """Whether any rank has a value that is not NaN. Infinite values are refused."""
        known = False
        with self._spec.group.together():
            for array in (array for _, arrays in snapshot.pieces or () for array in arrays):
                if np.isinf(array).any():
                    raise InfiniteValues
                known = known or not np.isnan(array).all()
        return bool(self._spec.group.most(known))

    def _sample(self, raw: list[Snapshot], probe: Probe, mender: Mender | None = None) -> Array:
        """[snapshot, field, point]. With a `mender`, bad points are NaN."""
        spec = self._spec
        samples = np.zeros((len(raw), len(spec.problem.symbols.fields), probe.size))
        with spec.group.together():
            for snapshot, out in zip(raw, samples, strict=True):
                look = partial(probe.read, out=out)
                for piece in snapshot.pieces or ():
                    mender.mend(piece, look) if mender else look(piece)
        spec.group.sum(samples)
        return samples

    def _trusted(self, raw: list[Snapshot], probe: Probe, samples: Array) -> tuple[Array, Array]:
        """The samples with NaN for outliers, obstacles and bad frames; the obstacles' values."""
        inspector = FrameInspector(probe, self._spec.has_equation)
        inspector.prime(probe, samples)
        mender = Mender(self._spec.grid, inspector.state.bounds)
        trusted = np.full_like(samples, np.nan)
        for i, snapshot in enumerate(raw):
            found = self._sample([snapshot], probe, mender)[0]
            if inspector.inspect(found, snapshot.after_gap) <= RESTART:
                trusted[i] = found
        obstacles = obstacle_values(probe, trusted)
        trusted[trusted == obstacles[:, None]] = np.nan
        return (trusted if np.isfinite(trusted).any() else samples), obstacles

    def _choose_space(self, raw: list[Snapshot]) -> Reducer:
        spec = self._spec
        probe = Probe(spec.grid.shape, SPECTRUM_POINTS)
        samples = as_given = self._sample(raw, probe)
        for name, values in zip(spec.problem.symbols.fields, samples.swapaxes(0, 1), strict=True):
            check_squares(name, np.nanmax(np.abs(values), initial=0))
        with serial_blas:
            if spec.kind.is_tuned and spec.settings.mend:
                samples, obstacles = self._trusted(raw, probe, as_given)
            variances = noise_variances(spec, probe, samples)
            form = NoiseForm.white(len(probe.lines), len(variances))
            if self._measures_form:
                form = measure_form(probe, samples, self._times(raw), self._last_axis)
                variances, self._form = form.mean_variances(samples, variances), (len(raw), form)
            trial: Discretisation | None
            trial = choose_space(spec, probe, samples, variances, form)
            while trial:
                reducer = Reducer(spec, trial, variances)
                if reducer.noise:  # so that the powers of these snapshots are unbiased too
                    reducer.noise.adopt(form)
                if reducer.inspector and reducer.mender:
                    reducer.inspector.prime(probe, as_given)
                    reducer.mender.obstacles = obstacles.tolist()
                reduced = [_kept(reducer.reduce(snapshot), spec) for snapshot in raw]
                is_starved = _usable_share(reducer, reduced[: FEW_SNAPSHOTS + 1]) < LEAST_USABLE
                may_narrow = is_starved and not given(spec, "half_width")
                trial = narrower(spec, trial) if may_narrow else None
        self.reducer, self.held = reducer, reduced
        return reducer

    def _left_sides(self, reducer: Reducer, snapshots: list[Snapshot]) -> Array:
        """[snapshot, equation, query]: the integrals of each equation's own field."""
        features, terms = reducer.spec.features, len(self._spec.problem.terms)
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
        samples = samples[:, : len(self._spec.problem.symbols.fields)]
        samples[self._is_unfit()] = np.nan
        return samples

    def _measure_form(self, reducer: Reducer) -> NoiseForm:
        assert reducer.noise
        features, terms = reducer.spec.features, len(self._spec.problem.terms)
        series, times = self._left_sides(reducer, self.held), self._times(self.held)
        series[self._is_unfit()] = np.nan
        overlap = reducer.integrator.overlap
        found = [measure_flicker(own, overlap, times) for own in series.swapaxes(0, 1)]
        equation = int(np.argmin([own.weight for own in found]))
        if self._form and self._form[0] == len(self.held):  # nothing is new
            form = self._form[1]
        else:
            form = measure_form(reducer.noise.probe, self._held_samples(), times, self._last_axis)
        factor = reducer.discretisation.factor[features.column_fields[terms + equation]]
        # A filled point repeats its neighbours' noise, which adds twice its own at low frequency.
        filled = np.mean([sum(s.mended) for s in self.held]) / (self._spec.snapshot_bytes / 8)
        margin = form.margin * (1 + 2 * float(filled))
        return replace(
            form,
            frame_offset=found[equation].offset / factor,
            shared_weight=found[equation].weight,
            frame_gain=max(own.gain for own in found),
            flicker=max(own.share for own in found),
            gain_limits=[own.limit for own in found],
            margin=margin,
        )

    def _variances(self, reducer: Reducer) -> Array:
        """[field]: of the noise so far, in grid units."""
        assert reducer.noise
        factors, form = np.array(reducer.discretisation.factor), reducer.noise.form
        variances = reducer.noise.scaling[: len(factors), VARIANCE]
        if not np.isfinite(form.variances).any():
            return variances
        return form.mean_variances(self._held_samples(), variances / factors**2) * factors**2

    def _choose_memory(self, reducer: Reducer) -> int:
        noise, features, dt = reducer.noise, reducer.spec.features, self._spec.settings.dt
        assert noise
        # The left-hand fields go the way that all integrals will: through a timeline.
        sides = zip(self.held, self._left_sides(reducer, self.held), strict=True)
        offsets = offset_filter(noise.form.shared_weight, reducer.integrator.rows)
        held = at_even_times((s._replace(integrals=own) for s, own in sides), dt, offsets)
        if len(held) < 2:
            return FEWEST_SNAPSHOTS
        series = np.array([snapshot.integrals for snapshot in held])
        for equation in np.flatnonzero(noise.form.gain_limits):  # it would pass for fast signal
            own = series[:, equation]
            if (known := np.isfinite(own).all(axis=0)).any():
                own[:, known] = without_gain(
                    own[:, known], np.array([s.time - held[0].time for s in held])
                )
        series = series[..., :: 1 + series.shape[-1] // (NOISE_POINTS // 4)]
        series[1:][[snapshot.after_gap for snapshot in held[1:]]] = np.nan
        gain = float(np.median([snapshot.gain for snapshot in held]))
        # A window must fit, several times over, the runs that hold most of the snapshots.
        runs = np.cumsum([snapshot.starts_run for snapshot in held])
        count = int(np.median(np.bincount(runs)[runs]))
        fields = features.column_fields[len(self._spec.problem.terms) : features.columns]
        left = gain * noise.space_gain() * self._variances(reducer)[fields]
        return choose_memory(self._spec, series.swapaxes(0, 1), left, noise.form, count)

    def _explaining(self, reducer: Reducer, memory: int) -> int:
        """That `memory`, unless the library explains more of b in a shorter window. What was
        measured as noise, and called for the long one, is then fast signal."""
        if memory <= ACCURATE_MEMORY or not self._spec.kind.is_corrected:
            return memory
        shares = {}
        for own in memory, ACCURATE_MEMORY, FEWEST_SNAPSHOTS + 2:
            if found := pilot_of(reducer, self.held, own):
                shares[own] = share_left(found) * (1 if own == memory else SAME_NOISE)
        return min(shares, key=shares.__getitem__, default=memory)

    def record(self) -> dict[str, Any]:
        held = [
            (self._narrowed(own) if i < self._wide else own).record()
            for i, own in enumerate(self.held)
        ]
        state = {"reducer": self.reducer and self.reducer.record(), "held": held}
        if not (kept := self._kept):
            return state | {"is_first": True}
        return state | {"structure": kept.structure and kept.structure.record(), "lag": kept.lag}

    @classmethod
    def from_record(cls, spec: Specification, record: dict[str, Any]) -> "Warmup":
        """A run from before format 3 goes on in components."""
        stored, lag = record.get("structure"), tuple(record.get("lag", ()))
        kept = Decided(stored and Structure.from_record(stored), lag)
        warmup = cls(spec, None if record.get("is_first") else kept)
        warmup.reducer = record["reducer"] and Reducer.from_record(spec, record["reducer"])
        warmup.held = [Snapshot.from_record(stored) for stored in record["held"]]
        return warmup
