import numpy as np
import pytest
import sympy
import xarray
from scipy import linalg

import fastwsindy as fw
from benchmarks import maps as scoreboard
from benchmarks.generator.media import KINDS, make_medium

from ..support import KS_STEPS, PUBLIC, needs_public_files, simulated
from .media import LENS, START, STEPS, X, assert_map, carried, d, named, noisy, solved

slow = pytest.mark.slow
may_warn = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")


@pytest.mark.parametrize("ndim", [1, pytest.param(2, marks=slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_medium_is_told_from_the_others(kind, ndim):
    case = make_medium(20, kind, ndim, "random")
    result = fw.identify(noisy(case.field), maps=True, **case.options)
    term = scoreboard.term_of(case).replace("k", "k1")
    found = scoreboard.score(case, result, term, "k1")
    assert found.is_right and found.covered > 0.9


@pytest.mark.parametrize("fault", ["offset", "gain"])
def test_a_sensors_fault_is_not_taken_for_the_medium(fault):
    case = make_medium(2, "conductivity", 1, "layers")
    errors = 0.02 * np.random.default_rng(7).normal(size=case.field.shape[1:])
    data = noisy(case.field + errors * (case.field if fault == "gain" else case.field.std()))
    result = fw.identify(data, library=named("(k*u_x)_x"), **case.options)
    found = scoreboard.score(case, result, "(k*u_x)_x", "k")
    assert found.is_right and found.covered > 0.9


@slow
def test_a_lens_in_3d():
    case = make_medium(20, "wave", 3, "lens")
    result = fw.identify(noisy(case.field), library=named("k*lap(u)"), **case.options)
    assert scoreboard.score(case, result, "k*lap(u)", "k").is_right


def test_a_medium_offers_the_flag_that_maps_it():
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(noisy(carried()), advice=False, **STEPS)
    assert [own.flags for own in result.findings if own.kind == "varies_in_space"] == [["--maps"]]
    assert result.maps == {}


def test_an_even_medium_gets_no_map_and_the_usual_answer():
    data = noisy(simulated("ks", 200))
    result = fw.identify(data, maps=True, **KS_STEPS)
    assert result.maps == {} and result.equations == fw.identify(data, **KS_STEPS).equations


@may_warn
def test_a_change_in_time_gets_no_map():
    t = 0.02 * np.arange(200)[:, None]
    u = sum(np.cos(k * (X - t - 0.2 * np.sin(2 * t)) + k * k) / k for k in range(1, 7))
    result = fw.identify(noisy(u), maps=True, **STEPS)
    assert result.maps == {} and list(result.varying["u_t"]) == ["u_x"]
    assert fw.identify(noisy(u), library=named("k*u_x"), **STEPS).findings[0].kind == "misfit"


def test_a_jump_stays_a_jump():
    faces = np.where(np.arange(1, 600) < 250, 1, 0.4) * 0.04 * 600**2
    rates, modes = linalg.eigh_tridiagonal(-np.r_[faces, 0] - np.r_[0, faces], faces)
    start = np.interp(np.arange(600), np.linspace(0, 600, 128), START)
    u = (np.exp(np.outer(0.02 + 0.005 * np.arange(150), rates)) * (start @ modes)) @ modes.T
    result = fw.identify(noisy(u[:, 2::5]), dx=1 / 120, dt=0.005, library=named("(k*u_x)_x"))
    k = result.maps["k"].values
    assert k[15:48] == pytest.approx(0.04, rel=0.05) and k[52:105] == pytest.approx(0.016, rel=0.05)


def test_it_is_nan_where_the_field_never_was():
    pulse = np.exp(-((X - 1.5) ** 2) / 0.1)
    u = solved(lambda u: 0.01 * d(u, 2) - LENS * d(u), pulse, 0.02 * np.arange(80))
    result = fw.identify(noisy(u), library=named("k*u_x"), **STEPS)
    k = result.maps["k"]
    assert k.dims == ("x",) and k.x.values == pytest.approx(X)
    assert np.isnan(k[X > 4.7]).all() and np.isnan(k.stderr[X > 4.7]).all()
    assert_map(result, "k*u_x", -LENS, share=0.3)
    assert np.nanmax(np.abs(k + LENS) / k.stderr) < 4


def test_a_local_source_is_left_out_of_the_map():
    heater, times = 3 * np.exp(-((X - 5) ** 2) / 0.03), 0.02 * np.arange(200)

    def rate(state):
        u, t = state
        return 0.01 * d(u, 2) - LENS * d(u) + heater * np.sin(5 * t), np.ones(128)

    u = solved(rate, np.array([START, 0 * X]), times)[:, 0]
    with pytest.warns(fw.IdentificationWarning, match="does not hold at x = 4"):
        result = fw.identify(noisy(u), library=named("k*u_x"), periodic=True, **STEPS)
    assert np.isnan(result.maps["k"].sel(x=5, method="nearest"))
    assert_map(result, "k*u_x", -LENS)


@slow
def test_two_maps_in_one_equation():
    source = 0.5 * np.sin(2 * X)
    u = noisy(solved(lambda u: 0.01 * d(u, 2) - LENS * d(u) + source))
    library = fw.Library(add=["k*u_x", "f"], unknown=["k", "f"])
    for result in fw.identify(u, library=library, **STEPS), fw.identify(u, maps=True, **STEPS):
        (rest,) = result.maps.keys() & result.equations["u_t"].keys()
        (speed,) = result.maps.keys() - {rest}
        assert_map(result, f"{speed}*u_x", -LENS, speed)
        assert_map(result, rest, source, rest)
        assert result.equations["u_t"]["u_xx"] == pytest.approx(0.01, rel=0.1)


@pytest.mark.slow
def test_terms_that_share_an_unknown_keep_their_own_coefficients():
    u = noisy(solved(lambda u: LENS * (0.02 * d(u, 2) - d(u))))
    library = named("k*u_xx", "k*u^2", known={"k*u_x": -1})
    result = fw.identify(u, library=library, **STEPS)
    assert result.equations["u_t"] == pytest.approx({"k*u_x": -1, "k*u_xx": 0.02}, rel=0.03)
    assert_map(result, "k*u_x", -LENS)
    assert "k{\\left(x \\right)}" in sympy.latex(result.to_sympy()[0])


def test_equations_share_an_unknown():
    u = solved(lambda s: (-LENS * d(s[1]), -2 * LENS * d(s[0])), np.array([START, START[::-1]]))
    fields = {"p": noisy(u[:, 0]), "q": noisy(u[:, 1], 1)}
    result = fw.identify(fields, library=named("k*p_x", "k*q_x"), **STEPS)
    assert result.equations == {"p_t": {"k*q_x": 1}, "q_t": {"k*p_x": pytest.approx(2, rel=0.01)}}
    assert_map(result, "k*q_x", -LENS)


def test_a_field_far_from_zero():
    u = noisy(solved(lambda u: 0.05 * d(LENS * d(u)) - 0.1 * d(u**2)))
    result = fw.identify(3000 + u, library=named("(k*u_x)_x"), **STEPS)
    expected = {"u_x": 600, "(u^2)_x": -0.1, "(k*u_x)_x": 1}
    assert result.equations["u_t"] == pytest.approx(expected, rel=0.01)
    assert_map(result, "(k*u_x)_x", 0.05 * LENS)


@slow
def test_a_stretched_axis_and_uneven_times():
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.03, 120))
    u, x = (
        solved(lambda u: 0.01 * d(u, 2) - LENS * d(u), times=times),
        6 * np.linspace(0, 1, 120) ** 1.2,
    )
    values = (np.fft.fft(u) @ np.exp(1j * np.outer(np.fft.fftfreq(128, 1 / 128), x))).real / 128
    data = xarray.DataArray(noisy(values), {"t": times, "x": x}, name="u")
    result = fw.identify(data, library=named("k*u_x"))
    assert result.maps["k"].x.values == pytest.approx(x)
    assert_map(result, "k*u_x", -np.interp(x, X, LENS))


def test_a_hole_in_the_data_is_a_hole_in_the_map():
    u = noisy(carried())
    u[:, 90:96] = u[40] = np.nan
    result = fw.identify(u, library=named("k*u_x"), **STEPS)
    assert np.isnan(result.maps["k"][90:96]).all()
    assert_map(result, "k*u_x", -LENS, share=0.5)  # every query that touches it is lost


def test_a_map_in_a_round_domain():
    r = np.linspace(1, 2, 400)
    faces, k = (r[1:] + r[:-1]) / 2, 0.01 * (1 + 0.4 * np.sin(5 * r))
    flux = faces * np.interp(faces, r, k) / (r[1] - r[0]) ** 2
    matrix = np.diag(flux, 1) + np.diag(flux, -1) - np.diag(np.r_[flux, 0] + np.r_[0, flux])
    step, u = linalg.expm(0.01 * matrix / r[:, None]), [np.interp(r, np.linspace(1, 2, 128), START)]
    for _ in range(150):
        u.append(step @ u[-1])
    options = {"dx": 4 / 399, "dt": 0.01, "origin": 1, "axes": ["r"], "geometry": "polar"}
    result = fw.identify(noisy(np.array(u)[5:, ::4]), library=named("div(k*grad(u))"), **options)
    assert list(result.equations["u_t"]) == ["div(k*grad(u))"]
    assert_map(result, "div(k*grad(u))", k[::4])


@slow
@may_warn
@needs_public_files
def test_the_layers_of_a_seismic_model():
    u = np.load(PUBLIC / "real/devito_layers.npz")["u"]
    k = fw.identify(u, dx=10, dt=4, lhs="u_tt", time_axis=0, maps=True).maps["k1"]
    inside = k.sel(x=slice(250, 950))
    for part, speed in (slice(250, 500), 2.25), (slice(700, 950), 6.25):
        values = inside.sel(y=part).values
        assert np.isfinite(values).mean() > 0.8 and np.nanmax(np.abs(values / speed - 1)) < 0.1
