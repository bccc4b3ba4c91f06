"""Kernels that integrate the ring buffer in time, to give the rows of a window's [G b].

    row[column, query] = sum over ages a of  weights[its order, a] * ring[a, its channel, query]

Age 0 is the oldest snapshot. Reading the ring costs more than the arithmetic. So each part of it is
read only every `AHEAD` steps, in turn, and that pass also sums what it holds of the next windows.
The steps between add just the newest snapshots. The terms are added in the same order either way.
"""

from typing import NamedTuple

from ..runtime.arrays import Array
from ..runtime.jit import inlined, kernel
from ..runtime.simd import (
    DOUBLES,
    VECTOR_BYTES,
    broadcast,
    load,
    load_doubles,
    no_unrolling,
    prefetch,
    store,
    zero,
)
from ..runtime.task_kernels import next_task, task_done
from .gram_kernels import add_gram, collect, copy_rows, drop_missing

AHEAD = 4
NOT_AHEAD = -1  # as `primed`: the sums for the next windows are not kept up


class Ring(NamedTuple):
    """The queries are cut into blocks of one `width`, so that a thread streams through one."""

    integrals: Array  # [block, channel, snapshot number % memory, query of the block]
    ahead: Array  # [block, 1 to AHEAD - 1 steps on, summand, query of the block]: partial sums
    weights: Array  # [time order, age]
    queries: int


class Columns(NamedTuple):
    """The columns that are computed, and their summands, of which each column's first lead."""

    channels: Array  # [summand]: -1 for the constant
    orders: Array  # [summand]: in time
    targets: Array  # [summand]: its column, among these
    weights: Array  # [summand]: there; empty if every column is just its first summand
    places: Array  # [column]: in the whole Gram matrix
    partial: Array  # [task, column, column]: each task's Gram matrix, padded for `add_gram`


class Step(NamedTuple):
    number: int  # of the newest snapshot, from the last restart
    primed: int  # for how many steps before this one `ahead` has been kept up, or NOT_AHEAD


class _Column(NamedTuple):
    """One column of one block."""

    weights: Array  # [age]
    trim: int  # 1 if the weights vanish at both ends, which are then skipped
    newest: int  # the slot of the newest snapshot
    start: int  # its offsets: in `integrals`,
    kept: int  # in `ahead`,
    at: int  # and in the system


@inlined
def _sum_ahead(ring: Ring, column: _Column, system: Array) -> None:
    """This window into `system` and, as far as they are known, the next three into `ahead`.

    Two vectors of queries (a and b) are summed at a time; a1 belongs to the window one step on.
    """
    integrals, ahead, weights, trim = ring.integrals, ring.ahead, column.weights, column.trim
    blocks, _, memory, width = integrals.shape
    is_large = blocks >= AHEAD  # too large for the caches, so it is worth fetching early
    start, last = column.start, memory - 1 - trim
    end, coming = start + (memory - 1) * width, start + memory * width
    slot = column.newest + 1 + trim
    oldest = start + (slot if slot < memory else slot - memory) * width
    for row in range(0, width, 2 * DOUBLES):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(system)
        p = oldest + row
        for age in range(trim, memory):
            a, b = load_doubles(integrals, p), load_doubles(integrals, p + DOUBLES)
            if is_large:  # the next channel, in the order in which it lies in memory
                prefetch(integrals, coming)
                prefetch(integrals, coming + DOUBLES)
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
        store(system, column.at + row, a0, DOUBLES)
        store(system, column.at + row + DOUBLES, b0, DOUBLES)
        p, pitch = column.kept + row, ahead.shape[2] * width
        for first, second in ((a1, b1), (a2, b2), (a3, b3)):
            store(ahead, p, first, DOUBLES)
            store(ahead, p + DOUBLES, second, DOUBLES)
            if is_large:
                prefetch(ahead, p + width)
                prefetch(ahead, p + width + DOUBLES)
            p += pitch


@inlined
def _sum_from(ring: Ring, column: _Column, known: int, system: Array) -> None:
    """This window into `system`: the `known` oldest snapshots from `ahead`, the rest anew."""
    integrals, ahead, kept = ring.integrals, ring.ahead, column.kept
    blocks, _, memory, width = integrals.shape
    for row in range(0, width, 2 * DOUBLES):
        a = b = zero(system)
        if known:
            a, b = load(ahead, kept + row), load(ahead, kept + row + DOUBLES)
            prefetch(ahead, kept + row + width)
            prefetch(ahead, kept + row + width + DOUBLES)
        for age in range(max(known, column.trim), memory - column.trim):
            slot = column.newest + 1 + age
            p = column.start + (slot if slot < memory else slot - memory) * width + row
            k = broadcast(column.weights, age)
            if blocks >= AHEAD:
                prefetch(integrals, p + memory * width)
                prefetch(integrals, p + memory * width + DOUBLES)
            a += k * load_doubles(integrals, p)
            b += k * load_doubles(integrals, p + DOUBLES)
        store(system, column.at + row, a, DOUBLES)
        store(system, column.at + row + DOUBLES, b, DOUBLES)


