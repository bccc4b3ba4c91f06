"""An equation as plain text, HTML, LaTeX, SymPy and py-pde."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

from ..errors import InputError
from .functions import BUILTINS
from .term import TIME, Factor, Symbols, Term, operand_text, signed_sum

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
        is_negative = number[0] == "-"
        if text:
            text += " - " if is_negative else " + "
        elif is_negative:
            text += "-"
        text += number.lstrip("-")
        if name != "1":
            text += times + name
    return text or "0"


def _rounded(value: float) -> str:
    """Four significant digits, and three decimals for values near one."""
    return f"{value:.3f}" if 0.1 <= abs(value) < 10 else f"{value:#.4g}".removesuffix(".")


def to_text(lhs: str, coefficients: Mapping[str, float]) -> str:
    return f"{lhs} = " + _sum(((_rounded(w), name) for name, w in coefficients.items()), " ")


def _spelt(term: Term, product: Callable[[Term], str], times: str) -> str:
    """Write a term or a sum of terms, given the function that writes one `product`."""
    if not term.parts:
        return product(term)
    return f"({signed_sum(((weight, product(part)) for weight, part in term.parts), times)})"


def _html_factor(factor: Factor) -> str:
    text = escape(factor.name)
    if factor.operands:
        operands = (operand_text(o, _html_product, "&thinsp;") for o in factor.operands)
        text += f"({','.join(operands)})"
    if factor.derivative:
        text += f"<sub>{escape(''.join(factor.derivative))}</sub>"
    if abs(factor.power) != 1:
        text += f"<sup>{abs(factor.power):g}</sup>"
    return text


def _html_product(term: Term) -> str:
    text = "&thinsp;".join(_html_factor(f) for f in term.factors if f.power > 0) or "1"
    text += "".join(f"/{_html_factor(f)}" for f in term.factors if f.power < 0)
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


def _latex_operand(operand: Term) -> str:
    rounded = Term(parts=tuple((float(f"{w:g}"), part) for w, part in operand.parts))
    return operand_text(rounded, _latex_product, r"\,")


def _latex_factor(factor: Factor) -> str:
    text = latex_name(factor.name) if factor.name else ""
    if factor.operands:
        builtin, operands = (
            BUILTINS.get(factor.name),
            ", ".join(map(_latex_operand, factor.operands)),
        )
        text = builtin.latex % operands if builtin else f"{text}({operands})"
    if factor.derivative:
        text += f"_{{{' '.join(map(latex_name, factor.derivative))}}}"
    return text if abs(factor.power) == 1 else f"{text}^{{{abs(factor.power):g}}}"


def _latex_product(term: Term) -> str:
    text = r"\,".join(_latex_factor(f) for f in term.factors if f.power > 0) or "1"
    if denominator := r"\,".join(_latex_factor(f) for f in term.factors if f.power < 0):
        text = rf"\frac{{{text}}}{{{denominator}}}"
    if not term.derivative:
        return text
    subscript = " ".join(map(latex_name, term.derivative))
    operand = text if term.is_bare else f"({text})"
    return f"{operand}_{{{subscript}}}"


def latex_term(term: Term) -> str:
    if match := re.fullmatch(r"((?:lap\()+)(\w+)\)+", term.label):
        count = match[1].count("(")
        exponent = f"^{{{count}}}" if count > 1 else ""
        return rf"\Delta{exponent} {latex_name(match[2])}"
    return _spelt(term, _latex_product, r"\,")


def latex_sum(parts: Iterable[tuple[float, str]]) -> str:
    """The sum in LaTeX, from pairs of a coefficient and a term's LaTeX."""

    def number(value: float) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", _rounded(value))

    return _sum(((number(weight), text) for weight, text in parts), r"\,")


def to_latex(lhs: Term, equation: Equation) -> str:
    return f"{latex_term(lhs)} = " + latex_sum((w, latex_term(t)) for t, w in equation.items())


def to_sympy(
    lhs: Term, equation: Equation, symbols: Symbols, gradient: tuple[str, str] | None = None
) -> Any:
    """The equation as a `sympy.Eq`.

    `gradient` is a pair (name, axis). It adds that derivative of an unknown function of that name
    to the right-hand side.
    """
    try:
        import sympy
    except ImportError:
        raise ImportError("converting to SymPy needs it: pip install sympy") from None
    names = {axis: sympy.Symbol(axis) for axis in (*symbols.axes, TIME)}
    names |= {name: sympy.Function(name)(*names.values()) for name in symbols.fields}
    names |= {name: sympy.Function(name)(names[TIME]) for name in symbols.inputs}
    position = [names[axis] for axis in symbols.axes]
    names |= {name: sympy.Function(name)(*position) for name in symbols.unknown}

    def exact(value: float) -> Any:
        return sympy.nsimplify(value, rational=bool(symbols.scales) or None)

    def convert(term: Term) -> Any:
        if term.parts:
            return sympy.Add(*(exact(w) * convert(part) for w, part in term.parts))
        expression = sympy.Integer(1)
        for factor in term.factors:
            operands = [convert(operand) for operand in factor.operands]
            if not operands:
                base = names[factor.name]
            elif not factor.name:
                base = operands[0]
            elif factor.name in symbols.builtins:
                base = getattr(sympy, symbols.builtins[factor.name].sympy)(*operands)
            else:
                base = sympy.Function(factor.name)(*operands)
            if factor.derivative:
                base = sympy.Derivative(base, *map(names.get, factor.derivative))
            expression *= base ** exact(factor.power)
        variables = [names[axis] for axis in term.derivative]
        return sympy.Derivative(expression, *variables) if variables else expression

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

    def factor_text(factor: Factor) -> str:
        if factor.operands:
            operands = (operand_text(operand, product) for operand in factor.operands)
            text = f"{factor.name}({','.join(operands)})"
        else:
            text = differentiated(axes.get(factor.name, factor.name), factor.derivative)
        return f"{text}**{abs(factor.power)}" if abs(factor.power) != 1 else text

    def product(term: Term) -> str:
        text = "*".join(factor_text(f) for f in term.factors if f.power > 0) or "1"
        text += "".join(f"/{factor_text(f)}" for f in term.factors if f.power < 0)
        return differentiated(text, term.derivative)

    sides = {}
    for lhs, equation in equations.items():
        if not (lhs.is_bare and lhs.derivative in ((TIME,), (TIME, TIME))):
            raise InputError(f"py-pde cannot solve for {lhs}; use to_sympy() instead")
        name = str(lhs.factors[0])
        if name in second_order:
            sides[name] = f"{name}_t"
            name = f"{name}_t"
        sides[name] = _sum(
            ((repr(w), _spelt(term, product, "*")) for term, w in equation.items()), "*"
        )
    return sides
