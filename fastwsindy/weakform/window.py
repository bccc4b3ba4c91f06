"""The ring buffer of spatial integrals, and the linear system of the window that it holds."""

import numpy as np

from ..runtime.arrays import Array, aligned_zeros, round_up
from ..runtime.threads import Team
from . import window_kernels as kernels
from .features import Features

_BLOCK_ROWS = 256
_ROW_MULTIPLE = 32  # suits every vector width, so that checkpoints move between machines
_THREADED_BYTES = 2e6
NO_COPY = np.zeros((0, 0), np.float32)
Part = tuple[int, Array, Array, Array, Array, Array]


class Window:
    """After each `push`, `gram` is [G b]^T [G b] in grid units, over `usable` rows.

    The ring is stored as [block of rows, channel, snapshot, row], so that one thread streams
    through a block and forms its products while it is in cache.
    """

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
        places = np.arange(len(features.time_orders))
        self._columns = np.stack([features.column_channels, features.time_orders, places], 1)
        self.gram = np.zeros((len(self._columns),) * 2)
        self._team = team if self.ring.nbytes > _THREADED_BYTES else Team(1)
        padded = round_up(len(self._columns), kernels.COLUMN_GROUP)
        self._systems = [aligned_zeros((padded, width)) for _ in range(self._team.size)]
        self._ahead = aligned_zeros((len(self.ring), kernels.AHEAD - 1, len(self._columns), width))
        self._primed = 0
        self.everything = self.part(places)

    def part(self, places: Array) -> Part:
        """What `push` needs to compute only these columns' entries of `gram`."""
        padded, tasks = (
            round_up(len(places), kernels.COLUMN_GROUP),
            -(-len(self.ring) // kernels.AHEAD),
        )
        partial = aligned_zeros((tasks, padded, padded))
        return self.rows, self.ring, self._ahead, self.weights, self._columns[places], partial

    def restart(self) -> None:
        """Forget the snapshots so far: the next one does not follow them in time."""
        self.filled = self._primed = 0

    def push(self, latest: Array, part: Part | None = None, copy: Array = NO_COPY) -> bool:
        """Replace the oldest integrals by `latest[channel, query]`. True if there is a system.

        Pass a `part` at every step or at none: without one, sums are carried from step to step.
        The rows are also written to `copy[column, query]`, with NaN where data are missing.
        """
        self._advance(
            self.filled, -1 if part else self._primed, latest, part or self.everything, copy
        )
        self.filled += 1
        self._primed += self.filled >= self.memory
        return self.usable > 0

    def complete(self) -> None:
        """Compute all of `gram` for the present window."""
        if self.filled:
            nothing = np.zeros((0, 0), self.ring.dtype)
            self._advance(self.filled - 1, -1, nothing, self.everything, NO_COPY)

    def _advance(self, step: int, primed: int, latest: Array, part: Part, copy: Array) -> None:
        if self._team.size == 1:
            self.usable = kernels.advance_alone(
                step, primed, latest, *part, self._systems[0], self.gram, copy
            )
            return
        *_, columns, partial = part

        def job(counter: Array, worker: int) -> None:
            kernels.advance(counter, step, primed, latest, *part, self._systems[worker], copy)

        self.usable = self._team.share(len(partial), job)
        kernels.collect(partial, columns[:, 2], self.gram)

    def integrals(self) -> Array:
        """[channel, snapshot number % memory, query]: a copy of the ring, whatever its layout."""
        return np.concatenate(list(self.ring), axis=-1)[..., : self.rows]

    def restore(self, integrals: Array, filled: int) -> None:
        width = self.ring.shape[-1]
        for block, start in zip(self.ring, range(0, self.rows, width), strict=True):
            count = min(width, self.rows - start)
            block[..., :count] = integrals[..., start : start + count]
        self.filled, self._primed = filled, 0

    def system(self) -> Array:
        """[G b] itself, a row per query; dropped queries are zero."""
        scratch, width, blocks = self._systems[0], self.ring.shape[-1], []
        for block in range(len(self.ring)):
            count = min(width, self.rows - block * width)
            kernels.integrate_block(
                self.ring, self._ahead, block, self.filled - 1, -1, self.weights, self._columns,
                count, scratch,
            )  # fmt: skip
            kernels.drop_missing(scratch, len(self._columns), count)
            blocks.append(scratch[: len(self._columns), :count].T.copy())
        return np.concatenate(blocks)
