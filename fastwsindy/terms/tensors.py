"""Scalars and vectors that are made of terms, and the operators of vector calculus on them.

A vector has a component along each axis of a *frame*: the spatial axes in the order x, y, z. Every
operator acts outside any product, so that its derivatives all move onto the test function.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from .export import latex_name, latex_term
from .term import Factor, Symbols, Term, make_term

Component = dict[Term, float]


def frame_of(axes: Sequence[str]) -> tuple[str, ...]:
    """Axes with other names than x, y and z stay in array order."""
    return tuple(sorted(axes) if set(axes) <= set("xyz") else axes)


def total(parts: Iterable[tuple[float, Component]]) -> Component:
    found: Component = defaultdict(float)
    for weight, component in parts:
        for term, own in component.items():
            found[term] += weight * own
    return {term: weight for term, weight in found.items() if weight}


@dataclass(frozen=True)
class Quantity:
    """Attributes:
    is_directed: it singles out an axis, and so breaks the symmetry.
    couples: it ties the components of a vector to the axes, as a divergence does and a Laplacian
        does not. Only such a term can show that some fields are a vector.
    given: the term that it was made from, if it is just that.
    """

    text: str
    latex: str
    components: tuple[Component, ...]
    is_directed: bool = False
    couples: bool = False
    given: Term | None = None

    @cached_property
    def term(self) -> Term:
        """As one term of a library."""
        if self.given:
            return self.given
        parts = tuple(
            (weight, replace(term, component=c) if c else term)
            for c, own in enumerate(self.components)
            for term, weight in own.items()
        )
        if len(self.components) == 1 and [(w, str(t)) for w, t in parts] == [(1, self.text)]:
            return parts[0][1]
        return Term(parts=parts, label=self.text)

    @property
    def names(self) -> set[str]:
        return {n for own in self.components for t in own for f in t.factors for n in f.arguments}


class Calculus:
    """The operators, for these symbols. In 2D the curl of a vector is a scalar, and back."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.frame = symbols, frame_of(symbols.axes)

    def scalar(self, term: Term) -> Quantity:
        parts = total((weight, {part: 1.0}) for weight, part in term.parts or [(1.0, term)])
        return Quantity(str(term), latex_term(term), (parts,), given=term)

    def monomial(self, *names: str, over: Sequence[str] = ()) -> Quantity:
        factors = [Factor((n,)) for n in names] + [Factor((n,), power=-1) for n in over]
        return self.scalar(make_term(factors, (), self.symbols))

    def vector(self, name: str, fields: Sequence[str]) -> Quantity:
        components = tuple(self.monomial(field).components[0] for field in fields)
        return Quantity(name, rf"\mathbf{{{latex_name(name)}}}", components)

    def unit(self, axis: str) -> Quantity:
        components = tuple({Term(): 1.0} if own == axis else {} for own in self.frame)
        return Quantity(f"e_{axis}", rf"\mathbf{{e}}_{{{latex_name(axis)}}}", components, True)

    def _times(self, a: Component, b: Component) -> Component:
        """A first derivative of a lone field goes into the product; see `calculus`."""

        def factors(term: Term) -> tuple[Factor, ...]:
            if not term.derivative:
                return term.factors
            return (replace(term.factors[0], derivative=term.derivative),)

        return total(
            (v * w, {make_term((*factors(s), *factors(t)), (), self.symbols): 1.0})
            for (s, v), (t, w) in product(a.items(), b.items())
        )

    def slope(self, component: Component, *axes: str) -> Component:
        return {
            make_term(term.factors, (*term.derivative, *axes), self.symbols): weight
            for term, weight in component.items()
            if term.factors
        }

    @staticmethod
    def _made(
        text: str, latex: str, components: Iterable[Component], *of: Quantity, couples: bool = False
    ) -> Quantity:
        """`text` and `latex` have a {} for each quantity that it is made `of`."""
        return Quantity(
            text.format(*(own.text for own in of)),
            latex.format(*(own.latex for own in of)),
            tuple(components),
            any(own.is_directed for own in of),
            couples or any(own.couples for own in of),
        )

    def times(self, scalar: Quantity, other: Quantity) -> Quantity:
        if scalar.text == "1":
            return other
        parts = (self._times(scalar.components[0], own) for own in other.components)
        if scalar.text.startswith("1/"):
            found = self._made("{}", "{}", parts, other)
            return replace(
                found, text=other.text + scalar.text[1:], latex=scalar.latex + other.latex
            )
        return self._made("{} {}", r"{}\,{}", parts, scalar, other)

    def dot(self, a: Quantity, b: Quantity) -> Quantity:
        pairs = zip(a.components, b.components, strict=True)
        found = total((1.0, self._times(*pair)) for pair in pairs)
        return self._made("dot({}, {})", r"({}\cdot {})", [found], a, b)

    def _planes(self) -> list[tuple[int, int]]:
        """[component of a curl or a cross product]: its two axes, in turning order."""
        return [(1, 2), (2, 0), (0, 1)] if len(self.frame) == 3 else [(0, 1)]

    def cross(self, a: Quantity, b: Quantity) -> Quantity:
        x, y = a.components, b.components
        parts = (
            total([(1, self._times(x[i], y[j])), (-1, self._times(x[j], y[i]))])
            for i, j in self._planes()
        )
        return self._made("cross({}, {})", r"({}\times {})", parts, a, b)

    def turned(self, a: Quantity) -> Quantity:
        """In 2D: by a right angle, as the cross product with the plane's normal n."""
        parts = total([(-1, a.components[1])]), a.components[0]
        found = self._made("cross(n, {})", r"(\mathbf{{n}}\times {})", parts, a)
        return replace(found, is_directed=True)

    def along(self, a: Quantity, *axes: str) -> Quantity:
        """A derivative of a lone field."""
        parts, subscript = (self.slope(c, *axes) for c in a.components), "".join(axes)
        return Quantity(f"{a.text}_{subscript}", f"{a.latex}_{{{subscript}}}", tuple(parts), True)

    def grad(self, a: Quantity) -> Quantity:
        parts = (self.slope(a.components[0], axis) for axis in self.frame)
        return self._made("grad({})", r"\nabla({})", parts, a, couples=True)

    def div(self, a: Quantity) -> Quantity:
        pairs = zip(a.components, self.frame, strict=True)
        found = total((1.0, self.slope(*pair)) for pair in pairs)
        return self._made("div({})", r"\nabla\cdot({})", [found], a, couples=True)

    def curl(self, a: Quantity) -> Quantity:
        v, x = a.components, self.frame
        if len(v) == 1:
            parts = [self.slope(v[0], x[1]), total([(-1, self.slope(v[0], x[0]))])]
        else:
            parts = [
                total([(1, self.slope(v[j], x[i])), (-1, self.slope(v[i], x[j]))])
                for i, j in self._planes()
            ]
        return self._made("curl({})", r"\nabla\times({})", parts, a, couples=True)

    def lap(self, a: Quantity) -> Quantity:
        parts = (total((1.0, self.slope(c, x, x)) for x in self.frame) for c in a.components)
        return self._made("lap({})", r"\Delta({})", parts, a)

    def flux(self, carrier: Quantity, a: Quantity) -> Quantity:
        """div(C A), whose component i is the sum over j of (C_j A_i)_j."""
        pairs = list(zip(carrier.components, self.frame, strict=True))
        parts = (
            total((1.0, self.slope(self._times(c, own), x)) for c, x in pairs)
            for own in a.components
        )
        return self._made("div({} {})", r"\nabla\cdot({}\,{})", parts, carrier, a, couples=True)

    def carried(self, carrier: Quantity, a: Quantity) -> Quantity:
        """dot(C, grad(A)), of a lone field. As in the usual library, u u_x is half of (u^2)_x."""

        def part(c: Component, own: Component, x: str) -> tuple[float, Component]:
            if c == own:
                return 0.5, self.slope(self._times(c, c), x)
            return 1.0, self._times(c, self.slope(own, x))

        pairs = list(zip(carrier.components, self.frame, strict=True))
        parts = (total(part(c, own, x) for c, x in pairs) for own in a.components)
        return self._made(
            "dot({}, grad({}))", r"({}\cdot\nabla){}", parts, carrier, a, couples=True
        )
