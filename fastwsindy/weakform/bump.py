"""One axis of the separable test function of Messenger and Bortz, and its derivatives.

    phi(s) = (1 - s^2)^degree,    s = i / radius,    i = -half_width ... half_width.

Weights are [order, 2 half_width + 1], in grid units. Row k, summed against samples of u, gives the
phi-weighted mean of the k-th derivative of u. By parts, that row is (-1)^k D^k phi / sum(phi).

Reference: Messenger and Bortz (2021), Weak SINDy for partial differential equations.
"""

from math import comb, perm

import numpy as np
from numpy.polynomial import legendre

from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF

# The standard deviations of a bump, about 7, that its points cover. No step may skip one.
BUMP_SPAN = 7
# Matched weights for the k-th derivative are exact on polynomials of degree k plus this.
MATCHED_DEGREE = 7


def bump_derivatives(s: Array, degree: int, max_order: int, radius: float = 1.0) -> Array:
    """[order k, point]: (-1)^k D^k phi, where s is the position over `radius`."""
    rows = np.zeros((max_order + 1, s.size))
    for k in range(max_order + 1):
        for j in range(max(0, k - degree), min(k, degree) + 1):  # Leibniz on (1+s)^p (1-s)^p
            weight = (-1) ** j * comb(k, j) * perm(degree, j) * perm(degree, k - j) / radius**k
            rows[k] += weight * (1 + s) ** (degree - j) * (1 - s) ** (degree - k + j)
    return rows


def _derivatives(half_width: int, radius: float, degree: int, max_order: int) -> Array:
    s = np.arange(-half_width, half_width + 1) / radius
    rows = bump_derivatives(s, degree, max_order, radius)
    return rows / rows[0].sum()


def analytic_weights(half_width: int, degree: int, max_order: int) -> Array:
    """The paper's weights: the trapezoidal rule on a bump that vanishes at the end points."""
    return _derivatives(half_width, half_width, degree, max_order)


def matched_weights(half_width: int, degree: int, max_order: int) -> Array:
    """Weights for which integration by parts is exact on low polynomials, however few points.

    The bump vanishes one point outside the stencil, so that every sample counts. Each
    derivative gets the smallest correction, measured against the bump, that matches moments.
    """
    radius = half_width + 1
    rows = _derivatives(half_width, radius, degree, max_order)
    s = np.arange(-half_width, radius) / radius
    envelope = (1 - s**2) ** (max(degree - max_order, 1) / 2)
    for k in range(1, max_order + 1):
        # Legendre polynomials P up to that degree must give  rows[k] . P = rows[0] . D^k P.
        basis = np.eye(min(2 * half_width, k + MATCHED_DEGREE) + 1)
        values = legendre.legval(s, basis)  # [polynomial, point]
        wanted = legendre.legval(s, legendre.legder(basis, k)) @ rows[0] / radius**k
        mismatch = wanted - values @ rows[k]
        correction = np.linalg.lstsq(values * envelope, mismatch, rcond=ROUND_OFF)[0]
        rows[k] += envelope * correction
        rows[k] = (rows[k] + (-1) ** k * rows[k, ::-1]) / 2  # the engines rely on exact symmetry
    return rows


def bump_weights(half_width: int, degree: int, max_order: int, is_matched: bool) -> Array:
    make = matched_weights if is_matched else analytic_weights
    return make(half_width, degree, max_order)
