"""Small records of uneven media, on a ring."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import fastwsindy as fw

X = np.arange(128) * np.pi / 64
STEPS = {"dx": X[1], "dt": 0.02, "time_axis": 0}
LENS = 1 + 0.4 * np.exp(2 * (np.cos(X - 3) - 1))
START = sum(np.cos(k * X + k * k) / k for k in range(1, 7))


def d(u, order=1):
    return np.fft.irfft((1j * np.arange(65)) ** order * np.fft.rfft(u))


def solved(rate, start=START, times=None):
    times = 0.02 * np.arange(120) if times is None else times
    shape = np.shape(start)
    found = solve_ivp(
        lambda _, y: np.ravel(rate(y.reshape(shape))),
        (0, times[-1]),
        np.ravel(start),
        t_eval=times,
        rtol=1e-7,
        atol=1e-9,
    )
    return found.y.T.reshape(-1, *shape)


def noisy(u, seed=0):
    return u + 0.02 * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


@cache
def carried(steps=120):
    """u_t = -LENS u_x + 0.01 u_xx."""
    return solved(lambda u: 0.01 * d(u, 2) - LENS * d(u), times=0.02 * np.arange(steps))


def named(*terms, **more):
    return fw.Library(add=terms, unknown=["k"], **more)


def assert_map(result, term, truth, name="k", share=0.6):
    coefficient = next(own[term] for own in result.equations.values() if term in own)
    errors = coefficient * result.maps[name].values - truth
    assert np.isfinite(errors).mean() >= share
    assert np.sqrt(np.nanmean(errors**2)) < 0.05 * np.ptp(truth)
