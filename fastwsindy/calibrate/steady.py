"""Decides whether the sensors' offsets are taken out of the rows; see `weakform.shared`.

Offsets that are merely allowed for, as noise, move a column's weight by about

    sqrt(their share of its squares / the independent queries),

however long the record. Taking out each query's mean cures that, but a coefficient that changes
later then leaves a misfit. So it is done only where that error would be felt.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..accumulate.reducer import Reducer, Snapshot
from ..accumulate.timeline import Timeline
from ..constants import FELT_OFFSETS
from ..noise.offsets import offset_filter
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..weakform.basis import Units
from ..weakform.discretisation import make_window, time_degree


def _moments(reducer: Reducer, held: Iterable[Snapshot], memory: int) -> tuple[Array, Array, Array]:
    """Over the windows of these snapshots: the sums [column, row] of the rows and of their squares,
    and how many there are of each [row]."""
    assert reducer.noise
    spec, integrator, weight = reducer.spec, reducer.integrator, reducer.noise.form.shared_weight
    own = replace(reducer.discretisation, memory=memory, time_degree=time_degree(spec))
    mixing = Units(spec, integrator.factors, weight).mixing
    window, stacking = make_window(spec, own, integrator, mixing)
    offsets = offset_filter(weight, integrator.rows)
    timeline = Timeline(spec.settings.dt, offsets, window.newest, stacking)
    rows = np.zeros((len(window.gram), window.rows), np.float32)
    (sums, squares), counts = np.zeros((2, *rows.shape)), np.zeros(window.rows)
    for step in (step for snapshot in held for step in timeline.take(snapshot.copy())):
        if step.after_gap:
            window.restart()
        if window.push(step.integrals, window.everything, rows):
            is_known = np.isfinite(rows.sum(axis=0))
            known = np.where(is_known, rows, np.float64(0))
            sums, squares, counts = sums + known, squares + known**2, counts + is_known
    return sums, squares, counts


def steady_part(
    reducer: Reducer, held: Iterable[Snapshot], samples: Array, memory: int, variances: Array
) -> Array | None:
    """[column, row]: what to take off each window, if anything. The noise's form is told of it.

    `samples[snapshot, field, point]` are of the same snapshots, and `variances[field]` are the
    noise's, in grid units.
    """
    noise, features = reducer.noise, reducer.spec.features
    assert noise
    terms = np.arange(len(reducer.spec.problem.terms))
    terms = terms[features.column_degrees[terms] == 1]
    sums, squares, counts = _moments(reducer, held, memory)
    if not (terms.size and counts.any()):
        return None
    # High derivatives are always drowned, but few equations have them.
    orders = features.space_orders[terms].sum(axis=1)
    terms = terms[orders <= max(orders.min(), 2)]
    form, count = noise.form, counts.max() + memory // 2
    means = np.nansum(samples, axis=0) / np.maximum(np.isfinite(samples).sum(axis=0), 1)
    means *= np.array(reducer.discretisation.factor)[:, None]
    # What a gain adds to the mean is an offset too.
    offsets = form.pattern * variances + np.square(form.pixel_gains or 0) * np.mean(
        means**2, axis=1
    )
    fixed = offsets[features.column_fields[terms]] * np.diag(noise.space_products())[terms]
    shares = np.minimum(quotient(fixed * counts.sum(), squares[terms].sum(axis=1)), 1)
    if shares.max() * noise.space_overlap() / np.count_nonzero(counts) < FELT_OFFSETS**2:
        return None
    in_the_mean = form.in_time.sum() ** 2 / count
    weight = np.sqrt(in_the_mean / (in_the_mean + np.max(quotient(offsets, variances, np.inf))))
    noise.form = replace(
        form, kept_pattern=weight**2 * form.pattern + (1 - weight) ** 2 * in_the_mean
    )
    if noise.gains:
        noise.gains.means[:] = (1 - weight) * means
    return np.asarray((1 - weight) * sums / np.maximum(counts, 1))
