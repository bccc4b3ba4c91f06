"""The stacking of a vector's components, against plain sums."""

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.terms.problem import Problem
from fastwsindy.terms.structure import Structure
from fastwsindy.terms.tied import TiedProblem
from fastwsindy.weakform.features import Features
from fastwsindy.weakform.stacking import Stacking


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("queries", [7, 600])
def test_each_component_is_the_sum_of_its_summands(dtype, queries):
    base = Problem(("u", "v", "w", "b"), ("x", "y", "z"), None, fw.Library())
    structure = Structure({"U": ("u", "v", "w")}, tied=("U_t", "b_t"), hidden=("U_t",))
    features, rng = Features(TiedProblem(base, structure)), np.random.default_rng(0)
    mixing = (features.targets[:, None] == np.arange(features.columns)) * rng.random(
        features.integrated
    )[:, None]
    stacking = Stacking(features, mixing, queries, np.dtype(dtype))
    for hole in 3, 5:  # the second must find nothing left of the first
        integrals = rng.standard_normal((len(features.channels), queries)).astype(dtype)
        integrals[-1, hole] = np.nan
        found = stacking(integrals)[:, : 3 * queries].reshape(-1, 3, queries)
        expected = np.zeros(found.shape)
        for j, (target, c, channel) in enumerate(
            zip(features.targets, features.components, features.column_channels, strict=True)
        ):
            expected[target, c] += mixing[j, target] * (integrals[channel] if channel >= 0 else 1)
        is_known = np.arange(queries) != hole
        assert found[..., is_known] == pytest.approx(expected[..., is_known], abs=1e-5)
        assert np.isnan(found[0, :, hole]).all()
