"""Measures the noise's form (see `form`) on the sampled lines of the first snapshots.

Noise is told from signal by being rough along some axis. A difference of high order in time removes
a resolved signal, and leaves the noise with its correlation in space. One in space leaves its
correlation in time. What is left is believed to be noise only if a higher order leaves about as
much: its spectrum is then flat at the top, where a signal's would still be falling.

Noise that is smooth in both space and time cannot be told from signal, and is not found.
"""

from collections.abc import Iterator
from math import comb, sqrt
from typing import NamedTuple

import numpy as np

from ..constants import (
    BINS,
    DIFFERENCE_ORDERS,
    FAINTEST_NOISE,
    FEWEST_FOR_FORM,
    LEAST_CORRELATION,
    LEAST_PART,
    LEAST_TOP,
    LEAST_VARIANCE,
    LONGEST_LAG,
    LOUDEST_NOISE,
    MOST_ROUNDS,
    NOISE_CLIP,
    NOISE_ERROR,
    NOISE_MARGIN,
    NOISE_POINTS,
    SAME_NOISE,
    SURE,
    UNEVEN_NOISE,
    ZERO_WITHIN,
)
from ..runtime.arrays import Array
from ..runtime.interpolation import difference_weights
from .form import NoiseForm
from .probe import Probe

TIME, ALONG = 0, 2  # axes of [snapshot, line, point]


def difference(values: Array, order: int, axis: int, places: Array | None = None) -> Array:
    """Scaled so that white noise keeps its variance. `places` are those of an uneven axis."""
    if places is None:
        return np.asarray(np.diff(values, order, axis) / sqrt(comb(2 * order, order)))
    windows = np.lib.stride_tricks.sliding_window_view(values.swapaxes(axis, -1), order + 1, -1)
    return np.asarray((windows * difference_weights(places, order)).sum(-1).swapaxes(axis, -1))


def robust_variance(values: Array) -> float:
    """Of normal values with mean zero, from the median of their sizes; NaN if none is known."""
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known)) / 0.67449) ** 2 if known.size else np.nan


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan


