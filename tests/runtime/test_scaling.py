import numpy as np
import pytest

from fastwsindy.runtime import scaling


def test_a_quotient_has_the_given_value_where_the_divisor_is_zero():
    assert scaling.quotient([1, 0, 3], [2, 0, 0], 7).tolist() == [0.5, 7, 7]
    assert scaling.quotient(1.0, 0.0) == 0
    assert scaling.quotient(1e-300, 2e-300) == 0.5
    assert scaling.quotient(np.float32([1, 1]), np.float32([0, 2]), 0.25).dtype == np.float32


def test_a_binary_size_is_a_power_of_two():
    assert scaling.binary_size([[0, -3], [0, 0.1]], axis=0).tolist() == [1, 4]
    assert scaling.binary_size([]) == 1


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_norms_and_errors_whose_squares_are_out_of_range(size):
    factors = size * np.array([[3.0, -4], [0, 0]])
    np.testing.assert_allclose(scaling.norm(factors), [5 * size, 0])
    np.testing.assert_allclose(scaling.standard_errors(factors, 4 * np.eye(2)), [10 * size, 0])


def test_empty_columns_get_no_weight_and_collinear_ones_share_theirs():
    x, y = np.random.default_rng(0).standard_normal((2, 30))
    matrix, b = np.column_stack([x, 0 * x, 1e-100 * y, x]), 2 * x + y
    by_gram = scaling.solve_normal_equations(matrix.T @ matrix, matrix.T @ b[:, None])[:, 0]
    for weights in by_gram, scaling.scaled_lstsq(matrix, b):
        np.testing.assert_allclose(weights, [1, 0, 1e100, 1], rtol=1e-4, atol=1e-12)


def test_a_factor_is_shifted_only_by_the_round_off_that_the_matrix_shows():
    assert scaling.definite_cholesky(np.ones((2, 2)), 1e-12)[1] == 0
    matrix = np.array([[1, 1 + 1e-8], [1 + 1e-8, 1]])
    factor, shift = scaling.definite_cholesky(matrix, 1e-12)
    assert shift == pytest.approx(2e-8, rel=1e-4)
    np.testing.assert_allclose(factor @ factor.T, matrix + (shift + 1e-12) * np.eye(2), rtol=1e-14)


def test_whitening_leaves_a_constant_as_it_is():
    covariance = np.array([[4e-200, 1e-100, 0], [1e-100, 1, 0], [0, 0, 0]])
    mixing = scaling.whitening(np.tril(covariance))
    np.testing.assert_allclose(mixing @ covariance @ mixing.T, np.diag([1, 1, 0]), atol=1e-12)
    np.testing.assert_allclose(mixing[2], [0, 0, 1])
