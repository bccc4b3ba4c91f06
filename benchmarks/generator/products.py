"""Equations with products of derivatives, quotients and graded media, with random coefficients.

Each family gives its equations as {lhs: {term: coefficient}} and its starting fields. The terms are
computed here by Fourier derivatives and integrated by fourth-order Runge-Kutta.
"""

import re

import numpy as np

from .cases import Case, random_field
from .solver import Box

STEPS = 100


def _near(rng, value: float) -> float:
    return value * rng.uniform(0.75, 1.3)


def kpz(rng, field):
    terms = {"u_xx": _near(rng, 0.1), "u_x^2": _near(rng, 0.4)}
    return {"u_t": terms}, {"u": field((256,), 6)}


def kuramoto_sivashinsky(rng, field):
    """In 2D, for the height."""
    a, b, c = _near(rng, 0.12), _near(rng, 0.5), _near(rng, 0.4)
    terms = {"u_xx": -a, "u_yy": -a, "u_xxxx": -b, "u_yyyy": -b, "u_xxyy": -2 * b}
    return {"u_t": terms | {"u_x^2": -c, "u_y^2": -c}}, {"u": field((80, 80), 3)}


def vector_burgers(rng, field):
    a, nu = _near(rng, 0.15), _near(rng, 0.08)
    return {
        "u_t": {"(u^2)_x": -a / 2, "v*u_y": -a, "u_xx": nu, "u_yy": nu},
        "v_t": {"(v^2)_y": -a / 2, "u*v_x": -a, "v_xx": nu, "v_yy": nu},
    }, {name: field((80, 72), 4.5) for name in "uv"}


def chemotaxis(rng, field):
    return {
        "u_t": {"u_xx": _near(rng, 0.2), "(u*v_x)_x": -_near(rng, 0.4)},
        "v_t": {"v_xx": _near(rng, 0.3), "u": _near(rng, 0.012), "v": -_near(rng, 0.012)},
    }, {name: np.exp(0.5 * field((256,), 5)) for name in "uv"}


def gas(rng, field):
    """Euler's equations in density, speed and pressure, before a shock forms."""
    c, gamma = _near(rng, 0.15), _near(rng, 1.5)
    return {
        "r_t": {"(r*u)_x": -c},
        "u_t": {"(u^2)_x": -c / 2, "p_x/r": -c},
        "p_t": {"u*p_x": -c, "p*u_x": -c * gamma},
    }, {
        "r": np.exp(0.25 * field((384,), 9)),
        "u": 0.2 * field((384,), 9),
        "p": np.exp(0.25 * field((384,), 9)),
    }


def graded_medium(rng, field):
    """k is steady."""
    terms = {"k*u_xx": _near(rng, 0.2), "u_x": -_near(rng, 0.1)}
    return {"u_t": terms}, {"u": field((256,), 4), "k": np.exp(0.4 * field((256,), 12))}


def steered(rng, field):
    """A speed and a diffusion that vary with position."""
    terms = {"sin(0.0625*x)*u_x": _near(rng, 0.2), "u_xx": _near(rng, 0.15)}
    return {"u_t": terms | {"cos(0.0625*x)*u_xx": _near(rng, 0.07)}}, {"u": field((201,), 4)}


FAMILIES = [kpz, kuramoto_sivashinsky, vector_burgers, chemotaxis, gas, graded_medium, steered]


def _value(name: str, fields: dict, box: Box) -> np.ndarray:
    def derivative(values, axes):
        return box.to_grid(box.symbol(axes) * np.fft.rfftn(values)) if axes else values

    if outer := re.fullmatch(r"\((.+)\)_([xy]+)", name):
        return derivative(_value(outer[1], fields, box), outer[2])
    value = 1.0
    for sign, wave, u, axes, power in re.findall(
        r"([*/]?)(?:(sin|cos)\(.*?\)|([a-z])(?:_([xy]+))?)(?:\^(\d))?", name
    ):
        # That box is 64 pi long, so sin(0.0625 x) turns twice in it.
        base = getattr(np, wave)(2 * box.angles[0]) if wave else derivative(fields[u], axes)
        value = value * base ** (int(power or 1) * (-1 if sign == "/" else 1))
    return value


def _solve(equations: dict, start: dict, substeps: int) -> dict[str, np.ndarray]:
    box, names = Box(start["u"].shape), [lhs[0] for lhs in equations]
    # Wavenumbers that the data never reach are removed, which keeps fourth derivatives stable.
    keep = sum(k**2 for k in box.k) < (0.65 * np.pi) ** 2

    def rate(state):
        fields = start | dict(zip(names, state, strict=True))
        rates = [
            sum(w * _value(t, fields, box) for t, w in own.items()) for own in equations.values()
        ]
        return np.array([box.to_grid(keep * np.fft.rfftn(own)) for own in rates])

    state, h, out = np.array([start[name] for name in names]), 1 / substeps, []
    for _ in range(STEPS):
        out.append(state)
        for _ in range(substeps):
            a = rate(state)
            b = rate(state + h / 2 * a)
            c = rate(state + h / 2 * b)
            state = state + h / 6 * (a + 2 * b + 2 * c + rate(state + h * c))
    return start | dict(zip(names, np.swapaxes(out, 0, 1), strict=True))


def make_case(seed: int) -> Case:
    """Seeds take the families in turn. The terms that `products=True` lacks are added by name."""
    rng, family = np.random.default_rng([seed, 99]), FAMILIES[seed % len(FAMILIES)]
    equations, start = family(rng, lambda shape, width: random_field(rng, Box(shape), width))
    fields = _solve(equations, start, 6 if family is kuramoto_sivashinsky else 2)
    box, names = Box(start["u"].shape), [term for own in equations.values() for term in own]
    weights = {
        (lhs, term): float(np.std(_value(term, start, box)))
        for lhs, own in equations.items()
        for term in own
    }
    step = 64 * np.pi / 201 if family is steered else 1.0
    truth = {
        lhs: {t: np.full(STEPS, w * step ** t.partition("_")[2].count("x")) for t, w in own.items()}
        for lhs, own in equations.items()
    }
    options = {"dx": step, "dt": 1.0, "lhs": list(equations), "periodic": rng.random() < 0.5}
    options |= {"variables": list(fields), "products": True}
    options["add"] = [name for name in names if re.search(r"/|k|sin|cos|xxyy", name)]
    return Case(seed, "products", family.__name__, fields, options, truth, weights)
