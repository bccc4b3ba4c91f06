"""From a term's name to the term. Names are matched against known symbols, never evaluated.

term     = "(" part {("+" | "-") part} ")"  |  [product "*"] operator  |  single
operator = "lap(" (product | operator) ")"  |  "div(" [product "*"] "grad(" product "))"
         | "div_" axis "(" product ")"  |  single
part     = [number "*"] term
single   = "(" product ")_" axes  |  product
product  = factor {("*" | "/") factor}
factor   = (name | field "_" axes | function "(" ... ")" | "(" product ")") ["^" power]
"""

import re
from collections.abc import Iterable

from ..errors import InputError
from .operators import diffusion, flux_divergence, scaled
from .term import TIME, Factor, Symbols, Term, in_order, make_term

MAX_POWER = 12
MAX_ORDER = 8
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"


def _one_of(names: Iterable[str]) -> str:
    return "(?:" + "|".join(map(re.escape, sorted(names, key=len, reverse=True))) + ")"


def _split(text: str, signs: str) -> list[tuple[str, str]]:
    """At those of the `signs` that are outside all brackets: (the sign before it, a piece)."""
    pieces, depth, start, sign = [], 0, 0, ""
    for i, letter in enumerate(text):
        depth += (letter == "(") - (letter == ")")
        in_number = letter in "+-" and re.search(r"(?<![\w^])[\d.]+e$", text[:i])
        if letter in signs and not depth and not in_number:
            pieces.append((sign, text[start:i]))
            start, sign = i + 1, letter
    return [*pieces, (sign, text[start:])]


def _inside(text: str) -> str | None:
    """What one pair of brackets around the whole holds."""
    depth = 0
    for i, letter in enumerate(text):
        depth += (letter == "(") - (letter == ")")
        if depth <= 0:
            return text[1:-1] if i == len(text) - 1 and i and text[0] == "(" else None
    return None


def _axes(symbols: Symbols) -> str:
    return _one_of((*symbols.axes, TIME))


def _base(text: str, symbols: Symbols) -> Factor | None:
    name = _one_of((*symbols.fields, *symbols.axes, *symbols.inputs, TIME))
    if re.fullmatch(name, text) or text in symbols.unknown:
        return Factor((text,))
    if found := re.fullmatch(rf"({_one_of(symbols.fields)})_({_axes(symbols)}+)", text):
        return Factor((found[1],), derivative=in_order(re.findall(_axes(symbols), found[2])))
    if found := re.fullmatch(rf"({_one_of(symbols.builtins)})\((?:({_NUMBER})\*)?({name})\)", text):
        return Factor((found[3],), found[1], float(found[2] or 1))
    found = re.fullmatch(rf"(\w+)\(({name}(?:,{name})*)\)", text)
    if found and found[1] in symbols.functions:
        return Factor(tuple(found[2].split(",")), found[1])
    return None


def _product(text: str, symbols: Symbols) -> list[Factor] | None:
    factors = []
    for sign, piece in _split(text, "*/"):
        (_, base), *exponents = _split(piece, "^")
        exponent = exponents[0][1] if exponents else "1"
        if len(exponents) > 1 or not re.fullmatch(r"[0-9]{1,4}", exponent):
            return None
        found: list[Factor] | None = []
        if (inner := _inside(base)) is not None:
            found = _product(inner, symbols)
        elif base != "1":
            found = [single] if (single := _base(base, symbols)) else None
        if found is None:
            return None
        power = int(exponent) * (-1 if sign == "/" else 1)
        factors += [factor.to_the(power) for factor in found]
    return factors


def _single(text: str, symbols: Symbols) -> Term | None:
    if (factors := _product(text, symbols)) is not None:
        return make_term(factors, (), symbols)
    found = re.fullmatch(rf"(.+)_({_axes(symbols)}+)", text)
    if not found or (factors := _product(found[1], symbols)) is None:
        return None
    is_lone = len(factors) == 1 and factors[0].power == 1
    if not (is_lone or _inside(found[1]) is not None):
        return None
    return make_term(factors, re.findall(_axes(symbols), found[2]), symbols)


