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
from ..regression.shares import BLUR_SHARE
from ..regression.subsets import pruned
from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.scaling import quotient
from ..terms.problem import Problem
from ..terms.tensors import Quantity
from .pilot_fits import DECIDING_EQUATIONS, Pilot, least_squares, plain_quantities, sparse_fit

# SPLIT: give this a name and a reason of its own.
CLEARLY_LESS = 0.3333333333333333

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
    terms = [own for own in sparse_fit(pilot, usable, left).terms if own.term.reach() < 2]
    couples = np.array([t.term.reach() == 1 and not t.names & left.names for t in terms], bool)
    if not couples.any():
        return None
    sums = pilot.sums([*terms, left])[0].T
    columns, b = sums[:-1] @ pilot.rows, sums[-1] @ pilot.rows
    if not b.any():
        return None
    weights = least_squares(columns, b)[0] * couples
    sizes = np.abs(weights) * np.linalg.norm(columns, axis=1)
    is_main = sizes > CLEARLY_LESS * sizes.max()
    columns = np.vstack([columns, weights @ sums[:-1] @ pilot.rates])
    equations = min(pilot.moments.rows, DECIDING_EQUATIONS)

    def left_by(support: Array) -> float:
        """The squared residual, which is never less than the round-off in b."""
        residual = least_squares(columns[support], b)[1]
        return float(max(residual @ residual, ROUND_OFF**2 * (b @ b)))

    def score(support: Array) -> float:
        return float(penalised_criterion(equations, left_by(support), TERM_PENALTY * support.sum()))

    support = pruned(np.ones(len(columns), bool), np.append(~is_main, False), score, 0)
    time, after = float(least_squares(columns[support], b)[0][-1]), left_by(support)
    gain = max(left_by(np.append(support[:-1], False)) - after, 0)
    partners = {name for j in np.flatnonzero(is_main) for name in terms[j].names}
    precision = quotient(equations * gain / after, time**2)
    return _Delay(time, precision, np.sqrt(gain / (b @ b)), partners)


def lags_of(pilot: Pilot, base: Problem, dt: float) -> Lags:
    """Empty if no field lags."""
    (terms, lefts), delays = plain_quantities(base), dict[str, _Delay]()
    for equation, left in enumerate(lefts):
        if not (delay := _delay(pilot, terms, left)):
            return ()
        delays[base.fields_of(equation)[0]] = delay
    signs = {field: np.sign(own.time) for field, own in delays.items()}
    for field, own in delays.items():
        if {signs[name] for name in own.partners & signs.keys()} != {-signs[field]}:
            return ()
    times, precisions, shares = np.transpose([own[:3] for own in delays.values()])
    size = quotient(np.abs(times) @ precisions, precisions.sum())
    for side in times > 0, times < 0:
        precision = precisions[side].sum()
        own_size = quotient(np.abs(times[side]) @ precisions[side], precision)
        is_seen = own_size**2 * precision > TERM_PENALTY
        if not (is_seen and abs(own_size - size) < CLEARLY_LESS * size):
            return ()
    if size > dt or shares.max() < BLUR_SHARE:
        return ()
    return tuple(float(signs.get(name, 0) * size / 2) for name in base.symbols.fields)
