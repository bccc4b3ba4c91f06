"""Measures how the noise's variance depends on the field:  v(u) = a + b u + c u^2.

A fourth difference e in time and space has, with its weights w,

    E e^2 = sum of w^2 v(u) = sum of w^2 E[a + b y + c y^2] / (1 + c),

where y is the noisy value. So e^2 is regressed on the like sums of 1, y and y^2. Those share its
noise, and the regression is therefore on their means in bins, which are made by the field in the
frames just before and after: an instrumental variable.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from .differences import (
    ALONG,
    FAINTEST_NOISE,
    LEAST_VARIANCE,
    NOISE_CLIP,
    SAME_NOISE,
    SHARING,
    SURE,
    TIME,
    difference,
    filtered,
    robust_variance,
    trimmed,
)

# SPLIT: give this a name and a reason of its own.
MOST_ROUNDS = 3
# SPLIT: give this a name and a reason of its own.
ZERO_WITHIN = 3.0
# Noise that depends on the value is measured in so many bins of at least so many differences.
# Nowhere is it taken to be under this share of its mean.
BINS = (10, 150)

_SQUARES = np.array([comb(4, k) ** 2 for k in range(4 + 1)]) / comb(8, 4)  # w^2, along one axis
_FORMS = (1,), (2,), (0, 1), (0, 2), (0, 1, 2)  # the powers of u that a variance may have


class _Differences(NamedTuple):
    """[difference] each, in the order of the field in the frames around them."""

    errors: Array
    powers: Array  # [difference, power]: the sums of w^2 times 1, y and y^2
    places: Array  # among the points of all lines


def _centred(values: Array, u: Array) -> Array:
    """As large as u, with NaN where there is none; and flat."""
    ends = [((whole - own) // 2,) * 2 for whole, own in zip(u.shape, values.shape, strict=True)]
    return np.pad(values, ends, constant_values=np.nan).ravel()


def _errors(lines: list[Array], in_time: int, along: int) -> Array:
    """[point of all lines]: the differences of these orders."""
    return np.concatenate(
        [_centred(difference(difference(u, in_time, TIME), along, ALONG), u) for u in lines]
    )


def _differences(lines: list[Array], centre: float, scale: float) -> _Differences:
    def local(values: Array, in_time: Array) -> Array:
        return filtered(filtered(values, in_time, TIME, "edge"), _SQUARES, ALONG)

    around, scaled = np.r_[1, 1, 0 * _SQUARES, 1, 1] / 4, [(u - centre) / scale for u in lines]
    guide = np.concatenate([_centred(trimmed(local(y, around), 2 * 3, TIME), y) for y in scaled])
    places = np.flatnonzero(np.isfinite((errors := _errors(lines, 4, 4)) + guide))
    places = places[np.argsort(guide[places], kind="stable")]
    sums = (np.concatenate([local(y**p, _SQUARES).ravel() for y in scaled]) for p in (1, 2))
    powers = np.array([np.ones(places.size), *(own[places] for own in sums)])
    return _Differences(errors[places], powers.T, places)


def _fitted(found: _Differences, starts: Array) -> tuple[Array, Array] | None:
    """The regression's weights, and the inverse of their covariance. A bin's scatter goes as its
    variance. Squares are cut, so that shocks do not count. None if nothing is left of them."""
    counts, powers = np.diff([*starts, found.errors.size]), found.powers
    means = np.add.reduceat(powers, starts) / counts[:, None]
    by_bin = np.array([robust_variance(own) for own in np.split(found.errors, starts[1:])])
    local = np.repeat(by_bin, counts)
    for _ in range(2 * MOST_ROUNDS):
        squares = np.minimum(found.errors**2, NOISE_CLIP**2 * local)
        by_bin = np.add.reduceat(squares, starts) / counts
        if by_bin.mean() < ROUND_OFF**2:
            return None
        weights = counts / np.maximum(by_bin, LEAST_VARIANCE * by_bin.mean()) ** 2
        information = means.T * weights @ means
        law = np.linalg.pinv(information) @ (means.T * weights) @ by_bin
        local = np.maximum(powers @ law, np.repeat(by_bin, counts))
    return law, information / (2 * SHARING)


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(np.sqrt(values.clip(0))[:, None] * vectors.T)


def variance_law(lines: list[Array]) -> Array | None:
    """(a, b, c) of the variance of the noise's roughest part, if that depends on the field. From
    `lines[axis][snapshot, line, point]`, which are of order 1."""
    values = np.concatenate([u[np.isfinite(u)] for u in lines])
    if not (values.size and (scale := values.std())):
        return None
    found = _differences(lines, centre := values.mean(), scale)
    if (count := found.errors.size) < BINS[0] * BINS[1]:
        return None
    starts = np.arange(BINS[0]) * count // BINS[0]
    if not (regression := _fitted(found, starts)):
        return None
    full, information = regression

    def with_only(powers: tuple[int, ...]) -> tuple[float, Array]:
        """The chi-squared that leaving the other powers of u out costs, plus the price of these;
        and (a, b, c)."""
        basis = np.array([[1, 0, 0], [centre, scale, 0], [centre**2, 2 * centre * scale, scale**2]])
        basis, law = basis[list(powers)].T, np.zeros(3)
        sizes, root = np.linalg.norm(basis, axis=0), _root(information)
        law[list(powers)] = np.linalg.lstsq(root @ basis / sizes, root @ full)[0] / sizes
        misfit = np.sum((root @ (basis @ law[list(powers)] - full)) ** 2)
        return float(misfit + ZERO_WITHIN**2 * len(powers)) if law[2] >= 0 else np.inf, law

    # The field may later leave this range, so no power is kept that is not needed.
    score, law = min(map(with_only, _FORMS), key=lambda own: own[0])
    if with_only((0,))[0] - score < SURE**2:
        return None
    variances = [robust_variance(own) for own in np.split(found.errors, starts[1:])]
    loudest = np.split(found.places, starts[1:])[np.argmax(variances)]
    again = (robust_variance(_errors(lines, *own)[loudest]) for own in ((8, 4), (4, 8)))
    if not FAINTEST_NOISE**2 * scale**2 < max(variances) < SAME_NOISE * np.fmax.reduce([*again]):
        return None  # it is too faint to matter, or a signal that falls off with the order
    return np.asarray(law / (1 - min(law[2], 1 / 2)))
