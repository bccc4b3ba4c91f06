"""The record's Gram matrices, by length of window and block of time, as a value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..plan import Plan
from ..regression.block_moments import BlockMoments
from ..regression.moments import Moments
from ..runtime.arrays import Array, ReadOnlyArrays
from ..runtime.precision import UNDERFLOW
from ..weakform.basis import Projection

# A longer window is tried once it has so many independent equations: a few for each term.
LEAST_EQUATIONS = 20.0


@dataclass(frozen=True, eq=False)
class SampleMoments(Moments):
    """On all columns: the library's terms, and then every b."""

    samples: Array  # [cell]: the windows that each sums

    def total(self, weights: Array | None = None) -> "SampleMoments":
        """The sum of the cells; or several sums, with `weights[sum, cell]`."""
        weights = np.ones(len(self.rows)) if weights is None else weights
        parts = self.gram, self.noise, self.rows, self.samples
        return SampleMoments(*(np.tensordot(weights, part, 1) for part in parts))

    def at(self, cells: Array) -> "SampleMoments":
        """A copy of some cells."""
        parts = self.gram, self.noise, self.rows, self.samples
        return SampleMoments(*(part[cells] for part in parts))


@dataclass(frozen=True, eq=False)
class Blocks(ReadOnlyArrays):
    """The arrays are by *slot*, and the i-th block in time is in slot `order[i]`.

    A *step* is a time over dt. The scales that the record has not reached are left out.
    """

    scales: tuple[SampleMoments, ...]
    order: Array  # [block]
    start: Array  # [slot]: the step of its first window
    run: Array  # [slot]: the run that it is of. Only more runs than blocks share any
    contrast: Array  # [slot]: see `block_kernels`
    end: float  # the step of the latest window of scale 0

    def edges(self, stride: int) -> Array:
        """[block + 1]: steps, for samples that lie so many apart."""
        return np.append(self.start[self.order], self.end + stride) - stride / 2

    def run_at(self, step: float) -> int:
        block = np.searchsorted(self.start[self.order][1:], step + 0.5)
        return int(self.run[self.order[block]])

    def among(self, blocks: Array) -> "Blocks":
        """A copy of some, which are numbered in order of time."""
        slots = self.order[blocks]
        by_slot = self.start[slots], self.run[slots], self.contrast[slots]
        scales = tuple(moments.at(slots) for moments in self.scales)
        return Blocks(scales, np.arange(slots.size), *by_slot, self.end)

    def converted(self, convert: Array, factors: Sequence[float]) -> "Blocks":
        """For columns that are ours times `convert`, with each scale multiplied by its factor."""
        scales = []
        for moments, factor in zip(self.scales, factors, strict=False):
            gram, noise = (
                convert.T @ part @ convert * factor for part in (moments.gram, moments.noise)
            )
            # If the field has grown, its past powers may underflow; see `block_kernels.add_sample`.
            is_kept = np.einsum("bjj->bj", gram) > UNDERFLOW
            gram *= is_kept[:, None] & is_kept[..., None]
            scales.append(replace(moments, gram=gram, noise=noise))
        return replace(self, scales=tuple(scales))

    def usable_scales(self, plan: Plan, equation: int) -> int:
        """How many: the shortest, and each after it that holds enough independent equations."""
        for scale, moments in enumerate(self.scales[1:], 1):
            overlaps = plan.overlaps[equation][scale]
            if overlaps.equations(moments.rows.sum(), moments.samples.sum()) < LEAST_EQUATIONS:
                return scale
        return len(self.scales)

    def of_equation(
        self, plan: Plan, equation: int, projection: Projection, lhs_weights: Array
    ) -> list[BlockMoments]:
        """[usable scale], in order of time, on the columns that the `projection` gives."""
        edges, by_scale = self.edges(plan.scales.stride), []
        for scale in range(self.usable_scales(plan, equation)):
            moments = self.scales[scale].projected(projection).at(self.order)
            by_scale.append(
                BlockMoments(
                    moments.gram,
                    moments.noise,
                    moments.rows,
                    lhs_weights,
                    moments.samples,
                    edges,
                    plan.scales.lengths[scale],
                    plan.overlaps[equation][scale],
                )
            )
        return by_scale
