"""What the adaptive method concludes from its evidence: terms, change and doubts."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator import nonideal
from benchmarks.generator.cases import make_case
from benchmarks.generator.scoring import identify, outcome
from benchmarks.generator.solver import Box, Term, solve
from fastwsindy.cli.main import main

from .. import records
from ..records import RING, noisy
from ..support import PUBLIC, assert_equation, needs_public_files, stream

STEPS = {"dx": RING[1], "dt": 0.01}
quiet = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["dies_away", "faint_diffusion", "ten_snapshots", "tiny_grid"])
def test_evidence_that_is_brief_or_faint_is_kept(name, seed):
    data, options, truth = getattr(records, name)(seed)
    result = fw.identify(data, **options)
    ((lhs, terms),) = truth.items()
    assert_equation(result.equations[lhs], terms, 0.03)
    assert not result.varying and not result.events


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("name", ["rotating_blob", "option_price"])
def test_missing_terms_do_not_pass_unremarked(name):
    data, options, _ = getattr(records, name)()
    result = fw.identify(data, **options)
    assert result.findings[0].kind == "misfit"


@quiet
@needs_public_files
def test_a_missing_sine_does_not_pass_unremarked():
    result = fw.identify(PUBLIC / "sine_gordon.mat", lhs="u_tt")
    assert result.findings[0].kind == "misfit"
    found = fw.identify(PUBLIC / "sine_gordon.mat", lhs="u_tt", library=fw.Library(trig=1))
    assert_equation(found.equations["u_tt"], {"u_xx": 1, "sin(u)": -1}, 1e-2)
    assert not found.varying


def advected(distance, steps=600):
    """u_t = -c(t) u_x + 0.02 u_xx, where `distance(t)` is the integral of c."""
    t = 0.01 * np.arange(steps)[:, None]
    modes = (
        np.exp(-0.02 * k * k * t) * np.cos(k * (RING - distance(t)) + k * k) for k in range(1, 7)
    )
    return sum(modes)


def drifting():
    return noisy(advected(lambda t: 2 * t + 0.5 * np.sin(t)), 0.05, 0)


def test_a_constant_beside_a_drift_rests_on_the_whole_record():
    result, steady = (
        fw.identify(drifting(), **STEPS),
        fw.identify(noisy(advected(lambda t: 2 * t), 0.05, 0), **STEPS),
    )
    assert result.varying == {"u_t": {"u_x": pytest.approx((-2.5, -1.5), abs=0.03)}}
    assert result.equations["u_t"]["u_x"] == pytest.approx(-2 - 0.5 * np.cos(result.time), abs=0.05)
    assert abs(result.equations["u_t"]["u_xx"] - 0.02) < 3 * result.stderr["u_t"]["u_xx"]
    assert result.stderr["u_t"]["u_xx"] < 2 * steady.stderr["u_t"]["u_xx"]
    assert steady.varying == {} and not result.events


@pytest.mark.slow
def test_varying_is_streamed_printed_stored_and_reported(tmp_path, capsys):
    assert list(stream(fw.OnlineWSINDy(**STEPS), drifting())[-1].varying["u_t"]) == ["u_x"]
    np.savez(tmp_path / "a.npz", u=drifting(), x=RING, t=0.01 * np.arange(600))
    main(["identify", str(tmp_path / "a.npz"), "--out", str(tmp_path / "run")])
    assert "u_x in u_t varies from -2." in capsys.readouterr().out
    main(["identify", str(tmp_path / "a.npz"), "--json"])
    stored = fw.Result.open(tmp_path / "run")
    assert json.loads(capsys.readouterr().out)["varying"] == json.loads(json.dumps(stored.varying))
    stored.report(tmp_path / "run.html")
    assert "<th>varying term</th>" in (tmp_path / "run.html").read_text()


@quiet
@pytest.mark.parametrize("at", [100, 300, 590, 599])
@pytest.mark.parametrize("factor", [0.0, 30.0])
def test_one_bad_snapshot_changes_nothing(at, factor):
    data = noisy(advected(lambda t: 2 * t), 0.02, 0)
    data[at] *= factor
    result = fw.identify(data, **STEPS)
    assert_equation(result.equations["u_t"], {"u_x": -2, "u_xx": 0.02}, 2e-3)
    assert not result.varying and not result.events


def test_a_stretch_that_nothing_explains_is_named():
    data = noisy(advected(lambda t: 2 * t), 0.02, 0)
    data[250:350] += np.sin(9 * RING) * np.sin(np.linspace(0, 4 * np.pi, 100))[:, None]
    with pytest.warns(
        fw.IdentificationWarning, match=r"does not explain u_t from t = 2\.[34].* to 3\.5"
    ):
        result = fw.identify(data, **STEPS)
    assert_equation(result.equations["u_t"], {"u_x": -2, "u_xx": 0.02}, 2e-3)


@pytest.mark.slow
@quiet
def test_a_term_is_named_before_it_is_kept():
    """As a term grows out of the noise, no stretch of strengths loses it without a word."""
    stages = []
    for diffusion in np.geomspace(3e-4, 6e-3, 16):
        data = noisy(records.waves(0.01 * np.arange(600)[:, None], 3, diffusion), 0.1, 0)
        result = fw.identify(data, **STEPS)
        named = any(f.kind == "borderline" and ": u_xx " in f.text for f in result.findings)
        named |= "u_xx" in result.minor.get("u_t", {})
        stages.append(2 if "u_xx" in result.equations["u_t"] else int(named))
    assert stages == sorted(stages) and set(stages) == {0, 1, 2}


def test_the_generator_solves_its_equations():
    """Burgers' equation, against the Cole-Hopf solution; and a wave, against d'Alembert's."""
    k, x, t = 2 * np.pi / 64, np.arange(64), np.arange(40)[:, None]
    decay = np.exp(-2 * k * k * t)
    exact = 4 * k * decay * np.sin(k * x) / (2 + decay * np.cos(k * x))
    burgers = {"u_t": [Term("u", "xx", 2.0), Term("uu", "x", -0.5)]}
    assert np.allclose(solve(Box((64,)), burgers, {"u": exact[0]}, 40, 2)["u"], exact, atol=1e-8)
    wave = solve(Box((64,)), {"u_tt": [Term("u", "xx", 4.0)]}, {"u": np.sin(k * x)}, 40, 4)["u"]
    assert np.allclose(wave, np.sin(k * x) * np.cos(2 * k * t), atol=1e-6)


