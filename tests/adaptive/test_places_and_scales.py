"""Records that hold something that their equation does not, in some places or at some scales."""

import json
import pickle
from functools import cache

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator import scoring
from benchmarks.generator.cases import make_case
from fastwsindy.cli.main import main
from fastwsindy.results import pictures

from ..records import (
    CHAOS,
    LINE,
    LINE_STEPS,
    PLUME_STEPS,
    RING,
    bump,
    chaos_with,
    noisy,
    plume,
    waves,
)
from ..support import assert_equation, stream

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
PLACE = 30.0
EXTRAS = {
    "nothing": lambda u, t: 0,
    "steady source": lambda u, t: 0.6 * bump(PLACE) - 0.3 * bump(PLACE, 4),
    "swinging source": lambda u, t: np.sin(0.7 * t) * bump(PLACE),
    "sponge": lambda u, t: -bump(PLACE, 3) * u,
    "stirring": lambda u, t: 0.25 * (np.sin(LINE / 8 + 0.4 * t) + np.cos(LINE / 4 - 0.3 * t)),
    "medium": lambda u, t: 0.6 * np.sin(LINE / 8) * slope(u),
    "sine": lambda u, t: 0.4 * np.sin(2 * u),
}


def slope(u):
    return np.fft.irfft(1j * np.arange(129) / 8 * np.fft.rfft(u))


@cache
def clean(name, count=300):
    if name != "stuck sensors":
        return chaos_with(EXTRAS[name], count)
    u = clean("nothing").copy()
    u[:, 145:161] = u[0, 145:161]
    return u


def kinds(estimate):
    return [own.kind for own in estimate.findings if own.is_doubt]


def assert_located(estimate, place=PLACE):
    (region,) = estimate.settings["set_aside"]["u_t"]["regions"]
    ((low, high),) = region["spans"][0]
    assert place - 10 < low < place < high < place + 10 and not region["is_outside"]


@pytest.mark.parametrize("ratio", [0.02, 0.1])
@pytest.mark.parametrize("name", ["steady source", "swinging source", "sponge", "stuck sensors"])
def test_a_region_is_set_aside_and_named(name, ratio):
    result = fw.identify(noisy(clean(name), ratio, 0), **LINE_STEPS, advice=False)
    assert result.equations["u_t"] == pytest.approx(CHAOS, rel=0.03)
    assert kinds(result) == ["region"] and not result.varying
    assert_located(result)
    share = result.settings["set_aside"]["u_t"]["place_share"]
    assert 0.05 < share < 0.7 and f"{share:.0%} of the domain" in result.warnings[0]


def test_a_region_is_told_in_the_users_coordinates_and_drawn(tmp_path):
    data = np.roll(noisy(clean("swinging source"), 0.02, 0), 103, axis=1)  # across the seam
    result = fw.identify(data, **LINE_STEPS, origin=100.0, periodic=True, advice=False)
    (region,) = result.settings["set_aside"]["u_t"]["regions"]
    (first, before), (after, last) = region["spans"][0]
    assert (first, last) == (100, 150.07) and before < 110 and after > 140
    assert f"x = 100 to {before:g} and {after:g} to 150.07" in result.warnings[0]
    stored = json.loads(result.history.attrs["pictures"])["u_t"]["residual"]
    assert stored["boxes"] == [region["spans"]]
    by_place = np.abs(pictures.values(stored)[0]).mean(axis=1)
    assert not 0.05 < by_place.argmax() / by_place.size < 0.95
    result.report(tmp_path / "run.html")
    assert "x = 100 to" in (tmp_path / "run.html").read_text()


@pytest.mark.parametrize("periodic", [True, False])
def test_a_stirring_is_set_aside_and_named(periodic):
    data = noisy(clean("stirring"), 0.02, 0)
    result = fw.identify(data, **LINE_STEPS, periodic=periodic, advice=False)
    assert result.equations["u_t"] == pytest.approx(CHAOS, rel=0.02)
    assert kinds(result) == ["scale"] and not result.varying
    bands = result.settings["set_aside"]["u_t"]["wavenumbers"]
    assert bands[0][0] <= 0.125 and bands[-1][1] < 0.6
    assert not periodic or bands == [pytest.approx([0.125, 0.25])]


