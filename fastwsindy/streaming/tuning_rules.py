"""Chooses the discretisation from the first snapshots. Every rule is free of units."""

from dataclasses import replace
from math import comb, sqrt

import numpy as np

from ..methods.paper import method as paper
from ..noise.model import signal_variances
from ..noise.probe import Probe
from ..runtime.arrays import Array
from ..terms.term import TIME, monomial
from ..weakform.changepoint import TAU_HAT, corner, width_and_degree
from ..weakform.discretisation import Design, given, thin_rows, time_degree, time_weights
from ..weakform.givens import PAPER_MEMORY, Setup

PROBE_POINTS = 32768
FEWEST_SNAPSHOTS = 5
_ACCURATE_WIDTH, _ACCURATE_MEMORY = 10, 15  # with fewer points, sharp fronts alias
_FAR_FROM_ZERO = 30.0  # standard deviations
_NARROWER = 0.65  # of the half-width in use: less is worth a change
_NOISE_IN_B = 0.08  # the share that the time window is lengthened to reach; half for u_tt
_LEAST_KEPT = 0.6  # of b's signal, in norm: a longer window would smooth away too much
_STRIDE = 0.9  # of the bump's standard deviation: closer queries would only repeat each other


def _robust_variance(values: Array, orders: dict[int, int]) -> float:
    """Of white noise, from the median of differences of the given order along each axis."""
    for axis, order in orders.items():
        values = np.diff(values, order, axis) / sqrt(comb(2 * order, order))
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known)) / 0.67449) ** 2 if known.size else np.nan


def noise_variances(setup: Setup, probe: Probe, samples: Array) -> Array:
    """Each field's, from `samples[snapshot, field, point]` unless the user gave it."""
    orders = {0: 4, -1: 4} if len(samples) > 4 else {-1: 6}
    variances = setup.noise**2
    for field in np.flatnonzero(np.isnan(variances)):
        found = [_robust_variance(lines, orders) for lines in probe.split(samples[:, field])]
        variances[field] = np.nan_to_num(np.fmin.reduce(found))
    return variances


def _can_centre(setup: Setup, field: int) -> bool:
    """Whether the library holds every lower power of this field that a shift brings in."""
    problem, symbols = setup.problem, setup.problem.symbols
    for term in problem.terms:
        exponents = list(term.exponents(symbols.fields) or ())
        if exponents and exponents[field]:
            exponents[field] -= 1
            lower = monomial(exponents, term.derivative, symbols)
            vanishes = lower.derivative and not lower.factors
            if not vanishes and (lower not in problem.terms or lower in problem.lhs):
                return False
    return True


def _scaling(setup: Setup, samples: Array) -> tuple[tuple[float, ...], tuple[float, ...]]:
    shift, factor = np.zeros(setup.features.planes), np.ones(setup.features.planes)
    for field in range(samples.shape[1]):
        values = samples[:, field][np.isfinite(samples[:, field])]
        if not values.any():
            continue
        far = abs(values.mean()) > _FAR_FROM_ZERO * values.std()
        if far and setup.settings.method == "adaptive" and _can_centre(setup, field):
            shift[field] = values.mean() if np.ptp(values) else values[0]
        size = np.abs(values - shift[field]).max() or abs(shift[field])
        factor[field] = 2.0 ** -round(np.log2(size))  # a power of two costs no precision
    return tuple(shift.tolist()), tuple(factor.tolist())


def _amplitudes(lines: Array, detrend: bool) -> Array:
    """Mean |FFT| of lines, bridged across missing points; `detrend` removes the ends' jump."""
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
    return np.asarray(np.abs(np.fft.rfft(lines)).mean(axis=0))


def _narrowest(order: int) -> int:
    return max(order + 1, 3)


