"""What surrounds the four steps in a whole run: progress, callbacks, checkpoints and signals."""

from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..accumulate.evidence import Evidence
from ..accumulate.snapshot import Snapshot
from ..calibrate.sample import Sample
from ..errors import InputError
from ..findings import Finding, Hint, about_reading
from ..plan import Plan
from ..results.estimate import Estimate
from ..results.history import as_dataset
from ..runtime.head_start import telling_of_compilation
from ..select.model import Model
from ..storage.refit import StoredEvidence, final_evidence, on_disk
from ..storage.stored_run import StoredRun
from ..streaming.stream import Stream
from ..weakform.specification import Specification
from .feeds import Feed
from .last_word import Advisor, last_word
from .progress import Progress
from .signals import deferred_signals, stop_for

if TYPE_CHECKING:
    from .recorder import Recorder


class Outcome(NamedTuple):
    """What a `Result` is made of."""

    last: Estimate
    source: str
    history: Callable[[], Any]
    evidence: StoredEvidence


class Run:
    """A `Consumer` that passes each snapshot to a stream, and each estimate to whoever wants it.

    Attributes:
        snapshots: those of the feed that the stream has not had.
    """

    def __init__(
        self,
        stream: Stream,
        feed: Feed,
        recorder: "Recorder | None",
        callback: Callable[[Estimate], object] | None,
        is_shown: bool,
        stack: ExitStack,
    ) -> None:
        """`stack` will close what it opens."""
        self._stream, self._feed, self._recorder, self._callback = stream, feed, recorder, callback
        self._has_callback = stream.group.most(callback is not None)
        self._history: list[Estimate] = []
        self._ending: list[Estimate] = []  # the estimates that the end of the data completes
        self._before_ending: Estimate | None = None
        self._has_read_all = False
        is_shown = is_shown and not stream.group.rank
        self._progress = progress = Progress(is_shown, feed.total, stream.count, stream.estimate)
        stack.enter_context(closing(progress))
        self._signals = stack.enter_context(deferred_signals()) if recorder else []
        progress.say(f"reading {feed.description}")
        for remark in about_reading(feed.slow_reading):
            progress.say(remark.text)
        stack.enter_context(telling_of_compilation(progress.say))
        if stream.count:
            progress.say(f"resuming at snapshot {stream.count}")
        stream.keep_pictures(feed.total and feed.total - stream.count)
        self.snapshots = stack.enter_context(closing(self._read()))

    @property
    def problem(self) -> Specification:
        return self._stream.problem

    @property
    def plan(self) -> Plan:
        """The one that it has, if it needs no `sample`."""
        assert self._stream.plan
        return self._stream.plan

    def _read(self) -> Generator[Snapshot, None, None]:
        with closing(self._feed.snapshots(self._stream)) as snapshots:
            while True:
                try:
                    snapshot = next(snapshots)
                except StopIteration:
                    break
                except InputError:
                    self._keep_what_is_done()
                    raise
                if snapshot:
                    yield snapshot
                else:
                    self._pass_on([])
        # The last checkpoint precedes the ending, so that the run can go on if the data grow.
        if self._recorder:
            self._recorder.checkpoint()
        self._has_read_all, self._before_ending = True, self._stream.estimate

    def _keep_what_is_done(self) -> None:
        """A snapshot has been refused, which leaves the stream as it was."""
        if self._recorder:
            with suppress(InputError):
                self._recorder.checkpoint()

    def sample(self) -> Sample | None:
        """The first snapshots. None if there is a plan already, as in a run that resumes."""
        return self._stream.sample(self.snapshots, self.take)

    def begin(self, plan: Plan) -> None:
        estimates = self._stream.begin(plan)
        if self._has_read_all:
            self._ending += estimates
        elif estimates:
            self._pass_on(estimates)

    def take(self, snapshot: Snapshot) -> None:
        try:
            estimates = self._stream.take(snapshot)
        except InputError:
            self._keep_what_is_done()
            raise
        self._pass_on(estimates)

    def end(self) -> Evidence:
        self._ending += self._stream.flush()
        evidence: Evidence = self._stream.result()
        return evidence

    def _pass_on(self, estimates: list[Estimate]) -> None:
        stream, recorder = self._stream, self._recorder
        if recorder:
            recorder.add(estimates)
        else:
            self._history += estimates
        self._call_back(estimates)
        self._progress.update(stream.count, stream.estimate)
        if recorder and (number := stream.group.most(max(self._signals, default=0))):
            recorder.checkpoint()
            self._progress.say(f"stopped after snapshot {stream.count}; carry on with --resume")
            raise stop_for(number)

    def _call_back(self, estimates: list[Estimate]) -> None:
        if self._has_callback:
            with self._stream.group.together():
                for estimate in estimates:
                    if self._callback:
                        self._callback(estimate)

    def answer(self, model: Model, findings: Iterable[Finding]) -> StoredEvidence:
        """Make the stream's last estimate of the model, with any maps. Returns the evidence for a
        refit, which is on disk under a budget; None if it went into the store."""
        stream = self._stream
        last = stream.last_estimate(model, findings)
        sketch = stream.result(stream.sketching) if stream.sketching else None
        for each in stream.passes:
            each.pipeline = None  # maps and advice need the room that their windows took
        if sketch:
            from ..maps.answer import with_maps  # SciPy is slow to import

            last = with_maps(last, model.evidence, sketch, stream.problem)
        stream.estimate = last
        evidence = final_evidence(stream, model, sketch)
        if self._recorder:
            self._recorder.keep_evidence(evidence)
            return None
        return on_disk(evidence) if evidence and stream.settings.max_memory else evidence

    def outcome(
        self, evidence: StoredEvidence, advisor: Advisor | None, hint: Hint | None
    ) -> Outcome:
        """After `answer`, which gave the `evidence`. `hint` ends the first warning, if there is
        one."""
        stream, recorder, source = self._stream, self._recorder, self._feed.description
        assert stream.estimate
        ending = [e for e in self._ending if e.time != stream.estimate.time] + [stream.estimate]
        # The first may be for the same window as the estimate before it, which it then replaces.
        is_revised = bool(self._before_ending and ending[0].time <= self._before_ending.time)
        last = last_word(stream, self._feed, advisor, hint, self._progress)
        pictures = stream.pictures.drawn(last) if stream.pictures else {}
        if recorder:
            recorder.conclude(ending, last._context, is_revised, pictures)
        self._call_back(ending[1:] if is_revised else ending)
        if recorder:
            stored = StoredRun(recorder.path)
            return Outcome(last, source, stored.history, stored.evidence)
        history = (self._history[:-1] if is_revised else self._history) + ending
        return Outcome(
            last, source, partial(as_dataset, history, last._context, source, pictures), evidence
        )
