"""Outliers and missing points: the kernels against plain twins, and whole runs."""

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator import spoilers
from fastwsindy.mending import point_kernels
from fastwsindy.mending.points import Mender
from fastwsindy.weakform.grid import Grid

from ..support import KS_STEPS, KS_TRUTH, assert_equation, noisy, simulated, stream

X = np.arange(200)


def mended(u, limit=0.5, periodic=False):
    """The result, and the points that were judged bad."""
    grid = Grid(u.shape, (1,) * u.ndim, (0,) * u.ndim, (periodic,) * u.ndim)
    mender, seen = Mender(grid, np.array([[limit, -2.0, 2.0]])), []
    u.flags.writeable = False
    piece = mender.mend(((0,) * u.ndim, (u,)), lambda piece: seen.append(np.isnan(piece[1][0])))
    return piece[1][0], seen[0]


def stands_out(line, limit):
    """The twin of the kernel's test, for the middle of seven points."""
    offsets = np.array([-3, -2, -1, 1, 2, 3])
    around = line[offsets + 3] - np.median(np.diff(line)[[0, 1, 4, 5]]) * offsets
    distance, spread = abs(line[3] - np.median(around)), np.abs(around - np.median(around))
    is_far = distance > limit + 4 * np.median(spread)
    return is_far and np.abs(line[3] - around[2:4]).max() > 0.7 * distance


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_outliers_against_the_plain_rule(dtype):
    u = (0.2 * np.random.default_rng(0).standard_t(1.5, (40, 50))).astype(dtype)
    expected = np.zeros(u.shape, bool)
    for i, j in np.ndindex(u.shape):
        rolled = np.roll(u, (3 - i, 3 - j), (0, 1)).astype(float)
        is_screened = abs(np.diff(rolled[3, 2:5], 2)[0]) > 0.5 or j in (0, 49)
        expected[i, j] = is_screened and all(
            stands_out(v, 0.5) for v in (rolled[3, :7], rolled[:7, 3])
        )
    assert expected.sum() > 30
    assert np.array_equal(mended(u, periodic=True)[1], expected)


def test_the_screen_against_second_differences():
    u = np.random.default_rng(0).standard_normal((300, 20))
    u[7, 3], suspect = np.nan, np.zeros(300, bool)
    count = point_kernels.screen(u, np.array([[4.0, 0, 0]]), 0, suspect)
    assert np.array_equal(suspect, ~(np.abs(np.diff(u, 2)) <= 6).all(axis=1))
    assert 10 < count == suspect.sum() < 290


def test_gaps_of_one_or_two_are_filled_exactly_on_a_cubic_and_holes_are_left():
    cubic = (X / 100 - 1) ** 3
    u = cubic.copy()
    u[[1, 20, 50, 51, 80, 82, 198]], u[120:123] = np.nan, np.nan
    assert np.allclose(
        mended(u)[0], np.where((X >= 120) & (X < 123), np.nan, cubic), equal_nan=True
    )


def test_a_masked_rim_and_a_thin_wall_are_holes_but_a_dead_column_is_not():
    u = np.sin(X / 30) + np.zeros((30, 1)) + 3.0 * (X > 100)
    u[0], u[:, 100], u[:, 40] = np.nan, np.nan, np.nan
    left = np.isnan(mended(u)[0])
    assert left[0].all() and left[:, 100].all() and left.sum() == 200 + 29


@pytest.mark.parametrize("place", [0, 1, 2, 3, 100, 197, 198, 199])
def test_shocks_and_narrow_peaks_are_no_outliers_anywhere(place):
    shapes = [
        np.where(place > X, 2.0, -2.0),
        2 * np.tanh((X - place - 0.3) / 0.4),
        2 * np.exp(-0.5 * (X - place) ** 2),
        2 * np.exp(-np.abs(X - place) / 3),
    ]
    assert not any(mended(u)[1].any() for u in shapes)
    spiked = np.sin(X / 9) + 6 * (place == X)
    assert np.allclose(mended(spiked)[0], np.sin(X / 9), atol=0.01)


@pytest.mark.parametrize("method", ["adaptive", "batch"])
@pytest.mark.parametrize("fault", ["outliers", "missing"])
def test_a_spoilt_record_gives_its_equation_and_is_not_changed(fault, method):
    data = spoilers.SPOILERS[fault](np.random.default_rng(0), simulated("ks", 400))
    before = data.copy()
    result = fw.identify(data, method=method, **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH, 1e-2)
    share = result.settings["mended"][fault] / data.size
    assert share == pytest.approx({"outliers": 0.005, "missing": 0.03}[fault], rel=0.1)
    assert np.array_equal(data, before, equal_nan=True)


def test_slabs_mend_like_the_whole(tmp_path):
    data = spoilers.outliers(np.random.default_rng(0), simulated("wave2d", 60, (96, 128)))
    np.save(tmp_path / "u.npy", data)
    options = {"dx": 0.0156, "dt": 0.0122, "lhs": "u_tt", "stride": 8, "memory": 15}
    whole, slabs = (fw.identify(tmp_path / "u.npy", max_memory=m, **options) for m in (None, 1.2e6))
    assert slabs.equations["u_tt"] == pytest.approx(whole.equations["u_tt"], rel=2e-3)
    assert slabs.equations != whole.equations
    assert slabs.settings["mended"] == pytest.approx(whole.settings["mended"], rel=0.01)


def test_sound_data_are_left_alone_and_mending_can_be_turned_off():
    data = noisy(simulated("ks", 400), 0.3)
    on, off = (stream(fw.OnlineWSINDy(mend=mend, **KS_STEPS), data)[-1] for mend in (True, False))
    assert on.equations == off.equations and not on.settings["mended"]
    data[-5, 100] = np.nan
    assert fw.identify(data, mend=False, **KS_STEPS).dropped > 0
    assert fw.identify(data, **KS_STEPS).dropped == 0
    with pytest.raises(fw.InputError, match="mend"):
        fw.OnlineWSINDy(1, 1, mend="no")