def test_a_medium_is_no_change_in_time():
    result = fw.identify(noisy(clean("medium"), 0.02, 0), **LINE_STEPS, advice=False)
    (finding,) = (own for own in result.findings if own.kind == "varies_in_space")
    assert "u_x " in finding.text and not (result.varying or result.events)


def test_one_forced_mode_is_no_change_in_time():
    t = 0.02 * np.arange(300)[:, None]
    result = fw.identify(noisy((2 + np.sin(t)) * np.sin(RING), 0.01, 0), dx=RING[1], dt=0.02)
    assert result.warnings and not result.varying


@pytest.mark.slow
def test_cells_do_not_hide_a_term_that_the_library_lacks():
    result = fw.identify(
        noisy(clean("sine"), 0.01, 0), **LINE_STEPS, library=fw.Library(max_degree=2)
    )
    assert kinds(result) == ["misfit"] and not result.settings["set_aside"]
    assert result.findings[0].flags[0] == "--trig"


@pytest.mark.parametrize("ratio", [0, 0.02, 0.3])
def test_nothing_is_set_aside_of_an_ideal_record(ratio):
    result = fw.identify(noisy(clean("nothing"), ratio, 0), **LINE_STEPS)
    assert not (result.findings or result.settings["set_aside"] or result.minor)


@pytest.mark.parametrize("name", ["sponge", "stirring"])
def test_update_resume_and_refit_agree(name, tmp_path):
    data, model = noisy(clean(name), 0.02, 0), fw.OnlineWSINDy(**LINE_STEPS)
    assert stream(model, data[:200])[-1].settings["set_aside"]
    model.save(tmp_path / "model")
    copies = fw.OnlineWSINDy.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    last = stream(model, data[200:])[-1]
    assert_equation(last.equations["u_t"], CHAOS, 0.02)
    for resumed in (stream(own, data[200:])[-1] for own in copies):
        assert resumed.equations == last.equations and resumed.warnings == last.warnings

    result = fw.identify(data, **LINE_STEPS, advice=False, out=tmp_path / "run")
    again = fw.Result.open(tmp_path / "run").refit(list(CHAOS))
    assert again.equations["u_t"] == pytest.approx(result.equations["u_t"], rel=1e-3)
    assert again.settings["set_aside"] == result.settings["set_aside"] != {}
    assert again.warnings == result.warnings


def test_a_chimney_in_2d_whole_and_in_slabs(tmp_path):
    np.save(tmp_path / "u.npy", noisy(plume(), 0.02, 0))
    result = fw.identify(tmp_path / "u.npy", **PLUME_STEPS)
    assert result.equations["u_t"] == pytest.approx({"u_x": -1, "u_xx": 0.02, "u_yy": 0.02}, 0.03)
    (region,) = result.settings["set_aside"]["u_t"]["regions"]
    assert region["worst"] == pytest.approx([4, 2], abs=0.4)
    assert all(high - low < 2.5 for ((low, high),) in region["spans"])
    options = PLUME_STEPS | {
        "library": ["u", "u_x", "u_y", "u_xx", "u_yy"],
        "stride": 6,
        "memory": 15,
    }
    whole, slabs = (fw.identify(tmp_path / "u.npy", max_memory=m, **options) for m in (None, 4e5))
    assert slabs.equations["u_t"] == pytest.approx(whole.equations["u_t"], rel=1e-4)
    assert slabs.settings["set_aside"] == whole.settings["set_aside"] != {}


