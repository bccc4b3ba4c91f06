"""Holds the first snapshots, while a plan is made from them.

Copies are held until the test function in space is chosen, and then their integrals. All pass
through the pipeline afterwards, so that none is lost. To users this is the *warm-up*.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..accumulate.accumulator import Start
from ..accumulate.pipeline import Pipeline, new_pipeline
from ..accumulate.reducer import Reducer
from ..accumulate.snapshot import Snapshot
from ..errors import InfiniteValues
from ..plan import Plan
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from ..runtime.spill import spilled
from ..runtime.threads import serial_blas
from ..terms.structure import Structure
from ..terms.term import TIME
from ..weakform.budget import SPARE_BYTES, WARM_UP
from ..weakform.discretisation import SpatialForm, check_space
from ..weakform.scales import KEPT_BYTES
from ..weakform.specification import Specification
from .lags import Lags
from .spatial_plan import narrowed_for_holes, provisional_bump, spatial_plan

# Bytes for the copies of snapshots, which serve only to choose the test function in space.
RAW_BYTES = KEPT_BYTES
# Bytes for their integrals, which are all needed. Beyond that they wait on disk.
_HELD_BYTES = 4 * KEPT_BYTES


class Decided(NamedTuple):
    """What the first plan decides for all later ones, so that the terms stay the same."""

    structure: Structure | None
    lag: Lags


def _kept(snapshot: Snapshot, spec: Specification) -> Snapshot:
    """A copy, whose integrals wait on disk if a whole sample of them is large."""
    most = SPARE_BYTES if spec.is_open and spec.settings.max_memory else _HELD_BYTES
    if WARM_UP * snapshot.integrals.nbytes <= most:
        return snapshot.copy()
    return snapshot._replace(integrals=None).copy()._replace(integrals=spilled(snapshot.integrals))


def converter(wide: SpatialForm, narrow: SpatialForm) -> Callable[[Snapshot], Snapshot]:
    """What makes a snapshot that was reduced with more channels one of those with fewer."""
    ours, theirs = wide.spec.features, narrow.spec.features
    channels, fields = theirs.channels_among(ours), len(ours.symbols.fields)
    lines = [*range(fields), *(fields + ours.jets.index(jet) for jet in theirs.jets)]

    def converted(snapshot: Snapshot) -> Snapshot:
        assert snapshot.samples is not None
        integrals = np.asarray(snapshot.integrals)[channels]
        return snapshot._replace(integrals=integrals, samples=snapshot.samples[lines])

    return converted


def may_lag(asked: Specification) -> bool:
    """Whether it is a system in which some fields may have been saved later than others."""
    sides = asked.problem.lhs
    is_system = len(sides) > 1 and all(lhs.is_bare and lhs.derivative == (TIME,) for lhs in sides)
    return is_system and asked.may_restructure and asked.settings.mend


class Sample:
    """Attributes:
    spec: the problem that its snapshots are reduced for. It keeps a vector's components apart.
    held: the snapshots so far: with their pieces until there is a `reducer`.
    raw_count: how many the noise's form was measured on, with the test function.
    is_whole_record: whether no more snapshots will come.
    """

    decided: Saved[Decided | None]

    def __init__(self, asked: Specification, decided: Decided | None) -> None:
        """The first sample of a record has nothing `decided`."""
        self.asked, self.decided = asked, decided
        structure = decided.structure if decided else None
        is_open = bool(structure) if decided else asked.vectors is not None
        self.spec = spec = asked.opened(structure) if is_open else asked
        self.held: list[Snapshot] = []
        self.reducer: Reducer | None = None
        self._plan: Plan | None = None
        self.raw_count, self.is_whole_record = 0, False
        # After `hand_over`, so many of the first still have the channels of every structure.
        self._wide, self._narrowed = 0, lambda snapshot: snapshot
        fit = min(RAW_BYTES // spec.snapshot_bytes, spec.memory or WARM_UP, WARM_UP)
        # Where fewer than 3 snapshots fit, the first alone sets the test function.
        self._raw_room = fit if fit >= 3 else 1
        # What cannot work is refused now, not when the sample is complete.
        least_widths = tuple(max(2, (order + 1) // 2) for order in spec.orders)
        least_degrees = tuple(order + 1 for order in spec.orders)
        check_space(spec, spec.bumps.half_width or least_widths, spec.bumps.degree or least_degrees)
        provisional_bump(spec)

    @property
    def plan(self) -> Saved[Plan | None]:
        """The one that the snapshots are reduced under, with the frames as last seen."""
        plan, reducer = self._plan, self.reducer
        if plan and plan.mending and reducer and reducer.inspector:
            return replace(plan, mending=plan.mending._replace(frames=reducer.inspector.memory))
        return plan

    @plan.setter
    def plan(self, plan: Plan | None) -> None:
        self._plan, self.reducer = plan, Reducer(plan) if plan else None

    @property
    def snapshots(self) -> Saved[list[Snapshot]]:
        """Those that are `held`, all under the present plan."""
        return [self._narrowed(s) if i < self._wide else s for i, s in enumerate(self.held)]

    @snapshots.setter
    def snapshots(self, snapshots: list[Snapshot]) -> None:
        self.held = snapshots

    def take(self, snapshot: Snapshot) -> None:
        if self.reducer and self._plan:
            self.held.append(_kept(self.reducer.reduce(snapshot), self._plan.spec))
        elif not (self._has_data(snapshot) or self.held):
            return
        elif len(self.held) + 1 < self._raw_room:
            copies = [(at, tuple(map(self._copy, arrays))) for at, arrays in snapshot.pieces or ()]
            self.held.append(snapshot._replace(pieces=copies))
        else:
            self._reduce([*self.held, snapshot])

    def reduced(self) -> Plan:
        """Its `plan`, once the snapshots are reduced, as they are now if they were not."""
        if not self.reducer:
            self._reduce(self.held)
        assert self._plan
        return self.plan or self._plan

    def _reduce(self, raw: list[Snapshot]) -> None:
        with serial_blas:
            candidate: Plan | None = spatial_plan(self.asked, self.spec, raw)
            while candidate:
                plan, reducer = candidate, Reducer(candidate)
                reduced = [_kept(reducer.reduce(snapshot), self.spec) for snapshot in raw]
                candidate = narrowed_for_holes(plan, reduced)
        self._plan, self.reducer, self.held, self.raw_count = plan, reducer, reduced, len(raw)

    @property
    def is_complete(self) -> bool:
        """If the window's length is given, one window will do; or less, with nothing to decide."""
        if not self.reducer:
            return False
        memory = self.spec.memory
        if not memory:
            return self._has_enough()
        if self.decided or not (self.spec.is_open or may_lag(self.asked)):
            return True
        has_window = len(self.held) >= memory and not self.is_unfit()[1 - memory :].any()
        return self._has_enough() or (has_window and not self.held[-1].is_uneven)

    def _has_enough(self) -> bool:
        """Uneven snapshots must also span that many steps of the window, if there is room."""
        if len(self.held) < WARM_UP:
            return False
        first, last = self.held[0], self.held[-1]
        is_short = last.is_uneven and last.time - first.time < WARM_UP * self.spec.settings.dt
        each = first.integrals.nbytes + getattr(first.samples, "nbytes", 0)
        return not is_short or len(self.held) * each > _HELD_BYTES

    def _copy(self, array: Array) -> Array:
        """Under a budget it waits on disk, unless it is so small that the files would be many."""
        is_large = self.spec.settings.max_memory and array.nbytes > RAW_BYTES // (2 * WARM_UP)
        return spilled(array) if is_large else array.copy()

    def _has_data(self, snapshot: Snapshot) -> bool:
        """Whether any rank has a value that is not NaN. Infinite values are refused."""
        is_known = False
        with self.spec.group.together():
            for array in (array for _, arrays in snapshot.pieces or () for array in arrays):
                if np.isinf(array).any():
                    raise InfiniteValues
                is_known = is_known or not np.isnan(array).all()
        return bool(self.spec.group.most(is_known))

    def is_unfit(self) -> Array:
        """[snapshot]: those that no difference in time may include."""
        return np.array([snapshot.is_bad or snapshot.after_gap for snapshot in self.held])

    def lines(self) -> Array:
        """[snapshot, field, point of the noise's probe], NaN in unfit snapshots."""
        lines = np.array([snapshot.samples for snapshot in self.held])
        lines = lines[:, : len(self.spec.problem.symbols.fields)]
        lines[self.is_unfit()] = np.nan
        return lines

    def hand_over(self, plan: Plan, start: Start) -> Pipeline:
        """An empty pipeline under the plan that was made of this sample. Its reducer takes any more
        snapshots, and `pop` gives them in the form that it needs."""
        assert self._plan and self.reducer
        is_same = plan.space is self._plan.space
        pipeline = new_pipeline(plan, start, self.reducer.integrator if is_same else None)
        if not is_same:
            self._wide, self._narrowed = len(self.held), converter(self._plan.space, plan.space)
        self._plan, self.reducer = plan, pipeline.reducer
        return pipeline

    def pop(self) -> Snapshot:
        """The oldest snapshot."""
        snapshot, self._wide = self.held.pop(0), self._wide - 1
        return self._narrowed(snapshot) if self._wide >= 0 else snapshot
