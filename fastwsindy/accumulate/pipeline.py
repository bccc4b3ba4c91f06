"""A snapshot's one path, from its values to an accumulator.

1. The `Reducer` mends it, and integrates it against the test function in space at each *query*, a
   point of a coarse lattice. That gives I[channel, query], where a channel is a function of the
   fields with a derivative in space.
2. The noise's level is updated from a few lines of its points.
3. The `Timeline` carries the integrals onto even times.
4. The `Window` keeps the last `memory` of them. With theta the test function in time, a column of
   [G b] that has k time derivatives has the rows

       sum over those snapshots s of  D^k theta[s] I_s[channel of the column, query].

5. The accumulator adds their Gram matrix [column, column] to its sums.

Nothing is kept of the snapshots but the window's integrals, so memory does not grow with the
record.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..noise.offsets import offset_filter
from ..plan import Plan
from ..results.estimate import Estimate
from ..runtime.serialise import Saved
from ..terms.tied import TiedProblem
from ..weakform.budget import check_working_memory
from ..weakform.in_time import Intervals
from ..weakform.integrator import Integrator
from ..weakform.intervals import warped
from ..weakform.row_sample import as_dataset, places
from ..weakform.shared import SharedParts
from ..weakform.stacking import Stacking
from ..weakform.window import Window
from .accumulator import Accumulator, Start
from .input_steps import InputSteps
from .mending_log import MendingLog
from .reducer import Reducer
from .snapshot import Snapshot
from .timeline import Timeline


def _shared_parts(plan: Plan) -> SharedParts | None:
    """The filter that weighs an instrument's faults down in a window's rows, if it has any: a fixed
    offset for each pixel, or a gain that flickers from frame to frame."""
    problem, features = plan.spec.problem, plan.spec.features
    # [equation]: the squared norm of its field's rows at which the flicker is as large as the noise
    gain_limits = plan.form.gain_limits if plan.noise else []
    if gain_limits and isinstance(problem, TiedProblem):  # a vector's rows are stacked, so they add
        gain_limits = [sum(gain_limits[i] for i in side.equations) for side in problem.sides]
    limits = {lhs: limit for lhs, limit in enumerate(gain_limits, len(problem.terms)) if limit}
    if not limits and plan.steady is None:
        return None
    field_columns = {}  # {a left-hand side's column: that of its field, if that is a term}
    for lhs in limits:
        field = features.column_fields[lhs]
        if features.column_degrees[lhs] == 1 and field in features.plain_columns:
            field_columns[lhs] = features.plain_columns[field]
    return SharedParts(plan.steady, limits, field_columns)


def _new_window(plan: Plan) -> tuple[Window, Stacking | None]:
    """An empty window. For vector equations, whose components' rows stand one above another, also
    the stage that stacks them."""
    spec, space = plan.spec, plan.space
    check_working_memory(spec, space.stencils, plan.in_time.memory, space.engine)
    weights = plan.in_time.weights.copy()  # [order k, snapshot]: D^k theta
    mixing = plan.units.mixing  # from integrals to the columns that are sums of several; or None
    stacking = None
    if mixing is None or spec.features.height == 1:
        window = Window(spec.features, space.lattice.size, weights, spec.dtype, spec.team, mixing)
    else:
        stacking = Stacking(spec.features, mixing, space.lattice.size, spec.dtype)
        window = Window(stacking, stacking.rows, weights, spec.dtype, spec.team, stacking.mixing)
    window.shared = _shared_parts(plan)
    return window, stacking


class Pipeline:
    """The stages for a window that slides, in the order that a snapshot meets them.

    Attributes:
        _input_steps: notes where an input jumps, since a window across a jump is inaccurate.
        watcher: called with the pipeline and the time of each window.
    """

    reducer: Saved[Reducer]
    _input_steps: Saved[InputSteps | None]
    timeline: Saved[Timeline]
    window: Saved[Window]
    accumulator: Saved[Accumulator]

    def __init__(self, plan: Plan, start: Start, integrator: Integrator | None = None) -> None:
        """`start` makes the accumulator. The `integrator` is as for `Reducer`."""
        spec, dt = plan.spec, plan.spec.settings.dt
        self.reducer = Reducer(plan, integrator)
        self.window, stacking = _new_window(plan)
        offsets = offset_filter(plan.shared_weight, plan.space.lattice.size)
        self.timeline = Timeline(dt, offsets, self.window.newest, stacking)
        self.timeline.anchor = plan.start
        self.accumulator = start(plan, self.window, self.reducer.noise)
        self._input_steps = None
        if spec.method.corrects and spec.features.inputs:
            self._input_steps = InputSteps(spec.features.inputs, self.window.weights[0], dt)
        self._lag = plan.lag
        self.watcher: Callable[[Pipeline, float], None] | None = None

    @property
    def plan(self) -> Saved[Plan]:
        """The plan, with any places and bands that the accumulator has since left out."""
        return self.accumulator.plan

    def take(self, snapshot: Snapshot, log: MendingLog) -> list[Estimate]:
        """Returns the estimates, if the accumulator gives any. There is none while the window
        fills. After a bad frame there is none for a few snapshots, and then several."""
        # 1. Reduce: bad points are mended. The snapshot becomes its integrals and sampled lines.
        snapshot = self.reducer.reduce(snapshot)
        has_news = log.count(snapshot)
        if self._input_steps:
            has_news |= self._input_steps.take(snapshot)
        if has_news:
            self.report(log)

        # 2. Noise: the sampled lines update its level.
        has_turned_uneven = snapshot.is_uneven != self.timeline.is_uneven
        self._observe(snapshot, snapshot.after_gap or has_turned_uneven)

        # 3. Timeline: bad frames are bridged, and uneven times are carried onto even ones.
        return self._slide(self.timeline.take(snapshot))

    def flush(self, log: MendingLog) -> list[Estimate]:
        """The record has ended: pass on what the timeline still holds."""
        self.report(log)
        return self._slide(self.timeline.release(is_last=True))

    def report(self, log: MendingLog) -> None:
        """Tell the accumulator what has been wrong with the snapshots so far."""
        self.accumulator.note(log.report(self._input_steps.doubts() if self._input_steps else []))

    def _observe(self, snapshot: Snapshot, restarts: bool) -> None:
        noise = self.reducer.noise
        if noise:
            if snapshot.starts_run:
                noise.relearn()
            if snapshot.is_uneven:
                noise.note_time(snapshot.time, restarts)
            samples = None if snapshot.is_bad else snapshot.samples
            noise.observe(samples, restarts, self.window.memory, snapshot.scalars)

    def _slide(self, steps: Iterable[Snapshot]) -> list[Estimate]:
        """Push each of these even times into the window."""
        window, accumulator, noise = self.window, self.accumulator, self.reducer.noise
        estimates = []
        for step in steps:
            if noise and step.gain != noise.gain:
                noise.note_gain(step.gain, 1 if step.after_gap else window.memory)

            # 4. Window: the integrals replace the oldest in the ring, which gives a Gram matrix.
            if step.after_gap:
                window.restart()
            columns, copy_to = accumulator.wants()
            has_system = window.push(step.integrals, columns, copy_to)
            if not has_system:
                accumulator.interrupt()
            elif estimate := self._accumulate(step.time - self._lag, step.run):
                estimates.append(estimate)
        return estimates

    def _accumulate(self, centre: float, run: int) -> Estimate | None:
        """5. Accumulator: the window that is centred at this time is added to the sums."""
        accumulator = self.accumulator
        if accumulator.first_time is None:
            accumulator.first_time = centre
        accumulator.last_time, accumulator.run = centre, run
        accumulator.windows += 1
        is_unsure = self._input_steps and self._input_steps.touches(centre)
        estimate = accumulator.skip(centre) if is_unsure else accumulator.add(centre)
        if self.watcher:
            self.watcher(self, centre)
        return estimate

    def system(self) -> Any:
        """The present window's rows, as `weak_system` gives a record's."""
        plan, rows = self.plan, self.window.system()
        usable, queries = np.flatnonzero(rows.any(axis=1)), plan.space.lattice.size
        time = self.accumulator.last_time
        where = places(plan.spec.grid, plan.space.stencils, usable % queries, time)
        settings = plan.described | self.accumulator.faults.settings(plan)
        system = as_dataset(plan.spec.problem, plan.units.users_rows(rows[usable]), where, settings)
        if plan.spec.features.height == 1:
            return system
        return system.assign_coords(component=("row", usable // queries))


class IntervalPipeline(Pipeline):
    """The stages for `Intervals`. The window holds every good snapshot, and takes each test
    function in turn. So nothing comes of it until the record has ended."""

    def __init__(self, plan: Plan, start: Start, integrator: Integrator | None = None) -> None:
        super().__init__(plan, start, integrator)
        self._input_steps = None
        self._good: list[Snapshot] = []

    def take(self, snapshot: Snapshot, log: MendingLog) -> list[Estimate]:
        snapshot = self.reducer.reduce(snapshot)
        log.count(snapshot)
        if not snapshot.is_bad:
            self._good.append(snapshot.copy())
        return []

    def flush(self, log: MendingLog) -> list[Estimate]:
        self.report(log)
        window, intervals = self.window, self.plan.in_time
        assert isinstance(intervals, Intervals)
        times = np.array(intervals.times)
        integrals = np.zeros_like(window.integrals)
        # The ring's ends stay spare; see `Intervals.all_weights`. The noise is measured by
        # differences, in the warped time in which the snapshots are most nearly even.
        slots = range(window.memory - times.size - 1, window.memory - 1)
        for slot, snapshot, time in zip(slots, self._good, warped(times, at=times), strict=True):
            self._observe(snapshot._replace(time=float(time)), False)
            integrals[:, slot] = self.timeline.prepared(snapshot).integrals[:, : window.rows]
        window.filled, window.integrals = window.memory, integrals
        for weights, centre in zip(intervals.all_weights, intervals.centres, strict=True):
            window.weights[:] = weights
            self.accumulator.interrupt()
            _, copy_to = self.accumulator.wants()
            window.complete(copy_to)
            if window.usable:
                self._accumulate(centre, run=0)
        return []


def new_pipeline(plan: Plan, start: Start, integrator: Integrator | None = None) -> Pipeline:
    kind = IntervalPipeline if isinstance(plan.in_time, Intervals) else Pipeline
    return kind(plan, start, integrator)
