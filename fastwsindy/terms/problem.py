"""What is asked: the left-hand sides, and the terms that each may use."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .calculus import Sum, expand
from .library import Libraries, Library, Resolved, check_size, resolve
from .parse import parse_term
from .term import TIME, Symbols, Term

BARRED, FREE, FORCED = 0, 1, 2  # the role of a term in an equation


def _left_side(name: str, symbols: Symbols) -> Term:
    term, u = parse_term(name, symbols), symbols.fields[0]
    in_time = term.derivative in ((TIME,), (TIME, TIME))
    if not (in_time and term.is_bare and term.exponents(symbols.fields)):
        raise InputError(
            f"lhs must be the first or second time derivative of a field, such as {u}_t or "
            f"{u}_tt, not {term}"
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


class Problem:
    """The columns of [G b]: the terms of all libraries, then one left-hand side per equation.

    Attributes:
        allowed, forced, named: [equation, term]. `named` are those that the user spelt out.
        places: {term: its index}.
        known: [equation, term], the coefficients that are given. Those terms are not `allowed`:
            they are taken over to the left-hand side.
    """

    def __init__(
        self,
        fields: tuple[str, ...],
        axes: tuple[str, ...],
        lhs: Sequence[str] | None,
        library: Library | Libraries,
        inputs: tuple[str, ...] = (),
    ) -> None:
        if clash := {*fields, *inputs} & {*axes, TIME}:
            raise InputError(f"{min(clash)!r} names both a field and an axis; rename the field")
        self.symbols = symbols = Symbols(fields, axes, library.functions, inputs)
        names = lhs or [f"{name}_t" for name in fields]
        self.lhs = tuple(dict.fromkeys(_left_side(name, symbols) for name in names))
        libraries = _by_equation(library, self.lhs)
        distinct = {id(own): own for own in libraries}
        resolved = {key: resolve(own, symbols) for key, own in distinct.items()}
        self.terms = tuple(dict.fromkeys(term for terms in resolved.values() for term in terms))
        if not isinstance(library, Resolved):
            check_size(len(self.terms))
        self.columns = self.terms + self.lhs
        self.places = {term: j for j, term in enumerate(self.terms)}

        shape = len(self.lhs), len(self.terms)
        self.allowed, self.forced, self.named = np.zeros((3, *shape), bool)
        self.known = np.zeros(shape)
        for equation, (left, own) in enumerate(zip(self.lhs, libraries, strict=True)):
            self.allowed[equation] = self._among(resolved[id(own)]) & ~self._among({left})
            for name, value in own.known.items():
                place = self._among({parse_term(name, symbols)} - {left})
                self.known[equation, place], self.allowed[equation, place] = value, False
            forced = {parse_term(name, symbols) for name in own.force}
            self.forced[equation] = self.allowed[equation] & self._among(forced)
            self.named[equation] = self._among({parse_term(n, symbols) for n in own.spelt_out})

    @cached_property
    def expansions(self) -> list[Sum]:
        """[term]: the atoms that each is a sum of; see `calculus`."""
        library_terms = frozenset(self.terms)
        return [expand(term, self.symbols, library_terms) for term in self.terms]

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
        """[atom, term]. Terms whose columns here are dependent are so by the product rule."""
        return self._by_atom(self.expansions)

    def as_sum(self, term: Term) -> NDArray[np.float64] | None:
        """[term]: the weights with which ours add up to another, as to lap(u); if they do."""
        both = self._by_atom([*self.expansions, expand(term, self.symbols, frozenset(self.terms))])
        if both[~both[:, :-1].any(axis=1)].any():
            return None
        weights = np.linalg.lstsq(both[:, :-1], both[:, -1])[0].astype(float)
        return weights if np.allclose(both[:, :-1] @ weights, both[:, -1]) else None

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
