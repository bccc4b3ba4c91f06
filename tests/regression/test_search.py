"""The search for the best terms, against trying them all."""

import numpy as np
import pytest

from fastwsindy.regression import subset_kernels
from fastwsindy.regression.linear_kernels import scratch

from .. import naive


@pytest.mark.parametrize("seed", range(5))
def test_search_finds_the_best_subsets(seed):
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((60, 10)) @ (np.eye(10) + 0.5 * rng.standard_normal((10, 10)))
    b = G[:, :3] @ [1, -1, 0.5] + 0.3 * rng.standard_normal(60)
    both = np.column_stack([G, b]) / np.linalg.norm(np.column_stack([G, b]), axis=0)
    best, scores = np.zeros((5, 10), bool), np.full(5, np.inf)
    problem = subset_kernels.Subsets(both.T @ both, np.ones(10, int), np.zeros(10), best, scores)
    spaces = (subset_kernels.Candidate(np.zeros(10, bool), swept) for swept in scratch(2, 11))
    subset_kernels.search(problem, np.zeros(10, bool), *spaces)
    assert scores[1:] * (b @ b) == pytest.approx([naive.best_subset(G, b, k) for k in range(1, 5)])
