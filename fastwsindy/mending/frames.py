"""Tells bad frames from good ones, and finds regions that a solver has filled with a constant.

Both are done on the sampled lines of a `Probe`. `frame_kernels` has the rules for a bad frame.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ..noise.differences import difference, robust_variance
from ..noise.probe import Probe
from ..runtime.arrays import Array
from ..runtime.jit import bound
from ..runtime.serialise import Saved
from . import frame_kernels as kernels
from .frame_kernels import FADED, FIELD_SIGMAS, JUMP_RATIO, NOISE_SIGMAS
from .point_kernels import HIGH, LIMIT, LOW

# What to expect of a frame is learnt from so many first ones. Their median survives two bad frames.
PRIMING_FRAMES = 5
# They are measured without so many percent at each extreme, which may be outliers.
TRIMMED = 2
# A field that starts from rest multiplies its variance by more than this over those frames.
GROWTH_FROM_REST = 1.25
# An obstacle is at least so many points in a row that never change.
OBSTACLE_RUN = 4
# The point beside it moves by this share of the field's standard deviation.
OBSTACLE_EDGE = 0.01
# That point may rest at this share of the steps, as rounded values do.
OBSTACLE_STILL = 0.25
# A value marks no obstacle if the points that move take it over this share of the time.
RESTING_SHARE = 0.02

FAULTS = {
    kernels.MISSING: "missing",
    kernels.BLANK: "blank",
    kernels.SATURATED: "saturated",
    kernels.REPEATED: "repeated",
    kernels.JUMP: "jump",
}


def _starts_from_rest(first: Array) -> Array:
    """[field], from `first[snapshot, field, point]`. After a flat first frame such a field grows,
    step by step. After a blank one it is there all at once."""
    if len(first) < 3:
        return np.zeros(first.shape[1], bool)
    variances = np.nanvar(first, axis=-1)
    steps = np.nanmean(np.diff(first[:3], axis=0) ** 2, axis=-1)
    is_flat = variances[0] <= FADED * variances[-1]
    grows = variances[-1] > GROWTH_FROM_REST * variances[1]
    return np.asarray(is_flat & grows & (steps[0] <= JUMP_RATIO * steps[1]))


class FrameMemory(NamedTuple):
    """What the next frame is judged by: the changing part of `frame_kernels.Frames`."""

    last_good: Array  # [field, sampled point]
    last_jump: Array
    age: Array
    marks: Array  # [field, 6]
    bounds: Array  # [field, 3]: an outlier's least size, and the range


class MendingPlan(NamedTuple):
    """What calibration has found for the mending of the snapshots after its sample."""

    frames: FrameMemory
    obstacles: tuple[float, ...]  # [field]: the value that fills solid regions, or NaN
    unmasked: dict[str, float]  # by field, such a value that was seen too late to be left out


class FrameInspector:
    """Judges frames in order, by `frame_kernels`, and keeps `state.bounds` fit for the next one."""

    def __init__(self, probe: Probe, is_judged: Array) -> None:
        self._probe, fields = probe, len(is_judged)
        is_inner = [np.tile(np.arange(length) < length - 2, count) for count, length in probe.lines]
        self.state = kernels.Frames(
            is_judged=is_judged,
            is_inner=np.concatenate(is_inner),
            last_good=np.full((fields, probe.size), np.nan),
            last_jump=np.full((fields, probe.size), np.nan),
            age=np.zeros(1, np.int64),
            marks=np.zeros((fields, kernels.STEPS + 1)),
            bounds=np.tile([np.inf, -np.inf, np.inf], (fields, 1)),
        )
        self._scratch = np.zeros((2 * fields, kernels.STEPS + 1))
        self._inspect = bound(kernels.inspect, self.state, then=(self._scratch, self._scratch))

    def prime(self, probe: Probe, samples: Array) -> None:
        """Expect frames like the first of `samples[snapshot, field, point]`, from any probe.

        Those may hold outliers and bad frames, so every measure here is a median or a percentile.
        """
        first = samples[:PRIMING_FRAMES]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of all-NaN frames
            ends = np.nanpercentile(first, [TRIMMED, 100 - TRIMMED], axis=-1, keepdims=True)
            variances = np.nanvar(np.clip(first, *ends), axis=-1)
            by_axis = [
                difference(u, 2, -1).reshape(*first.shape[:2], -1) for u in probe.split(first)
            ]
            second_differences = np.concatenate(by_axis, -1)
            noises = np.apply_along_axis(robust_variance, -1, second_differences) ** 0.5
            flats = np.maximum(*((first == end).mean(axis=-1) for end in ends))
            variance, noise, flat = np.nan_to_num(np.nanmedian([variances, noises, flats], axis=1))
            variance[_starts_from_rest(first)] = 0  # nothing to expect
            later = np.nan_to_num(np.nanmedian(np.nanvar(samples[-PRIMING_FRAMES:], axis=-1), 0))
            low, high = np.nanmedian(ends[..., 0], axis=1)
        marks, bounds = self.state.marks, self.state.bounds
        marks[:, kernels.VARIANCE], marks[:, kernels.FLAT] = variance, flat
        # Beside what is known to come, the first frames may be too faint to judge.
        marks[:, kernels.PEAK] = np.where(variance < FADED * later, later, 0)
        limit = FIELD_SIGMAS * np.sqrt(variance) + NOISE_SIGMAS * noise
        bounds[:, LIMIT] = np.where(limit > 0, limit, np.inf)
        bounds[:, LOW], bounds[:, HIGH] = low - limit, high + limit

    def inspect(self, samples: Array, after_gap: bool) -> int:
        """The verdict on the next frame's `samples[field, point]`."""
        if after_gap:
            self.state.age[0] = 0
        return int(self._inspect(samples, self._scratch))

    @property
    def memory(self) -> Saved[FrameMemory]:
        return FrameMemory(*(getattr(self.state, name).copy() for name in FrameMemory._fields))

    @memory.setter
    def memory(self, memory: FrameMemory) -> None:
        for name, values in memory._asdict().items():
            getattr(self.state, name)[:] = values


