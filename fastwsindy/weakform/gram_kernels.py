"""Kernels that form [G b]^T [G b] from a block of rows, held as `system[column, query]`."""

import numpy as np

from ..runtime.arrays import CACHE_LINE, Array
from ..runtime.jit import helper, kernel
from ..runtime.simd import DOUBLES, add_totals, load, no_unrolling, prefetch, store, total, zero

BLOCK_ROWS = 256  # about so many queries make a block, which then fits the nearest cache
# A system is padded with zeros to multiples of these. The second suits every vector width.
COLUMN_GROUP, ROW_MULTIPLE = 4, 32


@kernel
def drop_missing(system: Array, columns: int, rows: int) -> int:
    """Zero the rows that hold NaN, and count the others."""
    no_unrolling()
    width, usable = system.shape[1], rows
    for first in range(0, width, 2 * DOUBLES):
        a = b = zero(system)
        for at in range(first, columns * width, width):
            a, b = a + load(system, at), b + load(system, at + DOUBLES)
        if not np.isfinite(total(a + b)):
            for row in range(first, min(first + 2 * DOUBLES, rows)):
                check = 0.0
                for column in range(columns):
                    check += system[column, row]
                if not np.isfinite(check):
                    system[:columns, row] = 0
                    usable -= 1
    return usable


@helper
def copy_rows(system: Array, rows: int, copy: Array, first: int) -> None:
    """Keep a block of `system` in `copy[column, query]`, which has no columns if none is wanted."""
    for column in range(len(copy)):
        source, target = system[column], copy[column, first:]
        for row in range(rows):
            target[row] = source[row]


@helper
def add_gram(system: Array, columns: int, rows: int, gram: Array, ring: Array, coming: int) -> int:
    """Add the products of the first `columns` rows to the upper triangle, in 4 x 4 tiles.

    This needs nothing from memory, so meanwhile the ring is fetched from `coming` on, if that is
    not negative. Returns how far it got.
    """
    no_unrolling()
    line = CACHE_LINE // ring.itemsize if coming >= 0 else 0
    width = system.shape[1]
    for i in range(0, columns, 4):
        for j in range(i, columns, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(system)
            c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = zero(system)
            for row in range(0, rows, DOUBLES):
                p, q = i * width + row, j * width + row
                if line:
                    prefetch(ring, coming)
                    prefetch(ring, coming + line)
                    coming += 2 * line
                a, b = load(system, p), load(system, p + width)
                c, d = load(system, p + 2 * width), load(system, p + 3 * width)
                v = load(system, q)
                a0, b0, c0, d0 = a0 + a * v, b0 + b * v, c0 + c * v, d0 + d * v
                v = load(system, q + width)
                a1, b1, c1, d1 = a1 + a * v, b1 + b * v, c1 + c * v, d1 + d * v
                v = load(system, q + 2 * width)
                a2, b2, c2, d2 = a2 + a * v, b2 + b * v, c2 + c * v, d2 + d * v
                v = load(system, q + 3 * width)
                a3, b3, c3, d3 = a3 + a * v, b3 + b * v, c3 + c * v, d3 + d * v
            at, pitch = i * len(gram) + j, len(gram)
            add_totals(gram, at, a0, a1, a2, a3)
            add_totals(gram, at + pitch, b0, b1, b2, b3)
            add_totals(gram, at + 2 * pitch, c0, c1, c2, c3)
            add_totals(gram, at + 3 * pitch, d0, d1, d2, d3)
    return coming


@kernel
def collect(partial: Array, places: Array, gram: Array) -> None:
    """Sum the tasks' upper triangles into these places of one symmetric matrix."""
    no_unrolling()
    area = partial[0].size
    for task in range(1, len(partial)):
        for at in range(0, area, DOUBLES):
            store(partial, at, load(partial, at) + load(partial, task * area + at), DOUBLES)
    for i in range(len(places)):
        for j in range(i + 1):
            gram[places[i], places[j]] = gram[places[j], places[i]] = partial[0, j, i]
