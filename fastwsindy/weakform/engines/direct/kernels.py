"""Kernels of the direct engine. Buffers are flat; `plan` lays them out.

A contraction computes  out[query] = sum over taps t of  weights[t] * in[query * stride + t].
Weights are even or odd about the centre, so the two mirrored inputs are added or subtracted first,
which halves the multiplications. The loops are unrolled by hand, to keep the sums in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.jit import inlined, kernel
from ....runtime.simd import broadcast, load, store, zero
from ....runtime.task_kernels import next_task, task_done
from ..line_kernels import Planes, gather, run_program

EVEN_SLOTS, SLOTS = 3, 5  # a job gives up to three even derivatives, and then two odd ones
UNUSED = -1
# One input, and the derivatives that are taken of it in one pass. `source` and `targets` are
# offsets. If there is just one derivative, it is in slot 0, and `is_single` is set.
JOB = np.dtype([("source", np.int64), ("is_single", np.int64), ("targets", np.int64, SLOTS)])
SIGN_SLOT = 1  # of a single derivative's first weights: 1 if it is even, -1 if odd
# One vector of results: offsets from the job's, and how many lanes are to be stored.
ITEM = np.dtype([("source", np.int64), ("target", np.int64), ("lanes", np.int64)])
ITEM_GROUP = 4  # items come in multiples of this


class Contraction(NamedTuple):
    """All the work along one axis: every job, on every item."""

    jobs: Array  # [job]
    weights: Array  # [job, tap of the first half, slot]
    items: Array  # [item]
    taps: Array  # [tap]: its offset in the input


class Sheets(NamedTuple):
    """The last two axes, as tasks. A task is a plane in 3D, and a strip of columns in 2D.

    Its lines are contracted a tile at a time into a *sheet*, which stays in cache, and then the
    sheet is contracted across the lines.
    """

    starts: Array  # [task, tile, line]: where the line begins in the piece; negative if outside
    points: Array  # [task, point]: those that are read of each line
    along: Contraction
    line_pitch: int  # from one line's results to the next's, in the sheet
    across: Contraction
    shifts: Array  # [task]: the offset of its results in the target


@inlined
def _emit(target: Array, out: int, shift: int, pair: Array, first: Any, second: Any) -> None:
    if out != UNUSED:
        store(target, out + shift + pair[0].target, first, pair[0].lanes)
        store(target, out + shift + pair[1].target, second, pair[1].lanes)


@inlined
def _contract_several(
    work: Contraction, job: int, source: Array, target: Array, shift: int
) -> None:
    """Five derivatives of two items (a and b) at a time."""
    weights, items, taps = work.weights, work.items, work.taps
    half, last = weights.shape[1], taps.size - 1
    start, targets = work.jobs[job].source, work.jobs[job].targets
    for i in range(0, len(items), 2):
        p, q = start + items[i].source, start + items[i + 1].source
        a0 = a1 = a2 = a3 = a4 = b0 = b1 = b2 = b3 = b4 = zero(source)
        for tap in range(half):
            left, right, at = taps[tap], taps[last - tap], (job * half + tap) * SLOTS
            a_left, a_right = load(source, p + left), load(source, p + right)
            b_left, b_right = load(source, q + left), load(source, q + right)
            a_even, a_odd = a_left + a_right, a_left - a_right
            b_even, b_odd = b_left + b_right, b_left - b_right
            k = broadcast(weights, at)
            a0, b0 = a0 + k * a_even, b0 + k * b_even
            k = broadcast(weights, at + 1)
            a1, b1 = a1 + k * a_even, b1 + k * b_even
            k = broadcast(weights, at + 2)
            a2, b2 = a2 + k * a_even, b2 + k * b_even
            k = broadcast(weights, at + 3)
            a3, b3 = a3 + k * a_odd, b3 + k * b_odd
            k = broadcast(weights, at + 4)
            a4, b4 = a4 + k * a_odd, b4 + k * b_odd
        pair = items[i:]
        _emit(target, targets[0], shift, pair, a0, b0)
        _emit(target, targets[1], shift, pair, a1, b1)
        _emit(target, targets[2], shift, pair, a2, b2)
        _emit(target, targets[3], shift, pair, a3, b3)
        _emit(target, targets[4], shift, pair, a4, b4)


@inlined
def _contract_single(work: Contraction, job: int, source: Array, target: Array, shift: int) -> None:
    """One derivative of four items at a time."""
    weights, items, taps = work.weights, work.items, work.taps
    half, last = weights.shape[1], taps.size - 1
    start, out, first = work.jobs[job].source, work.jobs[job].targets[0] + shift, job * half * SLOTS
    sign = broadcast(weights, first + SIGN_SLOT)
    for i in range(0, len(items), ITEM_GROUP):
        p, q = start + items[i].source, start + items[i + 1].source
        r, s = start + items[i + 2].source, start + items[i + 3].source
        a = b = c = d = zero(source)
        for tap in range(half):
            left, right, k = taps[tap], taps[last - tap], broadcast(weights, first + tap * SLOTS)
            a += k * (load(source, p + left) + sign * load(source, p + right))
            b += k * (load(source, q + left) + sign * load(source, q + right))
            c += k * (load(source, r + left) + sign * load(source, r + right))
            d += k * (load(source, s + left) + sign * load(source, s + right))
        store(target, out + items[i].target, a, items[i].lanes)
        store(target, out + items[i + 1].target, b, items[i + 1].lanes)
        store(target, out + items[i + 2].target, c, items[i + 2].lanes)
        store(target, out + items[i + 3].target, d, items[i + 3].lanes)


@kernel
def contract(work: Contraction, job: int, source: Array, target: Array, shift: int) -> None:
    """One job over all items, with its results `shift` further on in the target."""
    if work.jobs[job].is_single:
        _contract_single(work, job, source, target, shift)
    else:
        _contract_several(work, job, source, target, shift)


class Tile(NamedTuple):
    """A few lines that are worked on together, while their rows are in the nearest cache."""

    starts: Array  # [line]
    points: Array  # [point]
    rows: Array  # [feature, line and point]: scratch


@kernel
def contract_lines(
    planes: Planes, along: Contraction, tile: Tile, target: Array, shift: int
) -> int:
    """Contract a tile along the last axis. Returns how many of its values are infinite."""
    infinite = 0
    for line in range(tile.starts.size):
        at = line * tile.points.size
        infinite += gather(planes, tile.starts[line], tile.points, tile.rows, at)
    run_program(planes.program, planes.scaling, tile.rows)
    for job in range(len(along.jobs)):
        contract(along, job, tile.rows, target, shift)
    return infinite


@inlined
def _clear(work: Contraction, target: Array, shift: int) -> None:
    """Write what a contraction of zeros would."""
    for job in range(len(work.jobs)):
        for slot in range(SLOTS):
            out = work.jobs[job].targets[slot]
            for i in range(0, len(work.items), 2):
                _emit(target, out, shift, work.items[i:], zero(target), zero(target))


@kernel
def contract_sheets(
    planes: Planes, sheets: Sheets, counter: Array, rows: Array, sheet: Array, target: Array
) -> None:
    """Take tasks until none is left. Each one's result is its count of infinite values.

    `rows` and `sheet` are this thread's scratch.
    """
    tasks, tiles, lines = sheets.starts.shape
    for _ in range(tasks):
        task = next_task(counter)
        if task >= tasks:
            break
        is_outside, infinite = True, 0
        for start in sheets.starts[task].reshape(-1):
            is_outside &= start < 0
        if is_outside:  # a plane that another slab or rank holds
            _clear(sheets.across, target, sheets.shifts[task])
        else:
            for i in range(tiles):
                tile = Tile(sheets.starts[task, i], sheets.points[task], rows)
                shift = i * lines * sheets.line_pitch
                infinite += contract_lines(planes, sheets.along, tile, sheet, shift)
            for job in range(len(sheets.across.jobs)):
                contract(sheets.across, job, sheet, target, sheets.shifts[task])
        task_done(counter, infinite)


@kernel
def contract_first(work: Contraction, counter: Array, source: Array, target: Array) -> None:
    """Contract the first of three axes. A task is a job."""
    for _ in range(len(work.jobs)):
        job = next_task(counter)
        if job >= len(work.jobs):
            break
        contract(work, job, source, target, 0)
        task_done(counter, 0)
