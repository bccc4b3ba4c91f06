"""Kernels that integrate the ring buffer in time and form the window's Gram matrix.

Reading the ring costs more than the arithmetic. So each part of it is read only every `AHEAD`
steps, in turn, and that pass also sums what it holds of the next windows; the steps between add
just the newest snapshots. The terms are added in the same order either way.
"""

import numpy as np

from ..runtime.arrays import CACHE_LINE, Array
from ..runtime.jit import inlined, kernel
from ..runtime.simd import (
    DOUBLES,
    VECTOR_BYTES,
    add_totals,
    broadcast,
    load,
    load_doubles,
    prefetch,
    store,
    total,
    zero,
)
from ..runtime.task_kernels import next_task, task_done

AHEAD = 4
COLUMN_GROUP = 4


@inlined
def _sum_ahead(
    ring: Array, start: int, newest: int, weights: Array, trim: int, system: Array, at: int,
    ahead: Array, kept: int,
) -> None:  # fmt: skip
    """One column of this window into `system` and, as far as known, of the next three."""
    memory, width = ring.shape[2:]
    last, end, coming = memory - 1 - trim, start + (memory - 1) * width, start + memory * width
    slot, far = newest + 1 + trim, len(ring) >= AHEAD
    oldest = start + (slot if slot < memory else slot - memory) * width
    for row in range(0, width, 2 * DOUBLES):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(system)
        p = oldest + row
        for age in range(trim, memory):
            a, b = load_doubles(ring, p), load_doubles(ring, p + DOUBLES)
            if far:  # the next channel, in the order in which it lies in memory
                prefetch(ring, coming)
                prefetch(ring, coming + DOUBLES)
                coming += 2 * DOUBLES
            p = p + width if p < end else start + row
            if trim + 3 <= age <= last:
                k0, k1 = broadcast(weights, age), broadcast(weights, age - 1)
                k2, k3 = broadcast(weights, age - 2), broadcast(weights, age - 3)
                a0, a1, a2, a3 = a0 + k0 * a, a1 + k1 * a, a2 + k2 * a, a3 + k3 * a
                b0, b1, b2, b3 = b0 + k0 * b, b1 + k1 * b, b2 + k2 * b, b3 + k3 * b
                continue
            # A snapshot outside a window must not touch it at all: it may hold NaN.
            if age <= last:
                k0 = broadcast(weights, age)
                a0, b0 = a0 + k0 * a, b0 + k0 * b
            if age >= trim + 1:
                k1 = broadcast(weights, age - 1)
                a1, b1 = a1 + k1 * a, b1 + k1 * b
            if age >= trim + 2:
                k2 = broadcast(weights, age - 2)
                a2, b2 = a2 + k2 * a, b2 + k2 * b
            if age >= trim + 3:
                k3 = broadcast(weights, age - 3)
                a3, b3 = a3 + k3 * a, b3 + k3 * b
        store(system, at + row, a0, DOUBLES)
        store(system, at + row + DOUBLES, b0, DOUBLES)
        p, step = kept + row, ahead.shape[2] * width
        for first, second in ((a1, b1), (a2, b2), (a3, b3)):
            store(ahead, p, first, DOUBLES)
            store(ahead, p + DOUBLES, second, DOUBLES)
            if far:
                prefetch(ahead, p + width)
                prefetch(ahead, p + width + DOUBLES)
            p += step


@inlined
def _sum_from(
    ring: Array, start: int, newest: int, weights: Array, trim: int, system: Array, at: int,
    ahead: Array, kept: int, known: int,
) -> None:  # fmt: skip
    """One column into `system`: `known` snapshots from `ahead`, the rest from the ring."""
    memory, width = ring.shape[2:]
    for row in range(0, width, 2 * DOUBLES):
        a = b = zero(system)
        if known:
            a, b = load(ahead, kept + row), load(ahead, kept + row + DOUBLES)
            prefetch(ahead, kept + row + width)
            prefetch(ahead, kept + row + width + DOUBLES)
        for age in range(max(known, trim), memory - trim):
            slot = newest + 1 + age
            p = start + (slot if slot < memory else slot - memory) * width + row
            k = broadcast(weights, age)
            if len(ring) >= AHEAD:
                prefetch(ring, p + memory * width)
                prefetch(ring, p + memory * width + DOUBLES)
            a, b = a + k * load_doubles(ring, p), b + k * load_doubles(ring, p + DOUBLES)
        store(system, at + row, a, DOUBLES)
        store(system, at + row + DOUBLES, b, DOUBLES)


@kernel
def drop_missing(system: Array, columns: int, rows: int) -> int:
    """Zero the rows that hold NaN, and count the others."""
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


