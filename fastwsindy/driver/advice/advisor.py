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

from ...findings import FAILURES, FINE_SCALES, Finding, Kind
from ...regression.candidates import penalties_of
from ...regression.criterion import USUAL_TERMS
from ...regression.screening import ForwardSelection
from ...regression.shares import MUCH_LEFT, POOR_RESIDUAL, UNEXPLAINED
from ...results.estimate import Estimate
from ...runtime.arrays import Array
from ...runtime.threads import serial_blas
from ...sources.reading.source import Source
from ...streaming.stream import Stream
from ...terms.parse import parse_term
from ...terms.problem import BARRED, FORCED, Problem
from ...weakform.specification import Specification
from .sample import Excerpt, Rows, SampleFit, positive_fields, take_sample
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

# So many of the widenings that pass the stepwise test are run on the sample, until one explains it.
MOST_WIDENINGS_RUN = 3
# An explanation may have so many more terms than the result, or than a usual equation. With more,
# its terms are likelier to be absorbing misfit.
MORE_TERMS = 3
# A widening must take the square of this share of b off some equation's squared residual.
_LEAST_GAIN = 0.01
# A squared residual is no larger than another if it is within this factor of it.
_SAME_RESIDUAL = 1.25
# An equation that is still doubted is far better if it leaves under this fraction of what was left.
_FAR_BETTER = 0.5


class Advice(NamedTuple):
    """Words for the command, and the equations that they gave on a sample."""

    flags: list[str]
    equations: list[str]
    keeps_time_axis: bool
    is_by_place: bool  # whether a term that it adds has a coordinate in it
    is_whole: bool = True  # whether they leave no doubt, or are only far better


class _StepwiseFit(NamedTuple):
    """[equation] each, of the best terms that a problem has."""

    residuals: Array  # the squared share of b that they leave
    scores: Array  # the penalised criterion


def _stepwise_fit(rows: Rows, problem: Problem, sizes: list[int]) -> _StepwiseFit:
    """With up to so many terms in each equation. The rows have all of the problem's columns."""
    total, places, sides = rows.total, rows.problem.places, rows.problem.lhs
    terms = [places[term] for term in problem.terms]
    penalties = np.ones(len(places))
    penalties[terms] = penalties_of(problem)
    residuals, least_scores = [], []
    for lhs, roles, size in zip(problem.lhs, problem.roles, sizes, strict=True):
        column_roles = np.full(len(places), BARRED)
        column_roles[terms] = roles
        b = len(places) + sides.index(lhs) if lhs in sides else places[lhs]
        stepwise = ForwardSelection(total, b, column_roles > BARRED)
        path = stepwise.path(np.flatnonzero(column_roles == FORCED).tolist(), size, penalties)
        scores = path.scores(total.rows, penalties)
        residuals.append(path.residuals[np.argmin(scores)])
        least_scores.append(scores.min())
    return _StepwiseFit(np.array(residuals), np.array(least_scores))


def _is_shorter(rows: Rows, widening: Widening, sizes: list[int], before: _StepwiseFit) -> bool:
    """Whether it leaves no more of some equation with a term fewer."""
    with serial_blas:
        fewer = _stepwise_fit(rows, widening.problem, [size - 1 for size in sizes])
    return bool((fewer.residuals < _SAME_RESIDUAL * before.residuals)[np.greater(sizes, 2)].any())


def in_momenta(last: Estimate) -> str | None:
    """An equation whose powers may be imitating a quotient, as they can to a fraction of a percent.

    That is so where one field changes only by the divergence of others, which are then a density
    and its momenta, and a momentum has a flux that is not linear.
    """
    symbols = last._context.symbols
    equations = {
        lhs: [parse_term(name, symbols) for name in names] for lhs, names in last.equations.items()
    }
    for terms in equations.values():
        if all(term.is_bare and term.reach() == 1 for term in terms):
            for lhs in (f"{term.factors[0]}_t" for term in terms):
                fluxes = [t for t in equations.get(lhs, ()) if t.derivative and t.degree > 1]
                if len(fluxes) > 1 and all(flux.exponents(symbols.fields) for flux in fluxes):
                    return lhs
    return None