@kernel
def integrate_block(ring: Ring, columns: Columns, step: Step, block: int, system: Array) -> None:
    """Write one block of rows of [G b] into `system[column, query]`."""
    blocks, channels, memory, width = ring.integrals.shape
    count, queries = len(columns.channels), min(width, ring.queries - block * width)
    for j in range(count):
        channel = columns.channels[j]
        if channel < 0:
            system[j, :queries], system[j, queries:] = 1, 0
            continue
        # Steps since this part was last read whole. Blocks take turns, or columns if those are few.
        turn = (step.number + (block if blocks >= AHEAD else j)) % AHEAD
        column = _Column(
            ring.weights[columns.orders[j]],
            int(ring.weights[0, 0] == 0),
            step.number % memory,
            (block * channels + channel) * memory * width,
            ((block * (AHEAD - 1) + max(turn - 1, 0)) * count + j) * width,
            j * width,
        )
        if turn == 0 and step.primed != NOT_AHEAD:
            _sum_ahead(ring, column, system)
        else:
            _sum_from(ring, column, memory - turn if 0 < turn <= step.primed else 0, system)
    for j in range(columns.weights.size):
        weight, source, target = columns.weights[j], system[j], system[columns.targets[j]]
        for i in range(width):
            target[i] = weight * source[i] + (target[i] if j != columns.targets[j] else 0.0)


@inlined
def _store_latest(latest: Array, integrals: Array, block: int, newest: int, count: int) -> None:
    blocks, channels, memory, width = integrals.shape
    for channel in range(channels):
        source = channel * latest.shape[1] + block * width
        target = ((block * channels + channel) * memory + newest) * width
        for row in range(0, count, VECTOR_BYTES // integrals.itemsize):
            if blocks >= AHEAD:
                prefetch(latest, source + row + latest.shape[1])
                prefetch(integrals, target + row + memory * width)
            store(integrals, target + row, load(latest, source + row), count - row)


class _Buffers(NamedTuple):
    latest: Array  # [channel, query]: the new snapshot's integrals; empty if there is none
    copy: Array  # [column, query]: where the rows are wanted; empty if they are not
    system: Array  # [column, query of a block]: this thread's scratch


@inlined
def _advance_task(ring: Ring, columns: Columns, step: Step, buffers: _Buffers, task: int) -> int:
    """Store the latest integrals of `AHEAD` blocks and, once the ring is full, form their Gram
    matrix. Returns how many of their rows touch no missing data.

    Tasks are fixed, so that the sums do not depend on the number of threads. The one block whose
    turn it is to be read whole comes last, and is fetched while the others are worked on.
    """
    integrals, system, count = ring.integrals, buffers.system, len(columns.places)
    blocks, _, memory, width = integrals.shape
    usable, gram = 0, columns.partial[task]
    for at in range(0, gram.size, DOUBLES):
        store(gram, at, zero(gram), DOUBLES)
    whole = -step.number % AHEAD
    fetches = blocks >= AHEAD and step.primed != NOT_AHEAD
    coming = (task * AHEAD + whole) * integrals[0].size if fetches else -1
    for i in range(1, AHEAD + 1):
        block = task * AHEAD + (whole + i) % AHEAD
        if block >= blocks:
            continue
        queries = min(width, ring.queries - block * width)
        if buffers.latest.size:
            _store_latest(buffers.latest, integrals, block, step.number % memory, queries)
        if step.number + 1 >= memory:
            integrate_block(ring, columns, step, block, system)
            copy_rows(system, queries, buffers.copy, block * width)
            usable += drop_missing(system, count, queries)
            coming = add_gram(system, count, queries, gram, integrals, coming if i < AHEAD else -1)
    return usable


@kernel
def advance(
    ring: Ring,
    columns: Columns,
    system: Array,
    counter: Array,
    step: Step,
    latest: Array,
    copy: Array,
) -> None:
    """One thread's part of a step: take tasks, and fill their `partial` Gram matrices."""
    no_unrolling()
    for _ in range(len(columns.partial)):
        task = next_task(counter)
        if task >= len(columns.partial):
            break
        task_done(counter, _advance_task(ring, columns, step, _Buffers(latest, copy, system), task))


@kernel
def advance_alone(
    ring: Ring, columns: Columns, system: Array, gram: Array, step: Step, latest: Array, copy: Array
) -> int:
    """A whole step on one thread, in one call: in 1D the calls cost as much as the arithmetic."""
    no_unrolling()
    usable = 0
    for task in range(len(columns.partial)):
        usable += _advance_task(ring, columns, step, _Buffers(latest, copy, system), task)
    collect(columns.partial, columns.places, gram)
    return usable
