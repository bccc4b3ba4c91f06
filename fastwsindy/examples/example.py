"""What every example provides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..runtime.arrays import Array


@dataclass(frozen=True)
class Example:
    """A problem on a periodic grid that omits its end points.

    `solve(shape, rng)` yields snapshots for ever, `dt` apart from t = 0. `truth(t)` gives the
    coefficients of the equation for `lhs`.
    """

    lhs: str
    shape: tuple[int, ...]
    dx: float
    dt: float
    steps: int
    solve: Callable[[tuple[int, ...], np.random.Generator], Iterator[Array]]
    truth: Callable[[float], dict[str, float]]

    def snapshots(
        self,
        steps: int | None = None,
        *,
        noise: float = 0.0,
        seed: int = 0,
        shape: tuple[int, ...] | None = None,
    ) -> Iterator[Array]:
        """The seed sets the initial condition and the noise.

        The noise's standard deviation is `noise` times the clean field's root mean square over
        up to 512 snapshots (fewer on large grids), which a preliminary run measures.
        """
        shape, steps = shape or self.shape, steps or self.steps

        def clean(count: int) -> Iterator[Array]:
            return islice(self.solve(shape, np.random.default_rng([seed, 0])), count)

        if not noise:
            yield from clean(steps)
            return
        trial = int(np.clip(2e7 // np.prod(shape), 1, min(steps, 512)))
        sigma = noise * np.sqrt(np.mean([np.mean(u**2) for u in clean(trial)]))
        rng = np.random.default_rng([seed, 1])
        for u in clean(steps):
            yield u + sigma * rng.standard_normal(shape)
