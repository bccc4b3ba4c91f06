"""Bad frames and obstacles."""

import warnings

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.cli.main import main
from fastwsindy.mending import frame_kernels
from fastwsindy.mending.frames import FrameInspector
from fastwsindy.noise.probe import Probe

from ..records import RING, noisy, waves
from ..support import assert_equation, stream

STEPS, TRUTH = {"dx": RING[1], "dt": 0.02}, {"u_x": -1, "u_xx": 0.05}
SPOIL = {
    "blank": lambda u, i: 0 * u[i],
    "saturated": lambda u, i: np.minimum(u[i] + 2 * u.std(), u[i].mean() + u.std()),
    "repeated": lambda u, i: u[i - 1],
    "jump": lambda u, i: 0.01 * np.random.default_rng(0).standard_normal(u.shape[1]),
    "missing": lambda u, i: np.nan * u[i],
}


def record(steps=150, ratio=0.01):
    return noisy(waves(0.02 * np.arange(steps)[:, None], 1, 0.05), ratio, 0)


def test_the_bounds_against_numpy():
    u = record()[:1]
    u[0, 9] = np.nan
    inspector = FrameInspector(Probe(u.shape[1:], 4096), np.array([True]))
    assert inspector.inspect(u, False) == frame_kernels.GOOD
    limit = 0.5 * np.nanstd(u) + 6 * np.sqrt(np.nanmean(np.diff(u, 2) ** 2) / 6)
    assert inspector.state.bounds[0] == pytest.approx([limit, np.nanmin(u), np.nanmax(u)])


@pytest.mark.parametrize("method", ["adaptive", "batch"])
@pytest.mark.parametrize("fault", SPOIL)
def test_bad_frames_are_set_aside_and_cost_no_window(fault, method):
    data, places = record(), [10, 30, 31, 90, 149]
    sound = fw.identify(data, method=method, **STEPS)
    for i in places if fault != "jump" else places[:2] + places[3:]:
        data[i] = SPOIL[fault](data, i)
    result = fw.identify(data, method=method, **STEPS)
    assert result.equations["u_t"] == pytest.approx(sound.equations["u_t"], rel=2e-3)
    listed = result.settings["mended"]["first_frames"]
    assert {round(t / 0.02) for t, _ in listed} | {31} == set(places)
    assert {name for _, name in listed} == {fault}
    assert result.history.windows[-1, 0] >= sound.history.windows[-1, 0] - 3


def test_interpolated_frames_are_nearly_exact_and_a_long_run_is_a_gap():
    data = record(ratio=0)
    sound = stream(fw.OnlineWSINDy(**STEPS), data)[-1]
    data[0], data[60], data[100:110] = 0, 0, 0
    result = fw.identify(data, **STEPS)
    assert result.equations["u_t"] == pytest.approx(sound.equations["u_t"], rel=1e-5)
    assert not ((result.history.time > 93.5 * 0.02) & (result.history.time < 116 * 0.02)).any()


def test_a_new_state_is_accepted_and_an_input_may_jump():
    data = np.concatenate([record(80), -record(80)])
    result = fw.identify(data, **STEPS)
    assert_equation(result.equations["u_t"], TRUTH, 2e-3)
    assert result.settings["mended"]["frames"] == 1
    switch = np.sin(RING) * (np.arange(150)[:, None] < 70)
    assert not fw.identify({"u": record(), "f": switch}, lhs="u_t", **STEPS).settings["mended"]


def test_many_bad_frames_bring_a_warning():
    data = record()
    data[100:] = data[99]
    with pytest.warns(fw.IdentificationWarning, match="set aside.*repeated"):
        assert_equation(fw.identify(data, **STEPS).equations["u_t"], TRUTH, 2e-3)


def test_saving_at_any_step_changes_nothing(tmp_path):
    data = record(70) + 0.02 * np.random.default_rng(1).standard_normal((70, 1))
    data[[20, 55, 56]], data[::3, 40] = 0, 9
    expected, model = stream(fw.OnlineWSINDy(**STEPS), data)[-1], fw.OnlineWSINDy(**STEPS)
    for u in data:
        estimate = model.update(u)
        model.save(tmp_path / "model")
        model = fw.OnlineWSINDy.load(tmp_path / "model")
    assert estimate.equations == expected.equations and estimate.settings == expected.settings
    assert expected.settings["noise_form"] and expected.settings["mended"]["outliers"]


def around_an_obstacle():
    x, t = np.arange(64) / 10, 0.03 * np.arange(60)[:, None, None]
    pairs = [(1, 2), (2, -1), (3, 1), (1, -3), (0.5, 0.7)]
    u = sum(
        np.exp(-0.05 * (k * k + m * m) * t) * np.cos(k * (x[:, None] - t) + m * x) for k, m in pairs
    )
    return np.where(np.hypot(x[:, None] - 1.5, x - 2) < 0.6, 0.0, noisy(u, 0.01, 0))


