"""Turbulence in a periodic box: the incompressible Navier-Stokes equations,

    u_t = -(u^2)_x - (u v)_y - (u w)_z - p_x + nu (u_xx + u_yy + u_zz),

and likewise for v and w. The solver is pseudo-spectral, in the rotational form

    U_t = U x curl U - grad P + nu lap U,    P = p + |U|^2 / 2,    div U = 0.

It keeps the modes below two thirds of the grid's limit along each axis, so that products do not
alias, and takes one step of the fourth-order Runge-Kutta scheme for each snapshot, with the
viscous decay factored out exactly. The flow decays, unless it is stirred: a force with no
divergence then acts on the longest waves, and swings between two random patterns.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from ..runtime.arrays import Array
from .example import Example
from .spectral import random_spectrum

DX, DT = 2 * np.pi / 128, 0.02
VISCOSITY = 0.01
_SPEED = 0.5  # of each component at first, as a root mean square
_WIDTH = 3.0  # of the first spectrum
_FORCE = 0.4  # the root mean square of a stirring
_FREQUENCY = 2.0  # the angular frequency of a stirring


class _Modes:
    """Transforms between the grid and the modes that are kept, whose wavenumbers are `k[axis]`."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        numbers = [np.fft.fftfreq(n, 1 / n) for n in shape[:2]] + [np.arange(shape[2] // 2 + 1)]
        self._kept = [
            np.flatnonzero(3 * np.abs(m) < n) for m, n in zip(numbers, shape, strict=True)
        ]
        axes = zip(numbers, self._kept, shape, strict=True)
        self.k = np.ix_(*(2 * np.pi / (n * DX) * m[kept] for m, kept, n in axes))

    def of_spectrum(self, spectrum: Array) -> Array:
        return spectrum[np.ix_(*self._kept)]

    def of(self, field: Array) -> Array:
        from scipy.fft import fft, rfft

        modes = rfft(field, workers=-1)[..., : self._kept[2].size]
        for axis in 1, 0:
            modes = fft(modes, axis=axis, workers=-1).take(self._kept[axis], axis)
        return np.asarray(modes)

    def to_grid(self, modes: Array) -> Array:
        from scipy.fft import ifft, irfft

        for axis in 0, 1:
            padded = np.zeros((*self._shape[: axis + 1], *modes.shape[axis + 1 :]), complex)
            padded[(slice(None),) * axis + (self._kept[axis],)] = modes
            modes = ifft(padded, axis=axis, workers=-1, overwrite_x=True)
        return np.asarray(irfft(modes, self._shape[2], workers=-1))


def _cross(a: list[Array] | tuple[Array, ...], b: list[Array] | Array) -> list[Array]:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _solve(
    shape: tuple[int, ...], rng: np.random.Generator, stirred: bool, has_pressure: bool
) -> Iterator[dict[str, Array]]:
    modes = _Modes(shape)
    k = modes.k
    squares = sum(along**2 for along in k)
    half = np.exp(-VISCOSITY * squares * DT / 2)  # the decay over half a step

    def rate(velocity: Array, t: float) -> tuple[Array, list[Array], Array]:
        """U_t without its viscous part; U on the grid; and the modes of P."""
        grid = [modes.to_grid(part) for part in velocity]
        curl = [modes.to_grid(1j * part) for part in _cross(k, velocity)]
        force = [modes.of(part) for part in _cross(grid, curl)]
        total_pressure = -1j * sum(k[i] * force[i] for i in range(3)) / np.maximum(squares, 1e-30)
        change = np.array([force[i] - 1j * k[i] * total_pressure for i in range(3)])
        if stirred:
            change += stirring[0] * np.cos(_FREQUENCY * t) + stirring[1] * np.sin(_FREQUENCY * t)
        return change, grid, total_pressure

    def solenoidal(size: float, among: Array | bool = True) -> Array:
        """The modes of a random field with no divergence, whose standard deviation is `size`."""
        potential = [modes.of_spectrum(random_spectrum(shape, DX, _WIDTH, rng)) for _ in range(3)]
        curl = 1j * np.array(_cross(k, potential)) * among  # a curl has no divergence
        return np.asarray(curl * (size / np.std([modes.to_grid(part) for part in curl])))

    state = solenoidal(_SPEED)
    is_long = squares < 2.5 * (2 * np.pi / (min(shape) * DX)) ** 2
    stirring = [solenoidal(_FORCE, is_long) for _ in range(2)] if stirred else []
    for t in count(0, DT):
        a, (u, v, w), total_pressure = rate(state, t)
        snapshot = {"u": u, "v": v, "w": w}
        if has_pressure:
            pressure = total_pressure - modes.of((u * u + v * v + w * w) / 2)
            pressure[0, 0, 0] = 0
            snapshot["p"] = modes.to_grid(pressure)
        yield snapshot
        b = rate(half * (state + DT / 2 * a), t + DT / 2)[0]
        c = rate(half * state + DT / 2 * b, t + DT / 2)[0]
        d = rate(half * (half * state + DT * c), t + DT)[0]
        state = half * (half * (state + DT / 6 * a) + DT / 3 * (b + c)) + DT / 6 * d


def _momentum(field: str, along: str, has_pressure: bool) -> dict[str, float]:
    fluxes = (
        f"{field}^2" if other == field else "*".join(sorted((field, other))) for other in "uvw"
    )
    advection = {f"({flux})_{axis}": -1.0 for flux, axis in zip(fluxes, "xyz", strict=True)}
    pressure = {f"p_{along}": -1.0} if has_pressure else {}
    return advection | pressure | {f"{field}_{axis * 2}": VISCOSITY for axis in "xyz"}


def _example(stirred: bool, has_pressure: bool) -> Example:
    return Example(
        "u_t",
        (128, 128, 128),
        DX,
        DT,
        100,
        partial(_solve, stirred=stirred, has_pressure=has_pressure),
        lambda t: _momentum("u", "x", has_pressure),
        {f"{u}_t": _momentum(u, x, has_pressure) for u, x in zip("vw", "yz", strict=True)},
        _example,
    )


NAVIER_STOKES = _example(stirred=False, has_pressure=True)
