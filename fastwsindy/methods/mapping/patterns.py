"""The few sums of a sketch's samples that a map is fitted to.

A field that diffuses has only a handful of *patterns* in time above its noise, whatever the length
of the record. The other sums hold noise in G as well as in b, which would only bias a fit.
"""

import numpy as np
from scipy.linalg import eigh

from ... import constants
from ...runtime.arrays import Array
from ...terms.calculus import Sum
from ...terms.term import Factor, Term
from .rows import Rows


def _gram(rows: Rows, values: Array) -> Array:
    """[sample, sample]: the mean over the queries."""
    return np.asarray(values[:, rows.usable] @ values[:, rows.usable].T / rows.usable.sum())


def _steadied(matrix: Array) -> Array:
    return np.asarray(
        matrix + constants.FAINTEST_NOISE**2 * np.diag(matrix).mean() * np.eye(len(matrix))
    )


def clear_patterns(rows: Rows, fields: tuple[str, ...]) -> Rows:
    """The principal components of the fields that stand out of the noise, and the mean over time.

    With S samples and n independent queries, noise alone reaches (1 + sqrt(S / n))^2 times its
    variance (Marchenko and Pastur).
    """
    in_time = _steadied(rows.stills.products[:, 0, :, 0])
    edge = (1 + np.sqrt(rows.count * rows.overlap / rows.usable.sum())) ** 2
    total = np.zeros_like(in_time)
    for own in ([(1.0, Term((Factor((name,)),)))] for name in fields):
        values = rows.of(own)
        gram = _gram(rows, values - values[:, rows.usable].mean(axis=1, keepdims=True))
        faintest = constants.FAINTEST_NOISE**2 * np.trace(np.linalg.solve(in_time, gram))
        total += gram / max(edge * rows.noise([own])[0, 0, 0, 0], faintest, 1e-200)
    steady = _gram(rows, rows.of([(1.0, Term())]))
    total += steady * np.trace(total) / np.trace(steady)
    strengths, sums = eigh(total, in_time)
    most = constants.MAP_PATTERNS[len(rows.axes) - 1]
    count = np.clip(np.sum(strengths > 2 * len(fields)), constants.PARTS, most)
    return rows.mixed(sums[:, : -count - 1 : -1].T)


def whitening(rows: Rows, residual: Sum, left_side: Array) -> Array:
    """[new sample, sample]: sums in which the residual's errors are alike and independent.

    Those are its noise, and a share of the `left_side[sample, query]` that no fit will explain.
    """
    noise = np.einsum("ij,sitj->st", rows.noise([residual])[0, :, 0], rows.stills.products)
    errors = noise + constants.LEAST_CHANGE**2 * _steadied(_gram(rows, left_side))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(errors + 1e-200 * np.eye(len(errors)))))
