"""Decides when the discretisation is chosen: at the start, and again if the data outgrow it.

A run may start from rest, or from a state far smoother than what it becomes. So the field is
looked at again, at growing intervals. If it has outgrown the test function, a new warm-up runs
beside the old stages, which go on giving estimates until it is ready.
"""

from typing import Any

import numpy as np

from ..accumulate.pipeline import Pipeline
from ..accumulate.reducer import Reducer
from ..calibrate.in_space import is_outgrown, papers_own
from ..calibrate.sample import Decided, Warmup
from ..constants import GROWTH, LONGEST_WAIT, RIDGE, WARM_UP
from ..runtime.threads import serial_blas
from ..weakform.discretisation import given
from ..weakform.specification import Specification

NEVER = -1


class Tuner:
    """Attributes:
    warmup: the one under way, if any.
    successor: the stages that it has built, while they catch up with the old ones.
    are_outgrown: whether the field has leapt out of the old stages' range. They then take no more
        snapshots, and there is no estimate until the warm-up has ended.
    next_look: the count of snapshots at which the field is next looked at.
    variances: [field], of the signal when the discretisation was last chosen.
    """

    def __init__(self, spec: Specification) -> None:
        self._spec = spec
        is_fixed = not spec.kind.is_tuned and spec.settings.half_width != "auto"
        self.warmup = None if is_fixed else Warmup(spec)
        self.successor: Pipeline | None = None
        self.next_look, self.are_outgrown = NEVER, False
        self.variances = np.zeros(len(spec.problem.symbols.fields))

    def first_stages(self) -> Pipeline | None:
        """The stages, if they need no warm-up."""
        if self.warmup:
            return None
        spec = self._spec
        return Pipeline(Reducer(spec, papers_own(spec)), spec.memory)

    def end_warmup(self, stages: Pipeline, count: int) -> None:
        """Its snapshots have been through `stages`; `count` came before the last of them."""
        self.warmup, self.successor, self.next_look = None, None, NEVER
        self.are_outgrown = False
        if self._spec.kind.is_corrected and not given(self._spec, "half_width"):
            assert stages.noise
            self.variances = stages.noise.recent_variances()
            self.next_look = count + WARM_UP // 2

    def glance(self, stages: Pipeline, count: int) -> None:
        """Every `WARM_UP` snapshots. A field that grows fast cannot wait to be looked at: its
        powers would overflow."""
        if self.next_look != NEVER and self.variances.any():
            assert stages.noise
            if (stages.noise.spreads() > GROWTH**2 * self.variances)[self.variances > 0].any():
                self.next_look = count

    def look(self, stages: Pipeline, count: int) -> None:
        """Start a new warm-up if the field has grown much, has begun, or has become too fine."""
        noise = stages.noise
        assert noise
        self.next_look += min(count // 2, LONGEST_WAIT)
        with serial_blas:
            is_too_fine = is_outgrown(self._spec, stages.discretisation, noise)
        # A field that was at rest gave no scale, and may move by less than the round-off of 1.
        spreads = noise.spreads() * np.square(stages.discretisation.factor)
        is_too_faint = ((self.variances == 0) & (spreads > 0) & (spreads < RIDGE)).any()
        if (
            is_too_fine
            or is_too_faint
            or (noise.recent_variances() > GROWTH * self.variances).any()
        ):
            self.begin_again(stages)

    def begin_again(self, stages: Pipeline, are_outgrown: bool = False) -> None:
        """Start a warm-up for new stages, in place of any that is under way."""
        decided = Decided(stages.reducer.spec.structure, stages.discretisation.lag)
        self.warmup, self.successor, self.next_look = Warmup(self._spec, decided), None, NEVER
        self.are_outgrown = are_outgrown

    def record(self) -> dict[str, Any]:
        warmup = self.warmup and self.warmup.record()
        state = {"next_look": self.next_look, "variances": self.variances, "warmup": warmup}
        state["are_outgrown"] = self.are_outgrown
        return state | {"successor": self.successor and self.successor.record()}

    def restore(self, record: dict[str, Any]) -> None:
        self.next_look, self.variances = record["next_look"], record["variances"]
        self.are_outgrown = record["are_outgrown"]
        self.warmup = record["warmup"] and Warmup.from_record(self._spec, record["warmup"])
        if self.warmup and record["successor"]:
            self.successor = Pipeline.from_record(self._spec, record["successor"])
            self.warmup.reducer = self.successor.reducer
