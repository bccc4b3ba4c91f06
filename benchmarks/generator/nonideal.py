"""Records that are not ideal. The truth is the equation that their owner would hope to be given."""

from dataclasses import replace

import numpy as np
import scipy.fft

from .cases import Case, make_case, random_field
from .nuisances import NUISANCES
from .solver import Box

KINDS = (*NUISANCES, "broken", "pressure", "sensors")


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


def _with_broken_sensors(rng, seed: int) -> Case:
    """A stretch of sensors is stuck, or reads half of the field, or reads only noise."""
    case, fault = make_case(seed), rng.integers(3)
    size = case.fields["u"].shape[1]
    first, count = rng.integers(size // 5, size * 3 // 4), max(size // rng.integers(10, 20), 2)
    for u in case.fields.values():
        own = u[:, first : first + count]
        own[:] = [own[0], own / 2, u.mean() + u.std() / 2 * rng.standard_normal(own.shape)][fault]
    place = np.eye(own.ndim - 1)[0] * (first + (count - 1) / 2) * case.options["dx"]
    return replace(case, kind="broken", place=place.tolist())


_MAKERS = {"pressure": _without_pressure, "sensors": _badly_sensed, "broken": _with_broken_sensors}


def make_nonideal(seed: int, kind: str) -> Case:
    if kind in NUISANCES:
        return make_case(seed, kind)
    return _MAKERS[kind](np.random.default_rng([seed, 104 + list(_MAKERS).index(kind)]), seed)
