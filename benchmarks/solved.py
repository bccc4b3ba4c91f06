"""Equations solved by code that shares nothing with fastwsindy: py-pde's finite differences."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.ndimage import gaussian_filter

import fastwsindy as fw

from .problems import Problem, cached


def _random(shape, cells, seed=0):
    """A smooth periodic field of unit variance, with features about `cells` points wide."""
    u = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), cells, mode="wrap")
    return (u - u.mean()) / u.std()


def _pypde(name, sides, start, truth, *, dx, dt, steps, bc=None, substeps=20, options=None):
    """`start()` gives each field's initial values; `bc` is None on a periodic grid."""

    def solve():
        import pde

        arrays = start()
        shape = arrays[0].shape
        grid = pde.CartesianGrid([(0, dx * n) for n in shape], shape, periodic=bc is None)
        state = pde.FieldCollection([pde.ScalarField(grid, a) for a in arrays])
        storage = pde.MemoryStorage()
        pde.PDE(sides, bc=bc or "periodic").solve(
            state, dt * steps, dt / substeps, tracker=storage.tracker(dt), solver="runge-kutta",
            adaptive=False, backend="numpy",
        )  # fmt: skip
        return np.stack(storage.data[:steps], axis=1)

    names = [lhs.partition("_")[0] for lhs in truth]
    return Problem(
        dict(zip(names, cached(name, solve), strict=False)), dx, dt, truth, options or {}
    )


def _vorticity():
    """Pseudo-spectral, since py-pde has no Poisson solve inside a step."""
    size, dt, nu = 128, 0.05, 0.01
    kx, ky = np.ix_(np.fft.fftfreq(size, 1 / size), np.fft.rfftfreq(size, 1 / size))
    k2 = kx**2 + ky**2

    def fields(flat):
        w = np.fft.rfft2(flat.reshape(size, size))
        stream = w / np.maximum(k2, 1)
        return np.fft.irfft2([w, 1j * ky * stream, -1j * kx * stream])

    def rate(t, flat):
        w, u, v = fields(flat)
        flux = 1j * kx * np.fft.rfft2(u * w) + 1j * ky * np.fft.rfft2(v * w)
        return np.fft.irfft2(-flux - nu * k2 * np.fft.rfft2(w)).ravel()

    def solve():
        times, start = dt * np.arange(200), 2 * _random((size, size), 6).ravel()
        run = solve_ivp(rate, times[[0, -1]], start, t_eval=times, rtol=1e-7, atol=1e-8)
        return np.stack([fields(flat) for flat in run.y.T], axis=1)

    truth = {"w_t": {"(u*w)_x": -1.0, "(v*w)_y": -1.0, "w_xx": nu, "w_yy": nu}}
    return Problem(
        dict(zip("wuv", cached("vorticity", solve), strict=True)), 2 * np.pi / size, dt, truth
    )


def _masked():
    """The reaction-diffusion system with an island over a tenth of its area."""
    problem = SYSTEMS["reaction-diffusion 2D"]()
    x, y = np.ix_(*(np.linspace(0, 1, n) for n in problem.fields["u"].shape[1:]))
    island = (x - 0.4) ** 2 + (y - 0.55) ** 2 < 0.1 / np.pi
    return replace(
        problem, fields={k: np.where(island, np.nan, u) for k, u in problem.fields.items()}
    )


def _table(*rows):
    return {name: partial(_pypde, name, *rest, **options) for name, *rest, options in rows}


