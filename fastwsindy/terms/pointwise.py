"""Algebra on what has a value at each point: sums of products, with no outer derivative.

Derivatives follow the product rule and the chain rule,

    (f(a)^p)' = p f(a)^(p - 1) f'(a) a',

down to the variables, where the derivative of a field u is the factor u_x.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from ..errors import InputError
from ..runtime.precision import RIDGE
from .term import TIME, Factor, Product, Symbols, Term, in_order, make_product, snapped

# An expansion stops at so many products, which bounds the time that any name can take to read.
MAX_PARTS = 1000

Products = list[tuple[float, Product]]  # a weighted sum
ONE: Products = [(1.0, ())]
Summand = TypeVar("Summand", bound=Hashable)


def collected(parts: Iterable[tuple[float, Summand]]) -> list[tuple[float, Summand]]:
    """The sum with like terms collected, and without those that cancel to round-off."""
    weights_by_term: dict[Summand, list[float]] = defaultdict(list)
    for weight, term in parts:
        weights_by_term[term].append(weight)
    return [
        (sum(weights), term)
        for term, weights in weights_by_term.items()
        if abs(sum(weights)) > RIDGE * max(map(abs, weights))
    ]


def check_parts(count: int) -> None:
    if count > MAX_PARTS:
        raise InputError(
            f"a term expands into over {MAX_PARTS} products; use lower powers or derivatives in it"
        )


def _with(factors: Iterable[Factor], other: Factor, power: float) -> Product:
    """The product with the base of `other` to a power, which may be negative."""
    powers: dict[Factor, float] = defaultdict(int, {other.base: power})
    for factor in factors:
        powers[factor.base] += factor.power
    return tuple(replace(base, power=snapped(p)) for base, p in powers.items() if snapped(p))


def products_of(operand: Term) -> Products:
    return [(weight, part.factors) for weight, part in operand.summands]


def as_operand(products: Products) -> Term:
    if not products:
        raise InputError("a part of a term is zero everywhere; leave it out")
    return Term(parts=tuple((weight, Term(factors)) for weight, factors in products))


def multiplied(one: Products, other: Products, symbols: Symbols) -> Products:
    """In canonical form. A bracket that comes to a positive whole power is multiplied out."""
    check_parts(len(one) * len(other))
    total: Products = []
    for v, left in one:
        for w, right in other:
            factors = make_product((*left, *right), symbols)
            whole = [f for f in factors if not f.name and f.power > 0 and f.power % 1 == 0]
            products = [(v * w, tuple(f for f in factors if f not in whole))]
            for bracket in whole:
                for _ in range(int(bracket.power)):
                    products = multiplied(products, products_of(bracket.operands[0]), symbols)
            total += products
    return collected(total)


def _outer_derivative(factor: Factor, symbols: Symbols) -> Products | None:
    """f'(a), for a factor f(a). None if it is not known, as for a user's function."""
    if not factor.name:
        return ONE
    builtin = symbols.builtins.get(factor.name)
    if not (builtin and builtin.derivative):
        return None
    if any(function in symbols.functions for _, function, _ in builtin.derivative):
        return None
    return [
        (weight, (Factor(function, factor.operands, power),) if power else ())
        for weight, function, power in builtin.derivative
    ]


def _chain_rule(
    factors: Product, of_variable: Callable[[Factor], Products | None], symbols: Symbols
) -> Products | None:
    """The derivative of a product, given that of each variable. None if any is not known."""

    def of_base(base: Factor) -> Products | None:
        if not base.operands:
            return of_variable(base)
        inner: Products = []
        for weight, product in (part for operand in base.operands for part in products_of(operand)):
            derivative = _chain_rule(product, of_variable, symbols)
            if derivative is None:
                return None
            inner += [(weight * w, derived) for w, derived in derivative]
        outer = _outer_derivative(base, symbols) if inner else ONE
        return None if outer is None else multiplied(outer, inner, symbols)

    products = []
    for factor in factors:
        derivatives = of_base(factor.base)
        if derivatives is None:
            return None
        for weight, derivative in derivatives:
            product = _with(factors, factor, -1)
            for part in derivative:
                product = _with(product, part, part.power)
            products.append((weight * factor.power, product))
    return products


def _along(axis: str, symbols: Symbols, variable: Factor) -> Products | None:
    """An input's derivative in time is not known, nor is an unknown's in space."""
    if variable.name in symbols.fields:
        return [(1.0, (replace(variable, derivative=in_order((*variable.derivative, axis))),))]
    if variable.name in (symbols.inputs if axis == TIME else symbols.unknown):
        return None
    return ONE if variable.name == axis else []


def differentiated(factors: Product, axis: str, symbols: Symbols) -> Products | None:
    """The derivative of a product along an axis. None if some factor's is not known."""
    return _chain_rule(factors, partial(_along, axis, symbols), symbols)


def partial_derivative(factors: Product, variable: Factor, symbols: Symbols) -> Products | None:
    """The derivative of a product in one of its variables, with the others held."""
    return _chain_rule(factors, lambda other: ONE if other == variable else [], symbols)


def pointwise(term: Term, symbols: Symbols) -> Products | None:
    """The term with its outer derivatives carried out. None if one is not known."""
    total: Products = []
    for weight, part in term.summands:
        products = [(weight, part.factors)]
        for axis in part.derivative:
            derived: Products = []
            # Like products are collected as they first came, which sets the order of a sum's name.
            firsts: dict[frozenset[Factor], Product] = {}
            for w, product in products:
                derivative = differentiated(product, axis, symbols)
                if derivative is None:
                    return None
                derived += [(w * v, firsts.setdefault(frozenset(f), f)) for v, f in derivative]
                check_parts(len(derived))
            products = collected(derived)
        total += products
    return multiplied(ONE, total, symbols)
