"""The rows that a record's structure is decided on: a few windows of the warm-up, in part."""

import numpy as np

from ..accumulate.reducer import Reducer, Snapshot
from ..accumulate.timeline import at_even_times
from ..constants import (
    DECIDING_QUERIES,
    DECIDING_WINDOWS,
    FEW_SNAPSHOTS,
    FEWEST_SNAPSHOTS,
    SPARE_TIME_DEGREE,
)
from ..noise.model import NoiseModel
from ..noise.offsets import offset_filter
from ..runtime.spill import some_columns
from ..weakform.basis import Units
from ..weakform.bump import matched_weights
from ..weakform.grid import overlap
from .pilot_fits import Pilot


def _noise_model(reducer: Reducer, held: list[Snapshot]) -> NoiseModel:
    """A copy of the reducer's, which has seen some of the snapshots."""
    spec, integrator, own = reducer.spec, reducer.integrator, reducer.noise
    assert own
    learn = np.zeros(len(spec.noise), bool)
    given = spec.features, spec.grid, integrator.stencils, own.scaling.copy(), learn, spec.dtype
    model = NoiseModel(*given, integrator.evaluator)
    model.adopt(own.form)
    for snapshot in held[:: 1 + len(held) // FEW_SNAPSHOTS]:
        model.observe(snapshot.samples, True, len(held), snapshot.scalars)
    return model


def pilot_of(reducer: Reducer, held: list[Snapshot], memory: int) -> Pilot | None:
    """None if the snapshots hold no window."""
    spec, integrator, features = reducer.spec, reducer.integrator, reducer.spec.features
    if not (good := [own for own in held if not own.is_bad]):
        return None
    noise = _noise_model(reducer, good)
    known = np.flatnonzero(np.isfinite(good[len(good) // 2].integrals[:, : integrator.rows].sum(0)))
    queries = np.sort(np.random.default_rng(0).permutation(known)[:DECIDING_QUERIES])
    some = (own._replace(integrals=some_columns(own.integrals, queries)) for own in held)
    even = at_even_times(
        some, spec.settings.dt, offset_filter(noise.form.shared_weight, queries.size)
    )
    order, summands = spec.time_order + 1, slice(features.integrated)
    runs = np.bincount(np.cumsum([own.after_gap for own in even], dtype=int), minlength=1)
    memory = min(max(memory, FEWEST_SNAPSHOTS), (int(runs.max()) - 1) // 2 * 2 + 1)
    if memory <= order:
        return None
    weights = matched_weights(memory // 2, order + SPARE_TIME_DEGREE, order)
    units = Units(spec, integrator.factors, noise.form.shared_weight)
    starts = [
        start
        for start in range(len(even) - memory + 1)
        if not any(own.after_gap for own in even[start + 1 : start + memory])
    ]
    spacing, found, places = 1 + len(starts) // DECIDING_WINDOWS, [], []
    for start in starts[::spacing]:
        by_order = np.tensordot(weights, [own.integrals for own in even[start:][:memory]], 1)
        orders = features.time_orders[summands] + np.arange(2)[:, None]
        rows = by_order[orders, features.column_channels]  # [as it is or its rate, summand, query]
        rows[:, features.column_channels < 0] = [[[1]], [[0]]]
        places.append(np.flatnonzero(np.isfinite(rows.sum(axis=(0, 1)))))
        found.append(rows[..., places[-1]])
    if not (count := sum(own.shape[-1] for own in found)):
        return None
    rows = np.concatenate(found, axis=-1)
    rows = rows if units.mixing is None else units.mixing[summands].T @ rows
    rows, rates = rows.astype(float, copy=False)
    expected = units.by_column(count * noise.of_a_row(noise.covariance, weights))
    shared = 1 + (noise.space_overlap() - 1) * queries.size / known.size
    equations = count / shared / min(overlap(weights[0], spacing), len(found))
    uncentred = np.linalg.inv(spec.columns.recipes)
    sums = np.concatenate(places), rows @ rows.T, expected, equations
    scales = units.scales / units.scales[-1]
    return Pilot(spec.problem, rows, rates / spec.settings.dt, *sums, uncentred, scales)
