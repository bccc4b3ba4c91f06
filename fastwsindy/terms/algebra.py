"""Arithmetic on whole terms: what the parser does at each node of a name.

A product of sums is multiplied out, so that polynomials stay polynomials, and is labelled as it was
written. A sum that divides, or has a power that is not whole, becomes a bracket (`term.Factor`).
"""

from collections.abc import Iterable, Sequence
from math import pow

from ..errors import InputError
from .calculus import Sum
from .operators import diffusion, labelled, scaled, unbracketed
from .pointwise import Products, as_operand, multiplied, pointwise
from .term import Factor, Product, Symbols, Term, make_product, make_term, snapped

MAX_POWER = 12  # the highest degree of a term
MAX_ORDER = 8  # the highest order of a derivative

Powers = list[tuple[Term, float]]  # a product, as (base, exponent)


class PastLimits(Exception):
    """A term's degree or order is too high. The parser knows its name, and says so."""


def number(value: float) -> Term:
    return weighted(value, Term())


def value_of(term: Term) -> float | None:
    """None unless the term is a number."""
    if any(part.factors for part in term.products):
        return None
    return sum(weight for weight, _ in term.summands)


def weighted(weight: float, term: Term) -> Term:
    if weight == 1:
        return term
    return summed([(weight * w, part) for w, part in term.summands])


def summed(parts: Sum) -> Term:
    is_lone = [weight for weight, _ in parts] == [1]
    return parts[0][1] if is_lone else Term(parts=tuple(parts))


def derivative_of(term: Term, axes: Sequence[str], symbols: Symbols) -> Term:
    parts = [
        (weight, make_term(part.factors, (*part.derivative, *axes), symbols))
        for weight, part in term.summands
        if part.factors
    ]
    if term.label or not parts:
        return labelled(parts, f"({unbracketed(term)})_{''.join(axes)}")
    return summed(parts)


def _at_each_point(term: Term, symbols: Symbols) -> Products:
    products = pointwise(term, symbols)
    if products is None:
        raise InputError(
            f"{term} cannot stand inside another part of a term, since the derivative of what is "
            "in it is not known"
        )
    return products


def applied(function: str, arguments: Iterable[Term], symbols: Symbols) -> Factor:
    """function(*arguments), or a bracket if the function is ""."""
    return Factor(function, tuple(as_operand(_at_each_point(a, symbols)) for a in arguments))


def _as_product(term: Term, symbols: Symbols) -> tuple[float, Product] | None:
    """Its weight and its factors, if it is just that: a field's derivative counts as a factor."""
    (weight, part), *others = term.summands
    if others or term.label:
        return None
    if not part.derivative:
        return weight, part.factors
    if part.is_bare and part.factors[0].name in symbols.fields:
        return weight, (Factor(part.factors[0].name, derivative=part.derivative),)
    return None


def product_of(powers: Powers, symbols: Symbols) -> Term:
    exponents: dict[Term, float] = {}
    for base, exponent in powers:
        exponents[base] = snapped(exponents.get(base, 0) + exponent)

    weight, factors, sums = 1.0, list[Factor](), dict[Term, int]()
    for base, exponent in exponents.items():
        is_whole, value = exponent % 1 == 0, value_of(base)
        product = _as_product(base, symbols)
        if value is not None:
            weight *= pow(value, exponent)
        elif product and is_whole:
            weight *= pow(product[0], exponent)
            factors += [factor.to_the(exponent) for factor in product[1]]
        elif product and product[0] == 1 and [factor.power for factor in product[1]] == [1]:
            factors.append(product[1][0].to_the(exponent))
        elif is_whole and exponent > 0:
            sums[base] = int(exponent)
        elif exponent:  # (u^2)^0.5 is not u, so such a power stays outside
            factors.append(applied("", [base], symbols).to_the(exponent))
    return weighted(weight, _times_sums(make_product(factors, symbols), sums, symbols))


def _times_sums(cofactor: Product, sums: dict[Term, int], symbols: Symbols) -> Term:
    """`sums` are {term: its power}, for those terms that are no mere products."""
    if not sums:
        return make_term(cofactor, (), symbols)
    if list(sums.values()) == [1]:
        [term] = sums
        return scaled(cofactor, term, symbols) if cofactor else term
    if sum(sums.values()) > MAX_POWER:
        raise PastLimits
    products: Products = [(1.0, cofactor)]
    names = [str(Term(cofactor))] if cofactor else []
    for term, power in sums.items():
        names.append(f"{term}^{power}" if power > 1 else str(term))
        for _ in range(power):
            products = multiplied(products, _at_each_point(term, symbols), symbols)
    return labelled([(w, make_term(f, (), symbols)) for w, f in products], "*".join(names))


def conduction(conductivity: Term, term: Term, symbols: Symbols) -> Term:
    """div(c grad(f)), which is linear in c."""
    if conductivity == Term():
        return diffusion(term, symbols)
    parts: Sum = []
    for weight, cofactor in _at_each_point(conductivity, symbols):
        parts += [(weight * w, part) for w, part in diffusion(term, symbols, cofactor).parts]
    return labelled(parts, f"div({conductivity}*grad({unbracketed(term)}))")
