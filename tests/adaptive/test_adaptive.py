import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastwsindy as fw
from benchmarks.switching import forced_ks
from fastwsindy.examples import EXAMPLES

from .. import records
from ..support import KS, KS_STEPS, KS_TRUTH, assert_equation, noisy, simulated, stream


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_ks_at_ten_percent_noise_is_right_from_snapshot_100(seed):
    estimates = stream(fw.OnlineWSINDy(**KS_STEPS), noisy(simulated("ks", 1000), 0.1, seed))
    assert all(set(e.equations["u_t"]) == set(KS_TRUTH) for e in estimates[-900:])
    assert_equation(estimates[-1].equations["u_t"], KS_TRUTH, 4e-3)
    assert estimates[-1].events == ()
    sigma = 0.1 * np.sqrt(np.mean(simulated("ks", 1000) ** 2))
    assert estimates[-1].settings["noise"]["u"] == pytest.approx(sigma, rel=0.03)


@pytest.mark.parametrize(("ratio", "tolerance"), [(0.5, 2e-2), (1.0, 5e-2)])
def test_ks_in_heavy_noise(ratio, tolerance):
    result = fw.identify(noisy(simulated("ks", 1000), ratio), **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH, tolerance)


def test_memory_of_five():
    result = fw.identify(simulated("ks", 400), memory=5, **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH, 1e-3)


def test_3d_wave_on_32_points_with_memory_of_nine():
    wave, data = EXAMPLES["wave3d"], noisy(simulated("wave3d", 60, (32, 32, 32)), 0.01)
    result = fw.identify(data, dx=wave.dx, dt=wave.dt, lhs="u_tt", memory=9)
    assert_equation(result.equations["u_tt"], wave.truth(0), 1e-2)


def test_follows_the_wave_speed_twice_as_closely_as_the_paper():
    wave, data = EXAMPLES["wave2d"], noisy(simulated("wave2d", 300, (96, 128)), 0.01)
    errors = {}
    for method in "adaptive", "paper":
        history = fw.identify(data, dx=wave.dx, dt=wave.dt, lhs="u_tt", method=method).history
        speed = history.coefficient.sel(equation="u_tt", term="u_xx", time=slice(2, None))
        errors[method] = np.std(speed.values - [wave.truth(t)["u_xx"] for t in speed.time.values])
    assert errors["adaptive"] < min(errors["paper"] / 2, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("term", "order", "value"), [("u_xxx", 3, 0.3), ("u", 0, -0.05)])
def test_a_term_that_switches_gives_two_events(term, order, value):
    data = noisy(forced_ks(600, lambda step: {order: value * (200 <= step < 400)}), 0.05)
    result = fw.identify(data, **KS_STEPS)
    assert [(e.term, e.kind) for e in result.events] == [(term, "on"), (term, "off")]
    for event, step in zip(result.events, (200, 400), strict=True):
        assert abs(event.time / KS.dt - step) < result.settings["memory"]
        assert 0 < event.detected / KS.dt - step < 2.5 * result.settings["memory"]
    assert list(result.varying["u_t"]) == [term]
    assert result.varying["u_t"][term] == pytest.approx(sorted([0, value]), rel=0.05)
    during = result.history.coefficient.sel(term=term).sel(time=350 * KS.dt, method="nearest")
    assert during.item() == pytest.approx(value, rel=0.05)


def test_a_jump_in_a_coefficient_is_followed_and_is_no_event():
    result = fw.identify(noisy(forced_ks(600, lambda s: {2: -0.1 * (s > 300)}), 0.05), **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH | {"u_xx": -1.1}, 5e-3)
    assert result.events == ()
    assert result.varying == {"u_t": {"u_xx": pytest.approx((-1.1, -1), abs=0.01)}}


def test_a_run_that_starts_below_the_noise_is_tuned_again():
    start = 1e-4 * np.random.default_rng(0).standard_normal(256)
    result = fw.identify(noisy(forced_ks(400, lambda s: {}, start), 0.05), **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH, 5e-3)
    assert result.settings["memory"] < 25
    assert (np.diff(result.history.time) > 0).all()


@pytest.mark.slow
def test_errors_are_calibrated():
    scores = []
    for seed in range(40):
        result = fw.identify(noisy(simulated("ks", 400), 0.1, seed), **KS_STEPS)
        found, errors = result.equations["u_t"], result.stderr["u_t"]
        scores += [(found[term] - value) / errors[term] for term, value in KS_TRUTH.items()]
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25


@pytest.mark.parametrize("scales", [(1e6, 1e-6, 1e3), (1e-6, 1e6, 1e-6), (3.7, 1e-3, 1e6)])
def test_units_do_not_matter(scales):
    (u, x, t), data = scales, noisy(simulated("ks", 400), 0.1)
    plain = fw.identify(data, **KS_STEPS).equations["u_t"]
    found = fw.identify(u * data, dx=x * KS.dx, dt=t * KS.dt).equations["u_t"]
    factors = {"u_xx": x**2 / t, "u_xxxx": x**4 / t, "(u^2)_x": x / u / t}
    assert found == pytest.approx({k: w * factors[k] for k, w in plain.items()}, rel=1e-7, abs=0)


