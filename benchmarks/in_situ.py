"""What a solver gives `update`, at 2% noise: steps of its own choosing, and inputs that step."""

import argparse
import warnings
from itertools import product

import numpy as np

import fastwsindy as fw

from .tables import choose, table

POINTS, DX, NOISE, SEEDS = 128, 0.4, 0.02, range(1000, 1005)
K = 2 * np.pi * np.fft.rfftfreq(POINTS, DX)
# Each has the linear terms' rates by wavenumber, the other terms, a usual step, and the truth.
EQUATIONS = {
    "Kuramoto-Sivashinsky": (
        K**2 - K**4,
        lambda u, a: -0.5j * K * np.fft.rfft(u**2),
        0.25,
        {"u_xx": -1, "u_xxxx": -1, "(u^2)_x": -0.5},
    ),
    "Korteweg-de Vries": (
        0.3j * K**3,
        lambda u, a: -0.5j * K * np.fft.rfft(u**2),
        0.1,
        {"u_xxx": -0.3, "(u^2)_x": -0.5},
    ),
}
CONTROLLED = (
    0.3j * K**3 - 1j * K,
    lambda u, a: np.fft.rfft(a * u - 0.2 * u**3),
    0.08,
    {"u_x": -1, "u_xxx": -0.3, "a*u": 1, "u^3": -0.2},
)
STEPS = {
    "at random": lambda rng, n: 5 ** rng.uniform(-0.5, 0.5, n),
    "up and down": lambda rng, n: 5 ** (0.5 * np.sin(np.arange(n) / rng.uniform(10, 40))),
    "shrinking": lambda rng, n: 5 ** np.linspace(0.5, -0.5, n),
    "growing": lambda rng, n: 5 ** np.linspace(-0.5, 0.5, n),
    "in two sizes": lambda rng, n: 5 ** (np.arange(n) // rng.integers(20, 90) % 2 - 0.5),
}


def solved(rng, equation, steps: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Noisy snapshots before each step, by Runge-Kutta with an integrating factor."""
    rates, rest = equation[:2]
    v, out = np.fft.rfft(rng.standard_normal(POINTS)) * np.exp(-(K**2)), []
    v /= np.fft.irfft(v).std()
    for h, a in zip(steps / 8, inputs, strict=True):
        out.append(np.fft.irfft(v))
        half = np.exp(h * rates / 2)
        for _ in range(8):
            k1 = h * rest(np.fft.irfft(v), a)
            k2 = h * rest(np.fft.irfft(half * (v + k1 / 2)), a)
            k3 = h * rest(np.fft.irfft(half * v + k2 / 2), a)
            k4 = h * rest(np.fft.irfft(half**2 * v + half * k3), a)
            v = half**2 * v + (half**2 * k1 + 2 * half * (k2 + k3) + k4) / 6
    return out + NOISE * np.std(out) * rng.standard_normal((len(out), POINTS))


def _scored(estimates: list[fw.Estimate], truth: dict[str, float]) -> list:
    """How many have just the true terms, unchanging; their worst error; how many warn."""
    right = [e.equations["u_t"] for e in estimates if not e.varying]
    right = [found for found in right if found.keys() == truth.keys()]
    errors = [abs(found[term] / value - 1) for found in right for term, value in truth.items()]
    worst = f"{max(errors):.2%}" if errors else ""
    return [f"{len(right)} of {len(estimates)}", worst, sum(bool(e.warnings) for e in estimates)]


def uneven(_):
    def run(equation, pattern, seed):
        rng = np.random.default_rng(seed)
        steps = equation[2] * pattern(rng, 600)
        model = fw.OnlineWSINDy(DX, equation[2], uneven=True, periodic=True, threads=1)
        pairs = zip(solved(rng, equation, steps, 0 * steps), steps.cumsum() - steps, strict=True)
        return [model.update(u, time=time) for u, time in pairs][-1]

    rows = (
        [name, kind, *_scored([run(equation, pattern, seed) for seed in SEEDS], equation[3])]
        for (name, equation), (kind, pattern) in product(EQUATIONS.items(), STEPS.items())
    )
    table(["equation", "steps vary fivefold", "right", "worst error", "warned"], rows)


def inputs(_):
    def run(hold, lag, seed):
        rng = np.random.default_rng(seed)
        acting = np.repeat(rng.uniform(-0.2, 0.8, 600), hold)[:600]
        told = (1 - lag) * acting + lag * np.roll(acting, 1)
        model = fw.OnlineWSINDy(DX, CONTROLLED[2], periodic=True, threads=1)
        fields = solved(rng, CONTROLLED, np.full(600, CONTROLLED[2]), acting)
        return [model.update({"u": u, "a": a}) for u, a in zip(fields, told, strict=True)][-1]

    lags = {"is about to act": 0, "has just acted": 1, "is the mean of both": 0.5}
    rows = (
        [hold, told, *_scored([run(hold, lag, seed) for seed in SEEDS], CONTROLLED[3])]
        for hold, (told, lag) in product((200, 40, 20, 8), lags.items())
    )
    table(["snapshots between steps", "the value given", "right", "worst error", "warned"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.IdentificationWarning)
    choose(argparse.ArgumentParser(description=__doc__), {"uneven": uneven, "inputs": inputs})