def _promising(
    sample: Excerpt, last: Estimate, passes: list[list[Widening]], given: Problem
) -> Iterator[Widening]:
    """Those that leave much less of every equation that misfits: the best first, but a time axis
    before all, since a guess is likelier wrong than what was given.

    The widenings of one pass have one time axis. The first pass has the `given` problem's own.
    """
    sizes = [max(len(terms), 1) for terms in last.equations.values()]
    most = [max(size, USUAL_TERMS) + MORE_TERMS for size in sizes]
    pressures = {finding.equation for finding in last.findings if finding.kind == Kind.PRESSURE}
    left = last.settings["unexplained"]
    misfits = np.array([0.0 if lhs in pressures else left[lhs] for lhs in given.lhs_names])
    is_suspect = bool(in_momenta(last))
    baselines: list[_StepwiseFit] = []  # the given problem's: with its number of terms, and more
    scored: list[tuple[int, Widening]] = []
    for widenings in passes:
        if baselines and not widenings:
            continue
        axis = widenings[0].time_axis if widenings else 0
        rows = sample.turned(axis).rows(all_at_once(sample.settings, given, widenings))
        if rows is None:
            if baselines:
                continue
            return
        with serial_blas:
            if not baselines:
                baselines = [_stepwise_fit(rows, given, limit) for limit in (sizes, most)]
            fits = [_stepwise_fit(rows, widening.problem, most) for widening in widenings]
        before, longest = baselines
        # A cure removes all of the misfit, but the sample may hold less of it than the record.
        in_sample = np.minimum(misfits**2, before.residuals)
        needed = np.where(misfits > UNEXPLAINED, in_sample / 2, -np.inf)
        for widening, after in zip(widenings, fits, strict=True):
            gains = before.residuals - after.residuals
            score = round(after.scores.sum())
            is_felt = gains.max() > _LEAST_GAIN**2 or (
                is_suspect and _is_shorter(rows, widening, sizes, before)
            )
            if score < round(longest.scores.sum()) and is_felt and (gains > needed).all():
                scored.append((score, widening))
    scored.sort(key=lambda pair: pair[0])
    best = [widening for _, widening in scored[:MOST_WIDENINGS_RUN]]
    yield from sorted(best, key=lambda widening: not widening.time_axis)


def _size(estimate: Estimate) -> int:
    return sum(map(len, estimate._fitted().values()))


def _is_slight(estimate: Estimate) -> bool:
    """Whether its only fault is a change so small that, as misfit, it would pass unseen. Another
    time axis or left-hand side then explains the data no better for needing no change."""
    spans = [span for by_term in estimate.varying.values() for span in by_term.values()]
    ranges = np.reshape(spans, (-1, 2))
    is_small = np.ptp(ranges, axis=1) / 2 < 2 * UNEXPLAINED * np.abs(ranges).max(axis=1)
    return bool(is_small.all() and not estimate.warnings)


def _most_left(last: Estimate) -> float:
    """The largest share of an equation that misfits. A misfit with no such share is one that was
    found without the noise's help, and counts in full."""
    misfits = [f.equation for f in last.findings if f.kind == Kind.MISFIT and f.equation]
    shares = (last.settings["unexplained"][lhs] for lhs in misfits)
    return float(max((share if share > UNEXPLAINED else 1 for share in shares), default=0))


def _is_far_better(fit: Estimate, last: Estimate) -> bool:
    """Whether it explains most of every equation, where the `last` one left much of some. That is
    reason enough for another left-hand side, since measured data never fit exactly."""
    aside = (left_out["band_share"] ** 0.5 for left_out in fit.settings["set_aside"].values())
    before = _most_left(last)
    after = max([*fit.settings["unexplained"].values(), *aside])
    has_terms = all(fit.equations.values()) and not fit.varying
    return has_terms and before > MUCH_LEFT and after < _FAR_BETTER * before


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
        for widening in first:
            if "lhs" in widening.changes and widening.flags not in tried:
                yield widening


def _failures(last: Estimate) -> list[Finding]:
    return [finding for finding in last.findings if finding.kind in FAILURES]


