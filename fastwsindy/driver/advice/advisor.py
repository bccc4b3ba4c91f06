"""Finds the widening that explains a sample of the data. The result itself is never changed.

One pass gives the rows of all wider libraries at once. Each library's columns are then tested
against the residual, by stepwise least squares, which costs next to nothing. Only a widening that
removes much of the misfit is run in full on the sample, and it is named only if that explains it.
Another time axis makes other rows, and so has a pass of its own. A hyperviscosity is tried first,
but only where small scales are at fault.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...findings import FAILURES, FINE_SCALES, Kind
from ...noise.differences import SAME_NOISE
from ...regression.candidates import penalties_of
from ...regression.criterion import USUAL_TERMS
from ...regression.screening import ForwardSelection
from ...regression.shares import LEAST_CHANGE, MUCH_LEFT, POOR_RESIDUAL, UNEXPLAINED
from ...results.estimate import Estimate
from ...runtime.arrays import Array
from ...runtime.threads import serial_blas
from ...sources.reading.source import Source
from ...streaming.stream import Stream
from ...terms.parse import parse_term
from ...terms.problem import BARRED, FORCED, Problem
from .sample import Excerpt, Rows, positive_fields, take_sample
from .widenings import (
    Widening,
    all_at_once,
    hyperviscous,
    in_round_domains,
    likely_vorticity,
    of_a_gas,
    other_time_axes,
    wider_problems,
)

# So many of the widenings that pass that test are run on the sample, until one explains it.
ADVICE_TRIALS = 3
# An explanation may have so many more terms than the result, or than a usual equation. With more,
# it is likelier to be soaking up misfit.
MORE_TERMS = 3


class Advice(NamedTuple):
    """Words for the command, and the equations that they gave on a sample."""

    flags: list[str]
    equations: list[str]
    keeps_time_axis: bool
    is_by_place: bool  # whether a term that it adds has a coordinate in it
    is_whole: bool = True  # whether they leave no doubt, or are only far better


class _Tested(NamedTuple):
    """[equation] each, of the best terms that a problem has."""

    lefts: Array  # the squared share of b
    scores: Array


def _tested(rows: Rows, problem: Problem, sizes: list[int]) -> _Tested:
    """With up to so many terms in each equation. The rows have all of the problem's columns."""
    total, places, found = rows.total, rows.problem.places, []
    terms, penalties = [places[term] for term in problem.terms], np.ones(len(places))
    penalties[terms] = penalties_of(problem)
    for lhs, roles, size in zip(problem.lhs, problem.roles, sizes, strict=True):
        own = np.full(len(places), BARRED)
        own[terms] = roles
        sides = rows.problem.lhs
        b = len(places) + sides.index(lhs) if lhs in sides else places[lhs]
        stepwise = ForwardSelection(total, b, own > BARRED)
        path = stepwise.path(np.flatnonzero(own == FORCED).tolist(), size, penalties)
        scores = path.scores(total.rows, penalties)
        found.append((path.lefts[np.argmin(scores)], scores.min()))
    return _Tested(*np.transpose(found))


def _is_shorter(rows: Rows, widening: Widening, sizes: list[int], before: _Tested) -> bool:
    """Whether it leaves no more of some equation with a term fewer."""
    with serial_blas:
        fewer = _tested(rows, widening.problem, [size - 1 for size in sizes])
    return bool((fewer.lefts < SAME_NOISE * before.lefts)[np.greater(sizes, 2)].any())


def in_momenta(last: Estimate) -> str | None:
    """An equation whose powers may be imitating a quotient, as they can to a fraction of a percent.

    That is so where one field changes only by the divergence of others, which are then a density
    and its momenta, and a momentum has a flux that is not linear.
    """
    symbols = last._context.symbols
    equations = {k: [parse_term(t, symbols) for t in own] for k, own in last.equations.items()}
    for terms in equations.values():
        if all(term.is_bare and term.reach() == 1 for term in terms):
            for lhs in (f"{term.factors[0]}_t" for term in terms):
                fluxes = [t for t in equations.get(lhs, ()) if t.derivative and t.degree > 1]
                if len(fluxes) > 1 and all(own.exponents(symbols.fields) for own in fluxes):
                    return lhs
    return None


