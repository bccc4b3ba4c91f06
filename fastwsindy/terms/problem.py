"""What is asked: the left-hand sides, and the terms that each may use."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .library import Library, resolve
from .parse import parse_term
from .term import TIME, Symbols

BARRED, FREE, FORCED = 0, 1, 2  # the role of a term in an equation


class Problem:
    """The columns of [G b]: the library's terms, then one left-hand side per equation."""

    def __init__(
        self,
        fields: tuple[str, ...],
        axes: tuple[str, ...],
        lhs: Sequence[str] | None,
        library: Library,
    ) -> None:
        if clash := set(fields) & {*axes, TIME}:
            raise InputError(f"{min(clash)!r} names both a field and an axis; rename the field")
        self.symbols = symbols = Symbols(fields, axes, library.functions)
        self.terms = resolve(library, symbols)
        names = lhs or [f"{name}_t" for name in fields]
        self.lhs = tuple(dict.fromkeys(parse_term(name, symbols) for name in names))
        for term in self.lhs:
            in_time = term.derivative in ((TIME,), (TIME, TIME))
            if not (in_time and term.is_bare and term.exponents(fields)):
                raise InputError(
                    f"lhs must be the first or second time derivative of a field, such as "
                    f"{fields[0]}_t or {fields[0]}_tt, not {term}"
                )
        self.columns = self.terms + self.lhs
        forced = {parse_term(name, symbols) for name in library.force}
        self.allowed = np.array([[term != left for term in self.terms] for left in self.lhs])
        self.forced = self.allowed & np.array([term in forced for term in self.terms])

    @property
    def roles(self) -> NDArray[np.int64]:
        """[equation, term]."""
        return np.where(self.forced, FORCED, np.where(self.allowed, FREE, BARRED))

    @cached_property
    def term_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.terms))

    @cached_property
    def lhs_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.lhs))

    def highest_order(self, axis: str) -> int:
        return max(term.order(axis) for term in self.columns)
