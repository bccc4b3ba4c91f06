"""Kernels of the FFT engine. `plan` has the formulas."""

from typing import NamedTuple

from ....runtime.arrays import Array
from ....runtime.jit import kernel
from ..line_kernels import Line, Planes, gather, run_program


class Padded(NamedTuple):
    """A piece of a snapshot as lines, padded to the transform's size."""

    starts: Array  # [line]: where it begins in the piece; negative if outside
    line: Line


@kernel
def fill(
    planes: Planes, lines: Padded, rows: Array, row: int, out: Array, missing: Array
) -> tuple[int, int]:
    """Write feature `row` into `out[line, point]`, with zero where it is NaN, and mark those
    points in `missing`. Returns the counts of NaN and of infinite values. `rows` is scratch."""
    holes = infinite = 0
    for line in range(lines.starts.size):
        infinite += gather(planes, lines.starts[line], lines.line, rows, 0)
        run_program(planes.program, planes.scaling, rows)
        values, target, absent = rows[row], out[line], missing[line]
        for i in range(values.size):
            absent[i] = values[i] != values[i]
            target[i] = 0 if absent[i] else values[i]
            holes += absent[i]
    return holes, infinite


@kernel
def fold(source: Array, spectrum: Array, target: Array) -> None:
    """Multiply `source[before, wavenumber, after]` by a kernel's spectrum and fold it."""
    short = target.shape[1]
    for before in range(len(source)):
        for k in range(short):
            out = target[before, k]
            out[:] = 0
            for alias in range(k, spectrum.size, short):
                weight, values = spectrum[alias], source[before, alias]
                for i in range(out.size):
                    out[i] += weight * values[i]


@kernel
def fold_last(source: Array, spectrum: Array, mirror: Array, short: int, target: Array) -> None:
    """`fold` for the last axis, of which half is stored: the rest is conjugate, line `mirror`."""
    size, stored = spectrum.size, source.shape[1]
    for line in range(len(source)):
        values, opposite, out = source[line], source[mirror[line]], target[line]
        out[:] = 0
        for first in range(0, size, short):
            split = min(max(stored - first, 0), out.size)
            for k in range(split):
                out[k] += spectrum[first + k] * values[first + k]
            for k in range(split, out.size):
                out[k] += spectrum[first + k] * opposite[size - first - k].conjugate()
