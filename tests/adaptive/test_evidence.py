"""The adaptive method's kernels and variances, against plain twins and against simulated noise."""

from itertools import combinations, pairwise

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.select.partition_kernels import partition
from fastwsindy.weakform.budget import BLOCKS
from fastwsindy.weakform.scale_kernels import FILTER

from ..records import RING, noisy, waves
from ..support import KS_STEPS, simulated


def followed(data, **options):
    """The model's pipeline, the rows [window, query, column] of every window, and the estimates."""
    model, rows, estimates = fw.OnlineWSINDy(**options), [], []
    for u in data:
        if new := model._stream.update(u, None):
            rows.append(model._stream.pipeline.window.system())
            estimates += new
    return model._stream.pipeline, np.array(rows), estimates


def blocks_of(evidence, scale):
    regression = evidence.plan.regression
    columns = regression.projection(0), regression.bases[0].lhs_weights
    return evidence.blocks.of_equation(evidence.plan, 0, *columns)[scale]


def grams(rows):
    return np.einsum("wqa,wqb->ab", rows, rows)


def test_blocks_hold_every_sample_however_they_merge():
    data = noisy(simulated("ks", 400), 0.1, 0)
    pipeline, rows, _ = followed(data, memory=15, half_width=12, **KS_STEPS)
    sums, stride = blocks_of(pipeline.accumulator.so_far(), 0), pipeline.plan.scales.stride
    assert len(sums.rows) == BLOCKS < len(rows) / stride
    firsts = np.rint(sums.edges + stride / 2 - 7).astype(int)
    for gram, (start, stop) in zip(sums.gram, pairwise(firsts), strict=True):
        assert np.allclose(gram, grams(rows[start:stop:stride]), rtol=1e-10, atol=1e-12)


def test_longer_windows_are_filtered_rows_and_skip_missing_data():
    data = noisy(waves(0.01 * np.arange(400)[:, None], 1, 0.05), 0.05, 0)
    data[200, 60:63] = np.nan
    pipeline, _, _ = followed(data, dx=RING[1], dt=0.01, library=["u_x", "u_xx"], half_width=12)
    plan, evidence = pipeline.plan, pipeline.accumulator.result()
    stencil, factor = plan.space.stencils[0], plan.space.discretisation.factor[0]
    windows = np.lib.stride_tricks.sliding_window_view
    points = windows(data * factor, stencil.taps, 1)[:, :: stencil.stride]
    for scale, weights in enumerate(plan.scales.weights[:3]):
        by_time = windows(points, weights.shape[1], 0)[:: plan.scales.spacing(scale)]
        orders = [(0, 1), (0, 2), (1, 0)]
        rows = np.stack([by_time @ weights[t] @ stencil.weights[x] for t, x in orders], axis=-1)
        sums = blocks_of(evidence, scale)
        assert sums.rows.sum() == np.isfinite(rows[..., 0]).sum() < rows[..., 0].size
        assert np.allclose(sums.gram.sum(axis=0), grams(np.nan_to_num(rows)), rtol=1e-5)
    assert sum(FILTER) == 1


def test_the_recursive_estimate_is_corrected_least_squares_on_the_whole_record():
    data = noisy(simulated("ks", 400), 0.2, 0)
    pipeline, _, estimates = followed(data, memory=15, half_width=12, **KS_STEPS)
    tracker = pipeline.accumulator
    sums, fixed = blocks_of(tracker.so_far(), 0), tracker.estimators[0].fixed
    assert tracker.windows - tracker.schedule._chosen_at > 50 and fixed.columns.tolist() == [
        3,
        5,
        7,
        21,
    ]
    system = (sums.gram - fixed.correction * sums.noise).sum(axis=0)[
        np.ix_(fixed.columns, fixed.columns)
    ]
    expected = fixed.readout[:, :-1] @ np.linalg.solve(system[:-1, :-1], system[:-1, -1])
    assert list(estimates[-1].equations["u_t"].values()) == pytest.approx(expected[[3, 5, 7]], 1e-6)


def plane(steps):
    x, t = np.arange(48) / 8, 0.02 * np.arange(steps)[:, None, None]
    pairs = [(1, 2), (2, -1), (3, 1), (1, -3)]
    return sum(
        np.exp(-0.05 * (k * k + m * m) * t) * np.cos(k * x[:, None] + m * x) for k, m in pairs
    )


RECORDS = {
    "short": lambda: (
        waves(0.02 * np.arange(40)[:, None], 1, 0.1),
        {"u_x": -1, "u_xx": 0.1},
        RING[1],
    ),
    "slow": lambda: (
        waves(0.001 * np.arange(500)[:, None], 1, 0.1),
        {"u_x": -1, "u_xx": 0.1},
        RING[1],
    ),
    "plane": lambda: (plane(60), {"u_xx": 0.05, "u_yy": 0.05}, 1 / 8),
}


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.slow
def test_computed_errors_match_the_scatter_over_noise_fields(name):
    clean, truth, dx = RECORDS[name]()
    library, dt, scores = fw.Library([], force=list(truth)), 0.001 if name == "slow" else 0.02, []
    for seed in range(30):
        result = fw.identify(noisy(clean, 0.1, seed), dx=dx, dt=dt, library=library)
        found, errors = result.equations["u_t"], result.stderr["u_t"]
        scores += [(found[term] - value) / errors[term] for term, value in truth.items()]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("seed", range(5))
def test_partition_against_every_partition(seed):
    rng = np.random.default_rng(seed)
    scores, sizes, edges = 3 * rng.standard_normal(9), rng.uniform(0.5, 2, 9), np.arange(10.0)

    def value(cuts):
        pieces = list(pairwise([0, *cuts, 9]))
        gain = sum(scores[a:b].sum() ** 2 / sizes[a:b].sum() - 1.5 for a, b in pieces)
        return gain if min(b - a for a, b in pieces) >= 2 else -np.inf

    best = max(value(cuts) for count in range(5) for cuts in combinations(range(1, 9), count))
    assert partition(scores, sizes, edges, 2.0, 1.5, np.zeros((2, 10))) == pytest.approx(
        best - value(())
    )


@pytest.mark.parametrize("ratio", [0.0, 0.1])
def test_a_changing_weight_is_the_windows_own_until_longer_horizons_agree(ratio):
    """After a jump, clean data are followed exactly; noisy ones more closely than by one window."""
    t = 0.01 * np.arange(500)[:, None]
    distance = np.where(t < 2, t, 2 * t - 2)
    data = noisy(sum(np.cos(k * (RING - distance) + k * k) for k in range(1, 7)), ratio, 0)
    _, rows, estimates = followed(
        data, dx=RING[1], dt=0.01, memory=15, library=["u_x"], half_width=12
    )
    own = np.array([np.linalg.lstsq(r[:, :1], r[:, 1])[0][0] for r in rows[300:]]) * RING[1] / 0.01
    found = np.array([estimate.equations["u_t"]["u_x"] for estimate in estimates[300:]])
    assert np.sqrt(np.mean((found + 2) ** 2)) < max(np.std(own) / 2, 1e-5)
