"""Derivatives of the data do not depend on how a snapshot is cut."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import savgol_coeffs

import fastwsindy as fw
from fastwsindy.accumulate.halos import Halos
from fastwsindy.runtime.group import Group
from fastwsindy.runtime.threads import Team
from fastwsindy.terms.term import Factor, Symbols
from fastwsindy.weakform import integrator
from fastwsindy.weakform.filters import (
    PLAIN_FILTER,
    Filters,
    choose_filter,
    filter_weights,
    stretched_weights,
)
from fastwsindy.weakform.grid import Grid

from ..support import noisy, simulated


@pytest.mark.parametrize("periodic", [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("cuts", [[0, 30], [0, 13, 30], range(31), [0, 1, 3, 20, 29, 30]])
def test_halos_against_padding_the_whole(periodic, cuts):
    whole = u = np.random.default_rng(0).standard_normal((30, 9))
    for axis, (wraps, width) in enumerate(zip(periodic, (4, 2), strict=True)):
        mode = {"mode": "wrap"} if wraps else {"mode": "reflect", "reflect_type": "odd"}
        whole = np.pad(whole, [(width * (axis == i),) * 2 for i in range(2)], **mode)
    halos, rows = Halos(Grid(u.shape, (1, 1), (0, 0), periodic), [4, 2], 1, Group()), []
    pieces = list(halos.local(((a, 0), (u[a:b],)) for a, b in pairwise(cuts)))
    for (start, _), (padded,) in pieces + list(halos.rest()):
        assert np.allclose(padded, whole[start : start + len(padded)])
        rows += range(start, start + len(padded) - 8)
    assert sorted(rows) == list(range(30))


@pytest.mark.parametrize("shape", [(40,), (14, 19), (40, 41, 42)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("is_stretched", [False, True])
def test_the_filter_kernel_against_sliding_windows(shape, dtype, is_stretched):
    rng, axes, ndim = np.random.default_rng(0), "xyz"[: len(shape)], len(shape)
    places = {i: np.cumsum(rng.uniform(0.8, 1.2, n)) for i, n in enumerate(shape) if is_stretched}
    grid = Grid(shape, (0.5,) * ndim, (0,) * ndim, (False,) * ndim, places=places)
    derivatives = [*((a,) for a in axes), (axes[0], axes[-1]), (*axes, axes[-1])]
    jets, widths = [Factor("u", derivative=d) for d in derivatives], [4, 3, 2][:ndim]
    shapes, white = [(h, 4) for h in widths], [[1.0]] * ndim
    filters = Filters(jets, Symbols(("u",), tuple(axes)), grid, shapes, white, Team(2))
    # The piece lacks the first three planes.
    padded = rng.standard_normal(np.add(shape, 2 * np.array(widths)))[3:].astype(dtype)
    _, (_, *computed) = filters.apply(((3, 0, 0)[:ndim], (padded,)))

    for derivative, jet in zip(derivatives, computed, strict=True):
        expected = padded.astype(float)
        for i, (axis, h) in enumerate(zip(axes, widths, strict=True)):
            order = derivative.count(axis)
            even = np.tile(filter_weights(h, 4, 2)[order], (shape[i], 1))
            weights = stretched_weights(places[i], h, 4, 2)[order] if is_stretched else even
            windows = np.lib.stride_tricks.sliding_window_view(expected, 2 * h + 1, i)
            summed = (np.moveaxis(windows, i, -2) * weights[3 * (i == 0) :]).sum(axis=-1)
            expected = np.moveaxis(summed, -1, i) / 0.5**order
        assert np.allclose(jet, expected, rtol=0, atol=1e-10)


def test_tiles_and_threads_change_no_function(monkeypatch):
    data = noisy(simulated("wave2d", 60, (96, 128))[:24], 0.01)
    terms = ["x*exp(u)", "u_x*u_y", "sqrt(x - 0.2 + 0.1*u)"]
    options = {"dx": 0.0156, "dt": 0.0122, "lhs": "u_tt", "library": terms, "memory": 15}
    whole = fw.weak_system(data, **options)
    monkeypatch.setattr(integrator, "_TILE_POINTS", 7 * 128)
    assert fw.weak_system(data, threads=2, **options).equals(whole)


def test_the_filters_are_savitzky_golays():
    for order in 1, 2:
        assert np.allclose(filter_weights(7, 6, 2)[order], savgol_coeffs(15, 6, order, use="dot"))


def test_the_filter_widens_with_noise_only_as_far_as_the_signal_allows():
    k = np.linspace(0, np.pi, 200)
    broad, fine = (choose_filter(1e4 * np.exp(-((k / c) ** 2)) + 1, 1, 1, 40) for c in (0.1, 0.4))
    assert broad[0] > fine[0]
    assert choose_filter(np.exp(-((k / 0.1) ** 2)), 1e-20, 1, 40) == PLAIN_FILTER


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "more", [["u_x^2", "u_x*u_y", "x*u_x"], ["sqrt(1 + u_x^2)", "exp(u)*u_yy"]]
)
def test_slabs_give_the_whole_snapshots_answer(tmp_path, periodic, more):
    np.save(tmp_path / "u.npy", noisy(simulated("wave2d", 60, (96, 128))[:24], 0.01))
    library = fw.Library([], force=["u_xx", "u_yy", "u^3", *more])
    options = {"dx": 0.0156, "dt": 0.0122, "lhs": "u_tt", "stride": 8, "memory": 15}
    whole, slabs = (
        fw.identify(tmp_path / "u.npy", max_memory=m, library=library, periodic=periodic, **options)
        for m in (None, 4e5)
    )
    assert slabs.equations["u_tt"] == pytest.approx(whole.equations["u_tt"], rel=1e-8)
