"""Kernels that add windows to the blocks of time, and merge blocks.

Two blocks differ if separate fits beat a joint one. With r the squared residual a row, n the rows,
and 1, 2 and 12 the two blocks and their union, the likelihood ratio is

    chi-squared = (n_12 log r_12 - n_1 log r_1 - n_2 log r_2) / rows per independent equation.

Time is counted in ticks, which are steps of dt.
"""

from typing import NamedTuple

import numpy as np

from ..regression.criterion import TERM_PENALTY
from ..regression.huber import OUTLYING
from ..regression.linear_kernels import regress
from ..regression.shares import LEAST_SHARE, UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.jit import helper, inlined, kernel
from ..runtime.precision import UNDERFLOW
from ..runtime.simd import flat, no_unrolling

# Over this latest share of the record, blocks shorten towards the present.
RECENT_SHARE = 0.25
# Where all change has been reported, merging costs this much of what it does elsewhere. That leaves
# about six blocks there, which still show a slow drift.
SETTLED_COST = 0.25


class Slots(NamedTuple):
    """The i-th block in time is in slot `order[i]`, for i below `size[0]`."""

    gram: Array  # [scale, slot, column, column]: the sum of [G b]^T [G b]
    noise: Array  # the same, as noise alone would make it
    rows: Array  # [scale, slot]
    samples: Array  # [scale, slot]: windows
    start: Array  # [slot]: the tick of its first window
    run: Array  # [slot]
    contrast: Array  # [slot]: chi-squared, beyond chance, for its differing from the next block
    order: Array  # [block]: its slot
    size: Array  # [1]: blocks in use


class Comparison(NamedTuple):
    """The latest choice, by which blocks are compared and levelled. An equation's *places* are its
    changing terms, then its constant ones, then its b."""

    columns: Array  # [equation, place]
    weights: Array  # [equation, place]: (w, -1)
    counts: Array  # [equation]: places in use
    changing: Array  # [equation]: how many of them change
    scales: Array  # [equation]: the one in which the change was found
    corrections: Array  # [equation]: the share of the noise's Gram matrix that is taken off
    settled: Array  # [1]: the tick before which all change is reported (`select.change_log`)
    overlap: float  # rows for each independent equation
    work: Array  # [one or other or both, place, place]: scratch


@helper
def _residual(blocks: Slots, one: int, other: int, columns: Array, work: Array) -> float:
    """What least squares leaves of b in two slots together, or in one given twice."""
    no_unrolling()
    size, share = columns.size, 0.5 if one == other else 1.0
    for a in range(size):
        for c in range(size):
            i, j = columns[a], columns[c]
            work[a, c] = share * (blocks.gram[0, one, i, j] + blocks.gram[0, other, i, j])
    regress(work, size, size - 1)
    return max(work[size - 1, size - 1], 0.0)


@inlined
def _excess(
    blocks: Slots, one: int, other: int, on: Comparison, equation: int, is_settled: bool
) -> float:
    """The chi-squared for two slots' differing in one equation, beyond chance.

    If they are settled, their coefficients may differ, and only a gross misfit in one counts.
    """
    rows, other_rows = blocks.rows[0, one], blocks.rows[0, other]
    columns, work = on.columns[equation, : on.counts[equation]], on.work[0]
    b, least = columns[-1], UNEXPLAINED if is_settled else LEAST_SHARE
    first = _residual(blocks, one, one, columns, work)
    second = _residual(blocks, other, other, columns, work)
    both = first + second if is_settled else _residual(blocks, one, other, columns, work)
    floor = blocks.noise[0, one, b, b] + blocks.noise[0, other, b, b]
    floor += least**2 * (blocks.gram[0, one, b, b] + blocks.gram[0, other, b, b])
    floor /= rows + other_rows
    if floor <= 0:  # b is zero in both
        return 0.0
    chi_squared = (
        (rows + other_rows) * np.log(max(both / (rows + other_rows), floor))
        - rows * np.log(max(first / rows, floor))
        - other_rows * np.log(max(second / other_rows, floor))
    ) / on.overlap
    # Chance gives about one for each column; this is far into the tail.
    chance = OUTLYING * columns.size + TERM_PENALTY
    return chi_squared - chance if chi_squared > chance else 0.0


@helper
def _compare(blocks: Slots, place: int, on: Comparison) -> None:
    """Set the `contrast` of a block with the next."""
    no_unrolling()
    one, other = blocks.order[place], blocks.order[place + 1]
    blocks.contrast[one], is_settled = 0, blocks.start[other] < on.settled[0]
    for equation in range(len(on.columns)):
        blocks.contrast[one] += _excess(blocks, one, other, on, equation, is_settled)


