"""A stage's seconds, beside those that each of three limits of the machine would allow: its
multiply-adds at their peak rate, its loads from the nearest cache, and its traffic with memory.

Only what the formulas need is counted, and no padding.
"""

from functools import cache
from math import prod

import numpy as np

from fastwsindy.weakform.engines.direct.plan import direct_work
from fastwsindy.weakform.window_kernels import AHEAD

from . import machine
from .steps import step_times


@cache
def _rates(threads: int) -> np.ndarray:
    """Multiply-adds a second; and float64 values, from the nearest cache and from memory. One
    thread works on problems that fit the second cache, which then stands for memory."""
    near, far = machine.bandwidth(2e4 * threads, threads), 1e9 if threads > 1 else 6e5
    return np.array([machine.arithmetic(threads), near / 8, machine.bandwidth(far, threads) / 8])


def described() -> str:
    (peak, near, second), far = _rates(1) / 1e9, _rates(2)[2] / 1e9
    return (
        f"A core does {peak:.0f} G multiply-adds a second, and reads {8 * near:.0f} GB/s from its "
        f"first cache and {8 * second:.0f} from its second. Memory gives {8 * far:.0f} GB/s."
    )


def _against(work, data, counts: tuple[float, float, float], ndim: int) -> list[float]:
    seconds = min(np.median(step_times(work, data)) for _ in range(3))
    return [seconds, *(np.array(counts) / _rates(min(ndim, 2)))]


def of_convolution(model, data: list[tuple[np.ndarray, ...]]) -> list[float]:
    """A contraction loads each input once for every tap, and a product loads two factors."""
    reducer, plan = model._stream.pipeline.reducer, model._stream.plan
    features, stencils, ndim = plan.spec.features, reducer.integrator.stencils, data[0][0].ndim
    size = points = prod(data[0][0].shape)
    loads, axes = (features.planes + 2 * len(features.program)) * points, list(range(ndim))[::-1]
    for axis, branches in zip(axes, features.tree(axes), strict=True):
        size *= stencils[axis].count / stencils[axis].size
        loads += len(branches) * size * stencils[axis].taps
    # In 3D the planes' results are written to memory, and read again for the first axis.
    stack = len(branches) * size * stencils[0].size / stencils[0].count * (ndim == 3)
    counts = direct_work(features, stencils), loads, features.planes * points + 2 * stack
    return _against(lambda own: reducer.integrator.run([((0,) * ndim, own)]), data, counts, ndim)


def of_window(model) -> list[float]:
    """A 4 x 4 tile of the Gram matrix loads 8 values for its 16 products."""
    pipeline = model._stream.pipeline
    window, integrator = pipeline.window, pipeline.reducer.integrator
    columns, slot = len(window.gram), window.ring.integrals.size / window.memory
    traffic = slot * (window.memory / AHEAD + 2 * (AHEAD - 1) / AHEAD + 0.75 + 1)
    products = window.rows * columns * (columns / 2 + window.memory - 2)
    counts = products, traffic + window.rows * columns**2 / 4, traffic
    return _against(window.push, [integrator.latest] * 400, counts, len(integrator.stencils))
