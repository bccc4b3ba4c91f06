"""The noise's form is measured, and the error bars follow it."""

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator.spoilers import SPOILERS
from fastwsindy.noise.measuring import measure_form
from fastwsindy.noise.probe import Probe
from fastwsindy.terms.problem import Problem
from fastwsindy.weakform.engines.line_kernels import run_program
from fastwsindy.weakform.features import SLOPE, Features, new_scaling

from ..records import RING, waves
from ..support import (
    KS_STEPS,
    PUBLIC,
    assert_equation,
    needs_public_files,
    simulated,
)

TRUTH = {"u_x": -1, "u_xx": 0.05}
# What `settings["noise_form"]` must hold. A Gaussian of width s shares noise over 2 s sqrt(pi)
# points, and AR(1) over (1 + r) / (1 - r) steps.
FORMS = {
    "white": {},
    "eight_bits": {},
    "smooth_in_space": {"correlation": {"x": 5.32}},
    "smooth_in_time": {"correlation": {"t": 5.67}},
    "pixel_offset": {"pixel_offset_share": 0.5},
}


def spoilt(name, seed=0, steps=100):
    x, t = np.arange(1000) / 30, 0.02 * np.arange(steps)[:, None]
    clean = 2 + sum(np.exp(-0.05 * k * k * t) * np.cos(k * (x - t) + k * k) for k in (0.6, 1, 1.9))
    return SPOILERS[name](np.random.default_rng(seed), clean), clean


@pytest.mark.parametrize("name", FORMS)
def test_correlations(name):
    data, clean = spoilt(name, steps=48)
    form = measure_form(Probe((1000,), 4096), data[:, None])
    found = form.describe(("u",), ("x",))
    assert found.keys() == FORMS[name].keys()
    assert all(found[key] == pytest.approx(value, rel=0.15) for key, value in FORMS[name].items())
    if found:
        assert form.variances[0] == pytest.approx([np.var(data - clean), 0, 0], rel=0.1)


@pytest.mark.parametrize("name", ["proportional", "counted"])
def test_a_variance_that_depends_on_the_field(name):
    data, clean = spoilt(name, steps=48)
    law = measure_form(Probe((1000,), 4096), data[:, None]).variances[0]
    for low, high in (1, 2), (2, 3), (3.5, 5):
        inside = (clean > low) & (clean < high)
        expected = np.var((data - clean)[inside])
        assert np.polyval(law[::-1], clean[inside]).mean() == pytest.approx(expected, rel=0.15)


def test_powers_of_counts_are_unbiased():
    """For Poisson counts the recurrence gives the falling factorials."""
    features, scaling = Features(Problem(("u",), ("x",), None, fw.Library(["u^3"]))), new_scaling(1)
    scaling[:, SLOPE], n = 1, np.arange(9.0)
    rows = np.array([n**0, n, n, n])
    run_program(features.program, scaling, rows)
    assert np.array_equal(rows[2:], [n * (n - 1), n * (n - 1) * (n - 2)])


def test_clean_and_marginally_resolved_data_have_no_form():
    assert not fw.identify(simulated("ks", 400), **KS_STEPS).settings["noise_form"]


@pytest.mark.filterwarnings("ignore:a term of:fastwsindy.IdentificationWarning")
@pytest.mark.parametrize(
    "name", ["smooth_in_space", "smooth_in_time", "frame_offset", "pixel_offset", "proportional"]
)
@pytest.mark.slow
def test_errors_match_the_scatter_and_the_library_is_not_blamed(name):
    clean, scores = waves(0.02 * np.arange(80)[:, None], 1, 0.05), []
    for seed in range(20):
        data = SPOILERS[name](np.random.default_rng(seed), clean)
        result = fw.identify(data, dx=RING[1], dt=0.02, library=fw.Library([], force=list(TRUTH)))
        found, errors = result.equations["u_t"], result.stderr["u_t"]
        scores += [(found[term] - value) / errors[term] for term, value in TRUTH.items()]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.35


@pytest.mark.filterwarnings("ignore:u is under-resolved")
@pytest.mark.parametrize("method", ["adaptive", "batch"])
def test_the_form_can_be_turned_off(method):
    data, options = spoilt("smooth_in_space")[0], {"dx": 1 / 30, "dt": 0.02, "method": method}
    assert_equation(fw.identify(data, **options).equations["u_t"], TRUTH, 0.02)
    with pytest.warns(fw.IdentificationWarning, match="does not explain.*--noise"):
        assert not fw.identify(data, noise="white", **options).settings["noise_form"]


def test_a_constant_term_survives_an_offset_per_frame():
    t = 0.02 * np.arange(150)[:, None]
    data = SPOILERS["frame_offset"](np.random.default_rng(0), waves(t, 1, 0.05) + 0.5 * t)
    result = fw.identify(data, dx=RING[1], dt=0.02)
    assert result.settings["noise_form"].keys() == {"frame_offset"}
    assert_equation(result.equations["u_t"], TRUTH | {"1": 0.5}, 0.01)


@needs_public_files
def test_dye_in_a_gel():
    with pytest.warns(fw.IdentificationWarning, match="terms shown are those that carry"):
        result = fw.identify(PUBLIC / "gel_dye.npy", time_axis=2, dx=1, dt=1)
    found = result.equations["u_t"]
    assert found["u_x"] == pytest.approx(2.9, rel=0.12) and len(found) <= 5
    assert 5 < found["u_xx"] < 14 and 5 < found["u_yy"] < 14


def test_misfit_is_not_soaked_up_by_many_terms():
    """A drift whose speed varies by 13% across the field, which no term can say."""
    x, t = np.arange(300) / 20, 0.02 * np.arange(100)[:, None]
    start = x + 0.15 * np.sin(0.9 * x) - t
    data = np.sin(start) + np.cos(2.3 * start) + 0.5 * np.sin(3.1 * start)
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(data, dx=0.05, dt=0.02)
    assert [own.kind for own in result.findings if own.is_doubt] == ["misfit", "varies_in_space"]
    assert_equation(result.equations["u_t"], {"u_x": -1}, 0.1)
    assert result.settings["unexplained"]["u_t"] == pytest.approx(0.135 / 2**0.5, rel=0.25)


@needs_public_files
@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("options", [{"memory": 15}, {"mend": False}])
def test_the_edges_of_a_steady_field_are_no_noise(options):
    options = options | {"time_axis": 2, "dx": 0.125, "dt": 0.5, "advice": False}
    names, library = ["ez", "hy", "eps"], ["ez_x", "hy_x/eps"]
    result = fw.identify(PUBLIC / "real/meep_guide", variables=names, library=library, **options)
    assert result.equations["hy_t"]["ez_x"] == pytest.approx(1, rel=0.05)
    assert result.settings["noise_form"].get("pixel_offset_share", 0) < 0.9


def test_the_edges_of_a_dim_stretch_are_no_offset_per_pixel():
    data = spoilt("white", steps=48)[0][:, :200].copy()
    data[:, 80:100] /= 2
    assert not measure_form(Probe((200,), 4096), data[:, None]).pattern
