"""The candidate terms of an equation."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import combinations_with_replacement, islice
from numbers import Integral
from typing import Any

from ..errors import InputError
from .parse import MAX_ORDER, MAX_POWER, parse_term
from .term import Factor, Symbols, Term, make_term, monomial

MAX_TERMS = 500
TRIGONOMETRIC = ("sin", "cos")


@dataclass(frozen=True)
class Library:
    """Candidate terms D^alpha f(u, x). Names are resolved once the fields and axes are known.

    With one field the default is the paper's: every unmixed derivative up to order 4 of every
    power up to 4. With several it is the monomials up to degree 3, derivatives up to order 2
    of those up to degree 2, and orders 3 and 4 of the fields themselves.

    Args:
        terms: exactly these names, in place of the generated ones.
        max_degree, max_derivative: with either given, every derivative of every monomial.
        mixed: also mixed spatial derivatives such as `u_xy`.
        trig: also `sin(k*u)` and `cos(k*u)` of each field, for k up to this.
        add, drop: names to put in or take out.
        force: names that are put in and kept in every equation.
        functions: Python functions that names may call: `{"f": np.tanh}` allows `f(u)` and
            `(f(u,x))_x`. They act point by point on arrays.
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
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key in ("terms", "add", "drop", "force"):
            if (names := getattr(self, key)) is not None:
                if isinstance(names, Mapping):
                    raise InputError(
                        f"{'library' if key == 'terms' else key} takes a list of term names, not a "
                        f"dict: all equations share one library, and their coefficients are "
                        f"found, not given. Pass the names alone, not {names!r}"
                    )
                several = isinstance(names, Iterable) and not isinstance(names, str)
                listed = tuple(names) if several else (names,)
                if not all(isinstance(name, str) for name in listed):
                    raise InputError(f"{key} takes term names such as 'u_xx', not {names!r}")
                object.__setattr__(self, key, listed)
        for key, most in ("max_degree", MAX_POWER), ("max_derivative", MAX_ORDER), ("trig", 20):
            if (value := getattr(self, key)) is not None:
                if not (isinstance(value, Integral) and 0 <= int(value) <= most):
                    raise InputError(f"{key} must be a whole number from 0 to {most}: {value!r}")
                object.__setattr__(self, key, int(value))
        for name, function in self.functions.items():
            if not str(name).isidentifier() or name in TRIGONOMETRIC or not callable(function):
                raise InputError(
                    f"functions maps a name of your own to a Python function; {name!r} does not"
                )

    def names(self, fields: Sequence[str] = ("u",), axes: Sequence[str] = ("x",)) -> list[str]:
        """The terms that this library holds for such fields and spatial axes."""
        return [str(t) for t in resolve(self, Symbols(tuple(fields), tuple(axes), self.functions))]


def _generated(library: Library, symbols: Symbols) -> Iterator[Term]:
    several = len(symbols.fields) > 1
    lean = several and library.max_degree is None and library.max_derivative is None
    max_degree = library.max_degree if library.max_degree is not None else 3 if several else 4
    max_order = 4 if library.max_derivative is None else library.max_derivative
    derivatives = [()] + [(axis,) * k for axis in symbols.axes for k in range(1, max_order + 1)]
    if library.mixed:
        for k in range(2, max_order + 1):
            derivatives += [
                d for d in combinations_with_replacement(symbols.axes, k) if len(set(d)) > 1
            ]
    yield Term()
    for degree in range(1, max_degree + 1):
        highest = {1: 4, 2: 2, 3: 0}[degree] if lean else max_order
        for names in combinations_with_replacement(symbols.fields, degree):
            exponents = [Counter(names)[name] for name in symbols.fields]
            yield from (monomial(exponents, d, symbols) for d in derivatives if len(d) <= highest)
    for k in range(1, library.trig + 1):
        for name in symbols.fields:
            yield from (
                make_term([Factor((name,), f, float(k))], (), symbols) for f in TRIGONOMETRIC
            )


def resolve(library: Library, symbols: Symbols) -> tuple[Term, ...]:
    """The library's terms, each once."""
    if library.terms is None:
        terms = list(islice(_generated(library, symbols), 4 * MAX_TERMS))
    else:
        terms = [parse_term(name, symbols) for name in library.terms]
    unique = dict.fromkeys(terms + [parse_term(n, symbols) for n in (*library.add, *library.force)])
    forced = {parse_term(name, symbols) for name in library.force}
    for term in {parse_term(name, symbols) for name in library.drop}:
        if term not in unique or term in forced:
            why = "it is also forced" if term in forced else "it is not in the library"
            raise InputError(f"cannot drop {term}: {why}. Take it off the terms to drop")
        del unique[term]
    if len(unique) > MAX_TERMS:
        raise InputError(
            f"the library has more than the limit of {MAX_TERMS} terms; lower max_degree "
            "(--max-degree) or max_derivative (--max-derivative), or use fewer fields"
        )
    if not unique:
        raise InputError("the library is empty; name at least one term")
    return tuple(unique)
