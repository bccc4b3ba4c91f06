"""Measures how the noise's variance depends on the field:  v(u) = a + b u + c u^2.

A fourth difference e in time and space has, with its weights w,

    E e^2 = sum of w^2 v(u) = sum of w^2 E[a + b y + c y^2] / (1 + c),

where y is the noisy value. So e^2 is regressed on the like sums of 1, y and y^2. Those share its
noise, and the regression is therefore on their means in bins, which are made by the field in the
frames just before and after: an instrumental variable.

Reference: Wald (1940), The fitting of straight lines if both variables are subject to error, for
regression on the means of groups.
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

# The differences are sorted into so many bins by the field's value.
BINS = 10
# A bin needs so many for its variance to say anything.
FEWEST_IN_A_BIN = 150
# The weights and the cut depend on the fitted law, so the regression is repeated so often.
REWEIGHTINGS = 6
# Each power of u in the law must lower the chi-squared by this: three standard errors.
POWER_PENALTY = 9.0

_SQUARES = np.array([comb(4, k) ** 2 for k in range(5)]) / comb(8, 4)  # w^2, along one axis
_FORMS = (1,), (2,), (0, 1), (0, 2), (0, 1, 2)  # the powers of u that a variance may have
# The instrument: the mean of the two frames on each side of the five that a difference reads.
_AROUND = np.array([1, 1, 0, 0, 0, 0, 0, 1, 1]) / 4


class _Differences(NamedTuple):
    """[difference] each, in the order of the field in the frames around them."""

    errors: Array
    powers: Array  # [difference, power]: the sums of w^2 times 1, y and y^2
    places: Array  # among the points of all lines


def _centred(values: Array, u: Array) -> Array:
    """The values, padded with NaN on all sides to the shape of u, and flattened."""
    ends = [((whole - part) // 2,) * 2 for whole, part in zip(u.shape, values.shape, strict=True)]
    return np.pad(values, ends, constant_values=np.nan).ravel()


def _errors(lines: list[Array], in_time: int, along: int) -> Array:
    """[point of all lines]: the differences of these orders."""
    return np.concatenate(
        [_centred(difference(difference(u, in_time, TIME), along, ALONG), u) for u in lines]
    )


def _differences(lines: list[Array], centre: float, scale: float) -> _Differences:
    """Those of order 4, with y = (u - centre) / scale."""

    def local_mean(values: Array, in_time: Array) -> Array:
        return filtered(filtered(values, in_time, TIME, "edge"), _SQUARES, ALONG)

    scaled = [(u - centre) / scale for u in lines]
    instrument = np.concatenate(
        [_centred(trimmed(local_mean(y, _AROUND), 6, TIME), y) for y in scaled]
    )
    errors = _errors(lines, 4, 4)
    places = np.flatnonzero(np.isfinite(errors + instrument))
    places = places[np.argsort(instrument[places], kind="stable")]
    powers = [np.ones(places.size)]
    for power in 1, 2:
        sums = np.concatenate([local_mean(y**power, _SQUARES).ravel() for y in scaled])
        powers.append(sums[places])
    return _Differences(errors[places], np.array(powers).T, places)


def _bin_variances(errors: Array, starts: Array) -> Array:
    return np.array([robust_variance(in_bin) for in_bin in np.split(errors, starts[1:])])


def _fitted(differences: _Differences, starts: Array) -> tuple[Array, Array] | None:
    """The regression's coefficients on 1, y and y^2, and the inverse of their covariance, by
    iteratively reweighted least squares on the bins that begin at `starts`.

    A bin's standard error goes as its variance. Squares are cut, so that shocks do not count. None
    if nothing is left of them.
    """
    errors, powers = differences.errors, differences.powers
    counts = np.diff([*starts, errors.size])
    means = np.add.reduceat(powers, starts) / counts[:, None]
    local = np.repeat(_bin_variances(errors, starts), counts)
    for _ in range(REWEIGHTINGS):
        squares = np.minimum(errors**2, NOISE_CLIP**2 * local)
        by_bin = np.add.reduceat(squares, starts) / counts
        if by_bin.mean() < ROUND_OFF**2:
            return None
        weights = counts / np.maximum(by_bin, LEAST_VARIANCE * by_bin.mean()) ** 2
        information = means.T * weights @ means
        law = np.linalg.pinv(information) @ (means.T * weights) @ by_bin
        local = np.maximum(powers @ law, np.repeat(by_bin, counts))
    return law, information / (2 * SHARING)


def _root(matrix: Array) -> Array:
    """R, with R^T R the matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(np.sqrt(values.clip(0))[:, None] * vectors.T)


def _is_noise(lines: list[Array], differences: _Differences, starts: Array, scale: float) -> bool:
    """Whether the loudest bin is loud enough to matter, and stays so in differences of a higher
    order. A signal would fall off with the order."""
    variances = _bin_variances(differences.errors, starts)
    loudest = np.split(differences.places, starts[1:])[np.argmax(variances)]
    higher = [robust_variance(_errors(lines, *orders)[loudest]) for orders in ((8, 4), (4, 8))]
    return bool(FAINTEST_NOISE**2 * scale**2 < max(variances) < SAME_NOISE * np.fmax.reduce(higher))


def variance_law(lines: list[Array]) -> Array | None:
    """(a, b, c) of the variance of the noise's roughest part, if that depends on the field. From
    `lines[axis][snapshot, line, point]`, which are of order 1."""
    values = np.concatenate([u[np.isfinite(u)] for u in lines])
    if not values.size:
        return None
    centre, scale = values.mean(), values.std()
    if not scale:
        return None
    differences = _differences(lines, centre, scale)
    if differences.errors.size < BINS * FEWEST_IN_A_BIN:
        return None
    starts = np.arange(BINS) * differences.errors.size // BINS
    regression = _fitted(differences, starts)
    if regression is None:
        return None
    full, information = regression
    root = _root(information)
    # [power of u, power of y]
    in_y = np.array([[1, 0, 0], [centre, scale, 0], [centre**2, 2 * centre * scale, scale**2]])

    def with_only(powers: tuple[int, ...]) -> tuple[float, Array]:
        """The chi-squared that leaving the other powers of u out costs, plus the penalty on these;
        and (a, b, c)."""
        kept = list(powers)
        basis = in_y[kept].T
        sizes = np.linalg.norm(basis, axis=0)
        law = np.zeros(3)
        law[kept] = np.linalg.lstsq(root @ basis / sizes, root @ full)[0] / sizes
        misfit = np.sum((root @ (basis @ law[kept] - full)) ** 2)
        criterion = float(misfit + POWER_PENALTY * len(kept)) if law[2] >= 0 else np.inf
        return criterion, law

    # The field may later leave this range, so no power is kept that is not needed.
    criterion, law = min(map(with_only, _FORMS), key=lambda fit: fit[0])
    if_constant, _ = with_only((0,))
    if if_constant - criterion < SURE**2 or not _is_noise(lines, differences, starts, scale):
        return None
    return np.asarray(law / (1 - min(law[2], 1 / 2)))  # undoes the formula's 1 / (1 + c)