def heat(modes, steps=150, size=200):
    x, t = np.arange(size) * 2 * np.pi / size, 0.002 * np.arange(steps)[:, None]
    phases = np.random.default_rng(0).uniform(0, 6, len(modes))
    data = sum(
        np.exp(-0.1 * k**2 * t) * np.sin(k * x + p) for k, p in zip(modes, phases, strict=True)
    )
    return data, {"dx": x[1], "dt": 0.002}


@pytest.mark.parametrize("offset", [300.0, 1e5])
def test_large_offset(offset):
    data, steps = heat(range(1, 13))
    result = fw.identify(offset + noisy(data, 0.02), **steps)
    assert_equation(result.equations["u_t"], {"u_xx": 0.1}, 1e-2)
    result = fw.identify(offset + noisy(simulated("ks", 400), 0.02), **KS_STEPS)
    assert result.equations["u_t"] == pytest.approx(KS_TRUTH | {"u_x": 2 * offset}, rel=3e-3)


def drifting(rate, steps, dt=0.05):
    """u_t = rate(ik) u on a periodic domain of length 20, exactly."""
    ik, modes = 2j * np.pi / 20 * np.arange(1, 9), np.random.default_rng(0).standard_normal((2, 8))
    spectra = (modes[0] + 1j * modes[1]) * np.exp(rate(ik) * dt * np.arange(steps)[:, None])
    return 30 * np.fft.irfft(np.pad(spectra, [(0, 0), (1, 0)]), 256), {"dx": 20 / 256, "dt": dt}


@pytest.mark.parametrize(("term", "order", "value"), [("u_xx", 2, 0.005), ("u_xxx", 3, -0.004)])
def test_a_faint_term_that_explains_the_rest_is_kept(term, order, value):
    data, steps = drifting(lambda ik: -ik + value * ik**order, 300)
    assert_equation(fw.identify(data, **steps).equations["u_t"], {"u_x": -1, term: value}, 1e-6)


def test_a_finite_difference_error_is_not_a_term_and_does_not_bias_one():
    h = 20 / 256 * 2
    data, steps = drifting(lambda ik: 0.1 * (2 * np.cosh(ik * h) - 2) / h**2, 200)
    found = fw.identify(data[:, ::2], **steps | {"dx": h}).equations["u_t"]
    assert_equation(found, {"u_xx": 0.1}, 1e-3)


@pytest.mark.parametrize("rest", [0.0, 20.0])
def test_a_field_that_dies_away_keeps_its_equation(rest):
    data, steps = drifting(lambda ik: -0.5 + 0.05 * ik**2, 1800)
    result = fw.identify(rest + data, **steps)
    truth = {"u": -0.5, "u_xx": 0.05} | ({"1": rest / 2} if rest else {})
    assert_equation(result.equations["u_t"], truth, 1e-6)
    assert max(result.stderr["u_t"].values()) < 1e-3 and not result.events


