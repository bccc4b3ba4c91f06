"""Whether some fields were saved a little later than others, as a leapfrog scheme saves E and H.

Let a_t = g(b), and let a be saved at t + s and b at t - s. The data then obey

    a_t = g + 2 s g_t + ...,

in which g_t looks just like a diffusion of a. One equation cannot tell the two apart. But b's gets
the opposite sign, and no physics damps one of a coupled pair as fast as it sharpens the other. So
a lag is claimed where every equation shows the same one, with the opposite sign to its partners'.
"""

from typing import NamedTuple

import numpy as np

from ... import constants
from ...runtime.arrays import Array
from ...terms.problem import Problem
from ...terms.tensors import Calculus
from .moments import Moments, sparse_fit


class _Delay(NamedTuple):
    time: float  # 2 s
    partners: set[str]


def _solved(columns: Array, b: Array) -> tuple[Array, float]:
    """Least squares on `columns[column, row]`: the weights, and the squared residual."""
    sizes = np.linalg.norm(columns, axis=1) + 1e-300
    weights = np.linalg.lstsq(columns.T / sizes, b)[0] / sizes
    return weights, float(np.sum((b - weights @ columns) ** 2))


def _delay(moments: Moments, base: Problem, equation: int, moving: set[str]) -> _Delay | None:
    """None unless a delay explains the equation as well as any terms do, and is needed."""
    do, (field,) = Calculus(base.symbols), base.fields_of(equation)
    usable = [do.scalar(term) for term in base.terms if not term.parts]
    terms = sparse_fit(moments, usable, left := do.scalar(base.lhs[equation])).terms
    couples = np.array([t.term.reach() == 1 and field not in t.names for t in terms], bool)
    if not couples.any():
        return None
    sums, is_low = moments.sums([*terms, left], 0).T, [t.term.reach() < 2 for t in terms]
    (*columns, b), rates = sums @ moments.rows, sums[:-1] @ moments.rates
    low = np.array(columns)[is_low]
    (weights, best), plain = _solved(np.array(columns), b), _solved(low, b)[1]
    found, lagged = _solved(np.vstack([low, (weights * couples) @ rates]), b)
    slight = constants.BLUR_SHARE**2 * float(b @ b)
    is_needed = plain - lagged > max(slight, constants.FAINT_PRICE * lagged / moments.equations)
    if not (is_needed and lagged < constants.SAME_NOISE * best + slight):
        return None
    names = (name for own, is_in in zip(terms, couples, strict=True) if is_in for name in own.names)
    return _Delay(float(found[-1]), {*names} & moving)


def lags_of(moments: Moments, base: Problem, dt: float) -> tuple[float, ...]:
    """[field]: s, by which its snapshots are later than their times say. Empty if none is."""
    fields, delays = [base.fields_of(i)[0] for i in range(len(base.lhs))], dict[str, _Delay]()
    for equation, field in enumerate(fields):
        if not (delay := _delay(moments, base, equation, {*fields})):
            return ()
        delays[field] = delay
    size = float(np.mean([abs(own.time) for own in delays.values()]))
    agree = all(
        abs(abs(own.time) / size - 1) < constants.CLEARLY_LESS
        and own.partners
        and all(own.time * delays[other].time < 0 for other in own.partners)
        for own in delays.values()
    )
    if not (agree and size < dt):
        return ()
    signs = (np.sign(delays[name].time) if name in delays else 0 for name in base.symbols.fields)
    return tuple(float(sign * size / 2) for sign in signs)
