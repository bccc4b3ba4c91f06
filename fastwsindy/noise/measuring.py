"""Measures the noise's form (see `form`) on the sampled lines of the first snapshots.

Noise is told from signal by being rough along some axis. A difference of high order in time removes
a resolved signal, and leaves the noise with its correlation in space. One in space leaves its
correlation in time. What is left is believed to be noise only if a higher order leaves about as
much: its spectrum is then flat at the top, where a signal's would still be falling.

Noise that is smooth in both space and time cannot be told from signal, and is not found.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.scaling import binary_size, quotient
from ..weakform.budget import WARM_UP
from .differences import (
    ALONG,
    FAINTEST_NOISE,
    LEAST_PART,
    LEAST_VARIANCE,
    NOISE_CLIP,
    NOISE_MARGIN,
    SAME_NOISE,
    SURE,
    TIME,
    difference,
    filtered,
    known_mean,
    robust_variance,
    trimmed,
)
from .form import NoiseForm
from .law import variance_law
from .probe import NOISE_POINTS, Probe
from .sensors import gain_and_offset, regressed

# The form is measured only with so many snapshots, and so many points along each axis. Each is
# enough for two orders of difference.
FEWEST_FORM_SNAPSHOTS = 7
FEWEST_FORM_POINTS = 12
# Its dependence on the field's value needs more, for differences of order 8 in time.
FEWEST_LAW_SNAPSHOTS = 12
# The relative standard error that is allowed for a measured law.
LAW_ERROR = 0.03
# The orders of difference that are tried, until one leaves only noise.
DIFFERENCE_ORDERS = (2, 4, 8, 12)
# Correlations are followed over at most half of a warm-up.
LONGEST_LAG = WARM_UP // 2
# What is correlated, and over this share of the field's standard deviation, is likelier to be an
# unresolved signal than noise.
LOUDEST_NOISE = 0.5
# A fourth difference in time must see this share of noise's variance. AR(1) of 0.9 gives 0.05.
LEAST_TOP = 0.04
# The level is divided by that share as a fitted filter has it, but by no less than this, so that an
# error in the filter cannot make it far too large.
LEAST_TOP_DIVISOR = 0.02
# A smaller correlation between neighbours changes no error bar by much.
LEAST_CORRELATION = 0.08
# At least this share of the variance is taken to change in time, so that u_t has some noise.
LEAST_CHANGING_SHARE = 0.05**2


class Colour(NamedTuple):
    """The noise along one axis, as the differences along another show it."""

    covariances: Array  # [lag]: of the part that fades; just lag 0 if it is white
    constant: float  # the part that all lags share
    error: float  # the relative standard error of the sum over lags
    gain: float = 0.0  # the variance of the sensors' gains, which is in neither of those parts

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
    for order in DIFFERENCE_ORDERS:
        if order + order / 2 >= u.shape[axis]:
            break
        error = difference(u, order, axis, places) / trimmed(sizes, order, axis)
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
        power = known_mean((error[..., :-2] + error[..., 1:-1] + error[..., 2:]) ** 2)
        if before < SAME_NOISE * power:
            return order, error
        before = power
    return None


def _without_flicker(error: Array, u: Array) -> Array:
    """`error[snapshot, line, point]`, less what an offset and a gain in each snapshot explain."""
    is_known = np.isfinite(error + u)
    error, u = np.where(is_known, error, 0), np.where(is_known, u, 0)
    for direction in is_known.astype(float), u:  # u is made orthogonal to the first as well
        unit = quotient(direction, np.linalg.norm(direction, axis=(1, 2), keepdims=True))
        for values in error, u:
            values -= unit * np.sum(unit * values, axis=(1, 2), keepdims=True)
    return np.where(is_known, error, np.nan)


def _from_neighbours(u: Array) -> Array:
    """The field as the frames before and after have it, which do not share a point's noise."""
    in_time = filtered(u, np.array([1, 0, 1]), TIME, "reflect")
    mean = filtered(in_time, np.array([1, 2, 1]), ALONG) / 8
    return np.where(np.isfinite(mean), mean, u)


