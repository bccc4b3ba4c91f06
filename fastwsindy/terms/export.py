"""An equation as plain text, HTML, LaTeX, SymPy and py-pde."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from html import escape
from typing import Any

from ..errors import InputError
from .functions import BUILTINS
from .term import TIME, Factor, Symbols, Term, signed_sum

Equation = Mapping[Term, float]
# The Greek letters that LaTeX has a command for. Unicode spells lambda without its b.
_GREEK = {
    ord(unicodedata.lookup(f"GREEK {case} LETTER {name.replace('ambda', 'amda')}")): f"{{\\{name}}}"
    for case, names in {
        "SMALL": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
        "sigma tau upsilon phi chi psi omega",
        "CAPITAL": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    }.items()
    for name in names.split()
}


def _sum(parts: Iterable[tuple[str, str]], times: str) -> str:
    """Join (coefficient, term) pairs with their signs."""
    text = ""
    for number, name in parts:
        sign = (" - " if number[0] == "-" else " + ") if text else "-" if number[0] == "-" else ""
        text += sign + number.lstrip("-") + ("" if name == "1" else times + name)
    return text or "0"


def _rounded(value: float) -> str:
    """Four significant digits, and three decimals for values near one."""
    return f"{value:.3f}" if 0.1 <= abs(value) < 10 else f"{value:#.4g}".removesuffix(".")


def to_text(lhs: str, coefficients: Mapping[str, float]) -> str:
    return f"{lhs} = " + _sum(((_rounded(w), name) for name, w in coefficients.items()), " ")


def _spelt(term: Term, product: Callable[[Term], str], times: str) -> str:
    """A term, given how to write one product."""
    if not term.parts:
        return product(term)
    return f"({signed_sum(((weight, product(part)) for weight, part in term.parts), times)})"


def _html_product(term: Term) -> str:
    def factor(own: Factor) -> str:
        text = escape(str(replace(own, power=1, derivative=()))).replace("*", "&thinsp;")
        text += f"<sub>{escape(''.join(own.derivative))}</sub>" * bool(own.derivative)
        return text + f"<sup>{abs(own.power)}</sup>" * (abs(own.power) > 1)

    text = "&thinsp;".join(factor(f) for f in term.factors if f.power > 0) or "1"
    text += "".join(f"/{factor(f)}" for f in term.factors if f.power < 0)
    if term.derivative:
        subscript = f"<sub>{escape(''.join(term.derivative))}</sub>"
        text = (text if term.is_bare else f"({text})") + subscript
    return text


def to_html(lhs: Term, equation: Equation) -> str:
    def show(term: Term) -> str:
        text = escape(term.label) or _spelt(term, _html_product, "&thinsp;")
        return text if text == "1" else f"<i>{text}</i>"

    right = _sum(((_rounded(w), show(term)) for term, w in equation.items()), "&nbsp;")
    return f"{show(lhs)} = {right.replace('-', '&minus;')}"


def latex_name(name: str) -> str:
    spelt = name.replace("_", r"\_").translate(_GREEK)
    return spelt if len(name) == 1 else r"\mathrm{" + spelt + "}"


def _latex_factor(factor: Factor) -> str:
    text = ", ".join(map(latex_name, factor.arguments))
    if factor.frequency != 1:
        text = rf"{factor.frequency:g}\,{text}"
    if factor.function:
        known = BUILTINS.get(factor.function)
        text = (known.latex if known else latex_name(factor.function)) + f"({text})"
    if factor.derivative:
        text += f"_{{{' '.join(map(latex_name, factor.derivative))}}}"
    return text if abs(factor.power) == 1 else f"{text}^{{{abs(factor.power)}}}"


def _latex_product(term: Term) -> str:
    text = r"\,".join(_latex_factor(f) for f in term.factors if f.power > 0) or "1"
    if below := r"\,".join(_latex_factor(f) for f in term.factors if f.power < 0):
        text = rf"\frac{{{text}}}{{{below}}}"
    if not term.derivative:
        return text
    subscript = " ".join(map(latex_name, term.derivative))
    return f"{text if term.is_bare else f'({text})'}_{{{subscript}}}"


def latex_term(term: Term) -> str:
    if found := re.fullmatch(r"((?:lap\()+)(\w+)\)+", term.label):
        count = found[1].count("(")
        return rf"\Delta{f'^{{{count}}}' * (count > 1)} {latex_name(found[2])}"
    return _spelt(term, _latex_product, r"\,")


def latex_sum(parts: Iterable[tuple[float, str]]) -> str:
    """Of pairs of a coefficient and a term's LaTeX."""

    def number(value: float) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", _rounded(value))

    return _sum(((number(weight), text) for weight, text in parts), r"\,")


