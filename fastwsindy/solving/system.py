"""Equations as a system of first order in time:  d state / dt = sum of weight * D(product).

A *state* is a field that has an equation, or the velocity u_t of one whose equation is for u_tt.
D is a derivative in space. Whatever else the products hold is *given*: inputs, maps, coordinates,
and the fields that have no equation.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..terms.calculus import Sum
from ..terms.pointwise import differentiated
from ..terms.term import TIME, Factor, Symbols, Term
from ..weakform.special import Values, evaluate
from .spaces import Derivative, Space


class Group(NamedTuple):
    """The products of one rate that share their outer derivative, which is then taken once."""

    state: int
    derivative: Derivative
    nested: Derivative  # the axes along which the products hold derivatives too


def _refusal(what: str) -> InputError:
    return InputError(f"simulate cannot solve {what}; pass to_sympy() to a solver that can")


def split(factor: Factor) -> tuple[Factor, Derivative]:
    """Split a derivative such as u_xt into its part in time, u_t, and its axes in space, (x,)."""
    in_time = (TIME,) * factor.derivative.count(TIME)
    return Factor(factor.name, derivative=in_time), tuple(a for a in factor.derivative if a != TIME)


def _in_space(term: Term, symbols: Symbols) -> Iterator[tuple[float, Term]]:
    """The parts of a term, with each outer derivative in time moved onto their factors."""
    for weight, part in term.summands:
        if not part.order(TIME):
            yield weight, part
            continue
        products = differentiated(part.factors, TIME, symbols)
        if products is None:
            raise _refusal(f"an equation with the term {term}")
        for factor, product in products:  # time comes last among the axes
            inner = _in_space(Term(product, part.derivative[:-1]), symbols)
            yield from ((weight * factor * w, inner_part) for w, inner_part in inner)


class System:
    """The right-hand sides of the system, and their evaluation on a `Space`.

    Attributes:
        states: as factors, such as u and u_t.
        groups: the sum of products in each.
        names: all that the products hold.
        flows: for each vector that is kept free of divergence, the states along each array axis.
    """

    def __init__(
        self,
        equations: Mapping[Term, Mapping[Term, float]],
        symbols: Symbols,
        flows: Sequence[Sequence[str]] = (),
    ) -> None:
        """An equation with no time derivative, as for lap(p), is left out: its field is given."""
        self.symbols = symbols
        rates: dict[Factor, Sum] = {}
        for lhs, terms in equations.items():
            if not lhs.reach(TIME):
                continue
            if not (lhs.is_bare and lhs.derivative in ((TIME,), (TIME, TIME))):
                raise _refusal(
                    f"for {lhs}, only for the first or second time derivative of a field"
                )
            field = lhs.factors[0]
            if field in rates:
                raise _refusal(f"two equations for {field}")
            state = replace(field, derivative=lhs.derivative[1:])
            if state != field:  # an equation for u_tt, in which u_t is a state too
                rates[field] = [(1.0, Term((state,)))]
            rates[state] = [(c * w, p) for t, c in terms.items() for w, p in _in_space(t, symbols)]
        if not rates:
            raise _refusal("equations of which none has a time derivative on the left")
        self.states = list(rates)
        self.flows = [[self.states.index(Factor(name)) for name in flow] for flow in flows]
        self.groups: dict[Group, Sum] = defaultdict(list)
        for i, parts in enumerate(rates.values()):
            for weight, part in parts:
                self._add(i, weight, part)
        products = [part for parts in self.groups.values() for _, part in parts]
        self.names = {name for part in products for name in part.names}

    def _add(self, state: int, weight: float, part: Term) -> None:
        for root, _ in (split(f) for f in part.variables if TIME in f.derivative):
            if root not in self.states:
                raise _refusal(f"an equation that has {root} on its right-hand side")
        inner = {axis for variable in part.variables for axis in variable.derivative}
        group = Group(state, part.derivative, tuple(sorted(inner & {*part.derivative})))
        self.groups[group].append((weight, Term(part.factors)))

    def values(self, space: Space, coded: Array, arrays: dict[str, Any], group: Group) -> Values:
        """`arrays`, with the derivatives that a group's products hold. See `rates`."""
        factors = (factor for _, part in self.groups[group] for factor in part.variables)
        with_derivatives = dict(arrays)
        for factor in {factor for factor in factors if factor.derivative}:
            root, derivative = split(factor)
            if root in self.states:
                coded_root = coded[self.states.index(root)]
            else:
                coded_root = space.encode(arrays[str(root)])
            derived = space.derive(coded_root, derivative, group.nested, +1)
            with_derivatives[str(factor)] = space.decode(derived)
        return Values(self.symbols, with_derivatives)

    def rates(self, space: Space, coded: Array, arrays: dict[str, Any]) -> Array:
        """The time derivatives [state, ...] of the states `coded`, both as the space codes them.

        `arrays` has by name the values on the grid of the states, and of all that is given.
        """
        rates = np.zeros_like(coded)
        product = np.empty(space.shape)
        for group, parts in self.groups.items():
            values = self.values(space, coded, arrays, group)
            coded_parts = []
            grid_parts = []
            for weight, part in parts:
                if len(part.factors) == 1 and part.factors[0] in self.states:
                    coded_parts.append(weight * coded[self.states.index(part.factors[0])])
                else:
                    evaluate(part, values, product)
                    grid_parts.append(weight * product)
            if grid_parts:
                coded_parts.append(space.encode(sum(grid_parts)))
            rates[group.state] += space.derive(sum(coded_parts), group.derivative, group.nested, -1)
        return rates
