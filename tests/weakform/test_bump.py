"""The test function, and the rule that chooses it."""

import numpy as np
import pytest

from fastwsindy.weakform.bump import matched_weights
from fastwsindy.weakform.changepoint import corner

from .. import naive


@pytest.mark.parametrize("half_width", [2, 4, 10, 40])
def test_matched_weights_differentiate_polynomials_exactly(half_width):
    rows, x = matched_weights(half_width, 7, 4), np.arange(-half_width, half_width + 1)
    polynomial = np.polynomial.Polynomial([1, -2, 3, 1, 2], domain=[x[0], x[-1]])
    for order, row in enumerate(rows):
        assert row @ polynomial(x) == pytest.approx(rows[0] @ polynomial.deriv(order)(x), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_corner(seed):
    amplitudes = np.exp(-np.arange(129) / (2 + seed)) + 0.01 * np.random.default_rng(seed).random(
        129
    )
    assert corner(amplitudes) == naive.corner(amplitudes)