def test_very_fine_time_steps_lengthen_the_window():
    data, steps = drifting(lambda ik: -ik + 0.05 * ik**2, 1000, dt=1e-4)
    result = fw.identify(noisy(data, 0.01), **steps)
    assert_equation(result.equations["u_t"], {"u_x": -1, "u_xx": 0.05}, 1e-2)
    assert result.settings["window"] > 66 and (np.diff(result.history.time) > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_bad_snapshots_are_not_passed_over_in_silence():
    data, steps = drifting(lambda ik: -ik + 0.05 * ik**2, 400)
    data, flicker = noisy(data, 0.01), 0.01 * np.random.default_rng(1).standard_normal((400, 1))
    assert fw.identify(data + flicker, **steps).settings["noise_form"]["frame_offset"] > 0
    for spoilt in data + flicker, np.insert(data, 390, 0, 0), np.insert(data, 390, data[390], 0):
        assert fw.identify(spoilt, mend=False, noise="white", **steps).warnings
    later = fw.identify(np.insert(data, 200, 0, 0), **steps)
    assert_equation(later.equations["u_t"], {"u_x": -1, "u_xx": 0.05}, 1e-2)


def soliton():
    x, t = 0.1 * np.arange(400), 0.02 * np.arange(200)[:, None]
    return 2 / np.cosh(x - 10 - 4 * t) ** 2, {"dx": 0.1, "dt": 0.02}


def rough_in_space():
    k, rng = np.fft.rfftfreq(256) * 2 * np.pi, np.random.default_rng(0)
    spectrum = np.fft.rfft(rng.standard_normal(256)) * np.exp(0.1j * k * np.arange(150)[:, None])
    return np.fft.irfft(spectrum), {"dx": 1, "dt": 1}


DOUBTFUL = {
    "single sine": (lambda: heat([8]), {}, "told apart"),
    "soliton": (soliton, {}, "told apart"),
    "steady": (lambda: (np.tile(simulated("ks", 400)[0], (150, 1)), KS_STEPS), {}, "steady"),
    "noise": (lambda: (noisy(np.ones((150, 256)), 50), KS_STEPS), {}, "pure noise"),
    "missing term": (
        lambda: (simulated("ks", 400), KS_STEPS), {"library": fw.Library(max_degree=1)}, "explain"
    ),
    "wrong side": (lambda: (simulated("ks", 400), KS_STEPS), {"lhs": "u_tt"}, "explain"),
    "coarse time": (lambda: (simulated("ks", 1000)[::8], KS_STEPS), {}, "resolved in time"),
    "coarse space": (lambda: (simulated("ks", 400)[:, ::8], KS_STEPS), {}, "resolved in space"),
    "rough space": (rough_in_space, {}, "resolved in space"),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("ratio", [0.0, 0.05])
@pytest.mark.parametrize("case", DOUBTFUL)
def test_doubts_name_their_cause(case, ratio):
    make, options, cause = DOUBTFUL[case]
    data, steps = make()
    with pytest.warns(fw.IdentificationWarning, match=cause):
        result = fw.identify(noisy(data, ratio), **steps, **options)
    assert any(cause in message for message in result.warnings)
    with pytest.warns(fw.IdentificationWarning, match=cause):
        stream(fw.OnlineWSINDy(**steps, **options), noisy(data, ratio))


@pytest.mark.parametrize("method", ["adaptive", "batch"])
@pytest.mark.parametrize("value", [0.0, 3.0])
def test_constant_field(value, method):
    with pytest.warns(fw.IdentificationWarning, match="steady"):
        result = fw.identify(np.full((80, 64), value), dx=1, dt=1, method=method)
    assert result.equations == {"u_t": {}}


def test_choices_can_be_overridden():
    chosen = {"half_width": [14], "degree": [9], "stride": [3], "memory": 11, "time_degree": 6}
    result = fw.identify(noisy(simulated("ks", 400), 0.1), noise=0.07, **chosen, **KS_STEPS)
    assert chosen.items() <= result.settings.items()
    assert result.settings["noise"] == {"u": pytest.approx(0.07)}


@pytest.mark.parametrize("steps", [12, 30, 100])
def test_short_records(steps):
    result = fw.identify(noisy(simulated("ks", 400)[:steps], 0.01), **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH, 1e-2)


def test_changepoint_rule_under_the_paper_method():
    data = simulated("ks", 400)
    results = [
        fw.identify(noisy(data, ratio), method="paper", half_width="auto", **KS_STEPS)
        for ratio in (0.01, 0.5)
    ]
    assert_equation(results[0].equations["u_t"], KS_TRUTH, 1e-2)
    assert 21 > results[1].settings["half_width"][0] > results[0].settings["half_width"][0]


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_field_may_die_away_past_the_range_of_floating_point(method):
    data = records.modes(8000, diffusion=0.05, growth=-5.0)
    result = fw.identify(data, dx=records.RING[1], dt=0.02, method=method)
    assert not data[-1].any() and np.isfinite(result.history.coefficient).all()
    assert method == "paper" or result.equations["u_t"].keys() == {"u", "u_x", "u_xx"}


@pytest.mark.slow
def test_a_plume_in_a_swinging_current():
    """It starts from rest, so some weights are zero, which NumPy must not warn of."""
    x, t = np.arange(64) / 32, 0.005 * np.arange(121)
    ky = 2 * np.pi * np.fft.fftfreq(64, x[1])
    source = np.exp(-((x[:, None] - 0.4) ** 2 + (x - 1) ** 2) / 0.02)
    forcing, steady = np.fft.fft2(source), 2j * ky[:, None] + 0.02 * (ky[:, None] ** 2 + ky**2)

    def rate(s, u):
        return (forcing - (steady + 3j * np.cos(3 * np.pi * s) * ky) * u.reshape(64, 64)).ravel()

    spectra = solve_ivp(rate, t[[0, -1]], 0 * forcing.ravel(), "DOP853", t, rtol=1e-9, atol=1e-11).y
    u = records.noisy(np.fft.ifft2(spectra.T.reshape(-1, 64, 64)).real, 0.01, 0)
    result = fw.identify({"u": u, "f": source}, dx=x[1], dt=t[1], variables=["u", "f"])
    assert result.equations["u_t"].keys() == {"u_x", "u_y", "u_xx", "u_yy", "f"}
    assert list(result.varying["u_t"]) == ["u_y"]


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_every_coefficient_lies_within_its_own_range():
    x = np.linspace(0, 1, 100)
    forced, estimates = np.sin(x)[:, None] * np.sin(x), []  # u_t = cot(t) u, which falls fast
    options = {"dx": x[1], "dt": x[1], "library": ["1", "u", "u_x"], "callback": estimates.append}
    estimates.append(fw.identify(forced, **options))
    pairs = [
        (own.equations["u_t"].get(term, 0.0), span)
        for own in estimates
        for term, span in own.varying.get("u_t", {}).items()
    ]
    assert len(pairs) > 20 and all(low <= value <= high for value, (low, high) in pairs)
