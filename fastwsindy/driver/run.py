"""The loop of a whole run."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import InputError
from ..findings import FAILURES, FINE_SCALES, Cause, Finding, Hint, Kind, about_reading, in_order
from ..results.estimate import Estimate
from ..results.history import as_dataset
from ..runtime.head_start import telling_of_compilation
from ..storage.refit import Evidence, final_evidence, on_disk
from ..storage.stored_run import StoredRun
from ..streaming.stream import Stream
from .advice.advisor import Advice, in_momenta
from .feeds import Feed
from .progress import Progress
from .signals import deferred_signals, stop_for

if TYPE_CHECKING:
    from .recorder import Recorder

Advisor = Callable[[Stream, Callable[[str], None]], Advice | None]


class Outcome(NamedTuple):
    """What a `Result` is made of."""

    last: Estimate
    source: str
    history: Callable[[], Any]
    evidence: Evidence


def _kept(identifier: Stream, recorder: "Recorder | None") -> Evidence:
    """The final evidence, which is on disk under a budget. None if it went into the store."""
    assert identifier.estimate
    evidence = None if identifier.estimate._context.maps else final_evidence(identifier)
    if recorder:
        recorder.keep_evidence(evidence)
        return None
    return on_disk(evidence) if evidence and identifier.settings.max_memory else evidence


def _advised(
    identifier: Stream, advisor: Advisor | None, progress: Progress
) -> tuple[list[Finding], Advice | None]:
    """The method's doubts, with what would help if the equation does not fit as it is."""
    last, group = identifier.estimate, identifier.group
    assert last
    doubts = list(last._context.doubts)
    failure = next((doubt for doubt in doubts if doubt.kind in FAILURES), None)
    suspect = in_momenta(last)
    if last._context.maps or not (advisor and (failure or last.varying or suspect)):
        return doubts, None
    with group.together():
        advice = None if group.rank else advisor(identifier, progress.say)
    if not (advice := group.broadcast(advice)):
        return [doubt.without_advice() for doubt in doubts], None
    if not failure and last.varying:
        failure = Cause.IMITATED.finding(next(iter(last.varying)))
    elif not failure:
        failure = Cause.QUOTIENT.finding(suspect)
    elif failure.kind != Kind.MISFIT and failure.subject != FINE_SCALES:
        failure = Cause.LACKING.finding(failure.equation)
    # A term of the field alone explains what seemed to be a medium.
    refuted = () if advice.is_by_place else (Kind.VARIES_IN_SPACE,)
    others = [doubt for doubt in doubts if doubt is not failure and doubt.kind not in refuted]
    return [failure.with_advice(advice.flags, advice.equations, advice.is_whole), *others], advice


def _last_word(
    identifier: Stream,
    feed: Feed,
    advisor: Advisor | None,
    hint: Hint | None,
    progress: Progress,
) -> Estimate:
    """The last estimate, with the doubts that only the end of the run brings."""
    last = identifier.estimate
    assert last and identifier.stages
    of_the_end = identifier.stages.method.last_doubts(last)
    identifier.stages = None  # advice needs the room that their window took
    doubts, advice = _advised(identifier, advisor, progress)
    doubts = list(in_order(doubts + of_the_end))
    holds_elsewhere = bool(doubts) and doubts[0].kind in (Kind.REGION, Kind.SCALE)
    is_vouched_for = holds_elsewhere or (advice and advice.keeps_time_axis)
    if doubts and feed.time_is_assumed and not is_vouched_for:
        doubts[0] = doubts[0].with_hint(Hint.TIME_AXIS)
    if doubts and hint:
        doubts[0] = doubts[0].with_hint(hint)
    doubts += identifier.clock.doubts()
    doubts += [doubt for part in identifier.group.gather(feed.doubts()) for doubt in part]
    of_the_feed = {"slow_reading": feed.slow_reading, "reading": feed.reading}
    settings = last.settings | {key: own for key, own in of_the_feed.items() if own}
    if feed.is_on_the_globe and not identifier.settings.geometry:
        settings["on_the_globe"] = True
    if identifier.settings.maps or "on_the_globe" in settings:
        doubts = [doubt.without_maps() for doubt in doubts]
    context = replace(last._context, settings=settings, doubts=in_order(doubts))
    return Estimate(context, last._rows, last.time, last.dropped)


def run(
    identifier: Stream,
    feed: Feed,
    recorder: "Recorder | None",
    callback: Callable[[Estimate], object] | None,
    shown: bool,
    advisor: Advisor | None,
    hint: Hint | None,
) -> Outcome:
    """`hint` ends the first warning, if there is one."""
    kept: list[Estimate] = []
    group, keep = identifier.group, recorder.add if recorder else kept.extend
    any_callback = group.most(callback is not None)

    def tell(estimates: list[Estimate]) -> None:
        if any_callback:
            with group.together():
                for estimate in estimates:
                    if callback:
                        callback(estimate)

    with ExitStack() as stack:
        progress = Progress(
            shown and not group.rank, feed.total, identifier.count, identifier.estimate
        )
        stack.enter_context(closing(progress))
        signals = stack.enter_context(deferred_signals()) if recorder else []
        progress.say(f"reading {feed.description}")
        for remark in about_reading(feed.slow_reading):
            progress.say(remark.text)
        stack.enter_context(telling_of_compilation(progress.say))
        if identifier.count:
            progress.say(f"resuming at snapshot {identifier.count}")
        identifier.keep_pictures(feed.total and feed.total - identifier.count)
        steps = stack.enter_context(closing(feed.steps(identifier)))
        while True:
            try:
                estimates = next(steps, None)
            except InputError:  # the identifier is as it was, so what it has done can be kept
                if recorder:
                    with suppress(InputError):
                        recorder.checkpoint()
                raise
            if estimates is None:
                break
            keep(estimates)
            tell(estimates)
            progress.update(identifier.count, identifier.estimate)
            if recorder and (number := group.most(max(signals, default=0))):
                recorder.checkpoint()
                progress.say(f"stopped after snapshot {identifier.count}; carry on with --resume")
                raise stop_for(number)
        # The last checkpoint precedes the ending, so that the run can go on if the data grow.
        if recorder:
            recorder.checkpoint()
        before = identifier.estimate
        estimates = identifier.finish()
        revised = bool(before and estimates and estimates[0].time <= before.time)
        evidence = _kept(identifier, recorder)
        last = _last_word(identifier, feed, advisor, hint, progress)
        pictures = identifier.pictures.drawn(last) if identifier.pictures else {}
        if recorder:
            recorder.conclude(estimates, last._context, revised, pictures)
        tell(estimates[revised:])
    source = feed.description
    if recorder:
        stored = StoredRun(recorder.path)
        return Outcome(last, source, stored.history, stored.evidence)
    history = kept[: len(kept) - revised] + estimates
    return Outcome(
        last, source, partial(as_dataset, history, last._context, source, pictures), evidence
    )
