"""Each rule of `calibrate.lags`, and the pilot's Huber weights, on a case that needs it."""

import numpy as np
import pytest

from fastwsindy.calibrate import pilot_fits
from fastwsindy.calibrate.lags import lags_of

from ..records import RING, noisy
from .plans import plan_of, replaced, rewritten

DT = 0.04
TIMES = DT * np.arange(48)[:, None]


def pair(lag=0.0, diffusions=(0.0, 0.0), ratio=0.0):
    """e_t = -2 h_x + a e_xx and h_t = -e_x / 2 + b h_xx, with h saved `lag` steps before e."""
    e = h = 0
    for k in range(1, 7):
        matrix = -1j * k * np.array([[0, 2], [0.5, 0]]) - k * k * np.diag(diffusions)
        rates, vectors = np.linalg.eig(matrix)
        amounts = np.linalg.solve(vectors, np.exp([1j * k * k, 2j * k]) * [1, 0.5] / k)
        for rate, (of_e, of_h) in zip(rates, (vectors * amounts).T, strict=True):
            e = e + (of_e * np.exp(rate * TIMES + 1j * k * RING)).real
            h = h + (of_h * np.exp(rate * (TIMES - lag * DT) + 1j * k * RING)).real
    return {"e": noisy(e, ratio, 0), "h": noisy(h, ratio, 1)}


def lag_in_steps(data):
    """By how many steps e is taken to be later than h."""
    lags = plan_of(data, RING[1], DT).space.discretisation.lag
    return (lags[0] - lags[1]) / DT if lags else 0


def test_two_pairs_that_diffuse_in_opposite_senses_do_not_lag():
    """Late and early fields of the same size are there, but they are not each other's partners."""
    damped, sharpened = pair(diffusions=(0.02, 0.02)), pair(diffusions=(-0.02, -0.02))
    data = damped | {"f": sharpened["e"][:, ::-1], "g": -sharpened["h"][:, ::-1]}
    assert plan_of(data, RING[1], DT).space.discretisation.lag == ()
    with replaced("lags._have_opposite_signs", lambda *_: True):
        lags = plan_of(data, RING[1], DT).space.discretisation.lag
    assert np.abs(lags) == pytest.approx([0.01] * 4, rel=0.1)


def test_diffusions_of_opposite_signs_and_unlike_sizes_are_no_lag():
    data = pair(diffusions=(0.02, -0.004), ratio=0.002)
    assert lag_in_steps(data) == 0
    with replaced("lags._both_sides_show", lambda *_: True):
        assert abs(lag_in_steps(data)) > 0.1


def test_no_lag_is_over_a_step():
    data = pair(diffusions=(0.06, -0.06))
    assert lag_in_steps(data) == 0
    with replaced("step.lags_of", lambda pilot, base, dt: lags_of(pilot, base, np.inf)):
        assert abs(lag_in_steps(data)) == pytest.approx(1.5, rel=0.1)


def test_a_lag_that_changes_nothing_is_not_claimed():
    data = pair(lag=0.01)
    assert lag_in_steps(data) == 0
    with replaced("lags.LEAST_LAG_SHARE", 0):
        assert lag_in_steps(data) == pytest.approx(0.01, rel=0.1)


def test_huber_weights_keep_a_few_bad_sensors_from_hiding_a_lag():
    data = pair(lag=0.5, ratio=0.002)
    data["e"][:, 40:46] += np.sin(5 * TIMES) * np.hanning(6)
    assert lag_in_steps(data) == pytest.approx(0.5, rel=0.02)
    with replaced("step.huber_weighted", lambda pilot, base: pilot):
        assert lag_in_steps(data) == 0


def test_a_weak_coupling_to_a_field_that_is_as_late_does_not_hide_a_lag():
    """Of two pairs, e and f are late. f has a small part in e_t, and so is no partner of e."""
    lagged, on_time = pair(lag=0.5), pair()
    data = {
        "e": lagged["e"] - 0.2 * on_time["h"][:, ::-1],
        "h": lagged["h"],
        "f": lagged["e"][:, ::-1],
        "g": -lagged["h"][:, ::-1],
    }
    assert lag_in_steps(data) == pytest.approx(0.5, rel=0.02)
    with replaced("lags.MAIN_SHARE", 0):
        assert lag_in_steps(data) == 0


def test_a_grid_that_is_mostly_at_rest_does_not_hide_a_lag():
    def pulses(t):
        x = RING[1] * np.arange(512) - 12
        return [(1 + 0.3 * s) * np.exp(-(((x - s * (t + 0.3)) / 0.6) ** 2)) for s in (1, -1)]

    data = {"e": np.add(*pulses(TIMES)), "h": np.subtract(*pulses(TIMES - 0.5 * DT)) / 2}
    assert lag_in_steps(data) == pytest.approx(0.5, rel=0.02)
    with replaced("pilot_fits.ROUND_OFF", 1e-300):
        assert lag_in_steps(data) == 0


def test_queries_at_rest_do_not_make_outliers_of_all_the_others():
    """Of 50 queries with 20 rows each, 10 move. The first of those has a bad sensor."""
    queries = np.arange(50).repeat(20)
    term, noise = np.random.default_rng(0).normal(size=(2, queries.size)) * (queries < 10)
    rows = np.array([term, 2 * term + np.where(queries == 0, 1, 0.05) * noise])

    def weights():
        return pilot_fits._weights_by_query(rows, queries, np.ones(queries.size))[::20]

    assert weights()[0] < 0.2 and (weights()[1:] == 1).all()
    with rewritten("pilot_fits._weights_by_query", "squares[is_active]", "squares"):
        assert weights()[:10].max() < 0.2
