"""Random equations, built from groups of terms whose signs keep them well posed.

A group is a list of terms with their signs; its strength is set later, from the field.
"""

import numpy as np

from .solver import AXES, Term

Groups = dict[str, list[list[Term]]]  # by left-hand side


def _each(rng, ndim: int, factors: str, order: int, sign: float | None = 1.0) -> list[Term]:
    """A derivative along every axis, with weights of a like size; any signs if `sign` is None."""
    return [
        Term(factors, axis * order, (sign or rng.choice([-1, 1])) * rng.uniform(0.5, 1))
        for axis in AXES[:ndim]
    ]


def _some(rng, groups: list, least: int, most: int) -> list:
    count = min(rng.integers(least, most + 1), len(groups))
    return [groups[i] for i in rng.choice(len(groups), count, replace=False)]


def _signed(rng, factors: str, derivative: str = "") -> list[Term]:
    return [Term(factors, derivative, rng.choice([-1.0, 1.0]))]


def transport(rng, ndim: int) -> Groups:
    optional = [_each(rng, ndim, "u", 1, None), _signed(rng, "uu", "x"), _signed(rng, "u")]
    optional += [_signed(rng, "u", "xxx"), _signed(rng, "uuu", "x")] * (ndim == 1)
    return {"u_t": [_each(rng, ndim, "u", 2), *_some(rng, optional, 0, 2)]}


def dispersion(rng, ndim: int) -> Groups:
    optional = [_signed(rng, "u", AXES[ndim - 1]), [Term("u", "", -1)], _each(rng, ndim, "u", 2)]
    steepening = _signed(rng, rng.choice(["uu", "uuu"]), "x")
    return {"u_t": [_signed(rng, "u", "xxx"), steepening, *_some(rng, optional, 0, 1)]}


def reaction(rng, ndim: int) -> Groups:
    optional = [_signed(rng, "uu"), _signed(rng, "u", "x"), _signed(rng, "")]
    kinetics = [[Term("u")], [Term("uuu", "", -1)]]
    return {"u_t": [_each(rng, ndim, "u", 2), *kinetics, *_some(rng, optional, 0, 1)]}


def pattern(rng, ndim: int) -> Groups:
    """Long waves grow and short ones decay, as in Kuramoto-Sivashinsky and Cahn-Hilliard."""
    limits = [_signed(rng, "uu", "x"), [Term("uuu", "", -1)], _each(rng, ndim, "uuu", 2)]
    linear = [_each(rng, ndim, "u", 2, -1), _each(rng, ndim, "u", 4, -1)]
    return {"u_t": [*linear, *_some(rng, limits, 1, 1)]}


def porous(rng, ndim: int) -> Groups:
    """Its field is positive."""
    optional = [[Term("u"), Term("uu", "", -0.3)], _signed(rng, "u", "x")]
    spreading = _each(rng, ndim, rng.choice(["uu", "uuu"]), 2)
    return {"u_t": [spreading, *_some(rng, optional, 0, 1)]}


def wave(rng, ndim: int) -> Groups:
    optional = [[Term("u", "", -1)], [Term("uuu", "", -1)], [Term("u", "t", -0.3)]]
    optional += [_each(rng, ndim, "u", 4, -1)] * (ndim == 1)
    return {"u_tt": [_each(rng, ndim, "u", 2), *_some(rng, optional, 0, 2)]}


def activator(rng, ndim: int) -> Groups:
    return {
        "u_t": [_each(rng, ndim, "u", 2), [Term("u")], [Term("uuu", "", -1)], [Term("v", "", -1)]],
        "v_t": [[Term("u")], *_some(rng, [_each(rng, ndim, "v", 2), [Term("v", "", -1)]], 1, 2)],
    }


def predator(rng, ndim: int) -> Groups:
    """Its fields are positive."""
    return {
        "u_t": [_each(rng, ndim, "u", 2), [Term("u"), Term("uv", "", -0.35)]],
        "v_t": [_each(rng, ndim, "v", 2), [Term("v", "", -1), Term("uv", "", 0.35)]],
    }


def acoustics(rng, ndim: int) -> Groups:
    optional = [_signed(rng, "uv", "x"), [Term("u", "", -1)], _each(rng, ndim, "u", 2)]
    return {
        "u_t": [[Term("v", "x", -1)], *_some(rng, optional, 0, 1)],
        "v_t": [[Term("u", "x", -1)], _each(rng, ndim, "v", 2)],
    }


FAMILIES = [
    *(transport, transport, dispersion, reaction, pattern, porous, wave, wave),
    *(activator, predator, acoustics),
]
POSITIVE = (porous, predator)


def outside_the_library(rng, ndim: int) -> Term:
    """A term that the default library lacks."""
    choices = [
        Term("u_x^2", function=lambda u, slope, at: slope**2),
        Term("sin(3*u)", function=lambda u, slope, at: np.sin(3 * u)),
        Term("graded speed", function=lambda u, slope, at: np.sin(at[0]) * slope),
        Term("graded rate", function=lambda u, slope, at: np.cos(2 * at[0]) * u),
        Term("forcing", function=lambda u, slope, at: np.sin(3 * at[0])),
    ]
    choices += [Term("u", "xyy")] * (ndim > 1)
    term = choices[rng.integers(len(choices))]
    term.weight = rng.choice([-1.0, 1.0])
    return term


def drift(rng, steps: int):
    """A factor within 1 +- 0.5: a ramp, a slow oscillation or a jump."""
    size, kind, at = rng.uniform(0.15, 0.5), rng.integers(3), round(rng.uniform(0.3, 0.7) * steps)
    cycles = rng.uniform(0.7, 3)
    return [
        lambda t: 1 + size * (2 * t / steps - 1),
        lambda t: 1 + size * np.sin(2 * np.pi * cycles * t / steps),
        lambda t: 1 + size * (1 if t > at else -1),
    ][kind]


def switch(rng, steps: int):
    """A factor that goes from 0 to 1, or from 1 to 0."""
    at, turns_on = round(rng.uniform(0.3, 0.7) * steps), rng.random() < 0.5
    return lambda t: float((t > at) == turns_on)
