"""What every method is given, and what it must give back."""

from dataclasses import replace
from typing import ClassVar

from ..noise.model import NoiseModel
from ..results.estimate import Context, Estimate
from ..runtime.arrays import Array
from ..weakform.discretisation import Discretisation, describe
from ..weakform.givens import Givens
from ..weakform.integrator import Integrator
from ..weakform.window import Window
from .doubts import Doubts


class Method:
    """Turns each window into rows of coefficients, laid out as `results.rows` says.

    A subclass makes its state in `_prepare`, and answers in `step`, in `finish`, or in both. It
    reads the window's Gram matrix from `self._window.gram`, whose columns are the library's terms
    and then the left-hand sides. That is in grid units: see `discretisation.column_scales`.

    Attributes:
        STORED: what a checkpoint holds of it, as {stored key: attribute}; see `storage.schema`.
        context: what its estimates share: names, settings, events and warnings.
        doubts: [equation], the present reasons for a warning. Call `_refresh` after a change.
    """

    STORED: ClassVar[dict[str, str]] = {}

    def __init__(
        self,
        givens: Givens,
        discretisation: Discretisation,
        integrator: Integrator,
        window: Window,
        noise: NoiseModel | None,
    ) -> None:
        self._givens, self._discretisation = givens, discretisation
        self._integrator, self._window, self._noise = integrator, window, noise
        problem, settings = givens.problem, describe(givens, discretisation, integrator)
        self.context = Context(problem.symbols, problem.lhs_names, problem.term_names, settings)
        self.doubts: list[Doubts] = [{} for _ in problem.lhs]
        self._prepare()

    def _prepare(self) -> None:
        raise NotImplementedError

    def fill_window(self, integrals: Array) -> bool:
        """Pass a snapshot's integrals to the window. True if it then has a system.

        A method that needs only some columns of the Gram matrix can ask for just those here.
        """
        return self._window.push(integrals)

    def step(self, time: float) -> Array | None:
        """Take the window, whose centre is `time`. None if there is nothing to say yet."""
        raise NotImplementedError

    def expedite(self) -> None:
        """The next window is the last of the warm-up, and the first that a stream's user sees."""

    def finish(self, first_time: float, last_time: float) -> tuple[Array, float] | None:
        """What is left to say when the data end: rows, and the time that they stand for.

        The arguments are the centres of the first window and of the last.
        """
        return None

    def last_doubts(self, last: Estimate) -> list[str]:
        """Warnings that apply to the final estimate only."""
        return []

    def inherit(self, older: "Method", first_time: float) -> None:
        """Carry on from the method of an earlier discretisation; our first window has a time."""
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
