"""An even sample of the rows of [G b], from a record of any length, in bounded memory.

Rows are numbered as they come. Row n has the rank frac(n times the golden ratio), and those of the
least ranks are kept. However many that is, they lie evenly along the record, since the multiples
of the golden ratio are a sequence of low discrepancy.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..terms.problem import Problem
from .grid import Grid, Stencil

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the golden ratio's fractional part, in 64 bits


def places(grid: Grid, stencils: list[Stencil], queries: Array, time: float) -> Array:
    """[query, time or axis]: the coordinates of their centres, in the window about `time`."""
    indices = np.unravel_index(queries, [stencil.count for stencil in stencils])
    centres = [s.centres[index] % s.size for s, index in zip(stencils, indices, strict=True)]
    return np.column_stack([np.full(len(queries), time), *grid.coordinates(centres)])


class RowSample:
    """Keeps at `most` so many rows. With `is_thinned`, its caller is to skip the windows that
    nearly repeat the last."""

    def __init__(self, most: int, is_thinned: bool = False) -> None:
        self._most, self.is_thinned = most, is_thinned
        self._parts: list[list[Array]] = []  # of ranks, rows, and time and place
        self._seen = 0  # rows that have been offered
        self._count = 0  # rows in the parts
        self._highest_rank = np.iinfo(np.uint64).max  # that may still be kept

    def wanted(self, queries: int) -> tuple[Array, Array]:
        """Of the next window's queries: those to `add`, and their ranks."""
        ranks = np.arange(self._seen, self._seen + queries, dtype=np.uint64) * _GOLDEN
        self._seen += queries
        chosen = np.flatnonzero(ranks <= self._highest_rank)
        return chosen, ranks[chosen]

    def add(self, ranks: Array, rows: Array, where: Array) -> None:
        self._parts.append([ranks, rows, where])
        self._count += len(ranks)
        if 4 * (self._count - self._most) > self._most:  # a quarter too many
            self._prune()

    def _prune(self) -> None:
        if self._count > self._most:
            ranks = np.concatenate([part[0] for part in self._parts])
            self._highest_rank = int(np.partition(ranks, self._most - 1)[self._most - 1])
            self._count = self._most
            for part in self._parts:
                is_kept = part[0] <= self._highest_rank
                part[:] = (values[is_kept] for values in part)
            self._parts = [part for part in self._parts if len(part[0])]

    def convert(self, matrix: Array) -> None:
        """The rows to come have other columns: these times the matrix."""
        for part in self._parts:
            part[1] = part[1] @ matrix

    def __len__(self) -> int:
        return min(self._count, self._most)

    def arrays(self) -> tuple[Array, Array]:
        """[row, column]; and [row, time or axis]."""
        self._prune()
        _, rows, where = map(np.concatenate, zip(*self._parts, strict=True))
        return rows, where


def as_dataset(problem: Problem, rows: Array, where: Array, settings: Mapping[str, Any]) -> Any:
    """From rows in the user's units."""
    import xarray

    terms, names = len(problem.terms), ("time", *problem.symbols.axes)
    return xarray.Dataset(
        {"G": (("row", "term"), rows[:, :terms]), "b": (("row", "equation"), rows[:, terms:])},
        {"term": list(problem.term_names), "equation": list(problem.lhs_names)}
        | {name: ("row", values) for name, values in zip(names, where.T, strict=True)},
        {"settings": json.dumps(dict(settings))},
    )
