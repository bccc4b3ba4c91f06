"""The warning names the flag that explains the data."""

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator import products
from fastwsindy.driver.advice import advisor
from fastwsindy.driver.advice.sample import ADVICE_SHARE, LEAST_ADVICE, sample_shape

from .. import records
from ..records import RING, noisy, waves
from ..support import PUBLIC, needs_public_files

T = 0.02 * np.arange(100)[:, None]


def skewed():
    x, t, rng = np.arange(48) / 8, T[:40, :, None], np.random.default_rng(0)
    modes = rng.uniform(-3, 3, (12, 2))
    waves = (
        np.exp(-0.1 * k * k * t) * np.cos(k * (x[:, None] - 0.2 * m * m * t) + m * x + k)
        for k, m in modes
    )
    return noisy(sum(waves), 0.01, 0), {"dx": 1 / 8, "dt": 0.02}


def vector_burgers():
    fields = products.make_case(2).noisy(0.01)
    return {name: u[:40, :56, :56] for name, u in fields.items()}, {"dx": 1, "dt": 1}


CASES = {
    "--mixed": (skewed, "0.200 u_xyy"),
    "--products": (vector_burgers, "dot(U, grad(U))"),
    "--term 'x^2*u_xx' --term 'x*u_x'": (lambda: records.option_price()[:2], "0.04500 x^2*u_xx"),
    "--lhs u_tt": (
        lambda: (
            waves(T, 1, 0) + np.cos(2.5 * (RING + T)) + np.sin(4 * (RING + T)),
            {"dx": RING[1], "dt": 0.02},
        ),
        "u_tt = 1.000 u_xx",
    ),
    "--time-axis 1": (
        lambda: (noisy(waves(T, 0, 0.1), 0.005, 0).T, {"dx": 1, "dt": 1}),
        "u_xx",
    ),
}


def advice(data, **options):
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(data, **options)
    return result, " ".join(result.warnings).partition("With ")[2]


@pytest.mark.slow
@pytest.mark.parametrize("flag", CASES)
def test_the_flag_and_the_equation_are_named_but_not_used(flag):
    make, term = CASES[flag]
    data, options = make()
    result, said = advice(data, **options)
    assert said.startswith(f"{flag}, ") and term in said
    assert "--time" in flag or term not in str(result)


@needs_public_files
def test_the_public_sine_gordon_file():
    assert advice(PUBLIC / "sine_gordon.mat", lhs="u_tt")[1].startswith("--trig, ")


def test_a_good_fit_costs_nothing_and_a_true_drift_gets_no_advice(monkeypatch):
    drifting = sum(np.cos(k * (RING - T - 0.2 * T**2) + k * k) for k in range(1, 7))
    result = fw.identify(noisy(drifting, 0.01, 0), dx=RING[1], dt=0.02)
    assert list(result.varying["u_t"]) == ["u_x"] and not result.warnings
    monkeypatch.setattr(advisor, "take_sample", None)
    assert not fw.identify(waves(T, 1, 0.1), dx=RING[1], dt=0.02).warnings


def test_advice_is_announced_and_can_be_left_out(capsys, monkeypatch):
    data, options = CASES["--lhs u_tt"][0]()
    assert advice(data, **options, progress=True)[1] and "--no-advice" in capsys.readouterr().err
    monkeypatch.setattr(advisor, "take_sample", None)
    result, said = advice(data, **options, advice=False)
    assert not said and not result.findings[0].flags


def test_where_nothing_helps_no_flags_are_listed():
    rng = np.random.default_rng(0)
    u = sum(np.cos(k * RING + w * T + k * k) for k, w in rng.uniform(-8, 8, (40, 2)))
    (finding,) = advice(u, dx=RING[1], dt=0.02, time_axis=0)[0].findings
    assert "No standard wider library was found" in finding.text and "--" not in finding.text


@pytest.mark.parametrize(
    "shape", [(60, 40, 40, 40), (900, 256, 256, 256), (5000, 300), (20, 50, 9)]
)
def test_the_sample_keeps_to_its_share_of_the_work(shape):
    work = 300 * np.prod(shape, dtype=float)
    sizes = sample_shape(shape, work, 2000)
    assert 2000 * np.prod(sizes) <= max(ADVICE_SHARE * work, LEAST_ADVICE)
    assert (np.minimum(shape, 20) <= sizes).all() and np.less_equal(sizes, shape).all()
