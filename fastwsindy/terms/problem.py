"""What is asked: the left-hand sides, and the terms that each may use."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.precision import RESOLUTION
from .calculus import Sum, expand
from .library import Libraries, Library, Resolved, check_size, resolve
from .parse import parse_term
from .term import TIME, Scale, Symbols, Term
from .unknowns import MapTerm, as_map_term

BARRED, FREE, FORCED = 0, 1, 2  # the role of a term in an equation


def _left_side(name: str, symbols: Symbols) -> Term:
    term = parse_term(name, symbols)
    u = symbols.fields[0]
    if not (term.reach() and term.names & set(symbols.fields)):
        raise InputError(
            f"lhs must be a derivative of the fields, such as {u}_t, {u}_tt, ({u}^2)_t or "
            f"lap({u}), not {term}"
        )
    return term


def _by_equation(library: Library | Libraries, lhs: Sequence[Term]) -> list[Library]:
    """The library of each equation. A complex field's serves its real and its imaginary part."""
    if isinstance(library, Library):
        return [library] * len(lhs)
    keys = [[str(term), re.sub(r"(?<=.)(re|im)(?=_t+$)", "", str(term))] for term in lhs]
    if unused := set(library.equations).difference(*keys):
        raise InputError(
            f"there is a library for {min(unused)!r}, but the equations are "
            f"{', '.join(map(str, lhs))}; key each library by its left-hand side"
        )
    given = library.equations
    return [given.get(name, given.get(complex_name, Library())) for name, complex_name in keys]


def _map_terms(terms: list[Term], lhs: Sequence[Term], symbols: Symbols) -> dict[Term, MapTerm]:
    """Each term that holds an unknown function of position, with its `MapTerm`."""
    unknown = set(symbols.unknown)
    if not unknown:
        return {}
    taken = {*symbols.fields, *symbols.axes, *symbols.inputs, TIME}
    for name in symbols.unknown:
        if not name.isidentifier() or name in taken:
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
        # Equations that share a library resolve it once.
        distinct = {id(library): library for library in libraries}
        resolved = {key: resolve(library, symbols, sides) for key, library in distinct.items()}
        mapped = _map_terms(list(chain(*resolved.values())), sides, symbols)
        self.mapped = [
            [mapped[term] for term in resolved[id(library)] if term in mapped]
            for library in libraries
        ]
        if mapped:
            for key, terms in resolved.items():
                resolved[key] = tuple(mapped[t].twin if t in mapped else t for t in terms)
        terms = tuple(dict.fromkeys(chain(*resolved.values())))
        if not all(isinstance(library, Resolved) for library in libraries):
            check_size(len(terms))
        self._arrange(terms, sides)
        self.library_terms = frozenset(terms)
        for equation, (left, its_library) in enumerate(zip(self.lhs, libraries, strict=True)):
            is_left_side = self._mask({left, *left.products})
            self.allowed[equation] = self._mask(resolved[id(its_library)]) & ~is_left_side
            for name, coefficient in its_library.known.items():
                is_known = self._mask({parse_term(name, symbols)} - {left})
                self.known[equation, is_known] = coefficient
                self.allowed[equation, is_known] = False
            forced = {parse_term(name, symbols) for name in its_library.force}
            self.forced[equation] = self.allowed[equation] & self._mask(forced)
            named = {parse_term(name, symbols) for name in its_library.spelt_out}
            self.named[equation] = self._mask(named)

    def _arrange(self, terms: tuple[Term, ...], lhs: tuple[Term, ...]) -> None:
        """Lay out the columns, with no term allowed yet."""
        self.terms = terms
        self.lhs = lhs
        self.columns = terms + lhs
        self.places = {term: j for j, term in enumerate(terms)}
        self.allowed, self.forced, self.named = np.zeros((3, len(lhs), len(terms)), bool)
        self.known = np.zeros((len(lhs), len(terms)))
        self.is_directed = np.zeros(len(terms), bool)

    def asking(self, lhs: Sequence[str], library: Library | Libraries) -> "Problem":
        """A problem with other left-hand sides and another library, for the same record."""
        symbols = self.symbols
        return Problem(symbols.fields, symbols.axes, lhs, library, symbols.inputs, symbols.scales)

    def with_terms(self, terms: Iterable[Term]) -> "Problem":
        """A problem with these terms in place of its own, each free in every equation."""
        other = Problem.__new__(Problem)
        other.symbols = self.symbols
        other.libraries = self.libraries
        other.library_terms = self.library_terms
        other._arrange(tuple(dict.fromkeys(terms)), self.lhs)
        other.allowed[:] = True
        return other

    @property
    def named_products(self) -> set[Term]:
        """The parts of the terms that the user named, in any equation."""
        return {p for j in np.flatnonzero(self.named.any(axis=0)) for p in self.terms[j].products}

    def names(self, equation: int) -> tuple[str, ...]:
        """The name of each term. None of the equation's terms shares its name with another."""
        return self.term_names

    def rows_a_query(self, equation: int) -> int:
        """The number of independent rows that one query point gives this equation."""
        return 1

    def fields_of(self, equation: int) -> list[str]:
        """The fields in the equation's left-hand side, in their order there."""
        names = (variable.name for variable in self.lhs[equation].variables)
        return list(dict.fromkeys(name for name in names if name in self.symbols.fields))

    @cached_property
    def expansions(self) -> list[Sum]:
        """[term]: the atoms that each is a sum of; see `calculus`."""
        return [expand(term, self.symbols, self.library_terms) for term in self.terms]

    def _mask(self, terms: Iterable[Term]) -> NDArray[np.bool_]:
        """[term]: whether it is one of these."""
        mask = np.zeros(len(self.terms), bool)
        mask[[self.places[term] for term in terms if term in self.places]] = True
        return mask

    @property
    def roles(self) -> NDArray[np.int64]:
        """[equation, term]: `FORCED`, `FREE` or `BARRED`."""
        return np.where(self.forced, FORCED, np.where(self.allowed, FREE, BARRED))

    @staticmethod
    def _by_atom(sums: list[Sum]) -> NDArray[np.float64]:
        """[atom, sum]: the weight of each atom in each of the sums."""
        atoms = dict.fromkeys(atom for parts in sums for _, atom in parts)
        rows = {atom: i for i, atom in enumerate(atoms)}
        weights = np.zeros((len(rows), len(sums)))
        for j, parts in enumerate(sums):
            for weight, atom in parts:
                weights[rows[atom], j] = weight
        return weights

    @cached_property
    def atom_weights(self) -> NDArray[np.float64]:
        """[atom, term], each column up to a factor. Terms whose columns here are dependent are so
        by the product rule."""
        weights = self._by_atom(self.expansions)
        return np.asarray(weights / np.abs(weights).max(axis=0, initial=0))

    def as_sum(self, term: Term) -> NDArray[np.float64] | None:
        """[term]: the weights with which the problem's terms add up to another, such as lap(u).

        None if that is not in their span.
        """
        target = expand(term, self.symbols, self.library_terms)
        augmented = self._by_atom([*self.expansions, target])
        is_foreign = ~augmented[:, :-1].any(axis=1)  # [atom]: none of the problem's terms has it
        if augmented[is_foreign].any():
            return None
        sizes = np.abs(augmented).max(axis=0)  # on the globe they span many decades
        unit = augmented / sizes
        weights = np.linalg.lstsq(unit[:, :-1], unit[:, -1])[0].astype(float)
        if not np.allclose(unit[:, :-1] @ weights, unit[:, -1]):
            return None
        return np.where(np.abs(weights) > RESOLUTION, weights, 0) * sizes[-1] / sizes[:-1]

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
