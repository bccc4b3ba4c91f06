"""The reasons for doubt, on small matrices."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.regression.block_moments import BlockMoments
from fastwsindy.regression.normal_equations import NormalEquations
from fastwsindy.select import verdict
from fastwsindy.select.changes import hats
from fastwsindy.select.choice import choose
from fastwsindy.select.varying import Change
from fastwsindy.select.verdict import Verdict, on_a_fit, unexplained, verdict_on

from .matrices import BLOCKS, PLAIN, correlated, during, expected, fitted


def verdict_of(blocks, candidates=PLAIN):
    return choose([blocks], candidates).verdict


def test_an_exact_equation_gives_no_reason_for_doubt():
    assert verdict_of(expected([1, -0.5])) == Verdict(is_settled=True)


def test_noise_alone_is_steady_and_a_term_outside_the_library_is_not():
    assert verdict_of(expected([])) == Verdict(steady=True, empty=True, is_settled=True)
    outside = verdict_of(expected([], hidden=1))
    assert outside.empty and outside.misfit and not outside.steady


def test_the_unexplained_share_is_what_exceeds_the_noise_and_its_slack():
    gmm = fitted(expected([1, -0.5], noise=[0, 0, 0, 0, 0.2], hidden=0.1))
    slack = 0.09 + 3 * (2 / 24000) ** 0.5
    plain = ((0.1**2 - slack * 0.2**2) / (1.25 + 0.1**2)) ** 0.5
    assert unexplained(gmm.vc_model, gmm.fit) == pytest.approx(plain)


def test_coarse_pieces_do_not_count_as_misfit():
    blocks = expected([1, during(12, 24)])
    gmm = fitted(blocks, change=Change((1,), hats(blocks, 1)))
    assert unexplained(gmm.vc_model, gmm.fit) == 0
    assert gmm.vc_model.normal.unexplained(gmm.fit) > 0.1


@pytest.mark.parametrize(
    ("residual", "noise_in_b", "has_shapes", "left", "is_suspect"),
    [
        (0.95, 0.8, False, 0, True),  # nearly all of b
        (0.85, 0.8, False, 0, False),
        (0.4, 0.05, False, 0, True),  # much, and eight times b's own noise
        (0.4, 0.1, False, 0, False),
        (0.2, 0.01, False, 0, False),
        (0.6, 0.5, True, 0, True),  # half, though its coefficient changes
        (0.6, 0.5, False, 0, False),
        (0.4, 0.05, False, 0.3, False),  # which is told as misfit
    ],
)
def test_a_fit_is_suspect_if_noise_is_a_poor_excuse(
    residual, noise_in_b, has_shapes, left, is_suspect
):
    """All are shares of b. The second column is a term, or else a shape of the first."""
    normal = NormalEquations(np.eye(3), np.diag([0, 0, noise_in_b**2]), 1e4, np.eye(3)[-1])
    fit = replace(normal.fit(np.ones(2, bool)), residual=residual**2)
    chosen = np.ones(1 if has_shapes else 2, bool)
    suspect = on_a_fit(normal, fit, chosen, left).suspect
    assert suspect == pytest.approx(residual if is_suspect else 0)


def borderline(chi_squared, rows, candidates=PLAIN):
    """Of a second term. It is 3% of b with 10 rows a block, and faint with 1,000."""
    blocks = expected([1, (chi_squared * 0.02 / (BLOCKS * rows)) ** 0.5], noise=0.1, rows=rows)
    doubts = verdict_of(blocks, candidates)
    return doubts.barely_kept, doubts.barely_missed


def test_a_term_near_its_penalty_is_named_on_either_side():
    assert borderline(5, rows=10) == borderline(17, rows=10) == ((), ())
    assert borderline(8, rows=10) == ((), (1,))
    assert borderline(12, rows=10) == ((1,), ())


def test_a_faint_term_is_named_only_if_it_is_simple_and_earned_its_penalty():
    assert borderline(17, rows=1000) == ((), (1,))
    assert borderline(8, rows=1000) == ((), ())
    assert borderline(25, rows=1000) == ((), ())  # it is listed as minor
    intricate = replace(PLAIN, complexity=np.array([0, 2.5, 0, 0]))
    assert borderline(19, rows=1000, candidates=intricate) == ((), ())


def test_a_term_whose_weight_is_within_its_error_is_borderline_whatever_it_does_for_j():
    gmm = fitted(expected([1, 0.1], noise=0.1, rows=10))
    assert verdict_on(gmm, gmm.vc_model).barely_kept == ()
    unsure = replace(gmm, score_covariance=40 * gmm.score_covariance)
    assert verdict_on(unsure, gmm.vc_model).barely_kept == (1,)


def test_an_equation_is_settled_once_its_weakest_term_is_far_past_its_penalty():
    """The second term's chi-squared is about 120, and then 480."""
    assert not verdict_of(expected([1, 0.1], noise=0.1, rows=10)).is_settled
    assert verdict_of(expected([1, 0.1], noise=0.1, rows=40)).is_settled


def test_a_column_that_fits_as_well_is_a_rival():
    rival = verdict_of(expected([1, -0.5], columns=correlated(1, 2, 1 - 1e-8))).rival
    assert rival == ([1], [2])


def test_the_rival_of_a_travelling_wave_is_sought_with_the_counted_covariance():
    """The first column is all but the sum of the next two. The computed V rules those out."""
    columns = np.array([[2 + 5e-7, 1, 1, 0], [1, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]])
    blocks = expected([1], noise=[0, 0, 0, 0, 0.1], columns=columns)
    linear = replace(PLAIN, linear=np.ones(4, bool))
    _, gmm, doubts, *_ = choose([blocks], linear, lambda *_: 1e-4 * blocks.gram)
    assert doubts.rival == ([0], [1, 2])
    assert gmm.search.rival(gmm.support, gmm.artefacts) is None


def test_a_change_is_brief_until_it_has_lasted_two_windows():
    assert verdict_of(expected([1, 0.06 * during(21, 24)], length=2)).is_brief
    assert not verdict_of(expected([1, 0.06 * during(21, 24)], length=1)).is_brief


@pytest.mark.parametrize(
    ("stretch", "is_named"), [((8, 14), True), ((23, 24), True), ((10, 12), False)]
)
def test_a_failing_stretch_is_named_if_it_is_long_or_reaches_the_present(stretch, is_named):
    doubts = verdict_of(expected([1, -0.5], hidden=0.3 * during(*stretch)))
    assert doubts.set_aside == (stretch if is_named else None) and not doubts.misfit


@pytest.mark.parametrize(
    ("allowance", "noise", "hidden"), [("FAILING_NOISE", 0.1, 0.25), ("FAILING_SHARE", 0.001, 0.04)]
)
def test_a_stretch_must_fail_plainly(monkeypatch, allowance, noise, hidden):
    blocks = expected([1, -0.5], noise, hidden * during(8, 14))
    assert verdict_of(blocks).set_aside is None
    monkeypatch.setattr(verdict, allowance, 0)
    assert verdict_of(blocks).set_aside == (8, 14)


def test_the_blur_of_a_fast_change_is_no_failure(monkeypatch):
    ramp = np.clip((np.arange(BLOCKS) - 19) / 4, 0, 1)
    blocks = expected([1, ramp], hidden=0.1 * during(20, 24), length=4)
    assert verdict_of(blocks).set_aside is None
    monkeypatch.setattr(BlockMoments, "blur", lambda *_: np.zeros(BLOCKS))
    assert verdict_of(blocks).set_aside == (20, 24)
