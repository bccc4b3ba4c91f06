"""The step itself: what is decided once the sample has been reduced."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ..accumulate.timeline import at_even_times
from ..mending.frames import obstacle_values
from ..noise.levels import NoisePlan
from ..noise.offsets import measure_flicker, offset_filter, without_gain
from ..noise.probe import Probe
from ..plan import Plan
from ..runtime.arrays import Array
from ..runtime.threads import serial_blas
from ..weakform.discretisation import SpatialForm
from ..weakform.features import VARIANCE
from ..weakform.in_time import BRIEF_SNAPSHOTS, FEWEST_SNAPSHOTS, Intervals, SlidingBump
from ..weakform.specification import Purpose, Specification
from .lags import Lags, lags_of
from .pilot import pilot_of
from .pilot_fits import Pilot, huber_weighted, share_left
from .rules import ACCURATE_MEMORY, SHORTEST_MEMORY, choose_memory, paper_discretisation
from .sample import Decided, Sample, converter, may_lag
from .spatial_plan import measures_form, noise_form, uneven_times
from .steady import with_steady_part
from .symmetry import structure_of

# The window's length is chosen from at most so many queries, which give b's size closely enough.
MEMORY_QUERIES = 1024
# A shorter window than the noise calls for must leave so many times less of b, as shares vary.
SHORTER_WINDOW_GAIN = 1.25


def fixed_plan(problem: Specification) -> Plan | None:
    """The plan, if it does not depend on the data, as the paper's does not."""
    if problem.method.calibrates or problem.settings.half_width == "auto":
        return None
    return Plan(
        SpatialForm(problem, paper_discretisation(problem)), SlidingBump.of(problem, problem.memory)
    )


def calibrate(sample: Sample, problem: Specification) -> Plan:
    """The plan under which the sample's snapshots, and all after them, are to be accumulated."""
    reducing = sample.reduced()
    if not reducing.noise:
        return reducing
    with serial_blas:
        plan = _with_noise_form(reducing, sample)
        intervals = _intervals(plan, sample)
        if intervals:
            memory = intervals.memory
        else:
            memory = problem.memory or _no_longer_than_needed(plan, sample, _memory(plan, sample))
        structure, lag = sample.decided or _decided(plan, sample, problem, memory)
        held = iter(sample.held)
        if lag or plan.space.is_open:
            space = SpatialForm(problem, replace(plan.space.discretisation, lag=lag), structure)
            plan, held = replace(plan, space=space), map(converter(plan.space, space), held)
        plan = replace(plan, in_time=SlidingBump.of(plan.spec, memory))
        if plan.form.pattern or plan.form.pixel_gains:
            plan = with_steady_part(plan, held, sample.lines(), _variances(plan, sample))
    if intervals:
        plan = replace(plan, in_time=replace(intervals, order=plan.spec.time_order))
    return _with_late_obstacles(plan, sample)


def _probe(sample: Sample) -> Probe:
    """The one that `Sample.lines` are read with."""
    assert sample.reducer and sample.reducer.noise
    return sample.reducer.noise.probe


def _left_sides(plan: Plan, sample: Sample) -> Array:
    """[snapshot, equation, query]: the integrals of each equation's left-hand field."""
    features, queries = plan.spec.features, plan.space.lattice.size
    channels = features.column_channels[len(plan.spec.problem.terms) : features.columns]
    return np.array([snapshot.integrals[channels, :queries] for snapshot in sample.held], float)


def _with_noise_form(plan: Plan, sample: Sample) -> Plan:
    """With the form that the whole sample shows, and any offset or gain per frame."""
    spec = plan.spec
    if not (plan.noise and measures_form(spec)):
        return plan
    form = plan.form
    if sample.raw_count < len(sample.held):
        form = noise_form(spec, _probe(sample), sample.lines(), sample.held)
    series, times = _left_sides(plan, sample), uneven_times(sample.held)
    series[sample.is_unfit()] = np.nan
    flickers = [measure_flicker(side, plan.space.overlap, times) for side in series.swapaxes(0, 1)]
    worst = int(np.argmin([flicker.weight for flicker in flickers]))
    field = spec.features.column_fields[len(spec.problem.terms) + worst]
    # A filled point repeats its neighbours' noise, which adds twice its own at low frequency.
    filled = np.mean([sum(s.mended) for s in sample.held]) / (spec.snapshot_bytes / 8)
    form = replace(
        form,
        frame_offset=flickers[worst].offset / plan.space.discretisation.factor[field],
        shared_weight=flickers[worst].weight,
        frame_gain=max(flicker.gain for flicker in flickers),
        flicker=max(flicker.share for flicker in flickers),
        gain_limits=[flicker.limit for flicker in flickers],
        margin=form.margin * (1 + 2 * float(filled)),
    )
    variances = plan.noise.scaling(plan.space)[: len(spec.noise), VARIANCE]
    return replace(plan, noise=NoisePlan(form, variances))


