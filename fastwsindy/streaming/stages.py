"""The stages that one discretisation needs. `Identifier.pass_through` runs them."""

from dataclasses import replace

from ..methods.base import Method
from ..weakform.discretisation import make_window, time_degree
from ..weakform.givens import Givens
from .reducer import Reducer


class Stages:
    """Attributes:
    reducer, noise, window, method: in the order in which a snapshot meets them.
    lag: by how much the window's centre trails its newest snapshot, in time.
    first_time, last_time: the centres of the first window that had a system, and of the latest.
    """

    def __init__(self, givens: Givens, reducer: Reducer, memory: int) -> None:
        self.discretisation = discretisation = replace(
            reducer.discretisation, memory=memory, time_degree=time_degree(givens)
        )
        self.reducer, self.noise = reducer, reducer.noise
        self.window = make_window(givens, discretisation, reducer.integrator)
        self.method: Method = givens.kind.load()(
            givens, discretisation, reducer.integrator, self.window, reducer.noise
        )
        self.lag = memory // 2 * givens.settings.dt
        self.first_time: float | None = None
        self.last_time = 0.0
