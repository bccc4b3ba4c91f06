"""Records of several fields, with 2% noise, on which a whole call is timed.

Each is (fields, options, true equations), in the terms that are printed. An equation that the
library lacks is None.
"""

from functools import cache

import numpy as np
import scipy.fft

AXES, NOISE = (-3, -2, -1), 0.02


class _Cube:
    def __init__(self, size):
        self.size, self.dx = size, 2 * np.pi / size
        waves = np.fft.fftfreq(size, 1 / size)
        self.k = np.array(np.meshgrid(waves, waves, np.arange(size // 2 + 1), indexing="ij"))
        self.squares = (self.k**2).sum(axis=0)

    def grid(self, spectra):
        return scipy.fft.irfftn(spectra, [self.size] * 3, AXES)

    def solenoidal(self, spectra):
        return spectra - self.k * (self.k * spectra).sum(axis=0) / np.maximum(self.squares, 1)

    def random(self, rng, count):
        """Spectra of smooth fields of unit variance."""
        spectra = scipy.fft.rfftn(rng.standard_normal((count, *[self.size] * 3)), axes=AXES)
        spectra *= np.exp(-self.squares / 12) * (self.squares > 0)
        return spectra / self.grid(spectra).std()

    def curl(self, spectra):
        return 1j * np.cross(self.k, spectra, axis=0)


def _noisy(names, record, rng):
    fields = zip(names, np.swapaxes(record, 0, 1), strict=True)
    return {name: u + NOISE * u.std() * rng.standard_normal(u.shape) for name, u in fields}


def _stepped(rate, state, dt, count):
    for _ in range(count):
        yield state
        a = rate(state)
        b = rate(state + dt / 2 * a)
        c = rate(state + dt / 2 * b)
        state = state + dt / 6 * (a + 2 * b + 2 * c + rate(state + dt * c))


@cache
def mhd():
    """Incompressible, and its pressure is not saved."""
    cube, rng, dt, viscosity = _Cube(40), np.random.default_rng(0), 0.01, 0.05

    def rate(state):
        (u, b), (w, j) = cube.grid(state), cube.grid([cube.curl(own) for own in state])
        products = np.cross(u, w, axis=0) + np.cross(j, b, axis=0), np.cross(u, b, axis=0)
        force, motion = scipy.fft.rfftn(products, axes=AXES)
        return [cube.solenoidal(force), cube.curl(motion)] - viscosity * cube.squares * state

    start = np.array([cube.solenoidal(cube.random(rng, 3)) for _ in range(2)])
    record = [cube.grid(state).reshape(6, 40, 40, 40) for state in _stepped(rate, start, dt, 60)]
    truth = {
        "U_t": {"div(U U)": -1, "div(B B)": 1, "lap(U)": viscosity},
        "B_t": {"curl(cross(U, B))": 1, "lap(B)": viscosity},
    }
    fields = _noisy(["u", "v", "w", "Bx", "By", "Bz"], record, rng)
    return fields, {"dx": cube.dx, "dt": dt, "periodic": True}, truth


@cache
def maxwell():
    cube, rng, dt = _Cube(32), np.random.default_rng(0), 0.04
    start = np.array([cube.random(rng, 3) for _ in range(2)])
    states = _stepped(lambda own: np.array([cube.curl(own[1]), -cube.curl(own[0])]), start, dt, 60)
    record = [cube.grid(state).reshape(6, 32, 32, 32) for state in states]
    fields = _noisy([name + axis for name in "EB" for axis in "xyz"], record, rng)
    truth = {"E_t": {"curl(B)": 1}, "B_t": {"curl(E)": -1}}
    return fields, {"dx": cube.dx, "dt": dt, "periodic": True}, truth


@cache
def lawless():
    """Four smooth fields, in which each wave has a frequency that is drawn at random."""
    cube, rng = _Cube(40), np.random.default_rng(0)
    spectra = cube.random(rng, 4)
    frequencies = 0.15 * rng.standard_normal(spectra.shape)
    record = [cube.grid(spectra * np.exp(1j * frequencies * step)) for step in range(60)]
    truth = dict.fromkeys(f"{name}_t" for name in "abcd")
    return _noisy("abcd", record, rng), {"dx": cube.dx, "dt": 1.0, "periodic": True}, truth


@cache
def chain(count=10, points=40):
    """Fields in 1D, each carried at its own speed, and fed by the one before. It is exact."""
    rng, names, speeds = (
        np.random.default_rng(0),
        "abcdefghij"[:count],
        np.linspace(0.3, 1.2, count),
    )
    x, t, record = np.arange(points) / points, 0.005 * np.arange(300), 0.0
    for k in 2 * np.pi * np.arange(1, 4):
        rates = np.diag(-1 - 0.003 * k**2 - 1j * k * speeds) + np.roll(np.eye(count), 1, axis=0)
        values, vectors = np.linalg.eig(rates)
        start = np.linalg.solve(vectors, rng.standard_normal((count, 2)) @ [1, 1j] / k)
        amplitudes = np.exp(np.outer(t, values)) * start @ vectors.T
        record = record + (amplitudes[..., None] * np.exp(1j * k * x)).real
    truth = {
        f"{u}_t": {u: -1, names[i - 1]: 1, f"{u}_x": -speeds[i], f"{u}_xx": 0.003}
        for i, u in enumerate(names)
    }
    return _noisy(names, record, rng), {"dx": x[1], "dt": t[1]}, truth


SYSTEMS = {own.__name__: own for own in (mhd, maxwell, lawless, chain)}
