"""What every method is given, and what it must give back."""

from dataclasses import replace
from typing import Any

from ..findings import Finding, in_order
from ..noise.model import NoiseModel
from ..results.estimate import Context, Estimate
from ..runtime.arrays import Array
from ..weakform.basis import Units
from ..weakform.discretisation import Discretisation, describe
from ..weakform.integrator import Integrator
from ..weakform.row_buffer import RowBuffer
from ..weakform.specification import Specification
from ..weakform.window import NO_COPY, Part, Window


class Method:
    """Turns each window into an array [equation, 2 terms + 3], laid out as `results.rows` says.

    A subclass makes its state in `_prepare`, and answers in `step`, in `finish`, or in both. It has

    - `self._window.gram`, in grid units, whose columns are the library's terms and then each b;
    - `self._spec.problem`, with `terms`, `lhs`, and `allowed` and `forced` [equation, term];
    - `self._bases[equation]`, which turns the weights that it fits to the user's coefficients.

    Attributes:
        is_watched: if not, it may keep its answer for `finish`.
        context: what its estimates share: names, settings, events and doubts.
        tape: the rows of its latest windows, if it keeps them.
    """

    def __init__(
        self,
        spec: Specification,
        discretisation: Discretisation,
        units: Units,
        integrator: Integrator,
        window: Window,
        noise: NoiseModel | None,
    ) -> None:
        self._spec, self._units = spec, units
        self._integrator, self._window, self._noise = integrator, window, noise
        problem, settings = spec.problem, describe(spec, discretisation, integrator)
        self._bases = [units.basis(equation) for equation in range(len(problem.lhs))]
        self.context = Context(problem.symbols, problem.lhs_names, problem.term_names, settings)
        self.is_watched = True
        self.tape: RowBuffer | None = None
        self._prepare()

    def _prepare(self) -> None:
        raise NotImplementedError

    def wants(self) -> tuple[Part | None, Array]:
        """For the next `Window.push`: which columns it needs, and where it wants them copied."""
        return None, NO_COPY

    def step(self, time: float) -> Array | None:
        """Take the window, whose centre is `time`. None if there is nothing to say yet."""
        raise NotImplementedError

    def pass_over(self, time: float) -> Array | None:
        """In place of `step`, when the window's system is not to be trusted."""
        return self.step(time)

    def interrupt(self) -> None:
        """In place of `step`, when the window has no system."""

    def expedite(self) -> None:
        """The next window is the last of the warm-up, and the first that a stream's user sees."""

    def finish(self, first_time: float, last_time: float) -> tuple[Array, float] | None:
        """What is left to say when the data end: rows, and the time that they stand for.

        The arguments are the centres of the first window and of the last.
        """
        return None

    def last_doubts(self, last: Estimate) -> list[Finding]:
        """Those that apply to the final estimate only."""
        return []

    def inherit(self, older: "Method", first_time: float) -> None:
        """Start from the method of an earlier discretisation; our first window has a time."""

    def carry_on(self, older: "Method") -> None:
        """We have nearly caught up with that method, and speak in its place from now on."""
        told = older.context
        self.context = replace(self.context, events=told.events, varying=told.varying)

    def evidence(self) -> dict[str, Any] | None:
        """After `finish`: what `refit` needs, as a `record` is. None if it cannot refit."""
        return None

    def refit(
        self,
        evidence: dict[str, Any],
        spec: Specification,
        units: Units,
        told: Context,
        time: float,
    ) -> tuple[Context, Array]:
        """On a new method: the answer for another `spec`, from a run that `told` so at `time`."""
        raise NotImplementedError

    def record(self) -> dict[str, Any]:
        """What a checkpoint holds of it beside its `context`, as JSON values and arrays."""
        raise NotImplementedError

    def restore(self, record: dict[str, Any]) -> None:
        """Bring a new method to the state of a `record`."""
        raise NotImplementedError

    def note(self, settings: dict[str, Any], doubts: list[Finding]) -> None:
        """Report what the stages before this one have found. These replace the last such doubts."""
        self._tell(settings, [*(d for d in self.context.doubts if d.equation), *doubts])

    def _conclude(self, settings: dict[str, Any], doubts: list[Finding]) -> None:
        """Report on the equations. These replace the last doubts about them."""
        assert self._noise
        settings = settings | {"noise": self._noise.sigmas()}
        self._tell(settings, [*doubts, *(d for d in self.context.doubts if not d.equation)])

    def _tell(self, settings: dict[str, Any], doubts: list[Finding]) -> None:
        settings = {**self.context.settings, **settings}
        self.context = replace(self.context, settings=settings, doubts=in_order(doubts))
