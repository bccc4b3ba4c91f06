"""Decides whether the sensors' offsets are taken out of the rows; see `weakform.shared`.

Offsets that are merely allowed for, as noise, move a column's weight by about

    sqrt(their share of its squares / the independent queries),

however long the record. Taking out each query's mean cures that, but a coefficient that changes
later then leaves a misfit. So it is done only where that error would be felt.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..accumulate.accumulator import Accumulator
from ..accumulate.snapshot import Snapshot
from ..accumulate.step import Summing, accumulate
from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..weakform.window import Part, Window

# Offsets per pixel are taken out of the rows if they would move a weight by this share. Tuned.
FELT_OFFSETS = 0.1


class _RowSums(Accumulator):
    """Over all windows: the sums [column, row] of the rows and of their squares, and how many there
    are of each [row]."""

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        self._rows = np.zeros(plan.sample_shape, np.float32)
        self._sums, self._squares = np.zeros((2, *plan.sample_shape))
        self._counts = np.zeros(window.rows)

    def wants(self) -> tuple[Part | None, Array]:
        return self._window.everything, self._rows

    def add(self, time: float) -> None:
        is_known = np.isfinite(self._rows.sum(axis=0))
        known = np.where(is_known, self._rows, np.float64(0))
        self._sums += known
        self._squares += known**2
        self._counts += is_known

    skip = add

    def result(self) -> tuple[Array, Array, Array]:
        return self._sums, self._squares, self._counts


def with_steady_part(plan: Plan, held: Iterable[Snapshot], lines: Array, variances: Array) -> Plan:
    """The plan, with what to take off each window, if anything, and with what that leaves of the
    noise.

    `lines[snapshot, field, point]` are of the snapshots that are `held`, and `variances[field]` are
    the noise's, in scaled units.
    """
    assert plan.noise
    form, features, noise = plan.form, plan.spec.features, plan.noise_gram
    terms = np.arange(len(plan.spec.problem.terms))
    terms = terms[features.column_degrees[terms] == 1]
    unfiltered = replace(plan, noise=replace(plan.noise, form=replace(form, gain_limits=[])))
    sums, squares, counts = accumulate(map(Snapshot.copy, held), unfiltered, Summing(_RowSums))
    if not (terms.size and counts.any()):
        return plan
    # High derivatives are always drowned, but few equations have them.
    orders = features.space_orders[terms].sum(axis=1)
    terms = terms[orders <= max(orders.min(), 2)]
    means = np.nansum(lines, axis=0) / np.maximum(np.isfinite(lines).sum(axis=0), 1)
    means *= np.array(plan.space.discretisation.factor)[:, None]
    # What a gain adds to the mean is an offset too.
    from_gains = np.square(form.pixel_gains or 0) * np.mean(means**2, axis=1)
    offsets = form.pattern * variances + from_gains
    fixed = offsets[features.column_fields[terms]] * np.diag(noise.in_space())[terms]
    shares = np.minimum(quotient(fixed * counts.sum(), squares[terms].sum(axis=1)), 1)
    if shares.max() * noise.space_overlap() / np.count_nonzero(counts) < FELT_OFFSETS**2:
        return plan
    in_the_mean = form.in_time.sum() ** 2 / (counts.max() + plan.in_time.memory // 2)
    weight = np.sqrt(in_the_mean / (in_the_mean + np.max(quotient(offsets, variances, np.inf))))
    form = replace(form, kept_pattern=weight**2 * form.pattern + (1 - weight) ** 2 * in_the_mean)
    return replace(
        plan,
        noise=replace(plan.noise, form=form, steady_means=(1 - weight) * means),
        steady=(1 - weight) * sums / np.maximum(counts, 1),
    )
