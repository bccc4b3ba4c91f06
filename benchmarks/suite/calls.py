"""Whole calls of `identify` with the defaults, in steps of the baseline at 128^3, and how a choice
grows with the library and the equations."""

import time
import warnings
from functools import cache

import numpy as np

import fastwsindy as fw
from fastwsindy.examples import EXAMPLES

from .baseline import Baseline
from .steps import STRIDES, step_times
from .systems import SYSTEMS, chain


@cache
def unit() -> float:
    """Seconds. Its cost does not depend on the data."""
    wave, rng = EXAMPLES["wave3d"], np.random.default_rng(0)
    baseline = Baseline(wave.shape, wave.dx, wave.dt, wave.lhs, 3, STRIDES["wave3d"])
    data = (rng.standard_normal(wave.shape) for _ in range(7))
    return float(np.median(step_times(baseline.update, data, 3)))


def _timed(call) -> tuple[float, fw.Result]:
    """The second of two calls: the first may compile."""
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        call()
        start, result = time.perf_counter(), call()
    return time.perf_counter() - start, result


def whole_call(name: str) -> float:
    """Seconds. It fails unless each equation has the true terms, or has none true and a warning."""
    fields, options, truth = SYSTEMS[name]()
    seconds, result = _timed(lambda: fw.identify(fields, **options))
    doubted = {finding.equation for finding in result.findings if finding.kind == "misfit"}
    for lhs, terms in truth.items():
        assert lhs in doubted if terms is None else result._fitted()[lhs].keys() == terms.keys()
    return seconds


def choice(terms: int, equations: int) -> float:
    """Seconds for a refit, which is one choice and its setting up, on ten fields in 1D."""
    fields, options, truth = chain()
    needed = [term for own in truth.values() for term in own]
    others = fw.Library(max_degree=3, max_derivative=1).names(list(fields)[:9])
    library = list(dict.fromkeys([*needed, *fw.Library().names(list(fields)), *others]))[:terms]
    result = fw.identify(fields, **options, library=library, lhs=list(truth)[:equations])
    assert all(found.keys() == truth[lhs].keys() for lhs, found in result.equations.items())
    return _timed(lambda: result.refit(library))[0]