def _variances(plan: Plan, sample: Sample) -> Array:
    """[field]: of the noise over the sample, in scaled units."""
    assert plan.noise
    squares = np.square(plan.space.discretisation.factor)
    variances = plan.noise.scaling(plan.space)[: squares.size, VARIANCE]
    if not plan.form.has_law.any():
        return variances
    return np.asarray(plan.form.mean_variances(sample.lines(), variances / squares) * squares)


def _intervals(plan: Plan, sample: Sample) -> Intervals | None:
    """For a record that is best taken whole: a few snapshots at uneven times, with no gap."""
    spec, held = plan.spec, sample.held
    is_allowed = spec.method.corrects and spec.purpose is not Purpose.SKETCH and not spec.memory
    if not (is_allowed and sample.is_whole_record and spec.time_order and held[-1].is_uneven):
        return None
    times = tuple(snapshot.time for snapshot in held if not snapshot.is_bad)
    has_gap = any(snapshot.after_gap for snapshot in held[1:])
    if has_gap or not FEWEST_SNAPSHOTS <= len(times) <= BRIEF_SNAPSHOTS:
        return None
    return Intervals(times, spec.settings.dt, spec.time_order, memory=(len(held) + 2) | 1)


def _memory(plan: Plan, sample: Sample) -> int:
    """The window's length, by `rules.choose_memory`."""
    spec, form = plan.spec, plan.form
    # The left-hand fields go the way that all integrals will: through a timeline.
    sides = zip(sample.held, _left_sides(plan, sample), strict=True)
    offsets = offset_filter(form.shared_weight, plan.space.lattice.size)
    even = at_even_times(
        (s._replace(integrals=side) for s, side in sides), spec.settings.dt, offsets
    )
    if len(even) < 2:
        return FEWEST_SNAPSHOTS
    series = np.array([snapshot.integrals for snapshot in even])
    times = np.array([snapshot.time - even[0].time for snapshot in even])
    for equation in np.flatnonzero(form.gain_limits):  # a gain would pass for fast signal
        side = series[:, equation]
        known = np.isfinite(side).all(axis=0)
        if known.any():
            side[:, known] = without_gain(side[:, known], times)
    series = series[..., :: 1 + series.shape[-1] // MEMORY_QUERIES]
    series[1:][[snapshot.after_gap for snapshot in even[1:]]] = np.nan
    gain = float(np.median([snapshot.gain for snapshot in even]))
    # A window must fit, several times over, the runs that hold most of the snapshots.
    runs = np.cumsum([snapshot.starts_run for snapshot in even])
    count = int(np.median(np.bincount(runs)[runs]))
    fields = spec.features.column_fields[len(spec.problem.terms) : spec.features.columns]
    noise = gain * plan.noise_gram.space_gain * _variances(plan, sample)[fields]
    return choose_memory(sample.spec, series.swapaxes(0, 1), noise, form, count)


def _no_longer_than_needed(plan: Plan, sample: Sample, memory: int) -> int:
    """That `memory`, unless the library explains more of b in a shorter window. What was measured
    as noise, and called for the long one, is then fast signal."""
    if memory <= ACCURATE_MEMORY or not plan.spec.method.corrects:
        return memory
    shares = {}
    for length in memory, ACCURATE_MEMORY, SHORTEST_MEMORY:
        if pilot := pilot_of(plan, sample.held, length):
            shares[length] = share_left(pilot) * (1 if length == memory else SHORTER_WINDOW_GAIN)
    return min(shares, key=shares.__getitem__, default=memory)


def _decided(plan: Plan, sample: Sample, problem: Specification, memory: int) -> Decided:
    @cache
    def pilot_with(lag: Lags) -> Pilot | None:
        space = plan.space
        if lag:
            space = replace(space, discretisation=replace(space.discretisation, lag=lag))
        pilot = pilot_of(replace(plan, space=space), sample.held, memory)
        return pilot and huber_weighted(pilot, problem.problem)

    structure, lag = None, Lags()
    if may_lag(problem) and (pilot := pilot_with(lag)):
        lag = lags_of(pilot, problem.problem, problem.settings.dt)
    if problem.vectors is not None and (pilot := pilot_with(lag)):
        is_given = bool(problem.settings.vectors)
        structure = structure_of(pilot, problem.problem, problem.vectors, is_given)
    return Decided(structure, lag)


def _with_late_obstacles(plan: Plan, sample: Sample) -> Plan:
    """Too few copies may have been held to see a solid region in time to leave it out."""
    if not plan.mending:
        return plan
    values = obstacle_values(_probe(sample), sample.lines()).tolist()
    pairs = zip(plan.spec.problem.symbols.fields, values, strict=True)
    unmasked = {name: value for name, value in pairs if not math.isnan(value)}
    return replace(plan, mending=plan.mending._replace(unmasked=unmasked))
