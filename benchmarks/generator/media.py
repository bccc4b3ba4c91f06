"""Fields in uneven media, solved on a finer periodic grid than the one that is saved.

A speed, a conductivity, a wave speed or a source differs by place, beside terms that do not.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .cases import log_uniform, random_field
from .solver import AXES, Box

KINDS = ("speed", "conductivity", "wave", "source")
_SIZES = {1: (96, 256), 2: (48, 80), 3: (32, 36)}


@dataclass
class Medium:
    """`local` is the coefficient of the `term` that holds k; `beside` are the constant terms."""

    field: np.ndarray
    options: dict
    term: str
    local: np.ndarray
    beside: dict[str, float]
    has_jumps: bool = False


def _profile(rng, box: Box, shape: str) -> np.ndarray:
    """From 0 to 1."""
    if shape == "even":
        return np.full(box.shape, 0.5)
    at = [angle - rng.uniform(2, 4) for angle in box.angles]
    if shape == "layers":  # over a third of a saved point, so that the solver can resolve it
        edge = np.cos(at[0] + (0.4 * np.sin(at[1]) if at[1:] else 0)) - rng.uniform(-0.3, 0.5)
        values = np.tanh(edge * box.shape[0] / (2 * np.pi))
    elif shape == "lens":
        values = np.exp(sum(np.cos(own) - 1 for own in at) / rng.uniform(0.5, 0.9) ** 2)
    else:
        values = random_field(rng, box, min(box.shape) / (14 if len(at) == 1 else 7))
    values = values + np.zeros(box.shape)
    return (values - values.min()) / np.ptp(values)


def _stepped(rate, state: np.ndarray, steps: int, substeps: int, kept: tuple) -> np.ndarray:
    h, out = 1 / substeps, []
    for _ in range(steps):
        out.append(state[0][kept].copy())
        for _ in range(substeps):
            a = rate(state)
            b = rate(state + h / 2 * a)
            c = rate(state + h / 2 * b)
            state = state + h / 6 * (a + 2 * b + 2 * c + rate(state + h * c))
    return np.array(out)


def make_medium(seed: int, kind: str, ndim: int, shape: str) -> Medium:
    """`shape` is "lens", "random", "layers" or "even"."""
    rng = np.random.default_rng([seed, 300 + KINDS.index(kind), ndim])
    size, fine = round(log_uniform(rng, *_SIZES[ndim]) / 4) * 4, 2 if ndim < 3 else 1
    box, axes = Box((fine * size,) * ndim), AXES[:ndim]
    steps, width = int(rng.integers(60, 200 // ndim + 40)), rng.uniform(2.5, max(size / 32, 3.2))
    start, profile = random_field(rng, box, fine * width), _profile(rng, box, shape)
    k = 1 + rng.choice([-0.5, 1]) * rng.uniform(0.5, 1.2) * profile

    def d(values, derivative: str):
        return box.to_grid(scipy.fft.rfftn(values) * box.symbol(derivative)) * fine ** len(
            derivative
        )

    def lap(values):
        return box.to_grid(scipy.fft.rfftn(values) * sum(box.symbol(2 * a) for a in axes)) * fine**2

    speed, spread = rng.uniform(0.1, 0.3), rng.uniform(0.5, 2) * width**2 / steps
    decay, diffusion = (
        -rng.uniform(0.5, 1.5) / steps,
        dict.fromkeys((f"u_{a}{a}" for a in axes), spread),
    )
    if kind == "speed":
        term, local, order, beside = (
            "k*u_x",
            -speed * k,
            1,
            {t: w / 2 for t, w in diffusion.items()},
        )
    elif kind == "conductivity":
        term, local, order, beside = "div(k*grad(u))", spread * k, 2, {"u": decay}
    elif kind == "wave":
        term, local, order, beside = (
            "k*lap(u)",
            (2 * speed) ** 2 * k,
            2,
            {"u": -((speed / width) ** 2)},
        )
    else:
        term, local, order, beside = "k", 6 / steps * profile, 0, diffusion | {"u_x": -speed / 2}

    def rate(state):
        u = state[0]
        total = sum(w * (d(u, t[2:]) if t[1:] else u) for t, w in beside.items())
        if kind == "wave":
            return np.array([state[1], total + local * lap(u)])
        if kind == "conductivity":
            return (total + sum(d(local * d(u, a), a) for a in axes))[None]
        return (total + local * (d(u, "x") if order else 1))[None]

    stiffness = (np.pi * fine) ** 2 * ndim * 2.2 * spread if kind != "wave" else 0
    substeps = int(max(stiffness / 2.5, 2 * fine)) + 1
    periodic = rng.random() < 0.4
    kept = (slice(0, None if periodic else fine * (size - size // 8), fine),) * ndim
    u = _stepped(rate, np.array([start, 0 * start][: 1 + (kind == "wave")]), steps, substeps, kept)
    unit, dx, dt = (log_uniform(rng, 1e-2, 1e2) for _ in range(3))
    per = dt ** (1 + (kind == "wave"))
    return Medium(
        unit * u,
        {
            "dx": dx,
            "dt": dt,
            "time_axis": 0,
            "periodic": periodic,
            "lhs": "u_tt" if kind == "wave" else "u_t",
        },
        term,
        local[kept] * (dx**order if order else unit) / per,
        {t: w * dx ** len(t[2:]) / per for t, w in beside.items()},
        shape == "layers",
    )
