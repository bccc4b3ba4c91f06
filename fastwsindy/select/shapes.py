"""Whether a record has enough patterns in space to show that a coefficient changes.

Any field f(x) g(t) obeys u_t = (g' / g) u, whatever drives it. So n changing coefficients prove
nothing where b has only n patterns in space, if the patterns do not even tell the terms apart.
"""

import numpy as np

from .. import constants
from ..runtime.arrays import Array
from ..terms.problem import BARRED
from .gmm import GmmFit


def is_within(b: Array, count: int, noise: float) -> bool:
    """Whether `b[sample, query]` has just so many patterns, beside `noise`, a sum of squares."""
    squares = np.linalg.eigvalsh(b.astype(float) @ b.T)[::-1]
    allowed = constants.SAME_NOISE * noise + constants.LEAST_CHANGE**2 * squares.sum()
    return len(b) > 2 * count and bool(squares[count:].sum() < allowed)


def has_twin(trial: GmmFit) -> bool:
    """Whether some term that is not in the equation is, in every block, a sum of the changing ones,
    but for noise and `CHANGE_LEAVES` of its size."""
    family, free = trial.family, list(trial.family.change.terms)
    gram, noise = family.evidence.gram, family.evidence.noise
    rows = (gram - noise)[:, free]
    inverse = np.linalg.pinv(rows[..., free], hermitian=True)
    explained = np.sum(rows * (inverse @ rows), axis=(0, 1))[:-1]
    squares, own = np.einsum("bjj->j", gram - noise)[:-1], np.einsum("bjj->j", noise)[:-1]
    is_clear = (family.roles > BARRED) & ~trial.fitted & (squares > np.abs(own))
    return bool((is_clear & (explained > (1 - constants.CHANGE_LEAVES**2) * squares)).any())
