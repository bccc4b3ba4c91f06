import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.select.proximal import ProximalSolver

from . import naive
from .support import KS, KS_STEPS, KS_TRUTH, noisy, simulated, stream, weights


def test_tpr_and_e2():
    found, truth = {"u_t": {"u": 3.0, "u_x": 1.0, "u^2": 0.0}}, {"u": 3.0, "u_xx": 4.0}
    assert fw.metrics.true_positivity_ratio(found, truth) == 1 / 3
    assert fw.metrics.coefficient_error(found, truth) == pytest.approx(17**0.5 / 5)
    assert fw.metrics.true_positivity_ratio(found, {"u_t": truth, "v_t": {"u": 1.0}}) == 1 / 4
    with pytest.raises(fw.InputError, match="no terms"):
        fw.metrics.coefficient_error(found, {})


def test_regret_against_the_definition():
    data, grid = (
        noisy(simulated("ks", 400)[:20], 0.01),
        {"half_width": (15,), "degree": (9,), "stride": (4,)},
    )
    options, names = KS_STEPS | grid | {"memory": 9}, [name for name, *_ in naive.paper_terms(1)]
    estimates = stream(fw.OnlineWSINDy(method="paper", **options), data)
    truth, regrets = np.array([KS_TRUTH.get(name, 0) for name in names]), []
    for t, before in enumerate(estimates[:-1], 1):
        G, b = naive.system(data[t : t + 9], 1, (KS.dx,), KS.dt, periodic=(False,), **grid)
        prices = (
            before.threshold["u_t"] * np.maximum(np.linalg.norm(G, axis=0), np.linalg.norm(b))
        ) ** 2
        both = np.array([weights([before], names)[0], truth])
        costs = (np.sum((both @ G.T - b) ** 2, axis=1) + (both != 0) @ prices) / 2
        regrets.append(costs[0] - costs[1])
    assert np.allclose(fw.metrics.dynamic_regret(data, KS.truth, **options), np.cumsum(regrets))
    assert not fw.metrics.dynamic_regret(data, KS.truth, KS_TRUTH, **options).any()


@pytest.mark.slow
def test_average_regret_does_not_grow():
    regret = fw.metrics.dynamic_regret(noisy(simulated("ks", 1000), 0.01), KS_TRUTH, **KS_STEPS)
    assert abs(regret[-1] / regret.size) < abs(regret[199] / 200) / 2


def lemma_case(seed):
    """Unit columns, and the paper's plain step: size 1, one constant threshold."""
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((40, 6))
    G /= np.linalg.norm(G, axis=0)
    b = G @ (rng.standard_normal(6) * (rng.random(6) < 0.5)) + 0.05 * rng.standard_normal(40)
    both = np.column_stack([G, b])

    def step(w):
        free = np.ones((1, 6), bool)
        solver = ProximalSolver(
            free, ~free, np.ones(7), step_size=1.0, threshold=0.3, uniform=True, initial=w
        )
        solver.start(both)
        return [solver.step(both.T @ both, 40.0) for _ in range(2)][-1][0, :6]

    def cost(w):
        return np.sum((G @ w - b) ** 2) + 0.3**2 * np.count_nonzero(w)

    return G, b, step, cost, rng


@pytest.mark.parametrize("seed", range(10))
def test_the_papers_lemma_on_every_support(seed):
    """(ii) a fixed point <=> (iii) => (i) a local minimum; and the global minimum is one."""
    G, b, step, cost, rng = lemma_case(seed)
    costs = {}
    for support in map(np.array, np.ndindex((2,) * 6)):
        on, w = support == 1, np.zeros(6)
        w[on] = np.linalg.lstsq(G[:, on], b, rcond=None)[0]
        third = (np.abs(G.T @ (G @ w - b))[~on] < 0.3).all() and (np.abs(w[on]) >= 0.3).all()
        assert np.allclose(step(w), w, atol=1e-12) == third
        costs[cost(w)] = third
        if third:
            nudges = 1e-3 * rng.standard_normal((20, 6)) * (rng.random((20, 6)) < 0.5)
            assert all(cost(w + nudge) >= cost(w) for nudge in nudges)
            assert not on.any() or not np.allclose(step(1.01 * w), 1.01 * w, atol=1e-12)
    assert costs[min(costs)]
