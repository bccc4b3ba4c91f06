"""One pass over a record: calibrate, accumulate, and calibrate again if the data outgrow the plan.

A run may start from rest, or from a state far smoother than what it becomes. So the field is
looked at again, at growing intervals. If it has outgrown the test function, a new sample is taken
beside the old pipeline, which goes on giving estimates until the new one has caught up.
"""

from collections.abc import Callable

import numpy as np

from ..accumulate.accumulator import Start
from ..accumulate.mending_log import MendingLog
from ..accumulate.pipeline import Pipeline
from ..accumulate.snapshot import Snapshot
from ..calibrate.rules import is_outgrown
from ..calibrate.sample import Decided, Sample
from ..calibrate.step import calibrate, fixed_plan
from ..errors import Outgrown
from ..plan import Plan
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.precision import RIDGE
from ..runtime.serialise import Saved
from ..runtime.threads import serial_blas
from ..weakform.budget import WARM_UP
from ..weakform.in_time import FEWEST_SNAPSHOTS
from ..weakform.specification import Specification

# A field whose variance grows by this factor is another field, and is tuned for again.
GROWTH = 30.0
# New stages catch up with the old by so many snapshots a step, or so many bytes of their integrals.
CATCH_UP = (4, 2**23)
# It is looked at for that at least every so many snapshots, which costs under 1% of the time.
LONGEST_WAIT = 1024

_NEVER = -1


