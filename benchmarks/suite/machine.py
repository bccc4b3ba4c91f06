"""What this machine can do at best: read bandwidth and multiply-adds a second."""

import time

import numba
import numpy as np

from fastwsindy.runtime.arrays import aligned_zeros
from fastwsindy.runtime.simd import DOUBLES, load, total
from fastwsindy.runtime.threads import Team


@numba.njit(nogil=True)
def _read(values, repeats):
    a = b = c = d = load(values, 0)
    quarter = values.size // 4
    for _ in range(repeats):
        for i in range(0, quarter, DOUBLES):
            a, b = a + load(values, i), b + load(values, i + quarter)
            c, d = c + load(values, i + 2 * quarter), d + load(values, i + 3 * quarter)
    return total(a + b + c + d)


@numba.njit(nogil=True)
def _multiply_add(v, repeats):
    k, a, b, c, d, e = load(v, 0), load(v, 1), load(v, 2), load(v, 3), load(v, 4), load(v, 5)
    f, g, h, i, j, m = load(v, 6), load(v, 7), load(v, 8), load(v, 9), load(v, 10), load(v, 11)
    for _ in range(repeats):
        a, b, c, d, e, f = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k, f * k + k
        g, h, i, j, m = g * k + k, h * k + k, i * k + k, j * k + k, m * k + k
    return total(a + b + c + d + e + f + g + h + i + j + m)


def _fastest(job, threads):
    team, seconds = Team(threads), []
    for _ in range(6):
        start = time.perf_counter()
        team.run(job)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def bandwidth(size: float, threads: int) -> float:
    """Bytes a second, reading `size` bytes again and again."""
    parts = [aligned_zeros(int(size / threads / 512) * 64) for _ in range(threads)]
    for part in parts:
        part[:] = 1
    repeats = max(int(1e9 / size), 1)
    return size * repeats / _fastest(lambda worker: _read(parts[worker], repeats), threads)


def arithmetic(threads: int) -> float:
    """Float64 multiply-adds a second."""
    values, repeats = np.full(32, 0.5), 10**7
    return (
        threads
        * repeats
        * 11
        * DOUBLES
        / _fastest(lambda _: _multiply_add(values, repeats), threads)
    )