def _promising(
    sample: Excerpt, last: Estimate, passes: list[list[Widening]], given: Problem
) -> Iterator[Widening]:
    """Those that leave much less of every equation that misfits: the best first, but a time axis
    before all, since a guess is likelier wrong than what was given.

    The widenings of one pass have one time axis. The first pass has the `given` problem's own.
    """
    sizes = [max(len(own), 1) for own in last.equations.values()]
    most = [max(size, USUAL_TERMS) + MORE_TERMS for size in sizes]
    pressures = {own.equation for own in last.findings if own.kind == Kind.PRESSURE}
    left = last.settings["unexplained"]
    misfits = np.array([left[lhs] * (lhs not in pressures) for lhs in given.lhs_names])
    is_suspect = bool(in_momenta(last))
    own: list[_Tested] = []  # the given problem's: with the terms that it has, and with more
    found = list[tuple[int, int, Widening]]()
    for widenings in passes:
        if own and not widenings:
            continue
        axis = widenings[0].time_axis if widenings else 0
        if not (rows := sample.turned(axis).rows(all_at_once(sample.settings, given, widenings))):
            if own:
                continue
            return
        with serial_blas:
            before, longest = own = own or [_tested(rows, given, limit) for limit in (sizes, most)]
            tested = [_tested(rows, widening.problem, most) for widening in widenings]
        # A cure removes all of the misfit, but the sample may hold less of it than the record.
        needed = np.where(misfits > UNEXPLAINED, np.minimum(misfits**2, before.lefts) / 2, -np.inf)
        for widening, after in zip(widenings, tested, strict=True):
            gains, score = before.lefts - after.lefts, round(after.scores.sum())
            is_felt = gains.max() > LEAST_CHANGE**2 or (
                is_suspect and _is_shorter(rows, widening, sizes, before)
            )
            if score < round(longest.scores.sum()) and is_felt and (gains > needed).all():
                found.append((score, len(found), widening))
    best = [widening for *_, widening in sorted(found)[:ADVICE_TRIALS]]
    yield from sorted(best, key=lambda widening: not widening.time_axis)


def _size(estimate: Estimate) -> int:
    return sum(map(len, estimate._fitted().values()))


def _is_slight(estimate: Estimate) -> bool:
    """Whether its only fault is a change so small that, as misfit, it would pass unseen. Another
    time axis or left-hand side then explains the data no better for needing no change."""
    spans = [span for own in estimate.varying.values() for span in own.values()]
    ranges = np.reshape(spans, (-1, 2))
    is_small = np.ptp(ranges, axis=1) / 2 < 2 * UNEXPLAINED * np.abs(ranges).max(axis=1)
    return bool(is_small.all() and not estimate.warnings)


def _most_left(last: Estimate) -> float:
    """The largest share of an equation that misfits. A misfit with no such share is one that was
    found without the noise's help, and counts in full."""
    misfits = [own.equation for own in last.findings if own.kind == Kind.MISFIT and own.equation]
    shares = (last.settings["unexplained"][lhs] for lhs in misfits)
    return float(max((own if own > UNEXPLAINED else 1 for own in shares), default=0))


def _is_far_better(fit: Estimate, last: Estimate) -> bool:
    """Whether it explains most of every equation, where the `last` one left much of some. That is
    reason enough for another left-hand side, since measured data never fit exactly."""
    aside = (own["band_share"] ** 0.5 for own in fit.settings["set_aside"].values())
    before, after = _most_left(last), max([*fit.settings["unexplained"].values(), *aside])
    has_terms = all(fit.equations.values()) and not fit.varying
    return has_terms and before > MUCH_LEFT and after < POOR_RESIDUAL * before