class Pass:
    """For the problem that is `asked`, into the accumulators that `start` makes.

    A `count` is of the record's snapshots before the present one.

    Attributes:
        sample: the one that is being taken, if any.
        pipeline: None until the first plan has been made.
        is_watched, watcher: as an accumulator's and a pipeline's.
    """

    log: Saved[MendingLog]
    sample: Saved[Sample | None]
    pipeline: Saved[Pipeline | None]
    # Whether the field has leapt out of the pipeline's range. That then takes no more snapshots.
    _is_outgrown: Saved[bool]
    _next_look: Saved[int]  # the count at which the field is next looked at
    _variances: Saved[Array]  # [field], of the signal when the plan was made
    # The time up to which an old pipeline gave estimates. A new one's window may be longer, and so
    # have its centre further back.
    _said_until: Saved[float | None]

    def __init__(self, asked: Specification, start: Start) -> None:
        self.asked, self.start, self.log = asked, start, MendingLog()
        plan = fixed_plan(asked)
        self.sample = None if plan else Sample(asked, None)
        self.pipeline = Pipeline(plan, start) if plan else None
        self._successor: Pipeline | None = None
        self._is_outgrown, self._next_look, self._said_until = False, _NEVER, None
        self._variances = np.zeros(len(asked.problem.symbols.fields))
        self.is_watched = True
        self.watcher: Callable[[Pipeline, float], None] | None = None

    @property
    def successor(self) -> Saved[Pipeline | None]:
        """The pipeline of a new plan, while it catches up with the old one."""
        return self._successor

    @successor.setter
    def successor(self, pipeline: Pipeline | None) -> None:
        self._successor = pipeline
        if pipeline and self.sample:
            self.sample.reducer = pipeline.reducer

    @property
    def awaits_plan(self) -> bool:
        """Whether the first sample is complete, so that `begin` is due."""
        return bool(not self.pipeline and self.sample and self.sample.is_complete)

    def begin(self, plan: Plan, count: int) -> list[Estimate]:
        """Pass the first sample through a pipeline under the plan that was made of it."""
        assert self.sample
        self.successor = self.sample.hand_over(plan, self.start)
        return self._catch_up(count)

    def take(self, snapshot: Snapshot, count: int) -> list[Estimate]:
        """The estimates that a snapshot completes."""
        estimates = []
        if self.pipeline and not self._is_outgrown:
            self.pipeline.watcher = self.watcher
            try:
                estimates = self.pipeline.take(snapshot, self.log)
            except Outgrown:
                self._sample_again(is_outgrown=True)
        if estimates and self._said_until is not None:
            estimates = [estimate for estimate in estimates if estimate.time > self._said_until]
            if estimates:
                self._said_until = None
        if self.sample:
            self.sample.take(snapshot)
            if self.pipeline and (self._successor or self.sample.is_complete):
                self._catch_up(count)
        return estimates

    def _catch_up(self, count: int, is_last: bool = False) -> list[Estimate]:
        """Pass the sample through the new pipeline, whose accumulator inherits from any old one.

        A solver waits for each step. So while the old pipeline gives the estimates, the new one
        takes a few snapshots at a time, and takes over when it has had them all.
        """
        sample, old, estimates = self.sample, self.pipeline, []
        assert sample
        if not self._successor:
            assert old
            plan = calibrate(sample, self.asked)
            self._successor = sample.hand_over(plan, self.start)
            self._successor.accumulator.inherit(old.accumulator, sample.held[0].time + plan.lag)
        new, held = self._successor, sample.held
        steps = len(held)
        if old and not is_last:
            steps = min(steps, max(CATCH_UP[0], CATCH_UP[1] // held[0].integrals.nbytes))
        is_ready = steps == len(held)
        if is_ready:
            new.watcher = self.watcher
            new.report(self.log)
            if old:
                new.accumulator.take_over(old.accumulator)
        new.accumulator.is_watched = self.is_watched and not old
        for _ in range(steps):
            if len(held) == 1:
                new.accumulator.is_watched = self.is_watched
                new.accumulator.expedite()
            estimates += new.take(sample.pop(), self.log)
        if is_ready:
            self._go_on_with(new, count)
            if old:
                self._said_until = old.accumulator.last_time + self.asked.settings.dt / 2
        return estimates

    def _go_on_with(self, pipeline: Pipeline, count: int) -> None:
        self.pipeline, self.sample, self._successor = pipeline, None, None
        self._next_look, self._is_outgrown = _NEVER, False
        noise = pipeline.reducer.noise
        if noise and self.asked.method.corrects and not self.asked.bumps.half_width:
            self._variances = noise.recent_variances()
            self._next_look = count + WARM_UP // 2

    def review(self, taken: int) -> None:
        """After so many snapshots, look at the field if that is due."""
        if self._next_look == _NEVER or (taken % WARM_UP and taken != self._next_look):
            return
        assert self.pipeline and self.pipeline.reducer.noise
        noise, discretisation = self.pipeline.reducer.noise, self.pipeline.plan.space.discretisation
        variances, was_moving = noise.field_variances(), self._variances > 0
        # A field that grows fast cannot wait to be looked at: its powers would overflow.
        if not taken % WARM_UP and (variances > GROWTH**2 * self._variances)[was_moving].any():
            self._next_look = taken
        if taken != self._next_look:
            return
        self._next_look += min(taken // 2, LONGEST_WAIT)
        with serial_blas:
            is_too_fine = is_outgrown(self.asked, discretisation, noise)
        # A field that was at rest gave no scale, and may move by less than the round-off of 1.
        scaled = variances * np.square(discretisation.factor)
        is_too_faint = (~was_moving & (scaled > 0) & (scaled < RIDGE)).any()
        has_grown = (noise.recent_variances() > GROWTH * self._variances).any()
        if is_too_fine or is_too_faint or has_grown:
            self._sample_again()

    def _sample_again(self, is_outgrown: bool = False) -> None:
        """Begin a sample for a new plan, in place of any that is being taken."""
        assert self.pipeline
        space = self.pipeline.plan.space
        self.sample = Sample(self.asked, Decided(space.structure, space.discretisation.lag))
        self._successor, self._next_look, self._is_outgrown = None, _NEVER, is_outgrown

    def close_sample(self) -> bool:
        """The data have ended. Whether the sample, though short, holds a window."""
        if not self.sample:
            return False
        self.sample.is_whole_record = not self.pipeline
        return len(self.sample.held) >= fewest_snapshots(self.asked.memory)

    def flush(self, count: int) -> list[Estimate]:
        """The data have ended: pass on whatever still waits for more."""
        is_enough = self.close_sample()
        estimates = []
        if is_enough and self.sample and not self.pipeline:
            estimates = self.begin(calibrate(self.sample, self.asked), count)
        elif self._successor or (is_enough and self._is_outgrown):
            self._catch_up(count, is_last=True)
        if not self.pipeline:
            return []
        self.pipeline.watcher = self.watcher
        return estimates + self.pipeline.flush(self.log)


def fewest_snapshots(memory: int | None) -> int:
    """That give an estimate, with a window of this length or with one that is to be chosen."""
    return memory or FEWEST_SNAPSHOTS
