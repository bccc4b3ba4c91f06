"""Whole runs with products, quotients, sums, known terms and a library for each equation."""

import re

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator import products, scoring
from fastwsindy.cli.main import main

from .. import records
from ..records import RING, noisy, waves
from ..support import assert_equation, stream

STEPS, T = {"dx": RING[1], "dt": 0.02}, 0.02 * np.arange(100)[:, None]


@pytest.mark.parametrize("seed", [0, 3, 4, 5, 6])
def test_generated_equations(seed):
    case = products.make_case(seed)
    result = scoring.identify(case, 0.02)
    assert scoring.outcome(case, result) == "right" and not result.warnings


@pytest.mark.parametrize(
    ("name", "method"),
    [("rotating_blob", "adaptive"), ("option_price", "adaptive"), ("growing_surface", "batch")],
)
def test_records_with_their_terms_added(name, method):
    data, options, truth = getattr(records, name)()
    library = fw.Library(add=list(truth["u_t"]), max_degree=2, max_derivative=2)
    result = fw.identify(data, library=library, method=method, **options)
    assert_equation(result.equations["u_t"], truth["u_t"], 0.05)


@pytest.mark.slow
def test_the_noise_bias_of_a_squared_slope_is_removed():
    """It would be a constant, as large as a tenth of the term."""
    clean = records.growing_surface(ratio=0)[0]
    library, options = fw.Library([], force=["1", "u_xx", "u_x^2"]), {"dx": RING[1], "dt": 0.01}
    results = [fw.identify(noisy(clean, 0.15, s), library=library, **options) for s in range(8)]
    found = np.array([[own.equations["u_t"][t] for t in ("1", "u_x^2")] for own in results])
    errors = np.array([[own.stderr["u_t"][t] for t in ("1", "u_x^2")] for own in results])
    assert np.sqrt(np.mean(((found - [0, 0.5]) / errors) ** 2)) < 1.6


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("engine", ["direct", "fft"])
def test_the_papers_method_takes_products_and_sums(engine):
    data, options, _ = records.growing_surface(ratio=0)
    result = fw.identify(
        data, library=["lap(u)", "u_x^2"], method="paper", engine=engine, **options
    )
    assert_equation(result.equations["u_t"], {"lap(u)": 0.2, "u_x^2": 0.5}, 1e-4)


@pytest.mark.parametrize("origin", [0.0, -2.0, -2.01])
def test_a_singular_quotient_drops_only_its_queries(origin):
    x = origin + 0.02 * np.arange(300)
    data = sum(np.exp(-(x**2) / (0.4 * (T + t0))) / (T + t0) for t0 in (0.5, 4))
    library = fw.Library(add=["u_x/x"])
    result = fw.identify(noisy(data, 0.002, 0), dx=0.02, dt=0.02, origin=origin, library=library)
    assert_equation(result.equations["u_t"], {"u_xx": 0.1, "u_x/x": 0.1}, 0.02)
    assert 0 < result.dropped < result.settings["rows"] / 2


def test_terms_in_time():
    data = waves(T, 0, 0.1) * np.exp(-0.2 * T**2)
    result = fw.identify(noisy(data, 0.01, 0), library=fw.Library(add=["t*u"]), **STEPS)
    assert_equation(result.equations["u_t"], {"u_xx": 0.1, "t*u": -0.4}, 0.01)


@pytest.mark.parametrize("offset", [0, 500])
def test_the_shortest_form_is_no_ambiguity(offset):
    x = np.arange(48) / 8
    pairs, t = [(1, 2), (2, -1), (3, 1), (1, -3), (0.5, 1)], T[:50, :, None]
    data = sum(
        np.exp(-0.1 * (k * k + m * m) * t) * np.cos(k * x[:, None] + m * x) for k, m in pairs
    )
    library = fw.Library(add=["lap(u)", "(u_xx + 2*u_yy)", "u*u_x"])
    result = fw.identify(offset + noisy(data, 0.02, 0), dx=1 / 8, dt=0.02, library=library)
    assert_equation(result.equations["u_t"], {"lap(u)": 0.1}, 0.01)


@pytest.mark.parametrize("method", ["adaptive", "batch", "paper"])
def test_a_known_coefficient_is_kept_as_given(method):
    library = fw.Library(["u_xx"], known={"u_x": -1})
    result = fw.identify(
        noisy(waves(T, 1, 0.05), 0.001, 0), library=library, method=method, **STEPS
    )
    assert_equation(result.equations["u_t"], {"u_x": -1, "u_xx": 0.05}, 1e-3)
    assert (result.equations["u_t"]["u_x"], result.stderr["u_t"]["u_x"]) == (-1, 0)


def test_known_terms_may_be_the_whole_equation(tmp_path, capsys):
    np.save(tmp_path / "u.npy", noisy(waves(T, 1, 0.05), 0.02, 0))
    line = ["identify", str(tmp_path / "u.npy"), "--dx", str(RING[1]), "--dt", "0.02", "--quiet"]
    assert main([*line, "--known", "u_x=-1", "--known", "u_xx=0.05"]) == 0
    said = capsys.readouterr()
    assert said.out.startswith("u_t = -1.000 u_x + 0.05000 u_xx\n") and not said.err
    assert main([*line, "--known", "u_x"]) == 2


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("method", ["adaptive", "batch"])
@pytest.mark.parametrize("others", [[], None])
def test_a_wrong_known_coefficient_is_named(method, others):
    library = fw.Library(others, known={"u_xx": 0.11})
    result = fw.identify(noisy(waves(T, 0, 0.1), 0.002, 0), library=library, method=method, **STEPS)
    assert any(re.search(r"contradict.* u_xx.*give 0\.(100|099|1,)", w) for w in result.warnings)


@pytest.mark.filterwarnings("ignore:this equation leaves")
def test_batch_reports_the_shortest_form_and_weighs_short_libraries_as_one():
    case = products.make_case(3)
    result = scoring.identify(case, 0.0, method="batch")
    assert result.equations["u_t"].keys() == case.truth["u_t"].keys()
    pair = waves(T, 0, 0.1) * np.exp(-1j * T)
    fields, options = {"u": pair.real, "v": pair.imag}, STEPS | {"method": "batch"}
    libraries = {"u_t": ["u_xx", "v"], "v_t": ["u", "v_xx"]}, ["u_xx", "v", "u", "v_xx"]
    own, shared = (fw.identify(fields, library=given, **options).equations for given in libraries)
    assert all(own[lhs] == pytest.approx(shared[lhs]) for lhs in shared)


def test_each_equation_has_its_own_library_through_a_checkpoint(tmp_path):
    data = [{"u": u, "v": v} for u, v in zip(waves(T, 1, 0), waves(T, 0, 0.1), strict=True)]
    library = {"u_t": ["u_x", "v*u_x"], "v_t": fw.Library(["lap(v)", "u"], force=["u_x"])}
    model = fw.OnlineWSINDy(library=library, **STEPS)
    stream(model, data[:60])
    model.save(tmp_path / "model")
    found = stream(fw.OnlineWSINDy.load(tmp_path / "model"), data[60:])[-1].equations
    assert found == stream(model, data[60:])[-1].equations
    assert_equation(found["u_t"], {"u_x": -1}, 1e-4)
    assert_equation(found["v_t"], {"lap(v)": 0.1, "u_x": 0}, 1e-4)
    with pytest.raises(fw.InputError, match="library for 'v_t'"):
        fw.OnlineWSINDy(library=library, lhs="u_t", **STEPS).update(data[0])
