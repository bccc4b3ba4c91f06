"""Measures the spread of the sensors' gains, beside that of their offsets.

A pixel reads (1 + g) u + o, so a difference of high order in space leaves

    e(t) = g' u(t) + o' + noise,

where g' and o' are the like differences of g and o, and have their variances. Each pixel's e is
regressed on u over time. The squares of its slope and of its mean are then fitted, by their
likelihood, with gains, with offsets, and with both.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from .differences import LEAST_VARIANCE, NOISE_CLIP, SURE

# Gains must fit better than offsets alone by this, in twice the log-likelihood: a likelihood ratio
# of e^2. Both together must fit better than gains alone by twice as much.
LEAST_IMPROVEMENT = 4.0
# The weights and the cut depend on the fitted variances, so the fit is repeated so often.
REWEIGHTINGS = 6


class SensorFit(NamedTuple):
    """Each pixel's regression. The first three have an entry for each slope, and then each mean."""

    squares: Array  # [slope or mean of a pixel]: the part of its squared e that each explains
    basis: Array  # [the same, 2]: what a unit variance of the gains and of the offsets adds to that
    noise: Array  # [the same]: what white noise as large as the rest adds
    rest: Array  # [..., snapshot]: e without either, scaled to make up for what they took


def regressed(error: Array, u: Array) -> SensorFit:
    """From `error[..., snapshot]`, and the field there, which must not share its noise."""
    is_known = np.isfinite(error + u)
    counts = is_known.sum(axis=-1, keepdims=True)
    error, u = np.where(is_known, error, 0), np.where(is_known, u, 0)
    mean = error.sum(axis=-1, keepdims=True) / np.maximum(counts, 1)
    level = u.sum(axis=-1, keepdims=True) / np.maximum(counts, 1)
    error, u = (error - mean) * is_known, (u - level) * is_known
    spread = np.sum(u**2, axis=-1, keepdims=True)
    slope = quotient(np.sum(error * u, axis=-1, keepdims=True), spread)
    rest = (error - slope * u) * np.sqrt(counts / np.maximum(counts - 2, 1))
    used = counts > error.shape[-1] / 2
    squares = np.array([slope**2 * spread, counts * mean**2])[:, used].ravel()
    basis = np.array([[spread, counts * level**2], [np.zeros_like(counts), counts]])[:, :, used]
    shares = np.array([quotient(u**2, spread), is_known / np.maximum(counts, 1)])
    noise = np.sum(shares * rest**2, axis=-1, keepdims=True)[:, used].ravel()
    noise += LEAST_VARIANCE * noise.sum() / max(noise.size, 1)
    return SensorFit(squares, basis.reshape(2, -1).T, noise, np.where(is_known, rest, np.nan))


def _likeliest(fit: SensorFit, noise: Array, parts: list[int]) -> tuple[float, Array]:
    """The deviance (minus twice the log-likelihood) and the variances of the gains and the offsets,
    if only these `parts` of the two may differ from zero. It is fitted by Fisher scoring."""
    basis, variances = fit.basis[:, parts], np.zeros(2)
    fitted = noise + np.median(fit.squares)
    for _ in range(REWEIGHTINGS):
        excess = np.minimum(fit.squares, NOISE_CLIP**2 * fitted) - noise
        weights = np.linalg.lstsq(basis / fitted[:, None], excess / fitted)[0]
        variances[parts] = weights.clip(0)
        fitted = noise + fit.basis @ variances
    ratios = np.minimum(fit.squares / fitted, NOISE_CLIP**2)
    return float(np.sum(np.log(fitted) + ratios)), variances


def gain_and_offset(fit: SensorFit, slow: float, sharing: float) -> tuple[float, float] | None:
    """Their variances, if some are sure and offsets alone fit worse. The rest is `slow` times as
    strong at low frequencies as if it were white. `sharing` neighbouring pixels count as one."""
    if not fit.noise.any():
        return None
    noise = slow * fit.noise
    with_gains, gains_alone = _likeliest(fit, noise, [0])
    with_offsets, _ = _likeliest(fit, noise, [1])
    with_both, together = _likeliest(fit, noise, [0, 1])
    with_neither, _ = _likeliest(fit, noise, [])
    best = min(with_gains, with_both + 2 * LEAST_IMPROVEMENT * sharing)
    if (with_neither - best) / sharing < SURE**2:
        return None
    if (with_offsets - best) / sharing < LEAST_IMPROVEMENT:
        return None
    gain, offset = gains_alone if best == with_gains else together
    return float(gain), float(offset)
