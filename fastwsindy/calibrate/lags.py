"""Whether some fields were saved a little later than others, as a leapfrog scheme saves E and H.

Let a_t = g(b), and let a be saved at t + s and b at t - s. The data then obey

    a_t = g + 2 s g_t + ...,

in which g_t looks just like a diffusion of a. One equation cannot tell the two apart. But b's gets
the opposite sign, and no physics damps one of a coupled pair as fast as it sharpens the other. So
a lag is claimed where the late fields and the early ones both show it, with opposite signs.
"""

from typing import NamedTuple

import numpy as np

from ..regression.criterion import TERM_PENALTY, penalised_criterion
from ..regression.subsets import pruned
from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.scaling import quotient
from ..terms.problem import Problem
from ..terms.tensors import Quantity
from .pilot_fits import DECIDING_EQUATIONS, Pilot, least_squares, plain_quantities, sparse_fit

# A term is one of the main ones in g if it is over this share of the largest.
MAIN_SHARE = 1 / 3
# The late fields and the early ones must each give the lag's size to within this share of it.
LAG_AGREEMENT = 1 / 3
# A lag is made up for only if it explains this share of some b: less hardly moves a coefficient.
LEAST_LAG_SHARE = 0.005

Lags = tuple[float, ...]  # [field]: s, by which its snapshots are later than their times say


class _Delay(NamedTuple):
    """What one equation shows."""

    time: float  # 2 s
    precision: float  # the inverse of its variance
    share: float  # of b, that it explains
    partners: set[str]  # the fields in the main terms of g


def _delay(pilot: Pilot, usable: list[Quantity], left: Quantity) -> _Delay | None:
    """None unless a first derivative of other fields drives this one. The delay is fitted in place
    of all higher derivatives, and of any other term that it can stand in for."""
    terms = [t for t in sparse_fit(pilot, usable, left).terms if t.term.reach() < 2]
    couples = np.array([t.term.reach() == 1 and not t.names & left.names for t in terms], bool)
    if not couples.any():
        return None
    sums = pilot.sums([*terms, left])[0].T
    columns, b = sums[:-1] @ pilot.rows, sums[-1] @ pilot.rows
    if not b.any():
        return None
    weights = least_squares(columns, b)[0] * couples
    sizes = np.abs(weights) * np.linalg.norm(columns, axis=1)
    is_main = sizes > MAIN_SHARE * sizes.max()
    columns = np.vstack([columns, weights @ sums[:-1] @ pilot.rates])
    equations = min(pilot.moments.rows, DECIDING_EQUATIONS)

    def squares_left(support: Array) -> float:
        """The squared residual, which is never less than the round-off in b."""
        residual = least_squares(columns[support], b)[1]
        return float(max(residual @ residual, ROUND_OFF**2 * (b @ b)))

    def score(support: Array) -> float:
        return float(
            penalised_criterion(equations, squares_left(support), TERM_PENALTY * support.sum())
        )

    support = pruned(np.ones(len(columns), bool), np.append(~is_main, False), score, 0)
    time = float(least_squares(columns[support], b)[0][-1])
    after = squares_left(support)
    gain = max(squares_left(np.append(support[:-1], False)) - after, 0)
    partners = {name for j in np.flatnonzero(is_main) for name in terms[j].names}
    precision = quotient(equations * gain / after, time**2)
    return _Delay(time, precision, np.sqrt(gain / (b @ b)), partners)


def _have_opposite_signs(delays: dict[str, _Delay]) -> bool:
    """Whether each field's delay has the opposite sign to those of all its partners."""
    signs = {field: np.sign(delay.time) for field, delay in delays.items()}
    return all(
        {signs[name] for name in delay.partners & signs.keys()} == {-signs[field]}
        for field, delay in delays.items()
    )


def _mean_size(delays: list[_Delay]) -> float:
    """Of 2 |s|, weighted by precision."""
    precisions = np.array([delay.precision for delay in delays])
    return float(quotient(np.abs([delay.time for delay in delays]) @ precisions, precisions.sum()))


def _both_sides_show(delays: list[_Delay], size: float) -> bool:
    """Whether the late fields alone, and the early ones alone, show a lag of about this size."""
    for sign in 1, -1:
        side = [delay for delay in delays if np.sign(delay.time) == sign]
        side_size = _mean_size(side)
        is_seen = side_size**2 * sum(delay.precision for delay in side) > TERM_PENALTY
        if not (is_seen and abs(side_size - size) < LAG_AGREEMENT * size):
            return False
    return True


def lags_of(pilot: Pilot, base: Problem, dt: float) -> Lags:
    """Empty if no field lags. Two fields are never taken to be more than a step `dt` apart."""
    terms, left_sides = plain_quantities(base)
    by_field: dict[str, _Delay] = {}
    for equation, left in enumerate(left_sides):
        delay = _delay(pilot, terms, left)
        if not delay:
            return ()
        by_field[base.fields_of(equation)[0]] = delay
    delays = list(by_field.values())
    size = _mean_size(delays)
    if not (_have_opposite_signs(by_field) and _both_sides_show(delays, size)):
        return ()
    if size > dt or max(delay.share for delay in delays) < LEAST_LAG_SHARE:
        return ()
    signs = {field: np.sign(delay.time) for field, delay in by_field.items()}
    return tuple(float(signs.get(name, 0) * size / 2) for name in base.symbols.fields)
