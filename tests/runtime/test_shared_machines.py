"""Launchers, and the cache of compiled kernels, on machines that others use too."""

import os
import subprocess
import sys

import pytest

import fastwsindy as fw
from fastwsindy.runtime import cache
from fastwsindy.runtime.launcher import mpi_world

from ..sources.saved_files import line
from ..support import ROOT


@pytest.mark.parametrize(
    "variables",
    [
        {"PMIX_RANK": "0"},
        {"PMIX_RANK": "0", "PMIX_SERVER_URI2": "x", "SLURM_STEP_NUM_TASKS": "1"},
        {"PMIX_RANK": "0", "PMIX_SERVER_URI2": "x"},
        {"PMI_SIZE": "1"},
        {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"},
    ],
)
def test_one_task_works_alone_without_mpi4py(monkeypatch, variables):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert mpi_world() is None
    monkeypatch.setenv("PMI_SIZE", "2")
    with pytest.raises(fw.InputError, match="--no-mpi"):
        mpi_world()


def test_the_cache_is_a_private_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)  # as with no home
    monkeypatch.setattr(cache.tempfile, "gettempdir", lambda: str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o777)
    for chosen in "", "~/kernels", shared, shared / "inside":
        monkeypatch.setenv("FASTWSINDY_CACHE_DIR", str(chosen))
        assert cache.cache_directory.__wrapped__() == tmp_path / f"fastwsindy-{os.getuid()}"
    with pytest.raises(fw.InputError, match="no home"):
        fw.identify(line(), out="~/run", dx=0.1, dt=0.02)
    assert not (tmp_path / "~").exists()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.slow
def test_a_truncated_kernel_cache_heals(tmp_path, suffix):
    script = "import numpy, fastwsindy.methods.linear_kernels as k; a = numpy.ones(64)\n"
    script += "k.add_row(a, 0, 2.0, a + 1, 0, 8); assert a[0] == 5"
    env = os.environ | {"FASTWSINDY_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}

    def run():
        line = [sys.executable, "-c", script]
        return subprocess.check_output(line, env=env, cwd=ROOT, text=True)

    run()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert "data saved" in run()
    assert "data saved" not in run()


@pytest.mark.parametrize(
    "change",
    [
        "caching.FunctionCache = None",
        "del caching.Cache._load_overload",
        "caching.Cache.__init__ = lambda self: None",
        "caching.Cache.save_overload = caching.Cache.flush = None",
    ],
)
def test_a_change_in_numbas_private_cache_breaks_nothing(tmp_path, change):
    script = f"import numba, numpy; from numba.core import caching; {change}\n"
    script += "from fastwsindy.methods.linear_kernels import add_row; a = numpy.ones(64)\n"
    script += "add_row(a, 0, 2.0, a + 1, 0, 8); print(a[0])"
    env = os.environ | {"FASTWSINDY_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=env, cwd=ROOT) == b"5.0\n"
