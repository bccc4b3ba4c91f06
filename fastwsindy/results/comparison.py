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
    lines, sums = [], np.zeros((times.size, 3))
    for index, own in enumerate(solved):
        data = read(index)
        sums[index] = _mean((own - data) ** 2), _mean(data), _mean((data - _mean(data)) ** 2)
        lines += [data] * (len(space) == 1)
    deviation = np.sqrt(np.nanvar(sums[:, 1]) + np.nanmean(sums[:, 2])) or 1
    if lines:
        pair, where, shown = np.array([lines, solved]).swapaxes(1, 2), "", [*space, axes[0]]
    else:
        last = np.flatnonzero(np.isfinite(sums[:, 0]))[-1]
        pair, where, shown = np.array([read(last), solved[last]]), f", t = {times[last]:.4g}", space
    if len(shown) == 3:
        (name, places), *shown = shown
        pair, where = pair[:, places.size // 2], f"{where}, {name} = {places[places.size // 2]:.4g}"
    across, up = (slice(None, None, 1 + size // _MOST_PIXELS) for size in pair.shape[1:])
    pair = pair[:, across, up]
    shown = [(name, own[part]) for (name, own), part in zip(shown, (across, up), strict=True)]
    both = pictures.image(pair, [f"data{where}", f"simulation{where}"], shown, scaled_by=pair[0])
    # A solution that blows up must not wash out the difference before it.
    apart = np.diff(pair, axis=0).clip(*np.ptp(both["range"]) * np.array([-1, 1]))
    difference = pictures.image(apart, ["simulation less data"], shown)
    return Comparison(field, both, difference, times, np.sqrt(sums[:, 0]) / deviation)
