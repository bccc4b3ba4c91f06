"""The paper's algorithm in plain NumPy and SciPy, which every speed ratio is taken against.

It follows the paper's appendix: for each term, one FFT convolution along each axis in turn, with
the kernels' spectra computed once and the result subsampled at the queries. The library is 1 and
the derivatives up to order 4 of u, u^2, u^3 and u^4. `tests/` holds it to the authors' weights.
"""

import numpy as np
import scipy.fft
from numpy.polynomial import Polynomial

HALF_WIDTH, DEGREE, TIME_DEGREE, HIGHEST = 21, 11, 9, 4


def bump(half_width, degree, step):
    """[order, point]: the derivatives of (1 - s^2)^degree, which itself adds up to 1."""
    s, x = np.linspace(-1, 1, 2 * half_width + 1), Polynomial([0, 1])
    rows, factor = [], Polynomial([1])  # derivative k is this times (1 - s^2)^(degree - k)
    for k in range(HIGHEST + 1):
        rows.append(factor(s) * (1 - s**2) ** (degree - k) / (half_width * step) ** k)
        factor = (1 - x**2) * factor.deriv() - 2 * (degree - k) * x * factor
    return np.array(rows) / rows[0].sum()


class Baseline:
    def __init__(self, shape, dx, dt, lhs, memory, stride):
        self.spectra = [scipy.fft.rfft(bump(HALF_WIDTH, DEGREE, dx), n) for n in shape]
        self.in_time = bump(memory // 2, TIME_DEGREE, dt)[[0, lhs.count("t")], ::-1]
        axes = np.eye(len(shape), dtype=int)
        self.orders = [0 * axes[0], *(k * axis for axis in axes for k in range(1, HIGHEST + 1))]
        self.queries = slice(2 * HALF_WIDTH, None, stride)
        rows = np.prod([len(range(n)[self.queries]) for n in shape])
        self.ring = np.ones((memory, 1 + HIGHEST * len(self.orders), rows))
        self.workers = -1 if len(shape) > 1 else 1
        self.count, self.weights, self.threshold, self.cost = 0, None, 1e-4, 0.0

    def integrals(self, values, orders):
        for axis, (spectra, order) in enumerate(zip(self.spectra, orders, strict=True)):
            kernel = spectra[order].reshape(-1, *[1] * (values.ndim - 1 - axis))
            product = scipy.fft.rfft(values, axis=axis, workers=self.workers) * kernel
            values = scipy.fft.irfft(product, values.shape[axis], axis, workers=self.workers)
            values = values[(slice(None),) * axis + (self.queries,)]
        return values.ravel()

    def update(self, u):
        """The weights, once the window is full."""
        newest, power = self.ring[self.count % len(self.ring)], np.ones(u.shape)
        for first in range(1, len(newest), len(self.orders)):
            power = power * u
            for column, orders in enumerate(self.orders, first):
                newest[column] = self.integrals(power, orders)
        self.count += 1
        if self.count >= len(self.ring):
            theta, derivative = np.roll(self.in_time, self.count, axis=1)
            self.descend(np.tensordot(theta, self.ring, 1).T, derivative @ self.ring[:, 1])
        return self.weights

    def descend(self, G, b):
        """One step of hard-thresholded gradient descent, and the threshold's update."""
        norms, before = np.linalg.norm(G, axis=0), self.weights
        limits = self.threshold * np.maximum(1, np.linalg.norm(b) / norms)
        if before is None:
            w = np.linalg.lstsq(G, b, rcond=None)[0]
        else:
            scaled = G / norms
            rate = 1 / np.linalg.norm(scaled.T @ scaled[:, before != 0], 2) if before.any() else 1
            w = before - rate * (G.T @ (G @ before - b)) / norms**2
            w[np.abs(w) < rate * limits] = 0
        cost = np.sum((G @ w - b) ** 2) + np.sum((limits * norms)[w != 0] ** 2)
        if before is not None:
            gained, lost, is_worse = w[before == 0].any(), before[w == 0].any(), cost > self.cost
            if is_worse and lost and not gained:
                self.threshold *= 0.9
            elif not lost and is_worse == gained:
                self.threshold += 0.1 * (0.1 - self.threshold)
        self.weights, self.cost = w, cost
