"""Kernels that read lines of a snapshot and compute the features on them, for both engines."""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import CACHE_LINE, Array
from ...runtime.jit import helper, inlined, kernel
from ...runtime.simd import prefetch_at, read_at
from ..features import CURVE, FACTOR, SHIFT, SLOPE, VARIANCE

ADDRESS, ITEM_SIZE = range(2)


class Planes(NamedTuple):
    """The arrays of one piece of a snapshot, and how the features follow from them.

    They go by address, so that one compiled kernel serves any number and kind of them.
    """

    arrays: Array  # [plane, ADDRESS or ITEM_SIZE]
    scaling: Array  # [plane, column]: see `features`
    program: Array  # [line]: see `Features`


@kernel
def point_to(arrays: Array, plane: int, array: Array) -> None:
    """Enter an array's address and item size in `Planes.arrays`."""
    arrays[plane, ADDRESS] = array.ctypes.data
    arrays[plane, ITEM_SIZE] = array.itemsize


class Line(NamedTuple):
    """The points that are read of each line. A negative one lies outside the piece."""

    points: Array  # [point]
    run: int  # how many of the first are consecutive, and so can be read as vectors


def line_of(points: Array) -> Line:
    is_next = (points == points[0] + np.arange(points.size)) & (points >= 0)
    return Line(points, int(np.argmin(np.append(is_next, False))))


@inlined
def prefetch_run(planes: Planes, plane: int, start: int, count: int) -> None:
    """Ask for `count` elements of a plane, from `start` on, ahead of their use."""
    address, size = planes.arrays[plane, ADDRESS], planes.arrays[plane, ITEM_SIZE]
    for at in range(address + size * start, address + size * (start + count), CACHE_LINE):
        prefetch_at(at)


@inlined
def _read(planes: Planes, plane: int, start: int, line: Line, kind: Any, out: Array) -> None:
    address = planes.arrays[plane, ADDRESS]
    points = line.points
    shift, factor = planes.scaling[plane, SHIFT], planes.scaling[plane, FACTOR]
    first = start + points[0]
    for i in range(line.run):
        out[i] = (read_at(address, first + i, kind) - shift) * factor
    for i in range(line.run, points.size):
        value = read_at(address, start + max(points[i], 0), kind)
        out[i] = (value - shift) * factor if points[i] >= 0 else 0.0


@helper
def gather(planes: Planes, start: int, line: Line, rows: Array, at: int) -> int:
    """Copy the elements `start + points` of every plane to `rows[1 + plane, at:]`, scaled.

    Row 0 becomes one. A negative `start` or point lies outside the piece: every row is zero there,
    so that it adds nothing to an integral. Returns how many of the values are infinite.
    """
    infinite = 0
    points = line.points
    inside = rows[0, at : at + points.size]
    for i in range(points.size):
        inside[i] = (points[i] >= 0) & (start >= 0)
    for plane in range(len(planes.arrays)):
        row = rows[1 + plane, at : at + points.size]
        if start < 0:
            row[:] = 0
        elif planes.arrays[plane, ITEM_SIZE] == 8:
            _read(planes, plane, start, line, np.float64, row)
        else:
            _read(planes, plane, start, line, np.float32, row)
        for i in range(points.size):
            infinite += abs(row[i]) == np.inf
    return infinite


@helper
def run_step(program: Array, scaling: Array, rows: Array, step: int, count: int) -> None:
    """Fill in the first `count` points of one monomial's row, by the Hermite recurrence."""
    instruction = program[step]
    field, lower, lowest = (
        rows[1 + instruction.field],
        rows[instruction.lower],
        rows[instruction.lowest],
    )
    noise_law = scaling[instruction.field]
    k = instruction.power - 1
    monomial = rows[instruction.out]
    bias, slope = rows.dtype.type(k * noise_law[VARIANCE]), rows.dtype.type(k * noise_law[SLOPE])
    gain = rows.dtype.type(1 / (1 + k * noise_law[CURVE]))
    if bias == 0 and slope == 0 and gain == 1:
        for i in range(count):
            monomial[i] = field[i] * lower[i]
    else:
        for i in range(count):
            monomial[i] = ((field[i] - slope) * lower[i] - bias * lowest[i]) * gain


@inlined
def run_program(program: Array, scaling: Array, rows: Array) -> None:
    """Fill in all the monomials of `rows[row, point]` from its planes."""
    for step in range(len(program)):
        run_step(program, scaling, rows, step, rows.shape[1])