@kernel
def integrate_block(
    ring: Array, ahead: Array, block: int, step: int, primed: int, weights: Array, columns: Array,
    rows: int, system: Array,
) -> None:  # fmt: skip
    """Write one block of rows of [G b], transposed, into `system`.

    `columns` holds (channel, time order, place in the Gram matrix). Snapshot `step` is the newest,
    and `ahead` has been kept up for the `primed` steps before it; if that is negative, it is not
    kept up at all.
    """
    blocks, channels, memory, width = ring.shape
    newest, trim = step % memory, int(weights[0, 0] == 0)
    for column in range(len(columns)):
        channel, own = columns[column, 0], weights[columns[column, 1]]
        start, at = (block * channels + channel) * memory * width, column * width
        turn = (step + (block if blocks >= AHEAD else column)) % AHEAD
        kept = ((block * (AHEAD - 1) + max(turn - 1, 0)) * len(columns) + column) * width
        if channel < 0:
            system[column, :rows], system[column, rows:] = 1, 0
        elif turn == 0 and primed >= 0:
            _sum_ahead(ring, start, newest, own, trim, system, at, ahead, kept)
        else:
            known = memory - turn if 0 < turn <= primed else 0
            _sum_from(ring, start, newest, own, trim, system, at, ahead, kept, known)


@kernel
def copy_rows(system: Array, rows: int, copy: Array, first: int) -> None:
    """Keep a block of `system` in `copy[column, query]`, which has no columns if none is wanted."""
    for column in range(len(copy)):
        source, target = system[column], copy[column, first:]
        for row in range(rows):
            target[row] = source[row]


@kernel
def add_gram(system: Array, columns: int, rows: int, gram: Array, ring: Array, coming: int) -> int:
    """Add the products of the first `columns` rows to the upper triangle, in 4 x 4 tiles.

    This needs nothing from memory, so meanwhile the ring is fetched from `coming` on, if that is
    not negative. Returns how far it got.
    """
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


@inlined
def _store_latest(latest: Array, ring: Array, block: int, newest: int, count: int) -> None:
    _, channels, memory, width = ring.shape
    for channel in range(channels):
        source = channel * latest.shape[1] + block * width
        target = ((block * channels + channel) * memory + newest) * width
        for row in range(0, count, VECTOR_BYTES // ring.itemsize):
            if len(ring) >= AHEAD:
                prefetch(latest, source + row + latest.shape[1])
                prefetch(ring, target + row + memory * width)
            store(ring, target + row, load(latest, source + row), count - row)


@kernel
def _advance_task(
    task: int, step: int, primed: int, latest: Array, rows: int, ring: Array, ahead: Array,
    weights: Array, columns: Array, partial: Array, system: Array, copy: Array,
) -> int:  # fmt: skip
    """Store the latest integrals of `AHEAD` blocks and, once the ring is full, their Gram matrix.

    Tasks are fixed, so that the sums do not depend on the number of threads. The one block whose
    turn it is to be read whole comes last, and is fetched while the others are worked on.
    """
    blocks, _, memory, width = ring.shape
    usable, gram = 0, partial[task]
    for at in range(0, gram.size, DOUBLES):
        store(gram, at, zero(gram), DOUBLES)
    whole = -step % AHEAD
    coming = (task * AHEAD + whole) * ring[0].size if blocks >= AHEAD and primed >= 0 else -1
    for i in range(1, AHEAD + 1):
        block = task * AHEAD + (whole + i) % AHEAD
        if block >= blocks:
            continue
        count = min(width, rows - block * width)
        if latest.size:
            _store_latest(latest, ring, block, step % memory, count)
        if step + 1 >= memory:
            integrate_block(ring, ahead, block, step, primed, weights, columns, count, system)
            copy_rows(system, count, copy, block * width)
            usable += drop_missing(system, len(columns), count)
            coming = add_gram(system, len(columns), count, gram, ring, coming if i < AHEAD else -1)
    return usable


@kernel
def advance(
    counter: Array, step: int, primed: int, latest: Array, rows: int, ring: Array, ahead: Array,
    weights: Array, columns: Array, partial: Array, system: Array, copy: Array,
) -> None:  # fmt: skip
    """Fill each task's `partial` Gram matrix; its result is the number of usable rows."""
    for _ in range(len(partial)):
        task = next_task(counter)
        if task >= len(partial):
            break
        usable = _advance_task(
            task, step, primed, latest, rows, ring, ahead, weights, columns, partial, system, copy
        )
        task_done(counter, usable)


@kernel
def collect(partial: Array, places: Array, gram: Array) -> None:
    """Sum the tasks' upper triangles into these places of one symmetric matrix."""
    area = partial[0].size
    for task in range(1, len(partial)):
        for at in range(0, area, DOUBLES):
            store(partial, at, load(partial, at) + load(partial, task * area + at), DOUBLES)
    for i in range(len(places)):
        for j in range(i + 1):
            gram[places[i], places[j]] = gram[places[j], places[i]] = partial[0, j, i]


@kernel
def advance_alone(
    step: int, primed: int, latest: Array, rows: int, ring: Array, ahead: Array, weights: Array,
    columns: Array, partial: Array, system: Array, gram: Array, copy: Array,
) -> int:  # fmt: skip
    """A whole step on one thread, in one call: in 1D the calls cost as much as the arithmetic."""
    usable = 0
    for task in range(len(partial)):
        usable += _advance_task(
            task, step, primed, latest, rows, ring, ahead, weights, columns, partial, system, copy
        )
    collect(partial, columns[:, 2], gram)
    return usable
