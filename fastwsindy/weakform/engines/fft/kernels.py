"""Kernels of the FFT engine. `plan` has the formulas."""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.jit import inlined, kernel
from ..line_kernels import Line, Planes, gather, run_program

# One pair of derivatives along the last two axes, and the node that gets the result.
FOLD = np.dtype([("across", np.int64), ("along", np.int64), ("node", np.int64)])


class Feature(NamedTuple):
    """What is done to each plane for one feature."""

    planes: Planes  # with just the steps of the program that it needs
    line: Line
    row: int
    folds: Array  # [fold], with those that share a derivative across the lines together
    across: Array  # [order, wavenumber]: the kernels' spectra
    along: Array
    short: int  # the last axis's length once folded


@kernel
def fill(
    feature: Feature, starts: Array, rows: Array, out: Array, missing: Array
) -> tuple[int, int]:
    """Write a feature into `out[line, point]`, with zero where it is NaN, and mark those points in
    `missing`. Returns the counts of NaN and of infinite values. `starts[line]` is where each line
    begins in the piece, and `rows` is scratch."""
    holes = infinite = 0
    for line in range(starts.size):
        infinite += gather(feature.planes, starts[line], feature.line, rows, 0)
        run_program(feature.planes.program, feature.planes.scaling, rows)
        values, target, absent = rows[feature.row], out[line], missing[line]
        for i in range(values.size):
            is_hole = values[i] != values[i]
            absent[i], target[i] = is_hole, 0 if is_hole else values[i]
            holes += is_hole
    return holes, infinite


@kernel
def fold(source: Array, spectrum: Array, target: Array) -> None:
    """Multiply `source[wavenumber, after]` by a kernel's spectrum and fold it."""
    short = len(target)
    for k in range(short):
        out, weight, values = target[k], spectrum[k], source[k]
        for i in range(out.size):
            out[i] = weight * values[i]
        for alias in range(k + short, spectrum.size, short):
            weight, values = spectrum[alias], source[alias]
            for i in range(out.size):
                out[i] += weight * values[i]


@inlined
def _fold_last(source: Array, spectrum: Array, short: int, target: Array) -> None:
    """`fold` for the last axis, of which half is stored. The rest is conjugate to the line that
    has the opposite wavenumber."""
    size, (lines, stored) = spectrum.size, source.shape
    for line in range(lines):
        out = target[line]
        out[:] = 0
        for first in range(0, size, short):
            split = min(max(stored - first, 0), out.size)
            weights, values = spectrum[first:], source[line, first:]
            for k in range(split):
                out[k] += weights[k] * values[k]
            weights, rest = spectrum[first + split :], out[split:]
            opposite, last = source[-line], size - first - split
            for k in range(rest.size):
                rest[k] += weights[k] * opposite[np.uintp(last - k)].conjugate()


@kernel
def fold_planes(feature: Feature, spectra: Array, scratch: Array, stack: Array, first: int) -> None:
    """From `spectra[plane, across, along]` to `stack[node, first + plane]`, along both axes."""
    folds = feature.folds
    for plane in range(min(len(spectra), stack.shape[1] - first)):
        for i in range(len(folds)):
            if not i or folds[i].across != folds[i - 1].across:
                fold(spectra[plane], feature.across[folds[i].across], scratch)
            target = stack[folds[i].node, first + plane]
            _fold_last(scratch, feature.along[folds[i].along], feature.short, target)
