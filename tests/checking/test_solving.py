"""The solver's parts, against plain formulas."""

import numpy as np
import pytest

from fastwsindy.results.maps import MapFunction, as_array
from fastwsindy.solving.lines import Lines
from fastwsindy.solving.replay import Replay
from fastwsindy.solving.spaces import Fourier, Stencils
from fastwsindy.solving.system import System
from fastwsindy.terms.parse import parse_term
from fastwsindy.terms.term import Symbols
from fastwsindy.weakform.grid import Grid

from ..records import modes, noisy


@pytest.mark.parametrize("kind", [Fourier, Stencils])
@pytest.mark.parametrize("seed", range(6))
def test_derivatives_of_a_plane_wave(kind, seed):
    rng = np.random.default_rng(seed)
    shape, steps = tuple(rng.integers(30, 50, 2).tolist()), tuple(10 ** rng.uniform(-2, 2, 2))
    k, orders = 2 * np.pi * rng.integers(1, 3, 2) / shape / steps, rng.integers(0, 5, 2)
    grid = Grid(shape, steps, (0, 0), (True, kind is Fourier))
    x, y = np.ix_(*grid.points)
    wave, space = np.exp(1j * (k[0] * x + k[1] * y)), kind(grid, "xy")
    derivative, nested = tuple("x" * orders[0] + "y" * orders[1]), ("y",) * (seed % 2)
    found = space.decode(space.derive(space.encode(wave.real), derivative, nested, 1))
    factor = np.prod((1j * k) ** orders)
    assert np.nanmax(np.abs(found - (factor * wave).real)) < 2e-3 * abs(factor)
    assert np.isnan(found[:, [0, -1]]).all() == bool(kind is Stencils and orders[1])
    assert np.isfinite(found[:, 4:-4]).all()


@pytest.mark.parametrize("periodic", [True, False])
def test_what_newton_is_given_fits_the_plain_jacobian(periodic):
    symbols, x = Symbols(("u", "v"), ("x",)), np.arange(24) * np.pi / 12
    texts = {
        "u_tt": {"u_xx": 2, "v_x": 1, "u_t": -1},
        "v_t": {"u_xxx": 0.3, "(u*v_x)_x": 1 - periodic},
    }
    equations = {
        parse_term(lhs, symbols): {parse_term(name, symbols): w for name, w in own.items()}
        for lhs, own in texts.items()
    }
    replay = Replay(np.arange(9.0), lambda i: {"u": 2 + np.sin(x + i), "v": np.cos(2 * x)})
    lines = Lines(System(equations, symbols), Grid((24,), (x[1],), (0,), (periodic,)), replay, {})
    start = lines.first_vector()
    nudged = [lines.rates(0, start + 1e-6 * step) for step in np.eye(start.size)]
    plain = (np.array(nudged) - lines.rates(0, start)).T / 1e-6
    told = lines.for_newton(lines.links(0, start))
    if periodic:  # but for the last mode, of which odd derivatives are taken as zero
        kept = np.ix_(*[np.arange(start.size) % 26 < 24] * 2)
        assert np.allclose(told["jac"](0, start).toarray()[kept], plain[kept], atol=1e-3)
    else:
        assert not plain[told["jac_sparsity"].toarray() == 0].any() and plain.any()


@pytest.mark.parametrize(("ratio", "tolerance"), [(0, 1e-4), (0.02, 0.15)])
def test_a_first_velocity_is_exact_on_clean_data_and_quiet_on_noisy(ratio, tolerance):
    """A plain difference of the noisy snapshots would be 40% off."""
    u = modes(60)
    exact = -np.fft.irfft(1j * np.arange(65) * np.fft.rfft(u[0]))
    u = noisy(u, ratio, 0)
    found = Replay(0.02 * np.arange(60), lambda i: {"u": u[i]}).first_velocity("u")
    assert np.std(found - exact) < tolerance * exact.std()


@pytest.mark.parametrize("seed", range(4))
def test_a_map_as_a_function_is_the_map(seed):
    rng = np.random.default_rng(seed)
    axes = [
        {"name": name, "coordinates": list(3 + 0.5 * np.arange(n)), "at": list(range(n))}
        | {"size": n, "wraps": wraps}
        for name, n, wraps in (("x", 20, True), ("y", 15, False))
    ]
    values = {key: rng.random(30).tolist() for key in ("values", "errors", "known")}
    stored = {"axes": axes, "shape": [6, 5], **values}
    array, function = as_array("k", stored), MapFunction(stored)
    x, y = np.broadcast_arrays(array.x.values[:, None], array.y.values)
    assert np.allclose(function(x + 10 * seed, y), array, equal_nan=True)  # x has the period 10
    assert np.allclose(function(x.ravel(), y.ravel()), array.values.ravel(), equal_nan=True)
    assert np.isnan(function(x, y + 8)).all()
