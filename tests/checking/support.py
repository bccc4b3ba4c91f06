"""Results whose equations are given, so that what they do with other data can be tested alone."""

from functools import cache

import numpy as np
import xarray

import fastwsindy as fw
from fastwsindy.results.estimate import Context, Estimate
from fastwsindy.results.rows import EXTRAS
from fastwsindy.runtime.serialise import load

from ..records import LINE_STEPS, chaos_with, noisy


def given(equations, fields="u", axes="x", **settings):
    """As if from a run on an open grid of 64 points along each axis, with steps of 1."""
    terms = list(dict.fromkeys(term for own in equations.values() for term in own))
    rows = np.zeros((len(equations), 2 * len(terms) + EXTRAS))
    rows[:, : len(terms)] = [[own.get(term, 0) for term in terms] for own in equations.values()]
    grid = {"dx": [1] * len(axes), "shape": [64] * len(axes), "periodic": [False] * len(axes)}
    settings = {"fields": list(fields), "axes": list(axes), "dt": 1, **grid, **settings}
    record = {"lhs": list(equations), "terms": terms, "settings": settings}
    context = load(Context, record)
    return fw.Result(Estimate(context, rows, 0.0, 0), "", None)


def labelled(fields, **coordinates):
    dims = tuple(coordinates)
    return xarray.Dataset({k: (dims[: np.ndim(u)], u) for k, u in fields.items()}, coordinates)


@cache
def chaos(seed=0):
    return chaos_with(lambda u, t: 0, seed=seed)


@cache
def found_in_chaos():
    return fw.identify(noisy(chaos(), 0.02, 0), periodic=True, **LINE_STEPS)


def error(solved, truth):
    """The RMS, over the field's standard deviation."""
    return float(np.sqrt(np.mean(np.abs(np.asarray(solved) - truth) ** 2)) / np.std(truth))


@cache
def flow(steps=50):
    """Decaying turbulence on 48 by 48 points, with a viscosity of 0.02: u, v, the pressure, and
    the vorticity."""
    from scipy.integrate import solve_ivp

    kx, ky = np.ix_(*[np.fft.fftfreq(48, 1 / 48)] * 2)
    squares, fft = np.maximum(kx**2 + ky**2, 1e-9), np.fft.fft2

    def grid(*spectra):
        return np.fft.ifft2(spectra).real

    def rate(_, w):
        w = fft(w.reshape(48, 48))
        u, v, w_x, w_y = grid(
            1j * ky * w / squares, -1j * kx * w / squares, 1j * kx * w, 1j * ky * w
        )
        return (grid(-0.02 * squares * w)[0] - u * w_x - v * w_y).ravel()

    rough = fft(np.random.default_rng(0).standard_normal((48, 48)))
    start, t = grid(rough * squares * np.exp(-squares / 6))[0], 0.04 * np.arange(steps)
    w = solve_ivp(rate, t[[0, -1]], 2 * start.ravel() / start.std(), t_eval=t, rtol=1e-7, atol=1e-8)
    w = w.y.T.reshape(-1, 48, 48)
    u, v = grid(1j * ky * fft(w) / squares, -1j * kx * fft(w) / squares)
    stress = kx**2 * fft(u * u) + 2 * kx * ky * fft(u * v) + ky**2 * fft(v * v)
    return {"u": u, "v": v, "p": grid(-stress / squares)[0], "w": w}


FLOW_STEPS = {"dx": np.pi / 24, "dt": 0.04, "periodic": True}


@cache
def found_in_flow(names):
    data = {name: noisy(flow()[name], 0.005, i) for i, name in enumerate(names)}
    return fw.identify(data, **FLOW_STEPS, **({"vorticity": "w"} if names == "w" else {}))
