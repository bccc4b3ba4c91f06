"""Findings, as users get them: in Python, as JSON and from a store."""

import json
import pickle

import numpy as np
import pytest
import xarray

import fastwsindy as fw
from fastwsindy.cli.main import main
from fastwsindy.findings import Cause, Kind

from . import records
from .records import RING, noisy, waves
from .support import KS_STEPS, PUBLIC, ROOT, needs_public_files, simulated, stream

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
T = 0.02 * np.arange(120)[:, None]
STEPS = {"dx": RING[1], "dt": 0.02}


def kinds(estimate):
    return [finding.kind for finding in estimate.findings]


def test_a_sound_record_has_none():
    assert fw.identify(noisy(waves(T, 1, 0.05), 0.01, 0), **STEPS).findings == []


def test_doubts_come_first_and_are_the_warnings_wherever_a_result_goes(tmp_path):
    data = noisy(waves(T, 1, 0.1), 0.01, 0)
    data[60] = 0
    result = fw.identify(data, library=["u_x"], out=tmp_path / "run", **STEPS)
    doubt, mended = result.findings
    assert (doubt.kind, doubt.equation, mended.kind, mended.equation) == (
        "misfit",
        "u_t",
        "mended",
        None,
    )
    assert result.warnings == (doubt.text,) and "1 bad frame" in mended.text
    assert fw.Result.open(tmp_path / "run").findings == result.findings
    assert pickle.loads(pickle.dumps(result)).findings == result.findings
    model = fw.OnlineWSINDy(library=["u_x"], **STEPS)
    before = stream(model, data[:-1])[-1]
    model.save(tmp_path / "model.npz")
    after = model.load(tmp_path / "model.npz").update(data[-1])
    assert after.findings == before.findings and kinds(after) == ["misfit", "mended"]


def there_and_back():
    return waves(T, 1, 0) + np.cos(2.5 * (RING + T)) + np.sin(4 * (RING + T)), STEPS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "given", "kind", "lhs", "terms"),
    [
        (records.option_price, [], "misfit", "u_t", {"x^2*u_xx", "x*u_x", "u"}),
        (there_and_back, [], "misfit", "u_tt", {"u_xx"}),
        (
            lambda: (waves(T, 1, 0.1), STEPS),
            ["--known", "u_xx=0.2"],
            "known",
            "u_t",
            {"u_x", "u_xx"},
        ),
    ],
)
def test_flags_can_be_pasted_onto_the_command_and_help(
    tmp_path, capsys, make, given, kind, lhs, terms
):
    u, options = make()[:2]
    x = options.get("origin", 0) + options["dx"] * np.arange(u.shape[1])
    np.savez(tmp_path / "u.npz", u=u, x=x, t=options["dt"] * np.arange(len(u)))
    line = ["identify", str(tmp_path / "u.npz"), "--json", "--time-axis", "0", *given]
    main(line)
    first = json.loads(capsys.readouterr().out)["findings"][0]
    assert first.keys() == {"kind", "equation", "text", "flags"} and first["kind"] == kind
    main(line + first["flags"])
    helped = json.loads(capsys.readouterr().out)
    assert helped["equations"][lhs].keys() == terms and helped["findings"] == []


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_no_excuse_for_huge_terms_that_cancel(seed):
    x, t = 0.01 * np.arange(76), np.arange(132)[:, None] / 29.86
    u = 0.05 + 0.006 * np.sin(23.9 * x + 14.3 * t) + 0.0026 * np.sin(23.9 * x - 14.3 * t)
    assert "misfit" in kinds(fw.identify(iter(noisy(u, 0.2, seed)), dx=0.01, dt=1 / 29.86))


@needs_public_files
def test_nor_for_the_waves_in_a_flume_that_no_equation_of_first_order_explains():
    assert kinds(fw.identify(PUBLIC / "real/flume.nc"))[0] == "misfit"


def test_steps_that_diverge_are_told_of_in_a_stream_too():
    model = fw.OnlineWSINDy(method="paper", step_size=1e3, **KS_STEPS)
    with pytest.warns(fw.IdentificationWarning, match="not finite"):
        assert kinds(stream(model, noisy(simulated("ks", 400), 0.1, 0))[-1]) == ["residual"]


@pytest.mark.parametrize(("count", "is_input"), [(128, False), (127, True), (129, True)])
def test_a_vector_that_fits_time_and_space_is_named(count, is_input):
    t = 0.02 * np.arange(count)
    u = waves(t[:, None], 0, 0.1, 0.5) + ((0.5 * np.sin(3 * t) - 3 * np.cos(3 * t)) / 9.25)[:, None]
    result = fw.identify(
        {"u": noisy(u, 0.01, 0), "c": np.sin(3 * t)}, variables=["u", "c"], lhs="u_t", **STEPS
    )
    assert any(f.kind == "reading" and "'c'" in f.text for f in result.findings)
    assert ("c" in result.equations["u_t"] and not result.varying) == is_input
    named = xarray.Dataset({"u": (("t", "x"), noisy(u, 0.01, 0)), "c": ("t", np.sin(3 * t))})
    result = fw.identify(named, variables=["u", "c"], lhs="u_t", **STEPS)
    assert result.findings == [] and result.equations["u_t"].keys() == {"u", "u_xx", "c"}


def test_a_users_braces_stay_text():
    assert Cause.BLANK_CHUNKS.finding(None, "{lhs}").text.startswith("some chunks of {lhs} hold")


def test_every_kind_is_in_the_manual():
    manual = (ROOT / "docs/findings.md").read_text()
    assert [kind for kind in Kind if f"`{kind}`" not in manual] == []
