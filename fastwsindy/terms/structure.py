"""Which fields are the components of a vector, and what the data have shown of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ..errors import InputError
from .tensors import frame_of
from .term import TIME, Symbols

Vectors = Mapping[str, tuple[str, ...]]  # the components, along the axes of `frame_of`


@dataclass(frozen=True)
class Structure:
    """Left-hand sides are named as a vector's where it has one, as `U_t`.

    Attributes:
        vectors: those that terms are made of. The `doubtful` ones are not told to the user.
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

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"vectors": [[name, *own] for name, own in self.vectors.items()]}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Structure":
        lists = {key: tuple(value) for key, value in record.items() if key != "vectors"}
        return cls({name: tuple(own) for name, *own in record["vectors"]}, **lists)


def _spellings(frame: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    """How a vector's components may be named: a pattern with the stem, and their endings."""
    by_axis = ["uvw"["xyz".index(axis)] for axis in frame if axis in "xyz"]
    lone = [by_axis, "uvw"[: len(frame)], "uw"]
    endings = [frame, "xyz"[: len(frame)], "012"[: len(frame)], "123"[: len(frame)]]
    cased = [[end.upper() for end in own] for own in (*lone, frame)]
    return [("", own) for own in (*lone, *cased[:-1])] + [
        (".+", own) for own in (*endings, cased[-1])
    ]


def guessed(symbols: Symbols) -> dict[str, tuple[str, ...]]:
    """From the names alone: u, v, w; or a stem with the axes' names or with numbers."""
    frame, free = frame_of(symbols.axes), list(symbols.fields)
    found: dict[str, tuple[str, ...]] = {}
    for pattern, endings in (own for own in _spellings(frame) if len(own[1]) == len(frame) > 1):
        first = re.compile(f"({pattern}){re.escape(endings[0])}")
        for stem in (match[1] for match in map(first.fullmatch, symbols.fields) if match):
            if set(own := [stem + end for end in endings]) <= set(free):
                name = stem.rstrip("_") or "U"
                name = name.upper() if len(name) == 1 else name
                while name in (*symbols.fields, *symbols.inputs, *symbols.axes, *found):
                    name += "vec"
                found[name], free = tuple(own), [n for n in free if n not in own]
    return found


def checked(vectors: Mapping[str, Sequence[str]], symbols: Symbols) -> dict[str, tuple[str, ...]]:
    """Those that the user gave."""
    frame, used = frame_of(symbols.axes), [name for own in vectors.values() for name in own]
    if len(frame) < 2:
        raise InputError("in 1D a vector is a scalar; leave out vectors (--vector)")
    for name, own in vectors.items():
        if not name.isidentifier() or name in (*symbols.fields, *symbols.inputs, *frame, TIME):
            raise InputError(f"{name!r} cannot name a vector: use a new name, such as U or vel")
        if len(own) != len(frame) or any(n not in symbols.fields or used.count(n) > 1 for n in own):
            raise InputError(
                f"the vector {name} needs a field of its own along each of {', '.join(frame)}, in "
                f"that order, not {', '.join(own)}; the fields are {', '.join(symbols.fields)}"
            )
    return {name: tuple(own) for name, own in vectors.items()}


def reversed_too(vectors: Vectors) -> list[Vectors]:
    """These; and the same, if the arrays' axes are in the other order than their names say."""
    return [vectors, {name: own[::-1] for name, own in vectors.items()}]
