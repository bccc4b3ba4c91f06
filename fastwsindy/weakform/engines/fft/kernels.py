"""Kernels of the FFT engine. `plan` has the formulas.

Spectra come as real arrays, in which each complex number is two neighbouring *parts*.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.jit import inlined, kernel
from ....runtime.simd import broadcast, lane_count, load, store, zero
from ..line_kernels import Line, Planes, gather, prefetch_run, run_program

_LINES_AHEAD = 4  # a line is prefetched so many lines before it is read

# One pair of derivatives along the last two axes, and the node that gets the result.
FOLD = np.dtype([("across", np.int64), ("along", np.int64), ("node", np.int64)])


class Feature(NamedTuple):
    """What is done to each plane for one feature."""

    planes: Planes  # with just the steps of the program that it needs
    line: Line
    row: int
    folds: Array  # [fold], with those that share a derivative across the lines together
    across: Array  # [order, wavenumber]: the kernels' real spectra R
    along: Array  # [order, part]: the same, with each value twice and a vector of padding
    short: int  # the last axis's length once folded, in parts
    size: int  # and before


@kernel
def fill(
    feature: Feature, starts: Array, rows: Array, out: Array, missing: Array
) -> tuple[int, int]:
    """Write a feature into `out[line, point]`, with zero where it is NaN, and mark those points in
    `missing`. Returns the counts of NaN and of infinite values. `starts[line]` is where each line
    begins in the piece, and `rows` is scratch."""
    holes = infinite = 0
    for line in range(starts.size):
        coming = starts[min(line + _LINES_AHEAD, starts.size - 1)]
        for plane in range(len(feature.planes.arrays)):
            prefetch_run(feature.planes, plane, coming, feature.line.run)
        infinite += gather(feature.planes, starts[line], feature.line, rows, 0)
        run_program(feature.planes.program, feature.planes.scaling, rows)
        values = rows[feature.row]
        target = out[line]
        holes_before = holes
        for i in range(values.size):
            target[i] = values[i]
            holes += values[i] != values[i]
        if holes > holes_before:
            for i in range(values.size):
                if values[i] != values[i]:
                    missing[line, i] = True
                    target[i] = 0
    return holes, infinite


@kernel
def fold(source: Array, spectrum: Array, target: Array) -> None:
    """Multiply `source[wavenumber, part]` by a kernel's spectrum, and fold it into the start of
    each row of `target`. Up to a vector is read past the end of the source."""
    short = len(target)
    width = source.shape[1]
    lanes = lane_count(source)
    for k in range(short):
        for part in range(0, width, lanes):
            total = zero(source)
            for alias in range(k, spectrum.size, short):
                total += broadcast(spectrum, alias) * load(source, alias * width + part)
            store(target, k * target.shape[1] + part, total, width - part)


@inlined
def _mirror(lines: Array, stored: int, size: int, sign: int) -> None:
    """Complete `lines[wavenumber, part]`, of which half was stored. For a real field,
    F[-j, -k] = conj(F[j, k]). The `sign` is -1 once F has been multiplied by an odd R."""
    for line in range(len(lines)):
        rest = lines[line, stored:size]
        opposite = lines[-line]
        for i in range(rest.size // 2):
            at = np.uintp(size - stored - 2 * i)
            real, imaginary = opposite[at], opposite[at + np.uintp(1)]
            rest[2 * i] = sign * real
            rest[2 * i + 1] = -sign * imaginary


@inlined
def _fold_last(lines: Array, feature: Feature, order: int, target: Array) -> None:
    """`fold` along the lines, into `target[line, part]`."""
    spectrum = feature.along[order]
    width = target.shape[1]
    lanes = lane_count(lines)
    for line in range(len(lines)):
        for part in range(0, width, lanes):
            total = zero(lines)
            for first in range(0, feature.size, feature.short):
                total += load(spectrum, first + part) * load(lines[line], first + part)
            store(target, line * width + part, total, width - part)


@kernel
def fold_planes(feature: Feature, spectra: Array, scratch: Array, stack: Array, first: int) -> None:
    """From `spectra[plane, across, along]` to `stack[node, first + plane]`, along both axes."""
    folds = feature.folds
    for plane in range(min(len(spectra), stack.shape[1] - first)):
        for i in range(len(folds)):
            across = folds[i].across
            if i == 0 or across != folds[i - 1].across:
                fold(spectra[plane], feature.across[across], scratch)
                sign = -1 if across % 2 else 1
                _mirror(scratch, spectra.shape[2], feature.size, sign)
            _fold_last(scratch, feature, folds[i].along, stack[folds[i].node, first + plane])
