"""Kernels that follow the noise level, and the Gram matrix that noise alone would give."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from ..weakform.engines.direct.kernels import run_program

DEPTH = 5  # snapshots in a fourth difference
GAIN = 70.0  # of a fourth difference on white noise: 1 + 16 + 36 + 16 + 1
# Columns of `levels[field]`; roughness along each spatial axis follows.
ROUND_OFF, SAMPLES, MEAN, SPREAD, STEPS, TIME_ROUGHNESS, SPACE_ROUGHNESS = range(7)
_CLIP, _CLIPPED_MEAN = 9.0, 0.995007  # squares are cut at (3 sigma)^2, so that shocks do not count
_MOST_SAMPLES, _MOST_STEPS = 2e5, 256.0  # how far back the averages reach


@kernel
def measure_levels(
    recent: Array, newest: int, lines: Array, scaling: Array, learn: Array, levels: Array,
    work: Array,
) -> None:  # fmt: skip
    """Update each field's noise variance (`scaling[:, 2]`) from `recent[snapshot, field, point]`.

    A fourth difference in both space and time removes all signal that is smooth in either. The
    differences in only one say, by their excess, how much signal is not resolved there.
    """
    for field in range(recent.shape[1]):
        a, b = recent[newest, field], recent[(newest + 1) % DEPTH, field]
        c, d = recent[(newest + 2) % DEPTH, field], recent[(newest + 3) % DEPTH, field]
        e, level = recent[(newest + 4) % DEPTH, field], levels[field]
        rough = first = second = seen = 0.0
        for i in range(a.size):
            work[i] = change = a[i] + b[i] - 4 * (c[i] + e[i]) + 6 * d[i]
            known = change == change
            seen += known
            rough += change * change if known else 0.0
            first += a[i] if known else 0.0
            second += a[i] * a[i] if known else 0.0
        if not seen:
            continue
        level[STEPS] = min(level[STEPS] + 1, _MOST_STEPS)
        rate, mean = 1 / level[STEPS], first / seen
        drift = mean - level[MEAN]
        level[MEAN] += rate * drift
        level[SPREAD] += rate * (second / seen - mean**2 + (1 - rate) * drift**2 - level[SPREAD])
        level[TIME_ROUGHNESS] += rate * (rough / seen / GAIN - level[TIME_ROUGHNESS])
        cut = _CLIP * GAIN**2 * scaling[field, 2]
        squares = count = 0.0
        start = 0
        for axis in range(len(lines)):
            rough = seen = 0.0
            for _ in range(lines[axis, 0]):
                u, v = a[start : start + lines[axis, 1]], work[start : start + lines[axis, 1]]
                start += u.size
                for i in range(u.size - 4):
                    plain = u[i] + u[i + 4] - 4 * (u[i + 1] + u[i + 3]) + 6 * u[i + 2]
                    mixed = v[i] + v[i + 4] - 4 * (v[i + 1] + v[i + 3]) + 6 * v[i + 2]
                    known = mixed == mixed
                    seen += known
                    rough += plain * plain if known else 0.0
                    square = mixed * mixed if known else 0.0
                    squares += square if square < cut else cut
            count += seen
            if seen:
                at = SPACE_ROUGHNESS + axis
                level[at] += rate * (rough / seen / GAIN - level[at])
        if count and learn[field]:
            level[SAMPLES] = min(level[SAMPLES] + count, _MOST_SAMPLES)
            variance = max(squares / count / GAIN**2 / _CLIPPED_MEAN, level[ROUND_OFF])
            scaling[field, 2] += count / level[SAMPLES] * (variance - scaling[field, 2])


@kernel
def feature_covariance(
    rows: Array, program: Array, scaling: Array, coverage: Array, entries: Array,
    coefficients: Array, powers: Array, work: Array, out: Array,
) -> bool:  # fmt: skip
    """The covariance that noise gives the features, averaged over the sample. False if none.

    `rows` holds the planes, and after the program's rows the special functions' derivatives.
    Entry `(a, b, c, d)` adds `coefficient * prod(variance ** powers) * mean(row c * row d)`.
    """
    planes, weight = len(scaling), work[0]
    for i in range(coverage.size):
        weight[i] = coverage[i]
    for row in range(1, len(rows)):
        if row <= planes or row > planes + len(program):
            values = rows[row]
            for i in range(values.size):
                known = np.isfinite(values[i])
                weight[i], values[i] = (weight[i], values[i]) if known else (0.0, 0.0)
    run_program(program, scaling, rows[: 1 + planes + len(program)])
    total = 0.0
    for i in range(weight.size):
        total += weight[i]
    if not total:
        return False
    out[:] = 0
    mean = 0.0
    for k in range(len(entries)):
        a, b, c, d = entries[k, 0], entries[k, 1], entries[k, 2], entries[k, 3]
        if k == 0 or c != entries[k - 1, 2] or d != entries[k - 1, 3]:
            left, right, mean = rows[c], rows[d], 0.0
            for i in range(left.size):
                mean += weight[i] * left[i] * right[i]
        value = coefficients[k] * mean / total
        for field in range(powers.shape[1]):
            for _ in range(powers[k, field]):
                value *= scaling[field, 2]
        out[a, b] += value
        if a != b:
            out[b, a] += value
    return True


@kernel
def observe(
    samples: Array, seen: int, rate: float, recent: Array, lines: Array, scaling: Array,
    learn: Array, levels: Array, rows: Array, program: Array, coverage: Array, entries: Array,
    coefficients: Array, powers: Array, work: Array, covariances: Array,
) -> None:  # fmt: skip
    """Take a snapshot's samples, the `seen`-th in a row. `covariances[0]` is the running mean."""
    newest = seen % DEPTH
    for field in range(len(samples)):
        shift, factor, out = scaling[field, 0], scaling[field, 1], recent[newest, field]
        for i in range(out.size):
            rows[1 + field, i] = out[i] = (samples[field, i] - shift) * factor
    if seen >= DEPTH - 1:
        measure_levels(recent, newest, lines, scaling, learn, levels, work[0])
    mean, now = covariances[0], covariances[1]
    if feature_covariance(
        rows, program, scaling, coverage, entries, coefficients, powers, work, now
    ):
        for a in range(len(mean)):
            for b in range(len(mean)):
                mean[a, b] += rate * (now[a, b] - mean[a, b])
