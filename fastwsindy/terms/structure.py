"""Which fields are the components of a vector, and what the data have shown of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from .tensors import frame_of
from .term import TIME, Symbols

Vectors = Mapping[str, tuple[str, ...]]  # the components, along the axes of `frame_of`


@dataclass(frozen=True)
class Structure:
    """The vectors among the fields, their constraints, and the form of each equation.

    Equations are named by their left-hand sides, and a vector's as a whole, such as `U_t`.

    Attributes:
        vectors: the vectors that terms are made of. The `doubtful` ones are not shown to the user.
        solenoidal, irrotational: those whose divergence, or curl, is zero.
        tied: the equations that have the terms of `isotropic`.
        general: the scalar ones among them that keep the usual library too.
        hidden: the vector ones that hold only up to a gradient, and so are tested by their curl.
        pressures: the left-hand sides that get no equation.
        spared: terms that are left out, so that their products need not be integrated.
    """

    vectors: Vectors = field(default_factory=dict)
    doubtful: tuple[str, ...] = ()
    solenoidal: tuple[str, ...] = ()
    irrotational: tuple[str, ...] = ()
    tied: tuple[str, ...] = ()
    general: tuple[str, ...] = ()
    hidden: tuple[str, ...] = ()
    pressures: tuple[str, ...] = ()
    spared: tuple[str, ...] = ()


def _spellings(frame: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    """The ways to name a vector's components, as pairs (pattern of the stem, their endings)."""

    def upper(endings: Sequence[str]) -> list[str]:
        return [ending.upper() for ending in endings]

    size = len(frame)
    by_axis = ["uvw"["xyz".index(axis)] for axis in frame if axis in "xyz"]
    letters = [by_axis, "uvw"[:size], "uw"]
    without_stem = [*letters, *map(upper, letters)]
    after_stem = [frame, "xyz"[:size], "012"[:size], "123"[:size], upper(frame)]
    return [
        *(("", endings) for endings in without_stem),
        *((".+", endings) for endings in after_stem),
    ]


def guessed(symbols: Symbols) -> dict[str, tuple[str, ...]]:
    """The vectors that the fields' names suggest: u, v, w; or a stem with axes' names or digits."""
    frame = frame_of(symbols.axes)
    if len(frame) < 2:
        return {}
    unused = set(symbols.fields)
    vectors: dict[str, tuple[str, ...]] = {}
    for pattern, endings in _spellings(frame):
        if len(endings) != len(frame):
            continue
        first = re.compile(f"({pattern}){re.escape(endings[0])}")
        for stem in (match[1] for match in map(first.fullmatch, symbols.fields) if match):
            components = tuple(stem + ending for ending in endings)
            if not unused.issuperset(components):
                continue
            name = stem.rstrip("_") or "U"
            if len(name) == 1:
                name = name.upper()
            while name in (*symbols.fields, *symbols.inputs, *symbols.axes, *vectors):
                name += "vec"
            vectors[name] = components
            unused.difference_update(components)
    return vectors


def checked(vectors: Mapping[str, Sequence[str]], symbols: Symbols) -> dict[str, tuple[str, ...]]:
    """The vectors that the user gave. Each must have a new name, and fields that no other has."""
    frame = frame_of(symbols.axes)
    used = [name for components in vectors.values() for name in components]
    if len(frame) < 2:
        raise InputError("in 1D a vector is a scalar; leave out vectors (--vector)")
    for name, components in vectors.items():
        if not name.isidentifier() or name in (*symbols.fields, *symbols.inputs, *frame, TIME):
            raise InputError(f"{name!r} cannot name a vector: use a new name, such as U or vel")
        if len(components) != len(frame) or any(
            component not in symbols.fields or used.count(component) > 1 for component in components
        ):
            raise InputError(
                f"the vector {name} needs a field of its own along each of {', '.join(frame)}, in "
                f"that order, not {', '.join(components)}; the fields are "
                f"{', '.join(symbols.fields)}"
            )
    return {name: tuple(components) for name, components in vectors.items()}


def reversed_too(vectors: Vectors) -> list[Vectors]:
    """The vectors as given, and with their components reversed.

    The second is right if the arrays' axes are in the opposite order to what their names say.
    """
    return [vectors, {name: components[::-1] for name, components in vectors.items()}]
