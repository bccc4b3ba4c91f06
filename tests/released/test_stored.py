"""Whatever a release stored opens whole, and goes on."""

import json
import shutil
import warnings
import zipfile

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.storage.checkpoint import read_header

from ..support import KS_STEPS, ROOT, command, simulated
from .surface import describe, whole

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")


def cases(suffix):
    for archive in sorted((ROOT / "tests/data").glob("release_*.zip")):
        with zipfile.ZipFile(archive) as file:
            listed = json.loads(file.read("cases.json"))
        for name, case in listed.items():
            if name.endswith(suffix):
                yield pytest.param(archive, name, case, id=f"{archive.stem}: {name}")


def unpacked(archive, case, folder):
    shutil.unpack_archive(archive, folder)
    return dict(np.load(folder / f"{case['record']}.npz"))


def assert_ends_as_the_release_did(found, case):
    """To round-off where the method is fixed; the adaptive one may improve, within its errors."""
    final, exact = case["final"], case["options"]["method"] != "adaptive"
    for lhs, terms in final["equations"].items():
        assert found.equations[lhs].keys() == terms.keys()
        for term, value in terms.items():
            slack = 1e-7 * abs(value) if exact else 3 * final["stderr"][lhs][term]
            assert abs(found.equations[lhs][term] - value) <= slack, term
    switches = [
        [(e["term"], e["kind"]) for e in side["events"]] for side in (describe(found), final)
    ]
    assert switches[0] == switches[1]
    earlier = case["saved"]["events"] if case["saved"] else []
    assert describe(found)["events"][: len(earlier)] == earlier


@pytest.mark.parametrize(("archive", "name", "case"), list(cases(".zarr")))
def test_a_run_store_opens_and_resumes(archive, name, case, tmp_path):
    fields, path = unpacked(archive, case, tmp_path), tmp_path / name
    opened = fw.Result.open(path)
    assert describe(opened) == case["saved"]
    if "whole" in case:
        (found, maps), (stored, stored_maps) = whole(opened), case["whole"]
        assert found == stored and maps.keys() == stored_maps.keys()
        assert all(np.allclose(maps[name], own) for name, own in stored_maps.items())
    before = opened.history.load()
    assert {key: before[key].values.tolist() for key in case["history"]} == case["history"]
    resumed = fw.identify(fields, out=path, resume=True, **case["options"])
    assert_ends_as_the_release_did(resumed, case)
    assert describe(fw.Result.open(path)) == describe(resumed)
    if before.sizes["time"] > 1 and case["count"] >= 48:  # it streams, and is past the warm-up
        # The end of a run revises its last estimate, and a run that goes on does not.
        # At uneven times it also gives the last few before their later neighbours have come.
        rows = {"time": slice(before.sizes["time"] - (6 if "t" in fields else 1))}
        kept, before = resumed.history.isel(rows), before.isel(rows)
        assert all(kept[key].equals(before[key]) for key in before.variables)
        assert (np.diff(resumed.history.time) > 0).all()


@pytest.mark.parametrize(("archive", "name", "case"), list(cases("event, adaptive, 300.zarr")))
def test_a_run_store_is_reported_and_can_be_replaced(archive, name, case, tmp_path):
    fields, path = unpacked(archive, case, tmp_path), tmp_path / name
    assert command("report", path, "-o", tmp_path / "run.html").returncode == 0
    assert "<td>u_xxx</td><td>on</td>" in (tmp_path / "run.html").read_text()
    fw.identify(fields, out=path, overwrite=True, **case["options"] | {"method": "batch"})
    assert fw.Result.open(path).history.sizes["time"] == 1


@pytest.mark.parametrize(("archive", "name", "case"), list(cases(".npz")))
def test_a_checkpoint_loads_and_goes_on(archive, name, case, tmp_path):
    fields = unpacked(archive, case, tmp_path)
    fw.OnlineWSINDy.load(tmp_path / name).save(tmp_path / "again.npz")
    model = fw.OnlineWSINDy.load(tmp_path / "again.npz")
    for i in range(case["count"], len(fields["u"])):
        estimate = model.update({key: u[i] for key, u in fields.items()})
    assert_ends_as_the_release_did(estimate, case)