def to_latex(lhs: Term, equation: Equation) -> str:
    return f"{latex_term(lhs)} = " + latex_sum((w, latex_term(t)) for t, w in equation.items())


def to_sympy(
    lhs: Term, equation: Equation, symbols: Symbols, gradient: tuple[str, str] | None = None
) -> Any:
    """`gradient` is the name of an unknown function, and the axis of its derivative to add."""
    try:
        import sympy
    except ImportError:
        raise ImportError("converting to SymPy needs it: pip install sympy") from None
    names = {axis: sympy.Symbol(axis) for axis in (*symbols.axes, TIME)}
    names |= {name: sympy.Function(name)(*names.values()) for name in symbols.fields}
    names |= {name: sympy.Function(name)(names[TIME]) for name in symbols.inputs}
    place = [names[axis] for axis in symbols.axes]
    names |= {name: sympy.Function(name)(*place) for name in symbols.unknown}

    def exact(value: float) -> Any:
        return sympy.nsimplify(value, rational=bool(symbols.scales) or None)

    def convert(term: Term) -> Any:
        if term.parts:
            return sympy.Add(*(exact(w) * convert(part) for w, part in term.parts))
        value = sympy.Integer(1)
        for factor in term.factors:
            arguments = [exact(factor.frequency) * names[a] for a in factor.arguments]
            if factor.function in symbols.builtins:
                arguments = [getattr(sympy, factor.function)(*arguments)]
            elif factor.function:
                arguments = [sympy.Function(factor.function)(*arguments)]
            elif factor.derivative:
                arguments = [sympy.Derivative(arguments[0], *map(names.get, factor.derivative))]
            value *= arguments[0] ** factor.power
        variables = [names[axis] for axis in term.derivative]
        return sympy.Derivative(value, *variables) if variables else value

    right = sympy.Add(*(w * convert(term) for term, w in equation.items()))
    if gradient:
        unknown = sympy.Function(gradient[0])(*(names[axis] for axis in (*symbols.axes, TIME)))
        right += sympy.Derivative(unknown, names[gradient[1]])
    return sympy.Eq(convert(lhs), right, evaluate=False)


def to_pypde(equations: Mapping[Term, Equation], symbols: Symbols) -> dict[str, str]:
    """Right-hand sides by field. A second-order equation gains the field `<name>_t`."""
    axes = dict(zip(symbols.axes, "xyz", strict=False))  # py-pde names axes by position
    second_order = {str(lhs.factors[0]) for lhs in equations if lhs.order(TIME) == 2}

    def differentiated(text: str, derivative: tuple[str, ...]) -> str:
        if TIME in derivative:
            if derivative.count(TIME) > 1 or text not in second_order:
                raise InputError(
                    f"py-pde cannot express this time derivative of {text}; use to_sympy() instead"
                )
            text += "_t"
        for axis, order in Counter(axes[a] for a in derivative if a != TIME).items():
            for operator in [f"d2_d{axis}2"] * (order // 2) + [f"d_d{axis}"] * (order % 2):
                text = f"{operator}({text})"
        return text

    def factor(own: Factor) -> str:
        base = Factor(tuple(axes.get(a, a) for a in own.arguments), own.function, own.frequency)
        return differentiated(str(base), own.derivative) + f"**{abs(own.power)}" * (
            abs(own.power) > 1
        )

    def product(term: Term) -> str:
        text = "*".join(factor(f) for f in term.factors if f.power > 0) or "1"
        text += "".join(f"/{factor(f)}" for f in term.factors if f.power < 0)
        return differentiated(text, term.derivative)

    sides = {}
    for lhs, equation in equations.items():
        if not (lhs.is_bare and lhs.derivative in ((TIME,), (TIME, TIME))):
            raise InputError(f"py-pde cannot solve for {lhs}; use to_sympy() instead")
        name = str(lhs.factors[0])
        if name in second_order:
            sides[name] = name = f"{name}_t"
        sides[name] = _sum(
            ((repr(w), _spelt(term, product, "*")) for term, w in equation.items()), "*"
        )
    return sides
