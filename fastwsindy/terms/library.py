"""The candidate terms of an equation."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain, combinations_with_replacement, islice, permutations, product
from numbers import Integral, Real
from typing import Any

from ..errors import InputError
from ..runtime.serialise import ByName
from .algebra import MAX_ORDER, MAX_POWER
from .functions import TRIGONOMETRIC
from .operators import diffusion, flux_divergence, scaled
from .parse import parse_term
from .term import Factor, Symbols, Term, call, make_term, monomial

MAX_TERMS = 500
# Generation stops here, so that a huge library is refused quickly. The margin over `MAX_TERMS` is
# for terms that are repeated or dropped.
_MOST_GENERATED = 4 * MAX_TERMS
_MAX_TRIG = 20  # the highest k in sin(k*u) and cos(k*u)


@dataclass(frozen=True)
class Library:
    """Candidate terms. Names are resolved once the fields and axes are known.

    With one field the default is the paper's: every unmixed derivative up to order 4 of every
    power up to 4. With several it is the monomials up to degree 3, derivatives up to order 2
    of those up to degree 2, and orders 3 and 4 of the fields themselves. An input c adds
    c, and c times each field and its derivatives up to order 2. A left-hand side that is a product
    adds its fluxes. Vectors have terms of their own. In a round geometry, the derivatives are each
    first one, each divergence, `lap`, and of the fields themselves `lap(lap(u))`.

    Args:
        terms: exactly these names, in place of the generated ones.
        max_degree, max_derivative: with either given, every derivative of every monomial.
        mixed: also mixed spatial derivatives such as `u_xy`.
        trig: also `sin(k*u)` and `cos(k*u)` of each field, for k up to this.
        products: also a field times a first derivative (`v*u_y`), products of two first derivatives
            (`u_x^2`), and the parts of the divergence of a field times a gradient (`(u*v_x)_x`).
        known: terms whose coefficient is given, such as `{"u_x": -1.0}`.
        add, drop: names to put in or take out.
        force: names that are put in and kept in every equation.
        functions: Python functions that names may call: `{"f": np.tanh}` allows `f(u)` and
            `(f(u,x))_x`. They act point by point on arrays.
        unknown: names in the terms that stand for functions of position, which `identify` finds:
            `Library(add=["(k*u_x)_x"], unknown=["k"])`.
    """

    terms: Sequence[str] | None = None
    _: KW_ONLY
    max_degree: int | None = None
    max_derivative: int | None = None
    mixed: bool = False
    trig: int = 0
    add: Sequence[str] = ()
    drop: Sequence[str] = ()
    force: Sequence[str] = ()
    functions: ByName[Mapping[str, Callable[..., Any]]] = field(default_factory=dict)
    products: bool = False
    known: Mapping[str, float] = field(default_factory=dict)
    unknown: Sequence[str] = ()

    def __post_init__(self) -> None:
        for key in ("terms", "add", "drop", "force", "unknown"):
            names = getattr(self, key)
            if names is not None:
                if isinstance(names, Mapping):
                    raise InputError(
                        f"{key} takes a list of term names, not the dict {names!r}. Give a "
                        "coefficient with known=, and a library for each equation as "
                        "library={'u_t': [...], 'v_t': [...]}"
                    )
                several = isinstance(names, Iterable) and not isinstance(names, str)
                listed = tuple(names) if several else (names,)
                if not all(isinstance(name, str) for name in listed):
                    raise InputError(f"{key} takes term names such as 'u_xx', not {names!r}")
                object.__setattr__(self, key, listed)
        limits = {"max_degree": MAX_POWER, "max_derivative": MAX_ORDER, "trig": _MAX_TRIG}
        for key, most in limits.items():
            value = getattr(self, key)
            if value is not None:
                if not (isinstance(value, Integral) and 0 <= int(value) <= most):
                    raise InputError(f"{key} must be a whole number from 0 to {most}: {value!r}")
                object.__setattr__(self, key, int(value))
        for name, function in self.functions.items():
            if not str(name).isidentifier() or name in TRIGONOMETRIC or not callable(function):
                raise InputError(
                    f"functions maps a name of your own to a Python function; {name!r} does not"
                )

        if not isinstance(self.known, Mapping) or not all(
            isinstance(name, str) and isinstance(coefficient, Real) and math.isfinite(coefficient)
            for name, coefficient in self.known.items()
        ):
            raise InputError(f"known maps terms to numbers, as {{'u_x': -1.0}}, not {self.known!r}")
        object.__setattr__(self, "known", {name: float(v) for name, v in self.known.items()})
        object.__setattr__(self, "products", bool(self.products))

    @property
    def spelt_out(self) -> tuple[str, ...]:
        """The terms that the user gave by name, as opposed to generated ones."""
        return (*(self.terms or ()), *self.add, *self.force, *self.known)

    @property
    def is_usual(self) -> bool:
        """Whether it is the default one, at most with more terms."""
        limits = self.terms, self.max_degree, self.max_derivative
        return limits == (None, None, None) and not (
            self.drop or self.force or self.known or self.unknown
        )

    def names(self, fields: Sequence[str] = ("u",), axes: Sequence[str] = ("x",)) -> list[str]:
        """The terms that this library holds for such fields and spatial axes."""
        symbols = Symbols(tuple(fields), tuple(axes), self.functions, unknown=tuple(self.unknown))
        return [str(term) for term in resolve(self, symbols)]


@dataclass(frozen=True, kw_only=True)
class Resolved(Library):
    """A library of ready `Term`s. It is only integrated, never fitted, so `MAX_TERMS` is waived."""

    resolved: tuple[Term, ...] = ()


@dataclass(frozen=True)
class Libraries:
    """A library for each equation, by its left-hand side. Any other gets the default."""

    equations: Mapping[str, Library]

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        return {k: f for library in self.equations.values() for k, f in library.functions.items()}

    @property
    def spelt_out(self) -> tuple[str, ...]:
        return tuple(name for library in self.equations.values() for name in library.spelt_out)

    @property
    def unknown(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(name for library in self.equations.values() for name in library.unknown)
        )


def as_library(given: Any) -> Library | Libraries:
    """The `library` setting as a library. It may be one, or names, or a dict of either."""
    if isinstance(given, Library | Libraries):
        return given
    if not isinstance(given, Mapping):
        return Library(given)
    are_sides = all(re.search(r"_\w|lap\(", str(lhs)) for lhs in given)
    if not (given and are_sides) or any(isinstance(terms, Real) for terms in given.values()):
        raise InputError(
            f"a dict as library is keyed by left-hand sides, as {{'u_t': ['u_xx']}}, not "
            f"{given!r}; give a coefficient with Library(known=...)"
        )
    equations = {
        lhs.strip(): terms if isinstance(terms, Library) else Library(terms)
        for lhs, terms in given.items()
    }
    return Libraries(equations)


def _products(symbols: Symbols) -> Iterator[Term]:
    """The terms that `Library.products` adds. They omit u u_x, which is half of (u^2)_x."""
    first_derivatives = [
        Factor(u, derivative=(axis,)) for u, axis in product(symbols.fields, symbols.axes)
    ]
    for (u, v), axis in product(permutations(symbols.fields, 2), symbols.axes):
        flux = Factor(u), Factor(v, derivative=(axis,))
        yield make_term(flux, (), symbols)
        yield make_term(flux, (axis,), symbols)
    yield from (
        make_term(pair, (), symbols) for pair in combinations_with_replacement(first_derivatives, 2)
    )


def _curved(term: Term, highest: int, symbols: Symbols) -> Iterator[Term]:
    """A monomial and its derivatives up to an order, in a round geometry."""
    yield term
    if highest:
        for axis in symbols.axes:
            yield make_term(term.factors, (axis,), symbols)
            yield flux_divergence(term, axis, symbols)
    most_laplacians = 2 if term.is_bare else 1
    for _ in range(min(highest // 2, most_laplacians)):
        term = diffusion(term, symbols)
        yield term


def _derivatives(term: Term, highest: int, mixed: bool, symbols: Symbols) -> Iterator[Term]:
    """A monomial and its derivatives up to an order."""
    if symbols.scales:
        return _curved(term, highest, symbols)
    derivatives = [()] + [(axis,) * k for axis in symbols.axes for k in range(1, highest + 1)]
    if mixed:
        for order in range(2, highest + 1):
            of_order = combinations_with_replacement(symbols.axes, order)
            derivatives += [axes for axes in of_order if len(set(axes)) > 1]
    return (make_term(term.factors, derivative, symbols) for derivative in derivatives)


def _with_inputs(symbols: Symbols) -> Iterator[Term]:
    for name in symbols.inputs:
        yield make_term([Factor(name)], (), symbols)
        for u in symbols.fields:
            terms = _derivatives(Term((Factor(u),)), 2, False, symbols)
            yield from (scaled([Factor(name)], term, symbols) for term in terms)


def _fluxes(lhs: Sequence[Term], symbols: Symbols) -> Iterator[Term]:
    """The flux terms of each product that is a left-hand side: (rho*u)_t needs (rho*u*v)_y."""
    for term, name, axis in product(lhs, symbols.fields, symbols.axes):
        if term.degree > 1 and term.exponents(symbols.fields):
            flux = make_term([*term.factors, Factor(name)], (), symbols)
            yield flux_divergence(flux, axis, symbols)


def check_size(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(
            f"the library has more than the limit of {MAX_TERMS} terms; lower max_degree "
            "(--max-degree) or max_derivative (--max-derivative), or use fewer fields"
        )


def _generated(library: Library, symbols: Symbols) -> Iterator[Term]:
    """The derivatives of monomials, and the trigonometric terms, that `Library` describes."""
    several = len(symbols.fields) > 1
    lean = several and library.max_degree is None and library.max_derivative is None
    default_degree = 3 if several else 4
    max_degree = default_degree if library.max_degree is None else library.max_degree
    max_order = 4 if library.max_derivative is None else library.max_derivative
    yield Term()
    for degree in range(1, max_degree + 1):
        highest = {1: 4, 2: 2, 3: 0}[degree] if lean else max_order
        for names in combinations_with_replacement(symbols.fields, degree):
            exponents = [Counter(names)[name] for name in symbols.fields]
            term = monomial(exponents, (), symbols)
            yield from _derivatives(term, highest, library.mixed, symbols)
    for k in range(1, library.trig + 1):
        for name in symbols.fields:
            yield from (make_term([call(f, name, float(k))], (), symbols) for f in TRIGONOMETRIC)


def resolve(library: Library, symbols: Symbols, lhs: Sequence[Term] = ()) -> tuple[Term, ...]:
    """The library's terms, each once."""
    if isinstance(library, Resolved):
        return library.resolved
    if library.terms is None:
        usual = _generated(library, symbols), _with_inputs(symbols), _fluxes(lhs, symbols)
        terms = list(islice(chain(*usual), _MOST_GENERATED))
    else:
        terms = [parse_term(name, symbols) for name in library.terms]
    if library.products:
        terms += islice(_products(symbols), _MOST_GENERATED)
    unique = dict.fromkeys(terms + [parse_term(name, symbols) for name in library.spelt_out])
    forced = {parse_term(name, symbols) for name in (*library.force, *library.known)}
    for term in {parse_term(name, symbols) for name in library.drop}:
        if term not in unique or term in forced:
            why = "it is also forced or known" if term in forced else "it is not in the library"
            raise InputError(f"cannot drop {term}: {why}. Take it off the terms to drop")
        del unique[term]
    check_size(len(unique))
    if not unique:
        raise InputError("the library is empty; name at least one term")
    return tuple(unique)
