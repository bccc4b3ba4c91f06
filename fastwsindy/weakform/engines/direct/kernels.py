"""Kernels of the direct engine. Buffers are flat; `direct.py` lays them out.

A *job* is a row `(source, kind, five targets)` of offsets, with `weights[job, tap, 5]` for the
first half of the stencil: three even derivatives, then two odd. `kind` is 0 for all five, or the
sign of a single derivative's symmetry. An *item* is `(source, target, lanes)`: one vector of
results. Tap i of an item lies `taps[i]` further on.
"""

from typing import Any

import numpy as np

from ....runtime.arrays import Array
from ....runtime.jit import inlined, kernel
from ....runtime.simd import broadcast, load, read_at, store, zero
from ....runtime.task_kernels import next_task, task_done

ITEM_GROUP = 4  # items come in multiples of this


@kernel
def point_to(planes: Array, plane: int, array: Array) -> None:
    """Planes go by address, so that one compiled kernel serves any number and kind of them."""
    planes[plane, 0], planes[plane, 1] = array.ctypes.data, array.itemsize


@inlined
def _emit(
    target: Array, out: int, shift: int, items: Array, i: int, first: Any, second: Any
) -> None:
    if out >= 0:
        store(target, out + shift + items[i, 1], first, items[i, 2])
        store(target, out + shift + items[i + 1, 1], second, items[i + 1, 2])


@kernel
def contract(
    source: Array, target: Array, shift: int, jobs: Array, job: int,
    weights: Array, items: Array, taps: Array,
) -> None:  # fmt: skip
    """One job over all items, its results `shift` further on in the target."""
    half, last = weights.shape[1], taps.size - 1
    start, kind, w = jobs[job, 0], jobs[job, 1], job * half * 5
    if kind == 0:
        for i in range(0, len(items), 2):
            p, q = start + items[i, 0], start + items[i + 1, 0]
            a0 = a1 = a2 = a3 = a4 = b0 = b1 = b2 = b3 = b4 = zero(source)
            for tap in range(half):
                left, right, at = taps[tap], taps[last - tap], w + 5 * tap
                al, ar = load(source, p + left), load(source, p + right)
                bl, br = load(source, q + left), load(source, q + right)
                a_even, a_odd, b_even, b_odd = al + ar, al - ar, bl + br, bl - br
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
            _emit(target, jobs[job, 2], shift, items, i, a0, b0)
            _emit(target, jobs[job, 3], shift, items, i, a1, b1)
            _emit(target, jobs[job, 4], shift, items, i, a2, b2)
            _emit(target, jobs[job, 5], shift, items, i, a3, b3)
            _emit(target, jobs[job, 6], shift, items, i, a4, b4)
        return
    out = jobs[job, 2] + shift
    sign = broadcast(weights, w + 1)
    for i in range(0, len(items), 4):
        p, q = start + items[i, 0], start + items[i + 1, 0]
        r, s = start + items[i + 2, 0], start + items[i + 3, 0]
        a0 = a1 = a2 = a3 = zero(source)
        for tap in range(half):
            left, right, k = taps[tap], taps[last - tap], broadcast(weights, w + 5 * tap)
            a0 += k * (load(source, p + left) + sign * load(source, p + right))
            a1 += k * (load(source, q + left) + sign * load(source, q + right))
            a2 += k * (load(source, r + left) + sign * load(source, r + right))
            a3 += k * (load(source, s + left) + sign * load(source, s + right))
        store(target, out + items[i, 1], a0, items[i, 2])
        store(target, out + items[i + 1, 1], a1, items[i + 1, 2])
        store(target, out + items[i + 2, 1], a2, items[i + 2, 2])
        store(target, out + items[i + 3, 1], a3, items[i + 3, 2])


