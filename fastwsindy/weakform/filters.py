"""Derivatives of the data, for the terms that cannot do without them, such as u_x^2.

They are Savitzky-Golay filters: the derivative, at the centre, of the polynomial that best fits
2 h + 1 points. At degree 2 h that is the plain central difference. A lower degree smooths.

Little smoothing is needed, because the test function averages the product afterwards. Noise that
enters linearly then cancels, as in summation by parts. What is left is noise times noise, whose
mean `special` removes. So the filter is the narrowest in which that is small beside the signal.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from ..runtime.arrays import Array
from ..terms.term import Factor, Symbols

PLAIN = (4, 8)  # half-width and degree
_FINE = (6, 12)  # for a field that is barely resolved
_SMOOTH = [(h, 6) for h in (4, 5, 6, 7, 9, 11, 14, 18, 24)]
_NOISE_SHARE = 0.1  # of the derivative's power, that smoothing tries to get down to
_LOSS = 0.003  # of the derivative's size: the most that smoothing may take from the signal


def filter_weights(half_width: int, degree: int, max_order: int) -> Array:
    """[order, point], in grid units. Order 0 is the centre alone."""
    degree = min(max(degree, max_order), 2 * half_width)
    points = np.arange(-half_width, half_width + 1) / half_width
    fit = np.linalg.pinv(legendre.legvander(points, degree))  # [polynomial, point]
    rows = np.zeros((max_order + 1, points.size))
    rows[0, half_width] = 1
    for k in range(1, max_order + 1):
        rows[k] = legendre.legval(0.0, legendre.legder(fit, k)) / half_width**k
    return rows


def choose_filter(power: Array, noise: float, order: int, widest: int) -> tuple[int, int]:
    """For derivatives of an `order`, from a field's `power` at wavenumbers 0 to pi. White noise
    alone would have the power `noise` at each."""
    k = np.linspace(0, np.pi, power.size)
    # Only what stands clear of the noise counts as signal.
    signal = np.where(power > 3 * noise, power - noise, 0) * k ** (2 * order)
    if not signal.any():
        return PLAIN

    def loss_and_noise(shape: tuple[int, int]) -> tuple[float, float]:
        weights = filter_weights(*shape, order)[order]
        response = np.abs(np.exp(1j * np.outer(k, np.arange(weights.size))) @ weights)
        error = np.abs(response[1:] / k[1:] ** order - 1)
        return signal[1:] @ error / signal.sum(), noise * np.sum(response**2) / signal.sum()

    loss, share = loss_and_noise(PLAIN)
    chosen = _FINE if loss > _LOSS / 30 and _FINE[0] <= widest and share < _NOISE_SHARE else PLAIN
    for shape in (shape for shape in _SMOOTH if shape[0] <= widest):
        if share < _NOISE_SHARE:
            break
        loss, less = loss_and_noise(shape)
        if loss > _LOSS:
            break
        chosen, share = shape, less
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
        steps: Sequence[float],
        shapes: Sequence[Sequence[int]],
        smoothing: Sequence[Sequence[float]],
    ) -> None:
        """`shapes[axis]` is a half-width and a degree; `smoothing[axis]` is the noise's filter."""
        self._jets, self._symbols = jets, symbols
        self._weights, self._gains, self.halos = [], [], []
        for axis, name in enumerate(symbols.axes):
            highest = max(jet.derivative.count(name) for jet in jets)
            weights = filter_weights(shapes[axis][0], shapes[axis][1], highest)
            weights /= steps[axis] ** np.arange(highest + 1)[:, None]
            smoothed = np.array([np.convolve(row, smoothing[axis]) for row in weights])
            self._weights.append(weights)
            self._gains.append(smoothed @ smoothed.T)
            self.halos.append(shapes[axis][0] if highest else 0)

    def gain(self, one: Factor, other: Factor) -> float:
        """The covariance of two derivatives of the same noise, over its variance."""
        pairs = zip(self._gains, self._symbols.axes, strict=True)
        return float(
            np.prod([g[one.derivative.count(a), other.derivative.count(a)] for g, a in pairs])
        )

    def apply(self, padded: Sequence[Array]) -> tuple[Array, ...]:
        """From each field with its halos to the fields without them, and then the jets."""
        from scipy.ndimage import correlate1d

        inner = [slice(halo, -halo or None) for halo in self.halos]
        found = [np.ascontiguousarray(array[tuple(inner)]) for array in padded]
        for jet in self._jets:
            orders = [jet.derivative.count(name) for name in self._symbols.axes]
            values = padded[self._symbols.fields.index(jet.arguments[0])]
            values = values[
                tuple(slice(None) if k else own for k, own in zip(orders, inner, strict=True))
            ]
            for axis in np.flatnonzero(orders).tolist():
                values = correlate1d(values, self._weights[axis][orders[axis]], axis, np.float64)
                values = values[(slice(None),) * axis + (inner[axis],)]
            found.append(np.ascontiguousarray(values))
        return tuple(found)
