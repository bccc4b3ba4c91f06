"""The noise model."""

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.noise.tracker import NoiseTracker
from fastwsindy.terms.problem import Problem
from fastwsindy.weakform.bump import matched_weights
from fastwsindy.weakform.features import FACTOR, VARIANCE, Features, new_scaling
from fastwsindy.weakform.grid import Grid, Stencil


def stages_of(model):
    return model._stream.stages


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
        model._stream.take(snapshot, None)
    sums = stages_of(model).method.record()["evidence"]["scales"][0]
    measured, expected = sums["gram"].sum(axis=0), sums["noise"].sum(axis=0)
    scale = np.sqrt(np.outer(np.diag(measured), np.diag(measured)))
    assert np.abs((measured - expected) / scale).max() < 0.06
    assert stages_of(model).noise.sigmas() == pytest.approx({"u": 0.3, "v": 0.5}, rel=0.01)


def test_the_level_and_the_covariance_from_sampled_lines_alone():
    features = Features(Problem(("u",), ("x",), None, fw.Library(["u^2"])))
    grid, scaling = Grid((2000,), (1,), (0,), (True,)), new_scaling(1)
    scaling[:, FACTOR], scaling[:, VARIANCE] = 1, 0.3
    stencils = [Stencil(2000, matched_weights(5, 5, 0), 1, True)]
    model = NoiseTracker(features, grid, stencils, scaling, np.array([True]), np.dtype(float))
    rng, clean = np.random.default_rng(0), 2 * np.sin(np.arange(2000) * np.pi / 100)
    for _ in range(100):
        model.sample(((0,), (clean + 0.5 * rng.standard_normal(2000),)))
        model.observe(model.samples, after_gap=False, memory=99)
    assert model.sigmas()["u"] == pytest.approx(0.5, rel=0.02)
    # Var(u^2) = 4 u^2 s^2 + 2 s^4, and the mean of u^2 is 2.
    assert np.diag(model.covariance) == pytest.approx([0, 0.25, 2.125], rel=0.04)
