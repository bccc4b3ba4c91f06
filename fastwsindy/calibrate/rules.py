"""The rules that choose a discretisation from the first snapshots. Every rule is free of units.

A bump of half-width m and degree p is nearly a Gaussian, with the standard deviation

    sigma = (m + 1) / sqrt(2 p + 3)   points,

so it passes wavenumber k with the gain exp(-k^2 sigma^2 / 2). In space, sigma = 2 / k at the
spectrum's corner k, where signal gives way to noise (see `changepoint`). In time, the window is the
shortest in which noise is a small share of b.

The corner is from Messenger and Bortz, 2021, "Weak SINDy for partial differential equations". *The
paper* is Messenger, Dall'Anese and Bortz, 2022, "Online weak-form sparse identification of partial
differential equations".

`samples` is [snapshot, field, point of a `Probe`], and `noise` a variance for each field.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from ..noise.differences import difference, known_mean, robust_variance
from ..noise.form import NoiseForm
from ..noise.probe import Probe
from ..noise.tracker import NoiseTracker, signal_variances
from ..runtime.arrays import Array
from ..terms.term import TIME
from ..weakform.budget import WARM_UP
from ..weakform.changepoint import TAU_HAT, corner, width_and_degree
from ..weakform.discretisation import Discretisation, thin_rows
from ..weakform.filters import PLAIN_FILTER, choose_filter
from ..weakform.in_time import FEWEST_SNAPSHOTS, SlidingBump
from ..weakform.specification import PAPER_MEMORY, Specification

# The least half-width and window that are used if there is room: with fewer, sharp fronts alias.
ACCURATE_WIDTH = 10
ACCURATE_MEMORY = 15
# The shortest window that is tried if there is room: one snapshot more each way than the least.
SHORTEST_MEMORY = FEWEST_SNAPSHOTS + 2
# A half-width is at most an axis's length over these, if it is periodic and if not: the ends of an
# open axis have no queries. A short open axis may still have the third as its half-width.
PERIODIC_WIDTHS = 4
OPEN_WIDTHS = 6
SHORT_AXIS_WIDTH = 8
# A bump's degree in space exceeds the highest derivative by so much. Less would leave corners at
# its ends.
SPARE_DEGREE = 3
# Queries lie this share of the bump's standard deviation apart: closer ones repeat each other.
QUERY_SPACING = 0.9
# The window is lengthened until noise is this share of b, or half that for u_tt. Tuned.
NOISE_IN_B = 0.08
# A test function that keeps less than this share of the signal smooths too much away.
LEAST_KEPT = 0.6
# A window spans at most this share of the snapshots, to leave several to measure b in.
LONGEST_WINDOW = 0.7
# But it may span so many steps wherever they fit, since a shorter one hardly smooths.
SHORT_RUN_STEPS = 8
# Holes in the data narrow the test function until this share of the queries is usable.
LEAST_USABLE = 0.15
# A half-width is narrowed by this factor at a time, and only that much is worth tuning again for.
NARROWER = 0.7
# A field whose mean is so many standard deviations from zero is centred. Nearer zero, its own
# powers can be told apart, and an equation that is short in them is found far more often.
FAR_FROM_ZERO = 30.0
# A field is clean if its noise has under this share of its power, which is round-off.
CLEAN_POWER = 1e-12
# The paper's test function in space.
PAPER_HALF_WIDTH = 21
PAPER_DEGREE = 11


def paper_discretisation(spec: Specification) -> Discretisation:
    """The paper's, which does not depend on the data, with any changes that the user gave."""
    ndim, fields = len(spec.grid.shape), len(spec.problem.symbols.fields)
    half_width = spec.bumps.half_width or (PAPER_HALF_WIDTH,) * ndim
    degree = spec.bumps.degree or (PAPER_DEGREE,) * ndim
    stride = spec.bumps.stride or thin_rows(spec, half_width, (1,) * ndim)
    return Discretisation(half_width, degree, stride, (0.0,) * fields, (1.0,) * fields)


def _robust_variance(values: Array, orders: dict[int, int]) -> float:
    """Of white noise, from the median of differences of the given order along each axis."""
    for axis, order in orders.items():
        values = difference(values, order, axis)
    return robust_variance(values)


