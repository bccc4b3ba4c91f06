"""What the columns of [G b] hold: the user's terms, centred, with known terms taken over to b.

The powers of a field far from zero are nearly collinear, and its large constant part magnifies the
error of every quadrature. So such a field is written u = c + v, and only v is integrated:

    D u^p = sum over k <= p of  C(p, k) c^(p - k) D v^k.

Multiples of the library's terms of lower degree are then taken off, to cancel as much of the sum as
they can. With all lower powers at hand, just D v^p is left. With some missing, the columns still
span exactly what the library does, so any library can be centred.

A field that is also inside a function or a divisor, as in u sin(u), stays as it is in that product.

A field that is nearer zero keeps its own powers, in which its equation is likelier to be short. But
a term that no constant changes, such as u_x/x, is still taken of u less its *level*: its atoms,
(u/x)_x and u/x^2, would cancel a constant only as well as their quadrature allows.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import comb, prod

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import RIDGE
from .calculus import Sum, expand
from .pointwise import differentiated
from .problem import Problem
from .term import TIME, Factor, Symbols, Term, make_term

Shifts = Mapping[str, float]  # c, for each field that has one
_Vector = dict[Term | int, float]  # the weights of atoms; and, by index, of the terms summed


def centred_factors(term: Term, shifts: Shifts) -> list[Factor]:
    """The factors of a product that are powers of v, and not of u."""
    others = Term(tuple(f for f in term.factors if not f.is_monomial))
    inside = {variable.name for variable in others.variables if not variable.derivative}
    powers = [f for f in term.factors if f.is_monomial and not f.derivative]
    return [f for f in powers if f.name in shifts and f.name not in inside]


def _degree(term: Term, shifts: Shifts) -> float:
    """The degree of a term in the shifted fields and their derivatives."""

    def degree_of(part: Term) -> float:
        derivatives = [f for f in part.factors if f.derivative and f.name in shifts]
        return sum(max(f.power, 0) for f in (*derivatives, *centred_factors(part, shifts)))

    return max(map(degree_of, term.products))


def _substituted(term: Term, shifts: Shifts, symbols: Symbols) -> Iterator[tuple[float, Term]]:
    """The binomial expansion of a term in v = u - c, without the derivatives of constants."""
    for weight, part in term.summands:
        centred = centred_factors(part, shifts)
        rest = [f for f in part.factors if f not in centred]
        for powers in product(*(range(int(f.power), -1, -1) for f in centred)):
            pairs = list(zip(centred, powers, strict=True))
            coefficient = prod(
                comb(int(f.power), k) * shifts[f.name] ** (f.power - k) for f, k in pairs
            )
            factors = [*rest, *(replace(f, power=k) for f, k in pairs if k)]
            if factors or not part.derivative:
                expanded = make_term(factors, part.derivative, symbols)
                yield weight * coefficient, replace(expanded, component=part.component)


def _with_exact_derivatives(
    parts: Iterable[tuple[float, Term]], symbols: Symbols
) -> Iterator[tuple[float, Term]]:
    """The sum, with each derivative of a known function of position taken exactly.

    What is left of the shift in lap(u^2) then cancels exactly, and not just as well as quadrature
    allows. This is done only in a round geometry.
    """
    for weight, part in parts:
        products = None
        if symbols.scales and part.derivative and part.names <= set(symbols.axes):
            products = differentiated(part.factors, part.derivative[0], symbols)
        if products is None:
            yield weight, part
            continue
        remaining = part.derivative[1:]
        lower = ((weight * w, make_term(factors, remaining, symbols)) for w, factors in products)
        yield from _with_exact_derivatives(lower, symbols)


def with_lower_powers(atom: Term, symbols: Symbols) -> list[Term]:
    """Every term that the atom may expand into, whichever fields are centred."""
    return [part for _, part in _substituted(atom, dict.fromkeys(symbols.fields, 1.0), symbols)]


def _plus(vector: _Vector, factor: float, other: _Vector) -> _Vector:
    """vector + factor * other, without the entries that cancel to round-off."""
    total = dict(vector)
    for key, weight in other.items():
        total[key] = total.get(key, 0.0) + factor * weight
        if abs(total[key]) <= RIDGE * abs(factor * weight):
            del total[key]
    return total


def _atoms(vector: _Vector, shifts: Shifts) -> list[Term]:
    """The atoms by rising degree. The first has the most factors of c, and so is the largest."""
    return sorted((a for a in vector if isinstance(a, Term)), key=lambda a: _degree(a, shifts))


def _cancelled(vector: _Vector, by: Mapping[Term, _Vector]) -> _Vector:
    """Gaussian elimination. `by[atom]` has that atom, and none of those that come before it."""
    for atom, other in by.items():
        if atom in vector:
            vector = _plus(vector, -vector[atom] / other[atom], other)
    return vector


def _lag_corrections(atoms: Sum, lags: Shifts) -> Iterator[tuple[float, Term]]:
    """The terms that bring atoms that were saved s too late back to their time: -s times d/dt.

    That is exact to second order if the others are s too early. A product has its factors' mean s.
    """
    for weight, atom in atoms:
        lagging = [
            (abs(factor.power), lags[variable.name])
            for factor in atom.factors
            for variable in factor.variables
            if variable.name in lags
        ]
        if not lagging:
            continue
        if lag := sum(power * s for power, s in lagging) / sum(power for power, _ in lagging):
            yield -weight * lag, replace(atom, derivative=(*atom.derivative, TIME))


class Columns:
    """The columns of [G b] for a problem, with its fields centred by the given shifts.

    Attributes:
        shifts: those of the fields within products that are not monomials.
        lags: by how much each field was saved late, which is made up for.
        sums: [column], the atoms that each is computed from, in which a shifted field stands for v.
        recipes: [term or left-hand side, column], the same columns as sums of what the user named.
    """

    def __init__(
        self,
        problem: Problem,
        shifts: Shifts,
        levels: Shifts | None = None,
        lags: Shifts | None = None,
    ) -> None:
        self.shifts = shifts
        self.lags = lags or {}
        symbols = problem.symbols
        count = len(problem.terms)
        degrees = np.array([self._degree(term) for term in problem.terms])
        vectors = [self._expanded(problem, j, shifts, levels or {}) for j in range(count)]
        uses = problem.allowed | (problem.known != 0)
        echelons: dict[bytes, dict[Term, _Vector]] = {}
        for j in np.argsort(degrees, kind="stable")[np.sum(degrees == 0) :]:
            # A lower term can serve only if every equation that has this one may use it.
            lower = (degrees < degrees[j]) & problem.allowed[uses[:, j]].all(axis=0)
            echelon = echelons.get(lower.tobytes())
            if echelon is None:
                echelon = echelons[lower.tobytes()] = {}
                for i in sorted(np.flatnonzero(lower), key=degrees.__getitem__):
                    reduced = _cancelled(vectors[i], echelon)
                    if atoms := _atoms(reduced, shifts):
                        echelon[atoms[0]] = reduced
            vectors[j] = _cancelled(vectors[j], echelon)
        self.sums: list[Sum] = [[(v[a], a) for a in _atoms(v, shifts)] for v in vectors]
        self.recipes: Array = np.eye(len(problem.columns))
        self.recipes[:count, :count] = [[v.get(i, 0.0) for v in vectors] for i in range(count)]
        for b, (left, known) in enumerate(zip(problem.lhs, problem.known, strict=True), count):
            known_parts: Sum = []
            for term_index, coefficient in enumerate(known.tolist()):
                if coefficient:
                    known_parts += [(-coefficient * w, atom) for w, atom in self.sums[term_index]]
            whole = Term(parts=tuple(_substituted(left, shifts, symbols)))
            self.sums.append([*expand(whole, symbols, problem.library_terms), *known_parts])
            self.recipes[:, b] -= self.recipes[:, :count] @ known
        if lags:
            self.sums = [[*parts, *_lag_corrections(parts, lags)] for parts in self.sums]

    def _degree(self, term: Term) -> float:
        return _degree(term, self.shifts)

    def _expanded(self, problem: Problem, j: int, shifts: Shifts, levels: Shifts) -> _Vector:
        """Term j as a vector: its atoms in the centred fields, and the weight 1 at the key j."""
        term = problem.terms[j]
        symbols = problem.symbols
        atoms = problem.expansions[j]
        if any(centred_factors(part, shifts) for part in term.products):
            parts = _substituted(term, shifts, symbols)
            whole = Term(parts=tuple(_with_exact_derivatives(parts, symbols)))
            atoms = expand(whole, symbols, problem.library_terms)
        factors = [factor for part in term.products for factor in part.factors]
        if not all(f.is_monomial for f in factors):  # quadrature is exact for polynomials
            undifferentiated = {v.name for v in term.variables if not v.derivative}
            level_shifts = {
                name: -level for name, level in levels.items() if name not in undifferentiated
            }
            atoms = list(_substituted(Term(parts=tuple(atoms)), level_shifts, symbols))
        vector: _Vector = {j: 1.0}
        for weight, atom in atoms:
            vector[atom] = vector.get(atom, 0.0) + weight
        return vector
