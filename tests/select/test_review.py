"""What the latest rows change about a choice. Each rule is shown with and without."""

import numpy as np
import pytest

from fastwsindy.regression.block_moments import BlockMoments
from fastwsindy.regression.candidates import Candidates
from fastwsindy.select import review
from fastwsindy.select.choice import choose
from fastwsindy.select.medium import Medium
from fastwsindy.select.residual_diagnostics import ResidualDiagnostics
from fastwsindy.select.shapes import has_rank_at_most

from ..records import RING, modes, noisy, waves
from ..switches import with_clause
from .small_records import TRUTH, T, doubts, identify, in_a_medium, spot


def never(*_):
    return None


def damped_waves(rate, order):
    """u_t = -u_x, with a hyperviscosity. Its steps in time are 0.01."""
    k, t = np.arange(1.0, 31)[:, None, None], T / 2
    return np.sum(np.exp(-rate * k**order * t) * np.cos(k * (RING - t) + k * k) / k, axis=0)


def test_patterns_are_counted_beyond_the_noise():
    rng = np.random.default_rng(0)
    noise = 0.1 * rng.standard_normal((20, 200))
    b, squares = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 200)), np.sum(noise**2)
    assert has_rank_at_most(b + noise, 2, squares)
    assert not has_rank_at_most(b + noise, 1, squares)
    assert not has_rank_at_most(b + noise, 2, squares / 2)
    assert not has_rank_at_most(b[:4], 2, squares)  # too few samples to show it


def test_one_forced_mode_is_no_change(monkeypatch):
    u = noisy((2 + np.sin(0.02 * np.arange(300)[:, None])) * np.sin(RING), 0.01, 0)
    result = identify(u)
    assert not result.varying and "misfit" in doubts(result)
    monkeypatch.setattr(review, "_keeps_its_shape", never)
    assert identify(u).varying


def test_one_shape_of_many_waves_tells_the_terms_apart_and_so_can_show_a_change(monkeypatch):
    u = noisy(np.exp(0.3 * np.sin(T)) * waves(0, 0, 0), 0.01, 0)
    assert list(identify(u).varying["u_t"]) == ["u"]
    monkeypatch.setattr(review, "has_twin", lambda gmm: True)
    assert not identify(u).varying


def test_fluxes_that_cancel_on_two_waves_are_doubted(monkeypatch):
    """The true equation is of second order in time."""
    x, t = 0.01 * np.arange(90), np.arange(150)[:, None] / 30
    noise = 0.02 * np.random.default_rng(2).normal(size=(150, 90))
    u = np.sin(15 * x + 9 * t) + 0.3 * np.sin(15 * x - 9 * t) + noise
    options = {"dx": 0.01, "dt": 1 / 30, "time_axis": 0, "periodic": False, "library": None}
    assert "fit by chance" in identify(u, **options).warnings[0]
    monkeypatch.setattr(review, "_has_few_waves", never)
    assert not identify(u, **options).warnings


def test_a_slight_change_is_not_claimed_while_rows_are_left_out(monkeypatch):
    """The speed does swing by 2%, but as much could have leaked from the source."""
    u = noisy(modes(200, 1 + 0.02 * np.sin(2 * T[:, 0]), 0.02) + spot() * np.sin(3 * T), 0.002, 0)
    result = identify(u)
    assert result.equations["u_t"] == pytest.approx(TRUTH, rel=0.02) and not result.varying
    monkeypatch.setattr(review, "_is_leakage", never)
    assert list(identify(u).varying["u_t"]) == ["u_x"]


def test_a_medium_refutes_the_changes_that_imitate_it(monkeypatch):
    u = noisy(in_a_medium(0.05), 0.05, 0)
    result = identify(u)
    assert result.equations["u_t"] == pytest.approx({"u_x": -1}, rel=0.02)
    assert "varies_in_space" in doubts(result) and not result.varying
    monkeypatch.setattr(review, "_overrules", never)
    assert identify(u).varying


def test_terms_that_imitate_a_medium_are_not_offered():
    """The weight of term 0 differs from row to row, and term 1 is much like that difference."""
    G = np.random.default_rng(0).standard_normal((12, 100, 2))
    difference = np.linspace(-0.8, 0.8, 100) * G[..., 0]
    G[..., 1] = difference + 0.2 * G[..., 1]
    both = np.dstack([G, G[..., 0] + difference])
    blocks = [BlockMoments.of(both.mT @ both, np.tile(1e-4 * np.eye(3), (12, 1, 1)), 100)]

    def terms(medium):
        return choose(blocks, review._offered_in(medium, Candidates.plain(2))).gmm.support.tolist()

    medium = Medium((0,), np.array([True, False]), 0.0, True, True, False, [])
    assert terms(medium) == [True, False]
    assert terms(medium._replace(explains_misfit=False)) == [True, True]


def test_a_damping_that_the_library_lacks_is_told(monkeypatch):
    u = damped_waves(5e-11, 8)
    assert doubts(identify(u, dt=0.01)) == ["scale"]
    monkeypatch.setattr(ResidualDiagnostics, "damped_from", never)
    assert doubts(identify(u, dt=0.01)) == []


def test_a_faint_dissipation_is_kept_if_it_accounts_for_the_damping(monkeypatch):
    """Beside a slight forcing, it is too faint in b to be told from a solver's error."""
    u = damped_waves(3e-5, 4) + 0.003 * np.sin(1.5 * T) * np.cos(RING)
    options = {"dt": 0.01, "library": ["u", "u_x", "u_xx", "u_xxxx"]}
    result = identify(u, **options)
    assert result.equations["u_t"] == pytest.approx({"u_x": -1, "u_xxxx": -3e-5}, rel=0.03)
    assert doubts(result) == []
    monkeypatch.setattr(review, "_with_dissipation", never)
    assert list(identify(u, **options).equations["u_t"]) == ["u_x"]


def test_a_dissipation_of_the_wrong_order_is_not_kept():
    u, options = damped_waves(5e-11, 8), {"dt": 0.01, "library": ["u", "u_x", "u_xx", "u_xxxx"]}
    assert list(identify(u, **options).equations["u_t"]) == ["u_x"]
    rejection = "other.verdict.misfit or diagnostics.of_choice(other).damped_from()"
    with with_clause("select.review._with_dissipation", rejection, "False"):
        assert list(identify(u, **options).equations["u_t"]) == ["u_x", "u_xxxx"]


def test_damping_is_not_judged_where_queries_are_missing():
    u = damped_waves(5e-11, 8)
    u[:, 40:46] = np.nan
    assert doubts(identify(u, dt=0.01)) == []
    name = "select.residual_diagnostics.ResidualDiagnostics.damped_from"
    with with_clause(name, " and sums.is_everywhere", ""):
        assert doubts(identify(u, dt=0.01)) == ["scale"]
