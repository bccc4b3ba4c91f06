"""Which terms of an equation have a map.

The search is a forward selection. In each round the forms on offer are screened by their twins, a
shortlist is fitted with few knots, and the best one or two are fitted in full. A map is added if it
lowers `MapFit.score` by `MEDIUM_PENALTY` more than the penalty of its term.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..regression.candidates import complexity_of, term_penalties
from ..regression.criterion import TIE
from ..regression.shares import UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.scaling import norms_from, quotient
from ..select.medium import MEDIUM_PENALTY, MOST_MAPS
from ..terms.operators import scaled
from ..terms.problem import BARRED, FORCED, FREE, Problem
from ..terms.term import Factor, Term
from ..terms.unknowns import MapTerm, as_map_term, usual_forms
from ..weakform.regions import LEAST_FITTING_AREA
from .equation import MapEquation, MapForm, MapSolution
from .fitting import MapFit, twin_of
from .weighting import query_weights

# So many linear twins pass the screening, since each of their forms then costs a fit.
SHORTLISTED_TWINS = 3
# Added to the unit diagonal of the screening's Gram matrix, whose columns may be collinear.
SCREENING_RIDGE = 1e-6
# Any misfit can be lessened by a map. So the maps together must divide the unexplained share by the
# first of these, unless they explain the equation, and each after the first by the second.
MAPS_REDUCTION = 3.0
FURTHER_REDUCTION = 1.25
# The ratios of terms that share an unknown are refined in at most so many steps.
GAUSS_NEWTON_STEPS = 6


class SearchResult(NamedTuple):
    solution: MapSolution
    rival: tuple[MapTerm, MapTerm] | None = None  # one of its terms, and another that fits as well


def leading_term(form: MapForm) -> MapTerm:
    """The one whose coefficient sets the unknown's size."""
    return next(iter(form))


def every_form(name: str, problem: Problem, index: int) -> Iterator[MapForm]:
    """The usual ones, of every field; and the unknown times each term that this equation allows."""
    symbols = replace(problem.symbols, unknown=(name,))
    terms = [term for field in symbols.fields for term in usual_forms(name, field, symbols)]
    for j in np.flatnonzero(problem.allowed[index]):
        with suppress(InputError):
            terms.append(scaled([Factor(name)], problem.terms[j], symbols))
    seen: set[tuple[tuple[float, Term], ...]] = set()
    for term in terms:
        parts = term.summands
        if parts not in seen:
            seen.add(parts)
            yield {as_map_term(term, symbols): 1.0}


def _projected_off(values: Array, twin: Array) -> Array:
    """`values[column, sample, query]`, less their part along `twin` at each query."""
    unit = quotient(twin, np.linalg.norm(twin, axis=0))
    return np.asarray(values - np.einsum("csq,sq->cq", values, unit)[:, None] * unit)


def _shortlist(
    equation: MapEquation, solution: MapSolution, forms: Iterable[MapForm]
) -> list[MapForm]:
    """Those whose twins leave the least if their weight is free at every query: a few that are
    linear, and one of the rest. That is quick, but cannot tell apart the forms that share a twin.

    The terms in use may be imitating the map, so the whole library is tried beside it too.
    """
    rows, constants, fit = equation.rows, equation.constants, solution.fit
    is_offered = np.append(constants.candidates.roles > BARRED, True)
    in_use = fit.vector[is_offered] != 0
    values = constants.values[is_offered] * np.sqrt(solution.weighting.weights)
    for banded in fit.design.banded:
        values = _projected_off(values, banded.times(np.ones(fit.design.splines.size)))
    flat = values.reshape(len(values), -1)
    gram = flat @ flat.T
    sizes = norms_from(np.diag(gram))
    by_twin: dict[Term, list[MapForm]] = defaultdict(list)
    for form in forms:
        if equation.shared.holds(form):
            by_twin[leading_term(form).twin].append(form)

    def residual_with(twin: Term) -> float:
        """The product of the squared residuals with the whole library and with the terms in use."""
        column = rows.of(twin_of(equation.shared.layers(by_twin[twin][0])))
        along = np.einsum("csq,sq->cq", values, quotient(column, np.linalg.norm(column, axis=0)))
        unit = (gram - along @ along.T) / np.outer(sizes, sizes)
        unit += SCREENING_RIDGE * np.eye(len(unit))
        with_all = 1 / np.linalg.inv(unit)[-1, -1]
        return float(with_all / np.linalg.inv(unit[in_use][:, in_use])[-1, -1])

    ranked = sorted(by_twin, key=residual_with)
    linear = [twin for twin in ranked if twin.own_degree(rows.axes) < 2 and twin.reach() <= 2]
    others = [twin for twin in ranked if twin not in linear]
    return [form for twin in linear[:SHORTLISTED_TWINS] + others[:1] for form in by_twin[twin]]


def _penalty(forms: Sequence[MapForm], axes: tuple[str, ...]) -> float:
    """A map pays for its term twice, as a coefficient that changes in time does."""
    complexities = [complexity_of(term.twin, False, axes) for form in forms for term in form]
    return float(term_penalties(np.array(complexities), np.array(True)).sum())


def _gain(equation: MapEquation, fewer: MapSolution, more: MapSolution) -> float:
    """Of the score, on the queries that the second keeps, to which the first is fitted again."""
    weights, axes = more.weighting.kept, equation.rows.axes
    before = equation.fit(fewer.forms, weights), fewer.fit
    noise = float(weights @ more.fit.expected)
    gain = min(fit.score(weights, noise) for fit in before) - more.fit.score(weights, noise)
    return gain + _penalty(fewer.forms, axes) - _penalty(more.forms, axes)


