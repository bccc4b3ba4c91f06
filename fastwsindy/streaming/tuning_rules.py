"""The rules that choose a discretisation from the first snapshots. Every rule is free of units.

A bump of half-width m and degree p is nearly a Gaussian, with the standard deviation

    sigma = (m + 1) / sqrt(2 p + 3)   points,

so it passes wavenumber k with the gain exp(-k^2 sigma^2 / 2). In space, sigma = 2 / k at the
spectrum's corner k, where signal gives way to noise (see `changepoint`). In time, the window is the
shortest in which noise is a small share of b.

`samples` is [snapshot, field, point of a `Probe`], and `noise` a variance for each field.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from ..noise.form import NoiseForm
from ..noise.measuring import difference, robust_variance
from ..noise.model import NoiseModel, signal_variances
from ..noise.probe import Probe
from ..runtime.arrays import Array
from ..terms.term import TIME, monomial
from ..weakform.changepoint import TAU_HAT, corner, width_and_degree
from ..weakform.discretisation import (
    PAPER_DEGREE,
    PAPER_HALF_WIDTH,
    Discretisation,
    given,
    thin_rows,
    time_degree,
    time_weights,
)
from ..weakform.filters import PLAIN, choose_filter
from ..weakform.givens import PAPER_MEMORY, Givens

PROBE_POINTS = 32768
FEWEST_SNAPSHOTS = 5
_ACCURATE_WIDTH, _ACCURATE_MEMORY = 10, 15  # with fewer points, sharp fronts alias
_FAR_FROM_ZERO = 30.0  # standard deviations
_NARROWER = 0.65  # of the half-width in use: less is worth a change
_NOISE_IN_B = 0.08  # the share that the time window is lengthened to reach; half for u_tt
_LEAST_KEPT = 0.6  # of b's signal, in norm: a longer window would smooth away too much
_STRIDE = 0.9  # of the bump's standard deviation: closer queries would only repeat each other


def papers_own(givens: Givens) -> Discretisation:
    """The paper's, which does not depend on the data, with any changes that the user gave."""
    ndim, planes = len(givens.grid.shape), givens.features.planes
    half_width = given(givens, "half_width") or (PAPER_HALF_WIDTH,) * ndim
    degree = given(givens, "degree") or (PAPER_DEGREE,) * ndim
    stride = given(givens, "stride") or thin_rows(givens, half_width, (1,) * ndim)
    return Discretisation(half_width, degree, stride, (0.0,) * planes, (1.0,) * planes)


def _robust_variance(values: Array, orders: dict[int, int]) -> float:
    """Of white noise, from the median of differences of the given order along each axis."""
    for axis, order in orders.items():
        values = difference(values, order, axis)
    return robust_variance(values)


def noise_variances(givens: Givens, probe: Probe, samples: Array) -> Array:
    """Each field's, from `samples[snapshot, field, point]` unless the user gave it."""
    orders = {0: 4, -1: 4} if len(samples) > 4 else {-1: 6}
    variances = givens.noise**2
    for field in np.flatnonzero(np.isnan(variances)):
        found = [_robust_variance(lines, orders) for lines in probe.split(samples[:, field])]
        if np.isnan(found).all():  # no five good snapshots in a row
            found = [_robust_variance(lines, {-1: 6}) for lines in probe.split(samples[:, field])]
        variances[field] = np.nan_to_num(np.fmin.reduce(found))
    return variances


def _can_centre(givens: Givens, field: int) -> bool:
    """Whether the library holds every lower power of this field that a shift brings in."""
    problem, symbols = givens.problem, givens.problem.symbols
    # A sum has no place for the lower powers, and nor has a library that may not use them.
    for column, expansion in zip(problem.columns, problem.expansions, strict=True):
        for _, atom in expansion if expansion != [(1.0, column)] else ():
            powers = atom.exponents(symbols.fields)
            if powers and powers[field] and not (atom.derivative and sum(powers) == 1):
                return False
    usable = [t for t, own in zip(problem.terms, problem.allowed.T, strict=True) if own.all()]
    for term in problem.terms:
        exponents = list(term.exponents(symbols.fields) or ())
        if exponents and exponents[field]:
            exponents[field] -= 1
            lower = monomial(exponents, term.derivative, symbols)
            vanishes = lower.derivative and not lower.factors
            if not vanishes and lower not in usable:
                return False
    return True


