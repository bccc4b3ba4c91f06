"""What is known of the library's terms before any data."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array
from ...terms.problem import Problem
from ...terms.term import TIME, Term
from . import constants


@dataclass(frozen=True)
class Candidates:
    """The terms that one equation may choose from."""

    roles: Array  # [term]: `BARRED`, `FREE` or `FORCED`
    complexity: Array  # [term]: one for each power above the first, and a half for each derivative
    linear: Array  # [term]
    refines: Array  # [i, j]: term i has the form of a central difference's error in term j
    effects: Array  # [term]: a number that is shared by terms that differ only in their axis

    @property
    def prices(self) -> Array:
        return constants.TERM_PRICE + constants.COMPLEXITY_PRICE * self.complexity


def _error_derivatives(term: Term, axes: tuple[str, ...]) -> list[Counter[str]]:
    """The derivatives that truncation errors in a term have: two more, along an axis of its own.

    A nonlinear term without a derivative has no error of its own. But an error in a linear
    operator reaches it through the equation, along any axis.
    """
    along = term.derivative or (axes if term.degree > 1 else ())
    return [Counter([*term.derivative, axis, axis]) for axis in along]


def candidates(problem: Problem) -> list[Candidates]:
    """[equation]."""
    terms = problem.terms
    complexity = np.array([max(t.degree - 1, 0) + len(t.derivative) / 2 for t in terms])
    linear = np.array([term.degree == 1 for term in terms])
    refines = np.zeros((len(terms), len(terms)), bool)
    for j, term in enumerate(terms):
        errors = _error_derivatives(term, problem.symbols.axes)
        refines[:, j] = [
            other.factors == term.factors and Counter(other.derivative) in errors for other in terms
        ]
    kinds = [(t.factors, t.order(TIME), sorted(Counter(t.derivative).values())) for t in terms]
    effects = np.array([kinds.index(kind) for kind in kinds])
    return [Candidates(roles, complexity, linear, refines, effects) for roles in problem.roles]
