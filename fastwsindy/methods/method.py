"""What the three methods have in common."""

from dataclasses import replace

from ..runs.estimate import Context
from ..runtime.arrays import Array
from ..weakform.noise import NoiseModel
from ..weakform.window import Window
from .design import Design, Space, describe
from .doubts import Doubts
from .setup import Setup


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

    def step(self, time: float) -> Array | None:
        """Take the window, whose centre is `time`. None if there is nothing to say yet."""
        raise NotImplementedError

    def finish(self) -> Array | None:
        """What is left to say when the data end."""
        return None

    def noise_in_b(self) -> float:
        """The least ratio of noise to signal, in norm, among the left-hand sides; 0 if unknown."""
        return 0.0

    def inherit(self, older: "Method", evidence: bool) -> None:
        """Carry on from the method of an earlier discretisation, with its `evidence` if fit."""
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
