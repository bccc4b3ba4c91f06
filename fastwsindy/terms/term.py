"""The terms of an equation, and their canonical spelling.

A term is a derivative D^alpha of a product of factors, or a weighted sum of such products that
shares one coefficient. Terms are immutable, and compare equal if they are spelt alike.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .functions import BUILTINS, Builtin

TIME = "t"


class Scale(NamedTuple):
    """A number times a product, such as the scale factor h of an axis; see `geometry`."""

    size: float = 1.0
    factors: tuple["Factor", ...] = ()


@dataclass(frozen=True)
class Symbols:
    """The names that terms may use, besides `t`. `axes` are the spatial axes in array order."""

    fields: tuple[str, ...]
    axes: tuple[str, ...]
    functions: Mapping[str, Any] = field(default_factory=dict)  # the user's own
    inputs: tuple[str, ...] = ()  # one number a snapshot
    scales: Mapping[str, Scale] = field(default_factory=dict)  # by axis; see `geometry`
    unknown: tuple[str, ...] = ()  # functions of position that are to be found

    @property
    def builtins(self) -> dict[str, Builtin]:
        return {name: f for name, f in BUILTINS.items() if name not in self.functions}


@dataclass(frozen=True)
class Factor:
    """A power of a name, of a field's `derivative`, or of `function(frequency * arguments)`.

    A negative power divides.
    """

    arguments: tuple[str, ...]
    function: str = ""
    frequency: float = 1.0
    power: int = 1
    derivative: tuple[str, ...] = ()

    def __str__(self) -> str:
        """The factor without the sign of its power, which `Term` writes as a division."""
        text = ",".join(self.arguments)
        if self.frequency != 1:
            text = f"{number_text(self.frequency)}*{text}"
        if self.function:
            text = f"{self.function}({text})"
        if self.derivative:
            text += "_" + "".join(self.derivative)
        return text if abs(self.power) == 1 else f"{text}^{abs(self.power)}"

    @property
    def base(self) -> "Factor":
        return Factor(self.arguments, self.function, self.frequency, 1, self.derivative)

    def to_the(self, power: int) -> "Factor":
        return replace(self, power=self.power * power)


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


@dataclass(frozen=True)
class Term:
    """`derivative` lists one axis name per differentiation. Build with `make_term`.

    A sum has only `parts`, as (weight, term), and a `label` if it is not to be spelt out. A vector
    is such a sum, whose parts each lie in one `component`; see `tied`.
    """

    factors: tuple[Factor, ...] = ()
    derivative: tuple[str, ...] = ()
    parts: tuple[tuple[float, "Term"], ...] = ()
    label: str = ""
    component: int = 0

    def __str__(self) -> str:
        if self.parts:
            if self.label:
                return self.label
            spelt_parts = ((weight, str(part)) for weight, part in self.parts)
            return f"({signed_sum(spelt_parts, '*')})"
        text = "*".join(str(f) for f in self.factors if f.power > 0) or "1"
        text += "".join(f"/{f}" for f in self.factors if f.power < 0)
        if not self.derivative:
            return text
        operand = text if self.is_bare else f"({text})"
        return f"{operand}_{''.join(self.derivative)}"

    @property
    def is_bare(self) -> bool:
        """Whether the differentiated quantity is a single name."""
        return [(f.function, f.power, f.derivative) for f in self.factors] == [("", 1, ())]

    @property
    def is_plain(self) -> bool:
        """Whether it is one product, with no derivative inside it."""
        return not (self.parts or any(factor.derivative for factor in self.factors))

    @property
    def products(self) -> tuple["Term", ...]:
        """The parts of a sum, without their weights; or the term itself if it is no sum."""
        return tuple(term for _, term in self.parts) or (self,)

    @property
    def degree(self) -> int:
        return max(sum(abs(f.power) for f in term.factors) for term in self.products)

    def own_degree(self, axes: tuple[str, ...]) -> int:
        """The degree, not counting the coordinates that a geometry brings into an operator."""
        return max(
            sum(abs(f.power) for f in term.factors if not (self.label and f.arguments[0] in axes))
            for term in self.products
        )

    @property
    def names(self) -> set[str]:
        """The fields, coordinates and other symbols in it."""
        return {name for term in self.products for f in term.factors for name in f.arguments}

    def order(self, axis: str) -> int:
        """The order of the outer derivative along an axis."""
        return self.derivative.count(axis)

    def reach(self, axis: str | None = None) -> int:
        """The highest derivative of a field that it holds, along an axis or along all."""

        def count(derivative: tuple[str, ...]) -> int:
            return derivative.count(axis) if axis else len(derivative)

        return max(
            count(term.derivative) + max((count(f.derivative) for f in term.factors), default=0)
            for term in self.products
        )

    def exponents(self, fields: tuple[str, ...]) -> tuple[int, ...] | None:
        """The power of each field, or None if this is not a derivative of a monomial in them."""
        if not self.is_plain:
            return None
        if any(f.function or f.power < 0 or f.arguments[0] not in fields for f in self.factors):
            return None
        powers = {f.arguments[0]: f.power for f in self.factors}
        return tuple(powers.get(name, 0) for name in fields)


def signed_sum(parts: Iterable[tuple[float, str]], times: str) -> str:
    """Write pairs (weight, text) as a sum such as "u_xx - 2*u_yy", with `times` for the "*"."""
    text = ""
    for weight, name in parts:
        if text:
            text += " - " if weight < 0 else " + "
        elif weight < 0:
            text += "-"
        size = number_text(abs(weight))
        if size == "1":
            text += name
        elif name == "1":
            text += size
        else:
            text += size + times + name
    return text


def in_order(derivative: Iterable[str]) -> tuple[str, ...]:
    """The axes of a derivative in canonical order: alphabetical, with time last."""
    return tuple(sorted(derivative, key=lambda axis: (axis == TIME, axis)))


def make_term(factors: Iterable[Factor], derivative: Iterable[str], symbols: Symbols) -> Term:
    """The derivative of a product, in its canonical spelling.

    Equal factors are merged. Unknowns come first, then coordinates and inputs, fields, functions
    and derivatives, each group alphabetically.
    """
    powers: Counter[Factor] = Counter()
    for factor in factors:
        powers[factor.base] += factor.power

    def rank(factor: Factor) -> tuple[bool, str, int, str]:
        name = str(factor)
        after_real_part = name[:-2] + "re " if name.endswith("im") else name
        # -1 for an unknown, 0 for a coordinate or an input, 1 for a field
        kind = int(name in symbols.fields) - int(name in symbols.unknown)
        return bool(factor.derivative), factor.function, kind, after_real_part

    merged = tuple(replace(f, power=powers[f]) for f in sorted(powers, key=rank) if powers[f])
    if len(merged) == 1 and merged[0].power == 1:  # a lone factor's derivative is the term's
        derivative = (*derivative, *merged[0].derivative)
        merged = (replace(merged[0], derivative=()),)
    return Term(merged, in_order(derivative))


def monomial(exponents: Iterable[int], derivative: Iterable[str], symbols: Symbols) -> Term:
    pairs = zip(symbols.fields, exponents, strict=True)
    return make_term((Factor((name,), power=p) for name, p in pairs if p), derivative, symbols)
