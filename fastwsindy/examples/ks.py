"""Kuramoto-Sivashinsky: u_t = -(u^2)_x - u_xx - u_xxxx on [0, 32 pi), started in chaos.

The solver is Fourier in space, and in time the scheme ETDRK4 of Cox and Matthews (2002),
"Exponential time differencing for stiff systems". Its weights suffer cancellation at small
wavenumbers, so they are averaged on a complex contour, as in Kassam and Trefethen (2005),
"Fourth-order time-stepping for stiff PDEs".
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..runtime.arrays import Array
from .example import Example
from .spectral import random_spectrum, wavenumber

DX, DT = 32 * np.pi / 256, 0.586
_SUBSTEPS = 32  # of the solver, for each snapshot
_SPIN_UP = 60  # snapshots that are thrown away while the chaos develops
_CONTOUR_POINTS = 32  # on the upper half of a unit circle; the real part stands for the lower half


def _solve(shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[Array]:
    """Yield snapshots [x] for ever. `v` is the spectrum of u."""
    (size,) = shape
    h = DT / _SUBSTEPS
    k = wavenumber(shape, DX)
    linear = h * (k**2 - k**4)
    z = linear[:, None] + np.exp(1j * np.pi * (np.arange(_CONTOUR_POINTS) + 0.5) / _CONTOUR_POINTS)

    def weight(numerator: Array) -> Array:
        return h * np.mean(numerator / z**3, axis=1).real

    half, whole = np.exp(linear / 2), np.exp(linear)  # the linear part's growth factors
    first = weight(np.exp(z) * (4 - 3 * z + z**2) - 4 - z)
    middle = weight(2 * (np.exp(z) * (z - 2) + 2 + z))
    last = weight(np.exp(z) * (4 - z) - 4 - 3 * z - z**2)
    halfway = h * np.mean((np.exp(z / 2) - 1) / z, axis=1).real

    def advection(v: Array) -> Array:
        return -1j * k * np.fft.rfft(np.fft.irfft(v, size) ** 2)

    v = 0.6 * random_spectrum(shape, DX, 0.7, rng)
    for step in count(-_SPIN_UP):
        if step >= 0:
            yield np.fft.irfft(v, size)
        for _ in range(_SUBSTEPS):
            nv = advection(v)
            a = half * v + halfway * nv
            na = advection(a)
            nb = advection(half * v + halfway * na)
            nc = advection(half * a + halfway * (2 * nb - nv))
            v = whole * v + first * nv + middle * (na + nb) + last * nc


KS = Example(
    "u_t", (256,), DX, DT, 3496, _solve, lambda t: {"u_xx": -1.0, "u_xxxx": -1.0, "(u^2)_x": -1.0}
)
