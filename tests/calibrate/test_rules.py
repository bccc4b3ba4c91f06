"""Each rule for the test function, the scaling and the steady part, on a record that needs it."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from scipy.ndimage import gaussian_filter1d
from scipy.special import j0

import fastwsindy as fw
from benchmarks.generator import scoring, spoilers
from benchmarks.generator.cases import make_case
from fastwsindy.calibrate.rules import _amplitudes, _noise_floors
from fastwsindy.calibrate.spatial_plan import _cleaned
from fastwsindy.weakform.filters import PLAIN_FILTER

from ..records import RING, growing_surface, modes, noisy
from .plans import assert_needed, error, identified, replaced, rewritten

FINE = np.arange(512) * 2 * np.pi / 512
TIMES = 0.02 * np.arange(100)[:, None]
STEPS, FINE_STEPS = {"dx": RING[1], "dt": 0.02}, {"dx": FINE[1], "dt": 0.02}
TRUTH = {"u_x": -1, "u_xx": 0.05}


def waves(x, t=TIMES):
    """They obey the `TRUTH`."""
    return sum(np.exp(-0.05 * k * k * t) * np.cos(k * (x - t) + k * k) / k for k in range(1, 7))


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def errors(records, truth=TRUTH, **options):
    return np.array([error(identified(u, **options), truth) for u in records])


def outcome(case, data):
    return scoring.outcome(case, scoring.identify(case, data, advice=False))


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


def test_drowned_high_derivatives_are_no_reason_to_take_offsets_out():
    t = np.cumsum(np.where(np.arange(200) < 100, 0.02, 0.03))[:, None]
    u = np.cos(RING - t + 1) + np.cos(2 * (RING - t) + 4)
    u += 0.01 * normal(128) + 0.003 * normal(200, 128, seed=9)
    options = {"library": ["u", "u_x", "u_xx", "u_xxxx", "u_xxxxxx"], **STEPS}
    assert error(identified(u, **options), {"u_x": -1.5}) < 0.01
    with rewritten("step.with_steady_part", "max(orders.min(), 2)", "orders.max()"):
        assert error(identified(u, **options), {"u_x": -1.5}) > 0.2


def test_sensors_that_are_off_call_for_a_wider_test_function():
    """A reaction and a diffusion, read by sensors whose gains are off by 5%."""
    case, rng = make_case(1050), np.random.default_rng(1050)
    u = case.fields["u"]
    data = {"u": spoilers.white(rng, u * (1 + 0.05 * rng.standard_normal(u.shape[1:])))}

    def without_sensors(form, *rest):
        return _noise_floors(replace(form, pattern=0.0, pixel_gains=[]), *rest)

    assert outcome(case, data) == "right"
    with replaced("rules._noise_floors", without_sensors):
        assert outcome(case, data) == "told"


def test_loud_noise_gets_a_long_window():
    """A pattern forms under 30% of noise."""
    case = make_case(1073)
    assert outcome(case, 0.3) == "right"
    with replaced("rules.NOISE_IN_B", np.inf):
        assert outcome(case, 0.3) == "told"


def test_faint_noise_gets_a_short_window_which_sees_a_late_change():
    u = noisy(modes(110, speed=np.where(np.arange(110) < 85, 1, 1.5), diffusion=0.05), 0.01, 0)
    assert_needed("rules.NOISE_IN_B", 0, u, {"u_x": -1.5, "u_xx": 0.05}, 0.02, 0.3, **STEPS)


def test_a_short_record_keeps_several_windows():
    records = [noisy(waves(RING, TIMES[:17]), 0.1, seed) for seed in range(5)]
    with_rule = errors(records, **STEPS)
    with replaced("rules.LONGEST_WINDOW", 1.1):  # one window spans the record
        without = errors(records, **STEPS)
    assert with_rule.max() < 0.35 and without.max() > 0.9 and (without > with_rule).all()


def test_a_flickering_gain_is_no_fast_signal_that_calls_for_a_short_window():
    clean, options = waves(RING, TIMES / 100), {"dx": RING[1], "dt": 0.0002}
    records = [noisy(clean * (1 + 0.02 * normal(100, 1, seed=9 + s)), 0.01, s) for s in range(3)]
    with_rule = errors(records, **options)
    with replaced("step.without_gain", lambda series, times: series):
        without = errors(records, **options)
    assert with_rule.max() < 0.15 and (without > 1.5 * with_rule).all()


def test_an_open_axis_keeps_room_for_queries():
    """One long wave stands far above the rest, and so calls for a very wide test function."""
    clean = 8 * np.exp(-0.05 * TIMES) * np.cos(RING - TIMES) + waves(RING)
    records = [noisy(clean, 0.15, seed) for seed in range(6)]
    options = {"periodic": False, "library": ["u", "u_x", "u_xx"], **STEPS}
    assert errors(records, **options).max() < 0.15
    with replaced("rules._widest", lambda size, *_: (size - 1) // 2):
        assert np.count_nonzero(errors(records, **options) > 0.9) >= 2


def test_a_test_function_spans_at_most_half_of_a_ring():
    """The gain is small, about a tenth of the error, but most draws of the noise show it."""
    x = np.arange(48) * 2 * np.pi / 48
    clean = sum(np.exp(-0.05 * k * k * TIMES) * np.cos(k * (x - TIMES) + k * k) / k for k in (1, 2))
    records = [noisy(clean, 0.25, seed) for seed in range(5)]
    options = {"dx": x[1], "dt": 0.02, "periodic": True, "library": ["u", "u_x", "u_xx"]}
    with_rule = errors(records, **options)
    with replaced("rules.PERIODIC_WIDTHS", 1):
        without = errors(records, **options)
    assert with_rule.max() < 0.25 and without.mean() > 1.05 * with_rule.mean()


def test_a_level_does_not_leak_into_a_term_that_no_constant_changes():
    """A warm wire cools, and 20 points lie along its radius."""
    x = 0.15 * (np.arange(20) + 0.1)
    u = sum(np.exp(-0.1 * k * k * TIMES) * j0(k * x) for k in (1, 2.5, 4))
    u, truth = noisy(u, 0.001, 0) + 25 * u.std(), {"u_xx": 0.1, "u_x/x": 0.1}
    options = {"dx": 0.15, "dt": 0.02, "origin": x[0], "library": [*truth, "u_x", "u"]}
    assert error(identified(u, **options), truth) < 0.003
    with rewritten("rules._scaling", "level[field] = values.mean()", "pass"):
        assert error(identified(u, **options), truth) > 0.01


def test_a_quick_start_is_no_noise_in_warped_time():
    """A spot spreads. Each step is half as long again as the last, and each frame has an offset."""
    x, t = np.linspace(-6, 6, 400), 4 * 1.5 ** np.arange(-15.0, 1)[:, None]
    u = noisy(np.exp(-x * x / (2 * t)) / np.sqrt(t), 0.01, 0) + 0.1 * normal(16, 1)
    u = xarray.DataArray(u, {"t": t[:, 0], "x": x}, name="u")
    assert_needed("spatial_plan.warped", lambda times, at: at, u, {"u_xx": 0.5}, 0.005, 0.5)


def test_noise_is_measured_in_space_if_no_five_snapshots_in_a_row_are_good():
    clean = waves(FINE)
    u = noisy(clean, 0.2, 0)
    u[4:60:5] = np.nan
    result = identified(u, **FINE_STEPS)
    assert result.settings["noise"]["u"] == pytest.approx(0.2 * clean.std(), rel=0.05)
    assert not result.warnings
    with rewritten("spatial_plan.noise_variances", "np.isnan(estimates).all()", "False"):
        result = identified(u, **FINE_STEPS)
    assert result.settings["noise"]["u"] < 1e-6
    assert any("under-resolved" in warning for warning in result.warnings)