def _argument(text: str, function: str) -> str | None:
    return _inside(text.removeprefix(function)) if text.startswith(f"{function}(") else None


def _operand(text: str, symbols: Symbols) -> Term | None:
    factors = _product(text, symbols)
    return make_term(factors, (), symbols) if factors else _operator(text, symbols)


def _with_cofactor(text: str, symbols: Symbols) -> tuple[list[Factor] | None, str]:
    """Its last factor as text, and the product of those before it, if that can be read."""
    sign, last = _split(text, "*/")[-1]
    if sign != "*":
        return None if sign else [], last
    return _product(text[: -len(last) - 1], symbols), last


def _operator(text: str, symbols: Symbols) -> Term | None:
    cofactor: list[Factor] | None = []
    if inner := _argument(text, "div"):
        cofactor, last = _with_cofactor(inner, symbols)
        inner = _argument(last, "grad")
    if (inner := inner or _argument(text, "lap")) and cofactor is not None:
        term = _operand(inner, symbols)
        # Too high an order is refused later, and need not be expanded.
        return diffusion(term, symbols, cofactor) if term and term.reach() <= MAX_ORDER else term
    for axis in symbols.axes:
        if (inner := _argument(text, f"div_{axis}")) and (factors := _product(inner, symbols)):
            return flux_divergence(make_term(factors, (), symbols), axis, symbols)
    return None


def _part(text: str, symbols: Symbols) -> Term | None:
    if term := _single(text, symbols) or _operator(text, symbols):
        return term
    cofactor, last = _with_cofactor(text, symbols)
    term = _single(last, symbols) or _operator(last, symbols) if cofactor else None
    is_within = term and term.reach() <= MAX_ORDER
    return scaled(cofactor, term, symbols) if cofactor and term and is_within else term


def _sum(text: str, symbols: Symbols) -> Term | None:
    pieces, parts = _split(_inside(text) or "", "+-"), []
    pieces = pieces[1:] if not pieces[0][1] else pieces
    for sign, piece in pieces:
        found = re.fullmatch(rf"(?:({_NUMBER})(?:\*|$))?(.*)", piece)
        name = found and piece and (found[2] or "1")
        if not (found and name and (term := _part(name, symbols))):
            return None
        weight = float(found[1] or 1) * (-1 if sign == "-" else 1)
        parts += [(weight * w, part) for w, part in term.parts or [(1.0, term)]]
    return Term(parts=tuple(parts)) if len(parts) > 1 else None


def parse_term(name: str, symbols: Symbols) -> Term:
    """Read a name such as `u_xx`, `(u*v)_y`, `v*u_y`, `p_x/r`, `sin(2*u)` or `lap(u)`."""
    text, term = "".join(name.split()).replace("**", "^"), None
    if len(text) <= 200:
        term = _part(text, symbols) or _sum(text, symbols)
    if term is None:
        u, x = symbols.fields[0], symbols.axes[0]
        raise InputError(
            f"cannot read the term {name[:200]!r}. The fields are "
            f"{', '.join((*symbols.fields, *symbols.inputs))}; the axes are "
            f"{', '.join(symbols.axes)}; the functions are "
            f"{', '.join((*symbols.builtins, 'lap', *symbols.functions))}. Write terms such as "
            f"{u}_{x}{x}, ({u}^2)_{x}, {u}_{x}^2 or {u}/{x}, and a sum in brackets. "
            "Name a function of position that is to be found with unknown (--unknown)"
        )
    if any(part.derivative and not part.factors for part in term.products):
        raise InputError(f"the term {name!r} is zero everywhere; leave it out")
    if term.own_degree(symbols.axes) > MAX_POWER or term.reach() > MAX_ORDER:
        raise InputError(
            f"the term {name!r} is past the limits of degree {MAX_POWER} and derivative order "
            f"{MAX_ORDER}; leave it out"
        )
    return term
