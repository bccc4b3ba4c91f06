"""Kernels of the direct engine. Buffers are flat; `plan` lays them out.

A contraction computes  out[query] = sum over taps t of  weights[t] * in[query * stride + t].
Weights are even or odd about the centre, so the two mirrored inputs are added or subtracted first,
which halves the multiplications. The loops are unrolled by hand, to keep the sums in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.jit import helper, inlined, kernel
from ....runtime.simd import (
    broadcast,
    lane_count,
    load,
    store,
    touch,
    transpose,
    zero,
)
from ....runtime.task_kernels import next_task, task_done
from ..line_kernels import Line, Planes, gather, prefetch_run, run_program, run_step

EVEN_SLOTS, SLOTS = 3, 5  # a job gives up to three even derivatives, and then two odd ones
UNUSED = -1
# Which slots a job uses: the first alone; the first two even ones and the first odd one; or all.
SINGLE, THREE, FIVE = range(3)
# One input, and the derivatives that are taken of it in one pass. `source` and `targets` are
# offsets.
JOB = np.dtype([("source", np.int64), ("kind", np.int64), ("targets", np.int64, SLOTS)])
SIGN_SLOT = 1  # of a single derivative's first weights: 1 if it is even, -1 if odd
# One vector of results: offsets from the job's, and how many lanes are to be stored.
ITEM = np.dtype([("source", np.int64), ("target", np.int64), ("lanes", np.int64)])
ORDER, TARGET = range(2)
ITEM_GROUP = 4  # items come in multiples of this


class Contraction(NamedTuple):
    """All the work along one axis: every job, on every item.

    Where the test function wraps, an input is computed for one `period` only. Its first `wrapped`
    elements are then copied to its end.
    """

    jobs: Array  # [job]
    weights: Array  # [job, tap of the first half, slot]
    items: Array  # [item]
    taps: Array  # [tap]: its offset in the input
    period: int
    wrapped: int
    is_far: bool  # the inputs have left the cache, and the taps' order would hide that they stream


class Sheets(NamedTuple):
    """The last two axes, as tasks. A task is a plane in 3D, and a strip of columns in 2D.

    Its lines are taken a *tile* at a time, a line for each lane of a vector. The tile is turned, so
    that a vector holds one point of every line, and contracted along the lines. The results are
    turned back into a *sheet* of [node, line, query], which is then contracted across the lines.
    """

    starts: Array  # [task, tile, line]: where the line begins in the piece; negative if outside
    points: Array  # [task, point]: those that are read of each line
    runs: Array  # [task]: see `Line`
    along: Contraction  # from the turned rows to `Scratch.sums`
    steps: Array  # [job of along]: how many of the program's must come before it
    nodes: Array  # [job of along, slot]: where its results go in the sheet
    line_pitch: int  # from one line's results to the next's, in the sheet
    across: Contraction
    shifts: Array  # [task]: the offset of its results in the target


class Scratch(NamedTuple):
    """One thread's."""

    lines: Array  # [1 + plane, line and point]
    rows: Array  # [feature, point and line]
    sums: Array  # [slot, query and line]
    sheet: Array


@inlined
def _emit(target: Array, out: int, shift: int, pair: Array, first: Any, second: Any) -> None:
    if out != UNUSED:
        store(target, out + shift + pair[0].target, first, pair[0].lanes)
        store(target, out + shift + pair[1].target, second, pair[1].lanes)


@inlined
def _contract_several(
    work: Contraction, job: int, source: Array, target: Array, shift: int
) -> None:
    """Three derivatives or five, of two items (a and b) at a time."""
    weights, items, taps = work.weights, work.items, work.taps
    half, last = weights.shape[1], taps.size - 1
    start, targets = work.jobs[job].source, work.jobs[job].targets
    is_five = work.jobs[job].kind == FIVE
    for i in range(0, len(items), 2):
        if not items[i].lanes:  # the padding
            break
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
            k = broadcast(weights, at + 3)
            a3, b3 = a3 + k * a_odd, b3 + k * b_odd
            if is_five:
                k = broadcast(weights, at + 2)
                a2, b2 = a2 + k * a_even, b2 + k * b_even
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


@helper
def contract(work: Contraction, job: int, source: Array, target: Array, shift: int) -> None:
    """One job over all items, with its results `shift` further on in the target."""
    start, lanes = work.jobs[job].source, lane_count(source)
    for at in range(start, start + work.period * work.is_far, lanes):
        touch(source, at)
    for at in range(start, start + work.wrapped, lanes):
        store(source, at + work.period, load(source, at), lanes)
    if work.jobs[job].kind == SINGLE:
        _contract_single(work, job, source, target, shift)
    else:
        _contract_several(work, job, source, target, shift)