_WALLS, _X = {"derivative": 0}, (np.arange(400) + 0.5) / 400
# fmt: off
SCALAR = _table(
    ("heat 1D, walls", {"u": "0.5 * laplace(u)"}, lambda: [_random(200, 5)],
     {"u_t": {"u_xx": 0.5}}, dict(dx=0.1, dt=0.01, steps=200, bc=_WALLS, substeps=4)),
    ("advection-diffusion 1D", {"u": "-1.5 * d_dx(u) + 0.1 * laplace(u)"},
     lambda: [_random(400, 10)], {"u_t": {"u_x": -1.5, "u_xx": 0.1}},
     dict(dx=0.05, dt=0.02, steps=200, substeps=8)),
    ("Fisher-KPP 1D, walls", {"u": "0.3 * laplace(u) + u - u**2"},
     lambda: [0.6 * np.exp(-((_X - 0.3) ** 2) / 4e-4) + 0.2 * np.exp(-((_X - 0.7) ** 2) / 2e-3)],
     {"u_t": {"u_xx": 0.3, "u": 1.0, "u^2": -1.0}}, dict(dx=0.1, dt=0.04, steps=250, bc=_WALLS)),
    ("Allen-Cahn 1D, walls", {"u": "0.2 * laplace(u) + u - u**3"}, lambda: [0.5 * _random(400, 6)],
     {"u_t": {"u_xx": 0.2, "u": 1.0, "u^3": -1.0}}, dict(dx=0.1, dt=0.03, steps=200, bc=_WALLS)),
    ("KdV 1D", {"u": "-3 * d_dx(u**2) - d_dx(laplace(u))"},
     lambda: [2 / np.cosh(40 * (_X - 0.2)) ** 2 + 0.6 / np.cosh(22 * (_X - 0.4)) ** 2],
     {"u_t": {"(u^2)_x": -3.0, "u_xxx": -1.0}}, dict(dx=0.1, dt=0.02, steps=300, substeps=40)),
    ("Burgers 1D, fixed ends", {"u": "-0.5 * d_dx(u**2) + 0.05 * laplace(u)"},
     lambda: [np.sin(np.pi * _X) * _random(400, 20, 1)], {"u_t": {"(u^2)_x": -0.5, "u_xx": 0.05}},
     dict(dx=0.02, dt=0.01, steps=200, bc={"value": 0})),
    ("Swift-Hohenberg 1D", {"u": "-0.5 * u - 2 * laplace(u) - laplace(laplace(u)) - u**3"},
     lambda: [0.7 * _random(512, 5)],
     {"u_t": {"u": -0.5, "u_xx": -2.0, "u_xxxx": -1.0, "u^3": -1.0}},
     dict(dx=0.2, dt=0.04, steps=200, substeps=200)),
    ("Klein-Gordon 1D, walls", {"u": "v", "v": "laplace(u) - 2 * u"},
     lambda: [_random(300, 8), np.zeros(300)], {"u_tt": {"u_xx": 1.0, "u": -2.0}},
     dict(dx=0.1, dt=0.05, steps=300, bc=_WALLS, substeps=4)),
    ("heat 2D, walls", {"u": "0.1 * d2_dx2(u) + 0.3 * d2_dy2(u)"}, lambda: [_random((64, 80), 3)],
     {"u_t": {"u_xx": 0.1, "u_yy": 0.3}}, dict(dx=0.1, dt=0.01, steps=100, bc=_WALLS, substeps=4)),
    ("Allen-Cahn 2D", {"u": "0.5 * laplace(u) + u - u**3"}, lambda: [0.4 * _random((96, 96), 3)],
     {"u_t": {"u_xx": 0.5, "u_yy": 0.5, "u": 1.0, "u^3": -1.0}},
     dict(dx=0.4, dt=0.05, steps=150, substeps=4)),
    ("porous medium 2D, walls", {"u": "0.2 * laplace(u**2)"},
     lambda: [np.exp(0.5 * _random((80, 80), 4))], {"u_t": {"(u^2)_xx": 0.2, "(u^2)_yy": 0.2}},
     dict(dx=0.2, dt=0.02, steps=120, bc=_WALLS, substeps=10)),
    ("wave 2D, 32 points", {"u": "v", "v": "2 * laplace(u)"},
     lambda: [_random((32, 32), 2.5), np.zeros((32, 32))], {"u_tt": {"u_xx": 2.0, "u_yy": 2.0}},
     dict(dx=0.25, dt=0.08, steps=100, substeps=4)),
)
SYSTEMS = _table(
    ("reaction-diffusion 2D",
     {"u": "0.1 * laplace(u) + u - (u**2 + v**2) * (u - v)",
      "v": "0.1 * laplace(v) + v - (u**2 + v**2) * (u + v)"},
     lambda: [0.7 * _random((128, 128), 7, seed) for seed in (0, 1)],
     {"u_t": {"u_xx": 0.1, "u_yy": 0.1, "u": 1, "u^3": -1, "u*v^2": -1, "u^2*v": 1, "v^3": 1},
      "v_t": {"v_xx": 0.1, "v_yy": 0.1, "v": 1, "u^3": -1, "u*v^2": -1, "u^2*v": -1, "v^3": -1}},
     dict(dx=0.15, dt=0.05, steps=200, substeps=4)),
    ("sine-Gordon 1D", {"u": "v", "v": "laplace(u) - sin(u)"},
     lambda: [2 * _random(400, 12), _random(400, 12, 1)], {"u_tt": {"u_xx": 1.0, "sin(u)": -1.0}},
     dict(dx=0.1, dt=0.05, steps=300, substeps=4, options={"library": fw.Library(trig=1)})),
    ("damped wave 1D", {"u": "v", "v": "2 * laplace(u) - 0.3 * v"},
     lambda: [_random(300, 8), np.zeros(300)], {"u_tt": {"u_xx": 2.0, "u_t": -0.3}},
     dict(dx=0.1, dt=0.04, steps=250, substeps=4, options={"library": fw.Library(add=["u_t"])})),
    ("skew diffusion 2D", {"u": "0.3 * d2_dx2(u) + 0.2 * d_dx(d_dy(u)) + 0.2 * d2_dy2(u)"},
     lambda: [_random((96, 96), 4)], {"u_t": {"u_xx": 0.3, "u_xy": 0.2, "u_yy": 0.2}},
     dict(dx=0.1, dt=0.01, steps=120, substeps=4, options={"library": fw.Library(mixed=True)})),
) | {"vorticity 2D": _vorticity, "reaction-diffusion 2D, masked": _masked}
# fmt: on