def noise_variances(spec: Specification, probe: Probe, samples: Array) -> Array:
    """Each field's, from `samples[snapshot, field, point]` unless the user gave it."""
    orders = {0: 4, -1: 4} if len(samples) > 4 else {-1: 6}
    variances = spec.noise**2
    for field in np.flatnonzero(np.isnan(variances)):
        by_axis = probe.split(samples[:, field])
        estimates = [_robust_variance(lines, orders) for lines in by_axis]
        if np.isnan(estimates).all():  # no five good snapshots in a row
            estimates = [_robust_variance(lines, {-1: 6}) for lines in by_axis]
        variances[field] = np.nan_to_num(np.fmin.reduce(estimates))
    return variances


def _scaling(spec: Specification, samples: Array) -> tuple[Array, Array, Array]:
    """[field] each: the shift and the factor that bring it within about 1 of zero; its level."""
    fields = samples.shape[1]
    shift, factor, level = np.zeros(fields), np.ones(fields), np.zeros(fields)
    for field in range(samples.shape[1]):
        values = samples[:, field][np.isfinite(samples[:, field])]
        if not values.any():
            continue
        if spec.method.calibrates and abs(values.mean()) > FAR_FROM_ZERO * values.std():
            shift[field] = values.mean() if np.ptp(values) else values[0]
        elif spec.method.calibrates and abs(values.mean()) > values.std():
            level[field] = values.mean()
        size = np.abs(values - shift[field]).max() or abs(shift[field])
        factor[field] = 2.0 ** -round(np.log2(size))  # a power of two costs no precision
    return shift, factor, level


def _noise_floors(form: NoiseForm, axis: int, noise: Array, samples: Array) -> Array:
    """[field]: the variance of white noise that would leave as much in a window as this does; 0 if
    it is white. Smooth noise has a corner of its own, which must not be taken for the signal's. The
    sensors' offsets and gains are not averaged away in time, and so call for a wider bump."""
    taps, fixed = form.in_space[axis], form.pattern * noise
    for field, spread in enumerate(form.pixel_gains):
        fixed[field] += spread**2 * np.nan_to_num(known_mean(samples[:, field] ** 2))
    floors = (noise + ACCURATE_MEMORY * fixed) * taps.sum() ** 2
    is_white = (taps.size == 1) & ~(fixed > 0)
    return np.where(is_white, 0.0, floors)


