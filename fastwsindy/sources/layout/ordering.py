"""Which snapshots to read, and in what order, when their times do not simply rise."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array

_SAME = 1e-3  # of the usual step: a restarted solver adds up its steps with other round-off


class Order(NamedTuple):
    kept: Array  # indices into the times
    remark: str
    is_doubtful: bool = False


def timed_count(times: Array) -> int:
    """How many come before a blank ending, which is what a writer that stopped short leaves."""
    if times.size < 2 or not (np.isnan(times[-1]) or times[-1] <= times[-2]):
        return times.size
    is_blank = np.isnan(times) if np.isnan(times[-1]) else times == times[-1]
    start = int(np.flatnonzero(np.r_[True, ~is_blank])[-1])
    if not start:
        return int(times[0] == times[0])
    # A last time may be saved twice, but only a blank goes back, or to zero, and stays there.
    is_left = times[-1] != times[-1] or (
        times[-1] < times[start - 1] and (start < times.size - 1 or not times[-1])
    )
    is_left |= bool(abs(times[-1]) > 1e30)
    return start if is_left and (start < 2 or times[start - 1] > times[0]) else times.size


def in_order(times: Array, rounding: float, is_growing: bool) -> Order | None:
    """None if they rise or fall throughout, or if no order would help."""
    gaps = np.diff(times)
    if not np.isfinite(times).all() or not gaps.any() or (gaps < 0).all():
        return None
    usual = float(np.median(np.abs(gaps[gaps != 0])))
    slack = _SAME * usual + rounding
    # Steps may be very short by right, so one that is all but zero must also stand alone.
    around = np.minimum(np.append(gaps[1:], np.inf), np.append(np.inf, gaps[:-1]))
    slacks = np.append(np.where((gaps <= 0) | (gaps < _SAME * around), slack, 0.0), 0.0)
    if (gaps > slacks[:-1]).all() or 4 * rounding > usual:
        return None
    if is_growing:  # what has been taken cannot be taken back
        kept = np.flatnonzero(times > np.maximum.accumulate(np.r_[-np.inf, times[:-1]]) + slack)
        return Order(
            kept, f"{times.size - kept.size} snapshots repeat earlier times and were skipped"
        )
    if np.mean(gaps < 0) > 0.1 and np.diff(np.sort(times)).min() > slack:
        return Order(np.argsort(times), "the snapshots were sorted by time")
    # A snapshot is void if the run was later taken up again from its time, or from before it.
    breaks = np.append(np.where(gaps <= slacks[:-1], times[1:] - slack, np.inf), np.inf)
    kept = np.flatnonzero(times < np.minimum.accumulate(breaks[::-1])[::-1])
    count = times.size - kept.size
    remark = f"a restart overlaps {count} snapshot{'s' * (count > 1)}; the later copy was used"
    return Order(kept, remark, 2 * count >= times.size)
