"""Launchers, and the cache of compiled kernels, on machines that others use too."""

import os
import subprocess
import sys

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.runtime import cache, simd
from fastwsindy.runtime.launcher import mpi_world

from ..sources.saved_files import line
from ..support import ROOT, command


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


def added(folder, before="", size="8", **variables):
    """Runs one small kernel in a new process. Gives what it added, and whether it was cached."""
    script = f"import numpy\n{before}\nfrom fastwsindy.regression.linear_kernels import add_row\n"
    script += f"a = numpy.zeros(64); add_row(a, 0, 1.0, a + 1, 0, {size})\n"
    script += "print(int(a.sum()), sum(add_row.stats.cache_hits.values()))"
    env = os.environ | {"FASTWSINDY_CACHE_DIR": str(folder)} | variables
    said = subprocess.check_output([sys.executable, "-c", script], env=env, cwd=ROOT)
    return tuple(map(int, said.split()))


def test_machines_with_other_vectors_do_not_share_kernels(tmp_path):
    """Asked for one element, the kernel adds one whole vector, and so shows its width."""
    for has_avx512, cached in (True, 0), (False, 0), (True, 1):
        host = "import platform, llvmlite.binding as b; platform.machine = lambda: 'x86_64'\n"
        host += f"import numba; b.get_host_cpu_features = lambda: {{'avx512f': {has_avx512}}}"
        found = added(tmp_path, host, size="1", NUMBA_CPU_NAME="generic")
        assert found == (8 if has_avx512 else 4, cached)


def test_a_kernel_is_compiled_again_if_a_number_in_it_changes(tmp_path):
    change = "import fastwsindy.regression.linear_kernels as k; k.DOUBLES *= 2"
    assert [added(tmp_path, before)[1] for before in ("", change, "")] == [0, 0, 1]


@pytest.mark.slow
def test_a_full_disk_leaves_the_cache_sound(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    other = "numpy.int32(8)"
    assert added(tmp_path) == added(tmp_path, full, other) == added(tmp_path, "", other) == (8, 0)
    assert added(tmp_path, "", other) == (8, 1) and len(list(tmp_path.glob("*/*"))) == 2


@pytest.mark.slow
def test_a_truncated_kernel_cache_heals(tmp_path):
    added(tmp_path)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:40])
    assert [added(tmp_path), added(tmp_path)] == [(8, 0), (8, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("change", ["_rebuild", "_reduce"])
def test_a_change_in_numbas_private_interface_breaks_nothing(tmp_path, change):
    added(tmp_path / "full")
    before = f"import numba; from numba.core import compiler; del compiler.CompileResult.{change}"
    assert added(tmp_path / "full", before)[0] == added(tmp_path / "empty", before)[0] == 8


def test_without_the_compiler_a_run_is_refused(tmp_path):
    np.save(tmp_path / "u.npy", line())
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = command("identify", tmp_path / "u.npy", "--dx", 1, "--dt", 1, env=env)
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT is set" in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(simd.VECTOR_BYTES == 32, reason="these are the vectors of every other test")
def test_the_kernels_agree_with_their_twins_without_avx512(tmp_path):
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+sse4.2,-avx512f"}
    assert added(tmp_path, "", size="1", **older)[0] == 4
    twins = "weakform/test_stages", "weakform/test_stacking", "regression/test_linear_kernels"
    words = [sys.executable, "-m", "pytest", "-q", *(f"tests/{name}.py" for name in twins)]
    done = subprocess.run(words, env=os.environ | older, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
