"""Small dense algebra, against NumPy."""

import numpy as np
import pytest

from fastwsindy.regression.linear_kernels import largest_eigenvalue, regress, scratch


@pytest.mark.parametrize("size", [1, 2, 3, 10, 53])
def test_largest_eigenvalue(size):
    factor = np.random.default_rng(size).standard_normal((size, size))
    for matrix in factor @ factor.T, np.eye(size), np.ones((size, size)):
        padded, work = scratch(2, size)
        padded[:size, :size] = matrix
        found = largest_eigenvalue(padded, size, work)
        assert found == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-12)


def test_regress_is_least_squares_and_passes_over_a_repeated_column():
    G = np.random.default_rng(0).standard_normal((30, 5))
    for repeated in False, True:
        G[:, 2] = G[:, 0] if repeated else G[:, 2]
        work = scratch(1, 5)[0]
        work[:5, :5] = G.T @ G
        logs = regress(work, 5, 4)
        left = G[:, 4] - G[:, :4] @ np.linalg.lstsq(G[:, :4], G[:, 4])[0]
        assert work[4, 4] == pytest.approx(left @ left)
        expected = np.nan if repeated else np.linalg.slogdet(G[:, :4].T @ G[:, :4])[1]
        assert logs == pytest.approx(expected, nan_ok=True)
