"""Weights that differ by place, on small matrices."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.select import medium as medium_module
from fastwsindy.select.medium import best_medium

from .small_cells import OFFERED, WEIGHTS, moments, numbers, plain_fit, rows, source

PROFILE = np.linspace(-1, 1, 12)[:, None]
NO_COURSE, LAST_IS_COURSE = np.zeros(4, bool), np.arange(4) == 3


def medium_of(cells, courses=NO_COURSE):
    return best_medium(cells, OFFERED, plain_fit(cells)[:-1] != 0, courses)


def test_elimination_is_least_squares_with_a_column_for_each_cell():
    G = rows()
    b = G @ WEIGHTS + 0.3 * PROFILE * G[..., 1] + source(0.05)
    fit = medium_module._local_fit(moments(G, b, noise=0), OFFERED, WEIGHTS != 0, (1,))
    local = (np.eye(12)[:, None] * G[..., 1:2]).reshape(-1, 12)
    expected = np.linalg.lstsq(np.column_stack([G[..., 0].ravel(), local]), b.ravel())[0]
    assert fit.vectors[:, 0] == pytest.approx(expected[0])
    assert fit.vectors[:, 1] == pytest.approx(expected[1:])


def test_one_weight_that_differs_is_named():
    G = rows()
    medium = medium_of(moments(G, G @ WEIGHTS + 0.3 * PROFILE * G[..., 1]))
    assert medium.terms == (1,) and numbers(medium.support) == [0, 1]
    assert medium.explains_misfit and medium.needs_one_term and not medium.refutes_change
    assert medium.starts[0] == pytest.approx([1, -0.5, 0, 0, -1], abs=0.01)
    assert medium.starts[1] == pytest.approx([1, 0, 0, 0, -1], abs=0.01)


def test_two_weights_that_differ_are_named_the_stronger_first():
    G = rows()
    medium = medium_of(moments(G, G @ WEIGHTS + PROFILE * (G @ [0.2, 0, 0.4, 0])))
    assert medium.terms == (2, 0) and medium.explains_misfit and not medium.needs_one_term


@pytest.mark.parametrize("misfit", [0, 0.3])
def test_constants_and_a_missing_term_are_no_medium(misfit):
    G = rows()
    assert medium_of(moments(G, G @ WEIGHTS + source(misfit))) is None


def test_a_medium_beside_a_missing_term_does_not_explain_the_misfit():
    G = rows()
    medium = medium_of(moments(G, G @ WEIGHTS + PROFILE * G[..., 1] + source(0.35)))
    assert medium.terms == (1,) and not medium.explains_misfit


def test_a_difference_within_a_solvers_error_is_not_claimed(monkeypatch):
    G = rows()
    cells = moments(G, G @ WEIGHTS + 0.012 * PROFILE * G[..., 1], noise=1e-4)
    assert medium_of(cells) is None
    monkeypatch.setattr(medium_module, "LEAST_CHANGE", 0.0)
    assert medium_of(cells).terms == (1,)


def test_a_medium_refutes_a_change_that_imitates_it_but_not_a_true_one():
    """As a wave crosses the cells, time is nearly place. Column 3 is term 1 times the time."""
    G = rows()
    time = PROFILE + 0.2 * np.linspace(-1, 1, G.shape[1])
    G[..., 3] = time * G[..., 1]
    by_place = moments(G, G @ WEIGHTS + 0.3 * PROFILE * G[..., 1])
    with_the_change = by_place.normal_equations(by_place.everywhere).fit(np.arange(4) != 2)
    assert with_the_change.weights == pytest.approx([1, -0.5, 0.3], abs=0.02)
    assert medium_of(by_place, LAST_IS_COURSE).refutes_change
    assert medium_of(moments(G, G @ WEIGHTS + 0.3 * G[..., 3]), LAST_IS_COURSE) is None


def test_huge_weights_on_a_column_of_noise_are_no_medium(monkeypatch):
    """Term 2 is only noise, and the noise is overstated."""
    G = rows()
    G[..., 2] = 0
    cells = moments(G, G @ WEIGHTS + source(0.3), noise=0.01)
    cells = replace(cells, noise=10 * cells.noise)
    assert medium_of(cells) is None
    monkeypatch.setattr(medium_module, "MOST_RESIDUAL_RATIO", np.inf)
    assert medium_of(cells).terms == (2,)


def test_a_local_term_is_found_though_a_constant_one_imitates_it(monkeypatch):
    """Term 2 is nearly the medium's own effect, so the residual points to term 3 instead."""
    G = rows()
    effect = (1 + PROFILE) * G[..., 1]
    G[..., 2] = effect + 0.1 * G[..., 3]
    G[..., 3] = (1.5 + PROFILE) * (G[..., 3] + 0.3 * G[..., 0])
    cells = moments(G, effect)
    monkeypatch.setattr(medium_module, "TERMS_TRIED", 1)
    assert medium_of(cells).terms == (1,)

    def by_the_residual_alone(cells, candidates, fit):
        return medium_module._ranked(cells, fit.vectors, ~np.isin(range(4), fit.terms))

    monkeypatch.setattr(medium_module, "_terms_to_try", by_the_residual_alone)
    assert medium_of(cells).terms == (3,)
