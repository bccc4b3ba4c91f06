"""What an engine is asked to do."""

from dataclasses import dataclass
from typing import Protocol

from ...runtime.arrays import Array
from ...runtime.threads import Team
from ..features import Features
from ..grid import Reach, Stencil
from .line_kernels import Planes
from .workspace import Workspace


@dataclass(frozen=True)
class Order:
    """Integrate pieces of this `shape`, for the queries that they reach along each axis.

    The results go to `out[channel, query]`, whose rows are `out_pitch` long.
    """

    features: Features
    planes: Planes
    stencils: list[Stencil]
    reaches: list[Reach]
    shape: tuple[int, ...]
    out_pitch: int
    workspace: Workspace
    team: Team

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of queries along each axis."""
        return tuple(reach.queries.size for reach in self.reaches)


class Plan(Protocol):
    """An engine's preparations for one `Order`."""

    def run(self, out: Array) -> int:
        """Integrate the piece that `planes` point to. Zero unless it has infinite values."""
