"""A snapshot is left out without a warning only if it is one of two copies."""

import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw
from fastwsindy.sources.layout.ordering import in_order

from ..support import assert_equation
from .saved_files import IN_A_LINE, T, X, line

STEPS = np.arange(150.0)
TYPO = np.where(STEPS == 60, 40.0, STEPS)


def ordered(times, is_growing=False, true_times=None):
    """For a field that moves steadily with the true times."""
    truth = times if true_times is None else true_times
    return in_order(times, 0.0, is_growing, lambda i, j: abs(truth[i] - truth[j]))


@pytest.mark.parametrize("is_growing", [False, True])
@pytest.mark.parametrize(
    "times",
    [
        (22.61 + 0.02 * STEPS) % 24,  # midnight
        (20 + STEPS / 6) % 24,  # and nearly a whole day after it
        (3590 + STEPS) % 3600,
        (300 + STEPS) % 365,
        STEPS % 70,  # a stopwatch that is reset
        STEPS - 6 * (STEPS > 41),  # the end of summer time
        STEPS // 3,  # stamps that are too coarse
    ],
)
def test_a_clock_that_starts_again(times, is_growing):
    order = ordered(times, is_growing, STEPS)
    assert f"{times.size - order.kept.size} of the 150 snapshots were left out" in order.doubt.text


@pytest.mark.parametrize(
    ("times", "kept"),
    [(TYPO, 130), (np.r_[STEPS[:100], STEPS[70:80]], 80)],
    ids=["one wrong time", "a restart that has not caught up"],
)
def test_snapshots_that_have_no_copy(times, kept):
    order = ordered(times)
    assert order.kept.size == kept and "not all were saved twice" in order.doubt.text


@pytest.mark.parametrize("is_growing", [False, True])
@pytest.mark.parametrize("shift", [0, 0.3])
def test_a_restart_is_only_a_remark(shift, is_growing):
    order = ordered(np.r_[STEPS[:100], STEPS[70:] + shift], is_growing)
    assert order.doubt is None and order.kept.size in (150, 151)


def test_the_field_shows_whether_the_clock_or_the_run_went_back():
    times = np.r_[T[:70], T[40:90]]
    restarted = xr.Dataset({"u": (("t", "x"), line(times))}, {"t": times, "x": X})
    assert "a restart overlaps 30" in fw.open_dataset(restarted).source
    with pytest.warns(fw.IdentificationWarning, match="30 of the 120 snapshots were left out"):
        fw.open_dataset(restarted.assign(u=(("t", "x"), line())))


def test_the_remedies_for_midnight_work():
    hours = (23 + T) % 24
    data = xr.Dataset({"u": (("t", "x"), line())}, {"t": hours, "x": X})
    with pytest.warns(fw.IdentificationWarning, match=r"from 23\.98 to 0 at snapshot 50"):
        fw.identify(data)
    mended = fw.identify(data.assign_coords(t=np.unwrap(hours, period=24)))
    with pytest.warns(fw.IdentificationWarning, match="taken as even"):
        given = fw.identify(data, dt=0.02)
    for result in mended, given:
        assert "120 snapshots" in result.source
        assert_equation(result.equations["u_t"], IN_A_LINE, 1e-3)
