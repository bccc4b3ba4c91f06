"""The sketch and the splines, each against the obvious way."""

import numpy as np
import pytest

from fastwsindy.maps.fitting import ConstantColumns, Design
from fastwsindy.maps.rows import SketchData, SketchRows, differences
from fastwsindy.maps.splines import Splines
from fastwsindy.results.maps import spline_basis
from fastwsindy.runtime.group import Group
from fastwsindy.settings import Settings
from fastwsindy.streaming.stream import Stream
from fastwsindy.terms.term import Factor, Term
from fastwsindy.weakform.bump import matched_weights
from fastwsindy.weakform.grid import Grid, Stencil
from fastwsindy.weakform.lattice import Lattice

U = Term((Factor("u"),))


@pytest.mark.parametrize("wraps", [False, True])
def test_splines_add_up_to_one(wraps):
    assert spline_basis(np.linspace(-1, 30, 99), 30, 7, wraps).sum(axis=1) == pytest.approx(1)


def test_differences_are_exact_for_polynomials_up_to_the_ends():
    x = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 20))
    assert differences(x, False, 2) @ x**5 == pytest.approx(20 * x**3, rel=1e-6)


@pytest.mark.parametrize("shape", [(40,), (24, 20), (14, 12, 13)])
def test_pencils_hold_the_rows_of_every_basis_function(shape):
    rng, ndim, size = np.random.default_rng(0), len(shape), np.prod(shape)
    wraps = (True, False, False)[:ndim]
    stencils = [
        Stencil(n, matched_weights(3, 5, 2), 2, w) for n, w in zip(shape, wraps, strict=True)
    ]
    lattice = Lattice(Grid(shape, (0.5,) * ndim, (0,) * ndim, wraps), stencils)
    samples, products = rng.normal(size=(3, 1, size)), np.eye(3)[:, None, :, None]
    stills = SketchData(samples, {U: np.ones(1)}, np.zeros(size, bool), products, np.eye(1))
    rows = SketchRows(stills, lattice, tuple("xyz"[:ndim]))
    slope, splines = [(1.0, Term(U.factors, ("x",)))], Splines(rows, 5**ndim)
    table = ConstantColumns(
        rng.normal(size=(2, 3, lattice.size)), [slope] * 2, np.ones((2, lattice.size)), None
    )
    bases, weights = splines.at_points(np.eye(splines.size)), rng.random(lattice.size)
    columns = [rows.tested(own * rows.at_points(slope), ("x",)) for own in bases]
    columns = (np.array([*columns, *table.values]) * np.sqrt(weights)).reshape(splines.size + 2, -1)
    found, expected = (
        Design(rows, table, [[(("x",), slope)]], splines).gram(weights),
        columns @ columns.T,
    )
    assert np.abs(found - expected).max() < 2e-3 * np.abs(expected[:-2, :-2]).max()
    means = splines.at_queries(np.eye(splines.size))
    assert splines.mean_products(weights) == pytest.approx(means * weights @ means.T)


def test_a_long_record_is_condensed_and_its_noise_is_known():
    """A slow field, and noise that is independent from point to point."""
    rng, x = np.random.default_rng(0), np.linspace(0, 6, 1000)
    stream = Stream(Settings(1, 1, library=["u"], maps=True, noise=0.1, mend=False), Group())
    for t in range(900):
        stream.update(np.exp(-t / 500) * np.sin(x) + 0.1 * rng.normal(size=x.size), None)
    pipeline = stream.sketching.pipeline
    sketch, scales = pipeline.accumulator, pipeline.plan.units.scales
    assert sketch.taken > 3 * len(sketch.samples) > 3 * sketch.count
    u, rate = (sketch.samples[: sketch.count, j] * scales[j] for j in (1, 2))
    # The first pattern holds all the signal, so the equation is far clearer than in any window.
    assert (rate[0] @ u[0]) / (u[0] @ u[0]) == pytest.approx(-1 / 500, rel=0.02)
    residual, products = rate + u / 500, sketch.products[: sketch.count, 1, : sketch.count, 1]
    assert np.mean(residual**2, axis=1)[2:] == pytest.approx(0.01 * np.diag(products)[2:], rel=0.5)
