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

MAX_POWER = 12  # the highest degree of a term
MAX_ORDER = 8  # the highest order of a derivative
_LONGEST_NAME = 200  # in characters; it bounds the work and the depth of the recursion
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"
_DEPTH_CHANGE = {"(": 1, ")": -1}


def _one_of(names: Iterable[str]) -> str:
    """A pattern that matches any of the names, and tries the longest first."""
    return "(?:" + "|".join(map(re.escape, sorted(names, key=len, reverse=True))) + ")"


def _split(text: str, signs: str) -> list[tuple[str, str]]:
    """Split at the `signs` that are outside all brackets, into pairs (preceding sign, piece)."""
    pieces = []
    depth = start = 0
    sign = ""
    for i, letter in enumerate(text):
        depth += _DEPTH_CHANGE.get(letter, 0)
        in_exponent = letter in "+-" and re.search(r"(?<![\w^])[\d.]+e$", text[:i])
        if letter in signs and not depth and not in_exponent:
            pieces.append((sign, text[start:i]))
            start = i + 1
            sign = letter
    return [*pieces, (sign, text[start:])]


def _inside(text: str) -> str | None:
    """The text without the pair of brackets that encloses all of it, or None if there is none."""
    if not text.startswith("("):
        return None
    depth = 0
    for i, letter in enumerate(text):
        depth += _DEPTH_CHANGE.get(letter, 0)
        if depth == 0:
            return text[1:-1] if i == len(text) - 1 else None
    return None


def _axis_pattern(symbols: Symbols) -> str:
    return _one_of((*symbols.axes, TIME))


def _base(text: str, symbols: Symbols) -> Factor | None:
    """A factor without a power: a name, a field's derivative or a function's value."""
    name = _one_of((*symbols.fields, *symbols.axes, *symbols.inputs, TIME))
    if re.fullmatch(name, text) or text in symbols.unknown:
        return Factor((text,))
    if match := re.fullmatch(rf"({_one_of(symbols.fields)})_({_axis_pattern(symbols)}+)", text):
        return Factor(
            (match[1],), derivative=in_order(re.findall(_axis_pattern(symbols), match[2]))
        )
    if match := re.fullmatch(rf"({_one_of(symbols.builtins)})\((?:({_NUMBER})\*)?({name})\)", text):
        return Factor((match[3],), match[1], float(match[2] or 1))
    match = re.fullmatch(rf"(\w+)\(({name}(?:,{name})*)\)", text)
    if match and match[1] in symbols.functions:
        return Factor(tuple(match[2].split(",")), match[1])
    return None


def _product(text: str, symbols: Symbols) -> list[Factor] | None:
    factors = []
    for sign, piece in _split(text, "*/"):
        (_, base), *exponents = _split(piece, "^")
        exponent = exponents[0][1] if exponents else "1"
        if len(exponents) > 1 or not re.fullmatch(r"[0-9]{1,4}", exponent):
            return None
        base_factors: list[Factor] | None = []
        inner = _inside(base)
        if inner is not None:
            base_factors = _product(inner, symbols)
        elif base != "1":
            single = _base(base, symbols)
            base_factors = [single] if single else None
        if base_factors is None:
            return None
        power = int(exponent) * (-1 if sign == "/" else 1)
        factors += [factor.to_the(power) for factor in base_factors]
    return factors


def _single(text: str, symbols: Symbols) -> Term | None:
    factors = _product(text, symbols)
    if factors is not None:
        return make_term(factors, (), symbols)
    match = re.fullmatch(rf"(.+)_({_axis_pattern(symbols)}+)", text)
    if not match:
        return None
    factors = _product(match[1], symbols)
    if factors is None:
        return None
    is_lone = len(factors) == 1 and factors[0].power == 1
    if not (is_lone or _inside(match[1]) is not None):
        return None
    return make_term(factors, re.findall(_axis_pattern(symbols), match[2]), symbols)


def _argument(text: str, function: str) -> str | None:
    """What the brackets hold if the text is `function(...)`, and otherwise None."""
    return _inside(text.removeprefix(function)) if text.startswith(f"{function}(") else None


def _operand(text: str, symbols: Symbols) -> Term | None:
    factors = _product(text, symbols)
    return make_term(factors, (), symbols) if factors else _operator(text, symbols)


def _with_cofactor(text: str, symbols: Symbols) -> tuple[list[Factor] | None, str]:
    """Split off the last factor: the product of those before it, and its text.

    The product is None if it cannot be read, or if the last factor is a divisor.
    """
    sign, last = _split(text, "*/")[-1]
    if not sign:
        return [], last
    if sign == "/":
        return None, last
    return _product(text[: -len(last) - 1], symbols), last


def _operator(text: str, symbols: Symbols) -> Term | None:
    cofactor: list[Factor] | None = []
    if inner := _argument(text, "div"):
        cofactor, last = _with_cofactor(inner, symbols)
        inner = _argument(last, "grad")
    inner = inner or _argument(text, "lap")
    if inner and cofactor is not None:
        term = _operand(inner, symbols)
        # Too high an order is refused later, and need not be expanded.
        if term is None or term.reach() > MAX_ORDER:
            return term
        return diffusion(term, symbols, cofactor)
    for axis in symbols.axes:
        flux = _argument(text, f"div_{axis}")
        factors = _product(flux, symbols) if flux else None
        if factors:
            return flux_divergence(make_term(factors, (), symbols), axis, symbols)
    return None


def _part(text: str, symbols: Symbols) -> Term | None:
    if term := _single(text, symbols) or _operator(text, symbols):
        return term
    cofactor, last = _with_cofactor(text, symbols)
    if not cofactor:
        return None
    term = _single(last, symbols) or _operator(last, symbols)
    if term is None or term.reach() > MAX_ORDER:
        return term
    return scaled(cofactor, term, symbols)


def _sum(text: str, symbols: Symbols) -> Term | None:
    pieces = _split(_inside(text) or "", "+-")
    if not pieces[0][1]:  # nothing stands before a leading sign
        pieces = pieces[1:]
    parts = []
    for sign, piece in pieces:
        match = re.fullmatch(rf"(?:({_NUMBER})(?:\*|$))?(.*)", piece)
        if not (piece and match):
            return None
        number, name = match.groups()
        term = _part(name or "1", symbols)
        if term is None:
            return None
        weight = float(number or 1) * (-1 if sign == "-" else 1)
        parts += [(weight * w, part) for w, part in term.parts or [(1.0, term)]]
    return Term(parts=tuple(parts)) if len(parts) > 1 else None


def parse_term(name: str, symbols: Symbols) -> Term:
    """Read a name such as `u_xx`, `(u*v)_y`, `v*u_y`, `p_x/r`, `sin(2*u)` or `lap(u)`."""
    text = "".join(name.split()).replace("**", "^")
    term = None
    if len(text) <= _LONGEST_NAME:
        term = _part(text, symbols) or _sum(text, symbols)
    if term is None:
        u, x = symbols.fields[0], symbols.axes[0]
        raise InputError(
            f"cannot read the term {name[:_LONGEST_NAME]!r}. The fields are "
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
