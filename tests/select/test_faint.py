"""Faint physics against a solver's error. In each case the search alone would keep every term."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.select import faint
from fastwsindy.select.changes import hats
from fastwsindy.select.minor import minor_terms
from fastwsindy.select.varying import Change
from fastwsindy.terms.problem import FORCED, FREE

from .matrices import PLAIN, RAMP, basis, correlated, expected, fitted, terms

# Term 2 is to term 0 as u_xxx is to u_x.
REFINING = replace(PLAIN, refines=np.outer(np.arange(4) == 2, np.arange(4) == 0))
BLURRED = replace(PLAIN, is_blurred=True)


def kept(blocks, candidates=PLAIN, change=None):
    gmm = fitted(blocks, candidates, change)
    assert terms(gmm.search.best) == [0, 1, 2]
    return terms(gmm.support)


def with_chi_squared(value):
    """A faint third term. The residual's variance is 0.0225, in each of 24,000 rows."""
    return expected([1, -0.5, (value * 0.0225 / 24000) ** 0.5], noise=0.1)


def test_a_faint_term_that_leaves_nothing_is_kept():
    assert kept(expected([1, -0.5, 0.002], noise=0.001)) == [0, 1, 2]


def test_a_truncation_error_is_fitted_and_not_reported():
    blocks = expected([1, -0.5, 1 / 12], columns=correlated(0, 2, 0.5))
    gmm = fitted(blocks, REFINING)
    assert (terms(gmm.support), terms(gmm.artefacts)) == ([0, 1], [2])
    assert gmm.fit.weights == pytest.approx([1, -0.5, 1 / 12], abs=1e-4)
    assert gmm.vc_model.fit(gmm.support).weights[0] == pytest.approx(1 + 1 / 24, abs=1e-3)
    assert kept(blocks) == [0, 1, 2]


@pytest.mark.parametrize(
    ("weight", "variance"), [(0.25, 1), (0.5, 0.02)], ids=["a large share", "a large weight"]
)
def test_a_term_of_that_form_is_physics_if_it_is_too_large(weight, variance):
    blocks = expected([1, -0.5, weight], columns=np.diag([1, 1, variance, 1]))
    assert kept(blocks, REFINING) == [0, 1, 2]


def test_or_if_the_user_forces_it():
    forcing = replace(REFINING, roles=np.array([FREE, FREE, FORCED, FREE]))
    assert kept(expected([1, -0.5, 1 / 12]), forcing) == [0, 1, 2]


def test_a_faint_term_must_explain_far_more_than_is_left(monkeypatch):
    blocks = expected([1, -0.5, 0.01], noise=0.001, hidden=0.002)
    assert kept(blocks) == [0, 1]
    monkeypatch.setattr(faint, "CLEAR_GAP", 0)
    assert kept(blocks) == [0, 1, 2]


def test_a_larger_one_need_not():
    assert kept(expected([1, -0.5, 0.03], noise=0.001, hidden=0.006)) == [0, 1, 2]


def test_a_faint_term_must_stand_clear_of_fainter_ones():
    assert kept(expected([1, 0.01, 0.004], noise=0.1)) == [0]
    assert terms(fitted(expected([1, 0.01], noise=0.1)).support) == [0, 1]


def test_a_faint_term_must_earn_more_than_others():
    assert kept(with_chi_squared(25)) == [0, 1]
    assert kept(with_chi_squared(40)) == [0, 1, 2]


def test_a_term_that_blur_could_imitate_goes():
    blocks = expected([1, -0.5, 0.003])
    assert kept(blocks) == [0, 1, 2] and kept(blocks, BLURRED) == [0, 1]
    drifting = expected([1 + 0.1 * RAMP, -0.5, 0.003])
    assert kept(drifting, change=Change((0,), hats(drifting, 1))) == [0, 1]


def minor(blocks, candidates=PLAIN):
    gmm = fitted(blocks, candidates)
    assert terms(gmm.search.best & ~gmm.support) == [2]
    return minor_terms(gmm, basis(), gmm.support)


def test_a_term_that_is_struck_out_is_listed_as_minor_unless_chance_could_give_it():
    assert minor(with_chi_squared(25)) == {"r": pytest.approx(0.00484, rel=0.01)}
    assert minor(with_chi_squared(17)) == {}


def test_or_unless_blur_could():
    blocks = expected([1, -0.5, 0.003], noise=0.001, hidden=0.001)
    assert minor(blocks) == {"r": pytest.approx(0.003)} and minor(blocks, BLURRED) == {}