def _amplitudes(lines: Array, detrend: bool, floor: float) -> Array:
    """Mean |FFT| of lines, bridged across missing points; `detrend` removes the ends' jump.

    It is raised to that of white noise of the variance `floor`, where it is less.
    """
    lines = lines.reshape(-1, lines.shape[-1])
    known, points = np.isfinite(lines), np.arange(lines.shape[-1])
    lines = lines[2 * known.sum(axis=1) > points.size]
    for i in np.flatnonzero(np.isnan(lines).any(axis=1)):
        line = lines[i]
        line[:] = np.interp(points, points[np.isfinite(line)], line[np.isfinite(line)])
    if not lines.size:
        return np.zeros(points.size // 2 + 1)
    if detrend:
        edge = np.minimum(points + 0.5, points.size - 0.5 - points) / (points.size / 4)
        taper = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
        lines = (lines - (lines @ taper / taper.sum())[:, None]) * taper
        floor *= np.mean(taper**2)
    least = sqrt(np.pi / 4 * points.size * floor)  # the mean of a Rayleigh distribution
    return np.asarray(np.maximum(np.abs(np.fft.rfft(lines)).mean(axis=0), least))


def _narrowest(order: int) -> int:
    """The least half-width that is worth using for derivatives of this order."""
    return max(order + 1, 3)


def _widest(size: int, is_periodic: bool, order: int) -> int:
    """The greatest half-width along an axis of this size, for derivatives of this order."""
    widest = size // PERIODIC_WIDTHS
    if not is_periodic:
        widest = max(size // OPEN_WIDTHS, min(widest, SHORT_AXIS_WIDTH))
    widest = min(max(widest, _narrowest(order)), (size - 1) // 2)
    return max(widest, (order + 1) // 2, 2)


def _test_function(spec: Specification, axis: int, lines: Array, floors: Array) -> tuple[int, int]:
    """Half-width and degree along one axis, from `lines[snapshot, field, line, point]`."""
    problem, method = spec.problem, spec.method
    size, length = spec.grid.shape[axis], lines.shape[-1]
    order = problem.highest_order(problem.symbols.axes[axis])
    knees = [
        corner(_amplitudes(lines[:, i], method.calibrates, floor)) for i, floor in enumerate(floors)
    ]
    knee = max(knees, default=max(length // (2 * OPEN_WIDTHS), 1))
    widest = _widest(size, spec.grid.periodic[axis], order)
    if not method.corrects:
        width, degree = width_and_degree(knee, length, order)
        if ACCURATE_WIDTH <= width <= widest:
            return width, degree
        width = min(max(width, ACCURATE_WIDTH), widest)
        return width, max(min(PAPER_DEGREE, width), order + 1)
    degree = max(order, 2) + SPARE_DEGREE
    sigma = TAU_HAT * length / (2 * np.pi * knee)
    accurate = min(ACCURATE_WIDTH, max(size // OPEN_WIDTHS, _narrowest(order)))
    return min(max(round(sigma * sqrt(2 * degree + 3)) - 1, accurate), widest), degree


def _with_half_width(
    spec: Specification, discretisation: Discretisation, half_width: tuple[int, ...]
) -> Discretisation:
    least = tuple(
        max(1, int(QUERY_SPACING * m / sqrt(2 * p + 3))) if spec.method.calibrates else 1
        for m, p in zip(half_width, discretisation.degree, strict=True)
    )
    stride = spec.bumps.stride or thin_rows(spec, half_width, least)
    return replace(discretisation, half_width=half_width, stride=stride)


def costliest(spec: Specification) -> Discretisation:
    """One with as many queries as any that the data could lead to."""
    if not (spec.method.calibrates or spec.settings.half_width == "auto"):
        return paper_discretisation(spec)
    orders = list(map(spec.problem.highest_order, spec.problem.symbols.axes))
    degree = spec.bumps.degree or tuple(max(order, 2) + SPARE_DEGREE for order in orders)
    sizes = zip(spec.grid.shape, orders, strict=True)
    least = tuple(max(min(_narrowest(k), (n - 1) // 2), 2) for n, k in sizes)
    return _with_half_width(
        spec, Discretisation((), degree, (), (), ()), spec.bumps.half_width or least
    )


def _clear_fields(spec: Specification, samples: Array, noise: Array) -> list[int]:
    """The fields of the left-hand sides, where they stand out of the noise."""
    signal = signal_variances(samples, noise)
    return np.flatnonzero(spec.has_equation & (signal != 0)).tolist()


def _filter(
    spec: Specification, axis: int, lines: Array, noise: Array, form: NoiseForm
) -> tuple[int, int]:
    """The half-width and degree of the filter for derivatives of the data along one axis: the one
    that smooths least, of those that the fields call for."""
    symbols, length = spec.problem.symbols, lines.shape[-1]
    inner = [variable for term in spec.features.special for variable in term.variables]
    of_noisy, of_clean = [], []
    for field, name in enumerate(symbols.fields):
        orders = [f.derivative.count(symbols.axes[axis]) for f in inner if f.name == name]
        if not any(orders):
            continue
        power = _amplitudes(lines[:, field], True, 0.0) ** 2
        # In the units of `_amplitudes`, whose taper keeps 11/16 of the power.
        floor = np.pi / 4 * 11 / 16 * length * noise[field] * form.in_space[axis].sum() ** 2
        shape = choose_filter(power, floor, max(orders), spec.grid.shape[axis] // OPEN_WIDTHS)
        if noise[field] < CLEAN_POWER * power.sum() / length**2:
            of_clean.append(shape)
        else:
            of_noisy.append(shape)
    # The least smoothing has the highest degree for its width. A clean field, such as a
    # material's, has no say beside a noisy one.
    return min(of_noisy or of_clean, key=lambda s: (s[0] / s[1], -s[0]), default=PLAIN_FILTER)


def choose_space(
    spec: Specification, probe: Probe, samples: Array, noise: Array, form: NoiseForm
) -> Discretisation:
    """The test function follows the finest of the left-hand fields that stand out of the noise."""
    fields = _clear_fields(spec, samples, noise)
    bumps = [
        _test_function(spec, axis, lines, _noise_floors(form, axis, noise, samples)[fields])
        for axis, lines in enumerate(probe.split(samples[:, fields]))
    ]
    half_width, degree = zip(*bumps, strict=True)
    shift, factor, level = (tuple(values.tolist()) for values in _scaling(spec, samples))
    discretisation = Discretisation(
        (), spec.bumps.degree or degree, (), shift, factor, level=level, orders=spec.orders
    )
    if spec.features.jets:
        axes = enumerate(probe.split(samples))
        filters = tuple(_filter(spec, axis, lines, noise, form) for axis, lines in axes)
        smoothing = tuple(taps.tolist() for taps in form.in_space)
        discretisation = replace(discretisation, filters=filters, smoothing=smoothing)
    return _with_half_width(spec, discretisation, spec.bumps.half_width or half_width)


def is_outgrown(spec: Specification, discretisation: Discretisation, tracker: NoiseTracker) -> bool:
    """Whether the field now calls for a narrower test function, and this one smooths it away."""
    if spec.bumps.half_width:
        return False
    probe = tracker.probe
    samples, noise = tracker.recent_samples()
    wanted = choose_space(spec, probe, samples, noise, tracker.form)
    fields = _clear_fields(spec, samples, noise)
    for axis, lines in enumerate(probe.split(samples[:, fields])):
        width, length = discretisation.half_width[axis], lines.shape[-1]
        if wanted.half_width[axis] >= NARROWER * width:
            continue
        k = 2 * np.pi * np.fft.rfftfreq(length)
        response = np.exp(-((k * width) ** 2) / (2 * discretisation.degree[axis] + 3))
        for i, floor in enumerate(_noise_floors(tracker.form, axis, noise, samples)[fields]):
            power = _amplitudes(lines[:, i], True, floor) ** 2
            signal = np.maximum(power - 2 * np.median(power), 0)
            if signal @ response < LEAST_KEPT * signal.sum():
                return True
    return False


def narrower(spec: Specification, discretisation: Discretisation) -> Discretisation | None:
    """The next one to try if holes in the data leave too few queries, if there is one."""
    least = (_narrowest(spec.problem.highest_order(a)) for a in spec.problem.symbols.axes)
    widths = tuple(
        min(m, max(int(NARROWER * m), n))
        for m, n in zip(discretisation.half_width, least, strict=True)
    )
    if widths == discretisation.half_width:
        return None
    return _with_half_width(spec, discretisation, widths)


def _memory_for(
    spec: Specification, order: int, series: Array, noise: float, form: NoiseForm, count: int
) -> int:
    """`choose_memory` for one equation, of this `order` in time."""
    longest = max(int(count * LONGEST_WINDOW) - 1, min(count - 1, SHORT_RUN_STEPS)) // 2 * 2 + 1
    memory = min(SHORTEST_MEMORY if spec.method.corrects else PAPER_MEMORY, longest)
    strongest = 0.0  # the most signal that b has had in a shorter window
    for length in range(memory, min(longest, len(series)) + 1, 2 * (1 + longest // WARM_UP)):
        weights = SlidingBump.of(spec, length).weights
        gain = form.in_time_products(weights)[order, order]
        b = np.lib.stride_tricks.sliding_window_view(series, length, axis=0) @ weights[order]
        b = b[np.isfinite(b)]
        if not b.size:
            break
        expected = noise * gain  # the mean of b^2 from noise alone
        signal = np.mean(b**2) - expected
        if signal > expected:
            if signal < LEAST_KEPT**2 * strongest:
                break
            strongest = max(strongest, signal)
        memory = length
        if expected <= (NOISE_IN_B / max(order, 1)) ** 2 * signal and length >= ACCURATE_MEMORY:
            break
    return memory


def choose_memory(
    spec: Specification, series: Array, noise: Array, form: NoiseForm, count: int
) -> int:
    """The shortest window that brings the noise in b down, unless it smooths the signal away.

    `series[equation, snapshot, query]` is the field smoothed in space, `noise` its variance. A
    run is taken to have `count` snapshots.
    """
    orders = [lhs.reach(TIME) for lhs in spec.problem.lhs]
    chosen = [
        _memory_for(spec, order, side, variance, form, max(count, FEWEST_SNAPSHOTS))
        for order, side, variance in zip(orders, series, noise, strict=True)
    ]
    return int(np.median(chosen)) // 2 * 2 + 1
