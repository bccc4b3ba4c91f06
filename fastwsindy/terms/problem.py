"""What is asked: the left-hand sides, and the terms that each may use."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..constants import RESOLUTION
from ..errors import InputError
from .calculus import Sum, expand
from .library import Libraries, Library, Resolved, check_size, resolve
from .parse import parse_term
from .term import TIME, Scale, Symbols, Term
from .unknowns import MapTerm, as_map_term

BARRED, FREE, FORCED = 0, 1, 2  # the role of a term in an equation


def _left_side(name: str, symbols: Symbols) -> Term:
    term, u = parse_term(name, symbols), symbols.fields[0]
    if not (term.reach() and term.names & set(symbols.fields)):
        raise InputError(
            f"lhs must be a derivative of the fields, such as {u}_t, {u}_tt, ({u}^2)_t or "
            f"lap({u}), not {term}"
        )
    return term


def _by_equation(library: Library | Libraries, lhs: Sequence[Term]) -> list[Library]:
    """The library of a complex field's equation serves both of its parts."""
    if isinstance(library, Library):
        return [library] * len(lhs)
    keys = [[str(term), re.sub(r"(?<=.)(re|im)(?=_t+$)", "", str(term))] for term in lhs]
    if strays := set(library.equations).difference(*keys):
        raise InputError(
            f"there is a library for {min(strays)!r}, but the equations are "
            f"{', '.join(map(str, lhs))}; key each library by its left-hand side"
        )
    own = library.equations
    return [own.get(name, own.get(whole, Library())) for name, whole in keys]


def _map_terms(terms: list[Term], lhs: Sequence[Term], symbols: Symbols) -> dict[Term, MapTerm]:
    """Those of the terms that hold an unknown."""
    if not (unknown := set(symbols.unknown)):
        return {}
    for name in symbols.unknown:
        if not name.isidentifier() or name in {
            *symbols.fields,
            *symbols.axes,
            *symbols.inputs,
            TIME,
        }:
            raise InputError(
                f"the unknown {name!r} must be a name that no field, input or axis has; choose "
                "another, or leave that array out with variables (--var)"
            )
        if any(name in side.names for side in lhs) or not any(name in t.names for t in terms):
            raise InputError(
                f"the unknown {name} must be in a term on the right, and not in a left-hand side; "
                f"add one, as in --term '{name}*{symbols.fields[0]}_{symbols.axes[0]}'"
            )
    return {term: as_map_term(term, symbols) for term in terms if term.names & unknown}


