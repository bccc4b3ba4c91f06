"""What is asked: the left-hand sides, and the terms that each may use."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .calculus import expand
from .library import Libraries, Library, check_size, resolve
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
        known: [equation, term], the coefficients that are given. Those terms are not `allowed`:
            they are taken over to the left-hand side.
        expansions: [term], the atoms that each is a sum of; see `calculus`.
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
        resolved = {id(own): resolve(own, symbols) for own in libraries}
        self.terms = tuple(dict.fromkeys(term for terms in resolved.values() for term in terms))
        check_size(len(self.terms))
        self.columns = self.terms + self.lhs

        shape = len(self.lhs), len(self.terms)
        self.allowed, self.forced, self.named = np.zeros((3, *shape), bool)
        self.known = np.zeros(shape)
        for equation, (left, own) in enumerate(zip(self.lhs, libraries, strict=True)):
            self.allowed[equation] = self._among({*resolved[id(own)]} - {left})
            for name, value in own.known.items():
                place = self._among({parse_term(name, symbols)} - {left})
                self.known[equation, place], self.allowed[equation, place] = value, False
            forced = {parse_term(name, symbols) for name in own.force}
            self.forced[equation] = self.allowed[equation] & self._among(forced)
            self.named[equation] = self._among({parse_term(n, symbols) for n in own.spelt_out})
        library_terms = frozenset(self.terms)
        self.expansions = [expand(term, symbols, library_terms) for term in self.terms]

    def _among(self, terms: set[Term]) -> NDArray[np.bool_]:
        return np.array([term in terms for term in self.terms])

    @property
    def roles(self) -> NDArray[np.int64]:
        """[equation, term]."""
        return np.where(self.forced, FORCED, np.where(self.allowed, FREE, BARRED))

    @cached_property
    def atom_weights(self) -> NDArray[np.float64]:
        """[atom, term]. Terms whose columns here are dependent are so by the product rule."""
        atoms = list(dict.fromkeys(atom for own in self.expansions for _, atom in own))
        weights = np.zeros((len(atoms), len(self.terms)))
        for j, own in enumerate(self.expansions):
            for weight, atom in own:
                weights[atoms.index(atom), j] = weight
        return weights

    @cached_property
    def term_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.terms))

    @cached_property
    def lhs_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.lhs))

    def highest_order(self, axis: str) -> int:
        return max(term.reach(axis) for term in self.columns)
