"""Rewrites a term so that as few derivatives as possible fall on the data.

An outer derivative moves onto the test function, and costs no accuracy. One inside a product must
be taken from the noisy data. So, for a cofactor g and a field or derivative v, the product rule

    g v^p v_x  =  ((g v^(p+1))_x - g_x v^(p+1)) / (p + 1)

is applied wherever g is known, or has so few derivatives that the highest order goes down. Thus
x^2 u_xx and u u_x need no derivative of the data, and u u_xx needs only u_x.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

from ..constants import RIDGE
from ..errors import InputError
from .term import TIME, Factor, Symbols, Term, in_order, make_term

Product = tuple[Factor, ...]
Sum = list[tuple[float, Term]]


def collected(parts: Iterable[tuple[float, Term]]) -> Sum:
    """Each term once, and without those that cancel."""
    weights: dict[Term, list[float]] = defaultdict(list)
    for weight, term in parts:
        weights[term].append(weight)
    sums = ((sum(own), max(map(abs, own)), term) for term, own in weights.items())
    return [(total, term) for total, largest, term in sums if abs(total) > RIDGE * largest]


def _times(factors: Iterable[Factor], other: Factor, power: int) -> Product:
    """The product with `other` to a power, which may be negative."""
    powers: dict[Factor, int] = defaultdict(int, {other.base: power})
    for factor in factors:
        powers[factor.base] += factor.power
    return tuple(replace(base, power=p) for base, p in powers.items() if p)


def _slope(base: Factor, axis: str, symbols: Symbols) -> list[tuple[float, Product]] | None:
    """The derivative of a factor without its power: zero terms or one. None if it is not known."""
    moving = {axis, *symbols.fields, *(symbols.inputs if axis == TIME else ())}
    moving |= set(symbols.unknown if axis != TIME else ())
    name = base.arguments[0]
    if not moving & set(base.arguments):
        return []
    inner: Product = ()
    if name in symbols.fields:
        inner = (Factor((name,), derivative=in_order((*base.derivative, axis))),)
    elif name != axis:
        return None
    if not base.function:
        return [(1.0, inner)]
    builtin = symbols.builtins.get(base.function)
    if not (builtin and builtin.derivative):
        return None
    sign, function = builtin.derivative
    return [(sign * base.frequency, (replace(base, function=function), *inner))]


def differentiated(
    factors: Product, axis: str, symbols: Symbols
) -> list[tuple[float, Product]] | None:
    """The product rule. None if some factor's derivative is not known."""
    found = []
    for factor in factors:
        if (slopes := _slope(factor.base, axis, symbols)) is None:
            return None
        for weight, slope in slopes:
            product = _times(factors, factor, -1)
            for part in slope:
                product = _times(product, part, 1)
            found.append((weight * factor.power, product))
    return found


def _by_parts(term: Term, symbols: Symbols) -> Sum | None:
    """One use of the rule at the top, if any is a gain."""
    tops = [f for f in term.factors if f.derivative and f.power == 1]
    for top in sorted(tops, key=lambda f: -len(f.derivative)):
        for place, axis in reversed(list(enumerate(top.derivative))):  # time first
            lower = replace(top, derivative=top.derivative[:place] + top.derivative[place + 1 :])
            power = sum(f.power for f in term.factors if f.base == lower)
            cofactor = tuple(f for f in term.factors if f.base not in (top, lower))
            orders = [len(f.derivative) for f in cofactor if set(f.arguments) & {*symbols.fields}]
            slopes = differentiated(cofactor, axis, symbols)
            if slopes is None or power < 0 or max(orders, default=-1) + 2 > len(top.derivative):
                continue
            if axis == TIME and orders:
                continue
            raised = replace(lower, power=power + 1)
            found = [(1.0, make_term((*cofactor, raised), (*term.derivative, axis), symbols))]
            found += [(-w, make_term((*g, raised), term.derivative, symbols)) for w, g in slopes]
            return [(weight / (power + 1), part) for weight, part in found]
    return None


def _mirrored(term: Term, symbols: Symbols) -> tuple[Term, Term] | None:
    """For D(g f_x) with g after f in the alphabet: D(f g)_x and D(f g_x), its two halves."""
    if [(f.function, f.power, len(f.derivative)) for f in term.factors] != [("", 1, 0), ("", 1, 1)]:
        return None
    g, f_x = term.factors
    if g.arguments[0] not in symbols.fields or g.arguments <= f_x.arguments:
        return None
    f, g_x = replace(f_x, derivative=()), replace(g, derivative=f_x.derivative)
    whole = make_term((f, g), term.derivative + f_x.derivative, symbols)
    return whole, make_term((f, g_x), term.derivative, symbols)


def expand(term: Term, symbols: Symbols, library: frozenset[Term] = frozenset()) -> Sum:
    """The term as a weighted sum of *atoms*: products that the rule cannot improve.

    If the `library` has both f g_x and g f_x, the second becomes (f g)_x - f g_x. The product rule
    then holds exactly among the columns, and not just to the accuracy of a filter.
    """
    atoms, waiting = Sum(), list(term.parts or [(1.0, term)])
    while waiting:
        weight, part = waiting.pop(0)
        if part.is_plain:
            atoms.append((weight, part))
        elif rewritten := _by_parts(part, symbols):
            waiting += [
                (weight * w, replace(own, component=part.component)) for w, own in rewritten
            ]
        elif (halves := _mirrored(part, symbols)) and halves[1] in library:
            atoms.append((weight, replace(halves[0], component=part.component)))
            atoms.append((-weight, replace(halves[1], component=part.component)))
        elif any(TIME in factor.derivative for factor in part.factors):
            raise InputError(
                f"in the term {term}, a time derivative may be multiplied only by a function of "
                "position and time, or by powers of its own field; leave the term out"
            )
        else:
            atoms.append((weight, part))
    if not (found := collected(atoms)):
        raise InputError(f"the term {term} is zero everywhere; leave it out")
    return found


def noise_through_derivatives(
    atom: Term, symbols: Symbols
) -> Iterator[tuple[float, str, Product, tuple[str, ...]]]:
    """How a field's noise e enters an atom through its inner derivatives, to first order.

    Each item (weight, field, g, D) stands for  weight * D(g e).  With c the cofactor of a factor
    u_x, the noise is c e_x = (c e)_x - c_x e, and likewise by Leibniz for higher derivatives. Parts
    in which c has no known derivative are left out.
    """
    for factor in (factor for factor in atom.factors if factor.derivative):
        places = range(len(factor.derivative))
        for moved in (c for count in range(len(places) + 1) for c in combinations(places, count)):
            slopes = [(float(factor.power), _times(atom.factors, factor, -1))]
            for axis in (factor.derivative[place] for place in moved):
                slopes = [
                    (-weight * w, slope)
                    for weight, product in slopes
                    for w, slope in differentiated(product, axis, symbols) or ()
                ]
            kept = (factor.derivative[place] for place in places if place not in moved)
            outer = in_order((*atom.derivative, *kept))
            yield from ((weight, factor.arguments[0], g, outer) for weight, g in slopes)
