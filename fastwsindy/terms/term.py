"""The terms of an equation, as trees, and their canonical spelling.

    term   = D^alpha(product of factors),  or a weighted sum of those that shares one coefficient
    factor = (name | a field's derivative | function(terms) | (term)) ^ power

Terms are immutable, and compare equal if they are spelt alike.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .functions import BUILTINS, Builtin

TIME = "t"
_WHOLE_WITHIN = 1e-12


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
    """A real power of a name, of a field's `derivative`, or of the function `name(*operands)`.

    With one operand and no name it is a *bracket*, as in 1/(0.3 + u). An operand is a sum of
    products that have no outer derivative, so that a factor has a value at each point. A negative
    power divides.
    """

    name: str
    operands: tuple["Term", ...] = ()
    power: float = 1
    derivative: tuple[str, ...] = ()

    def __str__(self) -> str:
        """The factor without the sign of its power, which `Term` writes as a division."""
        text = self.name
        if self.operands:
            text += f"({','.join(operand_text(operand) for operand in self.operands)})"
        if self.derivative:
            text += "_" + "".join(self.derivative)
        return text if abs(self.power) == 1 else f"{text}^{number_text(abs(self.power))}"

    @property
    def base(self) -> "Factor":
        return Factor(self.name, self.operands, 1, self.derivative)

    @property
    def is_monomial(self) -> bool:
        """Whether it is a positive whole power of a name, or of a field's derivative."""
        return not self.operands and self.power > 0 and self.power % 1 == 0

    @property
    def variables(self) -> tuple["Factor", ...]:
        """The leaves of its tree, each once: the names, and the derivatives of fields."""
        if not self.operands:
            return (self.base,)
        return tuple(dict.fromkeys(v for operand in self.operands for v in operand.variables))

    @property
    def names(self) -> set[str]:
        return {variable.name for variable in self.variables} if self.operands else {self.name}

    @property
    def functions(self) -> set[str]:
        """The names of all that it calls."""
        inner = (f for operand in self.operands for p in operand.products for f in p.factors)
        called = {self.name} if self.operands and self.name else set()
        return called.union(*(factor.functions for factor in inner))

    def to_the(self, power: float) -> "Factor":
        return replace(self, power=snapped(self.power * power))


Product = tuple[Factor, ...]


def snapped(power: float) -> float:
    """The power, as an integer if it is one but for round-off, as 3 * (1 / 3) may be."""
    whole = round(power)
    return whole if abs(power - whole) < _WHOLE_WITHIN else power


def call(function: str, name: str, frequency: float = 1.0) -> Factor:
    """function(frequency * name)."""
    return Factor(function, (Term(parts=((frequency, Term((Factor(name),))),)),))


def operand_text(operand: "Term", product: Callable[["Term"], str] = str, times: str = "*") -> str:
    """A sum without its brackets, given what writes one `product`. 5 times 1/u is written 5/u."""
    text = signed_sum(((weight, product(part)) for weight, part in operand.summands), times)
    return text.replace(f"{times}1/", "/")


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
        return [(f.operands, f.power, f.derivative) for f in self.factors] == [((), 1, ())]

    @property
    def is_plain(self) -> bool:
        """Whether it is one product, with no derivative inside it."""
        return not (self.parts or any(variable.derivative for variable in self.variables))

    @property
    def products(self) -> tuple["Term", ...]:
        """The parts of a sum, without their weights; or the term itself if it is no sum."""
        return tuple(term for _, term in self.parts) or (self,)

    @property
    def summands(self) -> tuple[tuple[float, "Term"], ...]:
        """The same, with their weights."""
        return self.parts or ((1.0, self),)

    @property
    def variables(self) -> list[Factor]:
        """Those of each of its factors in turn."""
        return [v for term in self.products for factor in term.factors for v in factor.variables]

    @property
    def degree(self) -> float:
        """A function or a bracket counts as 1, whatever it holds."""
        return max(sum(abs(f.power) for f in term.factors) for term in self.products)

    def own_degree(self, axes: tuple[str, ...]) -> float:
        """The degree, not counting the coordinates that a geometry brings into an operator."""
        return max(
            sum(abs(f.power) for f in term.factors if not (self.label and f.names <= {*axes}))
            for term in self.products
        )

    @property
    def names(self) -> set[str]:
        """The fields, coordinates and other symbols in it."""
        return {name for term in self.products for f in term.factors for name in f.names}

    def order(self, axis: str) -> int:
        """The order of the outer derivative along an axis."""
        return self.derivative.count(axis)

    def reach(self, axis: str | None = None) -> int:
        """The highest derivative of a field that it holds, along an axis or along all."""

        def count(derivative: tuple[str, ...]) -> int:
            return derivative.count(axis) if axis else len(derivative)

        def inside(factor: Factor) -> int:
            if factor.operands:
                return max(operand.reach(axis) for operand in factor.operands)
            return count(factor.derivative)

        return max(
            count(term.derivative) + max(map(inside, term.factors), default=0)
            for term in self.products
        )

    def exponents(self, fields: tuple[str, ...]) -> tuple[int, ...] | None:
        """The power of each field, or None if this is not a derivative of a monomial in them."""
        is_monomial = (
            f.is_monomial and not f.derivative and f.name in fields for f in self.factors
        )
        if self.parts or not all(is_monomial):
            return None
        powers = {f.name: int(f.power) for f in self.factors}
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


def make_product(factors: Iterable[Factor], symbols: Symbols) -> Product:
    """The factors in canonical order, with equal ones merged.

    Unknowns come first, then coordinates and inputs, fields, functions, brackets and derivatives,
    each group alphabetically.
    """
    powers: dict[Factor, float] = {}
    for factor in factors:
        base = factor.base
        powers[base] = snapped(powers.get(base, 0) + factor.power)

    def rank(factor: Factor) -> tuple[bool, str, int, str]:
        name = str(factor)
        after_real_part = name[:-2] + "re " if name.endswith("im") else name
        # -1 for an unknown, 0 for a coordinate or an input, 1 for a field
        kind = int(name in symbols.fields) - int(name in symbols.unknown)
        function = (factor.name or "~") if factor.operands else ""
        return bool(factor.derivative), function, kind, after_real_part

    return tuple(replace(f, power=powers[f]) for f in sorted(powers, key=rank) if powers[f])


def make_term(factors: Iterable[Factor], derivative: Iterable[str], symbols: Symbols) -> Term:
    """The derivative of a product, in its canonical spelling."""
    merged = make_product(factors, symbols)
    if len(merged) == 1 and merged[0].power == 1:  # a lone factor's derivative is the term's
        derivative = (*derivative, *merged[0].derivative)
        merged = (replace(merged[0], derivative=()),)
    return Term(merged, in_order(derivative))


def monomial(exponents: Iterable[int], derivative: Iterable[str], symbols: Symbols) -> Term:
    pairs = zip(symbols.fields, exponents, strict=True)
    return make_term((Factor(name, power=p) for name, p in pairs if p), derivative, symbols)
