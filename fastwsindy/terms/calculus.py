"""Rewrites a term so that as few derivatives as possible fall on the data.

An outer derivative moves onto the test function, and costs no accuracy. One inside a product must
be taken from the noisy data. So, for a cofactor g and a field or derivative v, the product rule

    g v^p v_x  =  ((g v^(p+1))_x - g_x v^(p+1)) / (p + 1)

is applied wherever g is known, or has so few derivatives that the highest order goes down. Thus
x^2 u_xx and u u_x need no derivative of the data, and u u_xx needs only u_x.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations

from ..errors import InputError
from .pointwise import check_parts, collected, differentiated, partial_derivative
from .term import TIME, Product, Symbols, Term, in_order, make_term

Sum = list[tuple[float, Term]]


def _by_parts(term: Term, symbols: Symbols) -> Sum | None:
    """The term after one use of the module's rule, or None if no use of it is a gain."""
    candidates = [f for f in term.factors if f.derivative and f.power == 1]
    for v_x in sorted(candidates, key=lambda f: -len(f.derivative)):
        for place, axis in reversed(list(enumerate(v_x.derivative))):  # time first
            v = replace(v_x, derivative=v_x.derivative[:place] + v_x.derivative[place + 1 :])
            p = sum(f.power for f in term.factors if f.base == v)
            g = tuple(f for f in term.factors if f.base not in (v_x, v))
            in_g = Term(g).variables
            field_orders = [len(f.derivative) for f in in_g if f.name in symbols.fields]
            lowers_order = max(field_orders, default=-1) + 2 <= len(v_x.derivative)
            if p < 0 or not lowers_order or (axis == TIME and field_orders):
                continue
            g_x = differentiated(g, axis, symbols)
            if g_x is None:
                continue
            raised = replace(v, power=p + 1)
            parts = [(1.0, make_term((*g, raised), (*term.derivative, axis), symbols))]
            for weight, product in g_x:
                parts.append((-weight, make_term((*product, raised), term.derivative, symbols)))
            return [(weight / (p + 1), part) for weight, part in parts]
    return None


def _mirrored(term: Term, symbols: Symbols, library: frozenset[Term]) -> tuple[Term, Term] | None:
    """The terms D(f g)_x and D(f g_x), whose difference is the given D(g f_x).

    None unless the term has that form, with the field g after f in the alphabet, and the `library`
    has D(f g_x).
    """
    if [(f.operands, f.power, len(f.derivative)) for f in term.factors] != [((), 1, 0), ((), 1, 1)]:
        return None
    g, f_x = term.factors
    if g.name not in symbols.fields or g.name <= f_x.name:
        return None
    f = replace(f_x, derivative=())
    g_x = replace(g, derivative=f_x.derivative)
    whole = make_term((f, g), term.derivative + f_x.derivative, symbols)
    mirror = make_term((f, g_x), term.derivative, symbols)
    return (whole, mirror) if mirror in library else None


def expand(term: Term, symbols: Symbols, library: frozenset[Term] = frozenset()) -> Sum:
    """The term as a weighted sum of *atoms*: products that the rule cannot improve.

    If the `library` has both f g_x and g f_x, the second becomes (f g)_x - f g_x. The product rule
    then holds exactly among the columns, and not just to the accuracy of a filter.
    """
    atoms: Sum = []
    waiting = list(term.summands)
    while waiting:
        weight, part = waiting.pop(0)
        if part.is_plain:
            atoms.append((weight, part))
        elif rewritten := _by_parts(part, symbols):
            waiting += [
                (weight * w, replace(new_part, component=part.component))
                for w, new_part in rewritten
            ]
            check_parts(len(waiting))
        elif halves := _mirrored(part, symbols, library):
            whole, mirror = halves
            atoms.append((weight, replace(whole, component=part.component)))
            atoms.append((-weight, replace(mirror, component=part.component)))
        elif any(TIME in variable.derivative for variable in part.variables):
            raise InputError(
                f"in the term {term}, a time derivative may be multiplied only by a function of "
                "position and time, or by powers of its own field; leave the term out"
            )
        else:
            atoms.append((weight, part))
    atoms = collected(atoms)
    if not atoms:
        raise InputError(f"the term {term} is zero everywhere; leave it out")
    return atoms


def noise_through_derivatives(
    atom: Term, symbols: Symbols
) -> Iterator[tuple[float, str, Product, tuple[str, ...]]]:
    """How a field's noise e enters an atom through its inner derivatives, to first order.

    Each item (weight, field, g, D) stands for  weight * D(g e).  With c the atom's derivative in
    u_x, the noise is c e_x = (c e)_x - c_x e, and likewise by Leibniz for higher derivatives. Parts
    in which c has no known derivative are left out.
    """
    for factor in dict.fromkeys(variable for variable in atom.variables if variable.derivative):
        places = range(len(factor.derivative))
        subsets = (combinations(places, count) for count in range(len(places) + 1))
        for moved in chain.from_iterable(subsets):  # the derivatives that fall on the cofactor
            cofactors = partial_derivative(atom.factors, factor, symbols) or []
            for axis in (factor.derivative[place] for place in moved):
                cofactors = [
                    (-weight * w, derivative)
                    for weight, product in cofactors
                    for w, derivative in differentiated(product, axis, symbols) or ()
                ]
            kept = (factor.derivative[place] for place in places if place not in moved)
            outer = in_order((*atom.derivative, *kept))
            yield from ((weight, factor.name, g, outer) for weight, g in cofactors)
