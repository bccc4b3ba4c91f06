import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import fastwsindy as fw

from ..support import ROOT, noisy, simulated, stream
from . import restarts


def mpiexec(ranks, *arguments, program=sys.executable):
    launcher = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    line = [launcher, "-n", str(ranks), program, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=150, cwd=ROOT)


def plane():
    return noisy(simulated("wave2d", 60, (96, 128)), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 4])
def test_ranks_agree_with_the_serial_run(ranks, tmp_path):
    np.save(tmp_path / "2.npy", plane())
    np.save(
        tmp_path / "3.npy", noisy(simulated("wave3d", 60, (40, 36, 44)), 0.01)[:52, :32, :28, :30]
    )
    done = mpiexec(ranks, "-m", "mpi4py", "-m", "tests.streaming.ranks", tmp_path)
    assert done.stdout.count("checked") == ranks, done.stderr


@pytest.mark.slow
def test_the_command_shares_the_work_and_survives_a_bad_chunk(tmp_path):
    path, out = tmp_path / "a.zarr", tmp_path / "run.zarr"
    attributes = {"dx": 0.0156, "dt": 0.0122, "lhs": "u_tt"}
    zarr.create_array(path, data=plane(), chunks=(1, 48, 128), attributes=attributes)
    chunk, line = (
        path / "c/50/1/0",
        ["-m", "fastwsindy", "identify", path, "--json", "--out", out, "--resume"],
    )
    whole = chunk.read_bytes()
    chunk.write_bytes(whole[:100])
    failed = mpiexec(2, *line, "--memory", 9)
    assert failed.returncode == 2 and failed.stdout == ""
    assert failed.stderr.count("fastwsindy: error") == 1
    assert "rank 1: cannot read" in failed.stderr and "Traceback" not in failed.stderr
    chunk.write_bytes(whole)
    done = mpiexec(3, *line, "--memory", 9)
    assert "resuming at snapshot" in done.stderr
    expected = fw.identify(path, memory=9)
    assert json.loads(done.stdout)["equations"]["u_tt"] == pytest.approx(
        expected.equations["u_tt"], rel=1e-9
    )
    assert np.allclose(
        fw.Result.open(out).history.coefficient, expected.history.coefficient, rtol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "second", "cause"),
    [
        ("", lambda u: u[:, ::-1], "different data"),
        ("", lambda u: np.concatenate([u[:30], 2 * u[30:]]), "different data"),
        ("", None, "does not exist"),
        ("--memory $((9 + 2 * PMI_RANK))", np.copy, r"different settings (memory)"),
        ("--max-degree $((3 + 90 * PMI_RANK))", np.copy, "max_degree"),
        ("--out run$PMI_RANK", np.copy, r"different settings (out)"),
        ("", np.copy, None),
    ],
)
def test_ranks_with_different_runs_are_refused(tmp_path, flags, second, cause):
    for rank, change in enumerate([np.copy, second]):
        (tmp_path / f"case{rank}").mkdir()
        if change:
            np.save(tmp_path / f"case{rank}/out.npy", change(plane()))
    script = f'cd "$0/case$PMI_RANK"; "$1" -m fastwsindy identify out.npy --dx 1 --dt 1 {flags}'
    done = mpiexec(2, "-c", script, tmp_path, sys.executable, program="sh")
    assert done.returncode == (2 if cause else 0) and "Traceback" not in done.stderr
    assert not cause or (cause in done.stderr and "--no-mpi" in done.stderr and not done.stdout)


@pytest.mark.slow
def test_the_in_situ_example():
    done = mpiexec(2, "docs/examples/in_situ.py")
    expected = "u_t = 0.500 u_xx + 0.500 u_yy - 1.000 u^3 + 1.000 a*u\n"
    assert (done.stdout, done.stderr) == (expected, "")


@pytest.mark.slow
def test_one_checkpoint_loads_on_any_number_of_ranks(tmp_path):
    np.save(tmp_path / "u.npy", data := plane())
    model = fw.OnlineWSINDy(**restarts.OPTIONS)
    expected = stream(model, data)[-1].equations["u_tt"]
    for ranks, job in (2, "save"), (3, "load"):
        done = mpiexec(ranks, "-m", "mpi4py", "-m", restarts.__name__, job, tmp_path)
        assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("model*"))) == len(restarts.STOPS)
    for stop in restarts.STOPS:
        model = fw.OnlineWSINDy.load(tmp_path / f"model{stop}")
        assert model.count == stop
        alone = stream(model, data[stop:])[-1].equations["u_tt"]
        for found in alone, json.loads((tmp_path / f"found{stop}").read_text()):
            assert found == pytest.approx(expected, rel=1e-9)
    with pytest.raises(fw.InputError, match="only one rank's block"):
        fw.OnlineWSINDy.load(tmp_path / "rank0")
