"""Timing of single `update` calls at the paper's three sizes."""

import time
import warnings
from functools import cache

import numpy as np

import fastwsindy as fw
from fastwsindy.examples import EXAMPLES

from .baseline import Baseline

STRIDES = {"ks": 1, "wave2d": 2, "wave3d": 4}
LATENCY_TARGETS = {"ks": 0.01, "wave2d": 0.08, "wave3d": 1.3}
COUNTS = {"ks": 10000, "wave2d": 400, "wave3d": 130}
WARM_UP = 60


@cache
def snapshots(name: str) -> list[np.ndarray]:
    return list(EXAMPLES[name].snapshots(COUNTS[name], noise=0.01))


def model(name: str, method: str, matched: bool = True, **options) -> fw.OnlineWSINDy:
    """`matched` gives any method the paper's discretisation."""
    example = EXAMPLES[name]
    if matched:
        options = {"half_width": 21, "degree": 11, "memory": 17, "stride": STRIDES[name]} | options
    return fw.OnlineWSINDy(example.dx, example.dt, lhs=example.lhs, method=method, **options)


def step_times(update, data, skip: int = WARM_UP) -> np.ndarray:
    seconds = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.IdentificationWarning)
        for u in data:
            start = time.perf_counter()
            update(u)
            seconds.append(time.perf_counter() - start)
    return np.array(seconds[skip:])


def median_step(name: str, method: str = "paper", **options) -> float:
    return float(np.median(step_times(model(name, method, **options).update, snapshots(name))))


def latencies(name: str, method: str) -> tuple[float, float, float]:
    """With the method's defaults: the median step and the slowest, after the warm-up; and the
    slowest within it. The kernels are compiled first."""
    data = snapshots(name)[:2000]
    step_times(model(name, method, method == "paper").update, data[:WARM_UP])
    seconds = step_times(model(name, method, method == "paper").update, data, 0)
    return np.median(seconds[WARM_UP:]), seconds[WARM_UP:].max(), seconds[:WARM_UP].max()


def baseline_step(name: str) -> float:
    example = EXAMPLES[name]
    baseline = Baseline(example.shape, example.dx, example.dt, example.lhs, 17, STRIDES[name])
    data = snapshots(name)[: {1: 2000, 2: 80, 3: 24}[len(example.shape)]]
    return float(np.median(step_times(baseline.update, data, 18)))
