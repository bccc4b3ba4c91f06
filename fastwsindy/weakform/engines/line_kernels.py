"""Kernels that read lines of a snapshot and compute the features on them, for both engines."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ...runtime.simd import read_at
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
    arrays[plane, ADDRESS], arrays[plane, ITEM_SIZE] = array.ctypes.data, array.itemsize


@kernel
def gather(planes: Planes, start: int, points: Array, rows: Array, at: int) -> int:
    """Copy the elements `start + points` of every plane to `rows[1 + plane, at:]`, scaled.

    Row 0 becomes one. A negative `start` or point lies outside the piece: every row is zero there,
    so that it adds nothing to an integral. Returns how many of the values are infinite.
    """
    infinite = 0
    inside = rows[0, at : at + points.size]
    for i in range(points.size):
        inside[i] = (points[i] >= 0) & (start >= 0)
    for plane in range(len(planes.arrays)):
        address = planes.arrays[plane, ADDRESS]
        shift, factor = planes.scaling[plane, SHIFT], planes.scaling[plane, FACTOR]
        line = rows[1 + plane, at : at + points.size]
        if start < 0:
            line[:] = 0
        elif planes.arrays[plane, ITEM_SIZE] == 8:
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
    """Fill in the monomials of `rows[row, point]` from its planes, by the Hermite recurrence."""
    first = len(rows) - len(program)
    for step in range(len(program)):
        line = program[step]
        field, lower, lowest = rows[1 + line.field], rows[line.lower], rows[line.lowest]
        law, k, out = scaling[line.field], line.power - 1, rows[first + step]
        bias = rows.dtype.type(k * law[VARIANCE])
        if law[SLOPE] == 0 and law[CURVE] == 0:
            for i in range(out.size):
                out[i] = field[i] * lower[i] - bias * lowest[i]
        else:
            slope, gain = rows.dtype.type(k * law[SLOPE]), rows.dtype.type(1 / (1 + k * law[CURVE]))
            for i in range(out.size):
                out[i] = ((field[i] - slope) * lower[i] - bias * lowest[i]) * gain