@pytest.mark.parametrize("kind", ["constant", "drifting", "switching", "outside", "differenced"])
@pytest.mark.slow
def test_generated_equations(kind):
    for seed in 3, 8, 10:
        case = make_case(seed, kind)
        assert outcome(case, identify(case, 0.002)) == ("told" if kind == "outside" else "right")


def test_a_false_change_does_not_count_as_telling_the_user():
    case = make_case(8, "drifting")
    result = identify(case, 0.002)
    assert outcome(case, result) == "right" and result.varying and not result.warnings
    for terms in case.truth.values():
        terms |= {name: np.full_like(values, values[-1]) for name, values in terms.items()}
    assert outcome(replace(case, kind="outside"), result) == "misleading"


@pytest.mark.parametrize("kind", nonideal.KINDS)
@pytest.mark.slow
def test_records_that_are_not_ideal_break_their_equation(kind):
    """With the true terms and coefficients given, the rest is plainly not noise: it is left
    unexplained, or some of the record has to be set aside."""
    case = nonideal.make_nonideal(0, kind)
    given = {
        lhs: fw.Library([], known={t: w[0] for t, w in own.items() if t != "k*u_x"} or {"u": 1e-30})
        for lhs, own in case.truth.items()
    }
    result = identify(case, 0.0, library=given, noise=0.0, mend=False)
    assert max(result.settings["unexplained"].values()) > 0.01 or result.settings["set_aside"]


def test_the_generators_flow_decays_as_taylor_and_green_say():
    k, (x, y) = 2 * np.pi / 16, np.indices((16, 16))
    fields = nonideal.flow(Box((16, 16)), np.sin(k * x) * np.sin(k * y), 0.1, 20, 2)
    decay = np.exp(-0.2 * k * k * np.arange(20))[:, None, None]
    assert np.allclose(fields[:, 0], -k * np.sin(k * x) * np.cos(k * y) * decay, atol=1e-8)


def test_the_score_sees_a_false_term_and_a_wrong_coefficient():
    case = make_case(8)
    result = identify(case, 0.02)
    terms = next(iter(case.truth.values()))
    name = next(iter(terms))
    terms[name] = 1.5 * terms[name]
    assert outcome(case, result) == "misleading"
    del terms[name]
    assert outcome(case, result) == "misleading"
