"""The doubts that only the end of a run brings: advice, hints, and those about the reading."""

from collections.abc import Callable
from dataclasses import replace

from ..findings import FAILURES, FINE_SCALES, Cause, Finding, Hint, Kind, in_order
from ..results.estimate import Estimate
from ..streaming.stream import Stream
from .advice.advisor import Advice, in_momenta
from .feeds import Feed
from .progress import Progress

Advisor = Callable[[Stream, Callable[[str], None]], Advice | None]


def _advised(
    stream: Stream, advisor: Advisor | None, progress: Progress
) -> tuple[list[Finding], Advice | None]:
    """The method's doubts, with what would help if the equation does not fit as it is."""
    last, group = stream.estimate, stream.group
    assert last
    doubts = list(last._context.doubts)
    failure = next((doubt for doubt in doubts if doubt.kind in FAILURES), None)
    suspect = in_momenta(last)
    if last._context.maps or not (advisor and (failure or last.varying or suspect)):
        return doubts, None
    with group.together():
        advice = None if group.rank else advisor(stream, progress.say)
    advice = group.broadcast(advice)
    if not advice:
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


def last_word(
    stream: Stream,
    feed: Feed,
    advisor: Advisor | None,
    hint: Hint | None,
    progress: Progress,
) -> Estimate:
    """The last estimate, with the doubts that only the end of the run brings."""
    last = stream.estimate
    assert last
    doubts, advice = _advised(stream, advisor, progress)
    doubts = list(in_order(doubts))
    holds_elsewhere = bool(doubts) and doubts[0].kind in (Kind.REGION, Kind.SCALE)
    is_vouched_for = holds_elsewhere or (advice and advice.keeps_time_axis)
    if doubts and feed.time_is_assumed and not is_vouched_for:
        doubts[0] = doubts[0].with_hint(Hint.TIME_AXIS)
    if doubts and hint:
        doubts[0] = doubts[0].with_hint(hint)
    doubts += stream.clock.doubts()
    doubts += [doubt for part in stream.group.gather(feed.doubts()) for doubt in part]
    of_the_feed = {"slow_reading": feed.slow_reading, "reading": feed.reading}
    settings = last.settings | {key: facts for key, facts in of_the_feed.items() if facts}
    if feed.is_on_the_globe and not stream.settings.geometry:
        settings["on_the_globe"] = True
    if stream.settings.maps or "on_the_globe" in settings:
        doubts = [doubt.without_maps() for doubt in doubts]
    context = replace(last._context, settings=settings, doubts=in_order(doubts))
    return Estimate(context, last._rows, last.time, last.dropped)
