"""The functions f(u, x) under the derivatives, and the integrals that the columns share.

Noise biases a plain power: if y = u + noise of variance s^2, the mean of y^2 is u^2 + s^2. Hermite
polynomials H_p have the mean u^p exactly, and follow from

    H_0 = 1,    H_1 = y,    H_p = y H_(p-1) - (p - 1) s^2 H_(p-2).

With s = 0 they are the plain powers. A monomial in several fields is a product of these. If the
variance is a + b u + c u^2, as for counted or proportional noise, the same holds of

    (1 + (p - 1) c) H_p = (y - (p - 1) b) H_(p-1) - (p - 1) a H_(p-2).

That is exact for Poisson and gamma noise, and otherwise to first order in the variance.

References: Stefanski (1989), Unbiased estimation of a nonlinear function of a normal mean with
application to measurement error models. Morris (1982), Natural exponential families with quadratic
variance functions.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..terms.calculus import noise_through_derivatives
from ..terms.columns import Columns
from ..terms.problem import Problem
from ..terms.term import TIME, Term

# The columns of a `scaling[plane]` array. A plane enters as (value - shift) * factor, and in
# those units its noise has the variance  VARIANCE + SLOPE u + CURVE u^2.
SHIFT, FACTOR, VARIANCE, SLOPE, CURVE = range(5)
# One step of the recurrence above: H_p of a `field` goes to row `out`, from the rows that hold
# H_(p-1) and H_(p-2).
LINE = np.dtype([(name, np.int64) for name in ("field", "lower", "lowest", "power", "out")])


def new_scaling(planes: int) -> Array:
    return np.zeros((planes, CURVE + 1))


class NoiseSource(NamedTuple):
    """A feature that exists only for the noise model: `slope` times the noise of a `field`."""

    field: int
    slope: Term


class _Summand(NamedTuple):
    column: int
    weight: float
    function: Term | NoiseSource
    derivative: tuple[str, ...]
    component: int


def _summands(problem: Problem, columns: Columns) -> list[_Summand]:
    """The first atom of each column; all other atoms; and then the noise sources."""
    firsts, others, sources, fields = [], [], [], problem.symbols.fields
    for column, expansion in enumerate(columns.sums):
        atoms = [
            _Summand(column, w, Term(a.factors), a.derivative, a.component) for w, a in expansion
        ]
        firsts.append(atoms[0])
        others += atoms[1:]
        sources += [
            _Summand(
                column,
                weight * w,
                NoiseSource(fields.index(field), Term(slope)),
                outer,
                atom.component,
            )
            for weight, atom in expansion
            for w, field, slope, outer in noise_through_derivatives(atom, problem.symbols)
        ]
    return firsts + others + sources


class Branch(NamedTuple):
    """One contraction along an axis: input `source`, and the output node of each order."""

    source: int
    outputs: dict[int, int]


def _lowered(exponents: tuple[int, ...], field: int, by: int) -> tuple[int, ...]:
    return (*exponents[:field], max(exponents[field] - by, 0), *exponents[field + 1 :])


class Features:
    """Numbers every function of a problem as a *row*.

    Row 0 is the constant. Then come the *planes*, which arrive as arrays: the fields, and the
    `special` functions (all but monomials). Each later row is a monomial, made from earlier rows
    by one `LINE` of the `program`.

    A *channel* is a row with a spatial derivative, and is what the integrator computes. A *summand*
    is a channel with a time derivative, so u and u_t share a channel. Most columns of [G b] are one
    summand. Others are a weighted sum of several (see `terms.calculus`). Summand j is the first of
    column j. The rest follow, and last come those that only the noise model uses, whose rows are
    numbered on from `rows`.

    Attributes:
        monomials: the row of each tuple of exponents.
        shifts: those of the fields within the special functions.
        partial: {special function: the name of its factors that may have no value at a point}.
        jets: the derivatives of the fields that must be taken from the data.
        inputs: those that any function needs.
        uses_scalars: whether any function needs an input, or the time.
        channels: [channel], as (row, order along each axis).
        columns: how many there are.
        integrated: how many summands have a channel.
        is_mixed: whether any column is more than its first summand.
        targets, weights: [summand], the column that it is part of, and its weight there.
        components, height: [summand], the component that it lies in; and how many are stacked.
        column_rows, time_orders: [summand]. `space_orders` is [summand, axis].
        column_channels: [integrated summand]. The constant's is -1: it needs no integral.
        column_degrees: [summand], for a monomial that is a whole column; otherwise 0.
        column_fields: [summand], the field that has the highest power in it.
        plain_columns: {field: column}, for those that are terms themselves.
        graded: {summand: (field, function of position)}, where the function is just their product.
    """

    def __init__(self, problem: Problem, columns: Columns | None = None) -> None:
        """By default no field is centred."""
        columns = columns or Columns(problem, {})
        self.symbols = symbols = problem.symbols
        self.shifts = columns.shifts
        fields, summands = symbols.fields, _summands(problem, columns)
        functions = [s.function for s in summands if isinstance(s.function, Term)]
        sources = [s.function for s in summands if isinstance(s.function, NoiseSource)]
        self.special = [f for f in dict.fromkeys(functions) if f.exponents(fields) is None]
        self.partial = {}
        for i, function in enumerate(self.special):
            general = (f for f in function.factors if not f.is_monomial)
            if of_fields := tuple(f for f in general if f.names & set(fields)):
                self.partial[i] = str(Term(of_fields))
        self.sources = list(dict.fromkeys(sources))
        self.planes = len(fields) + len(self.special)
        variables = [
            v for term in (*self.special, *(s.slope for s in sources)) for v in term.variables
        ]
        self.jets = list(dict.fromkeys(variable for variable in variables if variable.derivative))
        named = {variable.name for variable in variables}
        self.inputs = tuple(name for name in symbols.inputs if name in named)
        self.uses_scalars = bool(self.inputs) or TIME in named

        self.monomials = {(0,) * len(fields): 0}
        for field, exponents in enumerate(np.eye(len(fields), dtype=int).tolist()):
            self.monomials[tuple(exponents)] = 1 + field
        self._lines: list[tuple[int, ...]] = []
        rows = [self._row(function) for function in functions]
        self.program = np.array(self._lines, LINE)
        self.rows = 1 + self.planes + len(self.program)
        self.column_rows = np.array(rows + [self.rows + self.sources.index(s) for s in sources])

        self.columns, self.integrated = len(problem.columns), len(functions)
        self.targets = np.array([s.column for s in summands])
        self.weights = np.array([s.weight for s in summands])
        self.components = np.array([s.component for s in summands])
        self.height = int(self.components.max()) + 1
        self.is_mixed = len(summands) > self.columns or bool((self.weights != 1).any())
        self.space_orders = np.array(
            [[s.derivative.count(a) for a in symbols.axes] for s in summands]
        )
        self.time_orders = np.array([s.derivative.count(TIME) for s in summands])

        powers = np.zeros((len(summands), len(fields)), int)
        for j, function in enumerate(functions):
            powers[j] = function.exponents(fields) or 0
        is_whole = (np.bincount(self.targets)[self.targets] == 1) & (self.components == 0)
        self.column_degrees = powers.sum(axis=1) * is_whole
        self.column_fields = powers.argmax(axis=1)
        self.plain_columns = {
            fields.index(str(term)): j
            for j, term in enumerate(problem.terms)
            if str(term) in fields and is_whole[j]
        }
        gradings = enumerate(map(self._as_graded, functions))
        self.graded = {j: grading for j, grading in gradings if grading}

        keys = list(map(tuple, np.column_stack([rows, self.space_orders[: len(rows)]]).tolist()))
        self.channels = sorted({key for key in keys if key[0]})
        numbers = {key: i for i, key in enumerate(self.channels)}
        self.column_channels = np.array([numbers.get(key, -1) for key in keys])

    @property
    def row_names(self) -> list[object]:
        """[row, and then noise source]: what tells its function in any problem on these fields."""
        names: dict[int, object] = {row: powers for powers, row in self.monomials.items()}
        names |= dict(enumerate(self.special, 1 + len(self.symbols.fields)))
        return [*(names[row] for row in range(self.rows)), *self.sources]

    def channels_among(self, wider: "Features") -> list[int]:
        """[channel]: the same integral among those of another problem, on the same fields."""

        def named(features: Features) -> list[tuple[object, ...]]:
            names = features.row_names
            return [(names[row], *orders) for row, *orders in features.channels]

        places = {name: channel for channel, name in enumerate(named(wider))}
        return [places[name] for name in named(self)]

    def _as_graded(self, function: Term) -> tuple[int, Term] | None:
        """The field and the function of position, if this is just their product."""
        axes, fields = set(self.symbols.axes), self.symbols.fields
        grading = tuple(factor for factor in function.factors if factor.names <= axes)
        rest = Term(tuple(factor for factor in function.factors if factor not in grading))
        if not (grading and rest.is_bare and str(rest) in fields):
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
            for field, power in enumerate(exponents):
                if power:
                    lower = self._monomial(_lowered(exponents, field, 1))
                    lowest = self._monomial(_lowered(exponents, field, 2))
                    line = (field, lower, lowest, power)
            self._lines.append((*line, 1 + self.planes + len(self._lines)))
            self.monomials[exponents] = self.planes + len(self._lines)
        return self.monomials[exponents]

    def tree(self, axes: list[int]) -> list[list[Branch]]:
        """Per axis, in the order given, the contractions that share all partial results.

        The first axis reads rows; the last writes channels.
        """
        nodes: dict[tuple[int, ...], int] = {(row,): row for row in range(self.rows)}
        levels = []
        for depth in range(1, len(axes) + 1):
            paths = [(key[0], *(key[1 + axis] for axis in axes[:depth])) for key in self.channels]
            outputs = {path: i for i, path in enumerate(dict.fromkeys(paths))}
            branches: dict[int, dict[int, int]] = {}
            for path, node in outputs.items():
                branches.setdefault(nodes[path[:-1]], {})[path[-1]] = node
            levels.append([Branch(*branch) for branch in branches.items()])
            nodes = outputs
        return levels


def node_count(branches: list[Branch]) -> int:
    return sum(len(branch.outputs) for branch in branches)
