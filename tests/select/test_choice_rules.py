"""Each rule of `choose`, in a case whose outcome is right with it and differs without it."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from fastwsindy.select import approximation, choice
from fastwsindy.select.choice import choose
from fastwsindy.select.known import contradictions
from fastwsindy.terms.problem import BARRED, FREE

from .matrices import PLAIN, RAMP, basis, correlated, during, expected, fitted, terms

TRUE = [1, -0.5]


def changing(chosen):
    return chosen.gmm.vc_model.change.terms


def test_noise_is_at_most_what_a_plain_fit_leaves(monkeypatch):
    blocks = expected(TRUE, noise=0.1, rows=10)
    overstated = [replace(blocks, noise=10**4 * blocks.noise)]
    chosen = choose(overstated, PLAIN)
    assert chosen.gmm.fit.weights == pytest.approx(TRUE, abs=1e-3)
    assert chosen.noise_factor == pytest.approx(1e-4, rel=0.01)
    monkeypatch.setattr(choice, "_noise_factor", lambda *_: 1.0)
    assert choose(overstated, PLAIN).verdict.steady


def test_noise_stands_if_a_plain_fit_leaves_most_of_b(monkeypatch):
    blocks = expected([0.05], noise=1)
    overstated = [replace(blocks, noise=2 * blocks.noise)]
    assert choose(overstated, PLAIN).noise_factor == 1
    monkeypatch.setattr(choice, "NOT_NOISE", np.inf)
    assert choose(overstated, PLAIN).noise_factor == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    ("noises", "best"), [((0.3, 0.1, 0.2), 1), ((0.1, 0.2, 0.3), 0), ((0.3, 0.2, 0.1), 2)]
)
def test_the_most_precise_window_is_chosen(noises, best):
    assert choose([expected(TRUE, noise) for noise in noises], PLAIN).scale == best


def test_a_window_that_leaves_more_of_b_loses_however_precise(monkeypatch):
    windows = [expected(TRUE, 0.1, rows=10), expected(TRUE, [0.001] * 4 + [0.4], rows=10**4)]
    assert choose(windows, PLAIN).scale == 0
    monkeypatch.setattr(choice, "SAME_RESIDUAL", np.inf)
    assert choose(windows, PLAIN).scale == 1


def test_longer_windows_are_tried_while_they_leave_clearly_less(monkeypatch):
    """The second is less precise than the first, and the third is by far the best."""
    windows = [expected(TRUE, 0.6, rows=10**4), expected(TRUE, 0.3, rows=100), expected(TRUE)]
    assert choose(windows, PLAIN).scale == 2
    monkeypatch.setattr(choice, "MUCH_LEFT", np.inf)
    assert choose(windows, PLAIN).scale == 0


def test_a_change_that_noise_drowns_is_found_in_a_longer_window(monkeypatch):
    drifting = [1, -0.5 + 0.1 * RAMP]
    windows = [expected(drifting, 0.5, rows=20), expected(drifting)]
    chosen = choose(windows, PLAIN)
    assert (chosen.scale, changing(chosen)) == (1, (1,))
    monkeypatch.setattr(choice, "_first_clear_scale", lambda _: 0)
    assert changing(choose(windows, PLAIN)) == ()


def test_a_clear_change_keeps_the_shortest_window(monkeypatch):
    windows = [expected([1, -0.5 + 0.2 * RAMP], noise) for noise in (0.1, 0.01)]
    assert choose(windows, PLAIN).scale == 0
    monkeypatch.setattr(choice, "CLEAR_ENOUGH", 0)
    assert choose(windows, PLAIN).scale == 1


def test_a_clear_change_spares_the_fits_in_longer_windows(monkeypatch):
    windows = [expected([1, -0.5 + 0.2 * RAMP], noise) for noise in (0.1, 0.09)]
    fits = Mock(wraps=choice.iterated_gmm)
    monkeypatch.setattr(choice, "iterated_gmm", fits)
    quick = choose(windows, PLAIN)
    assert fits.call_count == 1
    fits.reset_mock()
    monkeypatch.setattr(choice, "CLEAR_ENOUGH", 0)
    slow = choose(windows, PLAIN)
    assert fits.call_count == 2
    assert (quick.scale, changing(quick)) == (slow.scale, changing(slow)) == (0, (1,))
    assert quick.gmm.fit.weights == pytest.approx(slow.gmm.fit.weights)


def test_a_change_must_leave_far_less_than_it_explains(monkeypatch):
    """It explains 5.5% of b and leaves 1.8%."""
    windows = [expected([1, -0.5 + 0.2 * RAMP], hidden=0.02)]
    chosen = choose(windows, PLAIN)
    assert changing(chosen) == () and chosen.verdict.misfit
    assert chosen.changing.vc_model.change.terms == (1,)
    monkeypatch.setattr(choice, "CHANGE_LEAVES", np.inf)
    assert changing(choose(windows, PLAIN)) == (1,)


def test_a_change_that_has_been_proven_need_not():
    windows = [expected([1, -0.5 + 0.2 * RAMP], hidden=0.02)]
    assert changing(choose(windows, replace(PLAIN, varied=(1,), proven=(1,)))) == (1,)
    assert changing(choose(windows, replace(PLAIN, varied=(1,)))) == ()


def test_a_change_must_leave_little_however_much_it_explains(monkeypatch):
    """It explains half of b and leaves 4%."""
    windows = [expected([1, 2 * RAMP - 1], hidden=0.05)]
    assert changing(choose(windows, PLAIN)) == ()
    monkeypatch.setattr(choice, "UNEXPLAINED", 0.05)
    assert changing(choose(windows, PLAIN)) == (1,)


def test_a_second_change_too_slight_to_claim_does_not_count_against_the_first():
    change = choice.best_change(fitted(expected([1 + 0.06 * RAMP, 0.018 * (RAMP - 0.5)], 0.001)))
    assert change.gmm.vc_model.change.terms == (0,)
    assert set(change.unpruned.vc_model.change.terms) == {0, 1}
    assert choice._is_believed(change)
    assert not choice._is_believed(change._replace(unpruned=change.gmm))


def test_a_change_that_is_not_believed_is_misfit_however_slight():
    verdict = choose([expected([1, -0.5 + 0.06 * RAMP], hidden=0.01)], PLAIN).verdict
    assert verdict.misfit and verdict.unexplained == pytest.approx(0.018, abs=0.001)
    assert not choose([expected(TRUE, hidden=0.021)], PLAIN).verdict.misfit  # which leaves as much


def test_a_long_past_does_not_drown_a_recent_change(monkeypatch):
    samples = np.where(during(0, 16), 3200.0, 8.0)
    times = {"samples": samples, "edges": np.r_[0, samples.cumsum()], "length": 8}
    windows = [expected([1, -0.5 + 0.3 * during(20, 24)], 0.3, rows=10 * samples, **times)]
    chosen = choose(windows, PLAIN)
    assert changing(chosen) == (1,) and chosen.gmm.vc_model.is_recent
    monkeypatch.setattr(choice, "LONGEST_BLOCK", np.inf)
    assert changing(choose(windows, PLAIN)) == ()


def test_misfit_that_only_a_longer_window_shows_is_told():
    windows = [expected(TRUE, noise, hidden=0.05) for noise in (0.2, 0.01)]
    chosen = choose(windows, PLAIN)
    assert chosen.scale == 0 and chosen.verdict.misfit
    assert chosen.verdict.unexplained == pytest.approx(0.05 / 1.25**0.5, rel=0.01)
    assert not choose(windows[:1], PLAIN).verdict.misfit


def test_a_faint_term_goes_if_any_window_leaves_more_than_it_adds():
    weights = [*TRUE, 0.015]
    windows = [expected(weights, 0.1, hidden=0.025, rows=10**4), expected(weights, hidden=0.025)]
    gmm = choose(windows, PLAIN).gmm
    assert (terms(gmm.support), terms(gmm.artefacts)) == ([0, 1], [2])
    assert terms(fitted(windows[0]).support) == [0, 1, 2]


def test_under_misfit_only_the_terms_that_carry_the_dynamics_stay():
    blocks = expected([*TRUE, 0.15], hidden=0.2)
    assert terms(choose([blocks], PLAIN).gmm.support) == [0, 1]
    assert terms(fitted(blocks).support) == [0, 1, 2]


def test_under_misfit_a_term_gains_nothing_by_the_noise_that_it_brings(monkeypatch):
    """The second term is too small to stay. If its noise is overstated, that excuses the misfit."""
    assert terms(choose([expected([1, 0.15], hidden=0.2)], PLAIN).gmm.support) == [0]
    blocks = expected([1, 0.15], [0.01, 0.6, 0.01, 0.01, 0.01], hidden=0.2)
    overstated = [replace(blocks, noise=1.5 * blocks.noise)]
    assert terms(choose(overstated, PLAIN).gmm.support) == [0]
    score = approximation._score

    def with_its_own_noise(vc_model, _, support):
        return score(vc_model, vc_model.fit(support).noise, support)

    monkeypatch.setattr(approximation, "_score", with_its_own_noise)
    assert terms(choose(overstated, PLAIN).gmm.support) == [0, 1]


ONE_EFFECT = replace(PLAIN, effects=np.array([0, 0, 2, 3]))  # as for u_xx and u_yy


def test_under_misfit_the_same_effect_along_another_axis_is_cheap():
    windows = [expected([1, 0.16], hidden=0.24)]
    assert terms(choose(windows, ONE_EFFECT).gmm.support) == [0, 1]
    assert terms(choose(windows, PLAIN).gmm.support) == [0]


def test_and_it_is_tried_though_another_term_fits_a_little_better(monkeypatch):
    windows = [expected([1, 0.2, 0.21], hidden=0.3)]
    assert terms(choose(windows, ONE_EFFECT).gmm.support) == [0, 1]
    monkeypatch.setattr(approximation, "WIDENED_SUPPORTS", 0)
    assert terms(choose(windows, ONE_EFFECT).gmm.support) == [0]


def refuted(error, **options):
    """The first coefficient is given as 1, and is larger by the `error`."""
    blocks = expected([error, -0.5], lhs_weights=np.array([1.0, 0, 0, 0, 1]), **options)
    candidates = replace(PLAIN, roles=np.array([BARRED, FREE, FREE, FREE]))
    return contradictions([blocks], candidates, basis(known=[1, 0, 0, 0]))


def test_a_known_coefficient_is_refuted_beyond_a_solvers_error():
    assert refuted(0.03) == (("p", pytest.approx(1.03), 1),)
    assert refuted(0.015) == ()


@pytest.mark.parametrize(
    "doubt",
    [{"hidden": 0.1}, {"columns": correlated(0, 2, 1 - 1e-8)}, {"noise": 0.6, "rows": 10}],
    ids=["misfit", "a rival", "barely kept"],
)
def test_but_only_beyond_doubt(doubt):
    assert refuted(0.2) and not refuted(0.2, **doubt)
