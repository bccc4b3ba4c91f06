"""The share of b that an equation leaves unexplained, and the shares that matter.

A *share* is of the norm of b, without its noise. With R the squared residual, E what noise should
give it, and S the squared signal in b,

    unexplained^2 = (R - (1 + slack) E) / S.

The slack allows for chance in a sum of squares, and for an error in the noise's level. "Tuned",
here and in other modules, means on the development seeds of `benchmarks.generator`.
"""

from typing import Any

import numpy as np

from ..runtime.scaling import quotient

# A value within so many standard errors of zero may be chance.
ZERO_WITHIN = 3.0
# Misfit is measured with this much of the noise taken off. With all of it, columns that are
# nothing but noise would make the fit singular.
PARTIAL_CORRECTION = 0.8
# The relative error of the noise's Gram matrix. The noise's level is measured to about 2%.
NOISE_ERROR = 0.03
# At most so many times the noise's Gram matrix may be taken off the data's.
MOST_CORRECTION = 1 + ZERO_WITHIN * NOISE_ERROR
# Less than this share is the error of our own quadrature, at ten points to a half-width.
LEAST_SHARE = 1e-4
# Second-order differences err by about this share on a grid that just resolves the field. A smaller
# term is *faint*.
SOLVER_SHARE = 0.02
LEAST_CHANGE = SOLVER_SHARE / 2  # a smaller change is not claimed: it is from the mean, either way
BLUR_SHARE = SOLVER_SHARE / 4  # what a window leaves by blurring a changing coefficient
NEGLIGIBLE_SHARE = SOLVER_SHARE / 10  # no block is set aside for so little
# With more than this share left beyond noise, the library does not explain the data.
UNEXPLAINED = 0.03
# Whatever the noise, a fit is doubted if it leaves this share and many times b's own noise (see
# `select.verdict`).
MUCH_LEFT = 0.25
# A fit that leaves this share is doubted even if its coefficients change, and under the paper's
# method.
POOR_RESIDUAL = 0.5
# A sum of squares of so many times its expected noise is far beyond chance.
GROSS = 10.0


def noise_slack(independent: Any) -> Any:
    """By how much, relatively, a sum of so many squares of noise may exceed its expectation."""
    return MOST_CORRECTION - 1 + ZERO_WITHIN * np.sqrt(2 / np.maximum(independent, 1.0))


def beyond_noise(residual: Any, noise: Any, independent: Any) -> Any:
    """R - (1 + slack) E, for so many independent equations. It is negative where noise suffices."""
    return residual - noise - noise_slack(independent) * np.abs(noise)


def unexplained_share(residual: Any, noise: Any, signal: Any, independent: Any) -> Any:
    """The formula at the top, elementwise. It is 0 where b has no signal."""
    return np.sqrt(quotient(np.maximum(beyond_noise(residual, noise, independent), 0), signal))
