import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.suite.baseline import Baseline

from .. import naive
from ..support import KS_STEPS, ROOT, noisy, simulated, stream, weights

GRIDS = {
    1: {"dx": (0.3,), "half_width": (7,), "degree": (6,), "stride": (2,), "shape": (91,)},
    2: {
        "dx": (0.3, 0.7),
        "half_width": (4, 6),
        "degree": (6, 8),
        "stride": (2, 3),
        "shape": (23, 41),
    },
    3: {
        "dx": (0.3, 0.7, 0.5),
        "half_width": (3, 4, 5),
        "degree": (5, 6, 7),
        "stride": (2, 1, 3),
        "shape": (14, 13, 25),
    },
}


@pytest.mark.parametrize("engine", ["direct", "fft"])
def test_golden_trace(engine):
    golden = np.load(ROOT / "tests/data/ks_trace.npz")
    model = fw.OnlineWSINDy(golden["dx"], golden["dt"], method="paper", memory=13, engine=engine)
    estimates = stream(model, golden["snapshots"])
    assert len(estimates) == 248
    assert np.abs(weights(estimates, golden["terms"]) - golden["weights"]).max() < 1e-8
    assert np.allclose([e.threshold["u_t"] for e in estimates], golden["threshold"], rtol=1e-12)
    assert estimates[0].time == pytest.approx(6 * golden["dt"])


def test_the_baseline_of_the_benchmarks_is_the_same_algorithm():
    golden = np.load(ROOT / "tests/data/ks_trace.npz")
    baseline = Baseline((256,), golden["dx"], golden["dt"], "u_t", 13, 1)
    found = [baseline.update(u) for u in golden["snapshots"]][12:]
    assert np.abs(np.array(found) - golden["weights"]).max() < 1e-8


def compare_with_naive(ndim, lhs, periodic=False, hole=False, engine="auto", variant=None, **fast):
    grid = dict(GRIDS[ndim])
    data = np.random.default_rng(ndim).standard_normal((12, *grid.pop("shape")))
    if hole:
        data[(slice(None), *[1] * ndim)] = np.nan
    wraps = (periodic, False, periodic)[:ndim]
    model = fw.OnlineWSINDy(
        dt=0.1, method="paper", lhs=lhs, memory=7, periodic=wraps, engine=engine, **grid, **fast
    )
    systems = [
        naive.system(data[i : i + 7], lhs.count("t"), dt=0.1, periodic=wraps, **grid)
        for i in range(6)
    ]
    estimates = stream(model, data)
    found = weights(estimates, [name for name, *_ in naive.paper_terms(ndim)], lhs)
    assert np.allclose(found, naive.proximal_trace(systems, **variant or {}), rtol=1e-7, atol=1e-9)
    assert estimates[0].settings["rows"] - estimates[0].dropped == len(systems[0][1])


@pytest.mark.parametrize("engine", ["direct", "fft"])
@pytest.mark.parametrize(("periodic", "hole"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize(("ndim", "lhs"), [(1, "u_t"), (2, "u_tt"), (3, "u_t")])
def test_agrees_with_naive_quadrature(ndim, lhs, periodic, hole, engine):
    compare_with_naive(ndim, lhs, periodic, hole, engine)


@pytest.mark.parametrize(
    ("fast", "variant"),
    [
        ({"step_size": "cheap"}, {"step_size": "cheap"}),
        ({"step_size": 0.05}, {"step_size": 0.05}),
        ({"threshold": 0.3}, {"threshold": 0.3}),
        ({"threshold": 0.3, "uniform_thresholds": True}, {"threshold": 0.3, "uniform": True}),
        ({"initial": {"u_x": 2.0}}, {"initial": 2.0 * (np.arange(21) == 2)}),
        ({"initial": {}}, {"initial": np.zeros(21)}),
    ],
)
def test_variants(fast, variant):
    compare_with_naive(1, "u_t", variant=variant, **fast)


def test_rejected_snapshots_leave_no_trace_and_the_array_may_be_reused():
    data = noisy(simulated("ks", 400)[:60], 0.01)
    expected = stream(fw.OnlineWSINDy(**KS_STEPS, method="paper"), data)[-1]
    model, buffer = fw.OnlineWSINDy(**KS_STEPS, method="paper"), np.empty(256)
    for u in data:
        for bad in u[:20], np.where(np.arange(256) == 9, np.inf, u), "text", np.zeros((2,) * 4):
            with pytest.raises(fw.InputError):
                model.update(bad)
        buffer[:] = u
        estimate = model.update(buffer)
        buffer[:] = np.nan
    assert estimate.equations == expected.equations
    assert estimate.time == expected.time


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_constant_field_gives_no_terms(value):
    last = stream(fw.OnlineWSINDy(1, 1, method="paper"), np.full((30, 64), value))[-1]
    assert last.equations == {"u_t": {}}
    assert str(last) == "u_t = 0"


@pytest.mark.parametrize(("shape", "rows", "columns"), [((256,), 214, 21), ((129, 403), 7964, 37)])
def test_default_sizes_are_the_papers(shape, rows, columns):
    data = np.random.default_rng(0).standard_normal((17, *shape))
    (estimate,) = stream(fw.OnlineWSINDy(1, 1, method="paper"), data)
    assert (estimate.settings["rows"], estimate.settings["columns"]) == (rows, columns)
