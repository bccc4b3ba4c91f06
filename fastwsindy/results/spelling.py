"""Spells out a tied problem's answer in components, which is how every result is kept.

A term's coefficient goes to each of its parts, times the part's weight. The estimate also gets the
parts of the terms that are in use, so that it can put them together again; see `ties`.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.scaling import norm
from ..terms.problem import Problem
from ..terms.tied import TiedProblem
from .estimate import Context, Event
from .rows import EXTRAS, RESIDUAL

_BY_EQUATION = ("unexplained", "set_aside")  # among the settings
Part = tuple[str, str, float]  # a component's left-hand side, one of its terms, and the weight


class _Latest(NamedTuple):
    """What the last call made, which serves again while its context and its terms are the same."""

    context: Context
    in_use: bytes  # [equation, term]
    spelt_context: Context
    weights: Array  # see `Spelling._weights`


class Spelling:
    def __init__(self, problem: TiedProblem) -> None:
        self._problem = problem
        base = problem.base
        components = (component for quantity in problem.plain for component in quantity.components)
        parts = (str(term) for component in components for term in component)
        # [term]: whether the user named it, in which case it is not taken apart.
        self._is_whole = [quantity.term in base.places for quantity in problem.plain]
        self._terms = tuple(dict.fromkeys((*base.term_names, *parts)))
        self._places = {name: j for j, name in enumerate(self._terms)}
        self._latest: _Latest | None = None

    def _parts(self, equation: int, term: int) -> list[Part]:
        problem = self._problem
        names = [problem.base.lhs_names[i] for i in problem.sides[equation].equations]
        if self._is_whole[term]:
            return [(names[0], problem.term_names[term], 1.0)]
        pairs = zip(names, problem.plain[term].components, strict=True)
        return [(lhs, str(part), weight) for lhs, terms in pairs for part, weight in terms.items()]

    def _named(self, lhs: str, term: str) -> list[Part]:
        equation = self._problem.lhs_names.index(lhs)
        return self._parts(equation, self._problem.names(equation).index(term))

    def _ties(self, in_use: Array) -> dict[str, Any]:
        problem, structure = self._problem, self._problem.structure
        equations = {
            side.quantity.text: {
                "components": [problem.base.lhs_names[i] for i in side.equations],
                "latex": side.quantity.latex,
                "terms": {
                    problem.term_names[j]: [problem.plain[j].latex, self._parts(equation, j)]
                    for j in np.flatnonzero(in_use[equation]).tolist()
                },
            }
            for equation, side in enumerate(problem.sides)
        }
        constraints = [{str(t): w for t, w in weights.items()} for weights in problem.constraints]
        told = {"hidden": list(structure.hidden), "pressures": list(structure.pressures)}
        return {"equations": equations, "constraints": constraints, **told}

    def _settings(self, context: Context) -> dict[str, Any]:
        problem, structure = self._problem, self._problem.structure
        vectors = {k: list(v) for k, v in structure.vectors.items() if k not in structure.doubtful}
        settings = dict(context.settings)
        if vectors:
            settings["vectors"] = vectors
        for key in _BY_EQUATION:  # each component repeats its vector's entry
            if key not in settings:
                continue
            by_lhs = settings[key] = dict(settings[key])
            for side in problem.sides:
                if side.quantity.text in by_lhs:
                    for i in side.equations:
                        by_lhs[problem.base.lhs_names[i]] = by_lhs[side.quantity.text]
        settings.get("unexplained", {}).update(dict.fromkeys(structure.pressures, 1.0))
        return settings

    def _context(self, context: Context, rows: Array, spelt: Array) -> Context:
        lhs = self._problem.base.lhs_names
        varying: dict[str, Any] = {}
        minor: dict[str, Any] = {}
        for name, ranges in context.varying.items():
            for term, ends in ranges.items():
                equation = context.lhs.index(name)
                now = rows[equation, self._problem.names(equation).index(term)]
                for left, part, weight in self._named(name, term):
                    present = spelt[lhs.index(left), self._places[part]]
                    moved = sorted(float(present + weight * (end - now)) for end in ends)
                    varying.setdefault(left, {})[part] = tuple(moved)
        for name, terms in context.minor.items():
            for term, value in terms.items():
                for left, part, weight in self._named(name, term):
                    sums = minor.setdefault(left, {})
                    sums[part] = sums.get(part, 0.0) + weight * value
        events = (
            Event(event.time, left, part, event.kind, event.detected)
            for event in context.events
            for left, part, _ in self._named(event.equation, event.term)
        )
        return replace(
            context,
            lhs=lhs,
            terms=self._terms,
            settings=self._settings(context),
            events=tuple(events),
            varying=varying,
            minor=minor,
            ties=self._ties(rows[:, : len(context.terms)] != 0),
        )

    def _weights(self, in_use: Array) -> Array:
        """[component's equation, its term, one of the pairs of an equation and a term in use]."""
        lhs, pairs = self._problem.base.lhs_names, np.argwhere(in_use).tolist()
        weights = np.zeros((len(lhs), len(self._terms), len(pairs)))
        for k, pair in enumerate(pairs):
            for left, part, weight in self._parts(*pair):
                weights[lhs.index(left), self._places[part], k] = weight
        return weights

    def __call__(self, context: Context, rows: Array) -> tuple[Context, Array]:
        """From the context and the rows of the tied problem. Module `rows` has their layout."""
        count = len(context.terms)
        values, errors = rows[:, :count], rows[:, count:-EXTRAS]
        in_use = values != 0
        latest = self._latest
        if latest and (latest.context is not context or latest.in_use != in_use.tobytes()):
            latest = None
        weights = latest.weights if latest else self._weights(in_use)
        extras = np.tile(rows[0, -EXTRAS:], (len(weights), 1))
        extras[:, RESIDUAL] = 1  # for a pressure
        for side, row in zip(self._problem.sides, rows, strict=True):
            extras[list(side.equations)] = row[-EXTRAS:]
        part_errors = np.where(weights != 0, errors[in_use], 0) * weights
        spelt = np.hstack([weights @ values[in_use], norm(part_errors), extras])
        if not latest:
            spelt_context = self._context(context, rows, spelt)
            latest = self._latest = _Latest(context, in_use.tobytes(), spelt_context, weights)
        return latest.spelt_context, spelt


def spelling_of(problem: Problem) -> Spelling | None:
    return Spelling(problem) if isinstance(problem, TiedProblem) else None
