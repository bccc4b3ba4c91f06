"""A few snapshots at uneven times."""

import numpy as np
import pytest
import xarray

import fastwsindy as fw
from fastwsindy.weakform.intervals import interval_weights

from ..support import assert_equation

X = np.linspace(-10, 10, 128)
TRUTH = {"u": -0.05, "u_x": -0.2, "u_xx": 0.3}
TIMES = {
    "doubling": [0, 1, 2, 4, 8, 16],
    "a long last step": [0, 0.5, 1, 1.5, 2.5, 3.5, 5.5, 12],
    "jittered": np.cumsum(np.random.default_rng(0).uniform(0.3, 1, 18)),
}


def plumes(times, noise=0.0, seed=0):
    t = np.array(times, float)[:, None]
    parts = (
        np.exp(-((X - x - 0.2 * t) ** 2) / (1.2 * (t + a))) / (t + a) ** 0.5
        for x, a in ((-3, 1), (3, 3))
    )
    u = np.exp(-0.05 * t) * sum(parts)
    u += noise * u.std() * np.random.default_rng(seed).normal(size=u.shape)
    return xarray.DataArray(u, {"t": t[:, 0], "x": X}, name="u")


@pytest.mark.parametrize("order", [1, 2])
def test_each_order_is_the_same_mean_of_its_derivative(order):
    times = np.array([0, 0.4, 1, 1.7, 2.9, 4.5, 7, 10])
    weights, f = interval_weights(times, order), np.exp(-0.3 * times)
    assert weights[:, 0].sum(axis=1) == pytest.approx(1)
    for k in range(1, order + 1):
        assert weights[:, k] @ f == pytest.approx((-0.3) ** k * weights[:, 0] @ f, rel=0.01)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("name", TIMES)
def test_they_give_the_equation(name, noise):
    assert_equation(fw.identify(plumes(TIMES[name], noise)).equations["u_t"], TRUTH, 0.02)


def test_errors_cover_the_truth():
    results = [fw.identify(plumes(TIMES["doubling"], 0.05, seed)) for seed in range(12)]
    scores = [
        (r.equations["u_t"][k] - w) / r.stderr["u_t"][k] for r in results for k, w in TRUTH.items()
    ]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_a_wave_is_advised_its_second_derivative():
    t = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.5, 12))
    u = np.exp(-((X - t[:, None]) ** 2) / 2) + np.exp(-((X + 3 + t[:, None]) ** 2) / 3)
    data = {"u": u + 0.002 * np.random.default_rng(0).normal(size=u.shape), "t": t, "x": X}
    with pytest.warns(fw.IdentificationWarning):
        assert fw.identify(data).findings[0].flags == ["--lhs", "u_tt"]
    assert_equation(fw.identify(data, lhs="u_tt").equations["u_tt"], {"u_xx": 1}, 0.01)


def test_a_bad_frame_is_left_out_and_the_rows_can_be_had():
    data = plumes(TIMES["jittered"], 0.01)
    data[7] = np.nan
    result = fw.identify(data)
    assert result.settings["mended"]["frames"] == 1
    assert_equation(result.equations["u_t"], TRUTH, 0.02)
    rows = fw.weak_system(plumes(TIMES["doubling"]), library=list(TRUTH))
    assert np.unique(rows.time) == pytest.approx([0.5, 1.5, 3, 6, 12])
    weights = np.linalg.lstsq(rows.G.values, rows.b.values[:, 0])[0]
    assert weights == pytest.approx(list(TRUTH.values()), rel=0.02)


def test_a_store_that_grows_past_them_resumes(tmp_path):
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.3, 70))
    data, out = plumes(times, 0.01), tmp_path / "run.zarr"
    first = fw.identify(data[:9], out=out)
    assert fw.Result.open(out).equations == first.equations
    first.report(tmp_path / "report.html")
    assert_equation(fw.Result.open(out).refit(list(TRUTH)).equations["u_t"], TRUTH, 0.05)
    assert_equation(fw.identify(data, out=out, resume=True).equations["u_t"], TRUTH, 0.02)


@pytest.mark.parametrize("name", TIMES)
def test_a_refit_is_the_run_with_that_library(name):
    data = plumes(TIMES[name], 0.02)
    library = fw.Library(["u", "lap(u)", "u^2", "u_xxxx"], known={"u_x": -0.2})
    refitted = fw.identify(data).refit(library)
    assert sorted(refitted.equations["u_t"].values()) == pytest.approx(
        sorted(TRUTH.values()), rel=0.03
    )
    direct = fw.identify(data, library=library)
    assert refitted.equations["u_t"] == pytest.approx(direct.equations["u_t"], rel=0.01)
