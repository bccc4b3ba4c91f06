"""Kernels that add windows to the blocks of time, and merge blocks.

Two blocks differ if separate fits beat a joint one. With r the squared residual a row, n the rows,
and 1, 2 and 12 the two blocks and their union, the likelihood ratio is

    chi-squared = (n_12 log r_12 - n_1 log r_1 - n_2 log r_2) / rows per independent equation.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import helper, inlined, kernel
from ..linear_kernels import regress


class Blocks(NamedTuple):
    """The i-th block in time is in slot `order[i]`, for i below `size[0]`."""

    gram: Array  # [slot, scale, column, column]: the sum of [G b]^T [G b]
    noise: Array  # the same, as noise alone would make it
    rows: Array  # [slot, scale]
    samples: Array  # [slot, scale]: windows
    start: Array  # [slot]: the tick of its first window
    blurred: Array  # [slot, equation]: residual that came from merging unlike coefficients
    contrast: Array  # [slot]: chi-squared, beyond chance, for its differing from the next block
    order: Array  # [block]: its slot
    size: Array  # [1]: blocks in use


class Comparison(NamedTuple):
    """The columns on which blocks are compared: each equation's present terms, and then its b."""

    columns: Array  # [equation, place]
    counts: Array  # [equation]: places in use
    overlap: float  # rows for each independent equation
    floor: float  # the least residual that counts, as a share of |b|^2
    work: Array  # [place, place]: scratch


@kernel
def noise_gram(
    covariance: Array, column_rows: Array, products: Array, usable: int, out: Array
) -> None:
    """N_ab = rows * Cov(f_a, f_b) * <D_a psi, D_b psi>."""
    for a in range(len(out)):
        shared = covariance[column_rows[a]]
        for b in range(len(out)):
            out[a, b] = usable * shared[column_rows[b]] * products[a, b]


@helper
def _residual(blocks: Blocks, one: int, other: int, columns: Array, work: Array) -> float:
    """What least squares leaves of b in two slots together, or in one given twice."""
    size, share = columns.size, 0.5 if one == other else 1.0
    for a in range(size):
        for c in range(size):
            i, j = columns[a], columns[c]
            work[a, c] = share * (blocks.gram[one, 0, i, j] + blocks.gram[other, 0, i, j])
    regress(work, size, size - 1)
    return max(work[size - 1, size - 1], 0.0)


@helper
def _compare(blocks: Blocks, place: int, on: Comparison, merging: bool) -> None:
    """Set the `contrast` of a block with the next: the likelihood ratio for two fits over one."""
    one, other = blocks.order[place], blocks.order[place + 1]
    rows, other_rows = blocks.rows[one, 0], blocks.rows[other, 0]
    blocks.contrast[one] = 0
    for equation in range(len(on.columns)):
        columns = on.columns[equation, : on.counts[equation]]
        b = columns[-1]
        first = _residual(blocks, one, one, columns, on.work)
        second = _residual(blocks, other, other, columns, on.work)
        both = _residual(blocks, one, other, columns, on.work)
        floor = blocks.noise[one, 0, b, b] + blocks.noise[other, 0, b, b] + 1e-300
        floor += on.floor * (blocks.gram[one, 0, b, b] + blocks.gram[other, 0, b, b])
        floor /= rows + other_rows
        chi_squared = (
            (rows + other_rows) * np.log(max(both / (rows + other_rows), floor))
            - rows * np.log(max(first / rows, floor))
            - other_rows * np.log(max(second / other_rows, floor))
        ) / on.overlap
        # Chance gives about one for each column; this is far into the tail.
        chance = 3.0 * columns.size + 10
        if chi_squared > chance:
            blocks.contrast[one] += chi_squared - chance
            if merging:
                blocks.blurred[one, equation] += max(both - first - second, 0.0)


@kernel
def compare_all(blocks: Blocks, on: Comparison) -> None:
    for place in range(blocks.size[0] - 1):
        _compare(blocks, place, on, False)


@helper
def _add(target: Array, source: Array) -> None:
    into, values = target.reshape(-1), source.reshape(-1)
    for i in range(values.size):
        into[i] += values[i]


@inlined
def _merge_one_pair(blocks: Blocks, on: Comparison, now: float) -> None:
    """Merge the neighbours that are most alike and shortest for their age.

    Where nothing changes, blocks thus lengthen with age over the last quarter of the record, and
    are of one length before that.
    """
    order, count = blocks.order, blocks.size[0]
    quarter, least, place = (now - blocks.start[order[0]]) / 4, np.inf, 0
    for i in range(count - 1):
        start = blocks.start[order[i]]
        end = blocks.start[order[i + 2]] if i + 2 < count else now
        cost = (end - start) / min(now - start, quarter)
        cost *= np.sqrt(1 + blocks.contrast[order[i]])
        if cost < least:
            least, place = cost, i

    one, other = order[place], order[place + 1]
    if blocks.contrast[one]:
        _compare(blocks, place, on, True)
    for scale in range(blocks.rows.shape[1]):
        if blocks.samples[other, scale]:
            _add(blocks.gram[one, scale], blocks.gram[other, scale])
            _add(blocks.noise[one, scale], blocks.noise[other, scale])
    _add(blocks.rows[one], blocks.rows[other])
    _add(blocks.samples[one], blocks.samples[other])
    _add(blocks.blurred[one], blocks.blurred[other])

    # Close the gap, and leave the freed slot first among the unused.
    for i in range(place + 1, count - 1):
        order[i] = order[i + 1]
    order[count - 1], blocks.size[0] = other, count - 1
    for i in range(max(place - 1, 0), min(place + 1, count - 2)):
        _compare(blocks, i, on, False)


@kernel
def add_sample(
    blocks: Blocks, on: Comparison, scale: int, tick: float, gram: Array, noise: Array, usable: int
) -> None:
    """A window of scale 0 opens a block. A longer one joins the block that holds its centre."""
    if scale == 0:
        if blocks.size[0] == len(blocks.order):
            _merge_one_pair(blocks, on, tick)
        slot = blocks.order[blocks.size[0]]
        blocks.size[0] += 1
        for used in range(blocks.rows.shape[1]):
            if blocks.samples[slot, used]:
                blocks.gram[slot, used].reshape(-1)[:] = 0
                blocks.noise[slot, used].reshape(-1)[:] = 0
        blocks.rows[slot, :], blocks.samples[slot, :], blocks.blurred[slot, :] = 0, 0, 0
        blocks.start[slot] = tick
    place = blocks.size[0] - 1
    while place and blocks.start[blocks.order[place]] > tick + 0.5:
        place -= 1
    slot = blocks.order[place]
    _add(blocks.gram[slot, scale], gram)
    _add(blocks.noise[slot, scale], noise)
    blocks.rows[slot, scale] += usable
    blocks.samples[slot, scale] += 1
    if scale == 0 and place:
        _compare(blocks, place - 1, on, False)
