"""Fields that a leapfrog scheme saves half a step apart."""

import numpy as np
import pytest

import fastwsindy as fw

from ..records import RING, noisy
from ..support import stream

STEPS = {"dx": RING[1], "dt": 0.04}
TRUTH = {"e_t": {"h_x": -2}, "h_t": {"e_x": -0.5}}


def waves(lag, diffusion=0.0, ratio=0.02):
    """Both ways along a line, with h saved `lag` steps before e."""

    def both(t):
        return [
            sum(
                np.exp(-diffusion * k * k * t) * np.cos(k * (RING - s * t) + s * k * k + k) / k
                for k in range(1, 7)
            )
            for s in (1, -1)
        ]

    t = 0.04 * np.arange(120)[:, None]
    e, h = np.add(*both(t)), np.subtract(*both(t - 0.04 * lag)) / 2
    return {"e": noisy(e, ratio, 0), "h": noisy(h, ratio, 1)}


@pytest.mark.parametrize("ratio", [0, 0.02])
@pytest.mark.parametrize("lag", [0.5, -0.5, 0.125])
def test_a_lag_is_found_and_made_up_for(lag, ratio):
    result = fw.identify(waves(lag, ratio=ratio), **STEPS)
    assert result.equations == {lhs: pytest.approx(own, rel=3e-3) for lhs, own in TRUTH.items()}
    assert result.settings["lags"] == pytest.approx({"e": 0.02 * lag, "h": -0.02 * lag}, rel=0.1)
    assert not result.warnings and any("leapfrog" in own.text for own in result.findings)


@pytest.mark.parametrize("diffusion", [0, 0.02])
def test_a_true_diffusion_is_no_lag(diffusion):
    result = fw.identify(waves(0, diffusion), **STEPS)
    assert "lags" not in result.settings
    assert result.equations["h_t"].get("h_xx", 0) == pytest.approx(diffusion, rel=0.05)


def leapfrog(drag=0.0, is_lagged=True):
    """A source in the middle sends waves into absorbing ends. `drag` acts on h alone."""
    x, step, found = 0.05 * np.arange(400), 0.02, []
    sponge, (e, h) = 4 * (np.abs(x - 10) / 2 - 4).clip(0) ** 2, np.zeros((2, 400))

    def slope(u):
        return np.fft.irfft(2j * np.pi * np.fft.rfftfreq(400, 0.05) * np.fft.rfft(u))

    for i, t in enumerate(step * np.arange(750)):
        source = np.exp(-20 * (x - 10) ** 2) * (np.sin(3 * t) + np.sin(5 * t)) * np.tanh(t)
        before, h = h, (h - 0.5 * step * slope(e)) * np.exp(-(sponge + drag) * step)
        if i % 5 == 0:
            found.append((e, before if is_lagged else (before + h) / 2))
        e = (e - 2 * step * slope(h) + step * source) * np.exp(-sponge * step)
    e, h = np.swapaxes(found, 0, 1)
    return {"e": noisy(e, 0.005, 0), "h": noisy(h, 0.005, 1)}


@pytest.mark.slow
def test_a_source_does_not_hide_a_lag():
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(leapfrog(), dx=0.05, dt=0.1, advice=False)
    assert result.settings["lags"] == pytest.approx({"e": 0.005, "h": -0.005}, rel=0.1)
    assert result.equations == {lhs: pytest.approx(own, rel=0.01) for lhs, own in TRUTH.items()}


@pytest.mark.parametrize("drag", [0.15, -0.15])
def test_a_loss_or_a_gain_in_one_field_is_no_lag(drag):
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(leapfrog(drag, is_lagged=False), dx=0.05, dt=0.1, advice=False)
    assert "lags" not in result.settings
    assert result.equations["h_t"] == pytest.approx({"e_x": -0.5, "h": -drag}, rel=0.05)


def test_it_lasts_through_a_resume_and_a_refit(tmp_path):
    data, model = waves(0.5), fw.OnlineWSINDy(**STEPS)
    snapshots = [{"e": e, "h": h} for e, h in zip(*data.values(), strict=True)]
    stream(model, snapshots[:70])
    model.save(tmp_path / "model")
    resumed = stream(fw.OnlineWSINDy.load(tmp_path / "model"), snapshots[70:])[-1]
    assert resumed.equations == stream(model, snapshots[70:])[-1].equations
    again = fw.identify(data, **STEPS).refit(["e_x", "h_x", "e_xx", "h_xx"])
    for found in resumed, again:
        assert found.equations == {lhs: pytest.approx(own, rel=3e-3) for lhs, own in TRUTH.items()}