def _scaling(givens: Givens, samples: Array) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The `shift` and the `factor` that bring each field within about 1 of zero."""
    shift, factor = np.zeros(givens.features.planes), np.ones(givens.features.planes)
    for field in range(samples.shape[1]):
        values = samples[:, field][np.isfinite(samples[:, field])]
        if not values.any():
            continue
        far = abs(values.mean()) > _FAR_FROM_ZERO * values.std()
        if far and givens.kind.is_corrected and _can_centre(givens, field):
            shift[field] = values.mean() if np.ptp(values) else values[0]
        size = np.abs(values - shift[field]).max() or abs(shift[field])
        factor[field] = 2.0 ** -round(np.log2(size))  # a power of two costs no precision
    return tuple(shift.tolist()), tuple(factor.tolist())


def _noise_floors(form: NoiseForm, axis: int, noise: Array) -> Array:
    """[field]: the variance of white noise that is as strong as this at low wavenumbers; 0 if it
    is white. Smooth noise has a corner of its own, which must not be taken for the signal's."""
    taps = form.in_space[axis]
    return np.asarray(noise * taps.sum() ** 2 * (taps.size > 1))


def _amplitudes(lines: Array, detrend: bool, floor: float) -> Array:
    """Mean |FFT| of lines, bridged across missing points; `detrend` removes the ends' jump.

    It is raised to that of white noise of the variance `floor`, where it is less.
    """
    lines = lines.reshape(-1, lines.shape[-1])
    known, points = np.isfinite(lines), np.arange(lines.shape[-1])
    lines = lines[2 * known.sum(axis=1) > points.size]
    for line in (lines[i] for i in np.flatnonzero(np.isnan(lines).any(axis=1))):
        line[:] = np.interp(points, points[np.isfinite(line)], line[np.isfinite(line)])
    if not lines.size:
        return np.zeros(points.size // 2 + 1)
    if detrend:
        edge = np.minimum(points + 0.5, points.size - 0.5 - points) / (0.25 * points.size)
        taper = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
        lines = (lines - (lines @ taper / taper.sum())[:, None]) * taper
        floor *= np.mean(taper**2)
    least = sqrt(np.pi / 4 * points.size * floor)  # the mean of a Rayleigh distribution
    return np.asarray(np.maximum(np.abs(np.fft.rfft(lines)).mean(axis=0), least))


def _narrowest(order: int) -> int:
    """The least half-width that is worth using for derivatives of this order."""
    return max(order + 1, 3)


def _test_function(givens: Givens, axis: int, lines: Array, floors: Array) -> tuple[int, int]:
    """Half-width and degree along one axis, from `lines[snapshot, field, line, point]`."""
    problem, size, length = givens.problem, givens.grid.shape[axis], lines.shape[-1]
    order, kind = problem.highest_order(problem.symbols.axes[axis]), givens.kind
    knees = [
        corner(_amplitudes(lines[:, i], kind.is_tuned, floor)) for i, floor in enumerate(floors)
    ]
    knee = max(knees, default=max(length // 12, 1))
    # Without periodicity, a half-width at each end of the axis has no queries.
    widest = size // 4 if givens.grid.periodic[axis] else max(size // 6, min(size // 4, 8))
    widest = max(min(max(widest, _narrowest(order)), (size - 1) // 2), (order + 1) // 2, 2)
    if not kind.is_corrected:
        width, degree = width_and_degree(knee, length, order)
        if _ACCURATE_WIDTH <= width <= widest:
            return width, degree
        width = min(max(width, _ACCURATE_WIDTH), widest)
        return width, max(min(PAPER_DEGREE, width), order + 1)
    degree = max(order, 2) + 3
    sigma = TAU_HAT * length / (2 * np.pi * knee)
    accurate = min(_ACCURATE_WIDTH, max(size // 6, _narrowest(order)))
    return min(max(round(sigma * sqrt(2 * degree + 3)) - 1, accurate), widest), degree


def _with_half_width(
    givens: Givens, discretisation: Discretisation, half_width: tuple[int, ...]
) -> Discretisation:
    least = tuple(
        max(1, int(_STRIDE * m / sqrt(2 * p + 3))) if givens.kind.is_tuned else 1
        for m, p in zip(half_width, discretisation.degree, strict=True)
    )
    stride = given(givens, "stride") or thin_rows(givens, half_width, least)
    return replace(discretisation, half_width=half_width, stride=stride)


def costliest(givens: Givens) -> Discretisation:
    """One with as many queries as any that the data could lead to."""
    if not (givens.kind.is_tuned or givens.settings.half_width == "auto"):
        return papers_own(givens)
    orders = list(map(givens.problem.highest_order, givens.problem.symbols.axes))
    degree = given(givens, "degree") or tuple(max(order, 2) + 3 for order in orders)
    sizes = zip(givens.grid.shape, orders, strict=True)
    least = tuple(max(min(_narrowest(k), (n - 1) // 2), 2) for n, k in sizes)
    return _with_half_width(
        givens, Discretisation((), degree, (), (), ()), given(givens, "half_width") or least
    )


def _clear_fields(givens: Givens, samples: Array, noise: Array) -> list[int]:
    """The fields of the left-hand sides, where they stand out of the noise."""
    problem, signal = givens.problem, signal_variances(samples, noise)
    fields = {problem.symbols.fields.index(str(lhs.factors[0])) for lhs in problem.lhs}
    return [field for field in fields if signal[field]]


def _filter(
    givens: Givens, axis: int, lines: Array, noise: Array, form: NoiseForm
) -> tuple[int, int]:
    """For derivatives of the data along one axis: the narrowest that any noisy field calls for."""
    symbols, shapes, length = givens.problem.symbols, [], lines.shape[-1]
    inner = [f for term in givens.features.special for f in term.factors]
    for field, name in enumerate(symbols.fields):
        orders = [f.derivative.count(symbols.axes[axis]) for f in inner if f.arguments == (name,)]
        if order := max(orders, default=0):
            power = _amplitudes(lines[:, field], True, 0.0) ** 2
            # In the units of `_amplitudes`, whose taper keeps 11/16 of the power.
            floor = np.pi / 4 * 11 / 16 * length * noise[field] * form.in_space[axis].sum() ** 2
            shape = choose_filter(power, floor, order, givens.grid.shape[axis] // 6)
            shapes.append((noise[field] < 1e-12 * power.sum() / length**2, shape))
    # The least smoothing has the highest degree for its width. A clean field, such as a
    # material's, has no say beside a noisy one.
    return min(shapes, key=lambda s: (s[0], s[1][0] / s[1][1], -s[1][0]), default=(0, PLAIN))[1]


def choose_space(
    givens: Givens, probe: Probe, samples: Array, noise: Array, form: NoiseForm
) -> Discretisation:
    """The test function follows the finest of the left-hand fields that stand out of the noise."""
    fields = _clear_fields(givens, samples, noise)
    bumps = [
        _test_function(givens, axis, lines, _noise_floors(form, axis, noise[fields]))
        for axis, lines in enumerate(probe.split(samples[:, fields]))
    ]
    half_width, degree = zip(*bumps, strict=True)
    discretisation = Discretisation(
        (), given(givens, "degree") or degree, (), *_scaling(givens, samples)
    )
    if givens.features.jets:
        axes = enumerate(probe.split(samples))
        filters = tuple(_filter(givens, axis, lines, noise, form) for axis, lines in axes)
        smoothing = tuple(taps.tolist() for taps in form.in_space)
        discretisation = replace(discretisation, filters=filters, smoothing=smoothing)
    return _with_half_width(givens, discretisation, given(givens, "half_width") or half_width)


def is_outgrown(givens: Givens, discretisation: Discretisation, model: NoiseModel) -> bool:
    """Whether the field now calls for a narrower test function, and this one smooths it away."""
    if given(givens, "half_width"):
        return False
    probe, (samples, noise) = model.probe, model.recent_samples()
    wanted = choose_space(givens, probe, samples, noise, model.form)
    fields = _clear_fields(givens, samples, noise)
    for axis, lines in enumerate(probe.split(samples[:, fields])):
        width, length = discretisation.half_width[axis], lines.shape[-1]
        k = 2 * np.pi * np.fft.rfftfreq(length)
        response = np.exp(-((k * width) ** 2) / (2 * discretisation.degree[axis] + 3))
        if wanted.half_width[axis] >= _NARROWER * width:
            continue
        for i, floor in enumerate(_noise_floors(model.form, axis, noise[fields])):
            power = _amplitudes(lines[:, i], True, floor) ** 2
            signal = np.maximum(power - 2 * np.median(power), 0)
            if signal @ response < _LEAST_KEPT * signal.sum():
                return True
    return False


def narrower(givens: Givens, discretisation: Discretisation) -> Discretisation | None:
    """The next one to try if holes in the data leave too few queries, if there is one."""
    least = (_narrowest(givens.problem.highest_order(a)) for a in givens.problem.symbols.axes)
    widths = tuple(
        min(m, max(int(0.75 * m), n)) for m, n in zip(discretisation.half_width, least, strict=True)
    )
    return (
        None
        if widths == discretisation.half_width
        else _with_half_width(givens, discretisation, widths)
    )


def _memory_for(
    givens: Givens, order: int, series: Array, noise: float, form: NoiseForm, count: int
) -> int:
    """`choose_memory` for one equation, of this `order` in time."""
    adaptive = givens.kind.is_corrected
    # Leave 30% of the snapshots, so that there are several windows to measure b in.
    longest = max(int(count * 0.7) - 1, min(count - 1, 8)) // 2 * 2 + 1
    memory, strongest = min(7 if adaptive else PAPER_MEMORY, longest), 0.0
    for trial in range(memory, longest + 1, 2 * (1 + longest // 40)):
        weights = time_weights(givens, trial, time_degree(givens))
        gain, weights = form.in_time_products(weights)[order, order], weights[order]
        b = np.lib.stride_tricks.sliding_window_view(series, trial, axis=0) @ weights
        b = b[np.isfinite(b)]
        if not b.size:
            break
        expected = noise * gain  # the mean of b^2 from noise alone
        signal = np.mean(b**2) - expected
        if signal > expected:
            if signal < _LEAST_KEPT**2 * strongest:
                break
            strongest = max(strongest, signal)
        memory = trial
        if expected <= (_NOISE_IN_B / order) ** 2 * signal and trial >= _ACCURATE_MEMORY:
            break
    return memory


def choose_memory(givens: Givens, series: Array, noise: Array, form: NoiseForm, count: int) -> int:
    """The shortest window that brings the noise in b down, unless it smooths the signal away.

    `series[equation, snapshot, query]` is the field smoothed in space, `noise` its variance. A
    run is taken to have `count` snapshots.
    """
    orders = [lhs.order(TIME) for lhs in givens.problem.lhs]
    chosen = [
        _memory_for(givens, *each, form, max(count, FEWEST_SNAPSHOTS))
        for each in zip(orders, series, noise, strict=True)
    ]
    return int(np.median(chosen)) // 2 * 2 + 1
