"""`ScoreCovariance` against a dense twin that makes no approximation.

With a linear library, column k of [G b] is a matrix R_k times the record u, flattened. For given
columns G, white noise e of variance sigma^2 moves the score s = G^T (G w - b) by J e, where

    J = G^T (sum over k of w_k R_k),    and so    V = sigma^2 J J^T.

b counts as a column, with w = -1. The twin builds each R_k in full, from the test function.

`ScoreCovariance` sums over a quadrature of the grid's points and snapshots. If that is made to take
all of them, the two agree to single precision. The usual quadrature is off by up to 11% on these
records, nearly all of it in time: V lies mostly in the few snapshots at the record's two ends.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import pytest

from fastwsindy.noise import score_covariance
from fastwsindy.noise.score_covariance import Periods, ScoreCovariance
from fastwsindy.runtime.group import Group
from fastwsindy.settings import Settings
from fastwsindy.streaming.stream import Stream
from fastwsindy.weakform.basis import Projection

SIGMA, DT, DIFFUSIVITY, SPEED = 0.02, 0.02, 0.05, 1.0


class Case(NamedTuple):
    shape: tuple[int, ...]
    snapshots: int
    periodic: bool
    stride: int
    scale: int = 0


# So short that every sample's rows are kept.
SHORT = {
    "periodic": Case((32,), 60, periodic=True, stride=2),
    "open": Case((48,), 40, periodic=False, stride=3),
    "longer window": Case((32,), 100, periodic=True, stride=2, scale=1),
    "2D": Case((12, 12), 40, periodic=True, stride=3),
}
# Of its 56 samples, the first 16 and the last 16 are kept. V is interpolated between them.
LONG = Case((32,), 120, periodic=True, stride=2)


def record(case):
    """[snapshot, *shape]: noisy waves that solve u_t = -SPEED u_x + DIFFUSIVITY (u_xx + u_yy)."""
    axes = (2 * np.pi * np.arange(size) / size for size in case.shape)
    t, x, *others = np.meshgrid(DT * np.arange(case.snapshots), *axes, indexing="ij")
    u = 0
    for k, phase in (1, 0.3), (2, 1.1):
        decay = np.exp(-DIFFUSIVITY * (k**2 + len(others)) * t)
        u = u + decay * np.sin(k * (x - SPEED * t) + sum(others) + phase)
    return u + SIGMA * np.random.default_rng(0).standard_normal(u.shape)


def accumulated(case):
    """The record, and its evidence."""
    settings = Settings(
        dx=[2 * np.pi / size for size in case.shape],
        dt=DT,
        library=["u_x", "u_xx", "u_yy"][: 1 + len(case.shape)],
        periodic=case.periodic,
        half_width=4,
        degree=6,
        stride=case.stride,
        memory=None if case.scale else 9,
        noise=SIGMA,
        mend=False,
    )
    stream, u = Stream(settings, Group()), record(case)
    for snapshot in u:
        stream.update(snapshot, None)
    return u, stream.end()


def banded(weights, starts, size):
    """[start, point]: a copy of the weights from each start on, which wraps round at the end."""
    matrix = np.zeros((len(starts), size))
    for row, start in zip(matrix, starts, strict=True):
        row[(start + np.arange(weights.size)) % size] = weights
    return matrix


def row_matrices(evidence, case):
    """[column]: R_k, as [sample and query, snapshot and point], for a field in scaled units."""
    plan, kept = evidence.plan, evidence.ends.scales[case.scale]
    features, in_time = plan.spec.features, plan.scales.weights[case.scale]
    first = round(kept.steps[0]) - in_time.shape[1] // 2
    starts = first + plan.scales.spacing(case.scale) * np.arange(kept.count)
    matrices = []
    for time_order, orders in zip(features.time_orders, features.space_orders, strict=True):
        factors = [banded(in_time[time_order], starts, case.snapshots)]
        for stencil, order in zip(plan.space.stencils, orders, strict=True):
            queries = stencil.stride * np.arange(stencil.count)
            factors.append(banded(stencil.weights[order], queries, stencil.size))
        matrices.append(reduce(np.kron, factors))
    return matrices


class Covariances(NamedTuple):
    """V[term, term], computed in three ways."""

    computed: np.ndarray
    exact: np.ndarray
    of_independent_rows: np.ndarray


def covariances(case):
    u, evidence = accumulated(case)
    plan, kept = evidence.plan, evidence.ends.scales[case.scale]
    (shift,), (factor,) = plan.space.discretisation.shift, plan.space.discretisation.factor
    matrices = row_matrices(evidence, case)
    columns = np.array([matrix @ ((u.ravel() - shift) * factor) for matrix in matrices])

    # The twin must have the very rows that the stream has kept, which are in single precision.
    by_sample = columns.reshape(len(columns), kept.count, -1).swapaxes(0, 1)
    np.testing.assert_allclose(kept.rows[kept.slots], by_sample[kept.indices], atol=1e-6)

    g, b = columns[:-1].T, columns[-1]
    weights = np.append(np.linalg.lstsq(g, b)[0], -1)
    residual = sum(w * matrix for w, matrix in zip(weights, matrices, strict=True))
    residual *= SIGMA * factor  # from noise of unit variance to G w - b
    jacobian = g.T @ residual
    row_variance = np.sum(residual**2) / len(b)

    whole_record = Periods(
        edges=np.array([0.0, case.snapshots]),
        rows=np.array([float(len(b))]),
        squares=np.mean(columns**2, axis=1)[None],
        noise=np.array([row_variance]),
    )
    formula = ScoreCovariance(
        plan.score_quadrature,
        evidence.ends,
        evidence.noise.scaling,
        Projection(np.arange(len(columns))),
    )
    computed = formula.by_period(case.scale, weights, whole_record).sum(axis=0)
    return Covariances(computed[:-1, :-1], jacobian @ jacobian.T, row_variance * g.T @ g)


def ratios(covariance, exact):
    """The least and the greatest ratio of the two variances, over all combinations of scores."""
    eigenvalues = np.linalg.eigvals(np.linalg.solve(exact, covariance)).real
    return eigenvalues.min(), eigenvalues.max()


@pytest.fixture
def every_point(monkeypatch):
    monkeypatch.setattr(score_covariance, "OVERSAMPLING", 100)


@pytest.mark.parametrize("case", SHORT.values(), ids=SHORT)
def test_the_sum_over_every_point_is_exact(case, every_point):
    v = covariances(case)
    assert ratios(v.computed, v.exact) == pytest.approx((1, 1), abs=1e-5)


def test_interpolation_between_the_kept_samples_loses_little(every_point):
    assert not accumulated(LONG)[1].ends.scales[0].is_all
    v = covariances(LONG)
    assert ratios(v.computed, v.exact) == pytest.approx((1, 1), abs=2e-3)


@pytest.mark.parametrize("case", [*SHORT.values(), LONG], ids=[*SHORT, "long"])
def test_the_usual_quadrature_is_close_where_independent_rows_are_far_off(case):
    v = covariances(case)
    assert ratios(v.computed, v.exact) == pytest.approx((1, 1), abs=0.15)
    assert min(ratios(v.of_independent_rows, v.exact)) > 2.5  # from 2.9 to 12 in these cases
