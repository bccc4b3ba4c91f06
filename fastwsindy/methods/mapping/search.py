"""Which terms of an equation have a map."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import constants
from ...errors import InputError
from ...runtime.arrays import Array
from ...terms.operators import scaled
from ...terms.problem import BARRED, FORCED, Problem
from ...terms.term import Factor, Term
from ...terms.unknowns import MapTerm, as_map_term, usual_forms
from ..judgement.candidates import complexity_of, priced
from .fitting import MapFit, twin_of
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
    """Those whose twins leave the least if their weight is free at every query, with the whole
    library beside them. That is quick, but cannot tell apart the forms that share a twin."""
    rows, table, roots = question.rows, question.table, np.sqrt(solution.trust.weights)
    values = table.values[np.append(table.candidates.roles > BARRED, True)] * roots
    for pencils in solution.fit.design.pencils:
        values = _without(values, pencils.times(np.ones(solution.fit.design.splines.size)))
    flat = values.reshape(len(values), -1)
    gram, by_twin = flat @ flat.T, dict[Term, tuple[float, list[Medium]]]()
    sizes = np.sqrt(np.diag(gram)) + 1e-100
    for medium in media:
        layers, lead = question.context.layers(medium), next(iter(medium))
        if lead.twin not in by_twin and all(rows.holds(f) for _, f in layers):
            twin = rows.of(twin_of(layers))
            pulls = np.einsum("csq,sq->cq", values, twin / (np.linalg.norm(twin, axis=0) + 1e-100))
            left = (gram - pulls @ pulls.T) / np.outer(sizes, sizes)
            left += constants.FAINTEST_NOISE**2 * np.eye(len(left))
            by_twin[lead.twin] = 1 / np.linalg.inv(left)[-1, -1], []
        if all(rows.holds(f) for _, f in layers):
            by_twin[lead.twin][1].append(medium)
    best = sorted(by_twin.values(), key=lambda own: own[0])[: constants.FINALISTS]
    return [medium for _, own in best for medium in own]


def _without(values: Array, twin: Array) -> Array:
    """`values[column, sample, query]`, less their part along `twin[sample, query]` at each query."""
    unit = twin / (np.linalg.norm(twin, axis=0) + 1e-100)
    return np.asarray(values - np.einsum("csq,sq->cq", values, unit)[:, None] * unit)


def _price(media: Sequence[Medium], axes: tuple[str, ...]) -> float:
    """A map pays for its term twice, as a coefficient that changes in time does."""
    complexities = [complexity_of(term.twin, False, axes) for own in media for term in own]
    return float(priced(np.array(complexities), np.array(True)).sum())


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
    close = [i for score, i in others[:1] if score < best + constants.MEDIUM_PRICE]
    tried = [question.solve([*solution.media, listed[i]], solution.trust) for i in (first, *close)]
    shared = np.min([own.trust.kept for own in tried], axis=0)
    (best, first), *others = ranked([(own.media[-1], own.fit) for own in tried], shared)
    if _gain(question, solution, tried[first]) < constants.MEDIUM_PRICE:
        return None
    leads = [next(iter(own.media[-1])) for own in tried]
    rivals = [(leads[first], leads[i]) for score, i in others if score < best + constants.TIE]
    return Found(tried[first], next(iter(rivals), None))


def with_more(
    question: Question, start: Solution, offered: Callable[[Sequence[Medium]], Iterable[Medium]]
) -> Found:
    """Adds maps one at a time, until the equation is explained. `offered` gives those that may
    follow some. Any misfit can be lessened by a map, so none is kept unless they remove most of it.
    """
    found, before = Found(start), question.unexplained(start)
    for _ in range(constants.MOST_MAPS):
        if not (more := _one_more(question, found.solution, offered(found.solution.media))):
            break
        found = Found(more.solution, more.rival or found.rival)
        if question.unexplained(found.solution) < constants.UNEXPLAINED:
            break
    if found.solution is start:
        return found
    is_most = found.solution.trust.failing.mean() < 1 - constants.LEAST_AREA[0]
    most = max(constants.UNEXPLAINED, before / constants.CONTRAST)
    return found if is_most and question.unexplained(found.solution) < most else Found(start)


def with_ratios(
    question: Question, media: Sequence[Medium]
) -> tuple[list[Medium], dict[MapTerm, float]]:
    """The coefficients of terms that share an unknown, beside that of the first; and their errors.

    Each of the others, with the map as it stands, is one more column, and its weight is the step of
    Gauss and Newton.
    """
    media, errors, weights = [dict(own) for own in media], {}, question.plain.trust.weights
    later = [(m, term) for m, own in enumerate(media) for term in list(own)[1:]]
    for _ in range(constants.MAP_ROUNDS if later else 0):
        fit, asked = question.fit(media, weights), copy(question)
        asked.beside = []
        for m, term in later:
            asked.add_column(term, fit.design.splines.at_points(fit.coefficients[m]), FORCED)
        fit = asked.fit(media, weights)
        used = fit.vector[:-1] != 0
        inner = fit.pool.fit(used)
        stderr = inner.spread(np.sqrt(np.diag(inner.covariance)), used.size)[-len(later) :]
        for (m, term), step, error in zip(
            later, fit.vector[-len(later) - 1 :], stderr, strict=False
        ):
            media[m][term] += step
            errors[term] = error
        weights = trust_in(fit).weights
        if (np.abs(fit.vector[-len(later) - 1 : -1]) <= stderr / 2).all():
            break
    kept = [
        {t: w for t, w in own.items() if abs(w) > constants.ZERO_WITHIN * errors.get(t, 0)}
        for own in media
    ]
    return list(kept), errors
