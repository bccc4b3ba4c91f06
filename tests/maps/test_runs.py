"""Maps in stores, slabs, ranks and the command; and where they are refused."""

import json

import numpy as np
import pytest

import fastwsindy as fw

from ..streaming.test_mpi import mpiexec
from ..support import command
from .media import LENS, STEPS, assert_map, carried, named, noisy

FLAGS = ["--dx", STEPS["dx"], "--dt", 0.02, "--term", "k*u_x", "--unknown", "k", "--json"]


def assert_same(found, expected, tolerance=1e-6):
    assert found.equations["u_t"] == pytest.approx(expected.equations["u_t"], rel=tolerance)
    assert found.maps["k"].values == pytest.approx(
        expected.maps["k"].values, rel=tolerance, nan_ok=True
    )


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_map(tmp_path):
    data, out = noisy(carried(400)), tmp_path / "run.zarr"
    options = {"dx": STEPS["dx"], "dt": 0.02, "library": named("k*u_x")}
    expected = fw.identify(iter(data), **options)
    for count in 5, 330:
        with pytest.raises(fw.InputError, match="shape"):
            fw.identify(iter([*data[:count], data[0, :9]]), out=out, resume=True, **options)
    assert_same(fw.identify(iter(data), out=out, resume=True, **options), expected)
    assert_same(stored := fw.Result.open(out), expected)
    assert str(stored) == str(expected) and stored.history.sizes["time"] == 1
    assert_map(stored, "k*u_x", -LENS)
    assert stored.refit(named("k*u_x")).equations["u_t"] == pytest.approx(stored.equations["u_t"])


@pytest.mark.slow
def test_the_command_and_its_report(tmp_path):
    np.save(tmp_path / "u.npy", noisy(carried()))
    done = command("identify", tmp_path / "u.npy", *FLAGS, "--out", tmp_path / "run.zarr")
    said = json.loads(done.stdout)
    assert said["equations"]["u_t"] == pytest.approx({"u_xx": 0.01, "k*u_x": 1}, rel=0.05)
    assert [own["kind"] for own in said["findings"]] == ["map"] and not said["warnings"]
    assert command("report", tmp_path / "run.zarr", "-o", tmp_path / "r.html").returncode == 0
    assert 'alt="The map k"' in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_slabs_and_ranks_give_the_same_map(tmp_path):
    rng = np.random.default_rng(0)
    u = carried(60)[..., None] * (2 + np.sin(np.arange(48) / 5))
    np.save(path := tmp_path / "u.npy", u + 0.02 * rng.normal(size=u.shape))
    options = STEPS | {"library": fw.Library(["k*u_x", "u_xx"], unknown=["k"]), "threads": 1}
    expected = fw.identify(path, **options)
    assert_map(expected, "k*u_x", -LENS[:, None] * np.ones(48))
    line = ["-m", "fastwsindy", "identify", path, *FLAGS, "--term", "u_xx", "--only-terms"]
    done = mpiexec(2, *line, "--out", tmp_path / "run.zarr")
    assert done.returncode == 0, done.stderr
    assert_same(fw.Result.open(tmp_path / "run.zarr"), expected, 1e-3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastwsindy.driver.feeds.thickness", lambda *_: 20)
        assert_same(fw.identify(path, **options), expected, 1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"library": fw.Library(add=["k*u_x"])}, "--unknown"),
        ({"library": named()}, "must be in a term on the right"),
        ({"library": named("k^2*u_x")}, "as a plain factor"),
        ({"library": named("(k*u + u_x)")}, "as a plain factor"),
        ({"library": fw.Library(add=["x*u"], unknown=["x"])}, "no field, input or axis has"),
        ({"library": named("k*u"), "lhs": ["u_t", "(k*u)_t"]}, "not in a left-hand side"),
        ({"maps": True, "lhs": "u_xx"}, "need a time derivative"),
        ({"maps": True, "method": "batch"}, "cannot find maps"),
        ({"maps": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_mapped_is_refused(options, cause):
    with pytest.raises(fw.InputError, match=cause):
        fw.identify({"u": carried()}, **STEPS, **options)


@pytest.mark.parametrize("options", [{"maps": True}, {"library": named("k*u_x")}])
def test_streams_and_rows_have_no_maps(options):
    with pytest.raises(fw.InputError, match="to identify"):
        fw.OnlineWSINDy(1, 1, **options)
    with pytest.raises(fw.InputError, match="weak_system cannot find maps"):
        fw.weak_system(carried(), **STEPS, **options)
