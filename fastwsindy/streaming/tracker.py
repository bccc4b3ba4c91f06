"""What the accumulators that give an estimate at every window have in common."""

from dataclasses import replace

from ..accumulate.accumulator import Accumulator
from ..accumulate.mending_log import Faults
from ..findings import in_order
from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..results.estimate import Context, Estimate
from ..results.spelling import spelling_of
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from ..select.estimates import blank_context, packed
from ..select.model import Model
from ..weakform.window import Window


class Tracker(Accumulator):
    """`context` is what its estimates share: names, settings, events and doubts."""

    context: Saved[Context]

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        self.context = blank_context(plan.regression, plan, self.faults)
        self._spelling = spelling_of(plan.spec.problem)

    def note(self, faults: Faults) -> None:
        """The estimates say so from now on. These replace the last doubts about the data."""
        super().note(faults)
        context = self.context
        about_equations = (doubt for doubt in context.doubts if doubt.equation)
        self.context = replace(
            context,
            settings={**context.settings, **faults.settings(self.plan)},
            doubts=in_order([*about_equations, *faults.findings(self.plan)]),
        )

    def _estimate(self, rows: Array, time: float) -> Estimate:
        """From the packed rows (`results.rows`) for the present window."""
        if not self._spelling:
            return Estimate(self.context, rows, time, self._window.rows - self._window.usable)
        return Estimate(*self._spelling(self.context, rows), time, self._dropped())

    def last_rows(self, model: Model) -> Array:
        """The packed rows of the model that was selected when the data ended."""
        return packed(model)
