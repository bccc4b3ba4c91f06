"""The ring buffer of spatial integrals, and the linear system of the window that it holds.

With I[snapshot, channel, query] the integrals and theta the test function in time, a column of
[G b] that has k time derivatives is

    sum over the window's snapshots of  D^k theta * I[:, channel of the column, :].

Only its Gram matrix [G b]^T [G b] is passed on: that is small, and adds over windows.
"""

import numpy as np

from ..runtime.arrays import Array, aligned_zeros, round_up
from ..runtime.jit import bound
from ..runtime.serialise import Saved
from ..runtime.task_kernels import new_counter
from ..runtime.threads import Team
from . import window_kernels as kernels
from .features import Features
from .gram_kernels import BLOCK_ROWS, COLUMN_GROUP, ROW_MULTIPLE, collect, drop_missing
from .row_mask import gram_of
from .shared import SharedParts
from .stacking import Stacking
from .window_kernels import AHEAD, NOT_AHEAD, Step

_THREADED_BYTES = 2e6  # a smaller ring is summed sooner than threads can be woken
NO_COPY = np.zeros((0, 0), np.float32)  # as `copy`: the rows themselves are not wanted


class Part:
    """Computes some columns' entries of a window's `gram`. `Window.part` makes one."""

    def __init__(
        self, ring: kernels.Ring, columns: kernels.Columns, gram: Array, team: Team
    ) -> None:
        self.columns, self._gram, self._team = columns, gram, team
        shape = (round_up(len(columns.channels), COLUMN_GROUP), ring.integrals.shape[-1])
        self.systems = [aligned_zeros(shape) for _ in range(team.size)]
        then = Step(0, 0), np.zeros((1, 1), ring.integrals.dtype), NO_COPY
        if team.size == 1:
            self.advance = bound(
                kernels.advance_alone, ring, columns, self.systems[0], gram, then=then
            )
        else:
            self._threads = [
                bound(kernels.advance, ring, columns, system, then=(new_counter(), *then))
                for system in self.systems
            ]
            self.advance = self._advance_together

    def _advance_together(self, step: Step, latest: Array, copy: Array) -> int:
        usable = self._team.share(
            len(self.columns.partial),
            lambda counter, worker: self._threads[worker](counter, step, latest, copy),
        )
        collect(self.columns.partial, self.columns.places, self._gram)
        return usable


