"""Whether a record has enough patterns in space to show that a coefficient changes.

Any field f(x) g(t) obeys u_t = (g' / g) u, whatever drives it. So n changing coefficients prove
nothing where b has only n patterns in space, if the patterns do not even tell the terms apart.
The number of patterns is the numerical rank of b[sample, query].
"""

import numpy as np

from ..noise.differences import SAME_NOISE
from ..runtime.arrays import Array
from ..terms.problem import BARRED
from .gmm import GmmFit

# Patterns that together have under this share of b, beyond its noise, do not count.
FAINT_PATTERNS = 0.01
# A term is a sum of others if they leave under this share of it, beyond its noise.
TWIN_TOLERANCE = 0.15


def has_rank_at_most(b: Array, rank: int, noise: float) -> bool:
    """Whether `b[sample, query]` has just so many patterns, beside `noise`, a sum of squares. It
    takes more than twice as many samples to show that."""
    squares = np.linalg.eigvalsh(b.astype(float) @ b.T)[::-1]
    allowed = SAME_NOISE * noise + FAINT_PATTERNS**2 * squares.sum()
    return len(b) > 2 * rank and bool(squares[rank:].sum() < allowed)


def has_twin(gmm: GmmFit) -> bool:
    """Whether some term that is not in the equation is, in every block of time, a sum of the
    changing ones."""
    vc_model = gmm.vc_model
    changing = list(vc_model.change.terms)
    noise = vc_model.blocks.noise
    signal = vc_model.blocks.gram - noise
    rows = signal[:, changing]
    inverse = np.linalg.pinv(rows[..., changing], hermitian=True)
    explained = np.sum(rows * (inverse @ rows), axis=(0, 1))[:-1]
    squares, noise_squares = (np.einsum("bjj->j", part)[:-1] for part in (signal, noise))
    is_rival = (vc_model.roles > BARRED) & ~gmm.fitted & (squares > np.abs(noise_squares))
    return bool((is_rival & (explained > (1 - TWIN_TOLERANCE**2) * squares)).any())
