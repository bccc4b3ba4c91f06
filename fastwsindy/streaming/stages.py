"""One discretisation at work: snapshot, integrals, ring buffer, solver, estimate."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..methods.adaptive.method import AdaptiveMethod
from ..methods.batch.method import BatchMethod
from ..methods.paper.method import PaperMethod
from ..noise.model import NoiseModel
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..weakform.discretisation import Design, Space, make_window, time_degree
from ..weakform.givens import Setup
from ..weakform.grid import Piece
from ..weakform.integrator import FACTOR, VARIANCE

INFINITE = "the snapshot holds infinite values, so it was not used; mark missing data with NaN"
_METHODS = {"adaptive": AdaptiveMethod, "paper": PaperMethod, "batch": BatchMethod}


class Front:
    """The half that needs no time window. `variances` is the first guess at each field's noise."""

    def __init__(self, setup: Setup, design: Design, variances: Array | None = None) -> None:
        self.setup, self.design, self.space = setup, design, Space(setup, design)
        self.noise = None
        if setup.settings.method != "paper":
            # Only the adaptive method's integrals share the noise level, and correct for it.
            scaling = self.space.integrator.scaling
            scaling = scaling if setup.settings.method == "adaptive" else scaling.copy()
            if variances is not None:
                fields = scaling[: len(variances)]
                fields[:, VARIANCE] = variances * fields[:, FACTOR] ** 2
            learn = np.isnan(setup.noise)
            self.noise = NoiseModel(
                setup.features, setup.grid, self.space.stencils, scaling, learn, setup.dtype
            )

    def integrate(self, pieces: Iterable[Piece]) -> Array:
        """The snapshot's integrals, valid until the next call; also fills `noise.samples`."""
        integrator, noise = self.space.integrator, self.noise
        look = noise.sample if noise else None
        if not self.setup.group.comm:
            if integrator.run(pieces, look):
                raise InputError(INFINITE)
            return integrator.latest
        partial = [integrator.latest, *([noise.samples] if noise else [])]
        for array in partial:
            array[:] = 0
        with self.setup.group.together():
            if integrator.run(pieces, look):
                raise InputError(INFINITE)
        self.setup.group.sum(*partial)
        return integrator.latest


class Pipeline:
    def __init__(self, front: Front, memory: int) -> None:
        self.front, setup = front, front.setup
        self.design = design = replace(front.design, memory=memory, time_degree=time_degree(setup))
        self.window = make_window(setup, design, front.space)
        make = _METHODS[setup.settings.method]
        self.method = make(setup, design, front.space, self.window, front.noise)
        self.first_time: float | None = None
        self.last_time = 0.0
        self.lag = memory // 2 * setup.settings.dt

    def advance(self, latest: Array, time: float, after_gap: bool) -> list[Estimate]:
        window, method = self.window, self.method
        if after_gap:
            window.restart()
        if noise := self.front.noise:
            noise.observe(after_gap, window.memory)
        if not method.push(latest):
            return []
        self.last_time = time = time - self.lag
        if self.first_time is None:
            self.first_time = time
        rows = method.step(time)
        return (
            []
            if rows is None
            else [Estimate(method.context, rows, time, window.rows - window.usable)]
        )

    def finish(self) -> list[Estimate]:
        """The method's last word, which is about the whole record."""
        if self.first_time is None or (rows := self.method.finish(self.last_time)) is None:
            return []
        time, window = self.last_time, self.window
        if self.front.setup.settings.method == "batch":
            time = (self.first_time + time) / 2
        return [Estimate(self.method.context, rows, time, window.rows - window.usable)]