@pytest.mark.parametrize(("archive", "name", "case"), list(cases("adaptive, 100.npz")))
def test_a_checkpoint_keeps_its_evidence(archive, name, case, tmp_path):
    """Snapshots 100 to 120 alone would give errors several times as large."""
    fields = unpacked(archive, case, tmp_path)
    model = fw.OnlineWSINDy.load(tmp_path / name)
    for i in range(100, 120):
        estimate = model.update({key: u[i] for key, u in fields.items()})
        for lhs, terms in case["saved"]["equations"].items():
            errors = case["saved"]["stderr"][lhs]
            assert estimate.equations[lhs].keys() == terms.keys()
            assert all(
                abs(estimate.equations[lhs][t] - w) <= 2 * errors[t] for t, w in terms.items()
            )
            assert all(estimate.stderr[lhs][term] <= errors[term] * 1.001 for term in terms)


@pytest.mark.parametrize(("archive", "name", "case"), list(cases("doubtful, adaptive, 100.npz")))
def test_the_warnings_of_a_checkpoint_become_findings(archive, name, case, tmp_path):
    fields = unpacked(archive, case, tmp_path)
    model = fw.OnlineWSINDy.load(tmp_path / name)
    with warnings.catch_warnings(action="error"):  # it has been announced already
        estimate = model.update({"u": fields["u"][100]})
    assert [(f.kind, f.equation, f.text) for f in estimate.findings] == [
        ("misfit", "u_t", *case["saved"]["warnings"])
    ]


@pytest.mark.parametrize(("archive", "name", "case"), list(cases("doubtful, adaptive, 100.zarr")))
def test_the_warnings_of_a_run_store_become_findings(archive, name, case, tmp_path):
    unpacked(archive, case, tmp_path)
    found = [(f.kind, f.text) for f in fw.Result.open(tmp_path / name).findings]
    assert found == [("misfit" if "whole" in case else "warning", *case["saved"]["warnings"])]


@pytest.mark.parametrize(("archive", "name", "case"), list(cases("single, adaptive, 100.zarr")))
def test_a_run_store_is_scored_and_simulated(archive, name, case, tmp_path):
    u, result = (
        unpacked(archive, case, tmp_path)["u"].astype(float),
        fw.Result.open(tmp_path / name),
    )
    assert result.score(u[100:])["u_t"] < 0.03
    assert np.std(result.simulate(u).u.values - u) < 0.04 * u.std()  # the noise is 2%


@pytest.mark.parametrize(("archive", "name", "case"), list(cases("source, adaptive, 100.zarr")))
def test_the_evidence_of_a_run_store_is_refitted(archive, name, case, tmp_path):
    unpacked(archive, case, tmp_path)
    found = fw.Result.open(tmp_path / name).refit(["u_x", "u_xx"])
    assert found.equations["u_t"] == pytest.approx(case["saved"]["equations"]["u_t"], rel=0.01)
    assert [own.kind for own in found.findings] == ["region"]


def stored_keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in stored_keys(item, path)}
    if not isinstance(value, dict) or "$array" in value or path.endswith(("context", "/estimate")):
        return {path}
    return {path} | {k for key, item in value.items() for k in stored_keys(item, f"{path}/{key}")}


def test_the_keys_of_the_checkpoint_format(tmp_path):
    """Once it is released, a change needs a new version and a migration."""
    keys = set()
    for method, count in ("adaptive", 10), ("adaptive", 60), ("paper", 30), ("batch", 60):
        out = tmp_path / f"{method}{count}"
        fw.identify(simulated("ks", 400)[:count], method=method, out=out, **KS_STEPS)
        header = read_header(out / "checkpoint.npz")
        assert header["fastwsindy_checkpoint"] == 4
        keys |= stored_keys(header)
        if method != "paper":
            keys |= stored_keys(read_header(out / "fastwsindy.evidence"))
    assert sorted(keys)[1:] == (ROOT / "tests/data/checkpoint_4_keys.txt").read_text().split()
