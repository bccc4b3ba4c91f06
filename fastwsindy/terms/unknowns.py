"""Terms that hold an unknown function of position, k.

Each is linear in k, and so is a sum of *layers*  D(k f),  where D is a derivative in space and f is
free of k. Its *twin* is what it would be with k = 1.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import InputError
from .algebra import summed
from .calculus import Sum
from .operators import diffusion, flux_divergence, scaled
from .pointwise import collected
from .term import TIME, Factor, Symbols, Term, make_term


class MapTerm(NamedTuple):
    term: Term
    name: str  # of k
    layers: tuple[tuple[tuple[str, ...], Term], ...]  # D and f
    twin: Term


def _as_term(parts: Sum) -> Term:
    return summed(collected(parts))


def as_map_term(term: Term, symbols: Symbols) -> MapTerm:
    """Split a term into its layers. Refuses one that is not linear in one unknown."""
    unknown = set(symbols.unknown)
    name = min(term.names & unknown)
    parts_by_derivative: dict[tuple[str, ...], Sum] = defaultdict(list)
    twin: Sum = []
    for weight, part in term.summands:
        rest = [factor for factor in part.factors if factor != Factor(name)]
        is_linear = len(rest) < len(part.factors) and not Term(tuple(rest)).names & unknown
        if not is_linear or (part.derivative and not rest):
            u, x = symbols.fields[0], symbols.axes[0]
            raise InputError(
                f"the term {term} must have one unknown as a plain factor of each of its parts, as "
                f"{name}, {name}*{u}_{x} and ({name}*{u}_{x})_{x} do; let the unknown stand for "
                "the whole coefficient"
            )
        in_space = tuple(axis for axis in part.derivative if axis != TIME)
        in_time = [TIME] * part.order(TIME)
        parts_by_derivative[in_space].append((weight, make_term(rest, in_time, symbols)))
        twin.append((weight, make_term(rest, part.derivative, symbols)))
    layers = tuple(
        (derivative, _as_term(parts)) for derivative, parts in parts_by_derivative.items()
    )
    return MapTerm(term, name, layers, _as_term(twin))


def usual_forms(name: str, field: str, symbols: Symbols) -> Iterator[Term]:
    """How a medium enters an equation: as a source, a rate, a speed, a wave speed or a
    conductivity. Of two forms that are the same for an even medium, the likelier comes first."""
    k = [Factor(name)]
    u = Term((Factor(field),))
    yield Term(tuple(k))
    k_times_u = scaled(k, u, symbols)
    yield k_times_u
    for axis in symbols.axes:
        yield scaled(k, make_term(u.factors, (axis,), symbols), symbols)
        yield flux_divergence(k_times_u, axis, symbols)
    forms = diffusion(u, symbols, k), scaled(k, diffusion(u, symbols), symbols)
    for form in (*forms, diffusion(k_times_u, symbols)):
        yield _as_term(list(form.parts)) if len(form.parts) == 1 else form