def _by_lag(error: Array) -> Array:
    """[lag]: the mean products along the last axis."""
    length = error.shape[-1]
    lags = range(min(length // 2, LONGEST_LAG) + 1)
    return np.nan_to_num([known_mean(error[..., k:] * error[..., : length - k]) for k in lags])


def _constant(covariances: Array, count: float) -> float:
    """What the longer lags have in common, if that is sure. They rest on `count` values."""
    early, tail = np.split(covariances[1:], [covariances.size // 2 - 1])
    squares = covariances[0] ** 2 + 2 * np.sum((early - tail.mean()) ** 2)
    least = max(SURE * sqrt(squares / (count * tail.size / 2)), LEAST_PART * covariances[0])
    return float(tail.mean()) if tail.min() > 0 and tail.mean() > least else 0.0


def _fading(covariances: Array, count: float) -> Array:
    """The covariances up to the first lag at which they are lost in chance, by Bartlett's formula.
    That lag is kept too, to stand for those beyond it. They rest on `count` values."""
    chance = covariances[0] / sqrt(count)
    if not covariances[1] > max(SURE * chance, LEAST_CORRELATION * covariances[0]):
        return covariances[:1]
    chance *= sqrt(2 * np.sum((covariances[: covariances.size // 2] / covariances[0]) ** 2) - 1)
    return covariances[: np.argmax(np.append(covariances[:-1] < chance, True)) + 1].clip(0)


def _is_plausible(error: Array, u: Array, sizes: Array) -> bool:
    """Whether these differences are neither too faint to matter nor too loud to be noise."""
    share = known_mean(error**2) * known_mean(sizes**2)
    share /= known_mean((u - known_mean(u)) ** 2) or np.inf
    return bool(FAINTEST_NOISE**2 < share < LOUDEST_NOISE**2)


def _sharing(order: int) -> float:
    """So many neighbouring differences share their noise, and count as one."""
    return sqrt(np.pi * order / 2)


def in_space(u: Array, sizes: Array, times: Array | None) -> Colour | None:
    """Along the lines of `u[snapshot, line, point]`, whose noise goes as `sizes`. None if it cannot
    be seen. `times` are needed if they are uneven."""
    noise = _noise_only(u, sizes, TIME, times)
    if noise is None:
        return None
    order, error = noise
    error = _without_flicker(error, trimmed(_from_neighbours(u) / sizes, order, TIME))
    if not _is_plausible(error, u, sizes):
        return None
    count = np.isfinite(error).sum() / _sharing(order)
    kept = _fading(_by_lag(error), count)
    reach = 2 * kept.size - 1
    lost = 2 * reach / error[0].size  # with the flicker
    return Colour(kept / (1 - min(lost, 0.5)), 0.0, sqrt(2 * reach / count))


def in_time(u: Array, sizes: Array, places: Array | None) -> Colour | None:
    """The same, in time. `places` are those along the lines."""
    noise = _noise_only(u, sizes, ALONG, places)
    if noise is None:
        return None
    order, error = noise
    # An edge that stays put lies at a few pixels; their offsets lie at all.
    means = np.nansum(error, -1) / np.maximum(np.isfinite(error).sum(-1), 1)
    typical = robust_variance(np.where(means, means, np.nan))
    error = np.where((means**2 > NOISE_CLIP**2 * typical)[..., None], np.nan, error)
    count = np.isfinite(error).sum() / _sharing(order)
    if not (count and _is_plausible(error, u, sizes)):
        return None

    field = trimmed(_from_neighbours(u) / sizes, order, ALONG)
    by_pixel = regressed(error, np.moveaxis(field, TIME, -1))
    kept = _fading(_by_lag(by_pixel.rest), count)
    correlation_sum = 2 * kept.sum() / (kept[0] or 1) - 1
    sensors = gain_and_offset(by_pixel, correlation_sum, _sharing(order))
    if sensors:
        gain, constant = sensors
        error = by_pixel.rest
    else:
        covariances = _by_lag(error)
        gain, constant = 0.0, _constant(covariances, count)
        kept = _fading(covariances - constant, count)
    if kept.size > 1 and known_mean(difference(error, 4, -1) ** 2) < LEAST_TOP * kept[0]:
        return None  # smooth in time: a signal that the grid does not resolve
    return Colour(kept, constant, sqrt(2 * (2 * kept.size - 1) / count), gain)


def _filter(colour: Colour | None) -> Array:
    """h, with h * h the correlation of the part that fades."""
    if not colour or colour.covariances.size == 1:
        return np.ones(1)
    rho, reach = colour.covariances, colour.covariances.size - 1
    size = 8 * rho.size
    spectrum = 2 * np.fft.rfft(rho, size).real - rho[0]
    h = np.roll(np.fft.irfft(np.sqrt(spectrum.clip(0)), size), reach)[: 2 * reach + 1]
    return np.asarray(h / np.linalg.norm(h))


def _top_gain(h: Array) -> float:
    """The share of the variance that a fourth difference sees, of noise smoothed by h."""
    return float(np.sum(difference(np.pad(h, 4), 4, 0) ** 2))


def _one_field(lines: list[Array], times: Array | None, places: Array | None) -> NoiseForm:
    """Its `variances` has the one row of this field. `places` are those of the last axis."""
    if not any(np.nan_to_num(np.diff(u, axis=0)).any() for u in lines):
        return NoiseForm.white(len(lines), 1)  # a steady field, whose edges are no noise
    law = variance_law(lines) if len(lines[0]) >= FEWEST_LAW_SNAPSHOTS else None
    sizes = [np.ones_like(u) for u in lines]
    if law is not None:
        local = [np.polynomial.polynomial.polyval(_from_neighbours(u), law) for u in lines]
        sizes = [np.sqrt(np.maximum(v, LEAST_VARIANCE * abs(known_mean(v)))) for v in local]
    by_axis = [in_space(u, size, times) for u, size in zip(lines, sizes, strict=True)]
    temporal = in_time(lines[-1], sizes[-1], places)
    coloured = [c for c in (*by_axis, temporal) if c and not c.is_white]
    gains = [sqrt(temporal.gain) if temporal else 0.0]
    if law is None and not coloured:
        return replace(NoiseForm.white(len(lines), 1), pixel_gains=gains)

    space_filters = [_filter(c) for c in by_axis]
    pattern = 0.0
    if temporal:
        pattern = min(temporal.constant / temporal.variance, 1 - LEAST_CHANGING_SHARE)
    time_filter = _filter(temporal) * sqrt(1 - pattern)
    seen = [c.variance for c in by_axis if c]
    level = 1.0  # a law alone has measured all of it, and the more exactly
    # Differences in time see all of the variance, but for the part that is smooth in time.
    if coloured and temporal and all(h.size == 1 for h in space_filters):
        level = temporal.variance
    elif coloured and seen:
        level = float(np.mean(seen)) / max(_top_gain(time_filter), LEAST_TOP_DIVISOR)
    error = sqrt(sum(c.error**2 for c in coloured) + (0 if law is None else LAW_ERROR**2))
    return NoiseForm(
        space_filters,
        time_filter,
        pattern,
        variances=level * np.array([[1.0, 0, 0] if law is None else law]),
        margin=1 + NOISE_MARGIN * error,
        pixel_gains=gains,
    )


def measure_form(
    probe: Probe,
    samples: Array,
    times: Array | None = None,
    places: Array | None = None,
) -> NoiseForm:
    """From `samples[snapshot, field, point]`, which are NaN where the data are bad.

    `times` and the last axis's `places` are needed if they are uneven: plain differences would then
    leave a part of the signal, which would pass for noise.
    """
    fields, thinning = samples.shape[1], max(probe.size // NOISE_POINTS, 1)
    split = [lines[..., ::thinning, :] for lines in probe.split(samples)]
    shortest_line = min(length for _, length in probe.lines)
    if len(samples) < FEWEST_FORM_SNAPSHOTS or shortest_line < FEWEST_FORM_POINTS:
        return NoiseForm.white(len(split), fields)
    if places is not None:
        _, length = probe.lines[-1]
        places = places[probe.indices[-1, -length:]]
    forms = []
    for field in range(fields):
        unit = binary_size(np.nan_to_num(samples[:, field]))  # the tests take fourth powers
        forms.append(_one_field([u[:, field] / unit for u in split], times, places))
        forms[-1].variances[0] *= unit**2, unit, 1

    def slow_power(form: NoiseForm) -> float:
        """In proportion to the noise's power at the lowest frequency and wavenumber."""
        in_time = form.in_time.sum() ** 2 + LONGEST_LAG * form.pattern
        return float(form.margin * in_time * np.prod([h.sum() ** 2 for h in form.in_space]))

    # The fields share one correlation: the one that errs on the side of more noise.
    gains = [sum(form.pixel_gains) for form in forms]
    return replace(
        max(forms, key=slow_power),
        variances=np.concatenate([form.variances for form in forms]),
        pixel_gains=gains if any(gains) else [],
    )
