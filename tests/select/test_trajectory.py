"""The courses and switches of changing coefficients, and the log that keeps them."""

from dataclasses import replace

import numpy as np
import pytest

from fastwsindy.accumulate.history import ChangeLog
from fastwsindy.results.estimate import Event
from fastwsindy.select import change_log
from fastwsindy.select import trajectory as module
from fastwsindy.select.change_log import Times, events_of, updated, with_present
from fastwsindy.select.choice import choose
from fastwsindy.select.trajectory import Course, trajectory

from .matrices import BLOCKS, PLAIN, RAMP, basis, during, expected, fitted


def trajectory_of(weight, **options):
    """Of an equation whose second coefficient is `weight[block]`."""
    return trajectory(choose([expected([1, weight], **options)], PLAIN).gmm, basis())


def test_a_staircase_sharpens_a_switch_that_the_smooth_course_blurs(monkeypatch):
    weight, noisy = 0.3 * during(12, 24), {"noise": 0.3, "rows": 20}
    course = trajectory_of(weight, **noisy)
    assert course.switches == [(1, True, 12)]
    assert course.courses[1].values == pytest.approx(weight, abs=0.005)
    monkeypatch.setattr(module, "_staircase", lambda *_: None)
    smooth = trajectory_of(weight, **noisy)
    assert not smooth.switches and np.abs(smooth.courses[1].values - weight).max() > 0.1


def test_a_smooth_course_is_not_made_a_staircase(monkeypatch):
    course = trajectory_of(RAMP**4, length=8)
    assert not course.switches and course.courses[1].values == pytest.approx(RAMP**4, abs=0.005)
    monkeypatch.setattr(module, "STAIRCASE_SHARE", 0)
    assert trajectory_of(RAMP**4, length=8).switches


def test_a_change_that_was_accepted_can_always_pay_for_its_jump(monkeypatch):
    """Counting rows overstates the variance here, as the computed V shows."""
    blocks = expected([1, 0.3 * during(12, 24)], noise=0.3, rows=3)
    gmm = choose([blocks], PLAIN, lambda *_: 0.01 * blocks.gram).gmm
    assert trajectory(gmm, basis()).switches == [(1, True, 12)]
    monkeypatch.setattr(module, "MOST_SEGMENT_PENALTY", np.inf)
    assert not trajectory(gmm, basis()).switches


def test_a_blip_far_briefer_than_a_window_is_no_pair_of_switches(monkeypatch):
    weight = 0.5 * during(12, 24) + 0.1 * during(9, 10)
    assert trajectory_of(weight, length=4).switches == [(1, True, pytest.approx(12, abs=0.5))]
    monkeypatch.setattr(module, "SHORTEST_SEGMENT", 0)
    assert [switch.on for switch in trajectory_of(weight, length=4).switches] == [True, False, True]


def test_a_term_that_has_switched_off_leaves_the_equation():
    course = trajectory_of(during(0, 12))
    assert course.switches == [(1, False, 12)] and course.equation.coefficients[1] == 0
    assert course.courses[1].range == pytest.approx((0, 1), abs=1e-3)


def test_a_ramp_is_dated_as_the_jump_with_its_area():
    """Two blocks at a quarter of the level are worth half a block."""
    weight = during(12, 24) - 0.75 * during(12, 14)
    assert trajectory_of(weight).switches == [(1, True, pytest.approx(13.5))]
    assert trajectory_of(weight[::-1]).switches == [(1, False, pytest.approx(10.5))]


@pytest.mark.parametrize(
    ("level", "stderr", "is_off"),
    [
        (0.1, 0.05, True),  # zero within its error
        (0.1, 0.01, False),
        (0.04, 0.001, True),  # next to nothing beside the other
        (0.2, 0.2, False),  # within its error, but that is too large to tell
    ],
)
def test_when_a_level_is_off(level, stderr, is_off):
    levels = np.array([level, 1])
    assert module._is_off(levels, np.array([stderr, 0.01])).tolist() == [is_off, False]


