"""A stream whose equation changes, from an integrating-factor Runge-Kutta solver of its own."""

import numpy as np

from fastwsindy.examples import EXAMPLES

KS = EXAMPLES["ks"]


def forced_ks(steps: int, extra, start: np.ndarray | None = None) -> np.ndarray:
    """KS with further linear terms: `extra(step)` maps a derivative's order to its coefficient."""
    u = next(KS.snapshots(1)) if start is None else start
    k, h = 2 * np.pi * np.fft.rfftfreq(u.size, KS.dx), KS.dt / 24
    v, out = np.fft.rfft(u), []

    def advection(v):
        return -1j * h * k * np.fft.rfft(np.fft.irfft(v) ** 2)

    for step in range(steps):
        out.append(np.fft.irfft(v))
        rate = k**2 - k**4 + sum(w * (1j * k) ** order for order, w in extra(step).items())
        half = np.exp(h * rate / 2)
        for _ in range(24):
            a = advection(v)
            b = advection(half * (v + a / 2))
            c = advection(half * v + b / 2)
            d = advection(half**2 * v + half * c)
            v = half**2 * v + (half**2 * a + 2 * half * (b + c) + d) / 6
    return np.array(out)
