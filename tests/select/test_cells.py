"""The score of an equation over cells of place or of band, on small matrices."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.select import cells as cells_module
from fastwsindy.select.cells import CellMoments, best_weights
from fastwsindy.terms.problem import BARRED, FORCED, FREE

from .small_cells import OFFERED, TRUTH, WEIGHTS, in_cells, moments, numbers, rows, source


def failing(cells):
    return numbers(cells.explanation(TRUTH, OFFERED.penalties).failing)


def test_the_score_is_the_likelihood_at_the_best_even_misfit():
    G = rows(np.linspace(1, 2, 12))
    cells = moments(G, G @ WEIGHTS + source(0.1), noise=0.05)
    residual, noise = TRUTH @ cells.gram[0] @ TRUTH, 1.09 * (TRUTH @ cells.noise[0] @ TRUTH)
    energy = cells.gram[0, :, -1, -1]
    variances = [noise + rho**2 * (energy + energy.mean()) / 2 for rho in np.geomspace(2e-3, 1, 14)]
    scores = [20 * np.sum(np.log(v / variances[0]) + residual / v) for v in variances]
    assert 0 < np.argmin(scores) < 13
    assert cells.plain_score(TRUTH) == pytest.approx(min(scores))
    assert cells.explanation(TRUTH, OFFERED.penalties).score == pytest.approx(min(scores) + 2 * 10)


def test_a_cell_fails_by_its_own_misfit_and_not_by_an_even_one():
    G = rows()
    assert failing(moments(G, G @ WEIGHTS + source(in_cells([3, 4], 0.3)))) == [3, 4]
    assert failing(moments(G, G @ WEIGHTS + source(0.3))) == []


def test_the_bounds_hold_the_misfit_and_part_in_noise():
    G = rows()
    b = G @ WEIGHTS + source(0.2)
    share = np.linalg.norm(source(0.2)) / np.linalg.norm(b)
    clean, noisy = moments(G, b), moments(G, b, noise=0.3)
    assert np.ravel(clean.misfit_bounds(TRUTH, clean.everywhere)) == pytest.approx(share, rel=0.02)
    least, most = noisy.misfit_bounds(TRUTH, noisy.everywhere)
    assert least < 0.6 * share < share < most < 1.5 * share


def test_the_score_test_tells_weights_that_differ_from_a_misfit_of_the_same_size():
    G = rows()
    uneven = G[..., 0] * np.linspace(-0.05, 0.05, 12)[:, None]
    assert moments(G, G @ WEIGHTS + uneven, noise=0.05).heterogeneity(TRUTH) > 10
    assert moments(G, G @ WEIGHTS + source(uneven.std()), noise=0.05).heterogeneity(TRUTH) < 3


def test_the_search_obeys_the_roles():
    G = rows()
    cells = moments(G, G @ WEIGHTS)
    normal, start = cells.normal_equations(cells.everywhere), np.ones(4, bool)
    assert best_weights(normal, OFFERED, start) == pytest.approx(TRUTH, abs=2e-3)
    offered = replace(OFFERED, roles=np.array([FREE, BARRED, FORCED, BARRED]))
    assert numbers(best_weights(normal, offered, start)[:-1]) == [0, 2]


@pytest.mark.parametrize(
    ("spoilt", "sizes", "are_bands"),
    [
        (range(3), in_cells(range(3), 1, 0.1), False),
        (range(8, 12), 1.0, True),
    ],
    ids=["all of the signal", "small scales with much of the signal"],
)
def test_cells_fail_only_if_enough_others_are_left(spoilt, sizes, are_bands, monkeypatch):
    G = rows(sizes)
    cells = moments(G, G @ WEIGHTS + source(in_cells(spoilt)), noise=1e-3, are_bands=are_bands)
    assert failing(cells) == []
    monkeypatch.setattr(CellMoments, "is_enough", lambda self, kept, shares: kept.any(axis=-1))
    assert failing(cells) == list(spoilt)


def test_places_fail_only_if_enough_of_the_area_is_left():
    G = rows()
    cells = moments(G, G @ WEIGHTS + source(in_cells([3, 4])))
    assert failing(cells) == [3, 4]
    assert failing(replace(cells, extents=in_cells([3, 4], 0.35, 0.03))) == []


def test_large_scales_may_fail_though_they_hold_nearly_all_of_the_signal():
    G = rows(in_cells(range(3), 1, 0.1))
    b = G @ WEIGHTS + source(in_cells(range(3)))
    assert failing(moments(G, b, noise=1e-3, are_bands=True)) == [0, 1, 2]


def test_the_band_of_the_mean_cannot_stand_for_the_record():
    G = rows(in_cells([0], 30, 1))
    bands, kept = moments(G, G @ WEIGHTS, are_bands=True), np.arange(12) < 6
    with_the_mean = replace(bands, are_bands=False).term_shares(TRUTH)
    assert not bands.is_enough(kept, bands.term_shares(TRUTH))
    assert bands.is_enough(kept, with_the_mean)


def test_a_term_that_imitates_part_of_a_source_does_not_pay(monkeypatch):
    """Term 2 lies only where the source does, and takes a third off its squares."""
    G, extra = rows(), source(in_cells([3, 4, 5]))
    G[..., 2] *= in_cells([3, 4, 5])[:, None]
    cells = moments(G, G @ WEIGHTS + 0.7 * G[..., 2] + extra)

    def imitation_wins():
        true, imitation = TRUTH, TRUTH + 0.7 * np.eye(5)[2]
        scores = [cells.explanation(v, OFFERED.penalties).score for v in (true, imitation)]
        return scores[1] < scores[0]

    assert not imitation_wins()
    monkeypatch.setattr(cells_module, "FAILING_WEIGHT", 1.0)
    assert imitation_wins()