def _in_turn(
    promising: Iterator[Widening], first: list[Widening], last: Estimate
) -> Iterator[Widening]:
    """And then, if no equation of this order in time holds, the other order among the `first`. Its
    left-hand side has other noise, so the test of the rest may have passed it over."""
    tried = []
    for widening in promising:
        tried.append(widening.flags)
        yield widening
    if _most_left(last) > POOR_RESIDUAL:
        yield from (own for own in first if "lhs" in own.changes and own.flags not in tried)


def what_would_help(
    stream: Stream, say: Callable[[str], None], source: Source, names: list[str]
) -> Advice | None:
    """None if no widening explains the sample."""
    spec, last = stream.problem, stream.estimate
    assert last
    failures = [own for own in last.findings if own.kind in FAILURES]
    damped = [own.equation for own in failures if own.equation and own.subject == FINE_SCALES]
    # A term in one component stands for the whole vector's.
    damped += [
        f"{own[0]}_t" for k, own in last.settings.get("vectors", {}).items() if f"{k}_t" in damped
    ]
    finer, vorticity = list(hyperviscous(spec, damped)), likely_vorticity(spec)
    passes = [list(wider_problems(spec)), list(of_a_gas(spec, positive_fields(source, names)))]
    passes.append(list(in_round_domains(spec)))
    if {own.equation for own in failures} <= {*last.hidden} and last.hidden:
        passes = []  # their rows are in components, which a hidden gradient would drown
    faulty = {own.equation for own in last.findings if own.is_doubt} | set(last.varying)
    if faulty >= set(last._fitted()) and not last.constraints:  # either vouches for the time axis
        passes += ([own] for own in other_time_axes(spec, source))
    if not (any(passes) or finer):
        return None
    say("trying wider libraries on a sample, to see what would help; --no-advice skips this")
    columns = [len({t for own in each for t in own.problem.columns}) for each in passes]
    widest = max(len(own.problem.columns) for each in [*passes, finer] for own in each)
    if vorticity:
        fit = take_sample(source, names, stream, 2 * widest, vorticity).fit({}, True)
        if fit and fit[1]:
            return Advice(["--vorticity", vorticity], str(fit[0]).splitlines(), True, False)
    sample = take_sample(source, names, stream, sum(columns) + widest, spec.settings.vorticity)
    # Beside a term that is lacking there may be a source, which no term will cure. And the frames
    # often miss the scales at which a hyperviscosity acts.
    is_beside = any(own.kind == Kind.MISFIT for own in failures) and bool(
        last.settings.get("set_aside")
    )
    promising = _promising(sample, last, passes, spec.problem)
    for widening in chain(finer, _in_turn(promising, passes[0] if passes else [], last)):
        may_set_aside = is_beside or widening in finer
        fit = sample.turned(widening.time_axis).fit(widening.changes, may_set_aside)
        if not fit or _size(fit[0]) > max(_size(last), USUAL_TERMS) + MORE_TERMS:
            continue
        if not (fit[1] or ("lhs" in widening.changes and _is_far_better(fit[0], last))):
            continue
        used = (term for own in fit[0].equations.values() for term in own)
        new = [term for term in dict.fromkeys(used) if term not in spec.problem.term_names]
        if "library" in widening.changes and not new:
            continue
        baseline = None if widening in finer else sample.fit({}, is_beside)
        is_shorter = baseline and new and _size(fit[0]) < _size(baseline[0])
        if baseline and not is_shorter and (baseline[1] or (not new and _is_slight(baseline[0]))):
            return None  # the sample does not show the fault, so it cannot show a cure
        flags = widening.flags or [word for term in new for word in ("--term", term)]
        symbols = spec.problem.symbols
        is_by_place = any(parse_term(term, symbols).names & set(symbols.axes) for term in new)
        lines = str(fit[0]).splitlines()
        return Advice(flags, lines, not widening.time_axis, is_by_place, fit[1])
    return None
