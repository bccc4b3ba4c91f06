"""The few sums of a sketch's samples that a map is fitted to.

A field that diffuses has only a handful of principal components in time, or *patterns*, above its
noise, whatever the length of the record. The other sums hold noise in G as well as in b, which
would only bias a fit.

With S samples and n independent queries, the eigenvalues of noise alone reach (1 + sqrt(S / n))^2
times its variance (Marchenko and Pastur, 1967, "Distribution of eigenvalues for some sets of random
matrices"). The patterns are the eigenvectors above that edge.
"""

import numpy as np
from scipy.linalg import eigh

from ..noise.differences import FAINTEST_NOISE
from ..regression.shares import ZERO_WITHIN
from ..runtime.arrays import Array
from ..runtime.scaling import quotient, whitening
from ..terms.calculus import Sum
from ..terms.term import Factor, Term
from .rows import SketchRows, divided

# A map is fitted to at most so many patterns in 1D, 2D and 3D, so that a fit takes about a second.
MAP_PATTERNS = (64, 24, 12)
# It is fitted to at least so many, since one pattern is explained by the map alone.
FEWEST_PATTERNS = 3
# An eigenvalue must exceed the noise's edge by this factor, as the noise is only roughly known.
EDGE_MARGIN = 1.25
# The share of a pattern that its splines and quadrature are taken to miss. Tuned.
MAP_MISFIT = 0.002
# This share of its mean diagonal keeps a Gram matrix of the samples positive definite.
SAMPLE_RIDGE = 1e-6


def _gram(rows: SketchRows, values: Array) -> Array:
    """[sample, sample]: the mean over the queries."""
    return np.asarray(values[:, rows.usable] @ values[:, rows.usable].T / rows.usable.sum())


def _with_ridge(matrix: Array) -> Array:
    return np.asarray(matrix + SAMPLE_RIDGE * np.diag(matrix).mean() * np.eye(len(matrix)))


def _gram_over_noise(rows: SketchRows, fields: tuple[str, ...], in_time: Array) -> Array:
    """[sample, sample]: the mean of the fields' Gram matrices, each over its noise's variance."""
    total = np.zeros_like(in_time)
    for name in fields:
        field: Sum = [(1.0, Term((Factor(name),)))]
        field = divided(field, rows.size_of(field))
        values = rows.of(field)
        gram = _gram(rows, values - values[:, rows.usable].mean(axis=1, keepdims=True))
        faintest = FAINTEST_NOISE**2 * np.trace(np.linalg.solve(in_time, gram))
        total += quotient(gram, max(rows.noise([field])[0, 0, 0, 0], faintest))
    return total / len(fields)


def clear_patterns(rows: SketchRows, fields: tuple[str, ...]) -> SketchRows:
    """The principal components of the fields that stand out of the noise, and the mean over time.

    A component also takes up a little of the noise at every frequency, which a time derivative
    would magnify. So the frequencies without signal are dropped first.
    """
    products = rows.data.products
    queries = rows.usable.sum() / rows.overlap
    in_time = _with_ridge(products[:, 0, :, 0])
    waves = eigh(products[:, -1, :, -1], in_time)[1]  # the slowest first
    gram = waves.T @ _gram_over_noise(rows, fields, in_time) @ waves
    is_clear = np.diag(gram) > 2 + ZERO_WITHIN * np.sqrt(2 / queries)
    is_clear[:FEWEST_PATTERNS] = True
    waves, gram = waves[:, is_clear], gram[np.ix_(is_clear, is_clear)]

    steady = waves.T @ rows.of([(1.0, Term())])[:, rows.usable].mean(axis=1)
    gram += np.outer(steady, steady) * np.trace(gram) / (steady @ steady)
    eigenvalues, components = np.linalg.eigh(gram)
    edge = (1 + np.sqrt(eigenvalues.size / queries)) ** 2
    count = np.sum(eigenvalues > EDGE_MARGIN * edge)
    count = np.clip(count, FEWEST_PATTERNS, MAP_PATTERNS[len(rows.axes) - 1])
    return rows.mixed((waves @ components[:, : -count - 1 : -1]).T)


def whitened_sums(rows: SketchRows, residual: Sum, left_side: Array) -> Array:
    """[new sample, sample]: sums in which the residual's errors are alike and independent.

    Those are its noise, and a share of the `left_side[sample, query]` that no fit will explain.
    """
    noise = np.einsum("ij,sitj->st", rows.noise([residual])[0, :, 0], rows.data.products)
    errors = noise + MAP_MISFIT**2 * _with_ridge(_gram(rows, left_side))
    return whitening(errors)
