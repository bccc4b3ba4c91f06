"""Kernels that integrate the ring buffer in time and form the window's Gram matrix."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from ..runtime.simd import DOUBLES, broadcast, load, load_doubles, next_task, store, total, zero

ROW_GROUP = 4 * DOUBLES  # rows of a block come in multiples of this
COLUMN_GROUP = 4


@kernel
def integrate_block(
    ring: Array, block: int, newest: int, weights: Array, columns: Array, rows: int, system: Array
) -> int:
    """Write one block of rows of [G b], transposed, into `system`; return how many are usable.

    `columns` holds (channel, time order). Rows from `rows` on, and rows with NaN, become zero.
    The last row of `system` is scratch.
    """
    _, memory, channels, width = ring.shape
    check = system[-1]
    check[:] = 0
    checks = (len(system) - 1) * width
    for column in range(len(columns)):
        channel, order = columns[column, 0], columns[column, 1]
        if channel < 0:
            system[column] = 1
            continue
        for row in range(0, width, ROW_GROUP):
            a = b = c = d = zero(system)
            slot = newest
            for age in range(memory):
                slot = slot + 1 if slot + 1 < memory else 0
                if weights[order, age] != 0:
                    k = broadcast(weights, order * memory + age)
                    at = ((block * memory + slot) * channels + channel) * width + row
                    a += k * load_doubles(ring, at)
                    b += k * load_doubles(ring, at + DOUBLES)
                    c += k * load_doubles(ring, at + 2 * DOUBLES)
                    d += k * load_doubles(ring, at + 3 * DOUBLES)
            sums = (a, b, c, d)
            for i in range(4):
                at = row + i * DOUBLES
                store(system, column * width + at, sums[i], DOUBLES)
                store(system, checks + at, load(system, checks + at) + sums[i], DOUBLES)
    usable = 0
    for row in range(width):
        if row < rows and np.isfinite(check[row]):
            usable += 1
        else:
            for column in range(len(columns)):
                system[column, row] = 0
    return usable


@kernel
def add_gram(system: Array, columns: int, gram: Array) -> None:
    """Add the products of the first `columns` rows to the upper triangle, in 4 x 4 tiles."""
    width = system.shape[1]
    for i in range(0, columns, 4):
        for j in range(i, columns, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(system)
            c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = zero(system)
            for row in range(0, width, DOUBLES):
                p, q = i * width + row, j * width + row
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
            tile = (a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3)
            for k in range(16):
                gram[i + k // 4, j + k % 4] += total(tile[k])


@kernel
def advance(
    counter: Array, ring: Array, newest: int, latest: Array, rows: int, full: bool,
    weights: Array, columns: Array, system: Array, partial: Array,
) -> int:  # fmt: skip
    """Store the latest integrals and, if the ring is full, sum each task's `partial` Gram matrix.

    Tasks are fixed runs of blocks, so that the sums do not depend on the number of threads.
    """
    blocks, _, channels, width = ring.shape
    usable = 0
    for _ in range(len(partial)):
        task = next_task(counter)
        if task >= len(partial):
            break
        partial[task] = 0
        for block in range(task * blocks // len(partial), (task + 1) * blocks // len(partial)):
            first = block * width
            count = min(width, rows - first)
            for channel in range(channels):
                source, target = latest[channel, first:], ring[block, newest, channel]
                for row in range(count):
                    target[row] = source[row]
            if full:
                usable += integrate_block(ring, block, newest, weights, columns, count, system)
                add_gram(system, len(columns), partial[task])
    return usable


@kernel
def collect(partial: Array, gram: Array) -> None:
    """Sum the tasks' upper triangles into one symmetric matrix."""
    for task in range(1, len(partial)):
        for i in range(len(gram)):
            for j in range(i, len(gram)):
                partial[0, i, j] += partial[task, i, j]
    for i in range(len(gram)):
        for j in range(i, len(gram)):
            gram[i, j] = gram[j, i] = partial[0, i, j]


@kernel
def advance_alone(
    counter: Array, ring: Array, newest: int, latest: Array, rows: int, full: bool,
    weights: Array, columns: Array, system: Array, partial: Array, gram: Array,
) -> int:  # fmt: skip
    """A whole step on one thread, in one call: in 1D the calls cost as much as the arithmetic."""
    counter[0] = 0
    usable = advance(counter, ring, newest, latest, rows, full, weights, columns, system, partial)
    collect(partial, gram)
    return usable