@pytest.mark.slow
def test_an_obstacle_is_left_out_and_the_command_says_so(tmp_path, capsys):
    np.save(tmp_path / "u.npy", around_an_obstacle())
    result = fw.identify(tmp_path / "u.npy", dx=0.1, dt=0.03)
    assert_equation(result.equations["u_t"], {"u_x": -1, "u_xx": 0.05, "u_yy": 0.05}, 2e-3)
    assert result.settings["mended"]["obstacle"] == {"u": 0.0}
    line = ["identify", str(tmp_path / "u.npy"), "--dx", "0.1", "--dt", "0.03"]
    for flags, is_said in ([], True), (["--no-mend", "--noise", "white"], False):
        assert main(line + flags) == 0
        assert ("as an obstacle" in capsys.readouterr().out) == is_said


@pytest.mark.slow
def test_an_obstacle_that_is_seen_too_late_is_named(monkeypatch):
    monkeypatch.setattr("fastwsindy.calibrate.sample.RAW_BYTES", 1)
    with pytest.warns(fw.IdentificationWarning) as caught:
        fw.identify(around_an_obstacle(), dx=0.1, dt=0.03)
    assert any("obstacle" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_a_region_that_a_front_has_not_reached_is_no_obstacle():
    x, t = np.linspace(-6, 6, 300), 1 + 0.02 * np.arange(100)[:, None]
    barenblatt = np.maximum(t ** (-1 / 3) - x**2 / (12 * t), 0)
    assert not fw.identify(barenblatt, dx=x[1] - x[0], dt=0.02).settings["mended"]


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_a_frame_is_repeated_only_if_every_field_is():
    t = 0.02 * np.arange(120)[:, None]
    u, v = waves(t, 1, 0.05), waves(t, -0.5, 0.02)
    v[70:], u[30], v[30] = v[70], u[29], v[29]
    result = fw.identify(
        {"u": u, "v": v}, dx=RING[1], dt=0.02, library=["u_x", "u_xx", "v_x", "v_xx"]
    )
    assert result.settings["mended"]["first_frames"] == [[pytest.approx(0.6), "repeated"]]
    assert result.time > 2 and result.equations["u_t"] == pytest.approx(
        {"u_x": -1, "u_xx": 0.05}, 1e-3
    )


@pytest.mark.parametrize("ratio", [0, 0.01])
@pytest.mark.parametrize("still", [0, 5])
def test_a_record_may_start_from_rest(ratio, still):
    """A steady source is switched on, at once or after some still frames."""
    t, k = 0.02 * np.arange(-still, 100).clip(0)[:, None], np.arange(1, 7)[:, None, None]
    shapes, rates = np.cos(k * RING + k * k), 0.1 * k * k
    data = {"u": noisy(np.sum(-np.expm1(-rates * t) / rates * shapes, axis=0), ratio, 0)}
    data["f"] = shapes.sum(axis=0)[0]
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        result = fw.identify(data, **STEPS, variables=["u", "f"], lhs="u_t", advice=False)
    assert not result.settings["mended"].get("frames")
    assert result.equations["u_t"] == pytest.approx({"u_xx": 0.1, "f": 1}, rel=0.03)


def test_a_record_that_ends_within_the_warm_up_is_judged_once():
    data = noisy(waves(0.05 * np.arange(40)[:, None], 1, 0.05), 0.01, 0)
    assert not fw.identify(data, dx=RING[1], dt=0.05).settings["mended"]


def test_a_field_that_grows_by_its_own_size_at_first_is_sound():
    """As under a pulse whose envelope is a Gaussian."""
    t = 0.5 * np.arange(80)[:, None]
    data = np.exp(-(((t - 14) / 3).clip(max=0) ** 2) / 2) * np.cos(3 * RING - t)
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        assert not fw.identify(data, dx=RING[1], dt=0.5, advice=False).settings["mended"]


def test_a_faint_start_may_grow_by_fits():
    t = 0.5 * np.arange(80)[:, None]
    sizes = np.r_[np.repeat([1e-7, 1e-5, 1e-3], 5), np.geomspace(2e-3, 1, 20), np.ones(45)]
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        data = sizes[:, None] * np.cos(3 * RING - t / 4)
        mended = fw.identify(data, dx=RING[1], dt=0.5, advice=False).settings["mended"]
    assert "frames" not in mended


def test_a_burst_is_seen_through_loud_noise():
    data = noisy(waves(0.05 * np.arange(120)[:, None], 1, 0.001), 0.5, 0)
    data[70] += 10 * data.std() * np.random.default_rng(1).standard_normal(data.shape[1])
    mended = fw.identify(data, dx=RING[1], dt=0.05, advice=False).settings["mended"]
    assert mended["first_frames"] == [[3.5, "jump"]]
