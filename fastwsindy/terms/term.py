"""A term is D^alpha f(u, x): a derivative of a product of factors."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .functions import BUILTINS, Builtin

TIME = "t"


@dataclass(frozen=True)
class Symbols:
    """The names that terms may use. `axes` are the spatial axes in array order."""

    fields: tuple[str, ...]
    axes: tuple[str, ...]
    functions: Mapping[str, Any] = field(default_factory=dict)  # the user's own

    @property
    def builtins(self) -> dict[str, Builtin]:
        return {name: f for name, f in BUILTINS.items() if name not in self.functions}


@dataclass(frozen=True)
class Factor:
    """A power of a field or coordinate, or of `function(frequency * arguments)`."""

    arguments: tuple[str, ...]
    function: str = ""
    frequency: float = 1.0
    power: int = 1

    def __str__(self) -> str:
        text = ",".join(self.arguments)
        if self.frequency != 1:
            text = f"{self.frequency!r}".removesuffix(".0") + f"*{text}"
        if self.function:
            text = f"{self.function}({text})"
        return text if self.power == 1 else f"{text}^{self.power}"


@dataclass(frozen=True)
class Term:
    """`derivative` lists one axis name per differentiation. Build with `make_term`."""

    factors: tuple[Factor, ...] = ()
    derivative: tuple[str, ...] = ()

    def __str__(self) -> str:
        text = "*".join(map(str, self.factors)) or "1"
        if not self.derivative:
            return text
        return f"{text if self.is_bare else f'({text})'}_{''.join(self.derivative)}"

    @property
    def is_bare(self) -> bool:
        """Whether the differentiated quantity is a single name."""
        return [(f.function, f.power) for f in self.factors] == [("", 1)]

    @property
    def degree(self) -> int:
        return sum(factor.power for factor in self.factors)

    def order(self, axis: str) -> int:
        return self.derivative.count(axis)

    def exponents(self, fields: tuple[str, ...]) -> tuple[int, ...] | None:
        """The power of each field, or None if this is not a derivative of a monomial in them."""
        if any(f.function or f.arguments[0] not in fields for f in self.factors):
            return None
        powers = {f.arguments[0]: f.power for f in self.factors}
        return tuple(powers.get(name, 0) for name in fields)


def make_term(factors: Iterable[Factor], derivative: Iterable[str], symbols: Symbols) -> Term:
    """The one spelling of a term: coordinates, fields, then functions, each alphabetically."""
    powers: Counter[Factor] = Counter()
    for factor in factors:
        powers[replace(factor, power=1)] += factor.power

    def rank(factor: Factor) -> tuple[str, bool, str]:
        name = str(factor)
        after_real_part = name[:-2] + "re " if name.endswith("im") else name
        return factor.function, name not in symbols.axes, after_real_part

    merged = tuple(replace(f, power=powers[f]) for f in sorted(powers, key=rank) if powers[f])
    return Term(merged, tuple(sorted(derivative, key=lambda axis: (axis == TIME, axis))))


def monomial(exponents: Iterable[int], derivative: Iterable[str], symbols: Symbols) -> Term:
    pairs = zip(symbols.fields, exponents, strict=True)
    return make_term((Factor((name,), power=p) for name, p in pairs), derivative, symbols)