class Window:
    """After each `push`, `gram[column, column]` is [G b]^T [G b] in grid units.

    Attributes:
        weights: [time order, snapshot], the test function in time.
        rows, usable: the queries, and those of them that touch no missing data. Only those count.
        filled: snapshots since the last restart.
        shared: if it is set, the rows pass through it before their products are taken.
    """

    filled: Saved[int]

    def __init__(
        self,
        features: Features | Stacking,
        rows: int,
        weights: Array,
        dtype: np.dtype,
        team: Team,
        mixing: Array | None = None,
    ) -> None:
        """`mixing[summand, column]` is needed if the features are mixed."""
        self._mixing = mixing
        self.rows, self.weights, self.memory = rows, weights, weights.shape[1]
        self._features, columns = features, features.columns
        fewest_blocks = -(-rows // BLOCK_ROWS)
        width = round_up(-(-rows // fewest_blocks), ROW_MULTIPLE)
        blocks = -(-rows // width)
        self.ring = kernels.Ring(
            integrals=aligned_zeros((blocks, len(features.channels), self.memory, width), dtype),
            ahead=aligned_zeros((blocks, AHEAD - 1, features.integrated, width)),
            weights=weights,
            queries=int(rows),
        )
        self.gram = np.zeros((columns, columns))
        self.filled = self.usable = 0
        self._primed = 0  # see `Step.primed`
        self._team = team if self.ring.integrals.nbytes > _THREADED_BYTES else Team(1)
        self.everything = self.part(np.arange(columns))
        self.shared: SharedParts | None = None

    def part(self, places: Array) -> Part:
        """What `push` needs to compute only these columns, which are in order."""
        padded, tasks = round_up(len(places), COLUMN_GROUP), -(-len(self.ring.integrals) // AHEAD)
        features = self._features
        others = np.arange(features.columns, features.integrated)
        summands = np.append(places, others[np.isin(features.targets[others], places)])
        targets = features.targets[summands]
        columns = kernels.Columns(
            channels=features.column_channels[summands],
            orders=features.time_orders[summands],
            targets=np.searchsorted(places, targets),
            weights=np.zeros(0) if self._mixing is None else self._mixing[summands, targets],
            places=places,
            partial=aligned_zeros((tasks, padded, padded)),
        )
        return Part(self.ring, columns, self.gram, self._team)

    def restart(self) -> None:
        """Forget the snapshots so far: the next one does not follow them in time."""
        self.filled = self._primed = 0

    def push(self, latest: Array, part: Part | None = None, copy: Array = NO_COPY) -> bool:
        """Replace the oldest integrals by `latest[channel, query]`. True if there is a system.

        Pass a `part` at every step or at none: without one, sums are carried from step to step.
        The rows are also written to `copy[column, query]`, with NaN where data are missing.
        """
        step = Step(self.filled, NOT_AHEAD if part else self._primed)
        if self.shared:
            self._advance_filtered(part or self.everything, step, latest, copy)
        else:
            self.usable = (part or self.everything).advance(step, latest, copy)
        self.filled += 1
        if self.filled >= self.memory:
            self._primed += 1
        return self.usable > 0

    def complete(self, copy: Array = NO_COPY) -> None:
        """Compute all of `gram` for the present window. `copy` is as for `push`."""
        if self.filled:
            step, nothing = Step(self.filled - 1, NOT_AHEAD), np.zeros((0, 0), self._dtype)
            if self.shared:
                self._advance_filtered(self.everything, step, nothing, copy)
            else:
                self.usable = self.everything.advance(step, nothing, copy)

    def _advance_filtered(self, part: Part, step: Step, latest: Array, copy: Array) -> None:
        assert self.shared
        places = part.columns.places
        rows = np.empty((places.size, self.rows), np.float32)
        self.usable = part.advance(step, latest, rows)
        if not self.usable:
            return
        channels = self._features.column_channels[list(self.shared.limits)]
        smooth = np.roll(self.weights[0], step.number + 1) @ self.ring.integrals[:, channels]
        fields = np.concatenate(list(smooth), axis=-1)[:, : self.rows]
        rows = self.shared.apply(rows, places, fields, part is self.everything)
        self.gram[places[:, None], places] = gram_of(rows)[0]
        if copy.size:
            copy[:] = rows

    @property
    def shared_mixing(self) -> Array | None:
        """The latest `SharedParts.mixing`, which the rows' noise has been through."""
        return self.shared.mixing if self.shared else None

    @property
    def _dtype(self) -> np.dtype:
        return self.ring.integrals.dtype

    @property
    def integrals(self) -> Saved[Array]:
        """[channel, snapshot number % memory, query]: a copy of the ring, whatever its layout."""
        return np.concatenate(list(self.ring.integrals), axis=-1)[..., : self.rows]

    @integrals.setter
    def integrals(self, integrals: Array) -> None:
        width = self.ring.integrals.shape[-1]
        for block, start in zip(self.ring.integrals, range(0, self.rows, width), strict=True):
            count = min(width, self.rows - start)
            block[..., :count] = integrals[..., start : start + count]
        self._primed = 0
        self.complete()

    def newest(self, count: int) -> list[Array]:
        """[channel, query] for each of the last snapshots, up to so many, oldest first."""
        numbers = range(max(self.filled - min(count, self.memory), 0), self.filled)
        slots = (self.ring.integrals[:, :, number % self.memory] for number in numbers)
        return [np.concatenate(list(blocks), axis=-1)[:, : self.rows] for blocks in slots]

    def system(self) -> Array:
        """[query, column]: [G b] itself. Dropped queries are zero."""
        columns, scratch = self.everything.columns, self.everything.systems[0]
        step, width, blocks = Step(self.filled - 1, NOT_AHEAD), scratch.shape[1], []
        for block in range(len(self.ring.integrals)):
            count = min(width, self.rows - block * width)
            kernels.integrate_block(self.ring, columns, step, block, scratch)
            drop_missing(scratch, len(self.gram), count)
            blocks.append(scratch[: len(self.gram), :count].T.copy())
        return np.concatenate(blocks)
