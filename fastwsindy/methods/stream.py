"""The path of each snapshot: integrals, ring buffer, solver, estimate."""

from collections.abc import Iterable

from ..errors import InputError
from ..runs.estimate import Context, Estimate
from ..weakform.grid import Piece
from . import paper
from .design import Design, Space, describe, given, make_window, thin_rows
from .setup import Setup

INFINITE = "the snapshot holds infinite values, so it was not used; mark missing data with NaN"


class Stream:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        ndim, planes = len(setup.grid.shape), setup.features.planes
        half_width = given(setup, "half_width") or (paper.HALF_WIDTH,) * ndim
        self.design = design = Design(
            half_width,
            given(setup, "degree") or (paper.DEGREE,) * ndim,
            given(setup, "stride") or thin_rows(setup, half_width, (1,) * ndim),
            (0.0,) * planes,
            (1.0,) * planes,
            setup.settings.memory or paper.MEMORY,
            setup.settings.time_degree or paper.TIME_DEGREE,
        )
        self.space = Space(setup, design)
        self.window = make_window(setup, design, self.space)
        self.method = paper.PaperMethod(setup, design, self.space, self.window)
        problem = setup.problem
        self.context = Context(
            problem.symbols,
            problem.lhs_names,
            problem.term_names,
            describe(setup, design, self.space),
        )

    def push(self, pieces: Iterable[Piece], time: float, after_gap: bool) -> list[Estimate]:
        integrator, window = self.space.integrator, self.window
        if integrator.run(pieces):
            raise InputError(INFINITE)
        if after_gap:
            window.restart()
        if not window.push(integrator.latest):
            return []
        time -= window.memory // 2 * self.setup.settings.dt
        return [Estimate(self.context, self.method.step(time), time, window.rows - window.usable)]

    def finish(self) -> list[Estimate]:
        return []

    @property
    def needed(self) -> int:
        return self.window.memory
