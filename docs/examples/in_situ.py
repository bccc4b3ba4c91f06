"""Identify an equation inside a domain-decomposed solver:  mpiexec -n 2 python in_situ.py

Each rank advances its own slab of a periodic 2D Allen-Cahn field and passes it to the model.
"""

import numpy as np
from mpi4py import MPI

import fastwsindy as fw

comm, size, dx, dt = MPI.COMM_WORLD, 96, 0.3, 0.01
rows = np.array_split(np.arange(size), comm.size)[comm.rank]
x, y = 2 * np.pi * rows[:, None] / size, 2 * np.pi * np.arange(size) / size
modes = np.random.default_rng(0).integers(-5, 6, (12, 3))
u = 0.2 * sum(np.sin(a * x + b * y + phase) for a, b, phase in modes)


def rate(u):
    below, above = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
    halo = [comm.sendrecv(u[-1], above, source=below), comm.sendrecv(u[0], below, source=above)]
    padded = np.vstack([halo[0], u, halo[1]])
    neighbours = padded[:-2] + padded[2:] + np.roll(u, 1, 1) + np.roll(u, -1, 1)
    return 0.5 * (neighbours - 4 * u) / dx**2 + u - u**3


model = fw.OnlineWSINDy(dx, 4 * dt, periodic=True, comm=comm, offset=(rows[0], 0))
for step in range(400):
    if step % 4 == 0:
        estimate = model.update(u)  # the block without its halo; every rank gets the same answer
    u = u + dt * rate(u + dt / 2 * rate(u))
if comm.rank == 0:
    print(estimate)
