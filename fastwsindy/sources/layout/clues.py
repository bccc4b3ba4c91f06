"""What a source says about the axes of an array that has no dimension names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..catalog import Catalog, Index, Variable, reading
from ..names import letter_of, short
from .coordinates import is_temporal


@dataclass(frozen=True)
class Clue:
    """The axis called `letter` (t, x, y or z) has `length` points, and perhaps these `values`.

    Only the length ties a vector to an axis. A meshgrid says more: the axis is number `place` in
    an array of shape `frame`.
    """

    letter: str
    length: int
    key: str = ""
    values: Variable | None = None
    frame: tuple[int, ...] = ()
    place: int = 0


def mesh_axis(catalog: Catalog, name: str) -> int | None:
    """The one axis along which an array varies, if it is named as a coordinate.

    The name alone does not tell, since T and z often name fields.
    """
    variable = catalog.variables[name]
    if not letter_of(name) or variable.rank < 2 or 0 in variable.shape:
        return None
    with reading(catalog.label):
        box = tuple(slice(max(n // 2 - 1, 0), n // 2 + 8) for n in variable.shape)
        values = np.asarray(variable.read(box))
    varying = [a for a in range(values.ndim) if (values != values.take([0], a)).any()]
    return varying[0] if len(varying) == 1 else None


def _line(mesh: Variable, axis: int) -> Variable:
    """The coordinate that a meshgrid repeats: its first line along `axis`."""

    def fetch(index: Index) -> Any:
        box = (index[0] if a == axis else slice(0, 1) for a in range(len(mesh.shape)))
        return np.ravel(mesh.read(tuple(box)))

    return Variable((mesh.shape[axis],), mesh.dtype, fetch, attrs=mesh.attrs)


def _cell(catalog: Catalog, name: str) -> Iterator[Clue]:
    """WSINDy's and WeakIdent's files: the cell `xs` holds a vector for each axis, time last."""
    shape = catalog.variables[name].shape
    keys = [key for key in catalog.variables if re.fullmatch(r"xs\d", short(key))]
    vectors = [catalog.variables[key] for key in keys]
    if [(v.rank, max(v.shape, default=0)) for v in vectors] == [(1, size) for size in shape]:
        letters = [*"xyzw"[: len(shape) - 1], "t"]
        for place, (letter, key) in enumerate(zip(letters, keys, strict=False)):
            yield Clue(letter, shape[place], key, vectors[place], shape, place)


def _coordinates(catalog: Catalog, name: str) -> Iterator[Clue]:
    field = catalog.variables[name]
    for key, variable in catalog.variables.items():
        letter = "t" if is_temporal(key, variable) else letter_of(key)
        if not letter or key == name:
            continue
        if variable.rank == 1:
            # Shapes such as (1, n, 1) are made to broadcast. MATLAB's (1, n) means nothing.
            place = int(np.argmax(variable.shape))
            sparse = len(variable.shape) == len(field.shape) > 2
            frame = field.shape if sparse and field.shape[place] == variable.shape[place] else ()
            yield Clue(letter, variable.shape[place], key, variable, frame, place)
            continue
        axis = mesh_axis(catalog, key)
        if axis is not None:
            line = _line(variable, axis)
            yield Clue(letter, line.shape[0], key, line, variable.shape, axis)


def _counts(catalog: Catalog, name: str) -> Iterator[Clue]:
    for letter in "txyz":
        count = catalog.note(name, f"n{letter}")
        if count is not None and count.size == 1 and count[0] in catalog.variables[name].shape:
            yield Clue(letter, int(count[0]))


def find_clues(catalog: Catalog, name: str) -> dict[str, Clue]:
    """The strongest clue to each axis of the array `name`."""
    shape = catalog.variables[name].shape
    group = name.rpartition("/")[0]

    def strength(clue: Clue) -> tuple[bool, ...]:
        return (
            clue.length in shape,
            clue.length - 1 in shape,
            clue.values is not None,
            clue.key.rpartition("/")[0] == group,
            clue.frame == shape,
            bool(clue.frame),
            short(clue.key) in (clue.letter, "time"),
        )

    clues = [*_counts(catalog, name), *_cell(catalog, name), *_coordinates(catalog, name)]
    return {clue.letter: clue for clue in sorted(clues, key=strength)}
