"""The evidence: all that has been learnt from the snapshots under one plan, as one value.

Any set of rows of [G b] is evidence for the same coefficients, so Gram matrices add, and so does
the evidence of successive stretches of a record (`stretch_sums`).

Its arrays are read-only views of the accumulator's own, since a stream selects often and they may
be large. They hold until that accumulator takes another window.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..noise.levels import NoiseLevels
from ..plan import Plan
from ..regression.normal_equations import NormalEquations
from ..regression.posing import Regression
from ..results.estimate import Estimate
from ..runtime.arrays import Array, ReadOnlyArrays
from ..runtime.serialise import Given, are_equal, dump
from ..weakform.exclusion import Exclusion
from ..weakform.row_buffer import KeptRows
from ..weakform.row_mask import gram_of
from ..weakform.scales import EndRows
from .block_store import joined
from .blocks import Blocks
from .history import ChangeLog, Guide
from .mending_log import Faults
from .sample_sums import SampleSums


class LatestWindow(NamedTuple):
    """The one that the last estimate's `residual` and `dropped` are of."""

    gram: Array  # [column, column], of the rows that pass the plan's mask
    usable: int  # those rows
    dropped: int  # queries that touch missing data
    rows: Array | None = None  # [column, row], before the mask, if that may yet change


@dataclass(frozen=True, eq=False)
class Evidence(ReadOnlyArrays):
    """Which of the optional parts it has depends on the accumulator.

    Attributes:
        noise: its level, if the plan has it measured.
        first_time, last_time, windows: the centres of the first window and the last; their number.
        shared_mixing: the latest `SharedParts.mixing`.
        blocks: Gram matrices by length of window and block of time.
        ends: the first and the latest rows of each length, for the score's covariance.
        recent: the latest samples' rows, before the mask; or all rows of a brief record.
        has_earlier: whether the blocks began before `recent` did, under another plan.
        changes, guides: see `history`.
        tracked: a tracker's last estimate, where the method is nothing but its tracker.
    """

    plan: Given[Plan]
    noise: NoiseLevels | None
    faults: Faults
    first_time: float
    last_time: float
    windows: int
    latest: LatestWindow
    shared_mixing: Array | None = None
    blocks: Blocks | None = None
    ends: EndRows | None = None
    recent: KeptRows | None = None
    has_earlier: bool = False
    changes: ChangeLog = field(default_factory=ChangeLog)
    guides: tuple[Guide, ...] = ()
    tracked: Estimate | None = None

    @property
    def has_all_rows(self) -> bool:
        """Whether `recent` holds every sample that the blocks sum."""
        return bool(self.recent and self.recent.is_all and not self.has_earlier)

    def normal_equations(self, regression: Regression, equation: int) -> NormalEquations:
        """One equation's, summed over the record in the shortest window. Its columns are the
        regression's terms, and then b."""
        assert self.blocks
        total = self.blocks.scales[0].total().projected(regression.projection(equation))
        independent = self.plan.overlaps[equation][0].equations(total.rows, total.samples)
        return NormalEquations(
            total.gram, total.noise, independent, regression.bases[equation].lhs_weights
        )

    def __add__(self, other: "Evidence") -> "Evidence":
        """That of two stretches of one record, which follow each other."""
        if not (self.plan is other.plan or are_equal(dump(self.plan), dump(other.plan))):
            raise ValueError("evidence adds only under one plan")
        earlier, later = (self, other) if self.first_time < other.first_time else (other, self)
        if earlier.last_time >= later.first_time:
            raise ValueError("these stretches share windows, which would count twice")
        if self.guides or other.guides:
            raise ValueError("a stream's evidence has been levelled by its own fits; it cannot add")
        if not (earlier.blocks and earlier.ends and earlier.recent):
            raise ValueError("only the default method's sums by block add")
        assert later.blocks and later.ends and later.recent
        return replace(
            later,
            faults=earlier.faults.joined(later.faults),
            first_time=earlier.first_time,
            windows=earlier.windows + later.windows,
            blocks=joined(self.plan, earlier.blocks, later.blocks),
            ends=earlier.ends + later.ends,
            recent=earlier.recent + later.recent,
        )

    def excluding(self, exclusions: tuple[Exclusion, ...]) -> "Evidence":
        """The same, under a plan with these exclusions.

        Sums cannot be taken apart. So if other rows are left out, the `recent` samples are summed
        again, and the evidence from before them is lost.
        """
        if all(self.plan.exclusion(i) == exclusion for i, exclusion in enumerate(exclusions)):
            return self
        plan = replace(self.plan, exclusions=exclusions)
        if plan.mask == self.plan.mask:
            return replace(self, plan=plan)
        assert self.noise and self.blocks and self.recent and self.latest.rows is not None
        start = self.recent.steps[self.recent.slots[0]]
        changes = self.changes.reopened(start, plan.spec.settings.dt)
        sums = SampleSums(plan, self.noise.scaling, len(self.noise.covariance))
        sums.blocks.guide(self.guides, changes.settled)
        for rows, step, covariance in self.recent:
            run = self.blocks.run_at(step)
            if np.isnan(rows[-1]).all():
                sums.cascade.interrupt()
            else:
                sums.add(sums.sample(rows, step, covariance), self.shared_mixing, run)
            while sample := sums.cascade.lengthen():
                sums.add(sample, self.shared_mixing, run)
        gram, usable = gram_of(sums.masked(self.latest.rows))
        return replace(
            self,
            plan=plan,
            latest=self.latest._replace(gram=gram, usable=usable),
            blocks=sums.blocks.value,
            ends=sums.cascade.ends,
            changes=changes,
            guides=(),
        )
