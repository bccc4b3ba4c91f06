"""The part of the plan that needs the snapshots themselves: scaling, and the test function in
space.

All of it is chosen from a fixed sample of their grid lines (`noise.probe`).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..accumulate.snapshot import Snapshot
from ..mending.frame_kernels import RESTART
from ..mending.frames import FrameInspector, MendingPlan, obstacle_values
from ..mending.points import Mender
from ..noise.form import NoiseForm
from ..noise.levels import NoisePlan
from ..noise.measuring import measure_form
from ..noise.probe import NOISE_POINTS, SPECTRUM_POINTS, Probe
from ..plan import Plan
from ..runtime.arrays import Array
from ..weakform.budget import WARM_UP
from ..weakform.discretisation import SpatialForm
from ..weakform.in_time import BRIEF_SNAPSHOTS, SlidingBump
from ..weakform.intervals import warped
from ..weakform.magnitudes import check_squares
from ..weakform.specification import Specification
from .rules import LEAST_USABLE, choose_space, narrower, noise_variances

# A query is usable if so many first snapshots all have it: a short window's worth, as holes move.
HOLE_SNAPSHOTS = 9


def _sampled(
    spec: Specification, raw: list[Snapshot], probe: Probe, mender: Mender | None = None
) -> Array:
    """[snapshot, field, point]. With a `mender`, bad points are NaN."""
    samples = np.zeros((len(raw), len(spec.problem.symbols.fields), probe.size))
    with spec.group.together():
        for snapshot, out in zip(raw, samples, strict=True):
            look = partial(probe.read, out=out)
            for piece in snapshot.pieces or ():
                if mender:
                    mender.mend(piece, look)
                else:
                    look(piece)
    spec.group.sum(samples)
    return samples


def _cleaned(
    spec: Specification, raw: list[Snapshot], probe: Probe, samples: Array
) -> tuple[Array, MendingPlan]:
    """The samples with NaN for outliers, obstacles and bad frames; and how to find those again."""
    inspector = FrameInspector(probe, spec.has_equation)
    inspector.prime(probe, samples)
    mender = Mender(spec.grid, inspector.state.bounds)
    cleaned = np.full_like(samples, np.nan)
    for i, snapshot in enumerate(raw):
        frame = _sampled(spec, [snapshot], probe, mender)[0]
        if inspector.inspect(frame, snapshot.after_gap) <= RESTART:
            cleaned[i] = frame
    obstacles = obstacle_values(probe, cleaned)
    cleaned[cleaned == obstacles[:, None]] = np.nan
    primed = FrameInspector(Probe(spec.grid.shape, NOISE_POINTS), spec.has_equation)
    primed.prime(probe, samples)
    mending = MendingPlan(primed.memory, tuple(obstacles.tolist()), {})
    return (cleaned if np.isfinite(cleaned).any() else samples), mending


def uneven_times(snapshots: list[Snapshot]) -> Array | None:
    """None if they are even. A field is smoother in their warped time, if they are few."""
    if not snapshots[-1].is_uneven:
        return None
    times = np.array([snapshot.time for snapshot in snapshots])
    return warped(times, times) if 1 < times.size <= BRIEF_SNAPSHOTS else times


def noise_form(
    spec: Specification, probe: Probe, samples: Array, snapshots: list[Snapshot]
) -> NoiseForm:
    """From the `samples[snapshot, field, point]` of these snapshots."""
    stretched = spec.grid.places.get(len(spec.grid.shape) - 1)
    return measure_form(probe, samples, uneven_times(snapshots), stretched)


def measures_form(spec: Specification) -> bool:
    return spec.method.calibrates and spec.settings.noise is None


def provisional_bump(spec: Specification) -> SlidingBump:
    """The test function in time of a plan that serves only to reduce snapshots."""
    return SlidingBump.of(spec, spec.memory or WARM_UP - 1)


def spatial_plan(asked: Specification, spec: Specification, raw: list[Snapshot]) -> Plan:
    """From snapshots with their pieces. `spec` is the problem that was `asked`, or that
    `opened`."""
    probe = Probe(spec.grid.shape, SPECTRUM_POINTS)
    samples, mending = _sampled(spec, raw, probe), None
    for name, values in zip(spec.problem.symbols.fields, samples.swapaxes(0, 1), strict=True):
        check_squares(name, np.nanmax(np.abs(values), initial=0))
    if spec.method.calibrates and spec.settings.mend:
        samples, mending = _cleaned(spec, raw, probe, samples)
    variances = noise_variances(spec, probe, samples)
    form = NoiseForm.white(len(probe.lines), len(variances))
    if measures_form(spec):
        form = noise_form(spec, probe, samples, raw)
        variances = form.mean_variances(samples, variances)
    discretisation = choose_space(spec, probe, samples, variances, form)
    space = SpatialForm(asked, discretisation, spec.structure, spec.is_open)
    noise = NoisePlan(form, variances * np.square(discretisation.factor))
    return Plan(
        space,
        provisional_bump(spec),
        noise if spec.method.calibrates else None,
        mending,
        start=raw[0].time,
    )


def narrowed_for_holes(plan: Plan, reduced: list[Snapshot]) -> Plan | None:
    """A plan with a narrower test function, if holes in the data leave too few queries to these
    snapshots, which were reduced under this one."""
    space, spec = plan.space, plan.spec
    first = reduced[:HOLE_SNAPSHOTS]
    known = [np.isfinite(s.integrals[:, : space.lattice.size]).all(axis=0) for s in first]
    usable = np.all([known[0], *(queries for queries in known if queries.any())], axis=0)
    if usable.mean() >= LEAST_USABLE or spec.bumps.half_width:
        return None
    discretisation = narrower(spec, space.discretisation)
    if not discretisation:
        return None
    return replace(plan, space=replace(space, discretisation=discretisation))
