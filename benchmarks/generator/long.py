"""Records of tens of thousands of snapshots, in 1D, whose fields neither die away nor blow up.

Each family gives its equations in grid units, its largest term, which may drift or cycle, and a
further one that may switch.
"""

import numpy as np

from .cases import Case, log_uniform, random_field
from .solver import Box, Term, solve

KINDS = ("steady", "drifting", "cycling", "switching")
SWING, PERIOD, BETWEEN_SWITCHES = 0.02, 1000, (400, 1200)


def dispersive(rng):
    speed = Term("u", "x", rng.choice([-1, 1]) * rng.uniform(0.08, 0.12))
    extra = Term("u", "xxx", rng.uniform(0.4, 0.6) * speed.weight)
    return {"u_t": [speed, extra]}, speed, extra


def chaotic(rng):
    """Kuramoto-Sivashinsky, with dispersion or a drift."""
    h, dt = rng.uniform(0.45, 0.6), rng.uniform(0.15, 0.3)
    steepening = Term("uu", "x", -dt / h / 2)
    extra = [Term("u", "xxx", 0.15 * dt / h**3), Term("u", "x", 0.15 * dt / h)][rng.integers(2)]
    linear = [Term("u", "xx", -dt / h**2), Term("u", "xxxx", -dt / h**4)]
    return {"u_t": [*linear, steepening, extra]}, steepening, extra


def string(rng):
    """On an elastic bed, and stiff."""
    tension = Term("u", "xx", rng.uniform(0.03, 0.06))
    bed, stiffness = Term("u", "", -0.01 * tension.weight), Term("u", "xxxx", -0.4 * tension.weight)
    return {"u_tt": [tension, bed, stiffness]}, tension, stiffness


def sound(rng):
    """In a wind that carries both fields."""
    coupling, wind = Term("v", "x", -rng.uniform(0.2, 0.4)), rng.uniform(0.03, 0.06)
    extra = Term("u", "x", wind)
    equations = {"u_t": [coupling, extra], "v_t": [Term("u", "x", -0.3), Term("v", "x", wind)]}
    return equations, coupling, extra


FAMILIES = (dispersive, chaotic, string, sound)


def schedule(rng, kind: str, steps: int):
    """From a time to the factor on a coefficient."""
    if kind == "steady":
        return np.ones_like
    if kind == "switching":
        times = np.cumsum(rng.integers(*BETWEEN_SWITCHES, steps // BETWEEN_SWITCHES[0]))
        return lambda t: 1.0 - times.searchsorted(t) % 2
    if kind == "cycling":
        phase = rng.uniform(0, 2 * np.pi)
        return lambda t: 1 + SWING * np.sin(2 * np.pi * t / PERIOD + phase)
    return lambda t: 0.8 + 0.4 * t / steps


def make_long(seed: int, kind: str, steps: int) -> Case:
    rng, family = np.random.default_rng([seed, KINDS.index(kind)]), FAMILIES[seed % len(FAMILIES)]
    equations, largest, extra = family(rng)
    if kind != "steady":
        (extra if kind == "switching" else largest).schedule = schedule(rng, kind, steps)
    box = Box((int(rng.choice([128, 160, 192])),))
    start = {lhs[0]: random_field(rng, box, rng.uniform(2.5, 3.5)) for lhs in equations}
    fields, dt = solve(box, equations, start, steps, 1), log_uniform(rng, 1e-3, 10)
    truth = {
        lhs: {
            t.name: t.weight * (t.schedule or np.ones_like)(np.arange(steps)) / dt ** lhs.count("t")
            for t in terms
        }
        for lhs, terms in equations.items()
    }
    options = {"dx": 1.0, "dt": dt, "lhs": list(truth), "periodic": seed % 3 == 0, "add": []}
    fields = {name: u.astype(np.float32) for name, u in fields.items()}
    return Case(seed, kind, family.__name__, fields, options, truth, {})
