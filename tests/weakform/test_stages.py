"""The integrator and the window, each alone, against plain sums."""

from itertools import product

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.runtime.threads import Team
from fastwsindy.terms.problem import Problem
from fastwsindy.weakform.bump import matched_weights
from fastwsindy.weakform.features import FACTOR, SHIFT, VARIANCE, Features, new_scaling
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


@pytest.mark.parametrize("engine", ["direct", "fft"])
@pytest.mark.parametrize("seed", range(12))
def test_any_grid_in_any_blocks_against_dense_matrices(engine, seed):
    rng, axes = np.random.default_rng(seed), "xyz"[: 1 + seed % 3]
    shape = tuple(rng.integers(11, 30, len(axes)).tolist())
    u, v = rng.standard_normal((2, *shape))
    features = Features(Problem(("u", "v"), tuple(axes), None, fw.Library(mixed=True)))
    stencils = [
        Stencil(
            n,
            matched_weights(int(rng.integers(3, 6)), 6, 4),
            int(rng.integers(1, 9)),
            rng.random() < 0.6,
        )
        for n in shape
    ]
    grid, scaling = Grid(shape, (1,) * len(axes), (0,) * len(axes), ()), new_scaling(2)
    scaling[:, FACTOR] = 1
    integrator = Integrator(features, grid, stencils, scaling, engine, DOUBLE, Team(2))
    halves = [(slice(0, cut), slice(cut, None)) for cut in rng.integers(1, 10, len(axes))]
    for boxes in [(slice(0, None),) * len(axes)], product(*halves):
        integrator.run([(tuple(s.start for s in b), (u[b].copy(), v[b].copy())) for b in boxes])
        powers = {row: exponents for exponents, row in features.monomials.items()}
        for found, (row, *orders) in zip(integrator.latest, features.channels, strict=True):
            expected = u ** powers[row][0] * v ** powers[row][1]
            for stencil, order in zip(stencils, orders, strict=True):
                matrix = stencil.at(np.arange(stencil.size), np.ones(1))[order]
                expected = np.tensordot(expected, matrix, (0, 0))
            assert np.allclose(found[: integrator.rows], expected.ravel(), rtol=0, atol=1e-11)


@pytest.mark.parametrize("stored", ["f4", "f8"])
@pytest.mark.parametrize("working", ["f4", "f8"])
def test_any_precision_is_scaled_in_double_and_any_infinite_value_is_seen(stored, working):
    """The line is longer than two vectors of any width, and no multiple of one."""
    u = (1000 + np.random.default_rng(0).standard_normal((13, 39))).astype(stored)
    features, scaling, weights = features_of("(u^2)_y"), new_scaling(1), matched_weights(4, 6, 2)
    scaling[:, SHIFT], scaling[:, FACTOR] = 1000.001, 0.5
    grid = Grid(u.shape, (1, 1), (0, 0), (False, False))
    stencils = [Stencil(size, weights, 2, False) for size in u.shape]
    integrator = Integrator(features, grid, stencils, scaling, "direct", np.dtype(working), Team(1))
    assert not integrator.run([((0, 0), (u,))])
    expected = windows((u.astype(float) - 1000.001) ** 2 / 4, (9, 9))[::2, ::2]
    found = integrator.latest[features.column_channels[0], : integrator.rows]
    tolerance = 10 * np.finfo(working).eps
    assert np.allclose(found, (expected @ weights[1] @ weights[0]).ravel(), rtol=0, atol=tolerance)
    for place, value in product([(0, 0), (12, 38), (7, 20)], [np.inf, -np.inf]):
        spoilt = u.copy()
        spoilt[place] = value
        assert integrator.run([((0, 0), (spoilt,))])
        assert integrator.run(
            [((0, 0), (spoilt[:, :36].copy(),)), ((0, 36), (spoilt[:, 36:].copy(),))]
        )


@pytest.mark.parametrize("engine", ["direct", "fft"])
@pytest.mark.parametrize("stride", [1, 3, 4])
def test_a_hole_spoils_the_queries_over_it_and_no_later_snapshot(engine, stride):
    shape, weights = (17, 22), matched_weights(5, 6, 2)
    features, scaling = features_of("u_x"), new_scaling(1)
    scaling[:, FACTOR] = 1
    stencils = [Stencil(n, weights, stride, False) for n in shape]
    grid = Grid(shape, (1, 1), (0, 0), (False, False))
    integrator = Integrator(features, grid, stencils, scaling, engine, DOUBLE, Team(1))
    for hole in (1, 1), (13, 17), (4, 12):
        u = np.ones(shape)
        u[hole] = np.nan
        integrator.run([((0, 0), (u,))])
        touched = np.isnan(windows(u, (11, 11))[::stride, ::stride]).any(axis=(2, 3))
        assert touched.any() and not touched.all()
        assert (np.isnan(integrator.latest[:, : integrator.rows]) == touched.ravel()).all()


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
