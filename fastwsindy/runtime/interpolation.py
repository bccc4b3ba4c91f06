"""Piecewise polynomials through unevenly spaced samples, as weights on those samples.

Between two neighbouring samples, a function is taken to be Lagrange's polynomial through them and
the nearest few on each side. Nodes that crowd together would turn their noise into a steep slope
across a wide interval, so one that is too close to the last is passed over.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .arrays import Array

# A node that is closer to the last than this share of the interval would magnify noise.
CLOSEST_NODE = 0.4
_FARTHEST = 32  # samples from the interval, at which the search for nodes ends
NO_NODE = -1
ALL_PASS_ORDER = 3  # of Thiran's filter
_ALL_PASS_TAPS = 12  # its infinite response is cut off after so many samples

_gauss = cache(np.polynomial.legendre.leggauss)


def lagrange(nodes: Array, points: Array) -> Array:
    """[..., point, node]: the weights that give the values at `points[..., point]` from those at
    `nodes[..., node]`. A node that is NaN is absent, and gets no weight."""
    x_j = nodes[..., None, :, None]
    x_k = nodes[..., None, None, :]
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = (points[..., None, None] - x_k) / (x_j - x_k)
    weights = np.where(np.isfinite(factors), factors, 1.0).prod(axis=-1)
    return np.where(np.isnan(nodes)[..., None, :], 0.0, weights)


def _outwards(places: list[float], start: int, step: int, least: float, most: int) -> list[int]:
    """Up to `most` samples beyond `start`, in the direction `step`, at least `least` apart."""
    nodes = [start]
    for i in range(start + step, start + step * _FARTHEST, step):
        if len(nodes) > most or not 0 <= i < len(places):
            break
        if abs(places[i] - places[nodes[-1]]) >= least:
            nodes.append(i)
    return nodes[1:]


def choose_nodes(places: Array, count: int) -> Array:
    """[interval, node]: the samples that serve each interval, with NO_NODE if they are too few."""
    chosen = np.full((places.size - 1, count), NO_NODE)
    listed = places.tolist()
    more = count - 2  # besides the interval's two ends
    for i, row in enumerate(chosen):
        least = CLOSEST_NODE * (listed[i + 1] - listed[i])
        before = _outwards(listed, i, -1, least, more)
        after = _outwards(listed, i + 1, 1, least, more)
        before = before[: max(more // 2, more - len(after))]
        nodes = [i, i + 1, *before, *after[: more - len(before)]]
        row[: len(nodes)] = nodes
    return chosen


def weights_at(places: Array, nodes: Array, points: Array) -> tuple[Array, Array]:
    """The samples [point, node] that give the function at `points`, and their weights."""
    samples = nodes[(np.searchsorted(places, points) - 1).clip(0, len(nodes) - 1)]
    weights = lagrange(np.where(samples == NO_NODE, np.nan, places[samples]), points[:, None])[:, 0]
    return np.where(samples == NO_NODE, samples[:, :1], samples), weights


def gauss_points(places: Array, breaks: Array, count: int) -> tuple[Array, Array]:
    """Points and weights for an integral from the first of `breaks` to the last. It is exact for
    polynomials of degree under 2 `count` between any neighbouring places or breaks."""
    edges = np.union1d(breaks, places[(places > breaks[0]) & (places < breaks[-1])])
    unit, weights = _gauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + unit)).ravel(), (halves * weights).ravel()


def spread(places: Array, nodes: Array, points: Array, amounts: Array) -> tuple[int, Array]:
    """The sums  amounts[sum, point] . f(points)  as weights [sum, sample] on the samples from the
    first that they touch, whose index is also returned."""
    samples, weights = weights_at(places, nodes, points)
    first = int(samples.min())
    flat = samples.ravel() - first
    return first, np.array([np.bincount(flat, (row[:, None] * weights).ravel()) for row in amounts])


def difference_weights(places: Array, order: int) -> Array:
    """[first sample, sample]: divided differences, scaled so that white noise keeps its variance.

    They remove any polynomial of lower degree than `order`, however the samples are spaced.
    """
    windows = np.lib.stride_tricks.sliding_window_view(places, order + 1)
    windows = (windows - windows[:, :1]) / (windows[:, -1:] - windows[:, :1])
    weights = 1 / (windows[:, :, None] - windows[:, None] + np.eye(order + 1)).prod(axis=-1)
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))


def derivative_weights(offsets: Array, order: int, degree: int) -> Array:
    """[..., point]: they give that derivative at 0 of the polynomial which fits the values at
    `offsets[..., point]` best.

    With one point more than the degree these are finite differences, and with more they are the
    filter of Savitzky and Golay. Legendre polynomials keep the fit well conditioned.
    """
    radius = np.abs(offsets).max(axis=-1, keepdims=True)
    fit = np.linalg.pinv(legendre.legvander(offsets / radius, degree))  # [..., polynomial, point]
    at_zero = legendre.legval(0.0, legendre.legder(np.eye(degree + 1), order))
    return np.asarray(at_zero @ fit / radius**order)


def _thiran(delays: Array, taps: int) -> Array:
    """[delay, tap]: the start of the response of Thiran's all-pass filter (1971), whose
    denominator has the coefficients  a_k = (-1)^k C(N, k) prod over n of (d + n) / (d + k + n),
    with n from 0 to its order N, and d the delay less N. Its numerator has them in reverse."""
    order = ALL_PASS_ORDER
    d = delays - order
    a = [np.ones_like(d)]
    for k in range(order):
        a.append(-a[-1] * (order - k) / (k + 1) * (d + k) / (d + k + order + 1))
    response: list[Array] = []
    for i in range(taps):
        fed_back = sum(a[k] * response[i - k] for k in range(1, min(i, order) + 1))
        response.append((a[order - i] if i <= order else 0 * d) - fed_back)
    return np.array(response).T


def all_pass_weights(places: Array, targets: Array) -> tuple[Array, Array]:
    """Samples [target, tap] and weights that interpolate, and leave white noise white.

    Lagrange's weights would damp short waves, and so colour the noise. These only shift them. They
    are Thiran's, changed by the least that makes them exact for polynomials of degree 6 at these
    rising `places`. A target needs `ALL_PASS_ORDER` samples on either side.
    """
    taps = min(_ALL_PASS_TAPS, places.size)
    last = places.size - 1
    fractional_index = np.interp(targets, places, np.arange(places.size))
    # The filter's tail points to the side that has room for it.
    start = np.floor(fractional_index - ALL_PASS_ORDER + 0.5 + 1e-6)
    step = np.where(start + taps - 1 <= last, 1, -1)
    start = np.where(step > 0, start, np.ceil(fractional_index + ALL_PASS_ORDER - 0.5 - 1e-6))
    start = np.where(step > 0, start.clip(0), start.clip(taps - 1, last)).astype(int)
    samples = start[:, None] + step[:, None] * np.arange(taps)
    weights = _thiran(np.abs(fractional_index - start).clip(ALL_PASS_ORDER - 0.5), taps)
    offsets = places[samples] - targets[:, None]
    offsets /= np.abs(offsets).max(axis=1, keepdims=True)
    powers = offsets[:, None] ** np.arange(min(2 * ALL_PASS_ORDER + 1, taps))[:, None]
    moment_errors = np.eye(powers.shape[1])[:, :1] - powers @ weights[..., None]
    return samples, weights + (np.linalg.pinv(powers) @ moment_errors)[..., 0]
