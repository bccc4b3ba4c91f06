"""Gathers `Blocks`: a bounded number, however long the record.

Each sample of scale 0 opens a block. When there are too many, two neighbours merge, which keeps all
evidence on the constant coefficients. `block_kernels` says which two.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..plan import Plan
from ..regression.linear_kernels import scratch
from ..runtime.arrays import Array
from ..runtime.jit import bound
from ..runtime.serialise import Saved
from ..weakform.budget import BLOCKS
from ..weakform.scales import ScaleSample
from . import block_kernels as kernels
from .blocks import Blocks, SampleMoments
from .history import Guide
from .levelling_kernels import level_next_pair


class BlockStore:
    """The system gives the sums memory only where they are written, so a scale or a block that the
    record never reaches takes none."""

    def __init__(
        self, terms: int, equations: int, scales: int, overlap: float, capacity: int = BLOCKS
    ) -> None:
        """`overlap` rows of scale 0 make one independent equation."""
        self._terms, cells, columns = terms, (scales, capacity), terms + equations
        self._slots = slots = kernels.Slots(
            gram=np.zeros((*cells, columns, columns)),
            noise=np.zeros((*cells, columns, columns)),
            rows=np.zeros(cells),
            samples=np.zeros(cells),
            start=np.zeros(capacity),
            run=np.zeros(capacity, np.int64),
            contrast=np.zeros(capacity),
            order=np.arange(capacity),
            size=np.zeros(1, np.int64),
        )
        self._on = kernels.Comparison(  # by b alone, until there is a guide
            columns=np.repeat(self._terms + np.arange(equations)[:, None], self._terms + 1, axis=1),
            weights=np.zeros((equations, self._terms + 1)),
            counts=np.ones(equations, np.int64),
            changing=np.zeros(equations, np.int64),
            scales=np.zeros(equations, np.int64),
            corrections=np.zeros(equations),
            settled=np.zeros(1),
            overlap=float(overlap),
            work=scratch(3, self._terms + 1),
        )
        self._end = 0.0
        then = 0, 0.0, 0, slots.gram[0, 0], slots.gram[0, 0], 0
        self._add = bound(kernels.add_sample, slots, self._on, then=then)
        self._level: Callable[[float], None] | None = None  # not compiled until a term changes

    @classmethod
    def under(cls, plan: Plan, capacity: int = BLOCKS) -> "BlockStore":
        problem, overlaps = plan.spec.problem, plan.overlaps[0][0]
        sizes = len(problem.terms), len(problem.lhs), len(plan.scales.weights)
        return cls(*sizes, overlaps.rows * overlaps.samples, capacity)

    def add(self, sample: ScaleSample, noise: Array, run: int) -> None:
        """`noise` is the sample's N."""
        scale, step, gram, usable, _ = sample
        if self._level and not scale:
            self._level(step)
        self._add(scale, step, run, gram, noise, usable)
        if not scale:
            self._end = step

    def guide(self, guides: Sequence[Guide], settled: float) -> None:
        """From now on, compare and level blocks by these fits. `settled` is the `ChangeLog`'s."""
        on = self._on
        for equation, guide in enumerate(guides):
            places = len(guide.terms) + 1
            on.counts[equation], on.changing[equation] = places, guide.changing
            on.columns[equation, :places] = *guide.terms, self._terms + equation
            on.weights[equation, :places] = *guide.weights, -1
            on.scales[equation], on.corrections[equation] = guide.scale, guide.correction
        on.settled[0] = settled
        if on.changing.any() and not self._level:
            self._level = bound(level_next_pair, self._slots, on, then=(0.0,))
        kernels.compare_all(self._slots, on)

    def append(self, blocks: Blocks) -> None:
        """Blocks that are later than those so far, none of which has merged."""
        slots, first = self._slots, int(self._slots.size[0])
        new = slice(first, first + blocks.order.size)
        slots.size[0], slots.order[new], self._end = new.stop, first + blocks.order, blocks.end
        slots.start[new], slots.run[new] = blocks.start, blocks.run
        slots.contrast[new] = blocks.contrast
        for scale, moments in enumerate(blocks.scales):
            slots.gram[scale, new], slots.noise[scale, new] = moments.gram, moments.noise
            slots.rows[scale, new], slots.samples[scale, new] = moments.rows, moments.samples

    def _in_slots(self, count: int) -> Blocks:
        slots = self._slots
        reached = 1 + int(np.flatnonzero(slots.samples.any(axis=1)).max(initial=0))
        by_scale = slots.gram, slots.noise, slots.rows, slots.samples
        return Blocks(
            tuple(SampleMoments(*(part[s, :count] for part in by_scale)) for s in range(reached)),
            slots.order[: slots.size[0]],
            slots.start[:count],
            slots.run[:count],
            slots.contrast[:count],
            self._end,
        )

    @property
    def value(self) -> Saved[Blocks]:
        """A merge frees a slot that is used again at once, so those in use are always the first."""
        return self._in_slots(int(self._slots.size[0]))

    @value.setter
    def value(self, blocks: Blocks) -> None:
        self.append(blocks)

    def merged_down(self, most: int) -> Blocks:
        """A copy with at most so many blocks. The store can then take no more."""
        kernels.compare_all(self._slots, self._on)
        kernels.merge_down(self._slots, self._on, self._end, most)
        blocks = self._in_slots(self._slots.order.size)
        return blocks.among(np.arange(blocks.order.size))


def joined(plan: Plan, earlier: Blocks, later: Blocks) -> Blocks:
    store = BlockStore.under(plan, earlier.order.size + later.order.size)
    store.append(earlier)
    store.append(later)
    return store.merged_down(BLOCKS)
