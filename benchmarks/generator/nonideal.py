"""Records that are not ideal. The truth is the equation that their owner would hope to be given."""

from dataclasses import replace

import numpy as np
import scipy.fft

from .cases import Case, make_case, random_field
from .nuisances import NUISANCES
from .solver import Box

KINDS = (*NUISANCES, "pressure", "sensors")


def flow(box: Box, start: np.ndarray, viscosity: float, steps: int, substeps: int) -> np.ndarray:
    """[time, u or v, x, y]: incompressible flow from a stream function, by Runge-Kutta steps on
    the vorticity."""
    d_x, d_y, laplacian = box.symbol("x"), box.symbol("y"), box.symbol("xx") + box.symbol("yy")
    inverse = 1 / np.where(laplacian == 0, np.inf, laplacian)

    def velocity(vorticity):
        return [box.to_grid(d * inverse * vorticity) for d in (-d_y, d_x)]

    def rate(vorticity):
        u, v = (scipy.fft.rfftn(own * box.to_grid(vorticity)) for own in velocity(vorticity))
        return viscosity * laplacian * vorticity - d_x * u - d_y * v

    vorticity, h, out = laplacian * scipy.fft.rfftn(start), 1 / substeps, []
    for _ in range(steps):
        out.append(velocity(vorticity))
        for _ in range(substeps):
            a = rate(vorticity)
            b = rate(vorticity + h / 2 * a)
            c = rate(vorticity + h / 2 * b)
            vorticity = vorticity + h / 6 * (a + 2 * b + 2 * c + rate(vorticity + h * c))
    return np.array(out)


def _without_pressure(rng, seed: int) -> Case:
    size, steps = int(rng.choice([64, 80, 96])), int(rng.integers(50, 100))
    box, width, speed = Box((size, size)), rng.uniform(4, 6), rng.uniform(0.15, 0.3)
    viscosity = speed * width / rng.uniform(8, 20)
    fields = flow(box, speed * width * random_field(rng, box, width), viscosity, steps, 2)
    dx, dt = 10 ** rng.uniform(-2, 1, 2)
    viscosity *= dx**2 / dt
    truth = {
        "u_t": {"(u^2)_x": -1, "(u*v)_y": -1, "u_xx": viscosity, "u_yy": viscosity},
        "v_t": {"(u*v)_x": -1, "(v^2)_y": -1, "v_xx": viscosity, "v_yy": viscosity},
    }
    return Case(
        seed,
        "pressure",
        "flow",
        {"u": fields[:, 0] * dx / dt, "v": fields[:, 1] * dx / dt},
        {"dx": dx, "dt": dt, "lhs": list(truth), "periodic": rng.random() < 0.5, "add": []},
        {lhs: {t: np.full(steps, w) for t, w in own.items()} for lhs, own in truth.items()},
        {(lhs, term): 1 / abs(w) for lhs, own in truth.items() for term, w in own.items()},
    )


def _badly_sensed(rng, seed: int) -> Case:
    """Each sensor is off by a few percent in offset and gain. In half, a stretch is stuck too."""
    case, fields, is_stuck = make_case(seed), {}, rng.random() < 0.5
    for name, u in case.fields.items():
        offset, gain = rng.uniform(0.01, 0.05) * rng.standard_normal((2, *u.shape[1:]))
        fields[name] = u * (1 + gain) + u.std() * offset
        if is_stuck:
            stretch = slice(first := rng.integers(u.shape[1] * 3 // 4), first + u.shape[1] // 12)
            fields[name][:, stretch] = fields[name][0, stretch]
    return replace(case, kind="sensors", fields=fields)


def make_nonideal(seed: int, kind: str) -> Case:
    if kind in NUISANCES:
        return make_case(seed, kind)
    make = _without_pressure if kind == "pressure" else _badly_sensed
    return make(np.random.default_rng([seed, 100 + KINDS.index(kind)]), seed)
