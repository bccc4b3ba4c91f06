"""From a term's name to the term. Names are matched against known symbols, never evaluated."""

import re
from collections.abc import Iterable

from ..errors import InputError
from .term import TIME, Factor, Symbols, Term, make_term

MAX_POWER = 12
MAX_ORDER = 8
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"


def _one_of(names: Iterable[str]) -> str:
    return "(?:" + "|".join(map(re.escape, sorted(names, key=len, reverse=True))) + ")"


def _factor(text: str, symbols: Symbols) -> Factor | None:
    name = _one_of(symbols.fields + symbols.axes)
    base, caret, exponent = text.partition("^")
    if caret and not re.fullmatch(r"[0-9]{1,4}", exponent):
        return None
    power = int(exponent or 1)
    if re.fullmatch(name, base):
        return Factor((base,), power=power)
    builtin = _one_of(symbols.builtins)
    if found := re.fullmatch(rf"({builtin})\((?:({_NUMBER})\*)?({name})\)", base):
        return Factor((found[3],), found[1], float(found[2] or 1), power)
    found = re.fullmatch(rf"(\w+)\(({name}(?:,{name})*)\)", base)
    if found and found[1] in symbols.functions:
        return Factor(tuple(found[2].split(",")), found[1], power=power)
    return None


def _product(text: str, symbols: Symbols) -> list[Factor] | None:
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    if text == "1":
        return []
    factors = [_factor(part, symbols) for part in re.split(r"\*(?![^(]*\))", text)]
    return [f for f in factors if f] if all(factors) else None


def _read(text: str, symbols: Symbols) -> Term | None:
    if (factors := _product(text, symbols)) is not None:
        return make_term(factors, (), symbols)
    axis = _one_of((*symbols.axes, TIME))
    found = re.fullmatch(rf"(.+)_({axis}+)", text)
    if not found or (factors := _product(found[1], symbols)) is None:
        return None
    term = make_term(factors, re.findall(axis, found[2]), symbols)
    single = len(factors) == 1 and factors[0].power == 1
    return term if single or found[1].startswith("(") else None


def parse_term(name: str, symbols: Symbols) -> Term:
    """Read a name such as `u_xx`, `(u*v)_y`, `x^2*u` or `sin(2*u)`."""
    text = "".join(name.split()).replace("**", "^")
    term = _read(text, symbols) if len(text) <= 200 else None
    if term is None:
        u, x = symbols.fields[0], symbols.axes[0]
        raise InputError(
            f"cannot read the term {name[:200]!r}. The fields are {', '.join(symbols.fields)}; the "
            f"axes are {', '.join(symbols.axes)}; the functions are "
            f"{', '.join((*symbols.builtins, *symbols.functions))}. A derivative applies to a "
            f"whole product, as in {u}_{x}{x} or ({u}^2)_{x}: write {u}*{u}_{x} as ({u}^2)_{x}"
        )
    if term.derivative and not term.factors:
        raise InputError(f"the term {name!r} is zero everywhere; leave it out")
    if term.degree > MAX_POWER or len(term.derivative) > MAX_ORDER:
        raise InputError(
            f"the term {name!r} is past the limits of degree {MAX_POWER} and derivative order "
            f"{MAX_ORDER}; leave it out"
        )
    return term
