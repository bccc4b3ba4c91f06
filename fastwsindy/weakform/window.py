"""The ring buffer of spatial integrals, and the linear system of the window that it holds."""

import numpy as np

from ..runtime.arrays import Array, aligned_zeros, round_up
from ..runtime.threads import Team
from . import window_kernels as kernels
from .features import Features

_BLOCK_ROWS = 256
_ROW_MULTIPLE = 32  # suits every vector width, so that checkpoints move between machines
_THREADED_BYTES = 2e6


class Window:
    """After each `push`, `gram` is [G b]^T [G b] in grid units, over `usable` rows.

    The ring is stored as [block of rows, channel, snapshot, row], so that one thread streams
    through a block and forms its products while it is in cache.
    """

    STATE = ("ring", "filled")

    def __init__(
        self, features: Features, rows: int, weights: Array, dtype: np.dtype, team: Team
    ) -> None:
        self.rows, self.weights, self.memory = rows, weights, weights.shape[1]
        blocks = -(-rows // _BLOCK_ROWS)
        width = round_up(-(-rows // blocks), _ROW_MULTIPLE)
        self.ring = aligned_zeros(
            (-(-rows // width), len(features.channels), self.memory, width), dtype
        )
        self.filled = self.usable = 0
        self._columns = np.stack([features.column_channels, features.time_orders], 1)
        self.gram = np.zeros((len(self._columns),) * 2)
        self._team = team if self.ring.nbytes > _THREADED_BYTES else Team(1)
        padded = round_up(len(self._columns), kernels.COLUMN_GROUP)
        self._systems = [aligned_zeros((padded, width)) for _ in range(self._team.size)]
        self._partial = np.zeros((-(-len(self.ring) // kernels.AHEAD), padded, padded))
        self._ahead = aligned_zeros((len(self.ring), kernels.AHEAD - 1, len(self._columns), width))
        self._primed = 0
        self._fixed = (
            rows,
            self.ring,
            self._ahead,
            weights,
            self._columns,
            self._partial,
        )
        self._alone = (*self._fixed, self._systems[0], self.gram)

    def restart(self) -> None:
        """Forget the snapshots so far: the next one does not follow them in time."""
        self.filled = self._primed = 0

    def push(self, latest: Array) -> bool:
        """Replace the oldest integrals by `latest[channel, query]`. True if there is a system."""
        if self._team.size == 1:
            self.usable = kernels.advance_alone(self.filled, self._primed, latest, *self._alone)
        else:
            step = (self.filled, self._primed, latest, *self._fixed)
            self.usable = self._team.share(
                len(self._partial),
                lambda counter, worker: kernels.advance(counter, *step, self._systems[worker]),
            )
            kernels.collect(self._partial, self.gram)
        self.filled += 1
        self._primed += self.filled >= self.memory
        return self.usable > 0

    def system(self) -> Array:
        """[G b] itself, a row per query; dropped queries are zero."""
        scratch, width, blocks = self._systems[0], self.ring.shape[-1], []
        for block in range(len(self.ring)):
            count = min(width, self.rows - block * width)
            kernels.integrate_block(
                self.ring, self._ahead, block, self.filled - 1, 0, self.weights, self._columns,
                count, scratch,
            )  # fmt: skip
            blocks.append(scratch[: len(self._columns), :count].T.copy())
        return np.concatenate(blocks)
