"""Which terms of an equation have a map."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..calibrate.symmetry import CONTRAST
from ..errors import InputError
from ..noise.differences import FAINTEST_NOISE, SAME_NOISE
from ..regression.candidates import complexity_of, term_penalties
from ..regression.criterion import TIE
from ..regression.shares import UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.scaling import norms_from, quotient
from ..select.changes import FINALISTS
from ..select.medium import MEDIUM_PENALTY, MOST_MAPS
from ..terms.operators import scaled
from ..terms.problem import BARRED, FORCED, FREE, Problem
from ..terms.term import Factor, Term
from ..terms.unknowns import MapTerm, as_map_term, usual_forms
from ..weakform.regions import LEAST_AREA
from .fitting import MAP_ROUNDS, MapFit, twin_of
from .question import Medium, Question, Solution
from .trust import trust_in


class Found(NamedTuple):
    solution: Solution
    rival: tuple[MapTerm, MapTerm] | None = None  # one of its terms, and another that fits as well


def every_form(name: str, problem: Problem, equation: int) -> Iterator[Medium]:
    """The usual ones, of every field; and the unknown times each other term of the library."""
    symbols, seen = replace(problem.symbols, unknown=(name,)), set[tuple[tuple[float, Term], ...]]()
    forms = [form for field in symbols.fields for form in usual_forms(name, field, symbols)]
    for j in np.flatnonzero(problem.allowed[equation]):
        with suppress(InputError):
            forms.append(scaled([Factor((name,))], problem.terms[j], symbols))
    for form in forms:
        if (parts := form.parts or ((1.0, form),)) not in seen:
            seen.add(parts)
            yield {as_map_term(form, symbols): 1.0}


def _shortlist(question: Question, solution: Solution, media: Iterable[Medium]) -> list[Medium]:
    """Those whose twins leave the least if their weight is free at every query: a few that are
    linear, and one of the rest. That is quick, but cannot tell apart the forms that share a twin.

    The terms in use may be imitating the medium, so the whole library is tried beside it too.
    """
    rows, table, fit = question.rows, question.table, solution.fit
    is_offered = np.append(table.candidates.roles > BARRED, True)
    values = table.values[is_offered] * np.sqrt(solution.trust.weights)
    for pencils in fit.design.pencils:
        values = _without(values, pencils.times(np.ones(fit.design.splines.size)))
    flat, in_use = values.reshape(len(values), -1), fit.vector[is_offered] != 0
    gram, by_twin = flat @ flat.T, defaultdict[Term, list[Medium]](list)
    sizes = norms_from(np.diag(gram))
    for medium in media:
        if question.context.holds(medium):
            by_twin[next(iter(medium)).twin].append(medium)

    def left(twin: Term) -> float:
        column = rows.of(twin_of(question.context.layers(by_twin[twin][0])))
        pulls = np.einsum("csq,sq->cq", values, quotient(column, np.linalg.norm(column, axis=0)))
        unit = (gram - pulls @ pulls.T) / np.outer(sizes, sizes)
        unit += FAINTEST_NOISE**2 * np.eye(len(unit))
        return float(
            1 / np.linalg.inv(unit)[-1, -1] / np.linalg.inv(unit[in_use][:, in_use])[-1, -1]
        )

    ranked = sorted(by_twin, key=left)
    plain = [own for own in ranked if own.own_degree(rows.axes) < 2 and own.reach() <= 2]
    best = plain[:FINALISTS] + [own for own in ranked if own not in plain][:1]
    return [medium for twin in best for medium in by_twin[twin]]


def _without(values: Array, twin: Array) -> Array:
    """`values[column, sample, query]`, less their part along `twin` at each query."""
    unit = quotient(twin, np.linalg.norm(twin, axis=0))
    return np.asarray(values - np.einsum("csq,sq->cq", values, unit)[:, None] * unit)


def _price(media: Sequence[Medium], axes: tuple[str, ...]) -> float:
    """A map pays for its term twice, as a coefficient that changes in time does."""
    complexities = [complexity_of(term.twin, False, axes) for own in media for term in own]
    return float(term_penalties(np.array(complexities), np.array(True)).sum())


def _gain(question: Question, fewer: Solution, more: Solution) -> float:
    """Of the score, on the queries that the second trusts, to which the first is fitted again."""
    weights, axes = more.trust.kept, question.rows.axes
    before = question.fit(fewer.media, weights), fewer.fit
    noise = float(weights @ more.fit.expected)
    gain = min(fit.score(weights, noise) for fit in before) - more.fit.score(weights, noise)
    return gain + _price(fewer.media, axes) - _price(more.media, axes)


def _one_more(question: Question, solution: Solution, media: Iterable[Medium]) -> Found | None:
    """The likeliest is tried in full. So is the next, if the quick fits hardly tell them apart."""
    weights, axes = solution.trust.weights, question.rows.axes

    def ranked(fits: list[tuple[Medium, MapFit]], weights: Array) -> list[tuple[float, int]]:
        noise = min(float(weights @ fit.expected) for _, fit in fits)
        scores = (fit.score(weights, noise) + _price([own], axes) for own, fit in fits)
        return sorted((score, i) for i, score in enumerate(scores))

    if not (listed := _shortlist(question, solution, media)):
        return None
    quick = [(own, question.fit([*solution.media, own], weights)) for own in listed]
    (best, first), *others = ranked(quick, weights)
    noise = float(weights @ quick[first][1].expected)
    if best > question.fit(solution.media, weights).score(weights, noise):
        return None
    close = [i for score, i in others[:1] if score < best + MEDIUM_PENALTY]
    tried = [question.solve([*solution.media, listed[i]], solution.trust) for i in (first, *close)]
    shared = np.max([own.trust.kept for own in tried], axis=0)  # or failing would pay
    (best, first), *others = ranked([(own.media[-1], own.fit) for own in tried], shared)
    if _gain(question, solution, tried[first]) < MEDIUM_PENALTY:
        return None
    leads = [next(iter(own.media[-1])) for own in tried]
    rivals = [(leads[first], leads[i]) for score, i in others if score < best + TIE]
    return Found(tried[first], next(iter(rivals), None))


def with_more(
    question: Question, start: Solution, offered: Callable[[Sequence[Medium]], Iterable[Medium]]
) -> Found:
    """Adds maps one at a time, until the equation is explained. `offered` gives those that may
    follow some. Any misfit can be lessened by a map, so none is kept unless they remove most of it.
    """
    found = Found(start)
    left = before = question.unexplained(start)
    for _ in range(MOST_MAPS):
        if not (more := _one_more(question, found.solution, offered(found.solution.media))):
            break
        after = question.unexplained(more.solution)
        if found.solution is not start and after * SAME_NOISE > left:
            break
        found, left = Found(more.solution, more.rival or found.rival), after
        if left < UNEXPLAINED:
            break
    if found.solution is start:
        return found
    is_most = found.solution.trust.failing.mean() < 1 - LEAST_AREA[0]
    most = max(UNEXPLAINED, before / CONTRAST)
    return found if is_most and left < most else Found(start)


def _led(question: Question, medium: Medium, is_given: bool) -> Medium:
    """Just the term that sets the unknown's size: the first if its coefficient `is_given`, or else
    the one that explains the most alone."""
    alone, weights = [{term: w} for term, w in medium.items()], question.plain.trust.weights
    if is_given or len(alone) == 1:
        return alone[0]
    return min(alone, key=lambda own: weights @ question.fit([own], weights).residuals)


def with_ratios(
    question: Question, named: Sequence[Medium], given: set[Term]
) -> tuple[list[Medium], dict[MapTerm, float]]:
    """Of terms that share an unknown, those that are needed, with their coefficients; and the
    errors of those. The terms whose coefficient is `given` come first.

    Each further term, with the map as it stands, is one more column. If it is in use already, the
    column's weight is the step of Gauss and Newton.
    """
    media = [dict(_led(question, own, next(iter(own)).term in given)) for own in named]
    for own, medium in zip(named, media, strict=True):
        medium |= {term: w for term, w in own.items() if term.term in given}
    later = [(m, term) for m, own in enumerate(named) for term in own if term not in media[m]]
    errors, weights = dict[MapTerm, float](), question.plain.trust.weights
    for _ in range(MAP_ROUNDS if later else 0):
        fit, asked = question.fit(media, weights), copy(question)
        asked.beside = []
        for m, term in later:
            values = fit.design.splines.at_points(fit.coefficients[m]) * question.map_unit(media[m])
            asked.add_column(term, values, FORCED if term in media[m] else FREE)
        fit = asked.fit(media, trust_in(fit).weights)
        inner, units = fit.normal.fit(fit.vector[:-1] != 0), asked.weight_units
        stderr = inner.scattered(np.sqrt(np.diag(inner.covariance).clip(0)), units.size)
        steps, stderr = (np.array([fit.vector[:-1], stderr]) * units)[:, -len(later) :]
        for (m, term), step, error in zip(later, steps, stderr, strict=True):
            if step:
                media[m][term], errors[term] = media[m].get(term, 0) + step, error
        weights = trust_in(fit).weights
        if (np.abs(steps) <= stderr / 2).all():
            break
    return list(media), errors
