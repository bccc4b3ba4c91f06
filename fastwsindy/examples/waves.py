"""The two wave problems, from random broadband displacement and velocity.

2D:  u_tt = c(t) (u_xx + u_yy) - u^3,   c(t) = 1 + (0.4 / pi) arctan(40 cos(0.2 pi t))
3D:  u_tt = u_xx + u_yy + u_zz
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..runtime.arrays import Array
from .example import Example
from .spectral import random_spectrum, to_grid, to_spectrum, wavenumber

DX_2D, DX_3D, DT = 0.0156, 0.0491, 0.0122
_SUBSTEPS = 2  # of the 2D solver, for each snapshot


def wave_speed(t: float) -> float:
    return float(1 + 0.4 / np.pi * np.arctan(40 * np.cos(0.2 * np.pi * t)))


def _solve_2d(shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[Array]:
    """Fourier in space; in time, the fourth-order Runge-Kutta-Nystrom scheme of three stages."""
    k = wavenumber(shape, DX_2D)
    h = DT / _SUBSTEPS
    u = 2 * random_spectrum(shape, DX_2D, 5.0, rng)
    v = 2 * k * random_spectrum(shape, DX_2D, 5.0, rng)

    def force(spectrum: Array, t: float) -> Array:
        field = to_grid(spectrum, shape)
        return -wave_speed(t) * k**2 * spectrum - to_spectrum(field * field * field)

    for step in count():
        if step % _SUBSTEPS == 0:
            yield to_grid(u, shape)
        a = force(u, step * h)
        b = force(u + h / 2 * v + h**2 / 8 * a, (step + 0.5) * h)
        c = force(u + h * v + h**2 / 2 * b, (step + 1) * h)
        u, v = u + h * v + h**2 / 6 * (a + 2 * b), v + h / 6 * (a + 4 * b + c)


def _solve_3d(shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[Array]:
    """Exact: each mode obeys u(t + dt) = 2 cos(k dt) u(t) - u(t - dt)."""
    angle = wavenumber(shape, DX_3D) * DT
    now, quadrature = (random_spectrum(shape, DX_3D, 4.0, rng) for _ in range(2))
    before = np.cos(angle) * now - np.sin(angle) * quadrature
    twice_cosine = 2 * np.cos(angle)
    del quadrature
    while True:
        yield to_grid(now, shape)
        before, now = now, twice_cosine * now - before


WAVE_2D = Example(
    "u_tt",
    (129, 403),
    DX_2D,
    DT,
    1639,
    _solve_2d,
    lambda t: {"u_xx": wave_speed(t), "u_yy": wave_speed(t), "u^3": -1.0},
)
WAVE_3D = Example(
    "u_tt",
    (128, 128, 128),
    DX_3D,
    DT,
    960,
    _solve_3d,
    lambda t: {"u_xx": 1.0, "u_yy": 1.0, "u_zz": 1.0},
)
