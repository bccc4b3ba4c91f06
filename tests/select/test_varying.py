"""The varying-coefficient model, against plain sums over its rows."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.regression.block_moments import BlockMoments, Overlaps
from fastwsindy.select import varying
from fastwsindy.select.choice import choose
from fastwsindy.select.varying import Change

from .matrices import BLOCKS, PLAIN, correlated, during, expected, fitted, model, terms

RNG = np.random.default_rng(0)
G = RNG.standard_normal((16, 30, 4))  # [block, row, term]
B = G @ [1, -0.5, 0, 0] + 0.1 * RNG.standard_normal((16, 30))
B[5] += RNG.standard_normal(30)  # so that the blocks' weights differ
CHANGE = Change((3, 1), RNG.standard_normal((16, 2)))
SUPPORT = np.array([True, True, False, False])


def moments(count=16):
    """They claim no noise, so a fit is plain weighted least squares."""
    rows = np.dstack([G, B])[:count]
    return BlockMoments.of(rows.mT @ rows, np.zeros((count, 5, 5)), 30)


def design():
    """[block, row, column]: G, each changing term times each shape, and b."""
    shaped = [G[..., term] * shape[:, None] for term in CHANGE.terms for shape in CHANGE.shapes.T]
    return np.dstack([G, *shaped, B])


def least_squares(rows, block_weights):
    weighted = (rows * np.sqrt(block_weights)[:, None, None]).reshape(-1, rows.shape[-1])
    return np.linalg.lstsq(weighted[:, :-1], weighted[:, -1])[0]


def test_the_gram_matrix_is_that_of_the_rows_times_their_shapes():
    vc_model, rows = model(moments(), change=CHANGE), design()
    assert vc_model.block_weights[5] < 0.1
    plain = np.einsum("k,kri,krj->ij", vc_model.block_weights, rows, rows)
    assert vc_model.normal.gram == pytest.approx(plain)


def test_a_fit_is_least_squares_on_those_rows_and_adds_up_in_each_block():
    vc_model = model(moments(), change=CHANGE)
    fit = vc_model.fit(SUPPORT, changing=(1,))
    plain = least_squares(design()[..., [0, 1, 6, 7, 8]], vc_model.block_weights)
    assert fit.weights == pytest.approx(plain)
    vectors = np.tile([plain[0], plain[1], 0, 0, -1], (16, 1))
    vectors[:, 1] += CHANGE.shapes @ plain[2:]
    assert vc_model.by_block(fit.columns, fit.weights) == pytest.approx(vectors)
    assert vc_model.factors(fit.columns) @ fit.weights == pytest.approx(vectors[:, :-1])


def test_the_jackknife_is_the_scatter_of_the_fits_without_each_eighth():
    vc_model, rows = model(moments()), np.dstack([G[..., :2], B])
    without = [vc_model.block_weights * (np.arange(16) // 2 != part) for part in range(8)]
    fits = np.array([least_squares(rows, weights) for weights in without])
    jackknife = vc_model.jackknife_covariance(vc_model.fit(SUPPORT))
    assert jackknife == pytest.approx(7 * np.cov(fits.T, bias=True))


def test_there_is_no_jackknife_of_three_windows_or_of_a_change():
    for vc_model in model(moments(3)), model(moments(), change=CHANGE):
        assert vc_model.jackknife_covariance(vc_model.fit(SUPPORT)) is None


def test_the_errors_from_noise_are_those_of_least_squares():
    vc_model = model(expected([1, -0.5], noise=[0, 0, 0, 0, 0.1]))
    fit = vc_model.fit(SUPPORT)
    covariance, sigma = vc_model.score_covariance(fit), 0.1 / 24000**0.5
    stderr = vc_model.stderr(fit, covariance, np.array([[1.0, 0], [3, 4]]))
    assert stderr == pytest.approx([sigma, 5 * sigma])
    assert vc_model.t_squared(fit, covariance) == pytest.approx((np.r_[1, 0.5, 0, 0] / sigma) ** 2)


def test_all_of_the_misfit_is_two_standard_errors():
    vc_model = model(expected([1, -0.5], noise=1e-4, hidden=0.2))
    fit = vc_model.fit(SUPPORT)
    assert vc_model.stderr(fit, vc_model.score_covariance(fit), np.eye(2)) == pytest.approx(
        [0.1, 0.1], rel=1e-3
    )


def test_huber_weights_keep_one_bad_block_from_spoiling_the_fit(monkeypatch):
    blocks = expected([1 + 2 * during(10, 11), -0.5], hidden=3 * during(10, 11))
    chosen = choose([blocks], PLAIN)
    assert terms(chosen.gmm.vc_model.block_weights < 1) == [10] and not chosen.verdict.misfit
    assert chosen.gmm.fit.weights == pytest.approx([1, -0.5], abs=1e-4)
    monkeypatch.setattr(varying, "huber_weights", lambda squares, _: np.ones_like(squares))
    assert choose([blocks], PLAIN).verdict.misfit


def test_no_block_loses_weight_for_a_negligible_residual(monkeypatch):
    blocks = expected([1, -0.5], noise=1e-6, hidden=0.001 * during(10, 11))
    assert (model(blocks).block_weights == 1).all()
    monkeypatch.setattr(varying, "NEGLIGIBLE_SHARE", 0)
    assert model(blocks).block_weights[10] < 1e-4


def test_a_term_under_the_error_of_our_quadrature_is_not_significant(monkeypatch):
    blocks = expected([1, -0.5, 3e-5], noise=1e-7)
    assert terms(fitted(blocks).search.best) == [0, 1]
    monkeypatch.setattr(varying, "LEAST_SHARE", 1e-6)
    assert terms(fitted(blocks).search.best) == [0, 1, 2]


def test_misfit_does_not_average_out_as_noise_does(monkeypatch):
    blocks = expected([1, -0.5, 0.04], hidden=0.2)
    assert terms(fitted(blocks).search.best) == [0, 1]
    monkeypatch.setattr(varying, "MISFIT_EQUATIONS", 24000)
    assert terms(fitted(blocks).search.best) == [0, 1, 2]


def test_a_computed_covariance_is_never_far_below_the_counted_one():
    counting = model(expected([1, -0.5]))
    computing = replace(counting, covariance=lambda _: 0 * counting.blocks.gram)
    fit = counting.fit(SUPPORT)
    assert computing.score_covariance(fit) == pytest.approx(0.004 * counting.score_covariance(fit))


def test_noise_that_is_slightly_mismeasured_brings_in_no_term(monkeypatch):
    """The first column's variance is taken 3% too small, and the third column is like it."""
    blocks = expected([1, -0.5], noise=0.5, rows=10**6, columns=correlated(0, 2, 0.9))
    blocks = replace(blocks, noise=blocks.noise * np.diag([0.97, 1, 1, 1, 1]))
    assert terms(choose([blocks], PLAIN).gmm.support) == [0, 1]
    monkeypatch.setattr(varying, "NOISE_ERROR", 0)
    assert terms(choose([blocks], PLAIN).gmm.support) == [0, 1, 2]


