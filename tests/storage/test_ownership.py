"""A run store harms no other file, and has one writer."""

import errno
import fcntl
import os

import numpy as np
import pytest

import fastwsindy as fw

from ..sources.saved_files import line

STEPS = {"dx": 0.1, "dt": 0.02}


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


FOREIGN = {
    "a simulation's checkpoint": lambda f: np.savez(f / "checkpoint.npz", u=line()),
    "a damaged file": lambda f: (f / "checkpoint.npz").write_bytes(b"PK"),
    "a saved model": lambda f: fw.OnlineWSINDy(1, 1).save(f / "checkpoint.npz"),
    "a stray lock": lambda f: (
        np.savez(f / "checkpoint.npz", a=1),
        (f / "fastwsindy.lock").touch(),
    ),
    "an exported history": lambda f: fw.identify(line(), **STEPS).history.to_zarr(f, zarr_format=2),
}


@pytest.mark.parametrize("mode", [{}, {"overwrite": True}, {"resume": True}])
@pytest.mark.parametrize("case", FOREIGN)
def test_a_folder_that_is_not_our_store_is_left_as_it_is(tmp_path, case, mode):
    FOREIGN[case](tmp_path)
    before = contents(tmp_path)
    with pytest.raises(fw.InputError, match="not a fastwsindy run") as refusal:
        fw.identify(line(), out=tmp_path, **mode, **STEPS)
    assert contents(tmp_path) == before and "--overwrite" not in str(refusal.value)


def test_overwriting_removes_only_our_files(tmp_path):
    fw.identify(line(), out=tmp_path, **STEPS)
    (tmp_path / "figures").mkdir()
    theirs = [tmp_path / name for name in ("notes", "a.partial", "time/notes", "figures/0.0")]
    for path in theirs:
        path.write_text("mine")
    (tmp_path / "checkpoint.npz").write_bytes(b"damaged")
    with pytest.raises(fw.InputError, match="too few"):
        fw.identify([], out=tmp_path, overwrite=True, **STEPS)
    fw.identify(line(), out=tmp_path, overwrite=True, method="batch", **STEPS)
    assert all(path.read_text() == "mine" for path in theirs)
    assert fw.Result.open(tmp_path).history.sizes["time"] == 1


def test_a_run_that_never_began_leaves_the_folder_as_it_was(tmp_path):
    for out in tmp_path, tmp_path / "new":
        with pytest.raises(fw.InputError, match="half_width"):
            fw.identify(line(), out=out, half_width=200, **STEPS)
        assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    for count in 60, 120:
        fw.identify(line()[:count], out=tmp_path / "run", resume=True, memory=9, **STEPS)
    assert fw.Result.open(tmp_path / "run").history.sizes["time"] == 112


def test_slurm_tasks_without_mpi_do_not_share_a_store(tmp_path, monkeypatch):
    def task(number, out, step="0"):
        variables = {"JOB_ID": "7", "STEP_ID": step, "NTASKS": "2", "PROCID": number}
        for name, value in variables.items():
            monkeypatch.setenv(f"SLURM_{name}", value)
        return fw.identify(line(), out=tmp_path / out, resume=True, **STEPS)

    first = task("0", "run")
    with pytest.raises(fw.InputError, match=r"Slurm.*--mpi=pmi2.*--no-mpi"):
        task("1", "run")
    assert task("1", "own").equations == task("1", "run", step="1").equations == first.equations
