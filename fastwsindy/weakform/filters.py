"""Derivatives of the data, for the terms that cannot do without them, such as u_x^2.

They are Savitzky-Golay filters: the derivative, at the centre, of the polynomial that best fits
2 h + 1 points. At degree 2 h that is the plain central difference. A lower degree smooths.

Little smoothing is needed, because the test function averages the product afterwards. Noise that
enters linearly then cancels, as in summation by parts. What is left is noise times noise, whose
mean `special` removes. So the filter is the narrowest in which that is small beside the signal.

Reference: Savitzky and Golay (1964), Smoothing and differentiation of data by simplified least
squares procedures.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.interpolation import derivative_weights
from ..runtime.threads import Team
from ..terms.term import Factor, Symbols
from .filter_kernels import Box, differentiate
from .grid import Grid, Piece, smoothed

# A filter is given by its half-width and its degree. This is the usual one.
PLAIN_FILTER = (4, 8)
# This serves a field that is barely resolved.
FINE_FILTER = (6, 12)
# These smooth. Each is about a quarter wider than the last.
SMOOTH_FILTERS = tuple((half_width, 6) for half_width in (4, 5, 6, 7, 9, 11, 14, 18, 24))
# A wavenumber is signal if it has so many times the power of the noise. Chance seldom gives that.
SIGNAL_POWER_RATIO = 3.0
# The fine filter is used if the plain one loses more than this share of the derivative's size.
# Less is within the error of the weak form's own quadrature.
PLAIN_LOSS = 1e-4
# Smoothing tries to get the noise down to this share of the derivative's power.
FILTER_NOISE = 0.1
# It may lose this share of the derivative's size, which is well under a solver's error.
FILTER_LOSS = 0.003

_THREADED_POINTS = 50_000  # fewer are filtered sooner than threads can be woken
_KERNEL_AXES = {1: [2], 2: [0, 2], 3: [0, 1, 2]}  # by the number of the grid's axes


def _by_order(offsets: Array, degree: int, max_order: int) -> Array:
    """[order, ..., point], for an odd number of `offsets[..., point]` about the centre."""
    points = offsets.shape[-1]
    degree = min(max(degree, max_order), points - 1)
    centre = np.broadcast_to(np.arange(points) == points // 2, offsets.shape)
    return np.array(
        [centre, *(derivative_weights(offsets, k, degree) for k in range(1, max_order + 1))], float
    )


def filter_weights(half_width: int, degree: int, max_order: int) -> Array:
    """[order, point], in grid units. Order 0 is the centre alone."""
    return _by_order(np.arange(-half_width, half_width + 1.0), degree, max_order)


def stretched_weights(places: Array, half_width: int, degree: int, max_order: int) -> Array:
    """[order, point of the axis, point of the filter]: the same on a stretched axis, which is
    continued past its ends by reflection, as the fields are."""
    padded = np.pad(places, half_width, "reflect", reflect_type="odd")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * half_width + 1) - places[:, None]
    return _by_order(around, degree, max_order)


def choose_filter(power: Array, noise: float, order: int, widest: int) -> tuple[int, int]:
    """For derivatives of an `order`, from a field's `power` at wavenumbers 0 to pi. White noise
    alone would have the power `noise` at each."""
    k = np.linspace(0, np.pi, power.size)
    signal = np.where(power > SIGNAL_POWER_RATIO * noise, power - noise, 0) * k ** (2 * order)
    if not signal.any():
        return PLAIN_FILTER

    def loss_and_noise(shape: tuple[int, int]) -> tuple[float, float]:
        weights = filter_weights(*shape, order)[order]
        response = np.abs(np.exp(1j * np.outer(k, np.arange(weights.size))) @ weights)
        error = np.abs(response[1:] / k[1:] ** order - 1)
        return signal[1:] @ error / signal.sum(), noise * np.sum(response**2) / signal.sum()

    chosen = PLAIN_FILTER
    loss, noise_share = loss_and_noise(PLAIN_FILTER)
    if loss > PLAIN_LOSS and FINE_FILTER[0] <= widest and noise_share < FILTER_NOISE:
        chosen = FINE_FILTER
    for shape in SMOOTH_FILTERS:
        if shape[0] > widest or noise_share < FILTER_NOISE:
            break
        loss, noise_share = loss_and_noise(shape)
        if loss > FILTER_LOSS:
            break
        chosen = shape
    return chosen


class Filters:
    """Takes the derivatives `jets` of the fields, in the user's units.

    Attributes:
        halos: [axis], the points that are needed beyond a piece on each side.
    """

    def __init__(
        self,
        jets: Sequence[Factor],
        symbols: Symbols,
        grid: Grid,
        shapes: Sequence[Sequence[int]],
        smoothing: Sequence[Sequence[float]],
        team: Team,
    ) -> None:
        """`shapes[axis]` is a half-width and a degree; `smoothing[axis]` is the noise's filter."""
        self._jets, self._symbols = jets, symbols
        self._team, self._alone = team, Team(1)
        self._weights, self._gains, self.halos = [], [], []
        for axis, name in enumerate(symbols.axes):
            highest = max(jet.derivative.count(name) for jet in jets)
            half_width, degree = shapes[axis]
            if axis in grid.places:
                weights = stretched_weights(grid.places[axis], half_width, degree, highest)
            else:
                weights = filter_weights(half_width, degree, highest)[:, None]
            weights /= grid.steps[axis] ** np.arange(highest + 1)[:, None, None]
            noise = np.array(
                [smoothed(of_order, np.array(smoothing[axis])) for of_order in weights]
            )
            self._weights.append(weights)  # [order, point of the axis or just one, tap]
            self._gains.append(np.einsum("apt,bpt->abp", noise, noise))
            self.halos.append(half_width if highest else 0)

    def gain(self, indices: Sequence[Array], one: Factor, other: Factor) -> Any:
        """The covariance of two derivatives of the same noise, over its variance, at the grid
        points `indices[axis]`. On an even grid it is one number."""
        gain: Any = 1.0
        for gains, axis, at in zip(self._gains, self._symbols.axes, indices, strict=True):
            by_point = gains[one.derivative.count(axis), other.derivative.count(axis)]
            gain = gain * (by_point[at] if by_point.size > 1 else by_point[0])
        return gain

    def _differentiate(
        self, values: Array, margins: Sequence[int], axis: int, order: int, start: int
    ) -> Array:
        """Along one axis, of all but the `margins[axis]` of a C-contiguous array. The first point
        of the result has the index `start` on that axis."""
        shape = [size - 2 * margin for size, margin in zip(values.shape, margins, strict=True)]
        weights = self._weights[axis][order]
        in_piece = weights[start : start + shape[axis]] if len(weights) > 1 else weights
        by_tap = np.broadcast_to(in_piece.T, (weights.shape[1], shape[axis])).copy()

        # The kernel has three axes. A plane is a task, so in 2D each line is one.
        places = _KERNEL_AXES[values.ndim]
        sizes, pitches = np.ones(3, int), np.zeros(3, int)
        sizes[places] = shape
        pitches[places] = [prod(values.shape[i + 1 :]) for i in range(values.ndim)]
        box = Box(int(pitches[places] @ margins), int(pitches[0]), int(pitches[1]))
        out, source = np.empty(sizes), values.reshape(-1)

        def job(counter: Array, _: int) -> None:
            differentiate(source, box, places[axis], by_tap, out, counter)

        team = self._team if out.size > _THREADED_POINTS else self._alone
        team.share(len(out), job)
        return out.reshape(shape)

    def apply(self, piece: Piece) -> Piece:
        """From each field with its halos to the fields without them, and then the jets."""
        offset, padded = piece
        inner = tuple(slice(halo, -halo or None) for halo in self.halos)
        arrays = [np.ascontiguousarray(array[inner]) for array in padded]
        for jet in self._jets:
            orders = [jet.derivative.count(name) for name in self._symbols.axes]
            values = np.ascontiguousarray(padded[self._symbols.fields.index(jet.name)])
            halos, axes = list(self.halos), np.flatnonzero(orders).tolist()
            for done, axis in enumerate(axes, 1):
                # Halos stay only along the axes on which it is still to be differentiated.
                margins = [0 if i in axes[done:] else halo for i, halo in enumerate(halos)]
                values = self._differentiate(values, margins, axis, orders[axis], offset[axis])
                halos = [halo - margin for halo, margin in zip(halos, margins, strict=True)]
            arrays.append(values)
        return offset, tuple(arrays)