def has_a_false_change(seed, samples=4, points=20, sigma=0.5):
    """G is steady, and the noise in b is a difference in time, which cancels but at the ends."""
    rng = np.random.default_rng(seed)
    g = rng.standard_normal((points, 4))
    errors = np.diff(sigma * rng.standard_normal((BLOCKS * samples + 1, points)), axis=0)
    b = (g @ [1, -0.5, 0, 0] + errors).reshape(BLOCKS, -1)
    rows = np.dstack([np.tile(g, (BLOCKS, samples, 1)), b])
    noise = np.tile(np.diag([0, 0, 0, 0, 2 * sigma**2 * samples * points]), (BLOCKS, 1, 1))
    blocks = replace(
        BlockMoments.of(rows.mT @ rows, noise, samples * points),
        samples=np.full(BLOCKS, samples),
        edges=samples * np.arange(BLOCKS + 1.0),
        overlaps=Overlaps(jump=np.array([0.5])),
    )
    at_ends = (1 - during(1, BLOCKS - 1))[:, None, None] * sigma**2 / samples * blocks.gram
    # A term that has changed before gets the full search.
    return choose([blocks], replace(PLAIN, varied=(1,)), lambda *_: at_ends).changing is not None


def test_the_noise_that_a_jump_leaves_uncancelled_is_not_taken_for_a_change(monkeypatch):
    assert not any(map(has_a_false_change, range(5)))
    monkeypatch.setattr(BlockMoments, "jump_variances", 0)
    assert all(map(has_a_false_change, range(5)))
