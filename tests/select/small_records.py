"""Small records of exact waves on a ring, and the means to see how they are judged."""

import warnings
from unittest.mock import patch

import numpy as np

import fastwsindy as fw
from fastwsindy.select import adaptive
from fastwsindy.select.residual_diagnostics import ResidualDiagnostics
from fastwsindy.weakform.exclusion import Exclusion

from ..records import RING, waves

T = 0.02 * np.arange(200)[:, None]
WAVES, TRUTH = waves(T, 1, 0.02), {"u_x": -1, "u_xx": 0.02}
LIBRARY = ["1", "u", "u_x", "u_xx", "(u^2)_x"]


def spot(at=2.0, width=0.25):
    return np.exp(-(((RING - at) / width) ** 2))


def in_a_medium(strength):
    """u_t = -u_x / (1 + strength cos x)."""
    phase = RING + strength * np.sin(RING) - T
    return sum(np.cos(k * phase + k * k) / k for k in range(1, 5))


def identify(u, **options):
    usual = {"dx": RING[1], "dt": 0.02, "periodic": True, "library": LIBRARY, "advice": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.IdentificationWarning)
        return fw.identify(u, **usual | options)


def doubts(result):
    return [finding.kind for finding in result.findings if finding.is_doubt]


def diagnosed(u, **options):
    """The arguments of `ResidualDiagnostics` for the whole record, with no row left out: the
    evidence, the projection, the basis, the mean energy and the choice."""
    with (
        patch.object(ResidualDiagnostics, "exclusion", return_value=Exclusion()),
        patch.object(adaptive, "ResidualDiagnostics", wraps=ResidualDiagnostics) as spy,
    ):
        identify(u, **options)
    return spy.call_args.args
