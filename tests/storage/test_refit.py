"""Choosing again from a run's evidence."""

import json
import pickle
import zipfile

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.cli.main import main

from ..records import RING, modes, noisy
from ..support import ROOT

STEPS = {"dx": RING[1], "dt": 0.02}
FIXED = STEPS | {"half_width": 10, "degree": 7, "memory": 15}


def waves(count=200, **rates):
    return noisy(modes(count, **{"diffusion": 0.01, "dispersion": 0.02} | rates), 0.02, 0)


def assert_alike(found, direct):
    assert found.equations["u_t"] == pytest.approx(direct.equations["u_t"], rel=2e-3, abs=1e-3)
    assert found.stderr["u_t"] == pytest.approx(direct.stderr["u_t"], rel=0.3)
    assert [own.kind for own in found.findings] == [own.kind for own in direct.findings]
    assert found.varying.keys() == direct.varying.keys() and found.time == direct.time


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("offset", [0, 500])
@pytest.mark.parametrize(
    "library",
    [
        None,
        ["u_x", "u_xx", "u_xxx", "u^2"],
        ["u_x", "lap(u)", "(u_xxx + 2*u_xx)"],
        fw.Library(known={"u_x": -1}),
        fw.Library(known={"u_x": -1.2}),
        fw.Library([], force=["u", "u_x", "u_xx", "u_xxx"]),
        fw.Library(drop=["u_xxx"]),
    ],
)
def test_it_agrees_with_a_direct_run(library, offset):
    data = offset + waves()
    direct = fw.identify(data, **FIXED, library=library, advice=False)
    for first in None, fw.Library(known={"u_xx": 0.01}):
        assert_alike(fw.identify(data, **FIXED, library=first).refit(library), direct)


def test_it_warns_of_misfit_and_can_be_done_again():
    result = fw.identify(waves(), **STEPS)
    with pytest.warns(fw.IdentificationWarning, match="does not explain"):
        poor = result.refit(["u", "u_x"])
    assert_alike(pickle.loads(pickle.dumps(poor)).refit(None), result)
    assert poor.history.sizes == {"time": 1, "equation": 1, "term": 2}


def test_change_and_its_events_carry_over():
    result = fw.identify(
        waves(2500, diffusion=0, dispersion=0.01 * (np.arange(2500) // 300 % 2)), **STEPS
    )
    found = result.refit(["u_x", "u_xxx", "u_xx"])
    with pytest.warns(fw.IdentificationWarning):
        without = result.refit(["u_x"])
    assert not without.events and without.refit(None).events == result.events
    assert found.events == result.events and len(found.events) == 8
    assert found.varying == {"u_t": {"u_xxx": pytest.approx((0, 0.01), abs=3e-4)}}


@pytest.mark.parametrize("count", [12, 200])
def test_a_store_is_refitted_when_the_data_are_gone(tmp_path, capsys, count):
    np.save(data := tmp_path / "u.npy", waves(count))
    run, flags = str(tmp_path / "run.zarr"), ["--dx", str(RING[1]), "--dt", "0.02", "--json"]
    main(["identify", str(data), *flags, "--max-degree=2", "--out", run])
    capsys.readouterr()
    main(["identify", str(data), *flags, "--max-degree=2", "--force=u"])
    direct = json.loads(capsys.readouterr().out)
    data.unlink()
    assert main(["refit", run, "--force=u", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["equations"]["u_t"] == pytest.approx(direct["equations"]["u_t"], 0.01, 1e-3)
    assert main(["refit", run, "--only-terms", "--term", "u_x", "--term", "u^3"]) == 2
    assert "lacks the term u^3" in capsys.readouterr().err


def test_a_users_function_is_not_needed_again(tmp_path):
    library = fw.Library(add=["f(u)"], functions={"f": np.tanh})
    result = fw.identify(waves(), **STEPS, library=library, out=tmp_path / "run", max_memory="1GB")
    wanted = fw.Library([], force=["u_x", "u_xx", "u_xxx", "f(u)"])
    in_memory = fw.identify(waves(), **STEPS, library=library, max_memory="1GB").refit(wanted)
    for own in result, fw.Result.open(tmp_path / "run"):
        assert own.refit(wanted).equations == in_memory.equations


def test_runs_without_evidence_say_what_to_run(tmp_path):
    with pytest.raises(fw.InputError, match="'paper' keeps no evidence"):
        fw.identify(modes(200), **STEPS, method="paper").refit(None)
    zipfile.ZipFile(ROOT / "tests/data/run_format_1.zip").extractall(tmp_path)
    (old,) = (path.parent for path in tmp_path.rglob(".zmetadata"))
    with pytest.raises(fw.InputError, match="no evidence"):
        fw.Result.open(old).refit(None)


def test_evidence_goes_when_a_run_goes_on(tmp_path):
    data, out = waves(), tmp_path / "run"
    fw.identify(data[:100], **STEPS, out=out)

    def stop(estimate):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fw.identify(data, **STEPS, out=out, resume=True, checkpoint_every=0, callback=stop)
    with pytest.warns(fw.IdentificationWarning, match="has not finished"):
        stopped = fw.Result.open(out)
    with pytest.raises(fw.InputError, match="--resume"):
        stopped.refit(None)
    result = fw.identify(data, **STEPS, out=out, resume=True)
    assert_alike(fw.Result.open(out).refit(None), result)
    fw.identify(data[:150], **STEPS, out=out, overwrite=True)
    assert_alike(result.refit(None), result)


def test_the_batch_method_is_refitted_by_its_own_selector():
    data, library = waves(), fw.Library(max_degree=1, max_derivative=4)
    refitted = fw.identify(data, **STEPS, method="batch").refit(library)
    direct = fw.identify(data, **STEPS, method="batch", library=library)
    assert refitted.settings["method"] == "batch" and refitted.threshold["u_t"] != 0.02
    assert refitted.equations["u_t"] == pytest.approx(direct.equations["u_t"], rel=0.01)
