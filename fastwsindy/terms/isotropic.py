"""The library of scalars and vectors. First come terms that no rotation changes; and then those
that single out an axis, as buoyancy, rotation, a wind, a guide field or anisotropic diffusion do.

The user's own terms are named in components. One that is linear in a component stands for the
whole vector's, so that `x*u` gives `x*U`; and one that is a part of a rarer term brings that in, as
`(u*v/rho)_y` does `div(U U/rho)`. One that is a part of a usual term stands for that. Any other is
offered to each component.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement, permutations, product

from .export import latex_term
from .parse import parse_term
from .structure import Vectors
from .tensors import Calculus, Quantity
from .term import Symbols, Term


def _parts_of(quantity: Quantity) -> set[Term]:
    return {term for component in quantity.components for term in component}


class Isotropic:
    """The candidate terms of scalar and of vector equations.

    `named` are the terms beyond the default library, and `spelt_out` all that the user gave by
    name. `weights` are the scalars that multiply
    a field in some left-hand side, as rho does in `(rho*u)_t`.
    """

    def __init__(
        self,
        symbols: Symbols,
        vectors: Vectors,
        named: Sequence[Term],
        spelt_out: Sequence[Term],
        weights: Sequence[str],
    ) -> None:
        self.calculus = do = Calculus(symbols)
        self._vector_fields = vectors
        self._named, self._spelt_out = named, spelt_out
        in_vectors = {name for fields in vectors.values() for name in fields}
        self._scalars = [name for name in symbols.fields if name not in in_vectors]
        self._components = [do.monomial(name) for name in symbols.fields if name in in_vectors]
        self.vectors = [do.vector(name, fields) for name, fields in vectors.items()]
        self._densities = [do.monomial(name) for name in weights if name in self._scalars]
        self._inputs = [do.monomial(name) for name in symbols.inputs]

    def _monomials(self, *degrees: int) -> list[Quantity]:
        """The monomials of these degrees in the scalar fields."""
        return [
            self.calculus.monomial(*names)
            for degree in degrees
            for names in combinations_with_replacement(self._scalars, degree)
        ]

    def lifted(self, term: Term) -> Quantity | None:
        """The vector of which the term is a component, such as `x*U` for `x*u`.

        None unless the term is linear in one component of a vector, and has no other of them.
        """
        symbols = self.calculus.symbols
        for name, fields in self._vector_fields.items():
            by_part = [[f for f in part.factors if f.names & {*fields}] for part in term.products]
            if any(len(factors) != 1 for factors in by_part):
                continue
            distinct = {(f.name, f.operands, f.power) for (f,) in by_part}
            if len(distinct) > 1:
                continue
            field, operands, power = distinct.pop()
            if operands or power != 1:
                continue
            pattern = rf"\b{field}(?![^\W_])"
            text, *component_texts = (re.sub(pattern, new, str(term)) for new in (name, *fields))
            parts = [self.calculus.scalar(parse_term(part, symbols)) for part in component_texts]
            whole = parse_term(text, replace(symbols, fields=(*symbols.fields, name)))
            return Quantity(text, latex_term(whole), tuple(p.components[0] for p in parts))
        return None

    def _directed(self, fields: Sequence[Quantity]) -> Iterator[Quantity]:
        """The first and second derivatives of each field along each single axis."""
        for order, field, axis in product((1, 2), fields, self.calculus.frame):
            yield self.calculus.along(field, *[axis] * order)

    def _usual_scalars(self) -> Iterator[Quantity]:
        do = self.calculus
        fields = self._monomials(1)
        pairs = self._vector_pairs
        yield from self._monomials(0, 1, 2, 3)
        yield from map(do.lap, self._monomials(1, 2))
        yield from (do.lap(do.monomial(name, name, name)) for name in self._scalars)
        yield from (do.lap(do.lap(field)) for field in fields)
        for v in self.vectors:
            carried = self._monomials(0, 1, 2) if self._densities else self._monomials(0, 1)
            yield from (do.div(do.times(monomial, v)) for monomial in carried)
            if len(do.frame) == 2:
                yield do.curl(v)
        yield from (do.dot(*pair) for pair in pairs)
        yield from (do.div(do.flux(*pair)) for pair in pairs)
        for c in self._inputs:
            yield from (c, *(do.times(c, field) for field in fields))
            yield from (do.times(c, do.lap(field)) for field in fields)
        yield from (replace(component, is_directed=True) for component in self._components)
        yield from self._directed(fields)

    @property
    def _vector_pairs(self) -> list[tuple[Quantity, Quantity]]:
        return list(combinations_with_replacement(self.vectors, 2))

    def _usual_vectors(self) -> Iterator[Quantity]:
        do = self.calculus
        vectors = self.vectors
        is_3d = len(do.frame) == 3
        units = list(map(do.unit, do.frame))
        for v in vectors:
            yield from (v, do.lap(v), do.lap(do.lap(v)), do.grad(do.div(v)))
            if is_3d:
                yield do.curl(v)
        yield from (do.flux(*pair) for pair in product(vectors, vectors))
        yield from map(do.grad, self._monomials(1, 2))
        if not is_3d:
            yield from map(do.curl, self._monomials(1))
        yield from (do.grad(do.dot(*pair)) for pair in self._vector_pairs)
        for pair in combinations(vectors, 2):
            yield do.curl(do.cross(*pair))
            if is_3d:
                yield do.cross(*pair)
        for v in vectors:
            yield from (do.times(scalar, v) for scalar in (*self._monomials(1), do.dot(v, v)))
            yield from (do.flux(do.times(density, v), v) for density in self._densities)
            yield from (do.times(c, vector) for c in self._inputs for vector in (v, do.lap(v)))
            if is_3d:
                yield from (do.cross(unit, v) for unit in units)
            else:
                yield do.turned(v)
        yield from self._directed(vectors)
        for scalar in (*self._monomials(0, 1), *self._inputs, *self._components):
            yield from (do.times(scalar, unit) for unit in units)

    def _rare_scalars(self) -> Iterator[Quantity]:
        do = self.calculus
        fields = self._monomials(1)
        for v, field in product(self.vectors, fields):
            yield from (do.carried(v, field), do.times(field, do.div(v)))
        for a, b in combinations_with_replacement(fields, 2):
            yield do.dot(do.grad(a), do.grad(b))
        yield from (do.div(do.times(a, do.grad(b))) for a, b in permutations(fields, 2))
        for v, (numerator, denominator) in product(self.vectors, permutations(self._scalars, 2)):
            yield do.div(do.times(do.monomial(numerator, over=[denominator]), v))

    def _rare_vectors(self) -> Iterator[Quantity]:
        do = self.calculus
        yield from (do.carried(*pair) for pair in product(self.vectors, self.vectors))
        for name, v in product(self._scalars, self.vectors):
            yield do.flux(do.times(do.monomial(name), v), v)
            yield do.flux(v, do.times(do.monomial(over=[name]), v))
        for a, b in permutations(self._scalars, 2):
            for factor in do.monomial(a), do.monomial(over=[a]):
                yield do.times(factor, do.grad(do.monomial(b)))

    def _asked_for(self, rare: Iterator[Quantity]) -> list[Quantity]:
        """The rare quantities of which the user has named a part."""
        named = set(self._named)
        if not named:
            return []
        return [quantity for quantity in rare if named & _parts_of(quantity)]

    def _in_each_component(self, term: Term) -> Iterator[Quantity]:
        """The term times each unit vector."""
        do = self.calculus
        scalar = do.scalar(term)
        for c, axis in enumerate(do.frame):
            parts = tuple(scalar.components[0] if i == c else {} for i in range(len(do.frame)))
            unit = do.unit(axis)
            text = f"{scalar.text} {unit.text}"
            yield Quantity(text, rf"{scalar.latex}\,{unit.latex}", parts, is_directed=True)

    def _beyond(self, usual: list[Quantity]) -> list[Term]:
        """The named terms, and those of the default library that the user gave and these lack."""
        parts = {part for quantity in usual for part in _parts_of(quantity)}
        lacking = (term for term in self._spelt_out if term not in parts)
        return list(dict.fromkeys([*self._named, *lacking]))

    @cached_property
    def scalar_terms(self) -> list[Quantity]:
        usual = list(self._usual_scalars())
        named = [replace(self.calculus.scalar(t), is_directed=True) for t in self._beyond(usual)]
        return [*usual, *self._asked_for(self._rare_scalars()), *named]

    @cached_property
    def vector_terms(self) -> list[Quantity]:
        usual, rare = list(self._usual_vectors()), self._asked_for(self._rare_vectors())
        quantities = [*usual, *rare]
        covered = {part for quantity in rare for part in _parts_of(quantity)}
        for term in self._beyond(usual):
            if term in covered:
                continue
            if lifted := self.lifted(term):
                quantities.append(lifted)
            elif term.is_plain or term in self._spelt_out:  # `products` has too many others
                quantities += self._in_each_component(term)
        return quantities
