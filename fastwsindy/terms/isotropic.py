"""The library of scalars and vectors. First come terms that no rotation changes; and then those
that single out an axis, as buoyancy, rotation, a wind, a guide field or anisotropic diffusion do.

The user's own terms are named in components. One that is linear in a component stands for the
whole vector's, so that `x*u` gives `x*U`; and one that is a part of a rarer term brings that in, as
`(u*v/rho)_y` does `div(U U/rho)`. Any other is offered to each component.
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


class Isotropic:
    """`named` are the user's terms beyond the default library; `weights` are the scalars that
    multiply a field in some left-hand side, as rho does in `(rho*u)_t`."""

    def __init__(
        self, symbols: Symbols, vectors: Vectors, named: Sequence[Term], weights: Sequence[str]
    ) -> None:
        self.calculus = do = Calculus(symbols)
        self._fields, self._named = vectors, named
        inside = {name for own in vectors.values() for name in own}
        self._scalars = [name for name in symbols.fields if name not in inside]
        self._components = [do.monomial(name) for name in symbols.fields if name in inside]
        self.vectors = [do.vector(*own) for own in vectors.items()]
        self._weights = [do.monomial(name) for name in weights if name in self._scalars]
        self._inputs = [do.monomial(name) for name in symbols.inputs]

    def _monomials(self, *degrees: int) -> list[Quantity]:
        names = (own for n in degrees for own in combinations_with_replacement(self._scalars, n))
        return [self.calculus.monomial(*own) for own in names]

    def lifted(self, term: Term) -> Quantity | None:
        """The vector of which this is a component, if it is linear in one and has no other."""
        symbols = self.calculus.symbols
        for name, fields in self._fields.items():
            inside = [
                [f for f in part.factors if set(f.arguments) & {*fields}] for part in term.products
            ]
            factors = {(f.arguments, f.function, f.power) for own in inside for f in own}
            if {len(own) for own in inside} != {1} or len(factors) > 1:
                continue
            (field, *more), function, power = factors.pop()
            if more or function or power != 1:
                continue
            renamed = [re.sub(rf"\b{field}(?![^\W_])", own, str(term)) for own in (name, *fields)]
            parts = [self.calculus.scalar(parse_term(own, symbols)) for own in renamed[1:]]
            whole = parse_term(renamed[0], replace(symbols, fields=(*symbols.fields, name)))
            return Quantity(renamed[0], latex_term(whole), tuple(p.components[0] for p in parts))
        return None

    def _directed(self, fields: Sequence[Quantity]) -> Iterator[Quantity]:
        for order, field, axis in product((1, 2), fields, self.calculus.frame):
            yield self.calculus.along(field, *[axis] * order)

    def _usual_scalars(self) -> Iterator[Quantity]:
        do, fields, pairs = self.calculus, self._monomials(1), self._vector_pairs
        yield from self._monomials(0, 1, 2, 3)
        yield from map(do.lap, self._monomials(1, 2))
        yield from (do.lap(do.monomial(name, name, name)) for name in self._scalars)
        yield from (do.lap(do.lap(own)) for own in fields)
        for v in self.vectors:
            carried = self._monomials(0, 1, 2) if self._weights else self._monomials(0, 1)
            yield from (do.div(do.times(own, v)) for own in carried)
            yield from [do.curl(v)] * (len(do.frame) == 2)
        yield from (do.dot(*pair) for pair in pairs)
        yield from (do.div(do.flux(*pair)) for pair in pairs)
        for c in self._inputs:
            yield from (c, *(do.times(c, own) for own in fields))
            yield from (do.times(c, do.lap(own)) for own in fields)
        yield from (replace(own, is_directed=True) for own in self._components)
        yield from self._directed(fields)

    @property
    def _vector_pairs(self) -> list[tuple[Quantity, Quantity]]:
        return list(combinations_with_replacement(self.vectors, 2))

    def _usual_vectors(self) -> Iterator[Quantity]:
        do, vectors, is_solid = self.calculus, self.vectors, len(self.calculus.frame) == 3
        units = list(map(do.unit, do.frame))
        for v in vectors:
            yield from (v, do.lap(v), do.lap(do.lap(v)), do.grad(do.div(v)))
            yield from [do.curl(v)] * is_solid
        yield from (do.flux(*pair) for pair in product(vectors, vectors))
        yield from map(do.grad, self._monomials(1, 2))
        yield from () if is_solid else map(do.curl, self._monomials(1))
        yield from (do.grad(do.dot(*pair)) for pair in self._vector_pairs)
        for pair in combinations(vectors, 2):
            yield from (do.curl(do.cross(*pair)), *[do.cross(*pair)] * is_solid)
        for v in vectors:
            yield from (do.times(own, v) for own in (*self._monomials(1), do.dot(v, v)))
            yield from (do.flux(do.times(own, v), v) for own in self._weights)
            yield from (do.times(c, own) for c in self._inputs for own in (v, do.lap(v)))
            yield from [do.cross(unit, v) for unit in units] if is_solid else [do.turned(v)]
        yield from self._directed(vectors)
        for own in (*self._monomials(0, 1), *self._inputs, *self._components):
            yield from (do.times(own, unit) for unit in units)

    def _rare_scalars(self) -> Iterator[Quantity]:
        do, fields = self.calculus, self._monomials(1)
        for v, own in product(self.vectors, fields):
            yield from (do.carried(v, own), do.times(own, do.div(v)))
        for a, b in combinations_with_replacement(fields, 2):
            yield do.dot(do.grad(a), do.grad(b))
        yield from (do.div(do.times(a, do.grad(b))) for a, b in permutations(fields, 2))
        for v, (above, below) in product(self.vectors, permutations(self._scalars, 2)):
            yield do.div(do.times(do.monomial(above, over=[below]), v))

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
        named = set(self._named)
        return (
            [own for own in rare if named & {t for c in own.components for t in c}] if named else []
        )

    @cached_property
    def scalar_terms(self) -> list[Quantity]:
        own = [replace(self.calculus.scalar(term), is_directed=True) for term in self._named]
        return [*self._usual_scalars(), *self._asked_for(self._rare_scalars()), *own]

    @cached_property
    def vector_terms(self) -> list[Quantity]:
        do, rare = self.calculus, self._asked_for(self._rare_vectors())
        found, covered = (
            [*self._usual_vectors(), *rare],
            {t for q in rare for c in q.components for t in c},
        )
        for term in (own for own in self._named if own not in covered):
            if lifted := self.lifted(term):
                found.append(lifted)
            elif term.is_plain:
                for c, axis in enumerate(do.frame):
                    own = do.scalar(term)
                    parts = tuple(own.components[0] if i == c else {} for i in range(len(do.frame)))
                    unit = do.unit(axis)
                    found.append(
                        Quantity(
                            f"{own.text} {unit.text}", rf"{own.latex}\,{unit.latex}", parts, True
                        )
                    )
        return found
