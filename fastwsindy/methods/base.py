"""What every method is given, and what it must give back."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..noise.model import NoiseModel
from ..results.estimate import Context, Estimate
from ..runtime.arrays import Array
from ..weakform.discretisation import Discretisation, column_scales, describe, mixing
from ..weakform.givens import Givens
from ..weakform.integrator import Integrator
from ..weakform.window import Window
from .doubts import Doubts


class Method:
    """Turns each window into an array [equation, 2 terms + 3], laid out as `results.rows` says.

    A subclass makes its state in `_prepare`, and answers in `step`, in `finish`, or in both. It has

    - `self._window.gram`, whose columns are the library's terms and then the left-hand sides;
    - `self._givens.problem`, with `terms`, `lhs`, and `allowed` and `forced` [equation, term];
    - `weakform.discretisation.column_scales`. The Gram matrix is in grid units, and a weight w in
      them is the user's coefficient  w * scales[left-hand side] / scales[term].

    Attributes:
        STORED: what a checkpoint holds of it, as {stored key: attribute}: JSON values, and arrays,
            which are refilled in place. What is left out starts afresh on loading.
        is_watched: if not, it may keep its answer for `finish`.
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
        self.data_doubts: Doubts = {}
        self.is_watched = True
        self._mixing = mixing(givens, discretisation)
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

    def _by_column(self, noise: Array) -> Array:
        """A matrix over the summands, as one over the columns."""
        return noise if self._mixing is None else np.asarray(self._mixing.T @ noise @ self._mixing)

    def users_system(self, queries: Array) -> Array:
        """[query, column]: these rows of the window's [G b], in the user's terms and units."""
        scales = column_scales(self._givens, self._discretisation)
        return np.asarray(self._window.system()[queries] * scales)

    def causes(self) -> Doubts:
        everything = (*self.doubts, self.data_doubts)
        return {cause: text for doubts in everything for cause, text in doubts.items()}

    def note(self, settings: dict[str, Any], doubts: Doubts) -> None:
        """Report what the stages before this one have found in the data."""
        self.data_doubts = doubts
        self.context = replace(
            self.context,
            settings={**self.context.settings, **settings},
            warnings=tuple(self.causes().values()),
        )

    def _refresh(self) -> None:
        settings = dict(self.context.settings)
        if self._noise:
            settings["noise"] = self._noise.sigmas()
        self.context = replace(
            self.context, warnings=tuple(self.causes().values()), settings=settings
        )
