"""A simulated field beside the data, as the report shows them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from . import pictures

_MOST_PIXELS = 400  # along each axis of a picture


class Comparison(NamedTuple):
    """In 1D the images are over space and time; else of the last snapshot that was solved, and in
    3D of a slice across the middle of the first axis."""

    field: str
    both: dict[str, Any]  # a `pictures.image` of the data and the simulation
    difference: dict[str, Any]
    times: Array
    errors: Array  # [time]: the RMS of the difference, over the data's standard deviation


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan


def compared(
    field: str, solved: Array, read: Callable[[int], Array], axes: list[tuple[str, Array]]
) -> Comparison:
    """`solved[snapshot, point...]` has the `axes`, time first. `read` gives a snapshot of data."""
    (_, times), *space = axes
    lines = []  # the data's snapshots, in 1D
    sums = np.zeros((times.size, 3))  # [snapshot]: the squared error, the data's mean and variance
    for index, snapshot in enumerate(solved):
        data = read(index)
        sums[index] = _mean((snapshot - data) ** 2), _mean(data), _mean((data - _mean(data)) ** 2)
        if len(space) == 1:
            lines.append(data)
    deviation = np.sqrt(np.nanvar(sums[:, 1]) + np.nanmean(sums[:, 2])) or 1
    if lines:
        pair = np.array([lines, solved]).swapaxes(1, 2)
        shown, where = [*space, axes[0]], ""
    else:
        last = np.flatnonzero(np.isfinite(sums[:, 0]))[-1]
        pair = np.array([read(last), solved[last]])
        shown, where = space, f", t = {times[last]:.4g}"
    if len(shown) == 3:
        (name, places), *shown = shown
        middle = places.size // 2
        pair = pair[:, middle]
        where += f", {name} = {places[middle]:.4g}"
    across, up = (slice(None, None, 1 + size // _MOST_PIXELS) for size in pair.shape[1:])
    pair = pair[:, across, up]
    shown = [(name, points[part]) for (name, points), part in zip(shown, (across, up), strict=True)]
    both = pictures.image(pair, [f"data{where}", f"simulation{where}"], shown, scaled_by=pair[0])
    # A solution that blows up must not wash out the difference before it.
    span = np.ptp(both["range"])
    apart = np.diff(pair, axis=0).clip(-span, span)
    difference = pictures.image(apart, ["simulation less data"], shown)
    return Comparison(field, both, difference, times, np.sqrt(sums[:, 0]) / deviation)
