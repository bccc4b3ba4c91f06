"""The level of the noise, and its Gram matrix."""

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.noise.form import NoiseForm
from fastwsindy.noise.levels import NoisePlan
from fastwsindy.noise.tracker import NoiseTracker
from fastwsindy.weakform.discretisation import Discretisation, SpatialForm

from ..steps import problem_for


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
        model._stream.update(snapshot, None)
    evidence = model._stream.end()
    total = evidence.blocks.scales[0].total()
    measured, expected = total.gram, total.noise
    scale = np.sqrt(np.outer(np.diag(measured), np.diag(measured)))
    assert np.abs((measured - expected) / scale).max() < 0.06
    assert evidence.noise.sigmas == pytest.approx([0.3, 0.5], rel=0.01)


def test_the_level_and_the_covariance_from_sampled_lines_alone():
    problem = problem_for((2000,), dx=1, dt=1, library=["u^2"], periodic=True)
    space = SpatialForm(problem, Discretisation((5,), (5,), (1,), (0.0,), (1.0,)))
    start = NoisePlan(NoiseForm.white(1, 1), np.array([0.3]))
    model = NoiseTracker(space, start, space.new_integrator().evaluator)
    rng, clean = np.random.default_rng(0), 2 * np.sin(np.arange(2000) * np.pi / 100)
    for _ in range(100):
        model.sample(((0,), (clean + 0.5 * rng.standard_normal(2000),)))
        model.observe(model.samples, after_gap=False, memory=99)
    assert model.levels().sigmas[0] == pytest.approx(0.5, rel=0.02)
    # Var(u^2) = 4 u^2 s^2 + 2 s^4, and the mean of u^2 is 2.
    assert np.diag(model.covariance) == pytest.approx([0, 0.25, 2.125], rel=0.04)
