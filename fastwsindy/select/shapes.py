"""Whether a record has enough patterns in space to show that a coefficient changes.

Any field f(x) g(t) obeys u_t = (g' / g) u, whatever drives it. So n changing coefficients prove
nothing where b has only n patterns in space, if the patterns do not even tell the terms apart.
"""

import numpy as np

from ..noise.differences import SAME_NOISE
from ..regression.shares import LEAST_CHANGE
from ..runtime.arrays import Array
from ..terms.problem import BARRED
from .changes import CHANGE_LEAVES
from .gmm import GmmFit


def is_within(b: Array, count: int, noise: float) -> bool:
    """Whether `b[sample, query]` has just so many patterns, beside `noise`, a sum of squares."""
    squares = np.linalg.eigvalsh(b.astype(float) @ b.T)[::-1]
    allowed = SAME_NOISE * noise + LEAST_CHANGE**2 * squares.sum()
    return len(b) > 2 * count and bool(squares[count:].sum() < allowed)


def has_twin(gmm: GmmFit) -> bool:
    """Whether some term that is not in the equation is, in every block, a sum of the changing ones,
    but for noise and `CHANGE_LEAVES` of its size."""
    vc_model, free = gmm.vc_model, list(gmm.vc_model.change.terms)
    gram, noise = vc_model.blocks.gram, vc_model.blocks.noise
    rows = (gram - noise)[:, free]
    inverse = np.linalg.pinv(rows[..., free], hermitian=True)
    explained = np.sum(rows * (inverse @ rows), axis=(0, 1))[:-1]
    squares, own = np.einsum("bjj->j", gram - noise)[:-1], np.einsum("bjj->j", noise)[:-1]
    is_clear = (vc_model.roles > BARRED) & ~gmm.fitted & (squares > np.abs(own))
    return bool((is_clear & (explained > (1 - CHANGE_LEAVES**2) * squares)).any())
