"""The formulas that many modules share."""

import numpy as np
import pytest
from scipy.signal import savgol_coeffs

from fastwsindy.noise.gram import RowNoise
from fastwsindy.regression.criterion import penalised_criterion, variance_gain
from fastwsindy.regression.huber import huber_weights
from fastwsindy.regression.shares import unexplained_share
from fastwsindy.runtime.interpolation import derivative_weights


@pytest.mark.parametrize("independent", [10, 1000])
def test_noise_alone_seldom_leaves_a_share_and_a_misfit_is_measured(independent):
    residuals = np.random.default_rng(0).chisquare(independent, 4000) / independent
    assert np.mean(unexplained_share(residuals, 1.0, 1e4, independent) > 0) < 0.01
    assert unexplained_share(1 + 400.0, 1.0, 1e4, independent) == pytest.approx(0.2, rel=0.002)
    assert unexplained_share(5.0, 1.0, 0.0, independent) == 0


def test_the_criteria_are_likelihood_ratios():
    errors = np.random.default_rng(0).normal(size=50) * 3
    residual = errors @ errors

    def deviance(variance):
        return np.sum(np.log(variance) + errors**2 / variance)

    assert variance_gain(50, residual / 50) == pytest.approx(deviance(1) - deviance(residual / 50))
    assert variance_gain(50, 0.5) == 0
    halved = penalised_criterion(50, residual, 0) - penalised_criterion(50, residual / 2, 10)
    assert halved == pytest.approx(50 * np.log(2) - 10)


def test_no_cell_adds_more_than_hubers_limit():
    squares = np.array([0, 1, 3, 30, 3e6])
    assert huber_weights(squares, 3.0) * squares == pytest.approx([0, 1, 3, 3, 3])


@pytest.mark.parametrize(("points", "degree", "order"), [(9, 8, 1), (13, 12, 4), (49, 6, 2)])
def test_derivative_weights_are_savitzky_and_golays_and_exact_anywhere(points, degree, order):
    offsets = np.arange(points) - points // 2
    expected = savgol_coeffs(points, degree, order, use="dot")
    assert derivative_weights(offsets, order, degree) == pytest.approx(expected, rel=1e-4, abs=1e-9)
    uneven = offsets + np.random.default_rng(0).uniform(-0.3, 0.3, (2, points))
    polynomial = np.polynomial.Polynomial(0.5 ** np.arange(min(degree, 6) + 1))
    found = np.sum(derivative_weights(uneven, order, degree) * polynomial(uneven), axis=-1)
    assert found == pytest.approx(polynomial.deriv(order)(0), rel=1e-6)


def test_the_noise_kernel_against_indexing():
    rng = np.random.default_rng(0)
    covariance, products, mixing = (
        rng.normal(size=(4, 4)),
        rng.normal(size=(6, 6)),
        rng.normal(size=(6, 3)),
    )
    rows = rng.integers(4, size=6)
    expected = mixing.T @ (7 * covariance[np.ix_(rows, rows)] * products) @ mixing
    assert RowNoise([(rows, products)], mixing)(covariance, 7) == pytest.approx(expected)