@kernel
def gather(planes: Array, scaling: Array, start: int, points: Array, rows: Array, at: int) -> int:
    """Copy one line of every plane into `rows[1:, at:]`, shifted and scaled; count infinities.

    `planes` holds (address, item size) and `scaling` (shift, factor, noise variance). Row 0 is
    one at real points. Where `points` or `start` is negative, every row is zero.
    """
    infinite = 0
    inside = rows[0, at : at + points.size]
    for i in range(points.size):
        inside[i] = (points[i] >= 0) & (start >= 0)
    for plane in range(len(planes)):
        address, shift, factor = planes[plane, 0], scaling[plane, 0], scaling[plane, 1]
        line = rows[1 + plane, at : at + points.size]
        if start < 0:
            line[:] = 0
        elif planes[plane, 1] == 8:
            for i in range(points.size):
                value = read_at(address, start + max(points[i], 0), np.float64)
                line[i] = (value - shift) * factor if points[i] >= 0 else 0.0
        else:
            for i in range(points.size):
                value = read_at(address, start + max(points[i], 0), np.float32)
                line[i] = (value - shift) * factor if points[i] >= 0 else 0.0
        for i in range(points.size):
            infinite += abs(line[i]) == np.inf
    return infinite


@kernel
def run_program(program: Array, scaling: Array, rows: Array) -> None:
    """Fill in the monomial rows from the plane rows; see `Features`."""
    first = len(rows) - len(program)
    for step in range(len(program)):
        a, b, c = rows[program[step, 0]], rows[program[step, 1]], rows[program[step, 2]]
        k = rows.dtype.type(program[step, 4] * scaling[program[step, 3], 2])
        out = rows[first + step]
        for i in range(out.size):
            out[i] = a[i] * b[i] - k * c[i]


@kernel
def contract_lines(
    planes: Array, scaling: Array, program: Array, rows: Array, starts: Array, points: Array,
    jobs: Array, weights: Array, items: Array, taps: Array, target: Array, shift: int,
) -> int:  # fmt: skip
    """Contract a tile of lines along the last axis, while their rows are in the nearest cache."""
    infinite = 0
    for line in range(starts.size):
        infinite += gather(planes, scaling, starts[line], points, rows, line * points.size)
    run_program(program, scaling, rows)
    for job in range(len(jobs)):
        contract(rows, target, shift, jobs, job, weights, items, taps)
    return infinite


@kernel
def contract_sheets(
    counter: Array, planes: Array, scaling: Array, program: Array, rows: Array, starts: Array,
    points: Array, jobs: Array, weights: Array, items: Array, taps: Array, line_pitch: int,
    sheet: Array, jobs2: Array, weights2: Array, items2: Array, taps2: Array,
    target: Array, shifts: Array,
) -> None:  # fmt: skip
    """Contract the last two axes, a task at a time, through a `sheet` that stays in cache.

    A task is a plane in 3D and a strip of columns in 2D. It has the lines `starts[task, tile]`,
    reads `points[task]` of each, and writes `shifts[task]` further on in the target. Its result
    is the count of infinities.
    """
    tiles, lines = starts.shape[1:]
    for _ in range(len(starts)):
        task = next_task(counter)
        if task >= len(starts):
            break
        outside, infinite = True, 0
        for start in starts[task].reshape(-1):
            outside &= start < 0
        if outside:
            for first in jobs2[:, 2:].flat:
                for i in range(len(items2) if first >= 0 else 0):
                    store(target, first + shifts[task] + items2[i, 1], zero(target), items2[i, 2])
            task_done(counter, infinite)
            continue
        for tile in range(tiles):
            infinite += contract_lines(
                planes, scaling, program, rows, starts[task, tile], points[task],
                jobs, weights, items, taps, sheet, tile * lines * line_pitch,
            )  # fmt: skip
        for job in range(len(jobs2)):
            contract(sheet, target, shifts[task], jobs2, job, weights2, items2, taps2)
        task_done(counter, infinite)


@kernel
def contract_first(
    counter: Array, source: Array, target: Array,
    jobs: Array, weights: Array, items: Array, taps: Array,
) -> None:  # fmt: skip
    """Contract the first of three axes, a job at a time."""
    for _ in range(len(jobs)):
        job = next_task(counter)
        if job >= len(jobs):
            break
        contract(source, target, 0, jobs, job, weights, items, taps)
        task_done(counter, 0)
