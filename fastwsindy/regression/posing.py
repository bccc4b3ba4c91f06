"""The regression that a selector is asked to solve: a library, posed on the evidence's columns.

The library need not be the one that was integrated. Its columns may be any sums of those: a term
that is a sum of the plan's terms, centred as the new library allows, and b with other known terms
taken over. So a refit only converts the evidence.
"""

from functools import cached_property

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..terms.problem import Problem
from ..weakform.basis import Projection, Units
from ..weakform.specification import Specification
from .candidates import Candidates, candidates


class Regression:
    """A library and its left-hand sides, as columns.

    Attributes:
        spec: the problem, with its `problem.terms` and `problem.lhs`.
        convert: [the evidence's column, ours], or None if they are the same.
        bases: [equation], which turn fitted weights into the user's coefficients.
    """

    def __init__(self, spec: Specification, units: Units, convert: Array | None = None) -> None:
        self.spec, self.convert = spec, convert
        self.bases = [units.basis(equation) for equation in range(len(spec.problem.lhs))]

    @property
    def term_count(self) -> int:
        return len(self.spec.problem.terms)

    @cached_property
    def candidates(self) -> list[Candidates]:
        """[equation]: the terms that it may have, and their penalties."""
        return candidates(self.spec.problem, bool(self.spec.columns.lags))

    def projection(self, equation: int, terms: Array | None = None) -> Projection:
        """From the evidence's columns to some of our terms, or all, and then an equation's b."""
        terms = np.arange(self.term_count) if terms is None else terms
        return Projection.onto(np.append(terms, self.term_count + equation), self.convert)

    def converted(self, gram: Array) -> Array:
        """From a Gram matrix on the evidence's columns to one on all of ours."""
        return gram if self.convert is None else self.convert.T @ gram @ self.convert


def as_sums(new: Problem, old: Problem) -> Array:
    """[old column, new column], as the user names them. Refuses a term that is no such sum."""
    sums = np.zeros((len(old.columns), len(new.columns)))
    sums[len(old.terms) :, len(new.terms) :] = np.eye(len(old.lhs))
    places, lacking = old.places, []
    for j, term in enumerate(new.terms):
        if term in places:
            sums[places[term], j] = 1
            continue
        weights = old.as_sum(term)
        if weights is None:
            lacking.append(str(term))
        else:
            sums[: len(old.terms), j] = weights
    if lacking:
        more = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
        raise InputError(
            f"the run's evidence lacks the term {lacking[0]}{more}, so it cannot be refitted with "
            f"this library; run identify on the data with it (--term '{lacking[0]}')"
        )
    return sums
