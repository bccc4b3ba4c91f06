"""Standard errors from the scatter that the stream itself shows.

Counting independent equations overstates the error of a long pool, because much of the noise in
successive windows cancels. The slow cosine components of the score series are independent and
have the variance of its sum, whatever the correlations, so they measure the error directly.
"""

import numpy as np

from ..runtime.arrays import Array
from .pool import Fit, Pool

_MOST_COMPONENTS = 16
_WINDOWS_PER_COMPONENT = 2.0  # in units of the windows that share their noise


def calibrate(
    pool: Pool,
    fit: Fit,
    readout: Array,
    scores: Array,
    length: float,
    windows: float,
    overlap: float,
) -> Array:
    """The factor on each reported term's counted error; zero for terms that are not reported."""
    counted = np.einsum("ia,ab,ib->i", readout, fit.covariance, readout)
    reported, blocks = readout.any(axis=1), len(scores)
    count = int(
        min(blocks * length / overlap / _WINDOWS_PER_COMPONENT, blocks / 2, _MOST_COMPONENTS)
    )
    # What is left beyond noise is a systematic error, which more rows do not average away.
    systematic = pool.unexplained(fit) * np.sqrt(pool.signal * pool.dof / fit.residual) / 2
    if count < 2 or blocks * length < windows / 2 or not reported.any():
        return np.hypot(1, systematic) * reported
    square = (fit.columns[:, None], fit.columns)
    norms = pool.norms[fit.columns]
    system = pool.unit[0][square] - fit.correction * pool.unit[1][square]
    influence = (readout / norms) @ np.linalg.solve(system, (scores / norms).T)
    cosines = np.cos(np.pi * np.outer(np.arange(blocks) + 0.5, np.arange(1, count + 1)) / blocks)
    measured = 2 * np.sum((influence @ cosines) ** 2, axis=1) * windows / (blocks * length)
    ratio = np.divide(measured, counted, out=np.zeros(len(counted)), where=counted > 0)
    student = 1 + 1.25 / count + 1.6 / count**2  # so that 1.96 errors cover 95% with few components
    prior = 0.4 / count**2  # the weight of the counted error, a guard against a lucky few
    return np.hypot(student * np.sqrt((ratio + prior) / (count + prior)), systematic) * reported
