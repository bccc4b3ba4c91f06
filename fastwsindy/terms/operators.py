"""The divergence and the Laplacian, in any geometry, as sums of terms.

With h_i the scale of axis i (see `geometry`) and J the product of all scales,

    div_i(f)        = (J f / h_i)_i / J,    of a flux f along that axis,
    div(c grad(f))  = sum over i of  div_i(c f_i / h_i),

and lap(f) is the second with c = 1. On a flat grid every h is 1.
"""

from collections.abc import Iterable
from math import prod

from ..errors import InputError
from .calculus import Sum
from .pointwise import collected, differentiated, pointwise
from .term import Factor, Product, Scale, Symbols, Term, make_term


def _parts(term: Term) -> Sum:
    return list(term.summands)


def _derivative(parts: Sum, axis: str, symbols: Symbols) -> Sum:
    varying = ((w, part) for w, part in parts if part.factors)
    return [(w, make_term(part.factors, (*part.derivative, axis), symbols)) for w, part in varying]


def unbracketed(term: Term) -> str:
    """Its name, to stand between an operator's own brackets."""
    return str(term)[1:-1] if term.parts and not term.label else str(term)


def _product_rule(cofactor: Product, term: Term, symbols: Symbols) -> Sum:
    """c D(f), as terms that each have their derivative outside or on single fields.

    A function of position goes inside, by  c g_x = (c g)_x - c_x g,  so that no derivative of the
    data is needed. Any other stays outside, and the derivative goes onto the factors of f.
    """
    if not (cofactor and term.derivative):
        return [(1.0, make_term((*cofactor, *term.factors), term.derivative, symbols))]
    axis, *rest = term.derivative
    factors = term.factors
    is_known = Term(cofactor).names <= set(symbols.axes)
    c_x = differentiated(cofactor, axis, symbols) if is_known and not term.is_bare else None
    if c_x is not None:
        lower = make_term(factors, rest, symbols)
        parts = _derivative(_product_rule(cofactor, lower, symbols), axis, symbols)
        for w, c_x_part in c_x:
            parts += [(-w * v, part) for v, part in _product_rule(c_x_part, lower, symbols)]
        return parts
    products = pointwise(term, symbols)
    if products is None:
        raise InputError(
            f"{term} cannot be multiplied by {Term(cofactor)}, since the derivative of what is "
            "in it is not known; put the factor inside the brackets"
        )
    return [(w, make_term((*cofactor, *product), (), symbols)) for w, product in products]


def _times(scale: Scale, parts: Sum, symbols: Symbols) -> Sum:
    cofactor = make_term(scale.factors, (), symbols)
    # `make_term` takes a lone factor's derivative outside.
    factors = scale.factors if cofactor.derivative else cofactor.factors
    return collected(
        (scale.size * w * v, product)
        for w, part in parts
        for v, product in _product_rule(factors, part, symbols)
    )


def _ratio(numerator: Iterable[Scale], denominator: Iterable[Scale]) -> Scale:
    powers = [*((1, scale) for scale in numerator), *((-1, scale) for scale in denominator)]
    factors = (factor.to_the(power) for power, scale in powers for factor in scale.factors)
    return Scale(prod(scale.size**power for power, scale in powers), tuple(factors))


def _divergence(flux: Sum, axis: str, power: int, symbols: Symbols) -> Sum:
    """div_i(flux / h_i^power). Of J, only what changes along the axis need stay inside."""
    divisors = [symbols.scales.get(axis, Scale())] * (1 + power)
    volume = [
        Scale(1, tuple(factor for factor in scale.factors if axis in factor.names))
        for scale in symbols.scales.values()
    ]
    inside = _derivative(_times(_ratio(volume, ()), flux, symbols), axis, symbols)
    return _times(_ratio((), [*volume, *divisors]), inside, symbols)


def labelled(parts: Sum, label: str) -> Term:
    parts = collected(parts)
    if not parts:
        raise InputError(f"the term {label} is zero everywhere; leave it out")
    return Term(parts=tuple(parts), label=label)


def flux_divergence(flux: Term, axis: str, symbols: Symbols) -> Term:
    """div_i(f). Where that is a plain derivative, it is named as one."""
    parts = _divergence(_parts(flux), axis, 0, symbols)
    is_plain = parts == _derivative(_parts(flux), axis, symbols) and [w for w, _ in parts] == [1]
    return parts[0][1] if is_plain else labelled(parts, f"div_{axis}({unbracketed(flux)})")


def diffusion(term: Term, symbols: Symbols, cofactor: Iterable[Factor] = ()) -> Term:
    """div(c grad(f)), which is lap(f) if there is no `cofactor` c."""
    scale = Scale(1, tuple(cofactor))
    parts: Sum = []
    for axis in symbols.axes:
        flux = _times(scale, _derivative(_parts(term), axis, symbols), symbols)
        parts += _divergence(flux, axis, 1, symbols)
    if not scale.factors:
        return labelled(parts, f"lap({unbracketed(term)})")
    return labelled(
        parts, f"div({make_term(scale.factors, (), symbols)}*grad({unbracketed(term)}))"
    )


def scaled(cofactor: Iterable[Factor], term: Term, symbols: Symbols) -> Term:
    """c times any term. Where that is one product, it is named as one."""
    scale = Scale(1, tuple(cofactor))
    parts = _times(scale, _parts(term), symbols)
    if parts and not term.parts and (term.is_bare or not term.derivative):
        return parts[0][1]
    return labelled(parts, f"{make_term(scale.factors, (), symbols)}*{term}")
