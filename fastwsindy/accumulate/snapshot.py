"""A snapshot on its way through the pipeline."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..mending.frame_kernels import GOOD, RESTART
from ..runtime.arrays import Array
from ..weakform.evaluation import Scalars
from ..weakform.grid import Piece


class Snapshot(NamedTuple):
    """It has either `pieces`, which may be iterated more than once, or what they reduce to."""

    time: float  # with the runs laid end to end
    after_gap: bool
    pieces: Iterable[Piece] | None = None
    integrals: Any = None  # [channel, query]
    samples: Array | None = None  # [field, point of the noise tracker's probe]
    verdict: int = GOOD  # see `mending.frame_kernels`
    mended: tuple[int, int] = (0, 0)  # outliers, and missing points
    scalars: Scalars | None = None  # its inputs and the time within its run, if any term needs them
    starts_run: bool = False
    is_uneven: bool = False  # whether the steps in time may be
    run: int = 0
    undefined: tuple[str, ...] = ()  # the functions that have no value at some of its points
    gain: float = 1.0  # on its noise's variance; see `timeline`
    given_time: float | None = None  # within its run, if one came with it
    label: str = ""  # where it was read, for an error's message

    @property
    def is_bad(self) -> bool:
        return self.verdict > RESTART

    def copy(self) -> "Snapshot":
        """Of a reduced one, whose arrays the reducer will overwrite."""
        integrals, samples = (a if a is None else a.copy() for a in (self.integrals, self.samples))
        return self._replace(integrals=integrals, samples=samples)
