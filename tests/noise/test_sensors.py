"""Sensors that are off, lamps that flicker, and noise that is a large share of the value."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.ndimage import correlate1d

import fastwsindy as fw
from benchmarks.generator.nonideal import make_nonideal
from benchmarks.generator.scoring import identify, outcome
from benchmarks.generator.spoilers import SPOILERS
from fastwsindy.noise.differences import filtered
from fastwsindy.noise.measuring import measure_form
from fastwsindy.noise.offsets import measure_flicker
from fastwsindy.noise.probe import Probe
from fastwsindy.weakform.shared import SharedParts

from ..records import RING, waves
from ..support import PUBLIC, assert_equation, needs_public_files, stream
from .test_form import spoilt

STEPS = {"dx": RING[1], "dt": 0.004}
SLOW = waves(0.004 * np.arange(200)[:, None], 1, 0.05)
TRUTH = {"u_x": -1, "u_xx": 0.05}
CHAIN = {"dx": 0.05, "dt": 0.04}


def chain(seed, steps=300):
    """Heat waves that enter a warm wall, read by 48 sensors that are each a little off."""
    rng, x, t = np.random.default_rng(seed), 0.05 * np.arange(48), 0.04 * np.arange(steps)[:, None]
    u = 20 - 3 * x + 0.08 * rng.normal(size=48) + 0.01 * rng.normal(size=(steps, 48))
    for size, omega in (1, 0.4), (0.6, 1.3), (0.4, 3.1):
        k = np.sqrt(omega / 2 / 0.5)
        u += size * np.exp(-k * x) * np.sin(omega * t - k * x + omega)
    return u


def form_of(name):
    data = spoilt(name, steps=48)[0]
    return measure_form(Probe((1000,), 4096), data[:, None]).describe(("u",), ("x",))


def test_gains_are_told_from_offsets():
    assert form_of("pixel_gain") == {"pixel_gain": pytest.approx(0.05, rel=0.15)}
    assert form_of("pixel_offset").keys() == {"pixel_offset_share"}


def test_noise_of_a_third_of_the_value_is_measured_in_full():
    assert form_of("a_third_of_the_value") == {
        "variance": {"u": [0, 0, pytest.approx(0.09, rel=0.05)]}
    }


@pytest.mark.parametrize("seed", range(3))
def test_loud_noise_on_a_pulse(seed):
    x, t = np.linspace(-8, 8, 256), 0.05 * np.arange(120)[:, None]
    clean = np.exp(-((x + 3 - t) ** 2) / (0.4 * (t + 2))) / np.sqrt(t + 2)
    data = SPOILERS["a_third_of_the_value"](np.random.default_rng(seed), clean)
    result = fw.identify(data, dx=x[1] - x[0], dt=0.05)
    assert result.equations["u_t"] == pytest.approx({"u_x": -1, "u_xx": 0.1}, rel=0.1)
    assert result.settings["noise_form"].keys() == {"variance"}


@pytest.mark.parametrize(("offset", "gain"), [(0, 0), (0.02, 0), (0, 0.02), (0.05, 0.02)])
def test_flicker_is_measured(offset, gain):
    rng = np.random.default_rng(0)
    gains, offsets = rng.normal(size=(2, 48, 1))
    series = (
        SLOW[:48] * (1 + gain * gains) + offset * offsets + 0.01 * rng.normal(size=(48, RING.size))
    )
    found = measure_flicker(series, 1)
    assert (found.offset, found.gain) == pytest.approx((offset, gain), rel=0.3)


def test_a_gain_per_frame_is_no_change_of_the_equation():
    data = SPOILERS["frame_gain"](
        np.random.default_rng(0), SLOW * np.exp(-0.002 * np.arange(200))[:, None]
    )
    result = fw.identify(data, **STEPS)
    assert result.settings["noise_form"] == {"frame_gain": pytest.approx(0.01, rel=0.4)}
    assert_equation(result.equations["u_t"], TRUTH | {"u": -0.5}, 0.03)
    assert not result.varying


def test_shared_parts_are_the_obvious_projection():
    rng = np.random.default_rng(0)
    rows, steady = rng.normal(size=(2, 4, 30))
    rows[:, 7] = np.nan
    shared, places = SharedParts(steady, {3: 5.0}, {3: 1}), np.arange(4)
    found = shared.apply(rows, places, (rows - steady)[1:2], is_whole=True)
    known = np.delete(rows - steady, 7, axis=1)
    squares = known[1] @ known[1]
    projection = (
        np.eye(29) - (1 - (5 / (5 + squares)) ** 0.5) * np.outer(known[1], known[1]) / squares
    )
    assert np.isnan(found[:, 7]).all()
    assert np.delete(found, 7, axis=1) == pytest.approx(known @ projection)
    assert shared.mixing.T @ known == pytest.approx(known @ projection)


@pytest.mark.parametrize("seed", range(3))
def test_offsets_that_drown_a_second_derivative(seed):
    result = fw.identify(chain(seed), library=["u", "u_x", "u_xx"], **CHAIN)
    assert result.equations["u_t"] == pytest.approx({"u_xx": 0.5}, rel=0.03)


def test_gains_blame_neither_the_grid_nor_the_library():
    clean = waves(0.02 * np.arange(150)[:, None], 1, 0.05) + 3
    result = fw.identify(
        SPOILERS["pixel_gain"](np.random.default_rng(0), clean), dx=RING[1], dt=0.02
    )
    assert_equation(result.equations["u_t"], TRUTH, 0.03)
    assert result.settings["noise_form"]["pixel_gain"] == pytest.approx(0.05, rel=0.3)


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_every_fault_at_once_survives_a_checkpoint(tmp_path):
    rng = np.random.default_rng(0)
    u = (
        (chain(0, 160) - 17)
        * (1 + 0.05 * rng.normal(size=48))
        * (1 + 0.01 * rng.normal(size=(160, 1)))
    )
    model = fw.OnlineWSINDy(**CHAIN)
    stream(model, u[:90])
    model.save(tmp_path / "model")
    loaded = fw.OnlineWSINDy.load(tmp_path / "model")
    ours, theirs = (stream(own, u[90:])[-1] for own in (model, loaded))
    assert {"pixel_gain", "frame_gain"} <= ours.settings["noise_form"].keys()
    assert model._stream.pipeline.window.shared.steady is not None
    assert theirs.equations["u_t"] == pytest.approx(ours.equations["u_t"], rel=1e-9)


def test_zero_is_a_value_where_moving_points_rest_at_it():
    x, t = np.arange(200), np.arange(60)[:, None]
    rain = (np.sin(0.2 * (x - 0.5 * t)) + 0.3 * np.sin(0.07 * (x - 0.5 * t))).clip(0)
    rain[:, :20], rain[:, 20] = 0, 1 + 0.1 * np.sin(t[:, 0])
    with pytest.warns(fw.IdentificationWarning):
        assert "obstacle" not in fw.identify(rain, dx=1, dt=1, advice=False).settings["mended"]
        masked = np.where(x < 20, 0, rain + 0.2 + 0.1 * np.cos(0.3 * (x - 0.5 * t)))
        assert fw.identify(masked, dx=1, dt=1, advice=False).settings["mended"]["obstacle"] == {
            "u": 0
        }


@needs_public_files
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_a_cable_and_a_bleached_cell():
    cable = fw.identify(
        PUBLIC / "real/cable.csv", time_axis=0, dx=1, dt=1, select={"t": slice(580, 3000)}
    )
    assert cable.equations["u_t"] == pytest.approx({"u": -5.8e-4, "u_xx": 0.0218}, rel=0.15)
    cell = fw.identify(PUBLIC / "real/frap.nc").equations["u_t"]
    assert [cell["u_xx"], cell["u_yy"]] == pytest.approx([4.8, 4.8], rel=0.2)


def test_stuck_sensors_are_found_among_ones_that_are_a_little_off():
    """Most of the residual's noise is in u_t, where offsets cancel, so more windows do help."""
    result = identify(case := make_nonideal(34, "sensors"), 0.02, advice=False)
    assert outcome(case, result) == "right" and result.findings[0].kind == "region"


@pytest.mark.parametrize(("ours", "theirs"), [("edge", "nearest"), ("reflect", "mirror")])
def test_the_filter_is_scipys(ours, theirs):
    u, taps = np.random.default_rng(0).random((9, 2, 12)), np.array([1.0, 0, 3, 2, 5])
    for axis in 0, 2:
        assert np.allclose(filtered(u, taps, axis, ours), correlate1d(u, taps, axis, mode=theirs))


def test_a_plain_run_waits_for_none_of_scipys_packages():
    code = """import sys, numpy as np, fastwsindy as fw
fw.identify(np.sin(np.arange(64) / 5 - np.arange(60)[:, None] / 9), dx=1, dt=1, library=["u_x"])
print([name for name in ("ndimage", "special", "interpolate") if f"scipy.{name}" in sys.modules])"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
