"""The velocity that a vorticity implies, in a periodic plane.

With w = v_x - u_y and u_x + v_y = 0, each Fourier mode has  (u, v) = i (k_y, -k_x) w / |k|^2.
The mean flow leaves no trace in w, and is taken as zero; a term such as w_x then stands for it.
"""

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..settings import flag
from ..terms.tensors import frame_of
from ..weakform.grid import Grid

COMPONENTS = ("u", "v")


def check_fields(name: str, fields: tuple[str, ...], ndim: int) -> None:
    if name not in fields:
        raise InputError(f"{flag('vorticity')} names {name!r}; the fields are {', '.join(fields)}")
    if ndim != 2:
        raise InputError(f"{flag('vorticity')} needs two spatial axes, not {ndim}; leave it out")
    clash = set(COMPONENTS) & set(fields)
    if clash:
        raise InputError(
            f"{flag('vorticity')} adds the fields u and v, but there is a {min(clash)} already; "
            "leave it out, or choose the other fields with variables (--var)"
        )


class Velocity:
    def __init__(self, grid: Grid, axes: tuple[str, ...]) -> None:
        if not all(grid.periodic):
            raise InputError(
                f"{flag('vorticity')} needs even, periodic axes; if so, give {flag('periodic')}"
            )
        self._shape = grid.shape
        rows, columns = grid.shape
        waves = np.ix_(np.fft.fftfreq(rows, grid.steps[0]), np.fft.rfftfreq(columns, grid.steps[1]))
        k_x, k_y = (2 * np.pi * waves[axes.index(axis)] for axis in frame_of(axes))
        squares = k_x**2 + k_y**2
        squares[0, 0] = np.inf
        self._factors = 1j * k_y / squares, -1j * k_x / squares

    def __call__(self, vorticity: Array) -> list[Array]:
        if vorticity.shape != self._shape:
            raise InputError(
                f"{flag('vorticity')} needs whole snapshots, so it cannot work in slabs or under "
                f"MPI; raise {flag('max_memory')}, or run one process"
            )
        missing = np.isnan(vorticity)
        if missing.any() and not missing.all():
            raise InputError(
                f"{flag('vorticity')} needs every point, but some are missing; fill them"
            )
        with np.errstate(invalid="ignore"):  # infinity is refused later
            spectrum = np.fft.rfft2(vorticity.astype(float, copy=False))
            return [np.fft.irfft2(factor * spectrum, self._shape) for factor in self._factors]
