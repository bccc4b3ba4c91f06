"""From the rows of successive samples to the blocks and the end rows of the evidence.

It needs no window, so rows that were kept can be summed again under another mask.
"""

import numpy as np

from ..noise.cells import CellNoise
from ..plan import Plan
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from ..weakform.row_mask import RowFilter, gram_of
from ..weakform.scales import ScaleCascade, ScaleSample, SensorSums
from .block_store import BlockStore


class SampleSums:
    """Attributes:
    row_noise: [scale], which gives N.
    """

    cascade: Saved[ScaleCascade]
    blocks: Saved[BlockStore]
    _noise_sizes: Saved[Array]  # [column]: the noise where rows pass the mask, over that of all

    def __init__(self, plan: Plan, scaling: Array, features: int) -> None:
        """`scaling` is the noise tracker's, whose covariance is of so many `features`."""
        shape, mask = plan.sample_shape, plan.mask
        self.cascade = ScaleCascade(plan.scales, shape, features, new_sensor_sums(plan))
        self.blocks = BlockStore.under(plan)
        self.row_noise = [plan.noise_gram.of_rows(weights, mask) for weights in plan.scales.weights]
        self._filter = RowFilter(mask, plan.space.lattice) if mask else None
        self._cell_noise = CellNoise(plan.noise_gram, scaling)
        self._noise_sizes = np.ones(shape[0])

    def masked(self, rows: Array) -> Array:
        return self._filter(rows) if self._filter else rows

    def sample(
        self, rows: Array, step: float, covariance: Array, products: tuple[Array, int] | None = None
    ) -> ScaleSample:
        """Give the cascade one of scale 0. `products` are `gram_of` its rows, if that is known."""
        passed = self.masked(rows)
        if self._filter:
            columns, is_left_out = np.arange(len(rows)), np.isnan(passed[-1]).astype(int)
            self._noise_sizes = self._cell_noise.by_place(rows[None], columns, is_left_out)[0]
        gram, usable = products if products and not self._filter else gram_of(passed)
        self.cascade.add(passed, step, covariance)
        return ScaleSample(0, step, gram, usable, covariance)

    def add(self, sample: ScaleSample, shared_mixing: Array | None, run: int) -> Array | None:
        """Add a sample of any scale to the blocks. Returns its N, or None if it has no rows."""
        if not sample.usable:
            return None
        noise = self.row_noise[sample.scale](sample.covariance, sample.usable, shared_mixing)
        if self._filter:
            noise = noise * self._noise_sizes * self._noise_sizes[:, None]
        self.blocks.add(sample, noise, run)
        return noise


def new_sensor_sums(plan: Plan) -> SensorSums:
    return SensorSums(plan.sample_shape, bool(plan.form.pattern_in_rows), plan.gain_column)
