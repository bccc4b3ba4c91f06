"""The kernel that calls for a new choice when the latest samples contradict the equation.

For each term j it keeps fading sums of the score s_j = G_j^T (G w - b) and of |G_j|^2. Adding the
term, or changing its weight, would lower the squared residual by  gain = s_j^2 / |G_j|^2.  Over the
variance of one independent equation, that is chi-squared with one degree of freedom (a score test).
"""

from typing import NamedTuple

import numpy as np

from ..regression.linear_kernels import quadratic_on
from ..regression.shares import GROSS
from ..runtime.arrays import Array
from ..runtime.jit import inlined, kernel
from ..runtime.simd import no_unrolling
from .recursive_kernels import Fixed, State

# but only if, with its error, it is under this share. Otherwise noise would make a switch of drift.
CLEARLY_LESS = 1 / 3
# The chi-squared of a term in the latest windows that calls for a choice. Steady streams reach it
# less than once in 10,000 snapshots.
ALARM = 16.0

SCORE, NORM = range(2)
RESIDUAL, NOISE, ENERGY, SAMPLES = range(4)  # |G w - b|^2, its mean under noise, |b|^2, a count


class Watch(NamedTuple):
    """Fading sums over the latest samples, for each of a few *spans* of time."""

    terms: Array  # the columns that may be added or may change
    keep: Array  # [span]: the factor by which its sums fade with each sample
    row_overlap: float  # how many rows of a window share their noise
    sample_overlap: float  # and how many samples do
    sums: Array  # [span, SCORE or NORM, column]
    totals: Array  # [span, RESIDUAL or NOISE or ENERGY or SAMPLES]
    floor: float  # the least squared share of b that is worth a choice
    faint: float  # |b|^2 a row, under which the field has died away


def zero_sums(spans: int, columns: int) -> tuple[Array, Array]:
    return np.zeros((spans, NORM + 1, columns)), np.zeros((spans, SAMPLES + 1))


@inlined
def _is_significant(watch: Watch, span: int, term: int, usable: int) -> bool:
    score, norm = watch.sums[span, SCORE, term], watch.sums[span, NORM, term]
    totals = watch.totals[span]
    gain = score**2 / norm if norm > 0 else 0.0
    equations = usable / watch.row_overlap * (1 + (totals[SAMPLES] - 1) / watch.sample_overlap)
    variance = max(totals[RESIDUAL] - gain, totals[NOISE]) / equations
    least = watch.floor * max(totals[ENERGY], watch.faint * usable * totals[SAMPLES])
    return gain > ALARM * variance and gain > least


@kernel
def is_surprising(
    fixed: Fixed, state: State, watch: Watch, gram: Array, noise: Array, usable: int
) -> bool:
    """Take a sample of scale 0. True if some term, or a gross residual, calls for a new choice."""
    no_unrolling()
    columns, weights, b = fixed.columns, state.weights, fixed.columns[-1]
    residual, expected = quadratic_on(gram, columns, weights), quadratic_on(noise, columns, weights)
    for span in range(len(watch.keep)):
        for i, value in enumerate((residual, expected, gram[b, b], 1.0)):
            watch.totals[span, i] = watch.keep[span] * watch.totals[span, i] + value
    alarm = residual > GROSS * (
        expected + GROSS * watch.floor * max(gram[b, b], watch.faint * usable)
    )
    for j in watch.terms:
        score = 0.0
        for a in range(columns.size):
            score += (gram[j, columns[a]] - fixed.correction * noise[j, columns[a]]) * weights[a]
        for span in range(len(watch.keep)):
            sums, keep = watch.sums[span], watch.keep[span]
            sums[SCORE, j] = keep * sums[SCORE, j] + score
            sums[NORM, j] = keep * sums[NORM, j] + gram[j, j]
            alarm |= _is_significant(watch, span, j, usable)
    for place in range(fixed.changing):  # a changing term may have switched off, or on
        now, then, error = abs(weights[place]), abs(fixed.anchors[place]), state.stderr[place]
        alarm |= now + error < CLEARLY_LESS * then
        alarm |= then + fixed.anchor_errors[place] < CLEARLY_LESS * (now - error)
    return alarm
