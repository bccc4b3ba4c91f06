"""`Result.score`: streams other data past the equations as they stand."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from ..accumulate.residuals import Leftover, Residuals, Sides
from ..accumulate.snapshot import Snapshot
from ..findings import Cause, Finding, in_order
from ..results.estimate import Estimate
from ..results.score import Score
from ..runtime.group import DIFFERENT_RUNS, Group
from ..runtime.head_start import telling_of_compilation
from ..terms.library import Library
from ..terms.parse import parse_term
from ..terms.tensors import Calculus, Quantity, total
from ..terms.term import Symbols
from .matching import READING, about_coverage, asking, evolving, matched, used_maps, with_functions
from .opening import open_data
from .progress import Progress

# A score is doubted if the noise could hide this share.
MOST_UNSEEN = 0.2

_OPTIONS = (
    *READING,
    *("runs", "run_axis", "noise", "memory", "half_width", "degree", "stride"),
    *("time_degree", "engine", "precision", "threads"),
)


def _maps_as_functions(
    estimate: Estimate, symbols: Symbols
) -> tuple[Symbols, Callable[[str], str]]:
    """Symbols in which each map k is the known function k(x, ...), and what so respells a term."""
    maps = used_maps(estimate)

    def respelt(term: str) -> str:
        for name in maps:
            term = re.sub(rf"(?<!\w){name}(?!\w)", f"{name}({','.join(symbols.axes)})", term)
        return term

    return replace(symbols, functions={**symbols.functions, **maps}, unknown=()), respelt


def _curl(components: list[Sides], symbols: Symbols) -> list[Sides]:
    """The curl of both sides of a vector equation. It holds whatever gradient is added to the
    right-hand side."""
    calculus = Calculus(symbols)

    def of(sides: tuple[Mapping[str, float], ...]) -> list[dict[str, float]]:
        parts = (
            total(
                (w, calculus.scalar(parse_term(n, symbols)).components[0]) for n, w in side.items()
            )
            for side in sides
        )
        curl = calculus.curl(Quantity("", "", tuple(parts))).components
        return [{str(term): weight for term, weight in component.items()} for component in curl]

    return list(zip(*map(of, zip(*components, strict=True)), strict=True))


def _owners(estimate: Estimate) -> dict[str, str]:
    """For each left-hand side in components, the equation that it is a part of."""
    tied = estimate._context.ties.get("equations", {})
    owners = {lhs: name for name, tie in tied.items() for lhs in tie["components"]}
    return owners | {lhs: lhs for lhs in evolving(estimate) if lhs not in owners}


def _checked(estimate: Estimate, symbols: Symbols) -> tuple[dict[str, list[Sides]], Library]:
    """What `Residuals` checks, and a library that holds all of its terms."""
    symbols, respelt = _maps_as_functions(estimate, symbols)
    equations = evolving(estimate)
    checked = defaultdict[str, list[Sides]](list)
    for lhs, owner in _owners(estimate).items():
        checked[owner].append(({lhs: 1.0}, {respelt(n): w for n, w in equations[lhs].items()}))
    checked |= {name: _curl(checked[name], symbols) for name in estimate.hidden}
    fields = (name for lhs in equations for name in sorted(parse_term(lhs, symbols).names))
    sides = (side for pairs in checked.values() for pair in pairs for side in pair)
    names = chain(fields, *sides)
    terms = [name for name in dict.fromkeys(names) if name not in equations]
    return dict(checked), Library(terms, functions=symbols.functions)


def _doubts(leftovers: Mapping[str, Leftover]) -> list[Finding]:
    return [
        Cause.UNCHECKED.finding(lhs, share=min(leftover.unseen, 1))
        for lhs, leftover in leftovers.items()
        if leftover.unseen > max(MOST_UNSEEN, leftover.share)
    ]


def score(
    estimate: Estimate,
    source: str,
    data: Any,
    functions: Mapping[str, Any] | None = None,
    progress: bool = False,
    comm: Any = None,
    **options: Any,
) -> tuple[Score, tuple[Finding, ...]]:
    """With the doubts to warn of, which only the first rank has. `source` is the run's."""
    group = Group(comm)
    with group.together(DIFFERENT_RUNS):
        checked, library = _checked(estimate, with_functions(estimate, functions))
        how = asking(options, _OPTIONS, evolving(estimate), library)
        data, how, doubts = matched(estimate, source, data, how)

    with ExitStack() as stack:
        stream, feed, _ = open_data(
            data, how, group, stack, start=partial(Residuals, checked=checked)
        )
        shown = Progress(progress and not group.rank, feed.total, 0, None, "scoring")
        stack.enter_context(closing(shown)).say(f"reading {feed.description}")
        stack.enter_context(telling_of_compilation(shown.say))

        def snapshots() -> Iterator[Snapshot]:
            for snapshot in filter(None, feed.snapshots(stream)):
                if not stream.count:
                    spec = stream.problem
                    doubts.extend(about_coverage(estimate, spec.grid, spec.problem.symbols.axes))
                yield snapshot
                shown.update(stream.count, None)

        plan, faults, leftovers = stream.run(snapshots())
        doubts += [*_doubts(leftovers), *faults.findings(plan)]
        doubts += chain(stream.clock.doubts(), *group.gather(feed.doubts()))
    names = ("time", *plan.spec.problem.symbols.axes)
    shares = Score()
    for lhs, owner in _owners(estimate).items():
        share, unseen, worst = leftovers[owner]
        shares[lhs] = math.nan if unseen >= max(share, 1) else share
        if shares[lhs] > 0:
            shares.worst[lhs] = dict(zip(names, worst, strict=True))
    shares.warnings = tuple(doubt.text for doubt in in_order(doubts))
    return shares, () if group.rank else in_order(doubts)
