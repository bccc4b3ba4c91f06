"""The integrator and the window, each alone, against plain sums."""

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.runtime.threads import Team
from fastwsindy.terms.problem import Problem
from fastwsindy.weakform.bump import matched_weights
from fastwsindy.weakform.features import FACTOR, VARIANCE, Features, new_scaling
from fastwsindy.weakform.grid import Grid, Stencil
from fastwsindy.weakform.integrator import Integrator
from fastwsindy.weakform.window import Window

DOUBLE = np.dtype(float)
windows = np.lib.stride_tricks.sliding_window_view


def features_of(*terms):
    return Features(Problem(("u",), ("x", "y"), None, fw.Library(terms)))


@pytest.mark.parametrize("engine", ["direct", "fft"])
@pytest.mark.parametrize("cut", [None, 11])
def test_integrals_are_correlations_of_hermite_powers(engine, cut):
    u, weights = np.random.default_rng(0).standard_normal((30, 25)), matched_weights(4, 6, 2)
    features, scaling = features_of("(u^3)_xx", "(u^2)_y"), new_scaling(1)
    scaling[:, FACTOR], scaling[:, VARIANCE] = 1, 0.1
    grid = Grid(u.shape, (1, 1), (0, 0), (False, False))
    stencils = [Stencil(size, weights, 2, False) for size in u.shape]
    integrator = Integrator(features, grid, stencils, scaling, engine, DOUBLE, Team(1))
    pieces = [((0, 0), (u[:cut],)), ((cut, 0), (u[cut:],))] if cut else [((0, 0), (u,))]
    assert integrator.run(pieces) == 0
    for column, (f, x, y) in enumerate([(u**3 - 0.3 * u, 2, 0), (u**2 - 0.1, 0, 1), (u, 0, 0)]):
        expected = windows(f, (9, 9))[::2, ::2] @ weights[y] @ weights[x]
        found = integrator.latest[features.column_channels[column], : integrator.rows]
        assert np.allclose(found, expected.ravel(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("rows", [40, 3000])
def test_the_window_sums_its_snapshots_and_drops_rows_with_holes(rows):
    features, weights = features_of("1", "u_x", "u"), matched_weights(3, 5, 1)
    integrals = np.random.default_rng(0).standard_normal((20, len(features.channels), rows + 8))
    integrals[9, 0, 5] = np.nan
    window = Window(features, rows, weights, DOUBLE, Team(1))
    for step, latest in enumerate(integrals):
        assert window.push(latest) == (step >= 6)
        if step >= 6:
            u, u_x = integrals[step - 6 : step + 1, :, :rows].swapaxes(0, 1)
            system = np.array([np.ones(rows), weights[0] @ u_x, weights[0] @ u, weights[1] @ u])
            system = system[:, np.isfinite(system).all(axis=0)]
            assert window.usable == system.shape[1] == rows - (9 <= step <= 15)
            assert np.allclose(window.gram, system @ system.T)
