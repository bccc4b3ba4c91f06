"""Which snapshots to read, and in what order, when their times do not simply rise."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...findings import Cause, Finding
from ...runtime.arrays import Array

_SAME = 1e-3  # of the usual step: a restarted solver adds up its steps with other round-off
_LOOKED_INTO = 3  # places where time goes back, at each of which a few snapshots are sampled
Distance = Callable[[int, int], float]  # how much the field differs between two snapshots


class Order(NamedTuple):
    kept: Array  # indices into the times
    remark: str
    doubt: Finding | None = None
    is_a_restart: bool = True  # or else it is the clock that is at fault


def timed_count(times: Array) -> int:
    """How many times come before a blank ending, which a writer that stopped short leaves."""
    if times.size < 2 or not (np.isnan(times[-1]) or times[-1] <= times[-2]):
        return times.size
    is_blank = np.isnan(times) if np.isnan(times[-1]) else times == times[-1]
    start = int(np.flatnonzero(np.r_[True, ~is_blank])[-1])
    if not start:
        return int(not np.isnan(times[0]))
    # A last time may be saved twice, but only a blank goes back, or to zero, and stays there.
    goes_back = times[-1] < times[start - 1] and (start < times.size - 1 or not times[-1])
    is_fill = np.isnan(times[-1]) or goes_back or abs(times[-1]) > 1e30
    return start if is_fill and (start < 2 or times[start - 1] > times[0]) else times.size


def _count_without_copies(times: Array, kept: Array, slack: float) -> int:
    """How many of the snapshots that are not `kept` lie where no kept one stands in for them:
    beyond the ends of those, or in a gap among them. A restart need not save at the same times."""
    left_out, kept_times = np.delete(times, kept), times[kept]
    after = np.searchsorted(kept_times, left_out)
    padded = np.r_[-np.inf, kept_times, np.inf]
    nearest = np.minimum(left_out - padded[after], padded[after + 1] - left_out)
    steps = np.abs(np.diff(times))
    step_there = np.delete(np.minimum(np.r_[steps, np.inf], np.r_[np.inf, steps]), kept)
    reach = np.maximum(step_there, np.median(np.diff(kept_times)) if kept.size > 1 else 0)
    return int(np.sum(nearest > reach + slack))


def _goes_on(times: Array, last: int, distance: Distance) -> bool:
    """Whether the field after snapshot `last` is its next step, and no return to an earlier one."""
    if last + 2 >= times.size:
        return False
    across, step = distance(last, last + 1), distance(last + 1, last + 2)
    lag = int(np.argmin(np.abs(times[: last + 1] - times[last + 1])[::-1]))  # back to the same time
    unlike_its_copy = distance(last - lag, last + 1) > (1.5 * across if lag else step / 2)
    return across <= 2 * step and unlike_its_copy


def _leaving_out(times: Array, kept: Array, slack: float, remark: str, distance: Distance) -> Order:
    """The order that reads only the `kept` snapshots, with a warning unless the others are few,
    and each is one of two copies, as a restart leaves."""
    count = times.size - kept.size
    is_most = 2 * count >= times.size
    steps = np.diff(times)
    back = np.flatnonzero(steps < -slack)
    # A time that is merely repeated is looked into only if that is the rule.
    breaks = back if back.size or not is_most else np.flatnonzero(steps <= slack)
    faults = [*back[times[back + 1] < times[0] - slack]]
    faults += [last for last in breaks[:_LOOKED_INTO] if _goes_on(times, last, distance)]
    if faults or _count_without_copies(times, kept, slack):
        at = int(next(iter([*faults, *back]), 0))
        facts: dict[str, Any] = {"index": at + 1, "before": times[at], "after": times[at + 1]}
        doubt = Cause.TIME_GOES_BACK.finding(count=count, total=times.size, **facts)
        remark = f"{count} snapshots were left out where time does not go on"
        return Order(kept, remark, doubt, is_a_restart=not faults)
    return Order(kept, remark, Cause.RESTARTS.finding(done=remark) if is_most else None)


def in_order(times: Array, rounding: float, is_growing: bool, distance: Distance) -> Order | None:
    """The snapshots to read so that time rises. None if the times rise or fall throughout, or if no
    order would help."""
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
        remark = f"{times.size - kept.size} snapshots repeat earlier times and were skipped"
        return _leaving_out(times, kept, slack, remark, distance)
    if np.mean(gaps < 0) > 0.1 and np.diff(np.sort(times)).min() > slack:
        return Order(np.argsort(times), "the snapshots were sorted by time")
    # A snapshot is void if the run was later taken up again from its time, or from before it.
    breaks = np.append(np.where(gaps <= slacks[:-1], times[1:] - slack, np.inf), np.inf)
    kept = np.flatnonzero(times < np.minimum.accumulate(breaks[::-1])[::-1])
    count = times.size - kept.size
    noun = "snapshots" if count > 1 else "snapshot"
    remark = f"a restart overlaps {count} {noun}; the later copy was used"
    return _leaving_out(times, kept, slack, remark, distance)
