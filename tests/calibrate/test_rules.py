"""Each rule for the test function, the scaling and the steady part, on a record that needs it."""

import numpy as np
import pytest
import xarray
from scipy.ndimage import gaussian_filter1d

import fastwsindy as fw
from fastwsindy.calibrate.rules import _amplitudes
from fastwsindy.calibrate.spatial_plan import _cleaned
from fastwsindy.weakform.filters import PLAIN_FILTER

from ..records import RING, growing_surface, modes, noisy
from .plans import assert_needed, error, identified, replaced

FINE = np.arange(512) * 2 * np.pi / 512
TIMES = 0.02 * np.arange(100)[:, None]
STEPS, FINE_STEPS = {"dx": RING[1], "dt": 0.02}, {"dx": FINE[1], "dt": 0.02}
TRUTH = {"u_x": -1, "u_xx": 0.05}


def waves(x, t=TIMES):
    """They obey the `TRUTH`."""
    return sum(np.exp(-0.05 * k * k * t) * np.cos(k * (x - t) + k * k) / k for k in range(1, 7))


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_a_field_far_from_zero_is_centred():
    u = noisy(waves(RING), 0.01, 0) + 1e5
    options = {"precision": "float32", **STEPS}
    assert_needed("rules.FAR_FROM_ZERO", np.inf, u, TRUTH, 0.01, 0.05, **options)


def test_the_corner_of_smooth_noise_is_not_the_signals():
    noise = gaussian_filter1d(normal(100, 512), 2, axis=1, mode="wrap")
    u = waves(FINE) + 0.2 * noise / noise.std()

    def no_floors(form, axis, variances, samples):
        return 0 * variances

    assert_needed("rules._noise_floors", no_floors, u, TRUTH, 0.05, 0.9, **FINE_STEPS)


def test_a_field_of_pure_noise_has_no_say_in_the_width():
    data = {"u": noisy(waves(FINE), 0.3, 0), "v": normal(100, 512, seed=1)}
    assert_needed("rules._clear_fields", lambda *_: [0, 1], data, TRUTH, 0.05, 0.9, **FINE_STEPS)


def test_the_jump_between_open_ends_is_no_fine_signal():
    x = 0.8 * FINE
    u = noisy(waves(x), 0.6, 0) + 10 * (x - TIMES)

    def untapered(lines, detrend, floor):
        return _amplitudes(lines, False, floor)

    assert_needed("rules._amplitudes", untapered, u, TRUTH, 0.06, 0.9, dx=x[1], dt=0.02)


def test_an_obstacle_is_taken_out_before_the_width_is_chosen():
    u = noisy(waves(FINE), 0.2, 0)
    u[:, 200:260] = 0

    def uncleaned(spec, raw, probe, samples):
        return samples, _cleaned(spec, raw, probe, samples)[1]

    assert identified(u, **FINE_STEPS).equations["u_t"] == pytest.approx(TRUTH, rel=0.07)
    with replaced("spatial_plan._cleaned", uncleaned):
        assert identified(u, **FINE_STEPS).equations["u_t"].keys() > TRUTH.keys()


@pytest.mark.parametrize("rule", ["ACCURATE_WIDTH", "ACCURATE_MEMORY"])
def test_a_sharp_front_needs_enough_points_under_the_test_function(rule):
    x, t, viscosity = np.linspace(-1, 1, 256), 0.011 * np.arange(100)[:, None], 3e-4
    u = 0.5 - 0.5 * np.tanh((x + 0.7 - 0.5 * t) / (4 * viscosity))
    options = {"dx": x[1] - x[0], "dt": 0.011, "library": ["(u^2)_x", "u_xx", "u_xxx", "u"]}
    truth = {"(u^2)_x": -0.5, "u_xx": viscosity}
    assert_needed(f"rules.{rule}", 0, u, truth, 0.06, 0.9, **options)


def test_holes_narrow_the_test_function():
    u = noisy(waves(RING), 0.01, 0)
    u[:, np.arange(128) % 24 < 4] = np.nan
    assert error(identified(u, **STEPS), TRUTH) < 0.01
    with (
        replaced("sample.narrowed_for_holes", lambda *_: None),
        pytest.raises(fw.InputError, match="every query point touches missing data"),
    ):
        identified(u, **STEPS)


