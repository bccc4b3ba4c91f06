"""The accumulator of the default method's evidence.

Successive windows nearly repeat each other, so only every few is a *sample*. Its rows go into a
buffer, and then through the plan's mask into `SampleSums`.
"""

from dataclasses import replace

import numpy as np

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.serialise import Saved
from ..weakform.row_buffer import RowBuffer, buffer_length
from ..weakform.row_mask import gram_of
from ..weakform.scales import ScaleSample
from ..weakform.window import NO_COPY, Part, Window
from .accumulator import Accumulator
from .evidence import Evidence, LatestWindow
from .sample_sums import SampleSums


class BlockSums(Accumulator):
    buffer: Saved[RowBuffer]
    _sums: Saved[SampleSums]
    _wait: Saved[int]  # windows until the next sample
    _has_earlier: Saved[bool]  # see `Evidence`

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        assert noise
        self._scaling, self._covariance = noise.scaling, noise.covariance
        self._dt, self._stride = plan.spec.settings.dt, plan.scales.stride
        self.buffer = self._new_buffer()
        self._wait, self._has_earlier = 0, False
        self._begin(plan)

    def _new_buffer(self) -> RowBuffer:
        shape = self.plan.sample_shape
        return RowBuffer(shape, len(self._covariance), latest=buffer_length(*shape))

    def _begin(self, plan: Plan) -> None:
        """With empty sums, under a plan that differs from ours at most in its exclusions."""
        self.plan = plan
        self._sums = SampleSums(plan, self._scaling, len(self._covariance))

    def wants(self) -> tuple[Part | None, Array]:
        if self._wait:
            return self._least, NO_COPY
        return self._window.everything, self.buffer.next_rows()

    def add(self, time: float) -> Estimate | None:
        self._sum(self._sample(time))
        return None

    def _sample(self, time: float) -> ScaleSample | None:
        """The present window as a sample, if one is due."""
        if self._wait:
            return None
        step, window = float(time / self._dt), self._window
        products = window.gram, window.usable
        sample = self._sums.sample(self.buffer.next_rows(), step, self._covariance, products)
        self.buffer.add(step, self._covariance)
        return sample

    def _sum(self, sample: ScaleSample | None) -> None:
        """Add it; and a longer window, at the steps between samples so that the work is spread."""
        if sample:
            self._take(sample)
        if (not sample or self._stride == 1) and (longer := self._sums.cascade.lengthen()):
            self._take(longer)
        self._wait = (self._wait or self._stride) - 1

    def _take(self, sample: ScaleSample) -> None:
        self._sums.add(sample, self._window.shared_mixing, self.run)

    def interrupt(self) -> None:
        self._sums.cascade.interrupt()
        self.buffer.interrupt()
        self._wait = 0

    def _latest(self) -> LatestWindow:
        """The present window, in all its columns."""
        window = self._window
        rows = np.full(self.plan.sample_shape, np.nan, np.float32)
        window.complete(rows)
        gram, usable = window.gram.copy(), window.usable
        if self.plan.mask:
            gram, usable = gram_of(self._sums.masked(rows))
        return LatestWindow(gram, usable, self._dropped(), rows)

    def so_far(self) -> Evidence:
        return self._evidence(
            self._latest(),
            blocks=self._sums.blocks.value,
            ends=self._sums.cascade.ends,
            recent=self.buffer.kept,
            has_earlier=self._has_earlier,
        )

    def result(self) -> Evidence | None:
        """With every longer window that the data allow."""
        if self.first_time is None:
            return None
        self._window.complete()
        while sample := self._sums.cascade.lengthen():
            self._take(sample)
        return self.so_far()

    def inherit(self, older: "BlockSums", first_time: float) -> None:
        """Rows of any test function are equations for the same coefficients, so evidence pools.

        It is converted to this plan's columns, and weighted to have this plan's noise a row.
        """
        old, self._has_earlier = older.plan, True
        lattices = old.space.lattice, self.plan.space.lattice
        exclusions = tuple(replace(e, mask=e.mask.moved(*lattices)) for e in old.exclusions)
        if exclusions:
            self._begin(replace(self.plan, exclusions=exclusions))
        blocks, first_step = older._sums.blocks.value, first_time / self._dt
        self.windows = max(round(older.windows - 1 - (blocks.end - first_step)), 0)
        # A field that was at rest had no scale. If it has turned out smaller than the round-off
        # that was allowed for then, the old sums of its noise would drown it.
        shrinkage = np.divide(
            old.space.discretisation.factor, self.plan.space.discretisation.factor
        )
        is_kept = (blocks.start[blocks.order] < first_step - 0.5) & (shrinkage.min() > ROUND_OFF)
        convert = old.units.conversion(self.plan.units)
        b = len(convert) - 1
        pairs = zip(self._sums.row_noise, older._sums.row_noise, strict=False)
        factors = [ours.terms[0][1][b, b] / theirs.terms[0][1][b, b] for ours, theirs in pairs]
        kept = blocks.among(np.flatnonzero(is_kept)).converted(convert, factors)
        self._sums.blocks.append(replace(kept, end=0.0))