@kernel
def contract_line(planes: Planes, along: Contraction, line: Line, rows: Array, out: Array) -> int:
    """All the work in 1D, where a vector holds neighbouring queries. Counts the infinite values."""
    infinite = gather(planes, 0, line, rows, 0)
    run_program(planes.program, planes.scaling, rows)
    for job in range(len(along.jobs)):
        contract(along, job, rows, out, 0)
    return infinite


@inlined
def _prefetch_lines(planes: Planes, sheets: Sheets, task: int, tile: int, job: int) -> None:
    """Ask for a job's share of a tile's lines, so that they arrive while others are worked on."""
    if tile < sheets.starts.shape[1]:
        lanes, first = sheets.starts.shape[2], sheets.points[task, 0]
        for i in range(job, lanes * len(planes.arrays), len(sheets.along.jobs)):
            start = sheets.starts[task, tile, i % lanes] + first
            prefetch_run(planes, i // lanes, start, sheets.runs[task])


@inlined
def _contract_tile(planes: Planes, sheets: Sheets, task: int, tile: int, scratch: Scratch) -> int:
    lines, rows, sums, sheet = scratch
    line, lanes, infinite = Line(sheets.points[task], sheets.runs[task]), lane_count(rows), 0
    size, pitch, along = line.points.size, sheets.line_pitch, sheets.along
    for lane in range(lanes):
        infinite += gather(planes, sheets.starts[task, tile, lane], line, lines, lane * size)
    for row in range(len(lines)):
        for point in range(0, size, lanes):
            transpose(lines[row], point, size, rows[row], point * lanes, lanes)
    done = 0
    for job in range(len(along.jobs)):
        # A monomial is computed just before it is contracted, so that it is in the nearest cache.
        while done < sheets.steps[job]:
            run_step(planes.program, planes.scaling, rows, done, size * lanes)
            done += 1
        _prefetch_lines(planes, sheets, task, tile + 1, job)
        contract(along, job, rows.reshape(-1), sums.reshape(-1), 0)
        for slot in range(SLOTS):
            if sheets.nodes[job, slot] != UNUSED:
                out = sheets.nodes[job, slot] + tile * lanes * pitch
                for query in range(0, sums.shape[1] // lanes, lanes):
                    transpose(sums[slot], query * lanes, lanes, sheet, out + query, pitch)
    return infinite


@kernel
def contract_sheets(
    planes: Planes, sheets: Sheets, counter: Array, scratch: Scratch, target: Array
) -> None:
    """Take tasks until none is left. Each one's result is its count of infinite values."""
    tasks, tiles, _ = sheets.starts.shape
    for _ in range(tasks):
        task = next_task(counter)
        if task >= tasks:
            break
        infinite = 0
        for tile in range(tiles):
            infinite += _contract_tile(planes, sheets, task, tile, scratch)
        for job in range(len(sheets.across.jobs)):
            contract(sheets.across, job, scratch.sheet, target, sheets.shifts[task])
        task_done(counter, infinite)


class Band(NamedTuple):
    """The first of three axes. An *entry* is a plane of the piece under one query's test function.

    Planes that another slab or rank holds have no entry, and so cost nothing.
    """

    firsts: Array  # [node + 1]: where its outputs begin
    outputs: Array  # [output, ORDER or TARGET]
    starts: Array  # [query + 1]: where its entries begin
    offsets: Array  # [entry]: of its plane, in a node of the stack
    weights: Array  # [order, entry]
    width: int  # results in a plane
    node_pitch: int


@kernel
def contract_first(band: Band, counter: Array, stack: Array, target: Array) -> None:
    """Contract the stack, four vectors at a time. A task is a node."""
    lanes, nodes, entries = lane_count(stack), band.firsts.size - 1, band.offsets.size
    for _ in range(nodes):
        node = next_task(counter)
        if node >= nodes:
            break
        for at in range(node * band.node_pitch, (node + 1) * band.node_pitch, lanes):
            touch(stack, at)
        for column in range(0, band.width, 4 * lanes):
            source, left = node * band.node_pitch + column, band.width - column
            for output in range(band.firsts[node], band.firsts[node + 1]):
                first, out = band.outputs[output, ORDER] * entries, band.outputs[output, TARGET]
                for query in range(band.starts.size - 1):
                    a = b = c = d = zero(stack)
                    for entry in range(band.starts[query], band.starts[query + 1]):
                        k, p = broadcast(band.weights, first + entry), source + band.offsets[entry]
                        a, b = a + k * load(stack, p), b + k * load(stack, p + lanes)
                        c += k * load(stack, p + 2 * lanes)
                        d += k * load(stack, p + 3 * lanes)
                    p = out + query * band.width + column
                    store(target, p, a, left)
                    store(target, p + lanes, b, left - lanes)
                    store(target, p + 2 * lanes, c, left - 2 * lanes)
                    store(target, p + 3 * lanes, d, left - 3 * lanes)
        task_done(counter, 0)
