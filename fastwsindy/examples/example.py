"""What every example provides."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array


def fields_of(snapshot: Any) -> dict[str, Array]:
    return snapshot if isinstance(snapshot, dict) else {"u": snapshot}


@dataclass(frozen=True)
class Example:
    """A problem on a periodic grid that omits its end points.

    `solve(shape, rng)` yields snapshots for ever, `dt` apart from t = 0. `truth(t)` gives the
    coefficients of the equation for `lhs`. A system's snapshots are dicts of arrays, and `others`
    are its other equations.
    """

    lhs: str
    shape: tuple[int, ...]
    dx: float
    dt: float
    steps: int
    solve: Callable[[tuple[int, ...], np.random.Generator], Iterator[Any]]
    truth: Callable[[float], dict[str, float]]
    others: Mapping[str, dict[str, float]] = field(default_factory=dict, hash=False)
    vary: Callable[[bool, bool], "Example"] | None = None

    def variant(self, *, stirred: bool = False, pressure: bool = True) -> "Example":
        """This flow, stirred at its largest scales or with no pressure saved. Its equations leave
        out the stirring, and a pressure that is not there."""
        if (stirred, pressure) == (False, True):
            return self
        if not self.vary:
            raise InputError("only navier-stokes can be stirred, or has a pressure to leave out")
        return self.vary(stirred, pressure)

    def equations(self, t: float = 0.0) -> dict[str, dict[str, float]]:
        """The coefficients of every equation at time `t`, by left-hand side."""
        return {self.lhs: self.truth(t), **self.others}

    def snapshots(
        self,
        steps: int | None = None,
        *,
        noise: float = 0.0,
        seed: int = 0,
        shape: tuple[int, ...] | None = None,
    ) -> Iterator[Any]:
        """Yield `steps` snapshots. The seed sets the initial condition and the noise.

        The noise's standard deviation is `noise` times each clean field's root mean square over
        up to 512 snapshots (fewer on large grids), which a preliminary run measures.
        """
        shape = shape or self.shape
        steps = steps or self.steps

        def clean(count: int) -> Iterator[Any]:
            return islice(self.solve(shape, np.random.default_rng([seed, 0])), count)

        if not noise:
            yield from clean(steps)
            return
        measured = int(np.clip(2e7 // np.prod(shape), 1, min(steps, 512)))
        squares = [
            [np.mean(u**2) for u in fields_of(snapshot).values()] for snapshot in clean(measured)
        ]
        sigmas = noise * np.sqrt(np.mean(squares, axis=0))
        rng = np.random.default_rng([seed, 1])
        for snapshot in clean(steps):
            pairs = zip(fields_of(snapshot).items(), sigmas, strict=True)
            noisy = {name: u + sigma * rng.standard_normal(shape) for (name, u), sigma in pairs}
            yield noisy if isinstance(snapshot, dict) else noisy["u"]