class Problem:
    """The columns of [G b]: the terms of all libraries, then one left-hand side per equation.

    Attributes:
        allowed, forced, named: [equation, term]. `named` are those that the user spelt out.
        places: {term: its index}.
        is_directed: [term], whether it breaks a symmetry that the rest of the library keeps.
        known: [equation, term], the coefficients that are given. Those terms are not `allowed`:
            they are taken over to the left-hand side.
        mapped: [equation], its terms that hold an unknown. Their twins have the columns.
    """

    def __init__(
        self,
        fields: tuple[str, ...],
        axes: tuple[str, ...],
        lhs: Sequence[str] | None,
        library: Library | Libraries,
        inputs: tuple[str, ...] = (),
        scales: Mapping[str, Scale] | None = None,
    ) -> None:
        if clash := {*fields, *inputs} & {*axes, TIME}:
            raise InputError(f"{min(clash)!r} names both a field and an axis; rename the field")
        unknown = tuple(library.unknown)
        self.symbols = symbols = Symbols(
            fields, axes, library.functions, inputs, scales or {}, unknown
        )
        names = lhs or [f"{name}_t" for name in fields]
        sides = tuple(dict.fromkeys(_left_side(name, symbols) for name in names))
        self.libraries = libraries = _by_equation(library, sides)
        distinct = {id(own): own for own in libraries}
        resolved = {key: resolve(own, symbols, sides) for key, own in distinct.items()}
        mapped = _map_terms([term for own in resolved.values() for term in own], sides, symbols)
        self.mapped = [[mapped[t] for t in resolved[id(own)] if t in mapped] for own in libraries]
        for key, own_terms in resolved.items() if mapped else ():
            resolved[key] = tuple(mapped[t].twin if t in mapped else t for t in own_terms)
        terms = tuple(dict.fromkeys(term for terms in resolved.values() for term in terms))
        if not all(isinstance(own, Resolved) for own in libraries):
            check_size(len(terms))
        self._arrange(terms, sides)
        self.library_terms = frozenset(terms)
        for equation, (left, own) in enumerate(zip(self.lhs, libraries, strict=True)):
            itself = self._among({left, *left.products})
            self.allowed[equation] = self._among(resolved[id(own)]) & ~itself
            for name, value in own.known.items():
                place = self._among({parse_term(name, symbols)} - {left})
                self.known[equation, place], self.allowed[equation, place] = value, False
            forced = {parse_term(name, symbols) for name in own.force}
            self.forced[equation] = self.allowed[equation] & self._among(forced)
            self.named[equation] = self._among({parse_term(n, symbols) for n in own.spelt_out})

    def _arrange(self, terms: tuple[Term, ...], lhs: tuple[Term, ...]) -> None:
        """Lay out the columns, with no term allowed yet."""
        self.terms, self.lhs, self.columns = terms, lhs, terms + lhs
        self.places = {term: j for j, term in enumerate(terms)}
        self.allowed, self.forced, self.named = np.zeros((3, len(lhs), len(terms)), bool)
        self.known = np.zeros((len(lhs), len(terms)))
        self.is_directed = np.zeros(len(terms), bool)

    def asking(self, lhs: Sequence[str], library: Library | Libraries) -> "Problem":
        """Another, of the same record."""
        own = self.symbols
        return Problem(own.fields, own.axes, lhs, library, own.inputs, own.scales)

    def with_terms(self, terms: Iterable[Term]) -> "Problem":
        """With these in place of its own, each free in every equation."""
        other = Problem.__new__(Problem)
        other.symbols, other.libraries = self.symbols, self.libraries
        other.library_terms = self.library_terms
        other._arrange(tuple(dict.fromkeys(terms)), self.lhs)
        other.allowed[:] = True
        return other

    @property
    def named_products(self) -> set[Term]:
        """The parts of the terms that the user named, in any equation."""
        return {p for j in np.flatnonzero(self.named.any(axis=0)) for p in self.terms[j].products}

    def names(self, equation: int) -> tuple[str, ...]:
        """[term], such that each of an equation's own has a name to itself."""
        return self.term_names

    def rows_a_query(self, equation: int) -> int:
        """That are independent."""
        return 1

    def fields_of(self, equation: int) -> list[str]:
        """Those of its left-hand side."""
        inner = (
            n for part in self.lhs[equation].products for f in part.factors for n in f.arguments
        )
        return list(dict.fromkeys(name for name in inner if name in self.symbols.fields))

    @cached_property
    def expansions(self) -> list[Sum]:
        """[term]: the atoms that each is a sum of; see `calculus`."""
        return [expand(term, self.symbols, self.library_terms) for term in self.terms]

    def _among(self, terms: Iterable[Term]) -> NDArray[np.bool_]:
        found = np.zeros(len(self.terms), bool)
        found[[self.places[term] for term in terms if term in self.places]] = True
        return found

    @property
    def roles(self) -> NDArray[np.int64]:
        """[equation, term]."""
        return np.where(self.forced, FORCED, np.where(self.allowed, FREE, BARRED))

    @staticmethod
    def _by_atom(sums: list[Sum]) -> NDArray[np.float64]:
        atoms = {a: i for i, a in enumerate(dict.fromkeys(a for own in sums for _, a in own))}
        weights = np.zeros((len(atoms), len(sums)))
        for j, own in enumerate(sums):
            for weight, atom in own:
                weights[atoms[atom], j] = weight
        return weights

    @cached_property
    def atom_weights(self) -> NDArray[np.float64]:
        """[atom, term], each column up to a factor. Terms whose columns here are dependent are so
        by the product rule."""
        weights = self._by_atom(self.expansions)
        return np.asarray(weights / np.abs(weights).max(axis=0, initial=0))

    def as_sum(self, term: Term) -> NDArray[np.float64] | None:
        """[term]: the weights with which ours add up to another, as to lap(u); if they do."""
        both = self._by_atom([*self.expansions, expand(term, self.symbols, self.library_terms)])
        if both[~both[:, :-1].any(axis=1)].any():
            return None
        unit = both / (sizes := np.abs(both).max(axis=0))  # on the globe they span many decades
        weights = np.linalg.lstsq(unit[:, :-1], unit[:, -1])[0].astype(float)
        is_sum = np.allclose(unit[:, :-1] @ weights, unit[:, -1])
        return (
            np.where(np.abs(weights) > RESOLUTION, weights, 0) * sizes[-1] / sizes[:-1]
            if is_sum
            else None
        )

    @cached_property
    def term_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.terms))

    @cached_property
    def lhs_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.lhs))

    @cached_property
    def _highest_orders(self) -> dict[str, int]:
        return {a: max(term.reach(a) for term in self.columns) for a in (*self.symbols.axes, TIME)}

    def highest_order(self, axis: str) -> int:
        return self._highest_orders[axis]
