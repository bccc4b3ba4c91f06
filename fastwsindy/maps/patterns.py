"""The few sums of a sketch's samples that a map is fitted to.

A field that diffuses has only a handful of *patterns* in time above its noise, whatever the length
of the record. The other sums hold noise in G as well as in b, which would only bias a fit.
"""

import numpy as np
from scipy.linalg import eigh

from ..noise.differences import FAINTEST_NOISE, SAME_NOISE
from ..regression.block_moments import PARTS
from ..regression.shares import ZERO_WITHIN
from ..runtime.arrays import Array
from ..runtime.scaling import quotient, whitening
from ..terms.calculus import Sum
from ..terms.term import Factor, Term
from .rows import SketchRows, divided

# A map is fitted to at most so many queries and patterns in time, and has at most so many
# coefficients; fewer while its term is sought. A fit then takes about a second.
MAP_PATTERNS = (64, 24, 12)
# The share of a pattern that its splines and quadrature are taken to miss. Tuned.
MAP_MISFIT = 0.002


def _gram(rows: SketchRows, values: Array) -> Array:
    """[sample, sample]: the mean over the queries."""
    return np.asarray(values[:, rows.usable] @ values[:, rows.usable].T / rows.usable.sum())


def _steadied(matrix: Array) -> Array:
    return np.asarray(matrix + FAINTEST_NOISE**2 * np.diag(matrix).mean() * np.eye(len(matrix)))


def _strengths(rows: SketchRows, fields: tuple[str, ...], in_time: Array) -> Array:
    """[sample, sample]: the fields' Gram matrices, each over its noise's variance."""
    total = np.zeros_like(in_time)
    for own in ([(1.0, Term((Factor((name,)),)))] for name in fields):
        own = divided(own, rows.size_of(own))
        values = rows.of(own)
        gram = _gram(rows, values - values[:, rows.usable].mean(axis=1, keepdims=True))
        faintest = FAINTEST_NOISE**2 * np.trace(np.linalg.solve(in_time, gram))
        total += quotient(gram, max(rows.noise([own])[0, 0, 0, 0], faintest))
    return total / len(fields)


def clear_patterns(rows: SketchRows, fields: tuple[str, ...]) -> SketchRows:
    """The principal components of the fields that stand out of the noise, and the mean over time.

    With S samples and n independent queries, noise alone reaches (1 + sqrt(S / n))^2 times its
    variance (Marchenko and Pastur). A component also takes up a little of the noise at every
    frequency, which a time derivative would magnify. So the frequencies without signal go first.
    """
    products, queries = rows.stills.products, rows.usable.sum() / rows.overlap
    in_time = _steadied(products[:, 0, :, 0])
    waves = eigh(products[:, -1, :, -1], in_time)[1]  # the slowest first
    strengths = waves.T @ _strengths(rows, fields, in_time) @ waves
    is_clear = np.diag(strengths) > 2 + ZERO_WITHIN * np.sqrt(2 / queries)
    is_clear[: 2 * PARTS] = True
    waves, strengths = waves[:, is_clear], strengths[np.ix_(is_clear, is_clear)]
    steady = waves.T @ rows.of([(1.0, Term())])[:, rows.usable].mean(axis=1)
    strengths += np.outer(steady, steady) * np.trace(strengths) / (steady @ steady)
    found, sums = np.linalg.eigh(strengths)
    count = np.sum(found > SAME_NOISE * (1 + np.sqrt(found.size / queries)) ** 2)
    count = np.clip(count, PARTS, MAP_PATTERNS[len(rows.axes) - 1])
    return rows.mixed((waves @ sums[:, : -count - 1 : -1]).T)


def whitened_sums(rows: SketchRows, residual: Sum, left_side: Array) -> Array:
    """[new sample, sample]: sums in which the residual's errors are alike and independent.

    Those are its noise, and a share of the `left_side[sample, query]` that no fit will explain.
    """
    noise = np.einsum("ij,sitj->st", rows.noise([residual])[0, :, 0], rows.stills.products)
    errors = noise + MAP_MISFIT**2 * _steadied(_gram(rows, left_side))
    return whitening(errors)
