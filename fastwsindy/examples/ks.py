"""Kuramoto-Sivashinsky: u_t = -(u^2)_x - u_xx - u_xxxx on [0, 32 pi), started in chaos."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..runtime.arrays import Array
from .example import Example
from .spectral import random_spectrum, wavenumber

DX, DT = 32 * np.pi / 256, 0.586
_SUBSTEPS, _SPIN_UP = 32, 60


def _solve(shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[Array]:
    """Fourth-order exponential time differencing, its weights averaged on a complex contour."""
    (size,), h = shape, DT / _SUBSTEPS
    k = wavenumber(shape, DX)
    linear = h * (k**2 - k**4)
    z = linear[:, None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    half, whole, first, middle, last = (
        np.exp(linear / 2),
        np.exp(linear),
        *(
            h * np.mean(top / z**3, axis=1).real
            for top in (
                np.exp(z) * (4 - 3 * z + z**2) - 4 - z,
                2 * (np.exp(z) * (z - 2) + 2 + z),
                np.exp(z) * (4 - z) - 4 - 3 * z - z**2,
            )
        ),
    )
    halfway = h * np.mean((np.exp(z / 2) - 1) / z, axis=1).real

    def advection(v: Array) -> Array:
        return -1j * k * np.fft.rfft(np.fft.irfft(v, size) ** 2)

    v = 0.6 * random_spectrum(shape, DX, 0.7, rng)
    for step in count(-_SPIN_UP):
        if step >= 0:
            yield np.fft.irfft(v, size)
        for _ in range(_SUBSTEPS):
            nv = advection(v)
            na = advection(a := half * v + halfway * nv)
            nb = advection(half * v + halfway * na)
            nc = advection(half * a + halfway * (2 * nb - nv))
            v = whole * v + first * nv + middle * (na + nb) + last * nc


KS = Example(
    "u_t", (256,), DX, DT, 3496, _solve, lambda t: {"u_xx": -1.0, "u_xxxx": -1.0, "(u^2)_x": -1.0}
)
