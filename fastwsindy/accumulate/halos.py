"""Gives the pieces of a snapshot the points around them, for the filters that take derivatives.

Slabs come in order along the first axis, so each waits only for the few after it. What a process
cannot complete by itself, at the edges of its block or round a periodic axis, waits until the end,
when ranks exchange just those points. The grid's own edges are continued by odd reflection: the
test function is all but zero there.
"""

from collections.abc import Iterable, Iterator
from itertools import product
from math import prod

import numpy as np

from ..runtime.group import Group
from ..weakform.grid import Grid, Piece

Box = tuple[tuple[int, int], ...]  # (start, stop) along each axis
_POINTS = 2**23  # in all the planes of one part: a larger piece is cut up, to bound memory


def _box(piece: Piece) -> Box:
    offset, arrays = piece
    return tuple((start, start + size) for start, size in zip(offset, arrays[0].shape, strict=True))


def _overlap(one: Box, other: Box) -> Box | None:
    both = tuple((max(a, c), min(b, d)) for (a, b), (c, d) in zip(one, other, strict=True))
    return both if all(start < stop for start, stop in both) else None


def _within(box: Box, around: Box) -> tuple[slice, ...]:
    return tuple(slice(a - o, b - o) for (a, b), (o, _) in zip(box, around, strict=True))


class Halos:
    def __init__(self, grid: Grid, widths: list[int], planes: int, group: Group) -> None:
        self._grid, self._widths, self._group = grid, widths, group
        self._most_points = _POINTS // planes
        self._stored: list[Piece] = []
        self._waiting: list[Box] = []

    def _wanted(self, box: Box) -> Box:
        """With its halos, which may run past the ends of a periodic axis."""
        axes = zip(box, self._widths, self._grid.shape, self._grid.periodic, strict=True)
        return tuple(
            (a - h, b + h) if wraps else (max(a - h, 0), min(b + h, n))
            for (a, b), h, n, wraps in axes
        )

    def _sources(self, box: Box) -> Iterator[tuple[Box, Piece]]:
        """For each part of a box's surroundings that is stored: where it goes, and its values."""
        wanted, grid = self._wanted(box), self._grid
        turns = [
            (-n, 0, n) if wraps else (0,)
            for n, wraps in zip(grid.shape, grid.periodic, strict=True)
        ]
        for piece, shifts in product(self._stored, product(*turns)):
            image = tuple((a + s, b + s) for (a, b), s in zip(_box(piece), shifts, strict=True))
            if part := _overlap(wanted, image):
                start = tuple(a - s for (a, _), s in zip(part, shifts, strict=True))
                yield part, (start, tuple(array[_within(part, image)] for array in piece[1]))

    def _is_complete(self, box: Box) -> bool:
        have = sum(piece[1][0].size for _, piece in self._sources(box))
        return bool(have >= prod(stop - start for start, stop in self._wanted(box)))

    def _padded(self, box: Box) -> Piece:
        wanted, sources = self._wanted(box), list(self._sources(box))
        shape, arrays = [stop - start for start, stop in wanted], []
        edges = zip(box, wanted, self._widths, strict=True)
        beyond = [(h - (a - c), h - (d - b)) for (a, b), (c, d), h in edges]
        for field, like in enumerate(sources[0][1][1]):
            array = np.empty(shape, like.dtype)
            for part, (_, values) in sources:
                array[_within(part, wanted)] = values[field]
            if np.any(beyond):
                array = np.pad(array, beyond, "reflect", reflect_type="odd")
            arrays.append(array)
        return tuple(start for start, _ in box), tuple(arrays)

    def _parts(self, box: Box) -> list[Box]:
        (start, stop), *rest = box
        thickness = max(self._most_points // prod(b - a for a, b in rest), 2 * self._widths[0], 1)
        return [((a, min(a + thickness, stop)), *rest) for a in range(start, stop, thickness)]

    def local(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """Those parts, with their halos, that need no other rank. The offset is the part's own."""
        self._stored, self._waiting, reach = [], [], 2 * self._widths[0]
        for offset, arrays in pieces:
            piece = offset, tuple(array.copy() for array in arrays)
            self._stored.append(piece)
            self._waiting += self._parts(_box(piece))
            for box in [box for box in self._waiting if self._is_complete(box)]:
                self._waiting.remove(box)
                yield self._padded(box)
            # Keep what the waiting parts read, and the first and latest planes for other ranks.
            first, last = self._stored[0][0][0], _box(piece)[0][1]
            needed = [(first, first + reach), (last - reach, last)]
            needed += [self._wanted(box)[0] for box in self._waiting]
            self._stored = [
                stored
                for stored in self._stored
                if stored is piece or any(_overlap(_box(stored)[:1], (span,)) for span in needed)
            ]

    def exchange(self) -> None:
        """Fetch what the waiting parts lack. Every rank must call it."""
        if comm := self._group.comm:
            gifts = [
                [piece for box in boxes for _, piece in self._sources(box)]
                if rank != self._group.rank
                else []
                for rank, boxes in enumerate(self._group.gather(self._waiting))
            ]
            self._stored += [piece for gift in comm.alltoall(gifts) for piece in gift]

    def rest(self) -> Iterator[Piece]:
        """The parts that waited for `exchange`."""
        yield from map(self._padded, self._waiting)
        self._stored, self._waiting = [], []