def _ranked(fits: list[tuple[MapForm, MapFit]], weights: Array) -> list[tuple[float, int]]:
    """Pairs (score, index), the best first, for fits that have each added one form."""
    noise = min(float(weights @ fit.expected) for _, fit in fits)
    return sorted(
        (fit.score(weights, noise) + _penalty([form], fit.design.rows.axes), i)
        for i, (form, fit) in enumerate(fits)
    )


def _one_more(
    equation: MapEquation, solution: MapSolution, forms: Iterable[MapForm]
) -> SearchResult | None:
    """The likeliest is tried in full. So is the next, if the quick fits hardly tell them apart."""
    shortlist = _shortlist(equation, solution, forms)
    if not shortlist:
        return None
    weights = solution.weighting.weights
    quick = [(form, equation.fit([*solution.forms, form], weights)) for form in shortlist]
    (best, first), *others = _ranked(quick, weights)
    noise = float(weights @ quick[first][1].expected)
    if best > equation.fit(solution.forms, weights).score(weights, noise):
        return None

    finalists = [first, *(i for score, i in others[:1] if score < best + MEDIUM_PENALTY)]
    full = [equation.solve([*solution.forms, shortlist[i]], solution.weighting) for i in finalists]
    # A query that either keeps counts for both, or a fit would gain by making queries fail.
    common = np.max([tried.weighting.kept for tried in full], axis=0)
    (best, first), *others = _ranked([(tried.forms[-1], tried.fit) for tried in full], common)
    if _gain(equation, solution, full[first]) < MEDIUM_PENALTY:
        return None
    leads = [leading_term(tried.forms[-1]) for tried in full]
    for score, i in others:
        if score < best + TIE:
            return SearchResult(full[first], (leads[first], leads[i]))
    return SearchResult(full[first])


def with_more(
    equation: MapEquation,
    start: MapSolution,
    offered: Callable[[Sequence[MapForm]], Iterable[MapForm]],
) -> SearchResult:
    """Adds maps one at a time, until the equation is explained. `offered` gives the forms that may
    follow some. No map is kept unless together they remove most of the misfit."""
    result = SearchResult(start)
    unexplained = at_first = equation.unexplained(start)
    for _ in range(MOST_MAPS):
        more = _one_more(equation, result.solution, offered(result.solution.forms))
        if not more:
            break
        after = equation.unexplained(more.solution)
        if result.solution is not start and after * FURTHER_REDUCTION > unexplained:
            break
        result = SearchResult(more.solution, more.rival or result.rival)
        unexplained = after
        if unexplained < UNEXPLAINED:
            break
    if result.solution is start:
        return result
    fits_enough_places = result.solution.weighting.failing.mean() < 1 - LEAST_FITTING_AREA
    if fits_enough_places and unexplained < max(UNEXPLAINED, at_first / MAPS_REDUCTION):
        return result
    return SearchResult(start)


def _starting_form(equation: MapEquation, form: MapForm, given: set[Term]) -> dict[MapTerm, float]:
    """The terms whose coefficient is `given`, or else the one that explains the most alone."""
    alone = [{term: weight} for term, weight in form.items()]
    start = alone[0]
    if len(alone) > 1 and leading_term(form).term not in given:
        weights = equation.plain.weighting.weights
        start = min(alone, key=lambda one: weights @ equation.fit([one], weights).residuals)
    return start | {term: weight for term, weight in form.items() if term.term in given}


def with_ratios(
    equation: MapEquation, named: Sequence[MapForm], given: set[Term]
) -> tuple[list[MapForm], dict[MapTerm, float]]:
    """Of terms that share an unknown, those that are needed, with their coefficients; and the
    errors of those. The terms whose coefficient is `given` come first.

    Each further term, with the map as it stands, is one more column. If it is in use already, the
    column's weight is the Gauss-Newton step for its coefficient.
    """
    forms = [_starting_form(equation, form, given) for form in named]
    further = [(m, term) for m, form in enumerate(named) for term in form if term not in forms[m]]
    errors: dict[MapTerm, float] = {}
    if not further:
        return list(forms), errors
    weights = equation.plain.weighting.weights
    for _ in range(GAUSS_NEWTON_STEPS):
        fit = equation.fit(forms, weights)
        linearised = copy(equation)
        linearised.fixed_maps = []
        for m, term in further:
            values = fit.design.splines.at_points(fit.coefficients[m]) * equation.map_unit(forms[m])
            linearised.add_column(term, values, FORCED if term in forms[m] else FREE)
        fit = linearised.fit(forms, query_weights(fit).weights)

        constant_fit, units = fit.normal.fit(fit.support), linearised.weight_units
        variances = np.diag(constant_fit.covariance).clip(0)
        steps = (fit.vector[:-1] * units)[-len(further) :]
        stderr = (constant_fit.scattered(np.sqrt(variances), units.size) * units)[-len(further) :]
        for (m, term), step, error in zip(further, steps, stderr, strict=True):
            if step:
                forms[m][term] = forms[m].get(term, 0) + step
                errors[term] = error
        weights = query_weights(fit).weights
        if (np.abs(steps) <= stderr / 2).all():
            break
    return list(forms), errors
