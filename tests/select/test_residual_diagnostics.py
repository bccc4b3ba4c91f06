"""When places or bands are left out, and which. Each rule is shown with and without."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from fastwsindy.regression.block_moments import BlockMoments
from fastwsindy.regression.candidates import Candidates
from fastwsindy.select import residual_diagnostics
from fastwsindy.select.choice import choose
from fastwsindy.select.confinement import Confined
from fastwsindy.select.medium import Medium
from fastwsindy.select.residual_diagnostics import Excluding, ResidualDiagnostics
from fastwsindy.weakform.exclusion import Exclusion
from fastwsindy.weakform.row_mask import RowMask

from ..records import RING, modes, noisy, waves
from .small_records import TRUTH, WAVES, T, diagnosed, doubts, identify, in_a_medium, spot

SWING = np.sin(3 * T)
FAR_FROM_THE_SOURCE = Exclusion(RowMask(places=frozenset({0})), regions=({},))


def never(*_):
    return False


def confinement(unexplained=0.0, kept_share=0.5, is_fine=False):
    no_cells = np.zeros(0)
    return Confined(
        no_cells, no_cells, no_cells, unexplained, kept_share, is_fine, np.ones(2, bool)
    )


def medium(terms=(0,), unexplained=0.0):
    return Medium(terms, np.ones(2, bool), unexplained, True, len(terms) == 1, False, [])


def test_of_places_and_bands_those_win_that_keep_more_unless_the_bands_are_fine():
    choose_from, places = residual_diagnostics._what_to_exclude, confinement(kept_share=0.5)
    narrow, wide = confinement(kept_share=0.8), confinement(kept_share=0.3)
    assert choose_from(places, narrow, None) is narrow
    assert choose_from(places, wide, None) is places
    assert choose_from(places, narrow._replace(is_fine=True), None) is places


def test_a_medium_that_fits_as_well_as_bands_wins_unless_it_needs_several_terms():
    choose_from, bands = residual_diagnostics._what_to_exclude, confinement(unexplained=0.01)
    assert choose_from(None, bands, None) is bands
    assert choose_from(None, bands, medium()) is None
    assert choose_from(None, bands, medium(unexplained=0.05)) is bands
    assert choose_from(None, bands, medium(terms=(0, 1))) is bands


def test_a_wide_source_is_a_place_though_it_has_only_long_waves(monkeypatch):
    u = noisy(WAVES + 0.3 * spot(3, 0.7) * SWING, 0.03, 0)
    result = identify(u)
    assert result.equations["u_t"] == pytest.approx(TRUTH, rel=0.03)
    assert doubts(result) == ["region"]
    monkeypatch.setattr(residual_diagnostics, "_places_beat_bands", never)
    assert "scale" in doubts(identify(u))


def test_a_smooth_medium_has_no_even_part_to_keep(monkeypatch):
    u = noisy(in_a_medium(0.05), 0.05, 0)
    assert not identify(u).settings["set_aside"]
    monkeypatch.setattr(residual_diagnostics, "_medium_beats_places", never)
    assert identify(u).settings["set_aside"]["u_t"]["place_share"] > 0.5


def test_a_steady_stirring_is_no_medium(monkeypatch):
    u = noisy(WAVES + 0.1 * np.cos(3 * RING), 0.02, 0)
    result = identify(u)
    assert result.equations["u_t"] == pytest.approx(TRUTH, rel=0.03)
    assert doubts(result) == ["scale"]
    monkeypatch.setattr(ResidualDiagnostics, "_is_rival", lambda _, medium: medium.explains_misfit)
    assert not identify(u).settings["set_aside"]


def test_a_source_is_found_beside_a_true_change(monkeypatch):
    u = noisy(modes(200, 1 + 0.3 * np.sin(2 * T[:, 0]), 0.02) + spot() * SWING, 0.01, 0)
    result = identify(u)
    assert list(result.varying["u_t"]) == ["u_x"] and doubts(result) == ["region"]
    confined = ResidualDiagnostics._confined

    def without_courses(self, *arguments):
        cells = confined(self, *arguments)
        return None if cells and cells.support[self._is_course].any() else cells

    monkeypatch.setattr(ResidualDiagnostics, "_confined", without_courses)
    assert doubts(identify(u)) == ["misfit"]


def test_no_place_is_left_out_of_a_domain_that_has_too_few(monkeypatch):
    u = noisy((WAVES + spot(0.1, 0.2) * SWING)[:, :40], 0.01, 0)
    result = identify(u, periodic=False, half_width=14)
    assert "misfit" in doubts(result) and not (result.settings["set_aside"] or result.varying)
    monkeypatch.setattr(residual_diagnostics, "FEWEST_PLACES", 0)
    assert identify(u, periodic=False, half_width=14).settings["set_aside"]


def test_what_has_only_just_begun_is_an_upset(monkeypatch):
    u = noisy(WAVES + spot() * np.sin(9 * (T - 3.7).clip(0)) ** 2, 0.01, 0)
    assert doubts(identify(u)) == ["upset"]
    monkeypatch.setattr(ResidualDiagnostics, "_is_early", False)
    assert doubts(identify(u)) == ["region"]


def test_the_rounding_of_a_field_that_has_died_away_is_not_looked_into(monkeypatch):
    u = (300 + 0.15 * waves(0.02 * np.arange(1800)[:, None], 0, 0.1)[:, :48]).round(4)
    assert doubts(identify(u, periodic=False, library=None)) == []
    monkeypatch.setattr(ResidualDiagnostics, "_is_outweighed", False)
    assert "region" in doubts(identify(u, periodic=False, library=None))


@cache
def with_a_source():
    return diagnosed(noisy(WAVES + spot(3) * SWING, 0.01, 0))


def test_places_are_not_added_to_places():
    diagnostics = ResidualDiagnostics(*with_a_source())
    assert diagnostics.exclusion(Excluding.MORE, Exclusion()).regions
    assert len(diagnostics._extended(FAR_FROM_THE_SOURCE).regions) == 2
    assert len(diagnostics.exclusion(Excluding.MORE, FAR_FROM_THE_SOURCE).regions) == 1


def test_a_mask_that_would_cost_older_evidence_is_replaced_only_if_it_fails():
    def after(arguments, has_earlier):
        evidence, *others = arguments
        diagnostics = ResidualDiagnostics(replace(evidence, has_earlier=has_earlier), *others)
        return diagnostics.exclusion(Excluding.ANEW, FAR_FROM_THE_SOURCE)

    ideal = diagnosed(noisy(WAVES, 0.01, 0))
    assert after(ideal, has_earlier=False) == Exclusion()
    assert after(ideal, has_earlier=True) == FAR_FROM_THE_SOURCE
    (region,) = after(with_a_source(), has_earlier=True).regions
    assert region["worst"] == pytest.approx([3], abs=0.4)


def test_a_change_that_has_stood_until_the_buffer_was_full_is_not_looked_into_again():
    evidence, *others, choice = diagnosed(noisy(in_a_medium(0.05), 0.05, 0))
    vc_model = choice.gmm.vc_model
    known = replace(vc_model.candidates, varied=vc_model.change.terms)
    old = choice._replace(gmm=replace(choice.gmm, vc_model=replace(vc_model, candidates=known)))
    longer = replace(evidence, has_earlier=True)
    assert not ResidualDiagnostics(longer, *others, old).is_called_for
    assert ResidualDiagnostics(evidence, *others, old).is_called_for
    assert ResidualDiagnostics(longer, *others, choice).is_called_for


@pytest.mark.parametrize("periodic", [True, False])
def test_on_an_open_axis_all_longer_waves_are_left_out_with_a_band(periodic):
    u = noisy(WAVES + 0.5 * np.cos(3 * RING) * SWING, 0.01, 0)
    diagnostics = ResidualDiagnostics(*diagnosed(u, periodic=periodic))
    sums = diagnostics._library_sums(RowMask())
    failing = set(np.flatnonzero(diagnostics._failing_bands(sums, None).failing))
    longer = set() if periodic else set(range(max(failing)))
    assert diagnostics.exclusion(Excluding.ANEW, Exclusion()).mask.bands == failing | longer
    assert len(failing) < max(failing)


def test_a_change_that_was_over_before_the_latest_rows_gets_no_course(monkeypatch):
    G = np.random.default_rng(0).standard_normal((24, 100, 2))
    weight = 1 + 0.5 * np.exp(-np.arange(24) / 5)[:, None]
    both = np.dstack([G, weight * G[..., 0] + G[..., 1]])
    blocks = BlockMoments.of(both.mT @ both, np.tile(1e-4 * np.eye(3), (24, 1, 1)), 100)
    gmm = choose([blocks], Candidates.plain(2)).gmm
    basis = SimpleNamespace(lhs_weights=np.eye(3)[-1], rows_a_query=1)

    def courses(first_block):
        steps = blocks.edges[first_block:]
        return residual_diagnostics._columns_with_courses(gmm, steps, None, basis).source[2:-1]

    assert courses(0).tolist() == [0] and courses(12).size == 0
    monkeypatch.setattr(residual_diagnostics, "LEAST_SEEN", 0)
    assert courses(12).tolist() == [0]


def test_a_medium_beats_places_only_by_one_term_of_the_equation_that_is_nowhere_constant():
    choose_from, uneven = residual_diagnostics._what_to_exclude, confinement(unexplained=0.02)
    even, without_the_term = confinement(), uneven._replace(support=np.array([False, True]))
    assert choose_from(uneven, None, medium()) is None
    assert choose_from(even, None, medium()) is even
    assert choose_from(without_the_term, None, medium()) is without_the_term
    assert choose_from(uneven, None, medium(terms=(0, 1))) is uneven


def stirred(**options):
    return ResidualDiagnostics(
        *diagnosed(noisy(WAVES + 0.1 * np.cos(3 * RING) * SWING, 0.01, 0), **options)
    )


def test_bands_are_not_added_to_bands():
    before = Exclusion(RowMask(bands=frozenset({1})), wavenumbers=((1.0, 1.0),))
    assert len(stirred()._extended(before).wavenumbers) == 2
    assert stirred().exclusion(Excluding.MORE, before).wavenumbers == before.wavenumbers


def test_on_an_open_axis_bands_stay_if_all_the_signal_would_go_with_them():
    diagnostics, before = stirred(periodic=False), Exclusion()
    sums = diagnostics._library_sums(before.mask)
    bands = np.arange(sums.by_band.rows.shape[1])

    def without(band):
        failing = confinement()._replace(failing=bands == band, excess=1.0 * (bands == band))
        return diagnostics._without_bands(before, failing, sums)

    assert without(2).mask
    assert without(bands[-2]) is before
