"""Which coefficients change, on small matrices."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.regression.block_moments import BlockMoments, Overlaps
from fastwsindy.regression.candidates import Candidates
from fastwsindy.select import changes
from fastwsindy.select.changes import best_change, hats, lasting_share, residual_scores
from fastwsindy.select.choice import choose
from fastwsindy.select.varying import Change

from .matrices import BLOCKS, PLAIN, RAMP, correlated, during, expected, fitted


def changing(blocks, candidates=PLAIN):
    change = best_change(fitted(blocks, candidates))
    return sorted(change.gmm.vc_model.change.terms) if change else []


def share(blocks, term, windows=1):
    """Of a term that is free in every block."""
    return lasting_share(fitted(blocks, change=Change((term,), hats(blocks, 99))), term, windows)


def test_hats_and_a_constant_span_what_is_linear_between_the_knots():
    shapes = hats(expected([1]), 3)
    assert shapes[[0, 8, 15, 23]] == pytest.approx(np.eye(4)[:, 1:])
    plain = np.interp(np.arange(BLOCKS), [0, 8, 15, 23], [2, 5, -1, 3])
    assert 2 + shapes @ [3, -3, 1] == pytest.approx(plain)


def test_no_knot_is_put_in_a_block_without_rows():
    shapes = hats(expected([1], rows=1000 * during(4, 7)), 8)
    assert shapes[4:7] == pytest.approx(np.eye(3)[:, 1:])


def test_the_scores_are_the_columns_times_the_residual():
    scores = residual_scores(fitted(expected([1, -0.5 + 0.2 * RAMP], noise=0.3)))
    assert scores == pytest.approx(np.outer(1000 * 0.2 * (RAMP - 0.5), [0, 1, 0, 0]), abs=0.5)


def test_the_score_test_is_the_largest_chi_squared_of_a_hat():
    blocks = expected([1, 0.1 * (RAMP - 0.5)], noise=[0, 0, 0, 0, 0.3])
    plain = max((h @ (100 * (RAMP - 0.5))) ** 2 / (1000 * h @ h) / 0.09 for h in hats(blocks, 16).T)
    tests = changes._score_tests(fitted(blocks))
    assert tests == pytest.approx([0, plain, 0, 0], rel=0.03, abs=1e-6)


def test_just_the_terms_that_change_are_found():
    assert changing(expected([1, -0.5, 0.3 * during(12, 24)])) == [2]
    assert changing(expected([1 + 0.2 * RAMP, -0.5, 0.3 * during(12, 24)])) == [0, 2]


def test_a_steady_record_is_spared_the_full_search(monkeypatch):
    monkeypatch.delattr(changes, "_best_pieces")
    assert changing(expected([1, -0.5])) == []


def test_a_slow_drift_that_no_score_test_shows_is_still_found():
    blocks = expected([1, -0.5 + 0.095 * RAMP], noise=0.3)
    assert changes._score_tests(fitted(blocks)).max() < changes.SIGNIFICANT
    assert changing(blocks) == [1]


def test_blocks_that_lose_their_weight_call_for_the_full_search(monkeypatch):
    """The score tests count rows, which overstates the variance here, as the computed V shows."""
    overlaps = Overlaps(rows=1000, samples=4)
    blocks = expected([1, 0.4 * during(10, 13)], [0, 0, 0, 0, 0.1], overlaps=overlaps)

    def changing_terms():
        return choose([blocks], PLAIN, lambda *_: 1e-3 * blocks.gram).gmm.vc_model.change.terms

    assert changes._score_tests(fitted(blocks)).max() < changes.SIGNIFICANT
    assert changing_terms() == (1,)
    monkeypatch.setattr(changes, "LEAST_STEADY_WEIGHT", 0)
    assert changing_terms() == ()


def test_a_term_that_has_changed_before_is_always_tried():
    blocks = expected([1, -0.5, 0.098 * (RAMP - 0.5)], noise=0.3)
    assert changing(blocks, replace(PLAIN, varied=(2,))) == [2]
    assert changing(blocks) == []


def test_a_term_that_is_held_does_not_change():
    blocks = expected([1, -0.5 + 0.2 * RAMP])
    assert changing(blocks, replace(PLAIN, held=np.arange(4) == 1)) == []
    assert changing(blocks) == [1]


CROWD = [1] + [0.05] * 11  # more constant terms than the shortlist has room for


def test_the_parts_of_the_record_show_changes_whose_mean_is_zero(monkeypatch):
    blocks = expected(CROWD + [size * (RAMP - 0.5) for size in (0.3, 0.4, 0.5)])
    assert changing(blocks, Candidates.plain(15)) == [12, 13, 14]
    monkeypatch.setattr(changes, "PARTS", 1)
    assert 12 not in changing(blocks, Candidates.plain(15))


def test_the_score_tests_show_a_change_whose_mean_is_zero_in_every_part():
    gmm = fitted(
        expected([*CROWD, 0.3 * np.sin(np.pi * np.arange(BLOCKS) / 4)]), Candidates.plain(13)
    )
    assert 12 in changes._shortlist(gmm, changes._score_tests(gmm))
    assert 12 not in changes._shortlist(gmm, -np.arange(13.0))


def test_an_obvious_change_skips_the_coarse_pieces(monkeypatch):
    constant = fitted(expected([1, -0.5 + 0.2 * RAMP]))
    assert best_change(constant).gmm.vc_model.change.shapes.shape == (BLOCKS, 8)
    monkeypatch.setattr(changes, "OBVIOUS", np.inf)
    assert best_change(constant).gmm.vc_model.change.shapes.shape == (BLOCKS, 1)


def test_a_second_term_does_not_make_up_for_coarse_pieces(monkeypatch):
    """The third column is like the second after the jump, and like its negative before."""
    after = during(20, 24)
    columns = np.array([correlated(1, 2, 0.95 * sign) for sign in 2 * after - 1])
    blocks = expected([1, -0.5 + 0.2 * after, 0.5], [0, 0, 0, 0, 0.1], rows=24, columns=columns)
    assert changing(blocks) == [1]
    monkeypatch.setattr(changes, "FEWER_TERMS_SHARE", 1)
    assert changing(blocks) == [1, 2]


def test_the_finest_pieces_are_only_for_terms_that_are_known_to_change(monkeypatch):
    """That finds the same change as the whole shortlist would, with a fraction of the columns."""
    constant = fitted(expected([*CROWD, 0.3 * during(13, 24)]), Candidates.plain(13))
    best_set, tried = changes._best_set, []

    def recorded(vc_model, guess):
        tried.append(vc_model.change)
        return best_set(vc_model, guess)

    monkeypatch.setattr(changes, "_best_set", recorded)
    change = best_change(constant)
    assert [(len(terms), shapes.shape[1]) for terms, shapes in tried] == [(10, 8), (1, 23)]
    whole_shortlist = Change(tried[0].terms, tried[-1].shapes)
    slow = best_set(replace(constant.vc_model, change=whole_shortlist), constant.support)
    assert slow.terms == change.gmm.vc_model.change.terms == (12,)
    assert np.array_equal(slow.support, change.gmm.support)


def test_the_share_of_a_jump_is_its_distance_from_the_mean():
    blocks = expected([1, -0.5 + 0.1 * during(12, 24)])
    assert share(blocks, 1) == pytest.approx(0.05 / np.hypot(1, 0.4), rel=1e-3)


def test_a_slight_change_is_not_claimed(monkeypatch):
    blocks = expected([1, -0.5 + 0.015 * RAMP], noise=0.001)
    assert changing(blocks) == []
    monkeypatch.setattr(changes, "LEAST_CHANGE", 0)
    assert changing(blocks) == [1]


def test_nor_is_one_that_flicker_could_make():
    weights = [1, -0.5 + 0.06 * RAMP]
    assert changing(expected(weights, overlaps=Overlaps(flicker=0.01))) == []
    assert changing(expected(weights)) == [1]


def test_nor_is_one_that_is_briefer_than_a_window():
    weights = [1, 0.06 * during(21, 24)]
    assert changing(expected(weights, length=4)) == []
    assert changing(expected(weights, length=2)) == [1]


def test_nor_is_one_that_the_blur_of_another_could_make(monkeypatch):
    ramp = np.clip((np.arange(BLOCKS) - 10) / 4, 0, 1)
    blocks = expected([1 + ramp, 0.05 * during(11, 14)], length=3)
    assert changing(blocks) == [0]
    monkeypatch.setattr(BlockMoments, "blur", lambda *_: np.zeros(BLOCKS))
    assert changing(blocks) == [0, 1]


def test_nor_is_one_that_is_large_only_because_b_is_at_rest(monkeypatch):
    blocks = expected([0.001 + during(0, 12), 0.002 * during(12, 24)], noise=1e-5)
    assert changing(blocks) == [0]
    monkeypatch.setattr(changes, "RESTING_SHARE", 0)
    assert changing(blocks) == [0, 1]


def test_an_excursion_within_the_scatter_of_short_blocks_does_not_count(monkeypatch):
    blocks = expected([1, 0.05 * during(21, 24)], 0.1, rows=np.where(during(21, 24), 10, 1000))
    assert share(blocks, 1) < 0.001
    monkeypatch.setattr(changes, "SCATTER_MARGIN", 0)
    assert share(blocks, 1) == pytest.approx(0.05, rel=0.02)
