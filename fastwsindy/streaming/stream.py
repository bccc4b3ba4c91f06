"""The one object that a snapshot goes through: the state behind `OnlineWSINDy` and `identify`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ..accumulate.accumulator import Start
from ..accumulate.pipeline import Pipeline
from ..accumulate.sketch import Sketcher
from ..accumulate.snapshot import Snapshot
from ..accumulate.step import accumulate, evidence_accumulator
from ..calibrate.sample import Sample
from ..calibrate.step import calibrate
from ..errors import InfiniteValues, InputError
from ..findings import Finding
from ..plan import Plan
from ..results.estimate import Estimate
from ..runtime import head_start
from ..runtime.group import Group
from ..runtime.jit import check_compiler
from ..runtime.serialise import Saved
from ..runtime.threads import Team, default_threads, serial_blas
from ..select.estimates import as_estimate
from ..select.model import Model
from ..settings import Settings, flag
from ..terms.observed import observed, with_functions
from ..terms.term import TIME
from ..weakform.evaluation import Scalars
from ..weakform.grid import Piece
from ..weakform.specification import ENDLESS, Extent, Purpose, Specification
from .announcer import Announcer
from .clock import Clock
from .intake import Intake, Kinds
from .layout import Layout, Shape, as_before, cut, locate
from .passes import Pass, fewest_snapshots
from .picture_sampler import PictureSampler
from .tracker import Tracker
from .velocity import Velocity


class Stream:
    """Takes snapshots in order, and keeps the latest `estimate`. All ranks call it together.

    It is a `Consumer` for `accumulate`. A snapshot is first stamped with its time, by `read` or
    `stamp`, and then taken.

    Attributes:
        functions: the user's own, each with samples of its values.
        offset, block: the first index and the shape of this process's part of the grid.
        layout: those of every rank, in a model that was loaded and has had no snapshot since.
        intake, main: None until `open` has been told the fields and the grid.
        sketching: the second pass of a run that asks for maps. That has no estimates on the way.
        is_watched: whether estimates before the last are wanted. They can take most of the time.
        pictures: see `keep_pictures`. It is not part of a checkpoint.
    """

    clock: Saved[Clock]
    announcer: Saved[Announcer]
    layout: Saved[Layout]
    estimate: Saved[Estimate | None]
    main: Saved[Pass | None]
    sketching: Saved[Pass | None]

    def __init__(
        self,
        settings: Settings,
        group: Group,
        offset: Any = None,
        extent: Extent = ENDLESS,
        team: Team | None = None,
        start: Start = evidence_accumulator,
        purpose: Purpose = Purpose.EQUATIONS,
    ) -> None:
        """`start` makes the main pass's accumulator, for this `purpose`."""
        check_compiler()
        self.functions = observed(settings.library.functions)
        if self.functions:
            settings = replace(settings, library=with_functions(settings.library, self.functions))
        self.settings, self.group = settings, group
        self.team = team or Team(settings.threads or default_threads(*group.share[:2]))
        if self.team.size > 1 and settings.method == "adaptive" and not (group.comm or team):
            head_start.begin()
        self.offset, self._extent, self._start, self._purpose = offset, extent, start, purpose
        self.block: Shape = ()
        self.clock, self.announcer, self.layout = Clock(settings), Announcer(), []
        self.intake: Intake | None = None
        self.estimate = self.main = self.sketching = None
        self.is_watched, self._uses_scalars = True, False
        self.pictures: PictureSampler | None = None
        self._new_sampler: Callable[[Specification], PictureSampler] | None = None

    @property
    def count(self) -> int:
        """Snapshots taken so far."""
        return self.clock.count

    @property
    def problem(self) -> Specification:
        assert self.main
        return self.main.asked

    @property
    def pipeline(self) -> Pipeline | None:
        return self.main.pipeline if self.main else None

    @property
    def plan(self) -> Plan | None:
        """The present one, if there is one yet."""
        return self.pipeline.plan if self.pipeline else None

    @property
    def passes(self) -> list[Pass]:
        return [each for each in (self.main, self.sketching) if each]

    def open(self, inputs: Kinds, shape: Shape) -> None:
        """Fix the fields (see `Intake`) and the shape of the whole grid."""
        settings, sketching = self.settings, None
        with self.group.together():
            intake = Intake(inputs, len(shape), settings.vorticity)
            problem = intake.problem(
                settings, shape, self.team, self.group, self._extent, self._purpose
            )
            if settings.vorticity:
                intake.velocity = Velocity(problem.grid, problem.problem.symbols.axes)
            main = Pass(problem, self._start)
            if settings.wants_maps:
                from ..maps.sketching import sketch_problem  # SciPy is slow to import

                sketching = Pass(sketch_problem(problem), Sketcher)
        self.intake, self.main, self.sketching = intake, main, sketching
        self._uses_scalars = any(each.asked.features.uses_scalars for each in self.passes)
        main.is_watched = self.is_watched
        self._begin_pictures()

    def keep_pictures(self, total: int | None) -> None:
        """Fill `pictures` from the `total` snapshots that are to come, if that is known."""
        self._new_sampler = partial(PictureSampler, total=total)
        self._begin_pictures()

    def _begin_pictures(self) -> None:
        if self._new_sampler and self.main:
            self.pictures = self._new_sampler(self.problem)
            self.main.watcher = self.pictures.see_window

    def new_run(self) -> None:
        """The next snapshot starts another run of the same equation."""
        self.clock.is_new_run = self.count > 0

    def read(self, values: Any, time: float | None) -> Snapshot:
        """`stamp`, for this process's block of a snapshot as the user passed it."""
        intake = self.intake or self._open_on(values)
        if not self.block:
            self._place(values)
        if not (self.group.comm or intake.scalars):
            return self.stamp(((self.offset, intake.take(values, self.block)),), time)
        with self.group.together():
            self.clock.read(time)
            piece = (self.offset, intake.take(values, self.block))
            inputs = intake.read_scalars(values)
        return self.stamp((piece,) if all(self.block) else (), time, inputs)

    def _open_on(self, values: Any) -> Intake:
        """The first snapshot shows the fields and the grid."""
        with self.group.together():
            inputs, self.block = Intake.inspect(values, self.settings.lhs, self.settings.vorticity)
        census = self.group.gather((inputs, self.group.comm and self.settings.decisive()))
        if any(other != census[0] for other in census):
            raise InputError("the ranks differ in their fields or settings; give all the same")
        offset = as_before(self.group, self.block, self.layout, self.offset)
        self.offset, shape = locate(self.group, self.block, offset)
        self.open(census[0][0], shape)
        assert self.intake
        return self.intake

    def _place(self, values: Any) -> None:
        """The first snapshot since loading shows how the grid is now divided."""
        assert self.main
        with self.group.together():
            block = Intake.inspect(values, self.settings.lhs)[1]
        given = as_before(self.group, block, self.layout, self.offset)
        offset, shape = locate(self.group, block, given)
        if shape != self.problem.grid.shape:
            raise InputError(
                f"the model was saved on a grid of shape {self.problem.grid.shape}, and this "
                f"snapshot has shape {shape}; pass all of it, or load with comm= and pass each "
                "rank's block"
            )
        sample = self.main.sample
        if sample and not sample.reducer:
            with self.group.together():
                held = [s._replace(pieces=cut(s.pieces, offset, block)) for s in sample.held]
            sample.held = held
        self.offset, self.block, self.layout = offset, block, []

    def stamp(
        self,
        pieces: Iterable[Piece],
        time: float | None,
        inputs: Scalars | None = None,
        after_gap: bool = False,
        label: str = "",
    ) -> Snapshot:
        """The next snapshot. This changes nothing, so that it can still be refused.

        `pieces` may be iterated more than once. `after_gap` is for uneven times, where the clock
        cannot tell a gap from a long step.
        """
        clock = self.clock
        now, is_late = clock.read(time)
        scalars = None
        if self._uses_scalars or clock.is_new_run:
            scalars = {**(inputs or {}), TIME: clock.time_in_run(now, time)}
        elif time is None and not (label or clock.is_uneven or clock.runs > 1):
            return Snapshot(now, after_gap or is_late, pieces)  # a small step would feel keywords
        return Snapshot(
            now,
            after_gap or is_late,
            pieces,
            scalars=scalars,
            starts_run=clock.is_new_run,
            is_uneven=clock.is_uneven,
            run=clock.runs - 1 + clock.is_new_run,
            given_time=time,
            label=label,
        )

    def take(self, snapshot: Snapshot) -> list[Estimate]:
        """The estimates that it completes. One that is refused changes nothing."""
        clock, main = self.clock, self.main
        assert main
        if self.pictures and snapshot.pieces is not None:
            watched = self.pictures.watching(snapshot.pieces, snapshot.time)
            if watched is not snapshot.pieces:
                snapshot = snapshot._replace(pieces=watched)
        try:
            estimates = main.take(snapshot, clock.count)
            if self.sketching:
                self._sketch(self.sketching, snapshot)
        except InfiniteValues as error:
            if not snapshot.label:
                raise
            raise InputError(f"{snapshot.label}: {error}") from None

        # Only now has the snapshot been accepted.
        if snapshot.after_gap:
            memory = main.pipeline.window.memory if main.pipeline else self._fewest_snapshots
            clock.note_gap(snapshot.time, memory)
        clock.advance(snapshot.time, snapshot.given_time, snapshot.after_gap)
        if clock.drift and not main.log.of_the_clock:
            main.log.of_the_clock = clock.drifting()
            if main.pipeline:
                main.pipeline.report(main.log)
        main.review(clock.count)
        return self._passed_on(estimates)

    def _sketch(self, sketching: Pass, snapshot: Snapshot) -> None:
        sketching.take(snapshot, self.count)
        if sketching.sample and sketching.awaits_plan:
            sketching.begin(calibrate(sketching.sample, sketching.asked), self.count)

    def _passed_on(self, estimates: list[Estimate]) -> list[Estimate]:
        if self.sketching:
            return []
        if estimates:
            self.estimate = estimates[-1]
        return estimates

    def sample(
        self, snapshots: Iterator[Snapshot], take: Callable[[Snapshot], object] | None = None
    ) -> Sample | None:
        """Take snapshots until the first sample is complete. None if there is a plan already.

        `take` may stand in for our own method, which it must call.
        """
        while not (self.main and (self.main.pipeline or self.main.awaits_plan)):
            snapshot = next(snapshots, None)
            if snapshot is None:
                if not (self.main and self.main.close_sample()):
                    raise self.refusal()
                break
            (take or self.take)(snapshot)
        assert self.main
        return None if self.main.pipeline else self.main.sample

    def begin(self, plan: Plan) -> list[Estimate]:
        """The estimates that the first sample gives under the plan; none if that has been done."""
        assert self.main
        if self.main.pipeline:
            return []
        estimates = self.main.begin(plan, self.count - 1)
        self.main.review(self.count)
        return self._passed_on(estimates)

    def update(self, values: Any, time: float | None) -> list[Estimate]:
        """Read and take a snapshot, and calibrate if it completes the first sample."""
        is_first, offset = not self.intake, self.offset
        try:
            estimates = self.take(self.read(values, time))
        except InputError:
            if is_first:  # so is the next
                self.intake = self.main = self.sketching = None
                self.offset = offset
            raise
        main = self.main
        if main and main.sample and main.awaits_plan:
            return self.begin(calibrate(main.sample, main.asked))
        return estimates

    def run(self, snapshots: Iterator[Snapshot]) -> Any:
        """The first two steps, on a whole record: what the accumulator ends with."""
        sample = self.sample(snapshots)
        plan = calibrate(sample, self.problem) if sample else self.plan
        assert plan
        return accumulate(snapshots, plan, into=self)

    def flush(self) -> list[Estimate]:
        """The data have ended: pass on whatever still waits for more."""
        if self.sketching:
            self.sketching.flush(self.count)
        return self._passed_on(self.main.flush(self.count) if self.main else [])

    def result(self, of: Pass | None = None) -> Any:
        """What a pass has accumulated, by default the main one. Raises if it had no window."""
        of = of or self.main
        with serial_blas:
            result = of.pipeline.accumulator.result() if of and of.pipeline else None
        if result is None:
            raise self.refusal(of)
        return result

    def end(self) -> Any:
        self.flush()
        return self.result()

    def last_estimate(self, model: Model, findings: Iterable[Finding]) -> Estimate:
        """From the model that was selected when the data ended."""
        assert self.pipeline
        tracker = self.pipeline.accumulator
        rows = tracker.last_rows(model) if isinstance(tracker, Tracker) else None
        return as_estimate(model, findings, rows)

    @property
    def _fewest_snapshots(self) -> int:
        return fewest_snapshots(self.problem.memory if self.main else self.settings.memory)

    def due_warnings(self, windows: int) -> list[Finding]:
        """What a stream should warn of, after a snapshot that completed so many `windows`."""
        announcer, due = self.announcer, []
        if self.clock.unused:
            due += announcer.once(self.clock.doubts())
        if windows and self.estimate and (self.estimate._context.doubts or announcer.ages):
            assert self.pipeline
            due += announcer.lasting(
                self.estimate._context.doubts, windows, self.pipeline.window.memory
            )
        return due

    def refusal(self, of: Pass | None = None) -> InputError:
        """Why the data gave a pass no window."""
        of = of or self.main
        window = of.pipeline.window if of and of.pipeline else None
        needed = fewest_snapshots(of.asked.memory) if of else self._fewest_snapshots
        if self.count < needed or not of:
            return InputError(
                f"too few snapshots: there are {self.count} and a window needs {needed}; "
                f"give more, lower {flag('memory')}, or check {flag('time_axis')}"
            )
        if causes := of.log.faults.about_frames() + self.clock.doubts():
            return InputError(causes[0].text)
        if self.clock.is_uneven and window and window.filled < window.memory:
            return InputError(
                f"too few snapshots: the {self.count} at uneven times do not span a window of "
                f"{window.memory} steps of {self.settings.dt:.6g} and two more at each end, "
                f"without a gap; give more, or lower {flag('memory')}"
            )
        if undefined := of.log.faults.undefined:
            return InputError(
                f"every query point touches a place at which {' or '.join(undefined)} has no "
                "value: outside its domain, beyond double precision, or where a divisor is lost "
                f"in its noise. Leave out or rewrite such terms, or lower {flag('half_width')}"
            )
        return InputError(
            "every query point touches missing data (NaN) or a gap in time; lower "
            f"{flag('half_width')} or {flag('memory')}, or fill the holes"
        )
