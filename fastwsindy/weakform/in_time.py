"""The test function in time, as a value.

Each kind gives weights [time order, snapshot] over a window of `memory` snapshots. Row k, summed
against a function of time, is a weighted mean of its k-th derivative, with dt as the unit of time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..settings import flag
from .bump import bump_weights
from .intervals import interval_weights
from .specification import Specification

# The shortest window that can take a second derivative and smooth it.
FEWEST_SNAPSHOTS = 5
# Up to so many snapshots at uneven times are taken whole, as `Intervals`. Bringing them to even
# steps would lose four of them, and blur the rest.
BRIEF_SNAPSHOTS = 20
# The bump's degree exceeds the highest time derivative by this, so that its ends have no corners.
SPARE_TIME_DEGREE = 4
PAPER_TIME_DEGREE = 9  # that of the paper's method


@dataclass(frozen=True)
class SlidingBump:
    """One bump (see `bump`) that moves on by a snapshot at each step."""

    memory: int
    degree: int
    order: int  # of the highest derivative
    is_matched: bool

    def __post_init__(self) -> None:
        if self.degree <= self.order or self.memory <= self.order:
            raise InputError(
                f"time derivatives of order {self.order} need a {flag('time_degree')} and a "
                f"{flag('memory')} above {self.order}"
            )

    @classmethod
    def of(cls, spec: Specification, memory: int) -> "SlidingBump":
        return cls(memory, time_degree(spec), spec.time_order, spec.method.corrects)

    @cached_property
    def weights(self) -> Array:
        return bump_weights(self.memory // 2, self.degree, self.order, self.is_matched)


@dataclass(frozen=True)
class Intervals:
    """For a brief record at uneven times: a window holds all of its good snapshots, and each of
    the `intervals` between them gives one test function."""

    times: tuple[float, ...]
    dt: float
    order: int
    memory: int  # at least two more than the snapshots, which lie just before its last slot

    @cached_property
    def all_weights(self) -> Array:
        """[test function, time order, snapshot]. A window skips both of its ends if the first has
        no weight, so they are left spare."""
        weights = interval_weights(np.array(self.times) / self.dt, self.order)
        return np.pad(weights, ((0, 0), (0, 0), (self.memory - len(self.times) - 1, 1)))

    @property
    def weights(self) -> Array:
        """The first test function's."""
        return np.asarray(self.all_weights[0])

    @property
    def centres(self) -> list[float]:
        """[test function]: the mean of its knots."""
        knots = self.order + 1
        return list(np.convolve(self.times, np.ones(knots) / knots, "valid").tolist())


InTime = SlidingBump | Intervals


def time_degree(spec: Specification) -> int:
    """Matched weights are exact at any degree, and a low one uses more of the window."""
    default = spec.time_order + SPARE_TIME_DEGREE if spec.method.corrects else PAPER_TIME_DEGREE
    return spec.settings.time_degree or default
