"""Leads snapshots through a warm-up into a pipeline, and renews that if the data outgrow it.

A run may start from rest, or from a state far smoother than what it becomes. So the adaptive
method looks at the field again at growing intervals. If it has outgrown the test function, a new
warm-up runs beside the old pipeline, and takes over its evidence when it is ready.
"""

from collections.abc import Iterable

import numpy as np

from ..methods.paper import method as paper
from ..results.estimate import Estimate
from ..runtime.threads import serial_blas
from ..weakform.discretisation import given
from ..weakform.givens import WARM_UP, Setup
from ..weakform.grid import Piece
from . import tuning_rules as tuning
from .stages import Front, Pipeline
from .warmup import Warmup

_LONGEST_WAIT = 1024  # snapshots between looks
_GROWTH = 30.0  # a field whose variance grows by this factor is another field


class Stream:
    def __init__(self, setup: Setup) -> None:
        self.setup, settings = setup, setup.settings
        self.pipeline: Pipeline | None = None
        self.warmup: Warmup | None = None
        self.count, self.next_look = 0, -1
        self.said_until: float | None = None  # a longer window must first catch up with this time
        self.variances = np.zeros(len(setup.problem.symbols.fields))  # of the signal, when tuned
        if settings.method == "paper" and settings.half_width != "auto":
            self.pipeline = Pipeline(Front(setup, paper.design(setup)), setup.memory)
        else:
            self.warmup = Warmup(setup)

    @property
    def needed(self) -> int:
        """The fewest snapshots that give an estimate."""
        return self.setup.memory or tuning.FEWEST_SNAPSHOTS

    def push(self, pieces: Iterable[Piece], time: float, after_gap: bool) -> list[Estimate]:
        """The estimates that a snapshot completes. `pieces` may be iterated more than once."""
        estimates = []
        if pipeline := self.pipeline:
            estimates = pipeline.advance(pipeline.front.integrate(pieces), time, after_gap)
        if self.warmup and self.warmup.push(pieces, time, after_gap):
            estimates += self._take_over(self.warmup)
        if self.said_until is not None and estimates and self.pipeline is pipeline:
            if estimates[-1].time <= self.said_until:
                estimates = []
            else:
                self.said_until = None
        self.count += 1
        if self.count == self.next_look and pipeline:
            self._look(pipeline)
        return estimates

    def finish(self) -> list[Estimate]:
        """End a warm-up that the data were too short for, and let the method have its last word."""
        estimates = []
        if self.warmup and not self.pipeline and len(self.warmup.held) >= self.needed:
            estimates = self._take_over(self.warmup)
        with serial_blas:
            last = self.pipeline.finish() if self.pipeline else []
        return [e for e in estimates if not (last and e.time == last[0].time)] + last

    def _take_over(self, warmup: Warmup) -> list[Estimate]:
        old, new, estimates = self.pipeline, warmup.build(), []
        if old:
            new.method.inherit(old.method, warmup.held[0].time + new.lag)
            self.said_until = old.last_time + self.setup.settings.dt / 2
        for latest, time, after_gap in warmup.replay():
            if not warmup.held:
                new.method.expedite()
            estimates += new.advance(latest, time, after_gap)
        self.pipeline, self.warmup, self.next_look = new, None, -1
        if self.setup.settings.method == "adaptive" and not given(self.setup, "half_width"):
            assert new.front.noise
            self.variances = new.front.noise.recent_variances()
            self.next_look = self.count + WARM_UP // 2
        return [] if old else estimates

    def _look(self, pipeline: Pipeline) -> None:
        noise = pipeline.front.noise
        assert noise
        self.next_look += min(self.count // 2, _LONGEST_WAIT)
        with serial_blas:
            outgrown = tuning.is_outgrown(
                self.setup, pipeline.design, noise.probe, *noise.recent_samples()
            )
        if outgrown or (noise.recent_variances() > _GROWTH * self.variances).any():
            self.warmup, self.next_look = Warmup(self.setup), -1
