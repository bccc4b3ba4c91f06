"""Standard systems of vectors, solved spectrally, with the fields that a user would have saved.

Each maker takes a seed and returns a `Flow`. Sizes, coefficients and the start differ by seed.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray


class Flow(NamedTuple):
    """`truth` is in the terms that `str(result)` prints, and `hidden` are the left-hand sides that
    hold up to a gradient."""

    fields: dict[str, np.ndarray]
    options: dict
    truth: dict[str, dict[str, float]]
    hidden: tuple[str, ...] = ()
    places: dict[str, np.ndarray] | None = None  # by axis, if they are not evenly spaced

    def noisy(self, ratio: float, seed: int = 0):
        """As `identify` takes them, with white noise of a share of each one's deviation."""
        rng = np.random.default_rng([seed, 7])
        found = {
            k: u + ratio * u.std() * rng.standard_normal(u.shape) for k, u in self.fields.items()
        }
        if not self.places:
            return found
        return xarray.Dataset({k: (list(self.places), u) for k, u in found.items()}, self.places)


class Torus:
    """A periodic box of side 2 pi. Spectra are [..., wavenumber along each axis], and those of
    products lose their top third."""

    def __init__(self, size: int, ndim: int, rng) -> None:
        self.shape, self.axes, self.rng = (size,) * ndim, tuple(range(-ndim, 0)), rng
        waves = [np.fft.fftfreq(size, 1 / size)] * (ndim - 1) + [np.arange(size // 2 + 1.0)]
        self.k = np.array(np.meshgrid(*waves, indexing="ij"))
        self.squares = (self.k**2).sum(axis=0)
        self.kept = (np.abs(self.k) < size / 3).all(axis=0)

    def grid(self, spectra):
        return scipy.fft.irfftn(spectra, self.shape, self.axes)

    def spectra(self, values):
        return scipy.fft.rfftn(values, axes=self.axes) * self.kept

    def solenoidal(self, spectra):
        return spectra - self.k * (self.k * spectra).sum(axis=0) / np.maximum(self.squares, 1)

    def curl(self, spectra):
        return 1j * np.cross(self.k, spectra, axis=0)

    def div(self, spectra):
        return 1j * (self.k * spectra).sum(axis=0)

    def flux(self, carrier, values):
        """div(C a) for each of `values[field]`, both on the grid."""
        return np.array([self.div(self.spectra(carrier * own)) for own in values])

    def random(self, count: int, peak: float, is_solenoidal: bool = False, envelope=None):
        """Fields of unit variance, with most of it near the wavenumber `peak`."""
        spectra = self.spectra(self.rng.standard_normal((count, *self.shape)))
        spectra *= self.squares * np.exp(-self.squares / peak**2) if envelope is None else envelope
        spectra = self.solenoidal(spectra) if is_solenoidal else spectra
        return spectra / self.grid(spectra).std()

    def solve(self, names, state, rate, decay, dt, count, substeps=1, skipped=0):
        """d state / dt = rate(state, t) - decay state, by Runge-Kutta steps; the decay is exact."""
        h, found = dt / substeps, []
        half = np.exp(-decay * h / 2)
        for step in range(-skipped * substeps, count * substeps):
            if step >= 0 and step % substeps == 0:
                found.append(self.grid(state))
            a = rate(state, t := step * h)
            b = rate(half * (state + h / 2 * a), t + h / 2)
            c = rate(half * state + h / 2 * b, t + h / 2)
            d = rate(half * (half * state + h * c), t + h)
            state = half * (half * (state + h / 6 * a) + h / 3 * (b + c)) + h / 6 * d
        fields = dict(zip(names, np.swapaxes(found, 0, 1).copy(), strict=True))
        return fields, {"dx": 2 * np.pi / self.shape[0], "dt": dt, "periodic": True}


def _torus(seed: int, ndim: int, name: str):
    rng = np.random.default_rng([seed, *name.encode()])
    return Torus(int(rng.choice([120, 128] if ndim == 2 else [32, 36, 40])), ndim, rng), rng


def _turbulence(seed: int, ndim: int, is_stirred: bool) -> Flow:
    box, rng = _torus(seed, ndim, f"turbulence {is_stirred}")
    viscosity = rng.uniform(*((0.004, 0.01) if ndim == 2 else (0.025, 0.05)))
    band = (box.squares > 0) & (box.squares < (10 if ndim == 2 else 4))
    pushes = [
        box.random(ndim, 0, True, band) * rng.uniform(0.3, 0.5) * is_stirred for _ in range(3)
    ]
    speeds = rng.uniform(0.5, 3, 3)

    def rate(state, t):
        u = box.grid(state)
        push = sum(own * np.cos(w * t + w) for own, w in zip(pushes, speeds, strict=True))
        return push - box.solenoidal(box.flux(u, u))

    start = 0.6 * box.random(ndim, 6 if ndim == 2 else 2.5, True)
    dt, count = (0.02, 100) if ndim == 2 else (0.04, 60)
    solved = box.solve(
        "uvw"[:ndim], start, rate, viscosity * box.squares, dt, count, 1, 25 * is_stirred
    )
    return Flow(*solved, {"U_t": {"div(U U)": -1, "lap(U)": viscosity}}, ("U_t",))


def decaying_2d(seed: int) -> Flow:
    return _turbulence(seed, 2, False)


def decaying_3d(seed: int) -> Flow:
    return _turbulence(seed, 3, False)


def stirred_2d(seed: int) -> Flow:
    return _turbulence(seed, 2, True)


def stirred_3d(seed: int) -> Flow:
    return _turbulence(seed, 3, True)


def rotating(seed: int) -> Flow:
    """Boussinesq, about a uniform stratification."""
    box, rng = _torus(seed, 3, "rotating")
    (viscosity, diffusion), (f, stiffness) = rng.uniform(0.025, 0.05, 2), rng.uniform(0.7, 2, 2)

    def rate(state, t):
        values = box.grid(state)
        change = -box.flux(values[:3], values)
        change += [f * state[1], -f * state[0], state[3], -stiffness * state[2]]
        return np.concatenate([box.solenoidal(change[:3]), change[3:]])

    start = 0.5 * np.concatenate([box.random(3, 2.5, True), box.random(1, 2.5)])
    decay = np.multiply.outer([viscosity] * 3 + [diffusion], box.squares)
    truth = {
        "U_t": {"div(U U)": -1, "lap(U)": viscosity, "cross(e_z, U)": -f, "b e_z": 1},
        "b_t": {"div(b U)": -1, "lap(b)": diffusion, "w": -stiffness},
    }
    return Flow(*box.solve("uvwb", start, rate, decay, 0.04, 60), truth, ("U_t",))


def mhd(seed: int) -> Flow:
    box, rng = _torus(seed, 3, "mhd")
    viscosity, resistivity = rng.uniform(0.03, 0.06, 2)

    def rate(state, t):
        u, b = np.split(box.grid(state), 2)
        force, motion = box.flux(b, b) - box.flux(u, u), box.spectra(np.cross(u, b, axis=0))
        return np.concatenate([box.solenoidal(force), box.curl(motion)])

    start = np.concatenate([size * box.random(3, 2.5, True) for size in (0.5, 0.4)])
    decay = np.multiply.outer(np.repeat([viscosity, resistivity], 3), box.squares)
    truth = {
        "U_t": {"div(U U)": -1, "div(B B)": 1, "lap(U)": viscosity},
        "B_t": {"curl(cross(U, B))": 1, "lap(B)": resistivity},
    }
    names = ["u", "v", "w", "Bx", "By", "Bz"]
    return Flow(*box.solve(names, start, rate, decay, 0.03, 60), truth, ("U_t",))


def gas(seed: int) -> Flow:
    """Isothermal and viscous, in 2D for even seeds and in 3D for odd ones."""
    ndim = 2 + seed % 2
    box, rng = _torus(seed, ndim, "gas")
    sound, viscosity = rng.uniform(0.8, 1.5), rng.uniform(0.03, 0.05) * (1 if ndim == 3 else 0.4)

    def rate(state, t):
        values = box.grid(state)
        u = values[1:] / values[0]
        stress = viscosity * box.squares * box.spectra(u) + 1j * sound * box.k * state[0]
        return -np.concatenate([[box.div(state[1:])], box.flux(u, values[1:]) + stress])

    start = 0.25 * box.random(1 + ndim, 4 if ndim == 2 else 2)
    start[0] = box.spectra(np.exp(0.6 * box.grid(start[0])))
    names = "uvw"[:ndim]
    fields, options = box.solve(["rho", *names], start, rate, 0, 0.02 * (ndim - 1), 60)
    fields |= {name: fields[name] / fields["rho"] for name in names}
    truth = {
        "rho_t": {"div(rho U)": -1},
        "(rho*U)_t": {"div(rho U U)": -1, "grad(rho)": -sound, "lap(U)": viscosity},
    }
    return Flow(fields, options | {"lhs": ["rho_t", *(f"(rho*{u})_t" for u in names)]}, truth)


def maxwell(seed: int) -> Flow:
    box, rng = _torus(seed, 3, "maxwell")
    speed = rng.uniform(0.5, 2)

    def rate(state, t):
        return np.concatenate([speed * box.curl(state[3:]), -box.curl(state[:3])])

    start = np.concatenate([box.random(3, 2.5, True) for _ in range(2)])
    solved = box.solve([a + b for a in "EB" for b in "xyz"], start, rate, 0, 0.04, 60)
    return Flow(*solved, {"E_t": {"curl(B)": speed}, "B_t": {"curl(E)": -1}})


def elastic(seed: int) -> Flow:
    ndim = 2 + seed % 2
    box, rng = _torus(seed, ndim, "elastic")
    shear, bulk = rng.uniform(0.5, 1), rng.uniform(1, 2)

    def rate(state, t):
        u = state[:ndim]
        return np.concatenate(
            [state[ndim:], 1j * bulk * box.k * box.div(u) - shear * box.squares * u]
        )

    names = ["ux", "uy", "uz"][:ndim]
    start = box.random(2 * ndim, 5 if ndim == 2 else 2.5)
    fields, options = box.solve([*names, *"abc"[:ndim]], start, rate, 0, 0.02 * (ndim - 1), 60)
    options["lhs"] = [f"{name}_tt" for name in names]
    truth = {"U_tt": {"lap(U)": shear, "grad(div(U))": bulk}}
    return Flow({name: fields[name] for name in names}, options, truth)


def _patterns(seed: int, name: str, ndim: int):
    box, rng = _torus(seed, ndim, name)
    return box, rng, (0.09 if ndim == 2 else 0.28) * rng.uniform(0.9, 1.1)  # and a length


def cahn_hilliard(seed: int) -> Flow:
    box, _, length = _patterns(seed, "cahn", 2 + seed % 2)
    squares = length**2 * box.squares

    def rate(state, t):
        return -squares * box.spectra(box.grid(state) ** 3)

    start = 0.4 * box.random(1, 0.6 / length)
    solved = box.solve("u", start, rate, squares**2 - squares, 0.2, 80, 4)
    truth = {"lap(u)": -(length**2), "lap(u^3)": length**2, "lap(lap(u))": -(length**4)}
    return Flow(*solved, {"u_t": truth})


def swift_hohenberg(seed: int) -> Flow:
    box, rng, length = _patterns(seed, "swift", 2 + seed % 2)
    growth = rng.uniform(0.2, 0.5)

    def rate(state, t):
        return -box.spectra(box.grid(state) ** 3)

    decay = (1 - length**2 * box.squares) ** 2 - growth
    solved = box.solve("u", 0.4 * box.random(1, 0.8 / length), rate, decay, 0.08, 80, 1)
    truth = {"u": growth - 1, "u^3": -1, "lap(u)": -2 * length**2, "lap(lap(u))": -(length**4)}
    return Flow(*solved, {"u_t": truth})


def _chebyshev(count: int):
    """The points from -1 to 1; and on the inner ones, the first derivative of what is zero at the
    ends, the second, and the fourth of what is also flat there."""
    z = -np.cos(np.pi * np.arange(count) / (count - 1))
    values = np.polynomial.chebyshev.chebvander(z, count - 1)
    slopes = np.polynomial.chebyshev.chebval(z, np.polynomial.chebyshev.chebder(np.eye(count))).T
    d = [np.linalg.matrix_power(slopes @ np.linalg.inv(values), n)[:, 1:-1] for n in range(5)]
    ends = 1 - z**2  # psi = ends q, with q zero at the ends too
    fourth = (ends[:, None] * d[4] - 8 * z[:, None] * d[3] - 12 * d[2])[1:-1] / ends[1:-1]
    return z, d[1], d[2], fourth


def convection(seed: int) -> Flow:
    """Between two plates at which it sticks, on Chebyshev's points. b is the whole buoyancy.

    The stream function and b less its conducting profile take steps of Crank and Nicolson, with
    those of Adams and Bashforth for the advection.
    """
    rng, nx, nz, width, h = np.random.default_rng([seed, 24]), 128, 56, 8.0, 0.01
    viscosity, diffusion = rng.uniform(0.006, 0.01, 2)
    (z, first, second, fourth), k = _chebyshev(nz), 2 * np.pi / width * np.arange(nx // 2 + 1)
    squares, one = k[:, None, None] ** 2, np.eye(nz - 2)
    lap = second[1:-1] - squares * one
    damping = viscosity * (fourth - 2 * squares * second[1:-1] + squares**2 * one), diffusion * lap
    masses = lap, one + 0 * lap
    solves = [np.linalg.inv(m - h / 2 * d) for m, d in zip(masses, damping, strict=True)]
    carries = [s @ (m + h / 2 * d) for s, m, d in zip(solves, masses, damping, strict=True)]
    d_x, kept = 1j * k[:, None], (np.arange(k.size) < nx / 3)[:, None]

    def grid(spectra):
        return scipy.fft.irfft(spectra, nx, axis=0)

    def velocity(psi):
        return grid(psi @ first.T) * (np.abs(z) < 1), grid(-d_x * np.pad(psi, [(0, 0), (1, 1)]))

    def rates(psi, heat):
        u, w = velocity(psi)
        uu, uw, ww, ub, wb = (
            scipy.fft.rfft(own, axis=0)[:, 1:-1] * kept
            for b in [grid(np.pad(heat, [(0, 0), (1, 1)]))]
            for own in (u * u, u * w, w * w, u * b, w * b)
        )
        stress = d_x * (uu - ww) @ first[1:-1].T + uw @ second[1:-1].T + k[:, None] ** 2 * uw
        return -stress - d_x * heat, -d_x * ub - wb @ first[1:-1].T - d_x * psi / 2

    start = rng.standard_normal((k.size, 3, 2)) @ [1, 1j] * np.exp(-(k[:, None] ** 2) / 9)
    state = [0j * lap[..., 0], 8 * start @ np.sin(np.outer([1, 2, 3], z[1:-1] + 1) * np.pi / 2)]
    before, found = rates(*state), []
    for step in range(-1000, 120 * 12):
        if step >= 0 and step % 12 == 0:
            found.append([*velocity(state[0]), grid(np.pad(state[1], [(0, 0), (1, 1)])) - z / 2])
        now = rates(*state)
        for i, (solve, carry) in enumerate(zip(solves, carries, strict=True)):
            push = h * (1.5 * now[i] - 0.5 * before[i])
            state[i] = (carry @ state[i][..., None] + solve @ push[..., None])[..., 0]
        before = now
    truth = {
        "U_t": {"div(U U)": -1, "lap(U)": viscosity, "b e_z": 1},
        "b_t": {"div(b U)": -1, "lap(b)": diffusion},
    }
    places = {"t": 12 * h * np.arange(120), "x": width / nx * np.arange(nx), "z": z}
    fields = dict(zip("uwb", np.swapaxes(found, 0, 1), strict=True))
    return Flow(fields, {"periodic": "x"}, truth, ("U_t",), places)


NINE = decaying_2d, stirred_2d, decaying_3d, stirred_3d, rotating, mhd, gas, maxwell, elastic
FLOWS = {own.__name__: own for own in (*NINE, convection, cahn_hilliard, swift_hohenberg)}
