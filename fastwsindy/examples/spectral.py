"""Fourier tools for periodic grids."""

import numpy as np

from ..runtime.arrays import Array


def wavenumber(shape: tuple[int, ...], dx: float) -> Array:
    """|k| in the layout of `rfftn`."""
    axes = [np.fft.fftfreq(n, dx) for n in shape[:-1]] + [np.fft.rfftfreq(shape[-1], dx)]
    return np.asarray(2 * np.pi * np.sqrt(sum(k**2 for k in np.ix_(*axes))))


def to_grid(spectrum: Array, shape: tuple[int, ...]) -> Array:
    from scipy.fft import irfftn

    return np.asarray(irfftn(spectrum, shape))


def to_spectrum(field: Array) -> Array:
    from scipy.fft import rfftn

    return np.asarray(rfftn(field))


def random_spectrum(
    shape: tuple[int, ...], dx: float, width: float, rng: np.random.Generator
) -> Array:
    """A broadband field of mean zero and unit variance, with amplitudes exp(-k^2 / 2 width^2)."""
    k = wavenumber(shape, dx)
    spectrum = to_spectrum(rng.standard_normal(shape)) * np.exp(-0.5 * (k / width) ** 2) * (k > 0)
    return np.asarray(spectrum / to_grid(spectrum, shape).std())
