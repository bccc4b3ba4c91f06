"""Whether small scales are damped more than an equation says, as by a solver's hyperviscosity.

The test function hides them: a dissipation of order 8 that is a sixth of u_t may be 1e-4 of b. But
in the finest bands it is much of b, and it has a form that a solver's or our own errors lack. The
residual r = b - G w is opposite to the field u there, and the part of it that lies along u,

    <r, u>^2 / <u, u>,

is most of what is left beyond noise. In some band it is also a larger share of the equation's terms
than central differences could account for.
"""

import numpy as np

from ..regression.moments import quadratic
from ..regression.shares import UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from .cells import LEAST_DESCRIBED, CellMoments
from .faint import FAINT_PENALTY, TRUNCATION

# Damping of small scales is told from this share of b on: ten times our usual error on clean data.
FAINTEST_DAMPING = 1e-5
# And if it is this share of the squares that are left there. Central differences reach a half.
DAMPED_SHARE = 0.75


def damped(cells: CellMoments, field: int) -> Array:
    """[band]: those where it is so, for the `typical` weights and u in column `field`."""
    gram, noise, vector, energies = cells.gram[0], cells.noise[0], cells.typical, cells.energies[0]
    # The noise in the finest bands is known too roughly to be subtracted, so it must be outweighed.
    pulls = gram[:, field] @ vector
    is_sure = pulls > 3 * np.abs(noise[:, field]) @ np.abs(vector)
    along, residual = quotient(pulls**2, gram[:, field, field]), quadratic(gram, vector)
    expected, total = np.abs(quadratic(noise, vector)), energies.sum()
    is_sure &= along * cells.equations[0] > FAINT_PENALTY * np.minimum(expected, residual)
    is_fine = np.cumsum(energies[::-1])[::-1] < LEAST_DESCRIBED * total
    found = is_sure & is_fine & (along > UNEXPLAINED**2 * energies)
    # Where the equation leaves much, a usual diffusion may have been lost in the rest of that.
    excess = (residual - expected).clip(0)
    counted = np.logical_or.accumulate(found) | (excess.sum() > UNEXPLAINED**2 * total)
    least = max(FAINTEST_DAMPING**2 * total, DAMPED_SHARE * excess @ counted)
    terms = np.einsum("cjj->cj", gram) @ (vector + cells.lhs_weights) ** 2
    is_large = (found & (along > (TRUNCATION / 2) ** 2 * terms)).any()
    return np.asarray(found & is_large & (along @ found > least))
