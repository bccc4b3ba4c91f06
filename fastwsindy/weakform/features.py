"""The functions f(u, x) under the derivatives, and the integrals that the columns share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..terms.problem import Problem
from ..terms.term import TIME, Term


class Branch(NamedTuple):
    """One contraction along an axis: input `source`, and the output node of each order."""

    source: int
    outputs: dict[int, int]


class Features:
    """Numbers every function of a problem as a row of a small program.

    Row 0 is the constant. Then come the *planes*, which arrive as arrays: the fields, and the
    `special` functions (all but monomials). Each later row is a monomial, made by a line
    `(a, b, c, field, k)` of `program`: row a * row b - k * variance[field] * row c. With zero
    variance these are plain powers; otherwise Hermite polynomials, whose mean over Gaussian
    noise is the noise-free power.

    A *channel* is a row with a spatial derivative. Each column of [G b] is a channel (-1 for the
    constant) with a time derivative.
    """

    def __init__(self, problem: Problem) -> None:
        self.symbols = symbols = problem.symbols
        fields = symbols.fields
        functions = [replace(term, derivative=()) for term in problem.columns]
        self.special: list[Term] = [
            f for f in dict.fromkeys(functions) if f.exponents(fields) is None
        ]
        self.planes = len(fields) + len(self.special)
        self.monomials = {(0,) * len(fields): 0}
        for i, unit in enumerate(np.eye(len(fields), dtype=int).tolist()):
            self.monomials[tuple(unit)] = 1 + i
        self._program: list[tuple[int, ...]] = []
        self.column_rows = np.array([self._row(function) for function in functions])
        self.program = np.array(self._program, np.int64).reshape(-1, 5)
        self.rows = 1 + self.planes + len(self._program)
        self.space_orders = np.array([[t.order(a) for a in symbols.axes] for t in problem.columns])
        self.column_degrees = np.array([sum(f.exponents(fields) or ()) for f in functions])
        self.graded = {j: found for j, f in enumerate(functions) if (found := self._as_graded(f))}
        self.time_orders = np.array([term.order(TIME) for term in problem.columns])
        keys = [
            (row, *orders)
            for row, orders in zip(
                self.column_rows.tolist(), self.space_orders.tolist(), strict=True
            )
        ]
        self.channels = sorted({key for key in keys if key[0]})
        self.column_channels = np.array([self.channels.index(k) if k[0] else -1 for k in keys])

    def _as_graded(self, function: Term) -> tuple[int, Term] | None:
        """The field and the function of position, if this is just their product."""
        axes, fields = set(self.symbols.axes), self.symbols.fields
        grading = tuple(factor for factor in function.factors if set(factor.arguments) <= axes)
        rest = Term(tuple(factor for factor in function.factors if factor not in grading))
        if not (grading and rest.is_bare):
            return None
        field = fields.index(str(rest))
        return (field, Term(grading)) if 1 + field in self.column_rows else None

    def _row(self, function: Term) -> int:
        exponents = function.exponents(self.symbols.fields)
        if exponents is None:
            return 1 + len(self.symbols.fields) + self.special.index(function)
        return self._monomial(exponents)

    def _monomial(self, exponents: tuple[int, ...]) -> int:
        """Number a monomial, after every monomial that divides it."""
        if exponents not in self.monomials:
            for i, power in enumerate(exponents):
                if power:
                    before = self._monomial((*exponents[:i], power - 1, *exponents[i + 1 :]))
                    earlier = self._monomial(
                        (*exponents[:i], max(power - 2, 0), *exponents[i + 1 :])
                    )
                    line = (1 + i, before, earlier, i, power - 1)
            self._program.append(line)
            self.monomials[exponents] = self.planes + len(self._program)
        return self.monomials[exponents]

    def tree(self, axes: list[int]) -> list[list[Branch]]:
        """Per axis, in the order given, the contractions that share all partial results.

        The first axis reads rows; the last writes channels.
        """
        nodes: dict[tuple[int, ...], int] = {(row,): row for row in range(self.rows)}
        stages = []
        for depth in range(1, len(axes) + 1):
            paths = [(key[0], *(key[1 + axis] for axis in axes[:depth])) for key in self.channels]
            outputs = {path: i for i, path in enumerate(dict.fromkeys(paths))}
            branches: dict[int, dict[int, int]] = {}
            for path, node in outputs.items():
                branches.setdefault(nodes[path[:-1]], {})[path[-1]] = node
            stages.append([Branch(*branch) for branch in branches.items()])
            nodes = outputs
        return stages


def node_count(branches: list[Branch]) -> int:
    return sum(len(branch.outputs) for branch in branches)
