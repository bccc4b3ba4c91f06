"""A problem in which the components of a vector equation share their coefficients.

Its rows are stacked: a query gives one for each component, and a term's column holds its components
one above another. A scalar equation uses only the first.

An equation that holds up to a gradient is tested with curls of the bump, since the integral of
curl(psi) . grad(p) is zero for any p. By parts, that is the curl of each of its terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..constants import RESOLUTION
from ..errors import InputError
from .calculus import Sum, expand
from .isotropic import Isotropic
from .library import Library, resolve
from .parse import parse_term
from .problem import Problem
from .structure import Structure, Vectors, reversed_too
from .tensors import Calculus, Component, Quantity
from .term import Term

_HIGHEST = 4  # order that a curl may bring a usual term to: that of the usual library


class Side(NamedTuple):
    """A left-hand side, and the equations of the untied problem that are its components."""

    quantity: Quantity
    equations: tuple[int, ...]


def library_of(base: Problem, vectors: Vectors) -> Isotropic:
    usual, fields = set(resolve(Library(), base.symbols)), base.symbols.fields
    is_named = np.asarray(base.named.any(axis=0))
    named = [
        term
        for term, own in zip(base.terms, is_named, strict=True)
        if term not in usual and (own or term.exponents(fields) is None)
    ]
    weights = {f.arguments[0] for t in base.lhs if len(t.factors) > 1 for f in t.factors}
    return Isotropic(base.symbols, vectors, named, sorted(weights))


def sides_of(base: Problem, library: Isotropic) -> list[Side]:
    """A vector has one if each of its components has the same."""
    found, scalars = list[Side](), [library.calculus.scalar(term) for term in base.lhs]
    own = [scalar.components[0] for scalar in scalars]
    for i, term in enumerate(base.lhs):
        if any(i in side.equations for side in found):
            continue
        lifted = library.lifted(term)
        if lifted and all(part in own for part in lifted.components):
            found.append(Side(lifted, tuple(map(own.index, lifted.components))))
        else:
            found.append(Side(scalars[i], (i,)))
    return found


def under(operator: str, terms: Sequence[Quantity], base: Problem) -> list[Quantity | None]:
    """The curl or the div of each, with its own name. None where that would raise the order of the
    test function for a term that the user did not ask for."""
    do, found = Calculus(base.symbols), list[Quantity | None]()
    named = base.named_products
    for own in terms:
        is_asked = any(part in named for component in own.components for part in component)
        is_usable = own.term.reach() < _HIGHEST or is_asked
        found.append(
            replace(own, components=getattr(do, operator)(own).components) if is_usable else None
        )
    return found


def constraints_of(structure: Structure, do: Calculus) -> list[Component]:
    """Sums that are zero."""
    found: list[Component] = []
    for name, fields in structure.vectors.items():
        vector = do.vector(name, fields)
        found += do.div(vector).components * (name in structure.solenoidal)
        found += do.curl(vector).components * (name in structure.irrotational)
    return found


def _reduced(atoms: Sum, constraints: Sequence[Component], do: Calculus) -> Sum:
    """With each constraint's last term, and its derivatives, put in terms of the others."""
    waiting, found = list(atoms), dict[Term, float]()
    rules = [(max(own, key=lambda t: do.frame.index(t.derivative[0])), own) for own in constraints]
    while waiting:
        weight, atom = waiting.pop()
        for last, constraint in rules:
            if atom.factors == last.factors and last.derivative[0] in atom.derivative:
                rest = list(atom.derivative)
                rest.remove(last.derivative[0])
                others = do.slope({t: w for t, w in constraint.items() if t != last}, *rest)
                factor = -weight / constraint[last]
                waiting += [
                    (factor * w, replace(t, component=atom.component)) for t, w in others.items()
                ]
                break
        else:
            found[atom] = found.get(atom, 0.0) + weight
    return [(weight, atom) for atom, weight in found.items() if abs(weight) > RESOLUTION]


