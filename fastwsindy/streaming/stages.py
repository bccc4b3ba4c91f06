"""The stages that one discretisation needs. `identifier.pass_through` runs them."""

import math
from dataclasses import replace
from typing import Any

from ..methods.base import Method
from ..noise.offsets import OffsetFilter
from ..weakform.discretisation import make_window, time_degree
from ..weakform.givens import Givens
from .bridge import Bridge
from .journal import Journal
from .reducer import Reducer
from .resampler import Resampler


class Stages:
    """Attributes:
    reducer, offsets, noise, bridge, window, method: in the order in which a snapshot meets them.
        There are `offsets` only if each frame has one. Uneven times have a `Resampler` bridge.
    lag: by how much the window's centre trails its newest snapshot, in time.
    first_time, last_time: the centres of the first window that had a system, and of the latest.
    unmasked: {field: value} of solid regions that were seen too late to be left out.
    """

    def __init__(self, givens: Givens, reducer: Reducer, memory: int) -> None:
        self._symbols, self.reducer, self.noise = givens.problem.symbols, reducer, reducer.noise
        weight = self.noise.form.shared_weight if self.noise else 1.0
        self.discretisation = discretisation = replace(
            reducer.discretisation,
            memory=memory,
            time_degree=time_degree(givens),
            shared_weight=weight,
        )
        self.offsets = OffsetFilter(weight, reducer.integrator.rows) if weight < 1 else None
        self.window = make_window(givens, discretisation, reducer.integrator)
        settings = givens.settings
        self.bridge = Resampler(settings.dt) if settings.is_uneven else Bridge(self.window)
        self.method: Method = givens.kind.load()(
            givens, discretisation, reducer.integrator, self.window, reducer.noise
        )
        self.lag = memory // 2 * givens.settings.dt
        self.first_time: float | None = None
        self.last_time = 0.0
        self._known = givens.problem.known if givens.problem.known.any() else None
        self.unmasked: dict[str, float] = {}

    def with_known(self, rows: Any) -> Any:
        """A method's rows, if it gave any, with the coefficients that the user gave."""
        if self._known is not None and rows is not None:
            rows[:, : self._known.shape[1]] += self._known
        return rows

    def report(self, journal: Journal) -> None:
        """Have the estimates say, from now on, what was mended and what the noise is like."""
        if not self.noise:
            return
        fields, mended, doubts = self._symbols.fields, journal.report(), journal.doubts()
        if mender := self.reducer.mender:
            values = zip(fields, mender.obstacles, strict=True)
            solid = {name: value for name, value in values if not math.isnan(value)}
            mended |= {"obstacle": solid} if solid else {}
        for name, value in self.unmasked.items():
            doubts[f"{name} obstacle"] = (
                f"a region of {name} stays at exactly {value:.6g} while the points beside it "
                "change, as in an obstacle or a saturated patch. The equation does not hold there: "
                "set those points to NaN"
            )
        form = self.noise.form.describe(fields, self._symbols.axes)
        self.method.note({"mended": mended, "noise_form": form}, doubts)
