"""Kernels of the direct engine. Buffers are flat; `plan` lays them out.

A contraction computes  out[query] = sum over taps t of  weights[t] * in[query * stride + t].
Weights are even or odd about the centre, so the two mirrored inputs are added or subtracted first,
which halves the multiplications. The innermost loops are in `loop_kernels`.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.jit import helper, inlined, kernel
from ....runtime.simd import (
    broadcast,
    flat,
    lane_count,
    load,
    no_unrolling,
    read_either,
    store,
    touch,
    transpose,
    zero,
)
from ....runtime.task_kernels import next_task, task_done
from ...features import FACTOR, SHIFT
from ..line_kernels import (
    ADDRESS,
    ITEM_SIZE,
    Line,
    Planes,
    gather,
    prefetch_run,
    run_program,
    run_step,
)
from .loop_kernels import SLOTS, UNUSED, contraction, load_transposed

# How many even and odd slots a job may use. It takes the first shape that will do.
SHAPES = ((1, 0), (1, 1), (2, 1), (3, 1), (3, 2))
_LOOP_1_0, _LOOP_1_1, _LOOP_2_1, _LOOP_3_1, _LOOP_3_2 = (contraction(*shape) for shape in SHAPES)
ORDER, TARGET = range(2)  # the columns of `Band.outputs`
FIRST, STOP = range(2)  # the columns of `Sheets.runs`


class Contraction(NamedTuple):
    """All the work along one axis: every job, on every item.

    A *job* takes several derivatives of one input, each in a *slot*. An *item* is one vector of
    results.

    Where the test function wraps, an input is computed for one `period` only. Its first `wrapped`
    elements are then copied to its end.
    """

    sources: Array  # [job]: the offset of one input, of which it takes several derivatives
    shapes: Array  # [job]: its place in `SHAPES`
    targets: Array  # [job, slot]: offsets
    weights: Array  # [job, tap of the first half, slot]
    items: Array  # [item, column]: see `loop_kernels`
    taps: Array  # [tap]: its offset in the input
    period: int
    wrapped: int
    is_far: bool  # the inputs have left the cache, and the taps' order would hide that they stream


class Sheets(NamedTuple):
    """The last two axes, as tasks. A task is a plane in 3D, and a strip of columns in 2D.

    Its lines are taken a *tile* at a time, a line for each lane of a vector. The tile is transposed
    so that a vector holds one point of every line, and contracted along the lines. The results are
    transposed back into a *sheet* [node, line, query], which is then contracted across the lines.
    """

    starts: Array  # [task, tile, line]: where the line begins in the piece; negative if outside
    points: Array  # [task, point]: those that are read of each line
    runs: Array  # [task, FIRST or STOP]: consecutive ones of those, that fill a vector or more
    along: Contraction  # from the transposed rows to `Scratch.sums`
    steps: Array  # [job of along]: how many of the program's must come before it
    nodes: Array  # [job of along, slot]: where its results go in the sheet
    line_pitch: int  # from one line's results to the next's, in the sheet
    across: Contraction
    shifts: Array  # [task]: the offset of its results in the target


class Scratch(NamedTuple):
    """The buffers of one thread."""

    rows: Array  # [feature, point and line]
    sums: Array  # [slot, query and line]
    sheet: Array  # [node and line and query]


@helper
def contract(work: Contraction, job: int, source: Array, target: Array) -> None:
    """One job over all items."""
    inputs = source[work.sources[job] :]
    lanes = lane_count(source)
    shape = work.shapes[job]
    if work.is_far:
        for at in range(0, work.period, lanes):
            touch(inputs, at)
    for at in range(0, work.wrapped, lanes):
        store(inputs, at + work.period, load(inputs, at), lanes)
    items, taps = work.items, work.taps
    weights, targets = work.weights[job], work.targets[job]
    if shape == 0:
        _LOOP_1_0(inputs, items, taps, weights, target, targets)
    elif shape == 1:
        _LOOP_1_1(inputs, items, taps, weights, target, targets)
    elif shape == 2:
        _LOOP_2_1(inputs, items, taps, weights, target, targets)
    elif shape == 3:
        _LOOP_3_1(inputs, items, taps, weights, target, targets)
    else:
        _LOOP_3_2(inputs, items, taps, weights, target, targets)


@kernel
def contract_line(planes: Planes, along: Contraction, line: Line, rows: Array, out: Array) -> int:
    """All the work in 1D, where a vector holds neighbouring queries. Counts the infinite values."""
    no_unrolling()
    infinite = gather(planes, 0, line, rows, 0)
    run_program(planes.program, planes.scaling, rows)
    for job in range(len(along.sources)):
        contract(along, job, flat(rows), flat(out))
    return infinite


@inlined
def _prefetch_lines(planes: Planes, sheets: Sheets, task: int, tile: int, job: int) -> None:
    """Ask for a job's share of a tile's lines, so that they arrive while others are worked on."""
    if tile < sheets.starts.shape[1]:
        lanes = sheets.starts.shape[2]
        first, stop = sheets.runs[task, FIRST], sheets.runs[task, STOP]
        for i in range(job, lanes * len(planes.arrays), len(sheets.along.sources)):
            start = sheets.starts[task, tile, i % lanes] + sheets.points[task, first]
            prefetch_run(planes, i // lanes, start, stop - first)


@helper
def _gather_tile(planes: Planes, starts: Array, points: Array, run: Array, rows: Array) -> int:
    """As `gather`, for the lines of a tile at once, into `rows[1 + plane, point and line]`.
    Returns more than zero if any value is infinite."""
    lanes = lane_count(rows)
    first, stop = run[FIRST], run[STOP]
    infinite = 0
    for line in range(lanes):
        rows[0, line] = starts[line] >= 0
    inside = load(rows, 0)
    zeros = zero(rows)
    for point in range(points.size):
        store(rows, point * lanes, inside if points[point] >= 0 else zeros, lanes)
    for plane in range(len(planes.arrays)):
        address, size = planes.arrays[plane, ADDRESS], planes.arrays[plane, ITEM_SIZE]
        shift, factor = planes.scaling[plane, SHIFT], planes.scaling[plane, FACTOR]
        row = rows[1 + plane]
        for square in range(first, stop, lanes):
            point = min(square, stop - lanes)  # the last square overlaps the one before
            at = address + size * points[point]
            target = row[point * lanes :]
            if size == 8:
                infinite += load_transposed(at, np.float64, starts, shift, factor, target)
            else:
                infinite += load_transposed(at, np.float32, starts, shift, factor, target)
        for other in range(points.size - (stop - first)):  # those outside the run, one by one
            point = other if other < first else other + stop - first
            store(row, point * lanes, zeros, lanes)
            for line in range(lanes if points[point] >= 0 else 0):
                if starts[line] >= 0:
                    value = read_either(address, size, starts[line] + points[point])
                    row[point * lanes + line] = (value - shift) * factor
                    infinite += abs(row[point * lanes + line]) == np.inf
    return infinite


@inlined
def _contract_tile(planes: Planes, sheets: Sheets, task: int, tile: int, scratch: Scratch) -> int:
    """Contract one tile along its lines, into the sheet. Not zero if any value is infinite."""
    rows, sums, sheet = scratch
    points = sheets.points[task]
    lanes = lane_count(rows)
    pitch = sheets.line_pitch
    along = sheets.along
    infinite = _gather_tile(planes, sheets.starts[task, tile], points, sheets.runs[task], rows)
    steps_done = 0
    for job in range(len(along.sources)):
        # A monomial is computed just before it is contracted, so that it is in the nearest cache.
        while steps_done < sheets.steps[job]:
            run_step(planes.program, planes.scaling, rows, steps_done, points.size * lanes)
            steps_done += 1
        _prefetch_lines(planes, sheets, task, tile + 1, job)
        contract(along, job, flat(rows), flat(sums))
        for slot in range(SLOTS):
            if sheets.nodes[job, slot] != UNUSED:
                offset = sheets.nodes[job, slot] + tile * lanes * pitch
                for query in range(0, sums.shape[1] // lanes, lanes):
                    transpose(sums[slot], query * lanes, lanes, sheet, offset + query, pitch)
    return infinite


@kernel
def contract_sheets(
    planes: Planes, sheets: Sheets, counter: Array, scratch: Scratch, target: Array
) -> None:
    """Take tasks until none is left. A task's result is zero unless it met infinite values."""
    tasks, tiles, _ = sheets.starts.shape
    for _ in range(tasks):
        task = next_task(counter)
        if task >= tasks:
            break
        infinite = 0
        for tile in range(tiles):
            infinite += _contract_tile(planes, sheets, task, tile, scratch)
        for job in range(len(sheets.across.sources)):
            contract(sheets.across, job, scratch.sheet, target[sheets.shifts[task] :])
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
    lanes = lane_count(stack)
    nodes = band.firsts.size - 1
    entries = band.offsets.size
    for _ in range(nodes):
        node = next_task(counter)
        if node >= nodes:
            break
        for at in range(node * band.node_pitch, (node + 1) * band.node_pitch, lanes):
            touch(stack, at)
        for column in range(0, band.width, 4 * lanes):
            source = node * band.node_pitch + column
            remaining = band.width - column
            for output in range(band.firsts[node], band.firsts[node + 1]):
                first_weight = band.outputs[output, ORDER] * entries
                channel_start = band.outputs[output, TARGET]
                for query in range(band.starts.size - 1):
                    a = b = c = d = zero(stack)
                    for entry in range(band.starts[query], band.starts[query + 1]):
                        weight = broadcast(band.weights, first_weight + entry)
                        index = source + band.offsets[entry]
                        a += weight * load(stack, index)
                        b += weight * load(stack, index + lanes)
                        c += weight * load(stack, index + 2 * lanes)
                        d += weight * load(stack, index + 3 * lanes)
                    index = channel_start + query * band.width + column
                    store(target, index, a, remaining)
                    store(target, index + lanes, b, remaining - lanes)
                    store(target, index + 2 * lanes, c, remaining - 2 * lanes)
                    store(target, index + 3 * lanes, d, remaining - 3 * lanes)
        task_done(counter, 0)
