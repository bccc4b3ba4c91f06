"""Which cells are set aside, on small matrices. Each rule is shown with and without."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.select import confinement
from fastwsindy.select.confinement import confined

from .small_cells import (
    CELLS,
    OFFERED,
    WEIGHTS,
    in_cells,
    moments,
    numbers,
    plain_fit,
    rows,
    source,
)

BELOW = np.arange(CELLS) <= np.arange(CELLS - 1)[:, None]
GUESSES = np.vstack([BELOW, ~BELOW])


def set_aside(cells, is_misfit=True, offered=OFFERED, guesses=GUESSES):
    result = confined(cells, offered, plain_fit(cells), guesses, [], is_misfit)
    return numbers(result.failing) if result else []


def test_a_source_is_located_and_the_term_that_imitated_it_is_dropped():
    G, extra = rows(), source(in_cells([3, 4], 3))
    G[..., 2] += 2 * extra
    cells = moments(G, G @ WEIGHTS + extra)
    assert plain_fit(cells)[2] > 0.1
    result = confined(cells, OFFERED, plain_fit(cells), GUESSES, [], True)
    assert numbers(result.failing) == numbers(result.excess) == [3, 4]
    assert numbers(result.support) == [0, 1] and result.unexplained < 0.005
    assert result.kept_share == pytest.approx(10 / 12, abs=0.04) and not result.is_fine


@pytest.mark.parametrize("misfit", [0, 0.3])
def test_nothing_is_set_aside_of_an_exact_equation_or_an_even_misfit(misfit):
    G = rows()
    assert set_aside(moments(G, G @ WEIGHTS + source(misfit))) == []


def test_a_misfit_that_is_only_larger_in_some_cells_is_not_confined(monkeypatch):
    G = rows()
    cells = moments(G, G @ WEIGHTS + source(in_cells([3], 0.6, 0.1)))
    assert set_aside(cells) == []
    monkeypatch.setattr(confinement, "CONTRAST", 1.0)
    assert set_aside(cells) == [3]


def test_cells_that_draw_the_fit_to_themselves_are_found_by_their_leverage(monkeypatch):
    """Three scattered cells have extreme columns, and obey another equation."""
    G, is_spoilt = rows(), in_cells([1, 5, 9]) > 0
    G[is_spoilt, :, 2:] *= 30
    cells = moments(G, np.where(is_spoilt[:, None], G @ [1, -0.5, 1, 1], G @ WEIGHTS))
    none = np.zeros((0, CELLS), bool)
    assert set_aside(cells, guesses=none) == [1, 5, 9]
    monkeypatch.setattr(confinement, "_best_guesses", lambda cells, guesses, usable: guesses)
    assert set_aside(cells, guesses=none) == []


def test_control_cells_must_be_clear_enough_to_show_the_misfit(monkeypatch):
    """The misfit is the same everywhere, but only three cells have little noise."""
    G = rows()
    b = G @ WEIGHTS + source(0.2)
    cells = moments(G, b, noise=in_cells([0, 1, 2], 0.001, 0.3)[:, None])
    assert set_aside(cells) == []
    monkeypatch.setattr(confinement, "_controls_would_show", lambda *_: True)
    assert set_aside(cells) == [0, 1, 2]


def test_only_finer_bands_are_controls_for_a_large_part(monkeypatch):
    """A missing term may spare the longest waves, and the shortest are lost in noise."""
    G = rows(in_cells(range(8), 1, 0.1))
    noise = in_cells(range(8), 0.001, 0.05)[:, None]
    cells = moments(G, G @ WEIGHTS + source(in_cells([5, 6, 7], 0.3)), noise, are_bands=True)
    assert set_aside(cells) == []
    monkeypatch.setattr(confinement, "_control_cells", lambda cells, best: ~best.failing)
    assert set_aside(cells) == [5, 6, 7]


def test_small_scales_are_not_set_aside_to_leave_only_a_few_modes(monkeypatch):
    G = rows(in_cells(range(4), 1, 0.1))
    cells = moments(G, G @ WEIGHTS + source(in_cells(range(4, 12), 0.2)), 1e-3, are_bands=True)
    many_modes = replace(cells, rows=cells.rows * in_cells([0], 1, 4))
    assert set_aside(cells) == []
    assert set_aside(many_modes) == list(range(4, 12))
    monkeypatch.setattr(confinement, "_keeps_few_modes", lambda *_: False)
    assert set_aside(cells) == list(range(4, 12))


def test_huge_terms_that_hide_the_misfit_in_noise_do_not_win(monkeypatch):
    """Terms 2 and 3 are only noise. It is understated in cell 7, so that this alone fails."""
    G = rows()
    G[..., 2:] = 0
    cells = moments(G, G @ WEIGHTS + source(in_cells([3, 4])))
    noise = cells.noise.copy()
    noise[0, 7, 2:4, 2:4] /= 5
    cells = replace(cells, noise=noise)
    huge = np.array([1, -0.5, 300, -300, -1])

    def result():
        return confined(cells, OFFERED, plain_fit(cells), GUESSES, [huge], True)

    assert numbers(result().failing) == [3, 4]
    monkeypatch.setattr(confinement, "_is_hidden_by_noise", lambda *_: False)
    assert result() is None


def test_a_slight_misfit_is_set_aside_only_if_it_matters(monkeypatch):
    G = rows()
    harmless = moments(G, G @ WEIGHTS + source(in_cells([3], 0.05)), noise=1e-3)
    assert set_aside(harmless, is_misfit=False) == []
    assert set_aside(harmless, is_misfit=True) == [3]

    weights = np.array([1, -0.05, 0, 0])
    biasing = moments(G, G @ weights + 0.05 * in_cells([3])[:, None] * G[..., 1], noise=1e-3)
    assert set_aside(biasing, is_misfit=False) == [3]
    monkeypatch.setattr(confinement, "_moves_a_weight", lambda *_: False)
    assert set_aside(biasing, is_misfit=False) == []


def test_a_change_in_time_may_have_failing_cells_too(monkeypatch):
    """Term 2 stands for a change, which is true but barred. It is strong in two cells, which
    should not be set aside with the one that has a source."""
    G = rows()
    G[..., 2] *= in_cells([7, 8])[:, None]
    cells = moments(G, G @ [1, -1, 3, 0] + source(in_cells([3], 0.2)))
    steady = OFFERED.without([2])
    assert set_aside(cells, offered=steady) == []
    assert set_aside(cells) == [3]

    def with_no_failing_cells(cells, offered, plain):
        return cells.plain_score(plain) + offered.penalties @ (plain[:-1] != 0)

    monkeypatch.setattr(confinement, "_score_to_beat", with_no_failing_cells)
    assert set_aside(cells, offered=steady) == [3, 7, 8]