def _direction(atoms: Sum) -> frozenset[tuple[Term, float]]:
    """The same for two sums, if one is a multiple of the other."""
    first = min(atoms, key=lambda pair: (pair[1].component, str(pair[1])))[0]
    return frozenset((atom, round(weight / first, 9)) for weight, atom in atoms)


class TiedProblem(Problem):
    """Attributes:
    base: the problem in components, whose library says what is allowed, forced and known.
    sides: [equation]. The pressures' are left out.
    plain: [term], as it stands in the equation, without any curl.
    """

    def __init__(self, base: Problem, structure: Structure) -> None:
        self.base, self.structure, self.symbols = base, structure, base.symbols
        self.libraries = base.libraries
        self.library_terms, library = base.library_terms, library_of(base, structure.vectors)
        self._do = do = library.calculus
        self.constraints = constraints_of(structure, do)
        self.sides = [
            own
            for side in sides_of(base, library)
            for own in ([side] if side.quantity.text in structure.tied else self._apart(side))
            if own.quantity.text not in structure.pressures
        ]
        if not self.sides:
            raise InputError(
                f"{structure.pressures[0]} is the rate of a pressure, which the flow sets at each "
                "instant and which has no equation in time; give the velocity's left-hand sides, "
                "or the pressure's Laplacian, with lhs (--lhs)"
            )
        offered = [list(self._offered(side, library)) for side in self.sides]
        plain = {tested.term: own for pairs in offered for tested, own in pairs}
        if not plain:
            raise InputError(
                "the library makes no whole term for these equations, in which vectors' components "
                "are tied; list each term's parts in every component, or identify with "
                "vectors=False (--no-vectors)"
            )
        self.plain = list(plain.values())
        lefts = (own for side in self.sides for own in self._tested([side.quantity], side))
        self._arrange(tuple(plain), tuple(own.term for own in lefts if own))
        self.is_directed = np.array([own.is_directed for own in self.plain])
        for equation, (side, pairs) in enumerate(zip(self.sides, offered, strict=True)):
            self._assign(equation, side, [self.places[tested.term] for tested, _ in pairs])
        self._check_named()

    def _check_named(self) -> None:
        """A term that is forced or known must not be lost in silence."""
        base, parts = self.base, {part for own in self.plain for c in own.components for part in c}
        for j in np.flatnonzero((base.forced | (base.known != 0)).any(axis=0)):
            if not parts >= {*base.terms[j].products}:
                raise InputError(
                    f"{base.terms[j]} is a part of no term that these vectors' equations have; "
                    "identify with it, and with vectors=False (--no-vectors)"
                )

    def _apart(self, side: Side) -> list[Side]:
        return [Side(self._do.scalar(self.base.lhs[i]), (i,)) for i in side.equations]

    def _tested(self, terms: Sequence[Quantity], side: Side) -> list[Quantity | None]:
        is_hidden = side.quantity.text in self.structure.hidden
        return under("curl", terms, self.base) if is_hidden else list(terms)

    def _offered(self, side: Side, library: Isotropic) -> Iterator[tuple[Quantity, Quantity]]:
        """Each term as it is tested, and as it is told. Of those that the constraints make equal,
        the first stays, or the one that the user named."""
        base, name, terms = self.base, side.quantity.text, list[Quantity]()
        if name not in self.structure.tied or name in self.structure.general:
            is_used = base.allowed[side.equations[0]] | (base.known[side.equations[0]] != 0)
            terms += [self._do.scalar(base.terms[j]) for j in np.flatnonzero(is_used)]
        if name in self.structure.tied:
            own = library.vector_terms if len(side.equations) > 1 else library.scalar_terms
            terms += [
                t for t in own if self._is_allowed(t, side) and t.text not in self.structure.spared
            ]
        # With no divergence, these only restate a flux.
        for v in self.structure.solenoidal:
            terms = [
                t
                for t in terms
                if not (t.text.startswith(f"dot({v}, grad(") or t.text.endswith(f" div({v})"))
            ]
        named = {base.terms[j] for j in np.flatnonzero(base.named[side.equations[0]])}
        terms.sort(key=lambda own: own.given not in named)
        seen = set()
        for tested, plain in zip(self._tested(terms, side), terms, strict=True):
            if not (tested and any(tested.components)):
                continue
            atoms = _reduced(self._atoms(tested.term), self.constraints, self._do)
            if atoms and (direction := _direction(atoms)) not in seen:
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
        base, found = self.base, []
        for library, left, roles, known in zip(
            base.libraries, base.lhs, base.allowed, base.known, strict=True
        ):
            dropped = {parse_term(name, self.symbols) for name in library.drop}
            listed = {
                p for j in np.flatnonzero(roles | (known != 0)) for p in base.terms[j].products
            }
            found.append((dropped | {*left.products}, None if library.terms is None else listed))
        return found

    def _is_allowed(self, term: Quantity, side: Side) -> bool:
        for component, equation in zip(term.components, side.equations, strict=True):
            barred, listed = self._barred_atoms[equation]
            if barred & {*component} or not (listed is None or listed >= {*component}):
                return False
        return True

    def _assign(self, equation: int, side: Side, places: list[int]) -> None:
        """If a component's term is forced or known, so is the first term that it is a part of."""
        base, self.allowed[equation, places] = self.base, True
        for j in np.flatnonzero(
            (base.forced | (base.known != 0))[list(side.equations)].any(axis=0)
        ):
            weight, part = (base.terms[j].parts or [(1.0, base.terms[j])])[0]
            owners = [
                (place, weight * base.known[i, j] / self.plain[place].components[c][part])
                for place in sorted(places, key=lambda own: self.plain[own].term != base.terms[j])
                for c, i in enumerate(side.equations)
                if (base.forced[i, j] or base.known[i, j])
                and part in self.plain[place].components[c]
            ]
            for place, value in owners[:1]:
                self.known[equation, place], self.allowed[equation, place] = value, not value
                self.forced[equation, place] = not value
        named = {base.terms[j] for j in np.flatnonzero(base.named[side.equations[0]])}
        self.named[equation] = self._among(named)

    @cached_property
    def atom_weights(self) -> NDArray[np.float64]:
        """Terms that are dependent here are so by the product rule, or by a constraint."""
        return self._by_atom([_reduced(own, self.constraints, self._do) for own in self.expansions])

    def in_atoms(self) -> Problem:
        """The problem in components that integrates the same."""
        atoms = (atom for column in self.columns for _, atom in self._atoms(column))
        return self.base.with_terms(replace(atom, component=0) for atom in atoms)

    def names(self, equation: int) -> tuple[str, ...]:
        """A term and its curl have one name, so those of other equations are marked."""
        is_own = self.allowed[equation] | (self.known[equation] != 0)
        return tuple(n if own else f"{n}'" for n, own in zip(self.term_names, is_own, strict=True))

    def rows_a_query(self, equation: int) -> int:
        side = self.sides[equation]
        return len(side.equations) - (side.quantity.text in self.structure.hidden)


def _forms(base: Problem, vectors: Vectors) -> Iterator[Quantity | None]:
    """Every quantity that the decision between structures may ask about."""
    library = library_of(base, vectors)
    sides = [side.quantity for side in sides_of(base, library)]
    yield from (*sides, *library.scalar_terms)
    if vectors:
        terms = [*library.vector_terms, *(own for own in sides if len(own.components) > 1)]
        yield from (*terms, *under("curl", terms, base), *under("div", terms, base))


def with_all_atoms(base: Problem, vectors: Vectors) -> Problem:
    """The problem of the warm-up: in components, with all that any structure would integrate."""
    parts = {
        part: None
        for own in [{}, *reversed_too(vectors) * bool(vectors)]
        for form in _forms(base, own)
        for component in (form.components if form else ())
        for part in component
    }
    atoms = (atom for part in parts for _, atom in expand(part, base.symbols, base.library_terms))
    return base.with_terms((*base.terms, *atoms))