def _trimmed(values: Array, order: int, axis: int) -> Array:
    """The values at the centres of the differences."""
    return values.take(range(order // 2, values.shape[axis] - order // 2), axis)


def _law(values: Array, coefficients: Array) -> Array:
    return np.asarray(np.polynomial.polynomial.polyval(values, coefficients))


def _mixed_differences(lines: list[Array], orders: tuple[int, int]) -> tuple[Array, Array]:
    """Flat arrays of the differences in time and in space, and of the field where each lies."""
    errors, values = [], []
    for u in lines:
        errors.append(difference(difference(u, orders[0], TIME), orders[1], ALONG).ravel())
        smooth = (u[:-2] + 2 * u[1:-1] + u[2:]) / 4
        values.append(_trimmed(_trimmed(smooth, orders[0] - 2, TIME), orders[1], ALONG).ravel())
    error, value = np.concatenate(errors), np.concatenate(values)
    return error[np.isfinite(error)], value[np.isfinite(error)]


def variance_law(lines: list[Array]) -> Array | None:
    """(a, b, c) of the variance of the noise's roughest part, if that depends on the field."""
    error, value = _mixed_differences(lines, (4, 4))
    if error.size < BINS[0] * BINS[1] or not value.std():
        return None
    bins = np.array_split(np.argsort(value), BINS[0])
    variances = np.array([robust_variance(error[own]) for own in bins])
    # A median has 37% of a mean's precision, and a sixth of such differences are independent.
    chance = SURE * sqrt(2 * 2 / (0.37 * len(bins[0]) / 6))
    if not variances.max() > max(UNEVEN_NOISE, np.exp(chance)) * variances.min():
        return None
    if variances.max() < FAINTEST_NOISE**2 * value.var():
        return None
    loudest = value[bins[int(np.argmax(variances))]]
    higher = (_mixed_differences(lines, orders) for orders in ((8, 4), (4, 8)))
    again = [robust_variance(e[(v >= loudest.min()) & (v <= loudest.max())]) for e, v in higher]
    if not SAME_NOISE * np.fmax.reduce(again) > variances.max():
        return None

    # Weighted least squares on the squares, whose scatter goes as their mean (a gamma model).
    centre, scale = value.mean(), value.std()
    basis = np.vander((value - centre) / scale, 3, increasing=True)
    fitted = np.empty(error.size)
    for own, variance in zip(bins, variances, strict=True):
        fitted[own] = variance
    for _ in range(2 * MOST_ROUNDS):
        fitted = np.maximum(fitted, LEAST_VARIANCE * fitted.mean())
        squares = np.minimum(error**2, NOISE_CLIP**2 * fitted) / fitted
        inverse = np.linalg.pinv((basis / fitted[:, None] ** 2).T @ basis)
        law = inverse @ (basis / fitted[:, None]).T @ squares
        # A curve is kept only if it is sure, as the field may later leave this range.
        if law[2] < ZERO_WITHIN * sqrt(2 * 6 * inverse[2, 2]):
            law -= inverse[:, 2] * law[2] / (inverse[2, 2] or 1)
            law[2] = 0
        fitted = basis @ law
    a, b, c = law[0], law[1] / scale, law[2] / scale**2
    return np.array([a - b * centre + c * centre**2, b - 2 * c * centre, c])


class Colour(NamedTuple):
    """The noise along one axis, as the differences along another show it."""

    covariances: Array  # [lag]: of the part that fades; just lag 0 if it is white
    constant: float  # the part that all lags share
    error: float  # the relative standard error of the sum over lags

    @property
    def variance(self) -> float:
        return float(self.covariances[0] + self.constant)

    @property
    def is_white(self) -> bool:
        return self.covariances.size == 1 and not self.constant


def _residuals(
    u: Array, sizes: Array, axis: int, places: Array | None
) -> Iterator[tuple[int, Array]]:
    """For rising orders: the differences along an axis, in units of the local noise, clipped."""
    for order in (order for order in DIFFERENCE_ORDERS if order + order / 2 < u.shape[axis]):
        error = difference(u, order, axis, places) / _trimmed(sizes, order, axis)
        limit = NOISE_CLIP * sqrt(robust_variance(error))
        yield order, np.clip(error, -limit, limit)


def _noise_only(
    u: Array, sizes: Array, axis: int, places: Array | None
) -> tuple[int, Array] | None:
    """The lowest order whose differences along `axis` are noise, with those as [..., other axis].

    They are judged by the sums of three neighbours, in which a smooth signal would show most.
    """
    before = np.inf
    for order, error in _residuals(u, sizes, axis, places):
        error = np.moveaxis(error, TIME + ALONG - axis, -1)
        power = _mean((error[..., :-2] + error[..., 1:-1] + error[..., 2:]) ** 2)
        if before < SAME_NOISE * power:
            return order, error
        before = power
    return None


def colour(
    u: Array, sizes: Array, along: int, places: Array | None, has_offsets: bool = False
) -> Colour | None:
    """Of `u[snapshot, line, point]`, whose noise goes as `sizes`. None if it cannot be seen.

    `places` are those along the other axis, if it is uneven.
    """
    if u.shape[along] < FEWEST_FOR_FORM or not (found := _noise_only(u, sizes, 2 - along, places)):
        return None
    order, error = found
    length = error.shape[-1]
    lags = range(min(length // 2, LONGEST_LAG) + 1)
    if has_offsets:
        error = error - np.array([_mean(frame) for frame in error])[:, None, None]
    if along == TIME:  # an edge that stays put lies at a few pixels; their offsets lie at all
        means = np.nansum(error, -1) / np.maximum(np.isfinite(error).sum(-1), 1)
        typical = robust_variance(np.where(means, means, np.nan))
        error = np.where((means**2 > NOISE_CLIP**2 * typical)[..., None], np.nan, error)
    covariances = np.nan_to_num(
        [_mean(error[..., lag:] * error[..., : length - lag]) for lag in lags]
    )
    share = covariances[0] * _mean(sizes**2) / (_mean((u - _mean(u)) ** 2) or np.inf)
    if not FAINTEST_NOISE**2 < share < LOUDEST_NOISE**2:
        return None
    # Neighbouring differences share their noise: sqrt(pi order / 2) of them count as one.
    count = np.isfinite(error).sum() / sqrt(np.pi * order / 2)

    tail, constant = covariances[len(lags) // 2 :], 0.0
    if along == TIME:
        early = 2 * np.sum((covariances[1 : len(lags) // 2] - tail.mean()) ** 2)
        chance = sqrt((covariances[0] ** 2 + early) / (count * tail.size / 2))
        is_sure = tail.min() > 0 and tail.mean() > SURE * chance
        constant = (
            float(tail.mean()) if is_sure and tail.mean() > LEAST_PART * covariances[0] else 0.0
        )
    fading = covariances - constant
    chance = covariances[0] / sqrt(count)
    if not fading[1] > max(SURE * chance, LEAST_CORRELATION * fading[0]):
        return Colour(fading[:1], constant, sqrt(2 / count))
    if along == TIME and _mean(difference(error, 4, -1) ** 2) < LEAST_TOP * fading[0]:
        return None  # smooth in time: a signal that the grid does not resolve
    # It ends at the first lag that is lost in chance, which is kept for what lies beyond.
    chance *= sqrt(2 * np.sum((fading[: len(lags) // 2] / fading[0]) ** 2) - 1)
    kept = fading[: np.argmax(np.append(fading[:-1] < chance, True)) + 1].clip(0)
    lost = has_offsets * (2 * kept.size - 1) / error[0].size  # with the frames' means
    return Colour(kept / (1 - min(lost, 0.5)), constant, sqrt(2 * (2 * kept.size - 1) / count))


def _filter(found: Colour | None) -> Array:
    """h, with h * h the correlation of the part that fades."""
    if not found or found.covariances.size == 1:
        return np.ones(1)
    rho, reach = found.covariances, found.covariances.size - 1
    size = 8 * rho.size
    spectrum = 2 * np.fft.rfft(rho, size).real - rho[0]
    h = np.roll(np.fft.irfft(np.sqrt(spectrum.clip(0)), size), reach)[: 2 * reach + 1]
    return np.asarray(h / np.linalg.norm(h))


def _top_gain(h: Array) -> float:
    """The share of the variance that a fourth difference sees, of noise smoothed by h."""
    return float(np.sum(difference(np.pad(h, 4), 4, 0) ** 2))


def _one_field(
    lines: list[Array], times: Array | None, places: Array | None, has_offsets: bool
) -> NoiseForm:
    """Its `variances` has the one row of this field. `places` are those of the last axis."""
    if not any(np.nan_to_num(np.diff(u, axis=0)).any() for u in lines):
        return NoiseForm.white(len(lines), 1)  # a steady field, whose edges are no noise
    law = variance_law(lines)
    sizes = [np.ones_like(u) for u in lines]
    if law is not None:
        local = [_law(u, law) for u in lines]
        sizes = [np.sqrt(np.maximum(v, LEAST_VARIANCE * abs(_mean(v)))) for v in local]
    in_space = [colour(u, s, ALONG, times, has_offsets) for u, s in zip(lines, sizes, strict=True)]
    in_time = colour(lines[-1], sizes[-1], TIME, places)
    found = [c for c in (*in_space, in_time) if c and not c.is_white]
    form = NoiseForm.white(len(lines), 1)
    if law is None and not found:
        return form

    form.in_space, fading = [_filter(c) for c in in_space], _filter(in_time)
    form.pattern = (
        min(in_time.constant / in_time.variance, 1 - LEAST_VARIANCE**2) if in_time else 0.0
    )
    form.in_time = fading * sqrt(1 - form.pattern)
    # Differences in time see all of the variance, but for the part that is smooth in time.
    if seen := [c.variance for c in in_space if c]:
        level = np.mean(seen) / max(_top_gain(form.in_time), LEAST_PART)
    else:
        level = in_time.variance if in_time else 1.0
    if in_time and all(h.size == 1 for h in form.in_space):
        level = in_time.variance
    form.variances[0] = level * (np.array([1.0, 0, 0]) if law is None else law)
    form.margin = 1 + NOISE_MARGIN * sqrt(
        sum(c.error**2 for c in found) + (law is not None) * NOISE_ERROR**2
    )
    return form


def measure_form(
    probe: Probe,
    samples: Array,
    has_offsets: bool = False,
    times: Array | None = None,
    places: Array | None = None,
) -> NoiseForm:
    """From `samples[snapshot, field, point]`, which are NaN where they cannot be trusted.

    `times` and the last axis's `places` are needed if they are uneven: plain differences would then
    leave a part of the signal, which would pass for noise.
    """
    fields, thinning = samples.shape[1], max(probe.size // NOISE_POINTS, 1)
    split = [lines[..., ::thinning, :] for lines in probe.split(samples)]
    if len(samples) < FEWEST_FOR_FORM or min(n for _, n in probe.lines) < FEWEST_FOR_FORM:
        return NoiseForm.white(len(split), fields)
    if places is not None:
        places = places[probe.indices[-1, -probe.lines[-1][1] :]]
    forms = [
        _one_field([u[:, field] for u in split], times, places, has_offsets)
        for field in range(fields)
    ]

    def slow_power(form: NoiseForm) -> float:
        in_time = form.in_time.sum() ** 2 + LONGEST_LAG * form.pattern
        return float(form.margin * in_time * np.prod([h.sum() ** 2 for h in form.in_space]))

    # The fields share one correlation: the one that errs on the side of more noise.
    form = max(forms, key=slow_power)
    form.variances = np.concatenate([own.variances for own in forms])
    return form
