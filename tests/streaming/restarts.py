"""Run under mpiexec by test_mpi.py: one job saves a model, and another goes on from it."""

import json
import sys
from pathlib import Path

import numpy as np

import fastwsindy as fw

from ..support import stream

OPTIONS = {"dx": 0.0156, "dt": 0.0122, "lhs": "u_tt", "threads": 1}
STOPS = (0, 20, 55)  # before any snapshot, among the warm-up's copies, and after it


def save(comm, folder, data):
    """In slabs of the first axis."""
    block, model = (
        np.array_split(data, comm.size, 1)[comm.rank],
        fw.OnlineWSINDy(**OPTIONS, comm=comm),
    )
    for start, stop in zip((0, *STOPS), STOPS, strict=False):
        stream(model, block[start:stop])
        model.save(folder / f"model{stop}")
        if stop == STOPS[1]:
            model.save(folder / f"rank{comm.rank}")


def load(comm, folder, data):
    """In slabs of the second. The model is also saved again before it has seen its new blocks."""
    columns = np.array_split(np.arange(data.shape[2]), comm.size)[comm.rank]
    for stop in STOPS:
        fw.OnlineWSINDy.load(folder / f"model{stop}", comm=comm).save(folder / "again")
        model = fw.OnlineWSINDy.load(folder / "again", comm=comm, offset=(0, columns[0]))
        found = stream(model, data[stop:, :, columns])[-1].equations["u_tt"]
        if comm.rank == comm.size - 1:
            (folder / f"found{stop}").write_text(json.dumps(found))


if __name__ == "__main__":
    from mpi4py import MPI

    folder = Path(sys.argv[2])
    {"save": save, "load": load}[sys.argv[1]](MPI.COMM_WORLD, folder, np.load(folder / "u.npy"))
