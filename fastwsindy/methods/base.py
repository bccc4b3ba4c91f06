"""What the three methods have in common."""

from dataclasses import replace

from ..noise.model import NoiseModel
from ..results.estimate import Context
from ..runtime.arrays import Array
from ..weakform.discretisation import Design, Space, describe
from ..weakform.givens import Setup
from ..weakform.window import Window
from .doubts import Doubts


class Method:
    """Turns each window into rows of `solvers.layout`, and keeps `context` and `doubts` current."""

    def __init__(
        self, setup: Setup, design: Design, space: Space, window: Window, noise: NoiseModel | None
    ) -> None:
        self._setup, self._design, self._space, self._window = setup, design, space, window
        self._noise, problem = noise, setup.problem
        settings = describe(setup, design, space)
        self.context = Context(problem.symbols, problem.lhs_names, problem.term_names, settings)
        self.doubts: list[Doubts] = [{} for _ in problem.lhs]
        self._prepare()

    def _prepare(self) -> None:
        raise NotImplementedError

    def push(self, latest: Array) -> bool:
        """Pass a snapshot's integrals to the window. True if it then has a system."""
        return self._window.push(latest)

    def step(self, time: float) -> Array | None:
        """Take the window, whose centre is `time`. None if there is nothing to say yet."""
        raise NotImplementedError

    def expedite(self) -> None:
        """The next window is the last of the warm-up, and the first that a stream's user sees."""

    def finish(self, time: float) -> Array | None:
        """What is left to say when the data end, with the window at `time`."""
        return None

    def inherit(self, older: "Method", first_time: float) -> None:
        """Carry on from the method of an earlier discretisation. Our windows begin at a time."""
        self.context = replace(self.context, events=older.context.events)

    def causes(self) -> Doubts:
        return {cause: text for doubts in self.doubts for cause, text in doubts.items()}

    def _refresh(self) -> None:
        settings = dict(self.context.settings)
        if self._noise:
            settings["noise"] = self._noise.sigmas()
        self.context = replace(
            self.context, warnings=tuple(self.causes().values()), settings=settings
        )
