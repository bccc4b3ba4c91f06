"""Starts of the command, and steps under mpiexec."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fastwsindy.examples import EXAMPLES

_RANK = """
import numpy as np, fastwsindy as fw
from mpi4py import MPI
from suite.steps import step_times
from suite.volumes import steps_of, wave
comm = MPI.COMM_WORLD
rows = slice(256 * comm.rank // comm.size, 256 * (comm.rank + 1) // comm.size)
held = [wave(256, step, 16, rows) for step in range(16)]
model = fw.OnlineWSINDy(comm=comm, threads=1, method="{method}", **steps_of(256, 16))
seconds = np.median(step_times(model.update, held * 6))
if comm.rank == 0:
    print(seconds)
"""


def _fastest(*arguments, is_cold: bool = False) -> float:
    seconds = []
    for _ in range(2 if is_cold else 4):
        start = time.perf_counter()
        line = [sys.executable, "-m", "fastwsindy", *map(str, arguments)]
        with tempfile.TemporaryDirectory() as empty:
            env = os.environ | ({"FASTWSINDY_CACHE_DIR": empty} if is_cold else {})
            subprocess.run(line, check=True, capture_output=True, env=env)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def help_seconds() -> float:
    return _fastest("--help")


def small_file_seconds(is_cold: bool = False) -> float:
    """A cold start has an empty cache, as the first run after installing does."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "ks.npy"), list(EXAMPLES["ks"].snapshots(300, noise=0.01)))
        return _fastest(
            "identify", path, "--dx", EXAMPLES["ks"].dx, "--dt", EXAMPLES["ks"].dt, is_cold=is_cold
        )


def mpi_step(ranks: int, method: str) -> float:
    """Seconds for a step of 256^3 in situ, one thread a rank."""
    launcher = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    line = [launcher, "-n", str(ranks), sys.executable, "-c", _RANK.format(method=method)]
    env = os.environ | {"OMP_NUM_THREADS": "1"}
    return float(
        subprocess.run(
            line, check=True, capture_output=True, cwd=Path(__file__).parents[1], env=env
        ).stdout
    )