def _damped(last: Estimate) -> list[str]:
    """The left-hand sides of the equations that fail at fine scales."""
    damped = [f.equation for f in _failures(last) if f.equation and f.subject == FINE_SCALES]
    # A term in one component stands for the whole vector's.
    vectors = last.settings.get("vectors", {})
    return damped + [f"{parts[0]}_t" for name, parts in vectors.items() if f"{name}_t" in damped]


def _passes(
    spec: Specification, last: Estimate, source: Source, names: list[str]
) -> list[list[Widening]]:
    """The widenings to test, in groups whose rows one pass over the sample can give."""
    passes = [
        list(wider_problems(spec)),
        list(of_a_gas(spec, positive_fields(source, names))),
        list(in_round_domains(spec)),
    ]
    if last.hidden and all(failure.equation in last.hidden for failure in _failures(last)):
        passes = []  # their rows are in components, which a hidden gradient would drown
    faulty = {finding.equation for finding in last.findings if finding.is_doubt} | set(last.varying)
    if faulty >= set(last._fitted()) and not last.constraints:  # either vouches for the time axis
        passes += ([widening] for widening in other_time_axes(spec, source))
    return passes


def _shows_no_fault(baseline: SampleFit, fit: SampleFit, has_new_terms: bool) -> bool:
    """Whether the sample needs no widening, by the `baseline` fit without one."""
    if has_new_terms and _size(fit.estimate) < _size(baseline.estimate):
        return False
    return baseline.explains or (not has_new_terms and _is_slight(baseline.estimate))


def what_would_help(
    stream: Stream, say: Callable[[str], None], source: Source, names: list[str]
) -> Advice | None:
    """None if no widening explains the sample."""
    spec, last = stream.problem, stream.estimate
    assert last
    finer = list(hyperviscous(spec, _damped(last)))
    vorticity = likely_vorticity(spec)
    passes = _passes(spec, last, source, names)
    if not (any(passes) or finer):
        return None
    say("trying wider libraries on a sample, to see what would help; --no-advice skips this")
    columns = [len({term for w in group for term in w.problem.columns}) for group in passes]
    widest = max(len(widening.problem.columns) for widening in chain(*passes, finer))
    if vorticity:
        fit = take_sample(source, names, stream, 2 * widest, vorticity).fit({}, True)
        if fit and fit.explains:
            return Advice(["--vorticity", vorticity], str(fit.estimate).splitlines(), True, False)
    sample = take_sample(source, names, stream, sum(columns) + widest, spec.settings.vorticity)
    # Beside a term that is lacking there may be a source, which no term will cure. And the frames
    # often miss the scales at which a hyperviscosity acts.
    has_misfit = any(failure.kind == Kind.MISFIT for failure in _failures(last))
    is_beside = has_misfit and bool(last.settings.get("set_aside"))
    promising = _promising(sample, last, passes, spec.problem)
    for widening in chain(finer, _in_turn(promising, passes[0] if passes else [], last)):
        may_set_aside = is_beside or widening in finer
        fit = sample.turned(widening.time_axis).fit(widening.changes, may_set_aside)
        if not fit or _size(fit.estimate) > max(_size(last), USUAL_TERMS) + MORE_TERMS:
            continue
        if not (fit.explains or ("lhs" in widening.changes and _is_far_better(fit.estimate, last))):
            continue
        used = (term for terms in fit.estimate.equations.values() for term in terms)
        new = [term for term in dict.fromkeys(used) if term not in spec.problem.term_names]
        if "library" in widening.changes and not new:
            continue
        baseline = None if widening in finer else sample.fit({}, is_beside)
        if baseline and _shows_no_fault(baseline, fit, bool(new)):
            return None  # the sample does not show the fault, so it cannot show a cure
        flags = widening.flags or [word for term in new for word in ("--term", term)]
        symbols = spec.problem.symbols
        is_by_place = any(parse_term(term, symbols).names & set(symbols.axes) for term in new)
        lines = str(fit.estimate).splitlines()
        return Advice(flags, lines, not widening.time_axis, is_by_place, fit.explains)
    return None
