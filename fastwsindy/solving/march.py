"""Integrates `Lines` through the data's times, with the integrator that suits their stiffness.

That is SciPy's explicit RK45, or its implicit Radau where stability would force many explicit steps
and the Jacobian is cheap enough to factor.
"""

from math import log, log2, prod
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import RK45, Radau

from ..errors import InputError
from ..findings import Cause, Finding
from ..noise.differences import difference, robust_variance
from ..runtime.arrays import Array
from .lines import Lines
from .spaces import Fourier
from .waves import Link, runaway, stiffness

_STABILITY_LIMIT = 3.0  # RK45 is stable while its step, times the fastest rate, is under this
# Radau is quicker if RK45 needs more steps a snapshot than this, and the Jacobian is cheap to
# factor: for Fourier modes, and in 1D.
_MOST_EXPLICIT_STEPS = 12
# The same for finite differences in 2D, where Radau's start alone costs as much as so many
# snapshots. In 3D it is too dear.
_MOST_EXPLICIT_STEPS_2D = 100
_RADAU_START_SNAPSHOTS = 50
_MOST_STEPS = 1e7  # more would take too long
# The error in a step, of the field's size: on clean data, and as a share of the noise. Radau need
# not follow the noise's own oscillations; its steps are no longer than the data's, and so accurate.
_TOLERANCES = {RK45: (1e-6, 0.01), Radau: (1e-5, 1.0)}
_RELATIVE_TOLERANCE = 1e-6
_BLOWN_UP = 1e6  # times the data's largest value
# A solver has stalled if it needs more steps to reach a snapshot than an allowance that grows with
# the interval, plus a multiple of those that RK45 should take.
_STEP_ALLOWANCE = 1000
_STEPS_PER_EXPECTED = 30
_STEPS_BEFORE_FORECAST = 1000  # after so many towards one snapshot, the step size is taken to last
# Copies of the states that are held at once, as measured: by RK45 and the rates; and by Radau, for
# each state, which for finite differences in 2D is also for each doubling of the points.
WORKING_COPIES = 32
_RADAU_COPIES = 240


class Solution(NamedTuple):
    fields: dict[str, Array]  # [snapshot, point...], NaN after a failure
    solver: str
    doubts: list[Finding]


def _sizes(lines: Lines) -> tuple[Array, Array, float]:
    """Each state's typical size, each one's initial noise level, and the data's largest value."""
    replay = lines.replay
    sizes = []
    noise = []
    largest = 0.0
    step = float(np.median(np.diff(replay.times)))
    for state, start in zip(lines.system.states, lines.start, strict=True):
        indices = 0, replay.times.size // 2, replay.times.size - 1
        values = np.array([replay.read(i)[state.name] for i in indices])
        values = values[np.isfinite(values)]
        largest = max(largest, float(np.abs(values).max()))
        sizes.append((values.std() or largest or 1) / step ** len(state.derivative))
        noise.append(np.nan_to_num(robust_variance(difference(start, 4, -1))) ** 0.5)
    return np.array(sizes), np.array(noise), largest


def _solver_for(lines: Lines, steps: float, room: int) -> Any:
    """RK45 or Radau, given the `steps` a snapshot that RK45 would take, and `room` bytes free."""
    count, *shape = lines.start.shape
    snapshots = lines.replay.times.size
    is_cheap = isinstance(lines.space, Fourier) or len(shape) == 1
    copies = count * _RADAU_COPIES * (1 if is_cheap else log2(prod(shape)))
    if (is_cheap or len(shape) == 2) and copies * lines.start.nbytes <= room:
        most_in_2d = _MOST_EXPLICIT_STEPS_2D * (1 + _RADAU_START_SNAPSHOTS / snapshots)
        most = _MOST_EXPLICIT_STEPS if is_cheap else most_in_2d
        return Radau if steps > most else RK45
    total = steps * snapshots
    if total > _MOST_STEPS:
        raise InputError(
            f"these equations are too stiff for simulate on a grid of {tuple(shape)}: they would "
            f"take {total:.0e} steps, as implicit ones need too much memory. Use every second "
            "point, as in select={'x': slice(None, None, 2)} (--select x=::2), or fewer snapshots"
        )
    return RK45