def _test_function(setup: Setup, axis: int, lines: Array) -> tuple[int, int]:
    """Half-width and degree along one axis, from `lines[snapshot, field, line, point]`."""
    problem, size, length = setup.problem, setup.grid.shape[axis], lines.shape[-1]
    order, method = problem.highest_order(problem.symbols.axes[axis]), setup.settings.method
    knees = [corner(_amplitudes(field, method != "paper")) for field in lines.swapaxes(0, 1)]
    knee = max(knees, default=max(length // 12, 1))
    # Without periodicity, a half-width at each end of the axis has no queries.
    widest = size // 4 if setup.grid.periodic[axis] else max(size // 6, min(size // 4, 8))
    widest = max(min(max(widest, _narrowest(order)), (size - 1) // 2), (order + 1) // 2, 2)
    if method != "adaptive":
        width, degree = width_and_degree(knee, length, order)
        if _ACCURATE_WIDTH <= width <= widest:
            return width, degree
        width = min(max(width, _ACCURATE_WIDTH), widest)
        return width, max(min(paper.DEGREE, width), order + 1)
    degree = max(order, 2) + 3
    sigma = TAU_HAT * length / (2 * np.pi * knee)
    accurate = min(_ACCURATE_WIDTH, max(size // 6, _narrowest(order)))
    return min(max(round(sigma * sqrt(2 * degree + 3)) - 1, accurate), widest), degree


def _with_half_width(setup: Setup, design: Design, half_width: tuple[int, ...]) -> Design:
    least = tuple(
        max(1, int(_STRIDE * m / sqrt(2 * p + 3))) if setup.settings.method != "paper" else 1
        for m, p in zip(half_width, design.degree, strict=True)
    )
    stride = given(setup, "stride") or thin_rows(setup, half_width, least)
    return replace(design, half_width=half_width, stride=stride)


def _clear_fields(setup: Setup, samples: Array, noise: Array) -> list[int]:
    problem, signal = setup.problem, signal_variances(samples, noise)
    fields = {problem.symbols.fields.index(str(lhs.factors[0])) for lhs in problem.lhs}
    return [field for field in fields if signal[field]]


def choose_space(setup: Setup, probe: Probe, samples: Array, noise: Array) -> Design:
    """The test function follows the finest of the left-hand fields that stand out of the noise."""
    lines = probe.split(samples[:, _clear_fields(setup, samples, noise)])
    half_width, degree = zip(*(_test_function(setup, *a) for a in enumerate(lines)), strict=True)
    design = Design((), given(setup, "degree") or degree, (), *_scaling(setup, samples))
    return _with_half_width(setup, design, given(setup, "half_width") or half_width)


def is_outgrown(setup: Setup, design: Design, probe: Probe, samples: Array, noise: Array) -> bool:
    """Whether the field now calls for a narrower test function, and this one smooths it away."""
    if given(setup, "half_width"):
        return False
    wanted, fields = (
        choose_space(setup, probe, samples, noise),
        _clear_fields(setup, samples, noise),
    )
    for axis, lines in enumerate(probe.split(samples[:, fields])):
        width, length = design.half_width[axis], lines.shape[-1]
        k = 2 * np.pi * np.fft.rfftfreq(length)
        response = np.exp(-((k * width) ** 2) / (2 * design.degree[axis] + 3))
        for field in lines.swapaxes(0, 1) if wanted.half_width[axis] < _NARROWER * width else ():
            power = _amplitudes(field, True) ** 2
            signal = np.maximum(power - 2 * np.median(power), 0)
            if signal @ response < _LEAST_KEPT * signal.sum():
                return True
    return False


def narrower(setup: Setup, design: Design) -> Design | None:
    """The next design to try if holes in the data leave too few queries, if there is one."""
    least = (_narrowest(setup.problem.highest_order(a)) for a in setup.problem.symbols.axes)
    widths = tuple(
        min(m, max(int(0.75 * m), n)) for m, n in zip(design.half_width, least, strict=True)
    )
    return None if widths == design.half_width else _with_half_width(setup, design, widths)


def _memory_for(setup: Setup, order: int, series: Array, noise: float) -> int:
    count, adaptive = len(series), setup.settings.method == "adaptive"
    longest = max(int(count * 0.7) - 1, min(count - 1, 8)) // 2 * 2 + 1
    memory, strongest = min(7 if adaptive else PAPER_MEMORY, longest), 0.0
    for trial in range(memory, longest + 1, 2 * (1 + longest // 40)):
        weights = time_weights(setup, trial, time_degree(setup))[order]
        b = np.lib.stride_tricks.sliding_window_view(series, trial, axis=0) @ weights
        b = b[np.isfinite(b)]
        if not b.size:
            break
        expected = noise * weights @ weights
        signal = np.mean(b**2) - expected
        if signal > expected:
            if signal < _LEAST_KEPT**2 * strongest:
                break
            strongest = max(strongest, signal)
        memory = trial
        if expected <= (_NOISE_IN_B / order) ** 2 * signal and trial >= _ACCURATE_MEMORY:
            break
    return memory


def choose_memory(setup: Setup, series: Array, noise: Array) -> int:
    """The shortest window that brings the noise in b down, unless it smooths the signal away.

    `series[equation, snapshot, query]` is the field smoothed in space, `noise` its variance.
    """
    orders = [lhs.order(TIME) for lhs in setup.problem.lhs]
    chosen = [_memory_for(setup, *each) for each in zip(orders, series, noise, strict=True)]
    return int(np.median(chosen)) // 2 * 2 + 1
