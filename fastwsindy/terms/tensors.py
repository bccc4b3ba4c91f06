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

Component = dict[Term, float]  # a weighted sum of products


def frame_of(axes: Sequence[str]) -> tuple[str, ...]:
    """The axes in the order x, y, z. If any has another name, they stay in array order."""
    return tuple(sorted(axes) if set(axes) <= set("xyz") else axes)


def total(parts: Iterable[tuple[float, Component]]) -> Component:
    """The weighted sum of components, without the terms that cancel."""
    weights: Component = defaultdict(float)
    for weight, component in parts:
        for term, term_weight in component.items():
            weights[term] += weight * term_weight
    return {term: weight for term, weight in weights.items() if weight}


@dataclass(frozen=True)
class Quantity:
    """A scalar, which has one component, or a vector; with its name as text and as LaTeX.

    Attributes:
        is_directed: it singles out an axis, and so breaks the symmetry.
        couples: it ties the components of a vector to the axes, as a divergence does and a
            Laplacian does not. Only such a term can show that some fields are a vector.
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
        """The quantity as one term of a library, whose parts are marked with their component."""
        if self.given:
            return self.given
        parts = tuple(
            (weight, replace(term, component=c) if c else term)
            for c, component in enumerate(self.components)
            for term, weight in component.items()
        )
        if len(self.components) == 1 and [(w, str(t)) for w, t in parts] == [(1, self.text)]:
            return parts[0][1]
        return Term(parts=parts, label=self.text)

    @property
    def names(self) -> set[str]:
        terms = (term for component in self.components for term in component)
        return {name for term in terms for name in term.names}


class Calculus:
    """The operators of vector calculus, for these symbols.

    In 2D the curl of a vector is a scalar, and the curl of a scalar is a vector.
    """

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.frame = frame_of(symbols.axes)

    def scalar(self, term: Term) -> Quantity:
        parts = total((weight, {part: 1.0}) for weight, part in term.summands)
        return Quantity(str(term), latex_term(term), (parts,), given=term)

    def monomial(self, *names: str, over: Sequence[str] = ()) -> Quantity:
        factors = [Factor(n) for n in names] + [Factor(n, power=-1) for n in over]
        return self.scalar(make_term(factors, (), self.symbols))

    def vector(self, name: str, fields: Sequence[str]) -> Quantity:
        components = tuple(self.monomial(field).components[0] for field in fields)
        return Quantity(name, rf"\mathbf{{{latex_name(name)}}}", components)

    def unit(self, axis: str) -> Quantity:
        components = tuple({Term(): 1.0} if direction == axis else {} for direction in self.frame)
        return Quantity(f"e_{axis}", rf"\mathbf{{e}}_{{{latex_name(axis)}}}", components, True)

    def _times(self, a: Component, b: Component) -> Component:
        """The product. The derivative of a lone field becomes a factor of it; see `calculus`."""

        def factors(term: Term) -> tuple[Factor, ...]:
            if not term.derivative:
                return term.factors
            return (replace(term.factors[0], derivative=term.derivative),)

        return total(
            (v * w, {make_term((*factors(s), *factors(t)), (), self.symbols): 1.0})
            for (s, v), (t, w) in product(a.items(), b.items())
        )

    def slope(self, component: Component, *axes: str) -> Component:
        """The partial derivative of a component along the axes."""
        return {
            make_term(term.factors, (*term.derivative, *axes), self.symbols): weight
            for term, weight in component.items()
            if term.factors
        }

    @staticmethod
    def _composed(
        text: str,
        latex: str,
        components: Iterable[Component],
        *operands: Quantity,
        couples: bool = False,
    ) -> Quantity:
        """The result of an operator. `text` and `latex` have a {} for each of its operands."""
        return Quantity(
            text.format(*(operand.text for operand in operands)),
            latex.format(*(operand.latex for operand in operands)),
            tuple(components),
            any(operand.is_directed for operand in operands),
            couples or any(operand.couples for operand in operands),
        )

    def times(self, scalar: Quantity, other: Quantity) -> Quantity:
        if scalar.text == "1":
            return other
        parts = (self._times(scalar.components[0], component) for component in other.components)
        if scalar.text.startswith("1/"):
            quotient = self._composed("{}", "{}", parts, other)
            return replace(
                quotient, text=other.text + scalar.text[1:], latex=scalar.latex + other.latex
            )
        return self._composed("{} {}", r"{}\,{}", parts, scalar, other)

    def dot(self, a: Quantity, b: Quantity) -> Quantity:
        pairs = zip(a.components, b.components, strict=True)
        component = total((1.0, self._times(*pair)) for pair in pairs)
        return self._composed("dot({}, {})", r"({}\cdot {})", [component], a, b)

    def _planes(self) -> list[tuple[int, int]]:
        """For each component of a curl or a cross product, its two axes in cyclic order."""
        return [(1, 2), (2, 0), (0, 1)] if len(self.frame) == 3 else [(0, 1)]

    def cross(self, a: Quantity, b: Quantity) -> Quantity:
        x, y = a.components, b.components
        parts = (
            total([(1, self._times(x[i], y[j])), (-1, self._times(x[j], y[i]))])
            for i, j in self._planes()
        )
        return self._composed("cross({}, {})", r"({}\times {})", parts, a, b)

    def turned(self, a: Quantity) -> Quantity:
        """A 2D vector turned by a right angle: the cross product of the plane's normal with it."""
        parts = total([(-1, a.components[1])]), a.components[0]
        rotated = self._composed("cross(n, {})", r"(\mathbf{{n}}\times {})", parts, a)
        return replace(rotated, is_directed=True)

    def along(self, a: Quantity, *axes: str) -> Quantity:
        """A derivative of a lone field."""
        parts = (self.slope(component, *axes) for component in a.components)
        subscript = "".join(axes)
        return Quantity(f"{a.text}_{subscript}", f"{a.latex}_{{{subscript}}}", tuple(parts), True)

    def grad(self, a: Quantity) -> Quantity:
        parts = (self.slope(a.components[0], axis) for axis in self.frame)
        return self._composed("grad({})", r"\nabla({})", parts, a, couples=True)

    def div(self, a: Quantity) -> Quantity:
        pairs = zip(a.components, self.frame, strict=True)
        component = total((1.0, self.slope(*pair)) for pair in pairs)
        return self._composed("div({})", r"\nabla\cdot({})", [component], a, couples=True)

    def curl(self, a: Quantity) -> Quantity:
        v = a.components
        x = self.frame
        if len(v) == 1:
            parts = [self.slope(v[0], x[1]), total([(-1, self.slope(v[0], x[0]))])]
        else:
            parts = [
                total([(1, self.slope(v[j], x[i])), (-1, self.slope(v[i], x[j]))])
                for i, j in self._planes()
            ]
        return self._composed("curl({})", r"\nabla\times({})", parts, a, couples=True)

    def lap(self, a: Quantity) -> Quantity:
        parts = (total((1.0, self.slope(c, x, x)) for x in self.frame) for c in a.components)
        return self._composed("lap({})", r"\Delta({})", parts, a)

    def flux(self, carrier: Quantity, a: Quantity) -> Quantity:
        """div(C A), whose component i is the sum over j of (C_j A_i)_j."""
        pairs = list(zip(carrier.components, self.frame, strict=True))
        parts = (
            total((1.0, self.slope(self._times(c_j, a_i), x_j)) for c_j, x_j in pairs)
            for a_i in a.components
        )
        return self._composed("div({} {})", r"\nabla\cdot({}\,{})", parts, carrier, a, couples=True)

    def carried(self, carrier: Quantity, a: Quantity) -> Quantity:
        """dot(C, grad(A)), of a lone field. As in the usual library, u u_x is half of (u^2)_x."""

        def part(c_j: Component, a_i: Component, x_j: str) -> tuple[float, Component]:
            if c_j == a_i:
                return 0.5, self.slope(self._times(c_j, c_j), x_j)
            return 1.0, self._times(c_j, self.slope(a_i, x_j))

        pairs = list(zip(carrier.components, self.frame, strict=True))
        parts = (total(part(c_j, a_i, x_j) for c_j, x_j in pairs) for a_i in a.components)
        return self._composed(
            "dot({}, grad({}))", r"({}\cdot\nabla){}", parts, carrier, a, couples=True
        )
