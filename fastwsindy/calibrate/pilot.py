"""The rows that a record's structure is decided on: a few windows of the sample, at some queries.

A lag shows in the rate of change of a column, which needs one more derivative in time than any
window has. So these few rows are summed here, and not by a pipeline.
"""

from dataclasses import replace

import numpy as np

from ..accumulate.snapshot import Snapshot
from ..accumulate.timeline import at_even_times
from ..noise.offsets import offset_filter
from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..regression.moments import Moments
from ..runtime.arrays import Array
from ..runtime.spill import some_columns
from ..weakform.bump import matched_weights
from ..weakform.evaluation import Evaluator
from ..weakform.features import Features
from ..weakform.grid import overlap
from ..weakform.in_time import FEWEST_SNAPSHOTS, SPARE_TIME_DEGREE
from .pilot_fits import Pilot

# The structure is decided on so many windows of the warm-up, each at so many queries.
DECIDING_WINDOWS = 6
DECIDING_QUERIES = 512
# What noise gives the features changes slowly, so it is averaged over at most so many snapshots.
NOISE_SNAPSHOTS = 8


def _noise_covariance(plan: Plan, held: list[Snapshot]) -> Array:
    """[feature, feature], over some of the snapshots."""
    assert plan.noise
    space, spec = plan.space, plan.spec
    evaluator = Evaluator(spec.features, spec.grid, space.new_scaling(), space.filters)
    tracker = NoiseTracker(space, replace(plan.noise, is_followed=False), evaluator)
    for snapshot in held[:: 1 + len(held) // NOISE_SNAPSHOTS]:
        tracker.observe(snapshot.samples, True, len(held), snapshot.scalars)
    return tracker.covariance


def _windows(features: Features, even: list[Snapshot], weights: Array) -> tuple[list[Array], int]:
    """[as it is or its rate, summand, query] for a few windows, and the steps between those."""
    memory = weights.shape[1]
    starts = [
        start
        for start in range(len(even) - memory + 1)
        if not any(snapshot.after_gap for snapshot in even[start + 1 : start + memory])
    ]
    spacing, windows = 1 + len(starts) // DECIDING_WINDOWS, []
    orders = features.time_orders[: features.integrated] + np.arange(2)[:, None]
    for start in starts[::spacing]:
        integrals = [snapshot.integrals for snapshot in even[start : start + memory]]
        rows = np.tensordot(weights, integrals, 1)[orders, features.column_channels]
        rows[:, features.column_channels < 0] = [[[1]], [[0]]]  # the constant
        windows.append(rows)
    return windows, spacing


def pilot_of(plan: Plan, held: list[Snapshot], memory: int) -> Pilot | None:
    """From snapshots that were reduced under the plan. None if they hold no window."""
    spec, units, dt = plan.spec, plan.units, plan.spec.settings.dt
    good = [snapshot for snapshot in held if not snapshot.is_bad]
    if not good:
        return None
    middle = good[len(good) // 2].integrals[:, : plan.space.lattice.size]
    known = np.flatnonzero(np.isfinite(middle.sum(axis=0)))
    queries = np.sort(np.random.default_rng(0).permutation(known)[:DECIDING_QUERIES])
    thinned = (s._replace(integrals=some_columns(s.integrals, queries)) for s in held)
    even = at_even_times(thinned, dt, offset_filter(plan.shared_weight, queries.size))

    order = spec.time_order + 1
    lengths = np.bincount(np.cumsum([s.after_gap for s in even], dtype=int), minlength=1)
    memory = min(max(memory, FEWEST_SNAPSHOTS), (int(lengths.max()) - 1) // 2 * 2 + 1)
    if memory <= order:
        return None
    weights = matched_weights(memory // 2, order + SPARE_TIME_DEGREE, order)
    windows, spacing = _windows(spec.features, even, weights)
    usable = [np.flatnonzero(np.isfinite(rows.sum(axis=(0, 1)))) for rows in windows]
    count = sum(places.size for places in usable)
    if not count:
        return None
    both = np.concatenate([w[..., places] for w, places in zip(windows, usable, strict=True)], -1)
    if units.mixing is not None:
        both = units.mixing[: spec.features.integrated].T @ both
    rows, rates = both.astype(float, copy=False)

    noise = plan.noise_gram.of_rows(weights)(_noise_covariance(plan, good), count)
    in_space = 1 + (plan.noise_gram.space_overlap() - 1) * queries.size / known.size
    independent = count / in_space / min(overlap(weights[0], spacing), len(windows))
    return Pilot(
        spec.problem,
        rows,
        rates / dt,
        np.concatenate(usable),
        Moments(rows @ rows.T, noise, independent),
        uncentred=np.linalg.inv(spec.columns.recipes),
        scales=units.scales / units.scales[-1],
    )