def _ill_posed(
    lines: Lines, links: list[Link], shortest: Array, roughness: float
) -> tuple[float, list[Finding]]:
    """The time by which the first snapshot's relative noise, `roughness`, is as large as the field.

    It comes with a finding that says so. It is infinite, with no finding, unless short waves grow
    without bound, and by more than a factor e over the record.
    """
    times = lines.replay.times
    rate = runaway(links, lines.system, shortest)
    if rate * (times[-1] - times[0]) <= 1:
        return np.inf, []
    time = times[0] + max(-log(max(roughness, np.finfo(float).eps)), 0) / rate
    return time, [Cause.ILL_POSED.finding(doubling=log(2) / rate, time=time)]


def march(lines: Lines, room: int) -> Solution:
    """Solve from the first snapshot to the last, or to a failure, within `room` bytes."""
    times = lines.replay.times
    grid = lines.grid
    first = lines.first_vector()
    shortest = np.array([np.pi / np.diff(points).min() for points in grid.points])
    links = lines.links(times[0], first)
    sizes, noise, largest = _sizes(lines)
    horizon, doubts = _ill_posed(lines, links, shortest, (noise / sizes).max())
    spans = np.diff(times)
    steps = stiffness(links, lines.system, shortest) * spans / _STABILITY_LIMIT
    integrator = _solver_for(lines, float(steps.mean()), room)
    on_clean_data, of_noise = _TOLERANCES[integrator]
    tolerances = np.maximum(on_clean_data * sizes, of_noise * noise)
    solver = integrator(
        lines.rates,
        times[0],
        first,
        times[-1],
        max_step=np.median(spans),
        rtol=_RELATIVE_TOLERANCE,
        atol=tolerances.repeat(first.size // sizes.size),
        **(lines.for_newton(links) if integrator is Radau else {}),
    )
    is_field = np.array([not state.derivative for state in lines.system.states])
    solved = np.full((is_field.sum(), times.size, *grid.shape), np.nan)
    solved[:, 0] = lines.start[is_field]
    most_steps = _STEP_ALLOWANCE * (1 + spans / np.median(spans)) + _STEPS_PER_EXPECTED * steps
    # The vector's norm is that of the fields, also if it holds their modes.
    largest_state = (sizes / sizes[is_field].max()).max()  # relative to the largest field
    limit = _BLOWN_UP * (largest or np.inf) * first.size**0.5 * largest_state
    for index in range(1, int(np.searchsorted(times, horizon, "right"))):
        if not _reaches(solver, times[index], most_steps[index - 1], limit):
            doubts.append(Cause.BLOWS_UP.finding(time=solver.t))
            break
        solved[:, index] = lines.fields(times[index], solver.dense_output()(times[index]))[is_field]
    names = (str(state) for state in lines.system.states if not state.derivative)
    return Solution(dict(zip(names, solved, strict=True)), integrator.__name__, doubts)


def _reaches(solver: Any, time: float, most_steps: float, limit: float) -> bool:
    """Step on to a time; False if the solution passes the `limit`, or the steps dwindle."""
    taken = 0
    while solver.t < time:
        taken += 1
        try:
            solver.step()
        except RuntimeError:  # SuperLU was given a Jacobian that is not finite
            return False
        if solver.status == "failed" or taken > most_steps or not np.linalg.norm(solver.y) < limit:
            return False
        # However stiff the equation is, at this pace the time would never come.
        if taken > _STEPS_BEFORE_FORECAST and time - solver.t > _MOST_STEPS * solver.step_size:
            return False
    return True