def test_under_misfit_the_errors_are_the_scatter_over_the_record():
    gmm = fitted(expected([1, -0.5 + 0.2 * during(12, 24)]))
    eighths = np.repeat([-0.5, -0.3], 4)
    stderr = trajectory(gmm, basis(), is_misfit=True).equation.stderr
    assert stderr[:2] == pytest.approx([0, eighths.std(ddof=1) / 8**0.5], abs=2e-4)
    as_a_bias = trajectory(gmm, basis()).equation.stderr
    assert as_a_bias[:2] == pytest.approx([0.05, 0.05], abs=0.001)


def test_the_scatter_of_a_short_block_does_not_widen_a_range():
    course = Course(np.array([1, 2, 2.3]), np.array([0.01, 0.01, 0.31]))
    assert course.range == (1, 2) and course.surely_reached == pytest.approx((1.03, 1.97))


FINE = Times(np.arange(BLOCKS + 1.0), 1)
NAME = "u_t", "q"
TOLD = Event(11.0, *NAME, "on", 13.0)


def test_an_event_that_is_found_again_stays_as_it_was_told():
    course = trajectory_of(during(12, 24))
    assert events_of(ChangeLog(), course, FINE, 24, 1) == [Event(12, *NAME, "on", 24)]
    assert events_of(ChangeLog((TOLD,)), course, FINE, 24, 1) == [TOLD]


def test_one_that_is_not_is_withdrawn_unless_the_blocks_could_not_show_it():
    steady, log = trajectory_of(1), ChangeLog((TOLD,))
    assert events_of(log, steady, FINE, 24, 1) == []
    assert events_of(log, steady, Times(np.arange(0, 25.0, 8), 1), 24, 1) == [TOLD]
    assert events_of(replace(log, settled=16), steady, FINE, 24, 1) == [TOLD]


@pytest.mark.parametrize(
    ("is_sure", "before", "largest"), [(True, {NAME}, 3), (False, {NAME}, 2), (True, set(), 2)]
)
def test_a_peak_is_remembered_only_from_a_sure_choice_that_confirms_the_last(
    is_sure, before, largest
):
    log = ChangeLog(changing=frozenset(before))
    log = updated(log, [trajectory_of(1 + 2 * during(12, 24))], FINE, is_sure)
    log = updated(log, [trajectory_of(1 + during(12, 24))], FINE, True)
    assert log.varying == {"u_t": {"q": pytest.approx((1, largest), abs=0.01)}}


@pytest.mark.parametrize(("period", "settled"), [(6, -np.inf), (3, 10)])
def test_all_but_the_last_four_swings_are_settled(period, settled):
    """With a swing every three blocks, the last five are at 9, 12, 15, 18 and 21."""
    square_wave = Course(1.0 + np.arange(BLOCKS) // period % 2, np.full(BLOCKS, 0.01))
    course = replace(trajectory_of(1), courses={1: square_wave})
    log = updated(ChangeLog(changing=frozenset({NAME})), [course], FINE, True)
    assert log.settled == settled and log.is_proven(NAME) == (period == 3)


def test_a_range_outlives_the_fits_that_show_it_once_its_swing_is_old(monkeypatch):
    """The coefficient jumps halfway through the record, and a later fit finds it constant."""

    def ranges_left(windows_a_block):
        times = Times(windows_a_block * FINE.edges, 1)
        log = ChangeLog(changing=frozenset({NAME}))
        log = updated(log, [trajectory_of(1 + during(12, 24))], times, True)
        return updated(log, [trajectory_of(2)], times, True).varying

    assert ranges_left(3) == {"u_t": {"q": pytest.approx((1, 2), abs=0.01)}}
    assert ranges_left(2) == {}  # after only 24 windows, it can still be taken back
    monkeypatch.setattr(change_log, "FINAL_AFTER", np.inf)
    assert ranges_left(3) == {}


def test_a_present_value_widens_its_range_only_beyond_its_error():
    ranges = {"u_t": {"q": (1.0, 2.0)}}
    assert with_present(ranges, *NAME, 2.1, stderr=0.1) is ranges
    assert with_present(ranges, *NAME, 2.1, stderr=0.01) == {"u_t": {"q": (1, 2.1)}}
