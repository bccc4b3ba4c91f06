"""Data and comparisons that many tests share."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from fastwsindy.examples import EXAMPLES

ROOT = Path(__file__).parents[1]
PUBLIC = ROOT.parent / "shared" / "data"
needs_public_files = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public files are absent")
KS = EXAMPLES["ks"]
KS_STEPS = {"dx": KS.dx, "dt": KS.dt}
KS_TRUTH = KS.truth(0)


@cache
def simulated(name, steps, shape=None):
    data = np.array(list(EXAMPLES[name].snapshots(steps, shape=shape)))
    data.flags.writeable = False
    return data


def noisy(data, ratio, seed=0):
    rms = np.sqrt(np.mean(np.abs(data) ** 2))
    return data + ratio * rms * np.random.default_rng(seed).standard_normal(data.shape)


def assert_equation(found, truth, tolerance):
    """The same terms, and a relative error of the coefficients within the tolerance."""
    assert set(found) == set(truth)
    error = np.linalg.norm([found[term] - truth[term] for term in truth])
    assert error <= tolerance * np.linalg.norm(list(truth.values())), found


def stream(model, snapshots):
    return [estimate for u in snapshots if (estimate := model.update(u)) is not None]


def weights(estimates, terms, lhs="u_t"):
    return np.array([[e.equations[lhs].get(term, 0.0) for term in terms] for e in estimates])


def command(*arguments, **options):
    line = [sys.executable, "-m", "fastwsindy", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=300, **options)
