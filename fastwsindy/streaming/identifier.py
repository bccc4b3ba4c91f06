"""The one object that a snapshot goes through: the state behind `OnlineWSINDy` and `identify`."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ..errors import InputError
from ..results.estimate import Estimate
from ..runtime import head_start
from ..runtime.group import Group
from ..runtime.threads import Team, default_threads, serial_blas
from ..settings import Settings, flag
from ..terms.term import TIME
from ..weakform.evaluation import Scalars
from ..weakform.givens import Givens
from ..weakform.grid import Piece
from .album import Album
from .announcer import Announcer
from .blocks import Shape, locate
from .clock import Clock
from .intake import Intake, Kinds
from .journal import Journal
from .reducer import Snapshot
from .resampler import Resampler
from .stages import Stages
from .tuner import Tuner
from .tuning_rules import FEWEST_SNAPSHOTS


def pass_through(
    stages: Stages, snapshot: Snapshot | None, journal: Journal, album: Album | None = None
) -> list[Estimate]:
    """One snapshot through every stage, as docs/architecture.md draws them. None ends the record.

    There is no estimate while the window fills, or while the method has nothing to say. After a bad
    frame there is none for a few snapshots, and then several.
    """
    window, method, bridge, estimates = stages.window, stages.method, stages.bridge, []
    noise, is_last = stages.noise, snapshot is None

    if snapshot:
        # 1. Reduce: bad points are mended. The snapshot becomes its integrals and sampled lines.
        snapshot = stages.reducer.reduce(snapshot)
        if journal.count(snapshot):
            stages.report(journal)
        if stages.offsets and not snapshot.is_bad and not stages.offsets.apply(snapshot.integrals):
            snapshot = snapshot._replace(after_gap=True)

        # 2. Noise: the sampled lines update its level.
        if noise:
            if snapshot.starts_run:
                noise.relearn()
            if bridge.takes_all:
                noise.note_time(snapshot.time)
            samples = None if snapshot.is_bad else snapshot.samples
            noise.observe(samples, snapshot.after_gap, window.memory, snapshot.scalars)

        # 3. Bridge: a bad frame waits for the good ones after it, to be interpolated from them.
        # Uneven times all wait, to be carried onto even ones.
        if snapshot.is_bad or bridge.waiting or bridge.is_broken or bridge.takes_all:
            bridge.add(snapshot)
            snapshot = None

    while snapshot := snapshot or (bridge.release(is_last) if bridge.waiting else None):
        if noise and isinstance(bridge, Resampler):
            noise.note_gain(bridge.gain, 1 if snapshot.after_gap else window.memory)

        # 4. Window: the integrals replace the oldest in the ring, which gives a Gram matrix.
        if snapshot.after_gap:
            window.restart()
        if method.fill_window(snapshot.integrals):  # which calls `window.push`
            stages.last_time = centre = snapshot.time - stages.lag
            if stages.first_time is None:
                stages.first_time = centre

            # 5. Method: the Gram matrix becomes coefficients, and those an estimate.
            rows = stages.with_known(method.step(centre))
            if album:
                album.see_window(method, stages.reducer.integrator.stencils, centre, rows)
            if rows is not None:
                estimates.append(
                    Estimate(method.context, rows, centre, window.rows - window.usable)
                )
        snapshot = None
    return estimates


class Identifier:
    """Takes snapshots in order, and keeps the latest `estimate`. All ranks call it together.

    Attributes:
        offset, block: the first index and the shape of this process's part of the grid.
        intake, givens, tuner: None until `open` has been told the fields and the grid.
        is_watched: whether estimates before the last are wanted. They can take most of the time.
        album: see `keep_pictures`. It is not part of a checkpoint.
        stages: None until the first warm-up has ended.
        said_until: after new stages take over, the time up to which estimates were already given.
            Their window may be longer, and so have its centre further back.
    """

    def __init__(self, settings: Settings, group: Group, offset: Any = None) -> None:
        self.settings, self.group = settings, group
        sharing = group.neighbours()
        self.team = Team(settings.threads or default_threads(sharing))
        if self.team.size > 1 and settings.method == "adaptive" and not group.comm:
            head_start.begin()
        self.offset = offset
        self.block: Shape = ()
        self.clock, self.journal, self.announcer = Clock(settings), Journal(), Announcer()
        self.intake: Intake | None = None
        self.givens: Givens | None = None
        self.tuner: Tuner | None = None
        self.stages: Stages | None = None
        self.estimate: Estimate | None = None
        self.said_until: float | None = None
        self.is_watched = True
        self.album: Album | None = None
        self._new_album: Callable[[Givens], Album] | None = None

    @property
    def count(self) -> int:
        """Snapshots taken so far."""
        return self.clock.count

    def open(self, inputs: Kinds, shape: Shape) -> None:
        """Fix the fields (see `Intake`) and the shape of the whole grid."""
        with self.group.together():
            intake = Intake(inputs, len(shape))
            lhs = intake.expand(self.settings.lhs)
            givens = Givens(
                self.settings, intake.fields, lhs, shape, self.team, self.group, intake.scalars
            )
            tuner = Tuner(givens)
            stages = tuner.first_stages()
        self.intake, self.givens, self.tuner, self.stages = intake, givens, tuner, stages
        self.album = self._new_album(givens) if self._new_album else None

    def keep_pictures(self, total: int | None) -> None:
        """Fill an `album` from the `total` snapshots that are to come, if that is known."""
        self._new_album = partial(Album, total=total)
        self.album = self._new_album(self.givens) if self.givens else None

    def allow_uneven_times(self) -> None:
        """From the next snapshot on. The window restarts."""
        self.settings.is_uneven = True
        if self.stages and not self.stages.bridge.takes_all:
            self.stages.bridge = Resampler(self.settings.dt)
            if self.stages.noise:
                self.stages.noise.seen = 0  # it has not kept the times of those

    def take(self, snapshot: Any, time: float | None) -> list[Estimate]:
        """`push`, for this process's block of a snapshot as the user passed it."""
        if not self.intake:
            return self._take_first(snapshot, time)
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
            inputs, self.block = Intake.inspect(snapshot, self.settings.lhs)
        census = self.group.gather((inputs, self.settings.record()))
        if any(other != census[0] for other in census):
            raise InputError("the ranks differ in their fields or settings; give all the same")
        given = self.offset
        try:
            self.offset, shape = locate(self.group, self.block, given)
            self.open(census[0][0], shape)
            return self.take(snapshot, time)
        except InputError:  # the next snapshot is then the first
            self.intake = self.givens = self.tuner = self.stages = None
            self.offset = given
            raise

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
        clock, tuner, stages = self.clock, self.tuner, self.stages
        assert tuner and self.givens
        now, is_late = clock.read(time)
        after_gap |= is_late
        snapshot = Snapshot(
            now, after_gap, self.album.watching(pieces, now) if self.album else pieces
        )
        if self.givens.features.uses_scalars or clock.is_new_run:
            scalars = {**(inputs or {}), TIME: clock.own_time(now, time)}
            snapshot = snapshot._replace(scalars=scalars, starts_run=clock.is_new_run)

        # Through the stages, and into any warm-up, which may end in new stages.
        estimates = pass_through(stages, snapshot, self.journal, self.album) if stages else []
        if tuner.warmup and tuner.warmup.take(snapshot):
            estimates += self._take_over(tuner)
        elif estimates and self.said_until is not None:  # new stages must not repeat a time
            estimates = [estimate for estimate in estimates if estimate.time > self.said_until]
            self.said_until = None if estimates else self.said_until

        # Only now has the snapshot been accepted.
        if after_gap:
            clock.note_gap(now, self.stages.window.memory if self.stages else self._needed())
        clock.tick(now, time)
        if stages and clock.count == tuner.next_look:
            tuner.look(stages, clock.count)
        if estimates:
            self.estimate = estimates[-1]
        return estimates

    def _take_over(self, tuner: Tuner) -> list[Estimate]:
        """Pass the warm-up's snapshots through new stages, which inherit from any old ones."""
        assert tuner.warmup
        old, new = self.stages, tuner.warmup.build()
        held, estimates = tuner.warmup.held, []
        if old:
            new.method.inherit(old.method, held[0].time + new.lag)
            self.said_until = old.last_time + self.settings.dt / 2
        new.report(self.journal)
        new.method.is_watched = self.is_watched
        while held:
            if len(held) == 1:
                new.method.expedite()
            estimates += pass_through(new, held.pop(0), self.journal, self.album)
        self.stages = new
        tuner.end_warmup(new, self.count)
        return [] if old else estimates

    def _needed(self) -> int:
        """The fewest snapshots that give an estimate."""
        return (self.givens or self.settings).memory or FEWEST_SNAPSHOTS

    def due_warnings(self, windows: int) -> list[str]:
        """What a stream should warn of, after a snapshot that completed so many `windows`."""
        stages, announcer, due = self.stages, self.announcer, []
        if self.clock.unused and (gaps := self.clock.doubts()):
            due += announcer.once({"gaps": gaps[0]})
        if windows and stages and (stages.method.context.warnings or announcer.ages):
            due += announcer.lasting(stages.method.causes(), windows, stages.window.memory)
        return due

    def finish(self) -> list[Estimate]:
        """The estimates that the end of the data completes. Raises if there has been none.

        The first may be for the same window as the estimate before it, which it then replaces.
        """
        tuner, estimates = self.tuner, []
        if not self.stages and tuner and tuner.warmup and len(tuner.warmup.held) >= self._needed():
            estimates = self._take_over(tuner)  # the record is shorter than a whole warm-up
        if self.stages:
            self.stages.report(self.journal)
            estimates += pass_through(self.stages, None, self.journal, self.album)
        if last := self._last_word():
            estimates = [e for e in estimates if e.time != last.time] + [last]
        if estimates:
            self.estimate = estimates[-1]
        if self.estimate:
            return estimates
        if self.count < self._needed():
            raise InputError(
                f"too few snapshots: there are {self.count} and a window needs {self._needed()}; "
                f"give more, lower {flag('memory')}, or check {flag('time_axis')}"
            )
        if causes := [*self.journal.doubts().values(), *self.clock.doubts()]:
            raise InputError(causes[0])
        raise InputError(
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
        dropped = stages.window.rows - stages.window.usable
        if answer is None:
            return None
        return Estimate(stages.method.context, stages.with_known(answer[0]), answer[1], dropped)
