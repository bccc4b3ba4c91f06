"""The one object that a snapshot goes through: the state behind `OnlineWSINDy` and `identify`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from ..accumulate.mending_log import MendingLog
from ..accumulate.pipeline import Pipeline
from ..accumulate.reducer import Snapshot
from ..constants import CATCH_UP, FEWEST_SNAPSHOTS, WARM_UP
from ..errors import InputError, Outgrown
from ..findings import Finding
from ..results.estimate import Context, Estimate
from ..runtime import head_start
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..runtime.jit import check_compiler
from ..runtime.threads import Team, default_threads, serial_blas
from ..settings import Settings, flag
from ..terms.observed import check_same, observed, with_functions
from ..terms.term import TIME
from ..weakform.evaluation import Scalars
from ..weakform.grid import Piece
from ..weakform.row_sample import RowSample
from ..weakform.specification import ENDLESS, Extent, Specification
from .announcer import Announcer
from .clock import Clock
from .intake import Intake, Kinds
from .layout import Layout, Shape, as_before, cut, locate
from .passes import Tuner
from .picture_sampler import PictureSampler
from .velocity import Velocity


class Stream:
    """Takes snapshots in order, and keeps the latest `estimate`. All ranks call it together.

    Attributes:
        functions: the user's own, each with samples of its values.
        offset, block: the first index and the shape of this process's part of the grid.
        layout: those of every rank, in a model that was loaded and has had no snapshot since.
        intake, spec, tuner: None until `open` has been told the fields and the grid.
        is_watched: whether estimates before the last are wanted. They can take most of the time.
        pictures: see `keep_pictures`. It is not part of a checkpoint.
        stages: None until the first warm-up has ended.
        said_until: after new stages take over, the time up to which estimates were already given.
            Their window may be longer, and so have its centre further back.
    """

    def __init__(
        self,
        settings: Settings,
        group: Group,
        offset: Any = None,
        extent: Extent = ENDLESS,
        row_sample: RowSample | None = None,
        team: Team | None = None,
    ) -> None:
        check_compiler()
        self.functions = observed(settings.library.functions)
        if self.functions:
            settings = replace(settings, library=with_functions(settings.library, self.functions))
        self.settings, self.group = settings, group
        self.team = team or Team(settings.threads or default_threads(*group.share[:2]))
        if self.team.size > 1 and settings.method == "adaptive" and not (group.comm or team):
            head_start.begin()
        self.offset, self._extent, self._row_sample = offset, extent, row_sample
        self.block: Shape = ()
        self.layout: Layout = []
        self.clock, self.journal, self.announcer = Clock(settings), MendingLog(), Announcer()
        self.intake: Intake | None = None
        self.spec: Specification | None = None
        self.tuner: Tuner | None = None
        self.stages: Pipeline | None = None
        self.estimate: Estimate | None = None
        self.said_until: float | None = None
        self.is_watched = True
        self.pictures: PictureSampler | None = None
        self._new_sampler: Callable[[Specification], PictureSampler] | None = None

    @property
    def count(self) -> int:
        """Snapshots taken so far."""
        return self.clock.count

    def specified(self, inputs: Kinds, shape: Shape) -> tuple[Intake, Specification]:
        """For these fields (see `Intake`) and this shape of the whole grid."""
        intake, settings = Intake(inputs, len(shape), self.settings.vorticity), self.settings
        lhs, rest = intake.expand(settings.lhs), (intake.scalars, self._extent, self._row_sample)
        spec = Specification(settings, intake.fields, lhs, shape, self.team, self.group, *rest)
        if settings.vorticity:
            intake.velocity = Velocity(spec.grid, spec.problem.symbols.axes)
        return intake, spec

    def open(self, inputs: Kinds, shape: Shape) -> None:
        """Fix the fields and the grid."""
        with self.group.together():
            intake, spec = self.specified(inputs, shape)
            tuner = Tuner(spec)
            stages = tuner.first_stages()
        self.intake, self.spec, self.tuner, self.stages = intake, spec, tuner, stages
        self.pictures = self._new_sampler(spec) if self._new_sampler else None

    def keep_pictures(self, total: int | None) -> None:
        """Fill an `pictures` from the `total` snapshots that are to come, if that is known."""
        self._new_sampler = partial(PictureSampler, total=total)
        self.pictures = self._new_sampler(self.spec) if self.spec else None

    def take(self, snapshot: Any, time: float | None) -> list[Estimate]:
        """`push`, for this process's block of a snapshot as the user passed it."""
        if not self.intake:
            return self._take_first(snapshot, time)
        if not self.block:
            self._place(snapshot)
        if not (self.group.comm or self.intake.scalars):
            return self.push(((self.offset, self.intake.take(snapshot, self.block)),), time)
        with self.group.together():
            self.clock.read(time)
            piece = (self.offset, self.intake.take(snapshot, self.block))
            inputs = self.intake.read_scalars(snapshot)
        return self.push((piece,) if all(self.block) else (), time, inputs)

    def new_run(self) -> None:
        """The next snapshot starts another run of the same equation."""
        self.clock.is_new_run = self.count > 0

    def _take_first(self, snapshot: Any, time: float | None) -> list[Estimate]:
        with self.group.together():
            inputs, self.block = Intake.inspect(
                snapshot, self.settings.lhs, self.settings.vorticity
            )
        census = self.group.gather((inputs, self.group.comm and self.settings.record()))
        if any(other != census[0] for other in census):
            raise InputError("the ranks differ in their fields or settings; give all the same")
        given = self.offset
        try:
            offset = as_before(self.group, self.block, self.layout, given)
            self.offset, shape = locate(self.group, self.block, offset)
            self.open(census[0][0], shape)
            return self.take(snapshot, time)
        except InputError:  # the next snapshot is then the first
            self.intake = self.spec = self.tuner = self.stages = None
            self.offset = given
            raise

    def _place(self, snapshot: Any) -> None:
        """The first snapshot since loading shows how the grid is now divided."""
        assert self.spec and self.tuner
        with self.group.together():
            block = Intake.inspect(snapshot, self.settings.lhs)[1]
        given = as_before(self.group, block, self.layout, self.offset)
        offset, shape = locate(self.group, block, given)
        if shape != self.spec.grid.shape:
            raise InputError(
                f"the model was saved on a grid of shape {self.spec.grid.shape}, and this snapshot "
                f"has shape {shape}; pass all of it, or load with comm= and pass each rank's block"
            )
        if (warmup := self.tuner.warmup) and not warmup.reducer:
            with self.group.together():
                held = [own._replace(pieces=cut(own.pieces, offset, block)) for own in warmup.held]
            warmup.held = held
        self.offset, self.block, self.layout = offset, block, []

    def push(
        self,
        pieces: Iterable[Piece],
        time: float | None,
        inputs: Scalars | None = None,
        after_gap: bool = False,
    ) -> list[Estimate]:
        """The estimates that a snapshot completes: several when it ends the first warm-up.

        `pieces` may be iterated more than once. A snapshot that is refused changes nothing.
        `after_gap` is for uneven times, where the clock cannot tell a gap from a long step.
        """
        clock, tuner = self.clock, self.tuner
        assert tuner and self.spec
        now, is_late = clock.read(time)
        after_gap |= is_late
        pieces = self.pictures.watching(pieces, now) if self.pictures else pieces
        snapshot = Snapshot(now, after_gap, pieces, is_uneven=clock.is_uneven)
        if self.spec.features.uses_scalars or clock.is_new_run:
            scalars = {**(inputs or {}), TIME: clock.own_time(now, time)}
            snapshot = snapshot._replace(scalars=scalars, starts_run=clock.is_new_run)

        # Through the stages, and into any warm-up, which may end in new stages.
        estimates = []
        if self.stages and not tuner.are_outgrown:
            try:
                estimates = self.stages.take(snapshot, self.journal, self.pictures)
            except Outgrown:
                tuner.begin_again(self.stages, are_outgrown=True)
        if estimates and self.said_until is not None:  # new stages must not repeat a time
            estimates = [estimate for estimate in estimates if estimate.time > self.said_until]
            self.said_until = None if estimates else self.said_until
        if tuner.warmup and (tuner.warmup.take(snapshot) or tuner.successor):
            estimates += self._take_over(tuner)

        # Only now has the snapshot been accepted.
        if after_gap:
            clock.note_gap(now, self.stages.window.memory if self.stages else self._needed())
        clock.tick(now, time, after_gap)
        if clock.drift and not self.journal.of_the_clock:
            self.journal.of_the_clock = clock.drifting()
            if self.stages:
                self.stages.report(self.journal)
        if self.stages and not clock.count % WARM_UP:
            tuner.glance(self.stages, clock.count)
        if self.stages and clock.count == tuner.next_look:
            tuner.look(self.stages, clock.count)
        if estimates:
            self.estimate = estimates[-1]
        return estimates

    def _take_over(self, tuner: Tuner, is_last: bool = False) -> list[Estimate]:
        """Pass the warm-up's snapshots through new stages, which inherit from any old ones.

        A solver waits for each step. So while old stages give the estimates, the new ones catch up
        a few snapshots at a time, and take over when they have.
        """
        assert tuner.warmup
        old, estimates = self.stages, []
        new, held = tuner.successor or tuner.warmup.build(), tuner.warmup.held
        if old and not tuner.successor:
            new.method.inherit(old.method, held[0].time + new.lag)
        tuner.successor = new
        count = (
            len(held)
            if is_last or not old
            else max(CATCH_UP[0], CATCH_UP[1] // held[0].integrals.nbytes)
        )
        if is_ready := count >= len(held):
            new.report(self.journal)
            if old:
                new.method.carry_on(old.method)
        new.method.is_watched = self.is_watched and not old
        for _ in range(min(count, len(held))):
            if len(held) == 1:
                new.method.is_watched = self.is_watched
                new.method.expedite()
            estimates += new.take(
                tuner.warmup.pop(), self.journal, self.pictures if is_ready else None
            )
        if is_ready:
            self.stages = new
            self.said_until = old.last_time + self.settings.dt / 2 if old else None
            tuner.end_warmup(new, self.count)
        return [] if old else estimates

    def _needed(self) -> int:
        """The fewest snapshots that give an estimate."""
        return (self.spec or self.settings).memory or FEWEST_SNAPSHOTS

    def due_warnings(self, windows: int) -> list[Finding]:
        """What a stream should warn of, after a snapshot that completed so many `windows`."""
        stages, announcer, due = self.stages, self.announcer, []
        if self.clock.unused:
            due += announcer.once(self.clock.doubts())
        if windows and stages and ((doubts := stages.method.context.doubts) or announcer.ages):
            due += announcer.lasting(doubts, windows, stages.window.memory)
        return due

    def drain(self) -> list[Estimate]:
        """The data have ended: pass on whatever still waits for more."""
        tuner, estimates = self.tuner, []
        if tuner and tuner.warmup:  # the record may be shorter than a whole warm-up
            is_awaited = not self.stages or tuner.are_outgrown
            is_enough = is_awaited and len(tuner.warmup.held) >= self._needed()
            if is_enough and not self.stages and tuner.warmup.is_brief():
                self.stages = tuner.warmup.build(is_brief=True)
                snapshots = [tuner.warmup.pop() for _ in range(len(tuner.warmup.held))]
                self.stages.take_whole(snapshots, self.journal, self.pictures)
                tuner.end_warmup(self.stages, self.count)
            elif is_enough or tuner.successor:
                estimates = self._take_over(tuner, is_last=True)
        if self.stages:
            self.stages.report(self.journal)
            estimates += self.stages.flush(self.pictures)
        return estimates

    def finish(self) -> list[Estimate]:
        """The estimates that the end of the data completes. Raises if there has been none.

        The first may be for the same window as the estimate before it, which it then replaces.
        """
        estimates = self.drain()
        if last := self._last_word():
            estimates = [e for e in estimates if e.time != last.time] + [last]
        if estimates:
            self.estimate = estimates[-1]
        if not self.estimate:
            raise self.refusal()
        return estimates

    def refusal(self) -> InputError:
        """Why the data gave no window."""
        window = self.stages.window if self.stages else None
        if self.count < self._needed():
            return InputError(
                f"too few snapshots: there are {self.count} and a window needs {self._needed()}; "
                f"give more, lower {flag('memory')}, or check {flag('time_axis')}"
            )
        if causes := self.journal.doubts() + self.clock.doubts():
            return InputError(causes[0].text)
        if self.clock.is_uneven and window and window.filled < window.memory:
            return InputError(
                f"too few snapshots: the {self.count} at uneven times do not span a window of "
                f"{window.memory} steps of {self.settings.dt:.6g} and two more at each end, "
                f"without a gap; give more, or lower {flag('memory')}"
            )
        return InputError(
            "every query point touches missing data (NaN) or a gap in time; lower "
            f"{flag('half_width')} or {flag('memory')}, or fill the holes"
        )

    def _last_word(self) -> Estimate | None:
        """The method's estimate for the whole record, if it has one."""
        stages = self.stages
        if not stages or stages.first_time is None:
            return None
        with serial_blas:
            answer = stages.method.finish(stages.first_time, stages.last_time)
        return answer and stages.estimate(*answer)

    def function_samples(self) -> dict[str, list[Array]]:
        return {name: list(function.samples) for name, function in self.functions.items()}

    def record(self) -> dict[str, Any]:
        """The whole state, as JSON values and arrays, which are not copied. Each part names its own
        keys, which are the checkpoint's format: see `storage.checkpoint`."""
        settings, last = self.settings, self.estimate
        record = {
            "settings": settings.record(),
            "resources": {key: getattr(settings, key) for key in Settings.RESOURCES},
            "functions": self.function_samples(),
            "clock": self.clock.record(),
            "journal": self.journal.record(),
            "announcer": self.announcer.record(),
            "layout": self.layout,
            "estimate": last and [last._context.record(), last._rows, last.time, last.dropped],
        }
        if not (self.tuner and self.intake and self.spec):
            return record
        return record | {
            "inputs": self.intake.inputs,
            "shape": self.spec.grid.shape,
            "tuner": self.tuner.record(),
            "stages": self.stages and self.stages.record(),
            "said_until": self.said_until,
        }

    def restore(self, record: dict[str, Any]) -> None:
        """Bring a new identifier to the state of a `record` of the same settings.

        It takes the record's steps, for those of a source that grows move by round-off.
        """
        with self.group.together():
            for name, samples in record["functions"].items():
                check_same(name, self.functions[name], samples, "start a new run")
                self.functions[name].samples = list(samples)
        steps = {key: record["settings"][key] for key in ("dx", "dt", "origin")}
        self.settings = replace(self.settings, **steps)
        self.clock = Clock(self.settings)
        self.clock.restore(record["clock"])
        self.journal.restore(record["journal"])
        self.journal.of_the_clock = self.clock.drifting()
        self.announcer.restore(record["announcer"])
        self.layout = record["layout"]
        if "tuner" in record:
            self.said_until = record["said_until"]
            self.open(record["inputs"], tuple(record["shape"]))
            assert self.spec and self.tuner
            self.tuner.restore(record["tuner"])
            self.stages = record["stages"] and Pipeline.from_record(self.spec, record["stages"])
        if record["estimate"]:
            context, *rest = record["estimate"]
            functions = self.settings.library.functions
            self.estimate = Estimate(Context.from_record(context, functions), *rest)