@pytest.mark.slow
def test_a_source_that_starts_after_the_tape_is_full():
    data = chaos_with(lambda u, t: (t > 400) * np.sin(0.7 * t) * bump(PLACE), 2400)
    model = fw.OnlineWSINDy(**LINE_STEPS)
    estimates = stream(model, noisy(data, 0.02, 0))
    assert not estimates[1500].warnings and kinds(estimates[-1]) == ["region"]
    assert estimates[-1].equations["u_t"] == pytest.approx(CHAOS, rel=0.01)
    assert not (estimates[-1].varying or estimates[-1].events)
    assert_located(estimates[-1])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["swinging source", "stirring"])
@pytest.mark.parametrize("ratio", [0.1, 0.3])
def test_error_bars_hold_with_cells_set_aside(name, ratio):
    within = []
    for seed in range(25):
        result = fw.identify(noisy(clean(name), ratio, seed), **LINE_STEPS, advice=False)
        found, errors = result.equations["u_t"], result.stderr["u_t"]
        if result.settings["set_aside"]:
            within += [abs(found[term] - w) < 2 * errors[term] for term, w in CHAOS.items()]
    assert len(within) >= 3 * 18 and np.mean(within) >= 0.85


def test_a_hyperviscosity_of_order_8_is_advised():
    k, t = np.arange(1, 31)[:, None, None], 0.01 * np.arange(200)[:, None]
    u = np.sum(np.exp(-5e-11 * k**8 * t) * np.cos(k * (RING - t) + k * k) / k, axis=0)
    options = {"dx": RING[1], "dt": 0.01, "periodic": True}
    flags = next(own.flags for own in fw.identify(u, **options).findings if own.flags)
    term = "lap(lap(lap(lap(u))))"
    assert flags == ["--term", term]
    found = fw.identify(u, **options, library=fw.Library(add=[term]))
    assert found.equations["u_t"] == pytest.approx({"u_x": -1, term: -5e-11}, rel=0.02)


def test_a_solvers_own_error_is_minor(tmp_path, capsys):
    """Central differences give u_t = -u_x the dispersion -dx^2 u_xxx / 6."""
    k, t, dx = np.arange(1, 5)[:, None, None], 0.02 * np.arange(200)[:, None], RING[1]
    u = np.sum(np.cos(k * RING - np.sin(k * dx) / dx * t + k * k) / k, axis=0)
    np.save(tmp_path / "u.npy", noisy(u, 1e-4, 0))
    line = ["identify", str(tmp_path / "u.npy"), "--dx", str(dx), "--dt", "0.02", "--json"]
    assert main([*line, "--out", str(tmp_path / "run")]) == 0
    told = json.loads(capsys.readouterr().out)
    assert told["equations"]["u_t"].keys() == {"u_x"} and not told["warnings"]
    assert told["minor"] == {"u_t": {"u_xxx": pytest.approx(-(dx**2) / 6, rel=0.05)}}
    assert [own["kind"] for own in told["findings"]] == ["minor_term"]
    assert fw.Result.open(tmp_path / "run").minor == told["minor"]


def test_the_end_of_a_long_decay_does_not_overrule_its_start():
    """The last stretch is one faint mode, whose rounding differs from place to place."""
    u = 300 + 0.15 * waves(0.02 * np.arange(1800)[:, None], 0, 0.1)[:, :48]
    result = fw.identify(u.round(4), dx=RING[1], dt=0.02)
    assert result.equations["u_t"] == pytest.approx({"u_xx": 0.1}, rel=0.02)
    assert not (result.settings["set_aside"] or result.warnings)


def test_a_change_in_a_field_that_is_mostly_its_mean_is_still_claimed():
    """Beside the noise b has one pattern, but the diffusion shows that there are more."""
    case = make_case(18, "drifting")
    assert scoring.outcome(case, scoring.identify(case, 0.1, advice=False)) == "right"


def test_an_even_source_that_drifts_is_no_stirring():
    t = 0.02 * np.arange(300)[:, None]
    result = fw.identify(noisy(waves(t, 1, 0.02) + t + 0.1 * t * t, 0.01, 0), dx=RING[1], dt=0.02)
    assert result.varying["u_t"].keys() == {"1"} and not result.warnings
