"""Whole runs on laws that no monomial gives, with the true term typed."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastwsindy as fw

from ..records import RING, noisy
from ..support import stream
from .test_terms import solve

WAVENUMBERS = np.fft.rfftfreq(RING.size, 1 / RING.size)
START = (np.cos(RING) + 0.7 * np.cos(2 * RING + 1) + 0.5 * np.sin(3 * RING)) / 2.2
TIMES = np.linspace(0, 1, 150)
STEPS = {"dx": RING[1], "dt": TIMES[1], "periodic": True}


def d(u, order=1):
    return np.fft.irfft((1j * WAVENUMBERS) ** order * np.fft.rfft(u))


# {name: (the start, the rate, the true terms)}
LAWS = {
    "fast diffusion": (1.2 + START, lambda u: 0.2 * d(u**0.4, 2), {"(u^0.4)_xx": 0.2}),
    "Gompertz": (
        1.5 + START,
        lambda u: 0.05 * d(u, 2) - 2 * u * np.log(u),
        {"u_xx": 0.05, "u*log(u)": -2},
    ),
    "Buckley-Leverett": (
        0.5 + 0.4 * START,
        lambda u: 0.1 * d(u, 2) - 0.5 * d(u**2 / (u**2 + (1 - u) ** 2)),
        {"u_xx": 0.1, "(u^2/(2*u^2 + 1 - 2*u))_x": -0.5},
    ),
    "curvature": (
        2 * START,
        lambda u: 0.3 * d(d(u) / np.sqrt(1 + d(u) ** 2)),
        {"(u_x/sqrt(1 + u_x^2))_x": 0.3},
    ),
    "a flame in kelvins": (
        500 + 100 * START,
        lambda u: 0.05 * d(u, 2) - 3e32 * np.exp(-4e4 / u),
        {"u_xx": 0.05, "exp(-40000/u)": -3e32},
    ),
}


@cache
def record(name):
    start, rate, _ = LAWS[name]
    return solve_ivp(lambda _, u: rate(u), (0, 1), start, t_eval=TIMES, rtol=1e-8, atol=1e-9).y.T


def library(name):
    return fw.Library(add=list(LAWS[name][2]))


@pytest.mark.parametrize("name", LAWS)
def test_it_is_found_scored_and_simulated(name):
    clean = record(name)
    result = fw.identify(noisy(clean, 0.02, 0), library=library(name), **STEPS)
    assert result.equations["u_t"] == pytest.approx(LAWS[name][2], rel=0.05)
    assert result.score(noisy(clean, 0.02, 1)) == {"u_t": pytest.approx(0, abs=0.03)}
    assert result.score(clean, dt=2 * TIMES[1])["u_t"] > 0.5
    assert np.abs(result.simulate(clean).u - clean).max() < 0.02 * np.ptp(clean)


def test_py_pde_solves_it():
    clean = record("curvature")
    result = fw.identify(clean, library=["(u_x/sqrt(1 + u_x^2))_x", "abs(u)"], **STEPS)
    again = solve(result.to_pypde(), [clean[0]], RING[1], TIMES[1], 40, 4)[0]
    assert np.abs(again - clean[:41]).max() < 0.1 * np.abs(clean[40] - clean[0]).max()


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_stream_survives_a_checkpoint(method, tmp_path):
    data, options = noisy(record("curvature"), 0.01, 0), {"method": method, **STEPS}
    terms = ["(u_x/sqrt(1 + u_x^2))_x", "exp(u)", "log(1 + u)"]
    whole, first = (fw.OnlineWSINDy(library=terms, **options) for _ in range(2))
    stream(first, data[:80])
    first.save(tmp_path / "half.npz")
    resumed = stream(fw.OnlineWSINDy.load(tmp_path / "half.npz"), data[80:])[-1]
    last = stream(whole, data)[-1]
    assert resumed.equations == last.equations
    assert resumed.equations["u_t"][terms[0]] == pytest.approx(0.3, rel=0.05)
    assert resumed.settings["mended"] == last.settings["mended"] == {"undefined": [terms[2]]}


def test_values_outside_a_domain_are_left_out_and_told():
    data = noisy(record("Gompertz"), 0.02, 0)
    terms = ["u_xx", "u*log(u)", "x*sqrt(u - 1)"]
    result = fw.identify(data, library=terms, **STEPS)
    assert result.equations["u_t"] == pytest.approx(LAWS["Gompertz"][2], rel=0.05)
    [told] = (finding.text for finding in result.findings if finding.kind == "mended")
    assert "at which sqrt(u - 1) has no value" in told
    with pytest.raises(fw.InputError, match=r"at which log\(-u\) has no value"):
        fw.identify(data, library=["u_xx", "log(-u)"], **STEPS)


def test_missing_data_are_not_blamed_on_a_function():
    data = noisy(record("Gompertz"), 0.02, 0)
    data[:, 20:26] = np.nan
    result = fw.identify(data, library=library("Gompertz"), **STEPS)
    assert result.dropped and "undefined" not in result.settings["mended"]


def test_a_function_may_look_up_an_exact_field():
    """To correct it for noise would take it between the labels."""
    labels = (np.sin(RING) > 0).astype(float)
    u = noisy((2 + START) * np.exp(-TIMES[:, None] * np.where(labels, 2, 0.5)), 0.01, 0)
    terms = fw.Library(["u*f(m)", "u_xx"], functions={"f": lambda m: np.where(m == 1, 2, 0.5)})
    fields = {"u": u, "m": np.broadcast_to(labels, u.shape)}
    result = fw.identify(fields, lhs="u_t", library=terms, **STEPS)
    assert result.equations["u_t"] == pytest.approx({"u*f(m)": -1}, rel=0.01)
