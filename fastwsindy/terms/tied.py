"""A problem in which the components of a vector equation share their coefficients.

Its rows are stacked: a query gives one for each component, and a term's column holds its components
one above another. A scalar equation uses only the first.

An equation that holds up to a gradient is tested with curls of the bump, since the integral of
curl(psi) . grad(p) is zero for any p. By parts, that is the curl of each of its terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.precision import RESOLUTION
from .calculus import Sum, expand
from .isotropic import Isotropic
from .library import Library, resolve
from .parse import parse_term
from .problem import Problem
from .structure import Structure, Vectors, reversed_too
from .tensors import Calculus, Component, Quantity
from .term import Term

# A curl or a divergence may raise a term's order up to the default library's highest.
_HIGHEST_ORDER = 4


class Side(NamedTuple):
    """A left-hand side, and the equations of the untied problem that are its components."""

    quantity: Quantity
    equations: tuple[int, ...]


def library_of(base: Problem, vectors: Vectors) -> Isotropic:
    """The library of scalars and vectors, with the terms of `base` that the default one lacks."""
    usual = set(resolve(Library(), base.symbols))
    fields = base.symbols.fields
    is_named = np.asarray(base.named.any(axis=0))
    named = [
        term
        for term, is_spelt_out in zip(base.terms, is_named, strict=True)
        if term not in usual and (is_spelt_out or term.exponents(fields) is None)
    ]
    weights = {name for side in base.lhs if len(side.factors) > 1 for name in side.names}
    spelt_out = list(compress(base.terms, is_named))
    return Isotropic(base.symbols, vectors, named, spelt_out, sorted(weights))


def sides_of(base: Problem, library: Isotropic) -> list[Side]:
    """The left-hand sides. Those that are all the components of one vector are joined into it."""
    scalars = [library.calculus.scalar(term) for term in base.lhs]
    components = [scalar.components[0] for scalar in scalars]
    sides: list[Side] = []
    for i, term in enumerate(base.lhs):
        if any(i in side.equations for side in sides):
            continue
        lifted = library.lifted(term)
        if lifted and all(part in components for part in lifted.components):
            sides.append(Side(lifted, tuple(map(components.index, lifted.components))))
        else:
            sides.append(Side(scalars[i], (i,)))
    return sides


def under(operator: str, terms: Sequence[Quantity], base: Problem) -> list[Quantity | None]:
    """The "curl" or the "div" of each term, which keeps the term's name.

    It is None where that would raise the order of the test function for a term that the user did
    not ask for.
    """
    do = Calculus(base.symbols)
    named = base.named_products
    images: list[Quantity | None] = []
    for quantity in terms:
        is_asked = any(part in named for component in quantity.components for part in component)
        if quantity.term.reach() < _HIGHEST_ORDER or is_asked:
            image = getattr(do, operator)(quantity)
            images.append(replace(quantity, components=image.components))
        else:
            images.append(None)
    return images


def constraints_of(structure: Structure, do: Calculus) -> list[Component]:
    """The sums that vanish: the divergence of solenoidal vectors, and the curl of irrotational."""
    constraints: list[Component] = []
    for name, fields in structure.vectors.items():
        vector = do.vector(name, fields)
        if name in structure.solenoidal:
            constraints += do.div(vector).components
        if name in structure.irrotational:
            constraints += do.curl(vector).components
    return constraints


def _reduced(atoms: Sum, constraints: Sequence[Component], do: Calculus) -> Sum:
    """The sum in a normal form under the constraints.

    Each constraint is solved for its pivot, the derivative along the last axis. The pivot and its
    derivatives are then eliminated: with u_x + v_y = 0, v_xy becomes -u_xx.
    """
    pivots = [
        max(constraint, key=lambda term: do.frame.index(term.derivative[0]))
        for constraint in constraints
    ]
    waiting = list(atoms)
    weights: dict[Term, float] = {}
    while waiting:
        weight, atom = waiting.pop()
        for pivot, constraint in zip(pivots, constraints, strict=True):
            if atom.factors == pivot.factors and pivot.derivative[0] in atom.derivative:
                rest = list(atom.derivative)
                rest.remove(pivot.derivative[0])
                others = do.slope({t: w for t, w in constraint.items() if t != pivot}, *rest)
                factor = -weight / constraint[pivot]
                waiting += [
                    (factor * w, replace(t, component=atom.component)) for t, w in others.items()
                ]
                break
        else:
            weights[atom] = weights.get(atom, 0.0) + weight
    return [(weight, atom) for atom, weight in weights.items() if abs(weight) > RESOLUTION]


def _direction(atoms: Sum) -> frozenset[tuple[Term, float]]:
    """A key that is the same for two sums if one is a multiple of the other."""
    first = min(atoms, key=lambda pair: (pair[1].component, str(pair[1])))[0]
    return frozenset((atom, round(weight / first, 9)) for weight, atom in atoms)


class TiedProblem(Problem):
    """The problem in scalars and vectors that a `Structure` makes of one in components.

    Attributes:
        base: the problem in components, whose library says what is allowed, forced and known.
        sides: [equation]. The pressures' are left out.
        plain: [term], as it stands in the equation, without any curl.
    """

    def __init__(self, base: Problem, structure: Structure) -> None:
        self.base = base
        self.structure = structure
        self.symbols = base.symbols
        self.libraries = base.libraries
        self.library_terms = base.library_terms
        library = library_of(base, structure.vectors)
        self._calculus = library.calculus
        self.constraints = constraints_of(structure, self._calculus)
        sides: list[Side] = []
        for side in sides_of(base, library):
            sides += [side] if side.quantity.text in structure.tied else self._in_components(side)
        self.sides = [side for side in sides if side.quantity.text not in structure.pressures]
        if not self.sides:
            raise InputError(
                f"{structure.pressures[0]} is the rate of a pressure, which the flow sets at each "
                "instant and which has no equation in time; give the velocity's left-hand sides, "
                "or the pressure's Laplacian, with lhs (--lhs)"
            )
        offered = [list(self._offered(side, library)) for side in self.sides]
        plain = {tested.term: quantity for pairs in offered for tested, quantity in pairs}
        if not plain:
            raise InputError(
                "the library makes no whole term for these equations, in which vectors' components "
                "are tied; list each term's parts in every component, or identify with "
                "vectors=False (--no-vectors)"
            )
        self.plain = list(plain.values())
        lefts = (left for side in self.sides for left in self._tested([side.quantity], side))
        self._arrange(tuple(plain), tuple(left.term for left in lefts if left))
        self.is_directed = np.array([quantity.is_directed for quantity in self.plain])
        for equation, (side, pairs) in enumerate(zip(self.sides, offered, strict=True)):
            self._assign(equation, side, [self.places[tested.term] for tested, _ in pairs])
        self._check_named()

    def _check_named(self) -> None:
        """A term that is forced or known must not be lost in silence."""
        base = self.base
        components = (component for quantity in self.plain for component in quantity.components)
        parts = {part for component in components for part in component}
        for j in np.flatnonzero((base.forced | (base.known != 0)).any(axis=0)):
            if not parts >= {*base.terms[j].products}:
                raise InputError(
                    f"{base.terms[j]} is a part of no term that these vectors' equations have; "
                    "identify with it, and with vectors=False (--no-vectors)"
                )

    def _in_components(self, side: Side) -> list[Side]:
        return [Side(self._calculus.scalar(self.base.lhs[i]), (i,)) for i in side.equations]

    def _tested(self, terms: Sequence[Quantity], side: Side) -> list[Quantity | None]:
        """The terms as this equation is tested: their curls, if it holds only up to a gradient."""
        is_hidden = side.quantity.text in self.structure.hidden
        return under("curl", terms, self.base) if is_hidden else list(terms)

    def _offered(self, side: Side, library: Isotropic) -> Iterator[tuple[Quantity, Quantity]]:
        """The equation's candidate terms, as pairs (as it is tested, as it is shown).

        Of terms that the constraints make proportional, only the first is kept, or the one that
        the user named.
        """
        base = self.base
        name = side.quantity.text
        terms: list[Quantity] = []
        if name not in self.structure.tied or name in self.structure.general:
            is_used = base.allowed[side.equations[0]] | (base.known[side.equations[0]] != 0)
            terms += [self._calculus.scalar(base.terms[j]) for j in np.flatnonzero(is_used)]
        if name in self.structure.tied:
            isotropic = library.vector_terms if len(side.equations) > 1 else library.scalar_terms
            terms += [
                t
                for t in isotropic
                if self._is_allowed(t, side) and t.text not in self.structure.spared
            ]
        # With no divergence, these only restate a flux.
        for v in self.structure.solenoidal:
            terms = [
                t
                for t in terms
                if not (t.text.startswith(f"dot({v}, grad(") or t.text.endswith(f" div({v})"))
            ]
        named = {base.terms[j] for j in np.flatnonzero(base.named[side.equations[0]])}
        terms.sort(key=lambda quantity: quantity.given not in named)
        seen = set()
        for tested, plain in zip(self._tested(terms, side), terms, strict=True):
            if not (tested and any(tested.components)):
                continue
            atoms = _reduced(self._atoms(tested.term), self.constraints, self._calculus)
            if not atoms:
                continue
            direction = _direction(atoms)
            if direction not in seen:
                seen.add(direction)
                yield tested, plain

    def _atoms(self, term: Term) -> Sum:
        try:
            return expand(term, self.symbols, self.library_terms)
        except InputError:  # it is zero by the product rule
            return []

    @cached_property
    def _barred_atoms(self) -> list[tuple[set[Term], set[Term] | None]]:
        """[equation of the base]: the products that it may not have; and, if its library is a list,
        those that it may."""
        base = self.base
        by_equation = []
        for library, left, allowed, known in zip(
            base.libraries, base.lhs, base.allowed, base.known, strict=True
        ):
            dropped = {parse_term(name, self.symbols) for name in library.drop}
            listed = {
                p for j in np.flatnonzero(allowed | (known != 0)) for p in base.terms[j].products
            }
            barred = dropped | {*left.products}
            by_equation.append((barred, None if library.terms is None else listed))
        return by_equation

    def _is_allowed(self, term: Quantity, side: Side) -> bool:
        for component, equation in zip(term.components, side.equations, strict=True):
            barred, listed = self._barred_atoms[equation]
            if not barred.isdisjoint(component):
                return False
            if listed is not None and not listed.issuperset(component):
                return False
        return True

    def _assign(self, equation: int, side: Side, places: list[int]) -> None:
        """Allow the terms at `places` in an equation, and mark the forced, known and named.

        If a component's term is forced or known, so is the first term that it is a part of.
        """
        base = self.base
        self.allowed[equation, places] = True
        is_given = base.forced | (base.known != 0)
        for j in np.flatnonzero(is_given[list(side.equations)].any(axis=0)):
            term = base.terms[j]
            weight, part = term.parts[0] if term.parts else (1.0, term)
            itself_first = sorted(places, key=lambda place: self.plain[place].term != term)
            for place, (c, i) in product(itself_first, enumerate(side.equations)):
                component = self.plain[place].components[c]
                if is_given[i, j] and part in component:
                    coefficient = weight * base.known[i, j] / component[part]
                    is_forced = not coefficient
                    self.known[equation, place] = coefficient
                    self.allowed[equation, place] = self.forced[equation, place] = is_forced
                    break
        named = {base.terms[j] for j in np.flatnonzero(base.named[side.equations[0]])}
        self.named[equation] = self._mask(named)

    @cached_property
    def atom_weights(self) -> NDArray[np.float64]:
        """Terms that are dependent here are so by the product rule, or by a constraint."""
        return self._by_atom(
            [_reduced(atoms, self.constraints, self._calculus) for atoms in self.expansions]
        )

    def in_atoms(self) -> Problem:
        """The problem in components whose terms are the atoms of this one's columns."""
        atoms = (atom for column in self.columns for _, atom in self._atoms(column))
        return self.base.with_terms(replace(atom, component=0) for atom in atoms)

    def names(self, equation: int) -> tuple[str, ...]:
        """A term and its curl have one name, so the terms of other equations get a prime."""
        is_used = self.allowed[equation] | (self.known[equation] != 0)
        return tuple(
            name if used else f"{name}'"
            for name, used in zip(self.term_names, is_used, strict=True)
        )

    def rows_a_query(self, equation: int) -> int:
        side = self.sides[equation]
        if side.quantity.text in self.structure.hidden:  # a curl has one free component fewer
            return len(side.equations) - 1
        return len(side.equations)


def _forms(base: Problem, vectors: Vectors) -> Iterator[Quantity | None]:
    """Every quantity that the decision between structures may ask about."""
    library = library_of(base, vectors)
    sides = [side.quantity for side in sides_of(base, library)]
    yield from (*sides, *library.scalar_terms)
    if vectors:
        terms = [*library.vector_terms, *(side for side in sides if len(side.components) > 1)]
        yield from (*terms, *under("curl", terms, base), *under("div", terms, base))


def with_all_atoms(base: Problem, vectors: Vectors) -> Problem:
    """The problem of the warm-up: in components, with all that any structure would integrate."""
    choices: list[Vectors] = [{}]
    if vectors:
        choices += reversed_too(vectors)
    parts: dict[Term, float] = {}  # used as an ordered set
    for choice in choices:
        for form in filter(None, _forms(base, choice)):
            for component in form.components:
                parts.update(component)
    atoms = (atom for part in parts for _, atom in expand(part, base.symbols, base.library_terms))
    return base.with_terms((*base.terms, *atoms))
