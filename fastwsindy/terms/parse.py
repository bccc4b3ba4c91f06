"""From a term's name to the term. Names are parsed, and never evaluated.

The syntax is Python's, with ^ for a power and a subscript for a derivative: u_xx, or (u^2)_x. Each
word and number is first replaced by a placeholder, so that a field may have any name, `lambda` too.
Python's parser then gives the tree, and `algebra` the term at each of its nodes.
"""

import ast
import math
import re
from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from .algebra import (
    MAX_ORDER,
    MAX_POWER,
    PastLimits,
    Powers,
    applied,
    conduction,
    derivative_of,
    number,
    product_of,
    summed,
    value_of,
    weighted,
)
from .operators import diffusion, flux_divergence
from .pointwise import check_parts
from .term import TIME, Factor, Symbols, Term, make_term

_LONGEST_NAME = 4000  # in characters, as it is typed and as it is printed
_LONGEST_SHOWN = 200  # of those, in a message
_DEEPEST = 20  # brackets within brackets
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"


class _Unreadable(Exception):
    pass


def _one_of(names: Iterable[str]) -> str:
    """A pattern that matches any of the names, and tries the longest first."""
    return "(?:" + "|".join(map(re.escape, sorted(names, key=len, reverse=True))) + ")"


class _Reader:
    """Reads one name."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._name = _one_of((*symbols.fields, *symbols.inputs, *symbols.unknown))
        self._axis = _one_of((*symbols.axes, TIME))
        self._words: dict[str, str] = {}  # by placeholder

    def read(self, text: str) -> Term:
        depths = np.cumsum([(letter == "(") - (letter == ")") for letter in text])
        if len(text) > _LONGEST_NAME or depths.max(initial=0) > _DEEPEST:
            raise _Unreadable
        word = rf"{self._name}(?:_{self._axis}+)*(?!\w)|{_NUMBER}|\w+"
        pattern = rf"(?P<subscript>(?<=\))_{self._axis}+)|(?P<word>{word})|."
        source = re.sub(pattern, self._in_python, text)
        return self._term(ast.parse(source.strip(), mode="eval").body)

    def _in_python(self, token: re.Match[str]) -> str:
        if not token.lastgroup:
            if token[0] not in "+-*/^(),":
                raise _Unreadable
            return token[0].replace("^", "**")
        placeholder = f"w{len(self._words)}"
        self._words[placeholder] = token[0]
        return f"[{placeholder}]" if token.lastgroup == "subscript" else f" {placeholder} "

    def _term(self, node: ast.expr) -> Term:
        match node:
            case ast.Name(id=placeholder):
                term = self._leaf(self._words[placeholder])
            case ast.Subscript(value=operand, slice=ast.Name(id=placeholder)):
                axes = re.findall(self._axis, self._words[placeholder][1:])
                term = derivative_of(self._term(operand), axes, self._symbols)
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                term = self._call(self._words[placeholder], arguments)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                term = self._sum(node)
            case ast.BinOp(op=ast.Mult() | ast.Div() | ast.Pow()) | ast.UnaryOp():
                term = product_of(self._powers(node), self._symbols)
            case _:
                raise _Unreadable
        if not all(math.isfinite(weight) for weight, _ in term.summands):
            raise _Unreadable
        if term.own_degree(self._symbols.axes) > MAX_POWER or term.reach() > MAX_ORDER:
            raise PastLimits
        return term

    def _sum(self, node: ast.expr) -> Term:
        """A chain of + and -. It may be too long to recurse along."""
        signed = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            signed.append((-1 if isinstance(node.op, ast.Sub) else 1, node.right))
            node = node.left
        parts = list(self._term(node).summands)
        for sign, summand in reversed(signed):
            parts += weighted(sign, self._term(summand)).summands
            check_parts(len(parts))
        return summed(parts)

    def _leaf(self, word: str) -> Term:
        if re.fullmatch(f"{self._name}|{self._axis}", word):
            return Term((Factor(word),))
        if match := re.fullmatch(f"({self._name})((?:_{self._axis}+)+)", word):
            return make_term([Factor(match[1])], re.findall(self._axis, match[2]), self._symbols)
        if re.fullmatch(_NUMBER, word):
            return number(float(word))
        if word == "pi":
            return number(math.pi)
        raise _Unreadable

    def _factor_nodes(self, node: ast.expr) -> list[tuple[ast.expr, int]]:
        """What a chain of * and / joins, each with the exponent 1 or -1."""
        match node:
            case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
                sign = -1 if isinstance(operator, ast.Div) else 1
                on_the_right = [(n, sign * p) for n, p in self._factor_nodes(right)]
                return self._factor_nodes(left) + on_the_right
        return [(node, 1)]

    def _powers(self, node: ast.expr) -> Powers:
        """The node as a product, so that its factors are all known before any is multiplied."""
        match node:
            case ast.UnaryOp(sign, operand):
                return [
                    (number(-1 if isinstance(sign, ast.USub) else 1), 1),
                    *self._powers(operand),
                ]
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._product(self._factor_nodes(node))
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._raised(base, self._term(exponent))
        return [(self._term(node), 1)]

    def _product(self, nodes: list[tuple[ast.expr, int]]) -> Powers:
        return [(base, sign * p) for node, sign in nodes for base, p in self._powers(node)]

    def _raised(self, base: ast.expr, exponent: Term) -> Powers:
        value = value_of(exponent)
        if value is None:  # a^b is exp(b log a)
            logarithm = self._function("log", [self._term(base)], builtin_only=True)
            product = product_of([(exponent, 1), (logarithm, 1)], self._symbols)
            return [(self._function("exp", [product], builtin_only=True), 1)]
        if value % 1:
            return [(self._term(base), value)]
        return [(term, power * value) for term, power in self._powers(base)]

    def _call(self, name: str, arguments: list[ast.expr]) -> Term:
        symbols = self._symbols
        if name in symbols.functions or name in symbols.builtins:
            return self._function(name, [self._term(argument) for argument in arguments])
        if len(arguments) != 1:
            raise _Unreadable
        if name == "lap":
            return diffusion(self._term(arguments[0]), symbols)
        if name == "div":
            return self._divergence(arguments[0])
        if name.startswith("div_") and name[4:] in symbols.axes:
            return flux_divergence(self._term(arguments[0]), name[4:], symbols)
        raise _Unreadable

    def _function(self, name: str, arguments: list[Term], builtin_only: bool = False) -> Term:
        builtin, values = self._symbols.builtins.get(name), list(map(value_of, arguments))
        if (builtin and len(arguments) != 1) or (builtin_only and not builtin):
            raise _Unreadable
        if None in values:
            factor = applied(name, arguments, self._symbols)
            if factor.variables:
                return Term((factor,))
        elif builtin:
            with np.errstate(all="raise"):
                return number(float(builtin.evaluate(values[0])))
        raise _Unreadable

    def _divergence(self, flux: ast.expr) -> Term:
        """Of a product that has one gradient among its factors."""
        nodes = self._factor_nodes(flux)
        for node, exponent in nodes:
            match node, exponent:
                case ast.Call(ast.Name(id=word), [operand], []), 1 if self._words[word] == "grad":
                    others = [pair for pair in nodes if pair[0] is not node]
                    conductivity = product_of(self._product(others), self._symbols)
                    return conduction(conductivity, self._term(operand), self._symbols)
        raise _Unreadable


def parse_term(name: str, symbols: Symbols) -> Term:
    """Read a name such as `u_xx`, `(u*v)_y`, `p_x/r`, `exp(-5/u)` or `lap(u^2.5)`."""
    shown = repr(name[:_LONGEST_SHOWN])
    try:
        term = _Reader(symbols).read("".join(name.split()).replace("**", "^"))
    except PastLimits:
        raise InputError(
            f"the term {shown} is past the limits of degree {MAX_POWER} and derivative order "
            f"{MAX_ORDER}; leave it out"
        ) from None
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        raise InputError(f"a number in the term {shown} has no real, finite value") from None
    except (_Unreadable, SyntaxError, RecursionError):
        u, x = symbols.fields[0], symbols.axes[0]
        raise InputError(
            f"cannot read the term {shown}. The fields are "
            f"{', '.join((*symbols.fields, *symbols.inputs))}; the axes are "
            f"{', '.join(symbols.axes)}; the functions are "
            f"{', '.join((*symbols.builtins, 'lap', *symbols.functions))}. Write terms such as "
            f"{u}_{x}{x}, ({u}^2)_{x}, {u}_{x}^2 or {u}/(1 + {u}). "
            "Name a function of position that is to be found with unknown (--unknown)"
        ) from None
    if not any(weight for weight, _ in term.summands):
        raise InputError(f"the term {shown} is zero everywhere; leave it out")
    if len("".join(str(term).split())) > _LONGEST_NAME:
        raise InputError(
            f"the term {shown} takes over {_LONGEST_NAME} characters once it is multiplied out; "
            "give its parts as terms of their own"
        )
    return term