def _is_resting_value(moving: Array, value: float) -> bool:
    """Whether the points `moving[snapshot, point]` take this value far more often than the next, as
    they would not by rounding alone."""
    others = moving[(moving != value) & np.isfinite(moving)]
    nearest = others[np.argmin(np.abs(others - value))] if others.size else np.nan
    count = np.sum(moving == value)
    return bool(count > RESTING_SHARE * moving.size and count > 2 * np.sum(others == nearest))


def obstacle_values(probe: Probe, samples: Array) -> Array:
    """[field]: the value that fills a solid region, or NaN, from [snapshot, field, point].

    Such a region never changes, though the points right beside it change at every step. That tells
    it from a region that a front has yet to reach. And the points that change do not rest at its
    value, as they do where rain has stopped, or a sensor counts nothing.
    """
    values = np.full(samples.shape[1], np.nan)
    samples = samples[np.isfinite(samples).any(axis=(1, 2))]
    if len(samples) < 3:
        return values
    windows = np.lib.stride_tricks.sliding_window_view
    for lines in probe.split(samples):
        for field, u in enumerate(lines.swapaxes(0, 1)):  # [snapshot, line, point]
            steps = np.abs(np.diff(u, axis=0))
            is_still = ~(steps > 0).any(axis=0) & (steps == 0).any(axis=0)
            if not is_still.any() or u.shape[-1] <= OBSTACLE_RUN:
                continue
            level, size = np.fmax.reduce(u), OBSTACLE_EDGE * np.nanstd(u)
            span = level - np.fmin.reduce(u)
            rests_seldom = (steps == 0).mean(axis=0) < OBSTACLE_STILL
            is_active = rests_seldom & (span > size) & (steps[0] != 0)
            for side in (slice(None), slice(None, None, -1)):
                runs = windows(np.where(is_still, level, np.nan)[:, side], OBSTACLE_RUN, axis=1)
                # The runs of one value that begin right after an active point.
                edges = (runs == runs[..., :1]).all(axis=-1)[:, 1:]
                edges &= is_active[:, side][:, : edges.shape[1]]
                if not edges.any():
                    continue
                value = runs[:, 1:, 0][edges][0]
                if not _is_resting_value(u[1:, ~is_still], value):
                    values[field] = value
    return values
