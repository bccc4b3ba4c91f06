"""The clock and the announcer, each alone."""

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.findings import Cause
from fastwsindy.settings import Settings
from fastwsindy.streaming.announcer import Announcer
from fastwsindy.streaming.clock import Clock


def test_times_follow_the_last_one_given():
    clock = Clock(Settings(dx=1, dt=0.5))
    for given in 10.0, None:
        clock.advance(clock.read(given)[0], given)
    assert clock.read(None) == clock.read(11.0) == (11.0, False)
    assert clock.read(12.0) == (12.0, True)
    with pytest.raises(fw.InputError, match="does not follow"):
        clock.read(10.7)


def test_a_doubt_is_announced_once_it_has_lasted_and_only_once():
    announcer, doubt = Announcer(), [Cause.STEADY.finding("u_t", "u")]
    assert announcer.lasting(doubt, 15, memory=9) == announcer.lasting([], 1, memory=9) == []
    assert announcer.lasting(doubt, 15, memory=9) == []
    assert announcer.lasting(doubt, 1, memory=9) == doubt
    assert announcer.lasting(doubt, 1, memory=9) == []


def drift(steps):
    clock = Clock(Settings(dx=1, dt=1.0))
    for time in np.cumsum(steps):
        now, is_late = clock.read(time)
        clock.advance(now, time, is_late)
    return [doubt.text for doubt in clock.drifting()]


def test_only_times_that_drift_are_doubted():
    rounded = np.diff(np.arange(5001) + np.random.default_rng(0).uniform(-0.02, 0.02, 5001))
    assert drift(rounded) == drift([1.0001] * 20000) == drift([1] * 9 + [7.4] + [1] * 99) == []
    assert "rise by 1.02 a snapshot" in drift([1.02] * 40)[0]
    assert drift([1] * 20 + [0.97] * 20 + [1.03] * 20)  # though they end where they should
