"""Whether small scales are damped more than an equation says, as by a solver's hyperviscosity.

The test function hides them: a dissipation of order 8 that is a sixth of u_t may be 1e-4 of b. But
in the finest bands it is much of b, and it has a form that a solver's or our own errors lack. The
residual r = b - G w is opposite to the field u there, and the part of it that lies along u,

    <r, u>^2 / <u, u>,

is most of what is left beyond noise. In some band it is also a larger share of the equation's terms
than central differences could account for. All sums are by [band], in the shortest window.
"""

import numpy as np

from ..regression.moments import quadratic
from ..regression.shares import UNEXPLAINED
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from .cells import CellMoments, diagonals
from .faint import FAINT_PENALTY, TRUNCATION

# Damping of small scales is told from this share of b on: ten times our usual error on clean data.
FAINTEST_DAMPING = 1e-5
# It must be this share of the squares that are left in those bands. Central differences reach half.
DAMPED_SHARE = 0.75
# The small scales are the finest bands that together hold under this share of b's squares.
SMALL_SCALES = 0.2
# <r, u> must be so many times what noise gives it. In the finest bands that is known too roughly to
# be subtracted.
ABOVE_NOISE = 3


def damped_bands(cells: CellMoments, field: int) -> Array:
    """[band]: those that are damped, for the `typical` weights and with u in column `field`."""
    gram, noise, energies = cells.gram[0], cells.noise[0], cells.energies[0]
    vector, energy = cells.typical, energies.sum()
    residual, expected = quadratic(gram, vector), np.abs(quadratic(noise, vector))
    against_field = gram[:, field] @ vector  # -<r, u>
    along_field = quotient(against_field**2, gram[:, field, field])

    is_above_noise = against_field > ABOVE_NOISE * np.abs(noise[:, field]) @ np.abs(vector)
    variance = np.minimum(expected, residual)
    is_significant = along_field * cells.equations[0] > FAINT_PENALTY * variance
    is_fine = np.cumsum(energies[::-1])[::-1] < SMALL_SCALES * energy
    is_misfit = along_field > UNEXPLAINED**2 * energies
    is_damped = is_above_noise & is_significant & is_fine & is_misfit

    # The excess counts from the first such band on. But where the equation leaves much it counts in
    # all, since a usual diffusion may have been lost in the rest of that.
    excess = (residual - expected).clip(0)
    is_counted = np.logical_or.accumulate(is_damped) | (excess.sum() > UNEXPLAINED**2 * energy)
    least = max(FAINTEST_DAMPING**2 * energy, DAMPED_SHARE * excess @ is_counted)
    is_most_of_excess = along_field @ is_damped > least

    term_squares = diagonals(gram) @ (vector + cells.lhs_weights) ** 2
    exceeds_truncation = (is_damped & (along_field > (TRUNCATION / 2) ** 2 * term_squares)).any()
    return np.asarray(is_damped & exceeds_truncation & is_most_of_excess)