def test_a_field_that_grows_finer_gets_a_narrower_test_function():
    t = 0.02 * np.arange(240)[:, None]
    coarse = np.cos(FINE - t) + 0.5 * np.cos(2 * (FINE - t))
    fine = sum(np.cos(k * (FINE - t) + k * k) for k in range(40, 50))
    u = np.concatenate([coarse[:60], fine[60:]]) + 0.05 * normal(240, 512)
    result = identified(u, **FINE_STEPS)
    assert result.settings["half_width"][0] < 15 and error(result, {"u_x": -1}) < 2e-4
    with replaced("rules.LEAST_KEPT", 0):
        result = identified(u, **FINE_STEPS)
    assert result.settings["half_width"][0] > 60 and error(result, {"u_x": -1}) > 2e-4


def test_a_noisy_field_is_smoothed_before_its_slope_is_squared():
    u, options, truth = growing_surface(ratio=0.2)
    options["library"] = ["u_xx", "u_x^2", "u", "u_x"]
    assert_needed("rules._filter", lambda *_: PLAIN_FILTER, u, truth["u_t"], 0.15, 0.9, **options)


def test_a_clean_field_has_no_say_in_that_smoothing():
    u, options, truth = growing_surface(ratio=0.2)
    data = {"u": u, "a": np.tile(2 + np.cos(25 * RING), (len(u), 1))}
    options |= {"lhs": "u_t", "library": ["u_xx", "u_x^2", "a_x*u_x", "u_x"]}
    assert_needed("rules.CLEAN_POWER", -1, data, truth["u_t"], 0.15, 0.9, **options)


def fast_waves(wavenumbers, dt, ratio):
    t = dt * np.arange(100)[:, None]
    return noisy(sum(np.cos(k * (RING - t) + k * k) for k in wavenumbers), ratio, 0)


def test_fast_signal_that_passes_for_noise_gets_a_short_window():
    u, options = fast_waves(range(8, 60), 0.1, 0.05), {"dx": RING[1], "dt": 0.1}

    def as_chosen(plan, sample, memory):
        return memory

    assert_needed("step._no_longer_than_needed", as_chosen, u, {"u_x": -1}, 0.01, 0.9, **options)


def test_a_window_stops_short_of_smoothing_the_signal_away():
    """Under the batch method, which has no second look at the window's length."""
    u = fast_waves(range(4, 9), 0.2, 0.5)
    options = {"dx": RING[1], "dt": 0.2, "method": "batch", "library": ["u_x", "u_xx", "u"]}
    assert_needed("rules.LEAST_KEPT", 0, u, {"u_x": -1}, 0.25, 0.9, **options)


def test_a_few_snapshots_at_uneven_times_are_taken_whole():
    t = 0.05 * np.array([0, 1, 2, 4, 8, 16])
    u = xarray.DataArray(waves(RING, t[:, None]), {"t": t, "x": RING}, name="u")
    assert error(identified(u), TRUTH) < 0.02
    with (
        replaced("step._intervals", lambda *_: None),
        pytest.raises(fw.InputError, match="too few snapshots"),
    ):
        identified(u)


def test_offsets_that_drown_a_term_are_taken_out():
    """Heat waves enter a wall, and 48 sensors that are each a little off read them."""
    x, t = 0.05 * np.arange(48), 0.04 * np.arange(300)[:, None]
    u = 20 - 3 * x + 0.08 * normal(48) + 0.01 * normal(300, 48, seed=1)
    for size, omega in (1, 0.4), (0.6, 1.3), (0.4, 3.1):
        k = np.sqrt(omega)
        u += size * np.exp(-k * x) * np.sin(omega * t - k * x + omega)
    options = {"dx": 0.05, "dt": 0.04, "library": ["u", "u_x", "u_xx"]}
    assert_needed("steady.FELT_OFFSETS", np.inf, u, {"u_xx": 0.5}, 0.03, 0.9, **options)


def test_offsets_that_are_not_felt_stay_in_so_that_a_change_is_followed():
    u = modes(200, speed=np.where(np.arange(200) < 100, 1, 1.5), diffusion=0.01)
    u += 0.03 * normal(128) + 0.01 * normal(200, 128, seed=1)
    options = {"library": ["u", "u_x", "u_xx"], **STEPS}
    assert_needed("steady.FELT_OFFSETS", 0, u, {"u_x": -1.5, "u_xx": 0.01}, 0.05, 0.15, **options)
