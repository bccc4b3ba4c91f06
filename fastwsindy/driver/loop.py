"""The loop of a whole run."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..methods.doubts import OTHER_CAUSES
from ..result import Result
from ..results.estimate import Estimate
from ..results.history import as_dataset
from ..runtime.head_start import telling_of_compilation
from ..streaming.identifier import Identifier
from .feeds import Feed
from .progress import Progress
from .signals import deferred_signals, stop_for

if TYPE_CHECKING:
    from .recorder import Recorder

Advisor = Callable[[Identifier], str]  # see `widening`


def _stored_history(path: Path) -> Any:
    from ..storage.run_store import open_history

    return open_history(path)


def _advised(identifier: Identifier, advisor: Advisor | None) -> list[str]:
    """The method's warnings, with what would help if the equation does not fit as it is."""
    last, group = identifier.estimate, identifier.group
    assert last and identifier.stages
    causes = identifier.stages.method.causes()
    misfit = next((text for cause, text in causes.items() if cause.endswith(" misfit")), "")
    if not (advisor and (misfit or last.varying)):
        return list(last.warnings)
    with group.together():
        advice = "" if group.rank else advisor(identifier)
    if not (advice := group.broadcast(advice)):
        return list(last.warnings)
    if misfit:  # in place of the list of things that might help
        told = f"{misfit.partition(OTHER_CAUSES)[0]}{advice}"
        return [told if text == misfit else text for text in last.warnings]
    return [
        f"the coefficients may vary only because the library lacks a term. {advice}",
        *last.warnings,
    ]


def _last_word(identifier: Identifier, feed: Feed, advisor: Advisor | None, hint: str) -> Estimate:
    """The last estimate, with the doubts that only the end of the run brings."""
    last = identifier.estimate
    assert last and identifier.stages
    doubts = _advised(identifier, advisor)
    # Advice that names another flag has found the time axis right.
    is_explained = any("--time-axis" not in text for text in {*doubts} - {*last.warnings})
    doubts += identifier.stages.method.last_doubts(last)
    if doubts and feed.time_is_assumed and not is_explained:
        doubts[0] += ". The time axis was assumed; if it is another, give time_axis (--time-axis)"
    if doubts:
        doubts[0] += hint
    doubts += identifier.clock.doubts()
    doubts += [text for part in identifier.group.gather(feed.warnings()) for text in part]
    context = replace(last._context, warnings=tuple(dict.fromkeys(doubts)))
    return Estimate(context, last._rows, last.time, last.dropped)


def run(
    identifier: Identifier,
    feed: Feed,
    recorder: "Recorder | None",
    callback: Callable[[Estimate], object] | None,
    shown: bool,
    advisor: Advisor | None,
    hint: str,
) -> Result:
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
        stack.enter_context(telling_of_compilation(progress.say))
        if identifier.count:
            progress.say(f"resuming at snapshot {identifier.count}")
        identifier.keep_pictures(feed.total and feed.total - identifier.count)
        steps = feed.steps(identifier)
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
        last = _last_word(identifier, feed, advisor, hint)
        pictures = identifier.album.pictures(last) if identifier.album else {}
        if recorder:
            recorder.conclude(estimates, last._context, revised, pictures)
        tell(estimates[revised:])
    source = feed.description
    if recorder:
        return Result(last, source, partial(_stored_history, recorder.path.absolute()))
    history = kept[: len(kept) - revised] + estimates
    return Result(last, source, partial(as_dataset, history, last._context, source, pictures))
