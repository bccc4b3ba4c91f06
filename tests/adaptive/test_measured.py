"""Windows, advice and errors on records that no equation fits exactly."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import fastwsindy as fw
from benchmarks.generator.cases import make_case
from benchmarks.generator.scoring import identify

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")


def test_fast_signal_is_not_filtered_out_as_noise():
    """A density that is as rough as noise, in time and space, and obeys rho_t = -q_x exactly."""
    rng = np.random.default_rng(0)
    spectrum = np.fft.rfft2(rng.normal(size=(200, 96)))
    omega, k = 2 * np.pi * np.fft.fftfreq(200)[:, None], 2 * np.pi * np.fft.rfftfreq(96)
    spectrum *= (np.abs(omega) > 0.4) * (k > 0)
    rho = np.fft.irfft2(spectrum)
    q = np.fft.irfft2(-omega / np.maximum(k, k[1]) * spectrum)
    rho += 3 * gaussian_filter(rng.normal(size=rho.shape), (8, 4))  # slow, and lawless
    result = fw.identify({"rho": rho, "q": q}, dx=1, dt=1, lhs="rho_t", advice=False)
    assert result.settings["window"] <= 15
    assert result.equations["rho_t"]["q_x"] == pytest.approx(-1, rel=0.1)


@pytest.mark.parametrize("second", [0, 0.3])
def test_a_wave_and_its_reflection_are_advised_u_tt(second):
    """With one frequency, powers that cancel fit u_t, and u_tt is ambiguous. With a second speed,
    not even u_tt fits exactly."""
    x, t = 0.01 * np.arange(90), np.arange(150)[:, None] / 30
    u = np.sin(21 * x + 12 * t) + 0.5 * np.sin(21 * x - 12 * t) + second * np.sin(9 * x - 13 * t)
    u += 0.05 * np.random.default_rng(0).normal(size=u.shape)
    assert fw.identify(u, dx=0.01, dt=1 / 30, time_axis=0).findings[0].flags == ["--lhs", "u_tt"]


@pytest.mark.slow
def test_errors_under_misfit_are_the_scatter_between_records():
    """A pattern that drifts, beside a random one that obeys nothing."""
    x, t, found, errors = np.arange(128), np.arange(400)[:, None], [], []
    clean = sum(np.cos(2 * np.pi * k * (x - 0.5 * t) / 128 + k * k) for k in range(2, 7))
    for seed in range(10):
        other = gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), (3, 4))
        result = fw.identify(clean + 3 * other, dx=1, dt=1, library=["u_x"], advice=False)
        assert result.findings[0].kind == "misfit"
        found.append(result.equations["u_t"]["u_x"])
        errors.append(result.stderr["u_t"]["u_x"])
    assert 0.5 < np.median(errors) / np.std(found, ddof=1) < 2.5


def test_few_waves_are_doubted_where_fluxes_cancel_but_not_where_a_reaction_does():
    x, t = 0.01 * np.arange(90), np.arange(150)[:, None] / 30
    noise = np.random.default_rng(2).normal(size=(150, 90))
    waves = np.sin(15 * x + 9 * t) + 0.3 * np.sin(15 * x - 9 * t) + 0.02 * noise
    steps = {"dx": 0.01, "dt": 1 / 30, "time_axis": 0, "advice": False}
    assert "fit by chance" in fw.identify(waves, **steps).warnings[0]
    case = make_case(1008)  # growth, diffusion and saturation, near their balance
    result = identify(case, 0.02)
    assert result.equations["u_t"].keys() == case.truth["u_t"].keys() and not result.warnings