@kernel
def compare_all(blocks: Slots, on: Comparison) -> None:
    no_unrolling()
    for place in range(blocks.size[0] - 1):
        _compare(blocks, place, on)


@helper
def _add(target: Array, source: Array) -> None:
    into, values = flat(target), flat(source)
    for i in range(values.size):
        into[i] += values[i]


@inlined
def _usual_contrast(blocks: Slots) -> float:
    """The median. It is zero unless most blocks differ from the next, as under a steady drift."""
    count, usual = blocks.size[0] - 1, 0.0
    for i in range(count):
        if blocks.contrast[blocks.order[i]] > usual:
            above = 0
            for k in range(count):
                above += blocks.contrast[blocks.order[k]] >= blocks.contrast[blocks.order[i]]
            usual = blocks.contrast[blocks.order[i]] if 2 * above > count else usual
    return usual


@helper
def next_to_merge(blocks: Slots, on: Comparison, now: float) -> int:
    """The earlier of the neighbours that are most alike and shortest for their age.

    Where nothing changes, blocks thus lengthen with age over the last quarter of the record, and
    are of one length before that. Only a contrast beyond the usual keeps two apart: if any did, the
    long blocks of a drift would leave none for the present. Two runs share a block only if no
    run has two.
    """
    no_unrolling()
    order, count = blocks.order, blocks.size[0]
    recent, least, place = RECENT_SHARE * (now - blocks.start[order[0]]), np.inf, 0
    usual, has_spare = _usual_contrast(blocks), False
    for i in range(count - 1):
        has_spare |= blocks.run[order[i]] == blocks.run[order[i + 1]]
    for i in range(count - 1):
        if has_spare and blocks.run[order[i]] != blocks.run[order[i + 1]]:
            continue
        start = blocks.start[order[i]]
        end = blocks.start[order[i + 2]] if i + 2 < count else now
        cost = (end - start) / min(now - start, recent)
        cost *= np.sqrt(max((1 + blocks.contrast[order[i]]) / (1 + usual), 1.0))
        cost *= SETTLED_COST if blocks.start[order[i + 1]] < on.settled[0] else 1.0
        if cost < least:
            least, place = cost, i
    return place


@inlined
def _merge_one_pair(blocks: Slots, on: Comparison, now: float) -> None:
    order, count, place = blocks.order, blocks.size[0], next_to_merge(blocks, on, now)
    one, other = order[place], order[place + 1]
    for scale in range(len(blocks.rows)):
        if blocks.samples[scale, other]:
            _add(blocks.gram[scale, one], blocks.gram[scale, other])
            _add(blocks.noise[scale, one], blocks.noise[scale, other])
            blocks.rows[scale, one] += blocks.rows[scale, other]
            blocks.samples[scale, one] += blocks.samples[scale, other]

    # Close the gap, and leave the freed slot first among the unused.
    for i in range(place + 1, count - 1):
        order[i] = order[i + 1]
    order[count - 1], blocks.size[0] = other, count - 1
    for i in range(max(place - 1, 0), min(place + 1, count - 2)):
        _compare(blocks, i, on)


@kernel
def merge_down(blocks: Slots, on: Comparison, now: float, most: int) -> None:
    while blocks.size[0] > most:
        _merge_one_pair(blocks, on, now)


@kernel
def add_sample(
    blocks: Slots,
    on: Comparison,
    scale: int,
    tick: float,
    run: int,
    gram: Array,
    noise: Array,
    usable: int,
) -> None:
    """A window of scale 0 opens a block. A longer one joins the block that holds its centre."""
    if scale == 0:
        if blocks.size[0] == len(blocks.order):
            _merge_one_pair(blocks, on, tick)
        slot = blocks.order[blocks.size[0]]
        blocks.size[0] += 1
        for used in range(len(blocks.rows)):
            if blocks.samples[used, slot]:  # memory is taken only where it is written
                flat(blocks.gram[used, slot])[:] = 0
                flat(blocks.noise[used, slot])[:] = 0
            blocks.rows[used, slot] = blocks.samples[used, slot] = 0
        blocks.start[slot], blocks.run[slot] = tick, run
    place = blocks.size[0] - 1
    while place and blocks.start[blocks.order[place]] > tick + 0.5:
        place -= 1
    slot = blocks.order[place]
    # As a field dies away, its products underflow long before it does. They count as zero.
    for a in range(len(gram)):
        for c in range(len(gram) if gram[a, a] > UNDERFLOW else 0):
            blocks.gram[scale, slot, a, c] += gram[a, c] if gram[c, c] > UNDERFLOW else 0.0
    _add(blocks.noise[scale, slot], noise)
    blocks.rows[scale, slot] += usable
    blocks.samples[scale, slot] += 1
    if scale == 0 and place:
        _compare(blocks, place - 1, on)
