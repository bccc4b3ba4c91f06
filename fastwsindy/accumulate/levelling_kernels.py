"""Kernels that level two blocks of time before they merge.

A block can hold only one value of a coefficient. If two that differ were simply added, the
difference would stay in the sum as misfit, and in a long record all change would end so. They are
therefore *levelled* first. With w_1 a block's own weights for the changing terms C, and w_12 those
of the union, its left-hand side becomes

    b' = b - G_C (w_1 - w_12).

The union keeps its mean weights and its evidence on all other terms, and fits as its parts did.
"""

import numpy as np

from ..regression.linear_kernels import quadratic_on, regress
from ..regression.shares import PARTIAL_CORRECTION
from ..runtime.arrays import Array
from ..runtime.jit import helper, kernel
from .block_kernels import Comparison, Slots, next_to_merge

# Blocks are levelled if that gains this chi-squared for each changing term. It takes about 1% off
# the residual of noise alone.
LEVELLED = 5.0


@helper
def _solve_levels(
    blocks: Slots, one: int, other: int, on: Comparison, equation: int, work: Array
) -> bool:
    """By how much the changing weights of two slots together, or of one given twice, exceed the
    choice's: `work[place, number of them]`. False if the slots cannot tell."""
    columns, count, scale = on.columns[equation], on.changing[equation], on.scales[equation]
    for a in range(count):
        pull = 0.0
        for c in range(on.counts[equation]):
            i, j = columns[a], columns[c]
            gram = blocks.gram[scale, one, i, j] + blocks.gram[scale, other, i, j]
            noise = blocks.noise[scale, one, i, j] + blocks.noise[scale, other, i, j]
            pull -= (gram - on.corrections[equation] * noise) * on.weights[equation, c]
            if c < count:
                work[a, c] = gram - PARTIAL_CORRECTION * on.corrections[equation] * noise
        work[a, count] = work[count, a] = pull
    return bool(np.isfinite(regress(work, count + 1, count)))


@helper
def _subtract(matrix: Array, b: int, term: int, amount: float) -> None:
    """Make a Gram matrix that of the rows with `amount` times a term taken out of b."""
    for j in range(len(matrix)):
        matrix[j, b] -= amount * matrix[j, term]
    for j in range(len(matrix)):
        matrix[b, j] -= amount * matrix[term, j]


@helper
def _level(blocks: Slots, one: int, other: int, on: Comparison, equation: int) -> None:
    """Give two slots the same weights for an equation's changing terms, at every scale."""
    columns, count, work = on.columns[equation], on.changing[equation], on.work
    for i, (first, second) in enumerate(((one, one), (other, other), (one, other))):
        if not _solve_levels(blocks, first, second, on, equation, work[i]):
            return
    # What levelling takes off the residual, against the noise of one independent equation.
    b, gain, noise, rows = columns[on.counts[equation] - 1], 0.0, 0.0, 0.0
    scale, fitted = on.scales[equation], columns[: on.counts[equation]]
    for i, slot in enumerate((one, other)):
        for place in range(count):
            work[i, count, place] = work[i, place, count] - work[2, place, count]
        gain += quadratic_on(blocks.gram[scale, slot], columns[:count], work[i, count])
        noise += quadratic_on(blocks.noise[scale, slot], fitted, on.weights[equation])
        rows += blocks.rows[scale, slot]
    if not gain > LEVELLED * count * noise * on.overlap / rows:  # that would only fit the noise
        return
    for i, slot in enumerate((one, other)):
        for scale in range(len(blocks.rows)):
            for place in range(count if blocks.samples[scale, slot] else 0):
                amount = work[i, count, place]
                _subtract(blocks.gram[scale, slot], b, columns[place], amount)
                _subtract(blocks.noise[scale, slot], b, columns[place], amount)


@kernel
def level_next_pair(blocks: Slots, on: Comparison, now: float) -> None:
    """Those that a sample at the tick `now` will merge, if the blocks are all in use."""
    if blocks.size[0] == len(blocks.order):
        place = next_to_merge(blocks, on, now)
        for equation in range(len(on.columns)):
            if on.changing[equation]:
                _level(blocks, blocks.order[place], blocks.order[place + 1], on, equation)
