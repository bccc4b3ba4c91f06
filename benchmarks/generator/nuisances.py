"""What real records hold and their equations do not, as further terms for the solver.

Each returns a group of terms, whose strength is set later like any other's. Places are angles: the
box is 2 pi long on every axis.
"""

import numpy as np

from .solver import Term

MAP = "k*u_x"  # the one such term that belongs to the true equation; k is a function of position


def _bump(rng, ndim: int, width: float):
    """A smooth periodic bump along the first `ndim` axes, clear of the end that may be cut off."""
    centre = rng.uniform(1, 4.5, ndim)
    return lambda at: np.exp(
        sum(np.cos(own - c) - 1 for own, c in zip(at, centre, strict=False)) / width**2
    )


def _swing(rng, steps: int):
    cycles, phase = rng.uniform(1, 4), rng.uniform(0, 2 * np.pi)
    return lambda t: np.cos(2 * np.pi * cycles * t / steps + phase)


def source(rng, ndim: int, steps: int) -> list[Term]:
    """In one place; half of them swing."""
    bump, schedule = _bump(rng, ndim, rng.uniform(0.3, 0.45) if ndim > 1 else 0.2), None
    if rng.random() < 0.5:
        schedule = _swing(rng, steps)
    return [Term("source", schedule=schedule, function=lambda u, slope, at: bump(at))]


def sponge(rng, ndim: int, steps: int) -> list[Term]:
    """A layer across the first axis that draws the field to zero."""
    layer = _bump(rng, 1, rng.uniform(0.25, 0.4))
    return [Term("sponge", function=lambda u, slope, at: -layer(at) * u)]


def stirring(rng, ndim: int, steps: int) -> list[Term]:
    """Three of the longest waves, each with a course of its own."""

    def wave() -> Term:
        k, phase = [rng.integers(1, 3), *rng.integers(-1, 2, ndim - 1)], rng.uniform(0, 2 * np.pi)
        return Term(
            "stirring",
            schedule=_swing(rng, steps),
            function=lambda u, slope, at: np.cos(sum(map(np.multiply, k, at)) + phase),
        )

    return [wave() for _ in range(3)]


def medium(rng, ndim: int, steps: int) -> list[Term]:
    """A speed that is 20 to 60% higher or lower in a broad lens."""
    lens = _bump(rng, ndim, rng.uniform(0.6, 1))
    size = rng.choice([-1, 1]) * rng.uniform(0.2, 0.6)
    return [Term(MAP, function=lambda u, slope, at: (1 + size * lens(at)) * slope)]


def breeze(rng, ndim: int, steps: int) -> list[Term]:
    """A stirring so weak that the fit may look fine."""
    return stirring(rng, ndim, steps)


NUISANCES = {own.__name__: own for own in (source, sponge, stirring, medium, breeze)}
SHARES = {"medium": (0.5, 1), "breeze": (0.02, 0.08)}  # of the strongest term; the others' are:
USUAL_SHARES = (0.1, 0.5)
