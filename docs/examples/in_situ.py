"""Identify an equation inside a domain-decomposed solver:  mpiexec -n 2 python in_situ.py

Each rank advances its own slab of a periodic 2D field,

    u_t = 0.5 lap(u) + a u - u^3,

where a controller sets `a`. The solver chooses its own steps, and runs as two jobs with a restart
between them. A later job may have another number of ranks.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fastwsindy as fw

comm, size, dx = MPI.COMM_WORLD, 96, 0.3
rows = np.array_split(np.arange(size), comm.size)[comm.rank]


def start():
    x, y = 2 * np.pi * rows[:, None] / size, 2 * np.pi * np.arange(size) / size
    modes = np.random.default_rng(0).integers(-5, 6, (12, 3))
    return 0.2 * sum(np.sin(a * x + b * y + phase) for a, b, phase in modes)


def controller(time):
    return (1.0, 0.3, 1.5)[int(time) % 3]


def rate(u, a):
    below, above = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
    halo = [comm.sendrecv(u[-1], above, source=below), comm.sendrecv(u[0], below, source=above)]
    padded = np.vstack([halo[0], u, halo[1]])
    neighbours = padded[:-2] + padded[2:] + np.roll(u, 1, 1) + np.roll(u, -1, 1)
    return 0.5 * (neighbours - 4 * u) / dx**2 + a * u - u**3


def job(folder, until):
    if (folder / "solver.npz").exists():
        with np.load(folder / "solver.npz") as saved:
            u, time = saved["u"][rows], float(saved["time"])
        model = fw.OnlineWSINDy.load(folder / "model.npz", comm=comm, offset=(rows[0], 0))
        assert model.time == time, "the model and the solver were saved at different times"
    else:
        u, time = start(), 0.0
        model = fw.OnlineWSINDy(  # dt is a typical step
            dx, 0.025, uneven=True, periodic=True, comm=comm, offset=(rows[0], 0)
        )
    while time < until:
        a, fastest = controller(time), comm.allreduce(np.abs(rate(u, 0)).max(), MPI.MAX)
        step = min(0.03 / fastest, 0.04)
        u, time = u + step * rate(u + step / 2 * rate(u, a), a), time + step
        # The block without its halo. Every rank gets the same answer.
        estimate = model.update({"u": u, "a": a}, time=time)
    model.save(folder / "model.npz")  # every rank calls it, and one file is written
    if slabs := comm.gather(u):
        np.savez(folder / "solver.npz", u=np.vstack(slabs), time=time)
    comm.barrier()
    return estimate


folder = Path(comm.bcast(None if comm.rank else tempfile.mkdtemp()))
job(folder, until=2.5)
estimate = job(folder, until=5.0)
if comm.rank == 0:
    print(estimate)
    shutil.rmtree(folder)
