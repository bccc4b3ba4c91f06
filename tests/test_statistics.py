"""The adaptive and batch methods' parts against plain twins."""

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.methods.adaptive import subset_kernels
from fastwsindy.methods.linear_kernels import scratch
from fastwsindy.weakform.bump import matched_weights
from fastwsindy.weakform.changepoint import corner

from . import naive
from .support import KS, KS_STEPS, KS_TRUTH, assert_equation, noisy, simulated, stream, weights


def test_batch_is_mstls_on_all_rows():
    data = noisy(simulated("ks", 400)[:60], 0.05)
    grid = {"half_width": (15,), "degree": (9,), "stride": (8,)}
    result = fw.identify(data, method="batch", memory=11, **grid, **KS_STEPS)
    systems = [
        naive.system(data[i : i + 11], 1, (KS.dx,), KS.dt, periodic=(False,), **grid)
        for i in range(50)
    ]
    expected = naive.mstls(*(np.concatenate(part) for part in zip(*systems, strict=True)))
    found = weights([result], [name for name, *_ in naive.paper_terms(1)])[0]
    assert np.allclose(found, expected, rtol=1e-8, atol=0)


def test_batch_with_defaults():
    result = fw.identify(noisy(simulated("ks", 400), 0.1), method="batch", **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH, 2e-2)
    assert all(abs(w + 1) < 4 * result.stderr["u_t"][k] for k, w in result.equations["u_t"].items())


@pytest.mark.parametrize("half_width", [2, 4, 10, 40])
def test_matched_weights_differentiate_polynomials_exactly(half_width):
    rows, x = matched_weights(half_width, 7, 4), np.arange(-half_width, half_width + 1)
    polynomial = np.polynomial.Polynomial([1, -2, 3, 1, 2], domain=[x[0], x[-1]])
    for order, row in enumerate(rows):
        assert row @ polynomial(x) == pytest.approx(rows[0] @ polynomial.deriv(order)(x), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_corner(seed):
    amplitudes = np.exp(-np.arange(129) / (2 + seed)) + 0.01 * np.random.default_rng(seed).random(
        129
    )
    assert corner(amplitudes) == naive.corner(amplitudes)


@pytest.mark.parametrize("seed", range(5))
def test_search_finds_the_best_subsets(seed):
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((60, 10)) @ (np.eye(10) + 0.5 * rng.standard_normal((10, 10)))
    b = G[:, :3] @ [1, -1, 0.5] + 0.3 * rng.standard_normal(60)
    both = np.column_stack([G, b]) / np.linalg.norm(np.column_stack([G, b]), axis=0)
    best, scores = np.zeros((5, 10), bool), np.full(5, np.inf)
    start, work = np.zeros(10, bool), scratch(2, 11)
    subset_kernels.search(
        both.T @ both,
        np.ones(10, int),
        np.zeros(10),
        start,
        best,
        scores,
        work,
        np.zeros((2, 10), bool),
    )
    assert scores[1:] * (b @ b) == pytest.approx([naive.best_subset(G, b, k) for k in range(1, 5)])


def pipeline_of(model):
    return model._session.stream.pipeline


def test_noise_gram_is_what_noise_adds():
    """The closed form against the mean over pushed-through noise, with every kind of function."""
    x, t = np.arange(2000) / 40, np.arange(150)[:, None] / 300
    clean = {"u": 1 + np.sin(x + t), "v": np.cos(0.7 * x - t)}
    rng = np.random.default_rng(0)
    terms = ["u_xx", "(u^2)_xx", "(u^2*v)_xx", "(u^3)_xx", "(x*v)_xx", "(sin(u))_xx", "v_xx"]
    model = fw.OnlineWSINDy(1, 1, lhs="u_tt", library=terms, half_width=5, stride=1, memory=7)
    for i in range(150):
        snapshot = {
            k: u[i] + (0.3 if k == "u" else 0.5) * rng.standard_normal(2000)
            for k, u in clean.items()
        }
        model._session.take(snapshot, None)
    sums = pipeline_of(model).method.solver.evidence.sums(0, 0)
    measured, expected = sums.gram.sum(axis=0), sums.noise.sum(axis=0)
    scale = np.sqrt(np.outer(np.diag(measured), np.diag(measured)))
    assert np.abs((measured - expected) / scale).max() < 0.06
    assert pipeline_of(model).front.noise.sigmas() == pytest.approx({"u": 0.3, "v": 0.5}, rel=0.01)


def test_identify_ends_where_the_stream_does():
    data = noisy(simulated("ks", 400), 0.1)
    estimates, result = (
        stream(fw.OnlineWSINDy(**KS_STEPS), data),
        fw.identify(iter(data), **KS_STEPS),
    )
    assert result.history.time.values[-len(estimates) :].tolist() == [
        estimate.time for estimate in estimates
    ]
    streamed = weights(estimates, result.history.term.values.tolist())
    assert np.array_equal(result.history.coefficient[-len(estimates) : -1, 0], streamed[:-1])
    assert result.equations == estimates[-1].equations
