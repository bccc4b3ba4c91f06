"""Leads snapshots through a warm-up into a pipeline, and renews that if the data outgrow it.

A run may start from rest, or from a state far smoother than what it becomes. So the adaptive
method looks at the field again at growing intervals. If it has outgrown the test function, a new
warm-up runs beside the old pipeline, and takes over its evidence when it is ready. Likewise a
longer warm-up finds a longer window for a field that hardly moves between snapshots.
"""

from collections.abc import Iterable

import numpy as np

from ..runs.estimate import Estimate
from ..runtime.threads import serial_blas
from ..weakform.grid import Piece
from . import paper, tuning
from .budget import memory_limit
from .design import given
from .pipeline import Front, Pipeline
from .setup import WARM_UP, Setup
from .warmup import Warmup

_LONGEST_WAIT = 1024  # snapshots between looks
_GROWTH = 30.0  # a field whose variance grows by this factor is another field
_NOISY = 0.5  # noise over signal in b, at which a longer window is tried
_LONGEST_WARM_UP, _WARM_UP_BYTES = 768, 2**28


class Stream:
    STATE = ("count", "next_look", "variances", "length", "said_until")

    def __init__(self, setup: Setup) -> None:
        self.setup, settings = setup, setup.settings
        self.pipeline: Pipeline | None = None
        self.warmup: Warmup | None = None
        self.count, self.next_look, self.length = 0, -1, WARM_UP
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
            return estimates + (self.pipeline.finish() if self.pipeline else [])

    def _take_over(self, warmup: Warmup) -> list[Estimate]:
        old, new, estimates = self.pipeline, warmup.build(), []
        self.warmup, self.next_look = None, self.count + WARM_UP // 2
        if old and warmup.length > WARM_UP and new.design.memory < 2 * old.design.memory:
            self.length = _LONGEST_WARM_UP  # a longer window does not pay
            return []
        for latest, time, after_gap in warmup.replay():
            estimates += new.advance(latest, time, after_gap)
        if old:
            new.method.inherit(old.method, evidence=warmup.length == WARM_UP)
            self.said_until = old.last_time + self.setup.settings.dt / 2
        self.pipeline, self.length = new, warmup.length
        settings = self.setup.settings
        if settings.method == "adaptive" and not (
            given(self.setup, "half_width") and settings.memory
        ):
            assert new.front.noise
            self.variances = new.front.noise.recent_variances()
        else:
            self.next_look = -1
        return [] if old else estimates

    def _look(self, pipeline: Pipeline) -> None:
        noise = pipeline.front.noise
        assert noise
        self.next_look += min(self.count // 2, _LONGEST_WAIT)
        with serial_blas:
            outgrown = tuning.is_outgrown(
                self.setup, pipeline.design, noise.probe, *noise.recent_samples()
            )
        grown = noise.recent_variances() > _GROWTH * self.variances
        if outgrown or grown.any():
            # Evidence carries over only in the same scaling; after growth it is outweighed anyway.
            like = None if grown.any() else pipeline.design
            self.warmup, self.next_look = Warmup(self.setup, like), -1
        elif self._is_oversampled(pipeline):
            self.warmup, self.next_look = Warmup(self.setup, pipeline.design, 4 * self.length), -1

    def _is_oversampled(self, pipeline: Pipeline) -> bool:
        """Noise swamps b in the longest window so far, and starting afresh would lose little."""
        assert pipeline.front.noise
        variances, length = pipeline.front.noise.recent_variances(), 4 * self.length
        room = min(_WARM_UP_BYTES, memory_limit(self.setup) // 4)
        return bool(
            not self.setup.memory
            and length
            <= min(_LONGEST_WARM_UP, room // pipeline.front.space.integrator.latest.nbytes)
            and pipeline.design.memory > 0.6 * self.length
            and variances.any()
            and (variances >= 0.7 * self.variances).all()
            and pipeline.method.noise_in_b() > _NOISY
        )
